//! An input that is too large for memory. It is preprocessed piece by piece into a temporary file, from which `encode`
//! reads its tiles.

use std::ops::Range;
use std::path::Path;

use dcsc_base::{Result, Shape, Signal};
use dcsc_core::model::{
    Border, Boundary, CodeMaps, CodeWeights, Codes, CodesOutput, Model, Normalization, Preprocessing, Region, Tiling,
};
use dcsc_core::solver::encode::{TileSource, TileWindow};

use super::validation::check_length;
use super::{PreparedBatch, preprocess};
use crate::input::{LazySignal, SampleFile, SampleLayout, StoredSignal};

/// A piece has this fraction of the samples that an input may hold in memory, because preprocessing makes copies.
const PIECE_FRACTION: usize = 4;
/// A larger piece would be no faster.
const MAX_PIECE_SAMPLES: usize = 1 << 20;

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
    Mask,
    Background,
    Gain,
}

pub struct LargeInput {
    file: SampleFile,
    /// The input without its samples.
    header: Signal,
    border: Border,
    /// The number of examples that the input has become, and the channels of each.
    examples: usize,
    channels: usize,
    is_masked: bool,
    preprocessing: Preprocessing,
    channel_scales: Vec<f64>,
    weights: CodeWeights,
    piece_layers: usize,
    /// The smallest and the largest sample before preprocessing.
    range: (f64, f64),
}

impl LargeInput {
    /// Treats the whole signal as its prepared [`sample`] was treated.
    pub fn new(stored: StoredSignal, sample: &PreparedBatch, channel_scales: &[f64], folder: &Path) -> Result<Self> {
        let Codes { model: Model { boundary, preprocessing, .. }, filter_size, precision, .. } = sample.codes;
        let shape = stored.header.shape;
        let border = Border::new(boundary, shape, filter_size);
        check_length(&stored.header.name, border.outer)?;
        let mut input = Self {
            file: SampleFile::temporary(folder, precision)?,
            header: stored.header.clone(),
            border,
            examples: sample.signals.len(),
            channels: sample.signals[0].channels(),
            is_masked: stored.masks_nan || boundary == Boundary::Masked,
            preprocessing,
            channel_scales: channel_scales.to_vec(),
            weights: sample.weights.clone(),
            piece_layers: (piece_positions(&stored) * shape.sizes()[0] / shape.volume()).max(1),
            range: (f64::INFINITY, f64::NEG_INFINITY),
        };
        // Writing the end first fills all that is never written with zeros.
        input.file.write(input.layout(Part::Gain).first + input.planes() * border.outer.volume(), &[0.0])?;
        // Video is preprocessed frame by frame, so its pieces need neither an overlap nor a common contrast.
        let is_video = shape.axes() == 3;
        let overlap = if is_video { 0 } else { preprocess::reach(preprocessing) };
        let levels = match preprocessing {
            Preprocessing::Contrast if !is_video => preprocess::median_contrasts(&LazySignal::Stored(stored.clone()))?,
            Preprocessing::Demean => input.means(&stored)?,
            _ => Vec::new(),
        };
        for layers in input.pieces() {
            let start = layers.start.saturating_sub(overlap);
            let piece = stored.read(Region::layers(shape, start..(layers.end + overlap).min(shape.sizes()[0])))?;
            let kept = Region::layers(piece.shape, layers.start - start..layers.end - start);
            input.add_piece(Signal { levels: levels.clone(), ..piece }, kept, layers.start, boundary)?;
        }
        if boundary == Boundary::Reflect {
            input.mirror_first_axis()?;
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
    fn write(&self, part: Part, first_layer: usize, values: &[f64]) -> Result<()> {
        let SampleLayout { first, strides } = self.layout(part);
        let start = first + first_layer * strides[1 + self.first_axis()];
        let mut planes = values.chunks_exact(values.len() / self.planes()).enumerate();
        planes.try_for_each(|(plane, values)| self.file.write(start + plane * strides[0], values))
    }

    /// Preprocesses `piece`, and writes its `kept` layers, which begin at `first_layer` of the input.
    fn add_piece(&mut self, mut piece: Signal, kept: Region, first_layer: usize, boundary: Boundary) -> Result<()> {
        let (min, max) = piece.range();
        self.range = (self.range.0.min(min), self.range.1.max(max));
        if piece.channels() != self.planes() {
            piece = piece.select(&vec![0; self.planes()]);
        }
        let Normalization { background, gain, .. } =
            preprocess::apply_and_scale(self.preprocessing, &self.channel_scales, &mut piece);
        let axis = self.first_axis();
        let Border { outer, mut before, .. } = self.border;
        let first_layer = first_layer + std::mem::take(&mut before[axis]);
        let sides = Border { inner: kept.shape, outer: Region::layers(outer, 0..kept.shape.sizes()[0]).shape, before };
        let padded = sides.pad(boundary, kept.of(&piece));
        self.write(Part::Samples, first_layer, &padded.samples)?;
        if self.is_masked {
            self.write(Part::Mask, first_layer, &padded.weights().collect::<Vec<_>>())?;
        }
        for (part, values) in [(Part::Background, background), (Part::Gain, gain)] {
            if !values.is_empty() {
                let values = kept.cut(&values);
                let values = if sides.inner == sides.outer { values } else { sides.extend(&values, Some(0.0)) };
                self.write(part, first_layer, &values)?;
            }
        }
        Ok(())
    }

    fn mirror_first_axis(&self) -> Result<()> {
        let axis = self.first_axis();
        let Border { inner, outer, before } = self.border;
        let parts = &[Part::Samples, Part::Mask][..1 + usize::from(self.is_masked)];
        for layer in (0..before[axis]).chain(before[axis] + inner.sizes()[0]..outer.sizes()[0]) {
            let source = before[axis] + self.border.mirrored(axis, layer);
            for &part in parts {
                let values =
                    self.file.read(self.layout(part), 0..self.planes(), Region::layers(outer, source..source + 1))?;
                self.write(part, layer, &values)?;
            }
        }
        Ok(())
    }

    /// A signal with the format and the extreme samples of the input, from which the peak of a PSNR follows.
    pub fn extremes(&self) -> Signal {
        self.header.with_samples(vec![self.range.0, self.range.1])
    }

    pub fn examples(&self) -> impl ExactSizeIterator<Item = LargeExample<'_>> {
        (0..self.examples)
            .map(|index| LargeExample { input: self, planes: index * self.channels..(index + 1) * self.channels })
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
            _ if !input.channel_scales.is_empty() => true,
            Part::Background => input.preprocessing != Preprocessing::None,
            Part::Gain => input.preprocessing == Preprocessing::Contrast,
        };
        if exists { input.file.read(input.layout(part), planes, region) } else { Ok(Vec::new()) }
    }

    /// Passes what preprocessing removed to `output`, and ends the example there.
    pub fn finish(&self, output: &mut dyn CodesOutput) -> Result<()> {
        let border = self.input.border;
        for (plane, layers) in
            self.planes.clone().flat_map(|plane| self.input.pieces().map(move |layers| (plane, layers)))
        {
            let piece = Region::layers(border.inner, layers);
            let corner = std::array::from_fn(|axis| piece.corner[axis] + border.before[axis]);
            let read = |part: Part| self.read(part, plane..plane + 1, Region { whole: border.outer, corner, ..piece });
            output.add_normalization(Normalization {
                background: read(Part::Background)?,
                gain: read(Part::Gain)?,
                outliers: Vec::new(),
            })?;
        }
        output.end_example(CodeMaps { name: self.input.header.name.clone(), border, ..CodeMaps::zeros(border.outer) })
    }
}

impl TileSource for LargeExample<'_> {
    fn name(&self) -> &str {
        &self.input.header.name
    }

    fn border(&self) -> Border {
        self.input.border
    }

    fn weights(&self) -> &CodeWeights {
        &self.input.weights
    }

    fn window(&self, region: Region) -> Result<TileWindow> {
        let read = |part: Part| self.read(part, self.planes.clone(), region);
        let mask = Some(read(Part::Mask)?).filter(|mask| mask.iter().any(|&weight| weight < 1.0));
        let signal = Signal { shape: region.shape, mask, ..self.input.header.with_samples(read(Part::Samples)?) };
        Ok(TileWindow { signal, gain: read(Part::Gain)? })
    }
}
