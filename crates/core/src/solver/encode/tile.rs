//! Codes one tile of a large example.

use dcsc_base::{Result, Signal, parallel};

use super::{CodingResult, CodingRun, Encoder, Example, TileSource, TileWindow};
use crate::Observer;
use crate::model::{
    Border, Code, CodeMaps, CodeWeights, Components, Readings, Region, Tile, Tiling, merge_duplicate_codes,
};
use crate::solver::divide_signals;
use crate::solver::least_squares::MaskedDictionary;
use crate::solver::stopping::StopCriteria;

/// An ℓ1 weight so large that its code stays zero.
const FORBIDDEN: f32 = 1e12;

/// What the tiles of one turn have in common. All codes have positions of the whole example.
#[derive(Clone, Copy)]
pub struct TileTask<'a> {
    pub source: &'a dyn TileSource,
    pub tiling: &'a Tiling,
    pub turn: usize,
    /// The codes to start from, sorted by position.
    pub start: &'a [Code],
    /// The codes of earlier turns that may reach into these tiles.
    pub pending: &'a [Code],
    pub beta: f64,
    pub criteria: StopCriteria,
}

/// What a tile adds to its example.
pub struct CodedTile {
    pub run: CodingRun,
    /// Without the totals and the counts of the codes, which later tiles may still correct.
    pub result: CodingResult,
    pub readings: Readings,
    pub codes: Vec<Code>,
    /// They replace those in the tile's window.
    pub components: Components,
}

/// For `residual` = x − Dz: ½‖w·(x − δ − e − Dz)‖², and the squared error of `decode` in the input's units. `factors` turn
/// a residual into that error, and may be empty.
fn energy_and_error(residual: &Signal, components: &Components, factors: &[f64]) -> [f64; 2] {
    let of_sample = |index: usize| {
        let error =
            residual.weight(index) * (residual.samples[index] - components.background.get(index).unwrap_or(&0.0));
        let rest = error - residual.weight(index) * components.outliers.get(index).unwrap_or(&0.0);
        [0.5 * rest * rest, (error * factors.get(index).unwrap_or(&1.0)).powi(2)]
    };
    let add = |[a, b]: [f64; 2], [c, d]: [f64; 2]| [a + c, b + d];
    parallel::of_chunks(residual.samples.len(), &|indices| indices.map(of_sample).fold([0.0; 2], add))
        .fold([0.0; 2], add)
}

impl Encoder<'_> {
    /// The problem of one window. The tiles before `turn` have been coded.
    pub(super) fn tile_example(
        &self,
        source: &dyn TileSource,
        signal: Signal,
        tiling: &Tiling,
        turn: usize,
        window: Region,
    ) -> Example {
        let shape = window.shape;
        let volume = shape.volume();
        let mut weights = match source.weights() {
            CodeWeights::PerCode(maps) => CodeWeights::PerCode(vec![window.cut(&maps[0]).into()]),
            same_everywhere => same_everywhere.clone(),
        };
        // Under other penalties a correction to an earlier code costs more than this tile can see, so none is allowed.
        if !self.settings.requirements.penalty.is_piecewise_linear() {
            let is_coded: Vec<bool> = (0..volume)
                .map(|position| tiling.turn_at(window.whole_coordinates(shape.position(position))) < turn)
                .collect();
            let weight = |code: usize| match code % volume {
                position if is_coded[position] => FORBIDDEN,
                position => weights.at(0, volume, code / volume, position),
            };
            let all: Vec<f32> = (0..self.blocks().joined * self.dictionary.count() * volume).map(weight).collect();
            weights = CodeWeights::PerCode(vec![all.into()]);
        }
        let maps = CodeMaps { name: source.name().to_owned(), ..CodeMaps::zeros(shape) };
        Example::new(signal, maps, weights, self.settings.requirements.components)
    }

    pub(super) fn code_tile(&mut self, task: TileTask<'_>, tile: &Tile, observer: Observer<'_>) -> Result<CodedTile> {
        let TileTask { source, tiling, turn, start, pending, beta, criteria } = task;
        let (whole, blocks, weights) = (tile.window.whole, self.blocks(), self.settings.requirements.components);
        let reads_at_codes = self.reads_at_codes(source.weights());
        let keeps_original = weights.has_any() || reads_at_codes;
        let (mut result, mut readings) = (CodingResult::default(), Readings::default());
        let (mut residual, factors) = read_tile(source, tile, &mut result)?;
        let original = if keeps_original { residual.clone() } else { residual.with_samples(Vec::new()) };
        if self.settings.computes_quality && !keeps_original {
            readings.add(self.dictionary, tile, &residual, 1.0, &Components::default(), &[]);
        }
        subtract(&mut residual, &self.reconstruction_in(tile.window, pending));
        let earlier = source.components(tile.window)?;
        let before = energy_and_error(&residual, &earlier, &factors);

        let mut part = self.tile_example(source, residual, tiling, turn, tile.window);
        // The residual already accounts for the codes of earlier tiles.
        let is_open = |code: &Code| tiling.turn_at(whole.position(code.position)) >= turn;
        let in_window = |code: &Code| tile.window.local_code(code).filter(|_| is_open(code));
        let mut own_start: Vec<Code> = tile.window.in_layers(start).filter_map(in_window).collect();
        merge_duplicate_codes(&mut own_start);
        part.start = own_start;
        let run = self.code_whole(std::slice::from_mut(&mut part), beta, criteria, true, observer)?;

        let Example { signal: mut residual, scale, maps: CodeMaps { mut codes, .. }, components, .. } = part;
        let is_usable = |position: usize| self.is_usable(position, tiling, turn, tile.window);
        codes.retain(|code| is_usable(code.position));
        if self.settings.computes_quality && keeps_original {
            let places = if reads_at_codes { Readings::places(&codes, blocks.parts) } else { Vec::new() };
            readings.add(self.dictionary, tile, &original, 1.0, &components, &places);
        }
        let components = where_usable(components, &earlier, tile.window.shape.volume(), is_usable);
        divide_signals(std::slice::from_mut(&mut residual), scale.recip());
        result.totals.penalty += weights.value(&residual, &components) - weights.value(&residual, &earlier);
        let mut sum = parallel::collect(residual.samples.len(), |at| residual.weighted_at(at));
        subtract(&mut residual, &self.dictionary.synthesize(tile.window.shape, &codes));
        parallel::for_each_chunk(&mut sum, |sums, range| {
            sums.iter_mut().zip(range).for_each(|(sum, at)| *sum += residual.weighted_at(at))
        });
        if weights.has_any() {
            sum.iter_mut().enumerate().for_each(|(at, sum)| *sum -= 2.0 * residual.weight(at) * components.at(at));
            // The filters' shares are of what the components leave.
            let [without, with] = [&earlier, &components].map(|own| energy_and_error(&original, own, &[])[0]);
            result.energy += 2.0 * (with - without);
        }
        let matrix =
            MaskedDictionary { dictionary: self.dictionary, shape: residual.shape, mask: residual.mask.as_deref() };
        result.usage.add_energy(&codes, blocks, matrix.correlate(&codes, sum));
        // The codes change no sample outside the window, so the changes of all windows add up to that of the whole.
        let after = energy_and_error(&residual, &components, &factors);
        result.data_term += after[0] - before[0];
        result.error.sum += after[1] - before[1];

        for code in &mut codes {
            code.position = whole.index(tile.window.whole_coordinates(tile.window.shape.position(code.position)));
        }
        Ok(CodedTile { run, result, readings, codes, components })
    }

    /// Dz in a window, for codes at positions of the whole example.
    fn reconstruction_in(&self, window: Region, codes: &[Code]) -> Vec<f64> {
        // The window is widened by the filters' size, so that no code wraps around into it.
        let sizes = window.whole.extents();
        let inner = window.shape.extents();
        let before =
            [0, 1, 2].map(|axis| if inner[axis] < sizes[axis] { self.dictionary.size.extents()[axis] } else { 0 });
        let outer = window.shape.with_extents([0, 1, 2].map(|axis| inner[axis] + 2 * before[axis]));
        let mut near = Vec::new();
        let layer = window.whole.volume() / window.whole.sizes()[0];
        let first = 3 - window.whole.axes();
        let corner = (window.corner[first] + sizes[first] - before[first]) % sizes[first] * layer;
        // Most codes lie in other layers, which shows without a division.
        let distance =
            |code: &Code| code.position.checked_sub(corner).unwrap_or(code.position + window.whole.volume() - corner);
        for code in codes.iter().filter(|code| distance(code) < outer.sizes()[0] * layer) {
            let at = window.whole.position(code.position);
            // A widened window can be longer than the example, and then holds a code twice.
            let copies = |axis: usize| {
                let first = (at[axis] + before[axis] + sizes[axis] - window.corner[axis]) % sizes[axis];
                (first..outer.extents()[axis]).step_by(sizes[axis])
            };
            for (t, y) in copies(0).flat_map(|t| copies(1).map(move |y| (t, y))) {
                near.extend(copies(2).map(|x| Code { position: outer.index([t, y, x]), ..*code }));
            }
        }
        if near.is_empty() {
            return Vec::new();
        }
        Border { inner: window.shape, outer, before }.crop(&self.dictionary.synthesize(outer, &near))
    }

    /// Whether a tile's result at a position of its window is kept. It is not if the position belongs to a later tile, or is
    /// near the wrap between the window's edges.
    fn is_usable(&self, position: usize, tiling: &Tiling, turn: usize, window: Region) -> bool {
        let margins = self.margins();
        let sizes = window.shape.extents();
        let position = window.shape.position(position);
        let is_clear_of_wrap = |axis: usize| {
            sizes[axis] == window.whole.extents()[axis]
                || (margins[axis] / 2..sizes[axis] - margins[axis] / 2).contains(&position[axis])
        };
        tiling.turn_at(window.whole_coordinates(position)) <= turn && (0..3).all(is_clear_of_wrap)
    }
}

/// The `fitted` components at the usable positions of a window, and the `earlier` ones elsewhere.
fn where_usable(
    fitted: Components,
    earlier: &Components,
    volume: usize,
    is_usable: impl Fn(usize) -> bool,
) -> Components {
    let mut kept = earlier.clone();
    for (kept, fitted) in [(&mut kept.background, fitted.background), (&mut kept.outliers, fitted.outliers)] {
        for position in (0..volume.min(fitted.len())).filter(|&position| is_usable(position)) {
            (position..fitted.len()).step_by(volume).for_each(|index| kept[index] = fitted[index]);
        }
    }
    kept
}

fn subtract(signal: &mut Signal, reconstruction: &[f64]) {
    parallel::zip(&mut signal.samples, reconstruction, |sample, dz| *sample -= dz);
}

/// Returns a tile's window and its `factors` for [`energy_and_error`]. Adds the core, as it is without codes, to `result`.
fn read_tile(source: &dyn TileSource, tile: &Tile, result: &mut CodingResult) -> Result<(Signal, Vec<f64>)> {
    let TileWindow { signal, gain: mut factors } = source.window(tile.window)?;
    let border = source.border();
    let core = tile.core_in_window();
    let mut inside = Vec::new();
    if border.inner != border.outer {
        let window = tile.window;
        let is_inside =
            |position| border.inner_index(window.whole_coordinates(window.shape.position(position))).is_some();
        inside = (0..window.shape.volume())
            .map(|position| f64::from(is_inside(position)))
            .collect::<Vec<_>>()
            .repeat(signal.channels());
        factors.resize(inside.len(), 1.0);
        factors.iter_mut().zip(&inside).for_each(|(factor, inside)| *factor *= inside);
    }
    let mut in_core = core.of(&signal);
    let [energy, error] = energy_and_error(&in_core, &Components::default(), &core.cut(&factors));
    in_core.samples.fill(1.0);
    result.data_term += energy;
    result.energy += 2.0 * energy;
    result.error.sum += error;
    result.error.weight += energy_and_error(&in_core, &Components::default(), &core.cut(&inside))[1];
    Ok((signal, factors))
}
