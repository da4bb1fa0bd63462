//! An input that is too large for memory. It is preprocessed piece by piece into a temporary file, from which `encode`
//! reads its tiles.

use std::ops::Range;
use std::path::Path;

use dcsc_base::{Baseline, Precision, Result, Shape, Signal};
use dcsc_core::model::{
    Blocks, Border, Boundary, CodeMaps, CodeWeights, Codes, CodesOutput, ComponentWeights, Components, Model,
    Normalization, Preprocessing, Readings, Region, Tiling, dot, moduli, to_complex,
};
use dcsc_core::solver::encode::{TileSource, TileWindow};
use rayon::prelude::*;

use super::preprocess::baseline;
use super::validation::check_length;
use super::{Cleaner, PreparedBatch, preprocess};
use crate::input::{LazySignal, SampleFile, SampleLayout, StoredSignal};

/// A piece has this fraction of the samples that an input may hold in memory, because preprocessing makes copies.
const PIECE_FRACTION: usize = 4;
/// A larger piece would be no faster.
const MAX_PIECE_SAMPLES: usize = 1 << 20;
const MAX_PIECES_AT_ONCE: usize = 4;

fn piece_positions(stored: &StoredSignal) -> usize {
    (stored.max_samples / PIECE_FRACTION).min(MAX_PIECE_SAMPLES) / stored.channels
}

/// A part from the middle of the signal. If that part is grey but another part is in colour, returns that other part.
pub(super) fn sample(stored: &StoredSignal, filter_size: Shape) -> Result<Signal> {
    let shape = stored.header.shape;
    let positions = piece_positions(stored);
    let middle = stored.read(Region::middle(shape, positions as f64 / shape.volume() as f64, filter_size))?;
    if stored.channels > 1 && middle.looks_grey() {
        for tile in Tiling::new(shape, filter_size.extents(), positions).tiles(false) {
            let part = stored.read(tile.window)?;
            if !part.looks_grey() {
                return Ok(part);
            }
        }
    }
    Ok(middle)
}

/// The arrays in the temporary file, in their order. Each has a plane of the padded shape for every channel.
#[derive(Clone, Copy)]
enum Part {
    Samples,
    /// 1 − w, so that a piece without a mask writes nothing.
    Mask,
    Background,
    Gain,
    /// [`Baseline::curvature`].
    Curvature,
    /// The two parts of [`Components`].
    Correction,
    Outliers,
}

/// What a piece adds to the fields of the same names in [`LargeInput`].
struct WrittenPiece {
    range: (f64, f64),
    artefacts: usize,
    has_background: bool,
    is_masked: bool,
}

pub struct LargeInput {
    file: SampleFile,
    /// b₀, while the input is being preprocessed. Its differences need more digits than the samples do.
    baseline: Option<SampleFile>,
    /// [`Baseline::roughness`].
    roughness: f64,
    components: ComponentWeights,
    blocks: Blocks,
    /// The input without its samples.
    header: Signal,
    border: Border,
    /// The number of examples that the input has become, and the channels of each.
    examples: usize,
    channels: usize,
    is_masked: bool,
    has_background: bool,
    cleaner: Cleaner,
    preprocessing: Preprocessing,
    channel_scales: Vec<f64>,
    weights: CodeWeights,
    piece_layers: usize,
    /// The smallest and the largest sample before preprocessing, or 0 and the largest modulus.
    range: (f64, f64),
    /// The number of artefacts that were masked.
    pub artefacts: usize,
}

impl LargeInput {
    /// Treats the whole signal as its prepared [`sample`] was treated.
    pub fn new(
        stored: StoredSignal,
        sample: &PreparedBatch,
        cleaner: Cleaner,
        blocks: Blocks,
        folder: &Path,
    ) -> Result<Self> {
        let Codes {
            model: Model { boundary, preprocessing, components, ref channel_scales, .. },
            filter_size,
            precision,
            ..
        } = sample.codes;
        let shape = stored.header.shape;
        let removed = &sample.codes.examples[0];
        // Under the automatic preprocessing, the scales include any gain of this input.
        let channel_scales = match preprocessing {
            Preprocessing::Auto => {
                removed.normalization.gain.iter().step_by(removed.border.inner.volume()).copied().collect()
            }
            _ => channel_scales.clone(),
        };
        let reach = cleaner.reach();
        let border = Border::new(boundary, shape, filter_size);
        check_length(&stored.header.name, border.outer)?;
        let mut input = Self {
            file: SampleFile::temporary(folder, precision)?,
            baseline: components.has_background().then(|| SampleFile::temporary(folder, Precision::F64)).transpose()?,
            roughness: 0.0,
            components,
            blocks,
            header: stored.header.clone(),
            border,
            examples: sample.signals.len(),
            channels: sample.signals[0].channels(),
            is_masked: false,
            has_background: !removed.normalization.background.is_empty(),
            cleaner,
            preprocessing,
            channel_scales,
            weights: blocks.join_weights(sample.weights.clone()),
            piece_layers: (piece_positions(&stored) * shape.sizes()[0] / shape.volume()).max(reach).max(1),
            range: (f64::INFINITY, f64::NEG_INFINITY),
            artefacts: 0,
        };
        // Writing the end first fills all that is never written with zeros.
        let last = if components.has_any() { Part::Outliers } else { Part::Gain };
        input.file.write(input.layout(last).first + input.planes() * border.outer.volume(), &[0.0])?;
        // Video is preprocessed frame by frame, so its pieces need neither an overlap nor a common contrast.
        let is_video = shape.axes() == 3;
        let overlap = if is_video {
            0
        } else {
            reach + preprocess::reach(preprocessing) + components.reach().min(input.piece_layers)
        };
        let levels = match preprocessing {
            Preprocessing::Contrast if !is_video => preprocess::median_contrasts(&LazySignal::Stored(stored.clone()))?,
            Preprocessing::Demean => input.means(&stored)?,
            _ => Vec::new(),
        };
        let at_once = (stored.max_samples / 2 / MAX_PIECE_SAMPLES).clamp(1, MAX_PIECES_AT_ONCE);
        for pieces in Vec::from_iter(input.pieces()).chunks(at_once) {
            let write = |layers: &Range<usize>| {
                let start = layers.start.saturating_sub(overlap);
                let piece = stored.read(Region::layers(shape, start..(layers.end + overlap).min(shape.sizes()[0])))?;
                let kept = Region::layers(piece.shape, layers.start - start..layers.end - start);
                input.write_piece(Signal { levels: levels.clone(), ..piece }, kept, layers.start, boundary)
            };
            for piece in pieces.par_iter().map(write).collect::<Vec<_>>() {
                let WrittenPiece { range: (min, max), artefacts, has_background, is_masked } = piece?;
                input.range = (input.range.0.min(min), input.range.1.max(max));
                input.artefacts += artefacts;
                input.has_background |= has_background;
                input.is_masked |= is_masked;
            }
        }
        if boundary == Boundary::Masked {
            input.mask_first_axis()?;
        } else if boundary == Boundary::Reflect {
            let parts = &[Part::Samples, Part::Mask][..1 + usize::from(input.is_masked)];
            parts.iter().try_for_each(|&part| input.mirror_first_axis(&input.file, part))?;
        }
        if let Some(file) = input.baseline.take() {
            input.mirror_first_axis(&file, Part::Samples)?;
            input.roughness = input.write_curvature(&file, boundary == Boundary::Circular)?;
        }
        Ok(input)
    }

    fn means(&self, stored: &StoredSignal) -> Result<Vec<f64>> {
        let mut sums = vec![[0.0; 2]; stored.channels];
        for layers in self.pieces() {
            let piece = stored.read(Region::layers(stored.header.shape, layers))?;
            dcsc_core::model::add_scaled(
                sums.as_flattened_mut(),
                1.0,
                preprocess::weighted_sums(&piece).as_flattened(),
            );
        }
        Ok(sums.into_iter().map(preprocess::mean).collect())
    }

    fn planes(&self) -> usize {
        self.examples * self.channels
    }

    fn first_axis(&self) -> usize {
        3 - self.border.inner.axes()
    }

    fn pieces(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let layers = self.border.inner.sizes()[0];
        let step = self.piece_layers;
        (0..layers).step_by(step).map(move |start| start..layers.min(start + step))
    }

    fn layout(&self, part: Part) -> SampleLayout {
        SampleLayout::planar(part as usize * self.planes() * self.border.outer.volume(), self.border.outer)
    }

    /// Writes whole layers of all planes, from `first_layer` of the padded shape on.
    fn write(&self, file: &SampleFile, part: Part, first_layer: usize, values: &[f64]) -> Result<()> {
        let SampleLayout { first, strides } = self.layout(part);
        let start = first + first_layer * strides[1 + self.first_axis()];
        let mut planes = values.chunks_exact(values.len() / self.planes()).enumerate();
        planes.try_for_each(|(plane, values)| file.write(start + plane * strides[0], values))
    }

    /// Preprocesses `piece`, and writes its `kept` layers, which begin at `first_layer` of the input.
    fn write_piece(
        &self,
        mut piece: Signal,
        kept: Region,
        first_layer: usize,
        boundary: Boundary,
    ) -> Result<WrittenPiece> {
        let range = match piece.is_complex() {
            true => (0.0, moduli(&piece, &piece.samples).fold(0.0, f64::max)),
            false => piece.range(),
        };
        let channels = self.planes() / self.blocks.parts;
        if piece.true_channels() != channels {
            piece = piece.select(&vec![0; channels]);
        }
        if piece.parts() < self.blocks.parts {
            piece = to_complex(piece);
        }
        self.cleaner.pass_band(std::slice::from_mut(&mut piece));
        let cleaned = self.cleaner.clean(std::slice::from_mut(&mut piece)).remove(0);
        let mut removed = preprocess::apply_and_scale(self.preprocessing, &self.channel_scales, &mut piece);
        preprocess::round_for_storage(&mut removed, &piece, self.file.precision());
        let has_background = !cleaned.background.is_empty();
        if has_background {
            removed.background = cleaned.background;
        }
        let starts = cleaned.artefacts.iter().map(|stretch| stretch.start);
        let artefacts =
            starts.filter(|start| (kept.corner[2]..kept.corner[2] + kept.shape.volume()).contains(start)).count();
        let estimate = self
            .baseline
            .as_ref()
            .map(|file| (file, baseline::subtract(&mut piece, self.components, false, &mut removed)));
        let Normalization { background, gain, .. } = removed;
        let axis = self.first_axis();
        let Border { outer, mut before, .. } = self.border;
        let first_layer = first_layer + std::mem::take(&mut before[axis]);
        let sides = Border { inner: kept.shape, outer: Region::layers(outer, 0..kept.shape.sizes()[0]).shape, before };
        let padded = sides.pad(boundary, if kept.shape == piece.shape { piece } else { kept.of(&piece) });
        self.write(&self.file, Part::Samples, first_layer, &padded.samples)?;
        if let Some((file, estimate)) = estimate {
            self.write(file, Part::Samples, first_layer, &sides.extend(&kept.cut(&estimate), None))?;
        }
        if let Some(mask) = &padded.mask {
            self.write(
                &self.file,
                Part::Mask,
                first_layer,
                &mask.iter().map(|weight| 1.0 - weight).collect::<Vec<_>>(),
            )?;
        }
        for (part, values) in [(Part::Background, background), (Part::Gain, gain)] {
            if !values.is_empty() {
                let values = kept.cut(&values);
                let values = if sides.inner == sides.outer { values } else { sides.extend(&values, Some(0.0)) };
                self.write(&self.file, part, first_layer, &values)?;
            }
        }
        Ok(WrittenPiece { range, artefacts, has_background, is_masked: padded.mask.is_some() })
    }

    fn border_layers(&self) -> impl Iterator<Item = usize> + use<> {
        let Border { inner, outer, before } = self.border;
        let before = before[self.first_axis()];
        (0..before).chain(before + inner.sizes()[0]..outer.sizes()[0])
    }

    fn mask_first_axis(&mut self) -> Result<()> {
        self.is_masked = true;
        let missing = vec![1.0; self.planes() * self.border.outer.volume() / self.border.outer.sizes()[0]];
        self.border_layers().try_for_each(|layer| self.write(&self.file, Part::Mask, layer, &missing))
    }

    fn mirror_first_axis(&self, file: &SampleFile, part: Part) -> Result<()> {
        let axis = self.first_axis();
        let Border { outer, before, .. } = self.border;
        for layer in self.border_layers() {
            let source = before[axis] + self.border.mirrored(axis, layer);
            let values = file.read(self.layout(part), 0..self.planes(), Region::layers(outer, source..source + 1))?;
            self.write(file, part, layer, &values)?;
        }
        Ok(())
    }

    /// As [`baseline::for_solver`], for the padded b₀ in `file`. Returns its roughness.
    fn write_curvature(&self, file: &SampleFile, is_circular: bool) -> Result<f64> {
        let outer = self.border.outer;
        let count = outer.sizes()[0];
        let mut wraps = [is_circular; 3];
        wraps[self.first_axis()] = false;
        let mut roughness = 0.0;
        for start in (0..count).step_by(self.piece_layers) {
            let end = count.min(start + self.piece_layers);
            // A layer that repeats its neighbour adds no difference.
            let [before, after] = if is_circular {
                [(start + count - 1) % count, end % count]
            } else {
                [start.saturating_sub(1), end.min(count - 1)]
            };
            let widened = Region::layers(outer, 0..end - start + 2).shape;
            let mut planes = Vec::new();
            for (plane, layers) in (0..self.planes())
                .flat_map(|plane| [before..before + 1, start..end, after..after + 1].map(|layers| (plane, layers)))
            {
                planes.extend(file.read(
                    self.layout(Part::Samples),
                    plane..plane + 1,
                    Region::layers(outer, layers),
                )?);
            }
            let own = Region::layers(widened, 1..end - start + 1);
            let curvature = own.cut(&baseline::curvature(widened, &planes, wraps));
            roughness += dot(&own.cut(&planes), &curvature);
            self.write(&self.file, Part::Curvature, start, &curvature)?;
        }
        Ok(roughness)
    }

    /// A signal with the format and the extreme samples of the input, from which the peak of a PSNR follows.
    pub fn extremes(&self) -> Signal {
        let shape = Shape::new(&[1]).expect("the size is above 0");
        Signal { shape, ..self.header.with_samples(vec![self.range.0, self.range.1]) }
    }

    /// Joined channels are one example.
    pub fn examples(&self) -> impl ExactSizeIterator<Item = LargeExample<'_>> {
        let planes = self.blocks.joined * self.channels;
        (0..self.planes() / planes)
            .map(move |index| LargeExample { input: self, planes: index * planes..(index + 1) * planes })
    }
}

pub struct LargeExample<'a> {
    input: &'a LargeInput,
    planes: Range<usize>,
}

impl LargeExample<'_> {
    /// Empty if the input does not have this part.
    fn read(&self, part: Part, planes: Range<usize>, region: Region) -> Result<Vec<f64>> {
        let input = self.input;
        let exists = match part {
            Part::Samples => true,
            Part::Mask => input.is_masked,
            Part::Curvature | Part::Correction => input.components.has_background(),
            Part::Outliers => input.components.has_outliers(),
            Part::Background => input.has_background,
            Part::Gain => input.preprocessing == Preprocessing::Contrast || !input.channel_scales.is_empty(),
        };
        if exists { input.file.read(input.layout(part), planes, region) } else { Ok(Vec::new()) }
    }

    /// Passes what preprocessing removed and the components to `output`, and ends each joined channel's example there.
    pub fn finish(&self, readings: Readings, output: &mut dyn CodesOutput) -> Result<()> {
        let mut readings = readings.split(self.input.blocks).into_iter();
        let border = self.input.border;
        for plane in self.planes.clone() {
            for piece in self.input.pieces().map(|layers| Region::layers(border.inner, layers)) {
                let corner = std::array::from_fn(|axis| piece.corner[axis] + border.before[axis]);
                let read =
                    |part: Part| self.read(part, plane..plane + 1, Region { whole: border.outer, corner, ..piece });
                let mut removed = Normalization {
                    background: read(Part::Background)?,
                    gain: read(Part::Gain)?,
                    outliers: Vec::new(),
                };
                let components = Components { background: read(Part::Correction)?, outliers: read(Part::Outliers)? };
                removed.add_components(&components, Border::with_margins(piece.shape, [0; 3]));
                output.add_normalization(removed)?;
            }
            if (plane + 1).is_multiple_of(self.input.channels) {
                output.end_example(CodeMaps {
                    name: self.input.header.name.clone(),
                    border,
                    readings: readings.next().unwrap_or_default(),
                    ..CodeMaps::zeros(border.outer)
                })?;
            }
        }
        Ok(())
    }
}

impl TileSource for LargeExample<'_> {
    fn name(&self) -> &str {
        &self.input.header.name
    }

    fn border(&self) -> Border {
        self.input.border
    }

    fn channels(&self) -> usize {
        self.planes.len()
    }

    fn weights(&self) -> &CodeWeights {
        &self.input.weights
    }

    fn window(&self, region: Region) -> Result<TileWindow> {
        let read = |part: Part| self.read(part, self.planes.clone(), region);
        let mask = Some(read(Part::Mask)?).filter(|missing| missing.iter().any(|&missing| missing > 0.0));
        let mask = mask.map(|missing| missing.into_iter().map(|missing| 1.0 - missing).collect());
        let curvature = Some(read(Part::Curvature)?).filter(|curvature| !curvature.is_empty());
        let baseline = curvature.map(|curvature| Box::new(Baseline { curvature, roughness: 0.0 }));
        let mut signal =
            Signal { shape: region.shape, mask, baseline, ..self.input.header.with_samples(read(Part::Samples)?) };
        signal.storage.is_complex = self.input.blocks.is_complex();
        Ok(TileWindow { signal, gain: read(Part::Gain)? })
    }

    /// Only the sum over an input's examples counts, so each takes an equal share.
    fn roughness(&self) -> f64 {
        self.input.roughness * self.planes.len() as f64 / self.input.planes() as f64
    }

    fn components(&self, region: Region) -> Result<Components> {
        let read = |part: Part| self.read(part, self.planes.clone(), region);
        Ok(Components { background: read(Part::Correction)?, outliers: read(Part::Outliers)? })
    }

    fn set_components(&mut self, region: Region, components: &Components) -> Result<()> {
        let mut written = Ok(());
        for (part, mut values) in
            [(Part::Correction, &components.background[..]), (Part::Outliers, &components.outliers[..])]
        {
            let first = self.input.layout(part).first + self.planes.start * region.whole.volume();
            region.for_each_run(values.len() / region.shape.volume(), |run| {
                let own = values.split_off(..run.len()).expect("the components have the region's shape");
                if written.is_ok() && !own.is_empty() {
                    written = self.input.file.write(first + run.start, own);
                }
            });
        }
        written
    }
}
