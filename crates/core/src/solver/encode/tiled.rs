//! Codes one large example in overlapping tiles.
//!
//! Each tile codes the residual that the earlier tiles left in its window. It keeps the codes in its core, and the codes
//! that correct the earlier tiles next to it. So the result has no seams. Only the codes that a later tile needs stay
//! in memory, and the samples are read one window at a time.

use std::time::Instant;

use dcsc_base::{Error, Result, Shape, Signal, message, parallel};

use super::tally::ZERO_CODES;
use super::{CodingResult, CodingRun, Encoder, Example, TileSource, TileWindow};
use crate::model::{
    Border, Code, CodeMaps, CodeWeights, CodesOutput, ComponentWeights, Components, Readings, Region, Tile, Tiling,
    merge_duplicate_codes,
};
use crate::solver::least_squares::MaskedDictionary;
use crate::solver::stopping::{Record, StopCriteria, StopReason};
use crate::solver::{divide_signals, warnings};
use crate::{Event, Observer, scale_progress};

/// The margin of a tile, in filter lengths. The outer half only absorbs the wrap between the window's opposite edges.
const MARGIN: usize = 3;
/// An ℓ1 weight so large that its code stays zero.
const FORBIDDEN: f32 = 1e12;

/// The margins of a tile along t, y and x.
pub fn tile_margins(filter_size: Shape) -> [usize; 3] {
    filter_size.extents().map(|taps| MARGIN * (taps - 1))
}

/// As [`tile_margins`], and wide enough for a background.
pub fn coding_margins(filter_size: Shape, components: ComponentWeights) -> [usize; 3] {
    let mut margins = tile_margins(filter_size);
    margins[3 - filter_size.axes()..].iter_mut().for_each(|margin| *margin += 2 * components.reach());
    margins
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
    [0, 1].map(|sum| parallel::sum(residual.samples.len(), &|indices| indices.map(|index| of_sample(index)[sum]).sum()))
}

impl Encoder<'_> {
    /// It has a single tile if the example fits whole.
    pub(super) fn tiling(&self, shape: Shape) -> Tiling {
        Tiling::new(shape, self.margins(), self.settings.max_tile_positions)
    }

    fn margins(&self) -> [usize; 3] {
        coding_margins(self.dictionary.size, self.settings.requirements.components)
    }

    /// After an `error` for which an example of this shape has too little memory, halves the tiles of all later coding.
    /// Returns any other error, and also that error if the tiles cannot shrink.
    pub(super) fn shrink_tiles(&mut self, shape: Shape, error: Error, observer: Observer<'_>) -> Result<()> {
        let failed = self.tiling(shape).window().volume();
        self.settings.max_tile_positions = failed / 2;
        let can_shrink = self.settings.allows_tiles && self.tiling(shape).window().volume() < failed;
        let Some(shortage) = error.shortage().filter(|_| can_shrink) else { return Err(error) };
        self.idle = None;
        observer(Event::Note(message!("{shortage}, so coding goes on in tiles of ", (self.tiling(shape).window()))));
        Ok(())
    }

    /// The problem of one window. The tiles before `index` have been coded.
    fn tile_example(
        &self,
        source: &dyn TileSource,
        signal: Signal,
        tiling: &Tiling,
        index: usize,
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
                .map(|position| tiling.tile_at(window.whole_coordinates(shape.position(position))) < index)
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

    /// ‖Dᵀx‖∞ at the input's scale.
    pub fn largest_correlation(&mut self, source: &dyn TileSource, observer: Observer<'_>) -> Result<f64> {
        let shape = source.border().outer;
        loop {
            let tiling = self.tiling(shape);
            let largest = tiling.tiles(true).iter().try_fold(0.0, |largest: f64, tile| {
                let part = self.tile_example(source, source.window(tile.window)?.signal, &tiling, 0, tile.window);
                Ok(largest.max(self.largest_correlation_of_whole(&mut [part])?))
            });
            match largest {
                Err(error) => self.shrink_tiles(shape, error, observer)?,
                found => return found,
            }
        }
    }

    /// Codes an example from the codes in `start`, and adds its codes to `output` as runs.
    pub fn code_in_tiles(
        &mut self,
        source: &mut dyn TileSource,
        start: &[Code],
        beta: f64,
        criteria: StopCriteria,
        output: &mut dyn CodesOutput,
        observer: Observer<'_>,
    ) -> Result<(CodingRun, CodingResult, Readings)> {
        self.has_all_bounds = false;
        loop {
            match self.code_each_tile(source, start, beta, criteria, output, observer) {
                Err(error) => self.shrink_tiles(source.border().outer, error, observer)?,
                coded => return coded,
            }
            output.discard_runs();
        }
    }

    fn code_each_tile(
        &mut self,
        source: &mut dyn TileSource,
        start: &[Code],
        beta: f64,
        criteria: StopCriteria,
        output: &mut dyn CodesOutput,
        observer: Observer<'_>,
    ) -> Result<(CodingRun, CodingResult, Readings)> {
        let start_time = Instant::now();
        let whole = source.border().outer;
        let tiling = self.tiling(whole);
        let tiles = tiling.tiles(true);
        self.max_tiles = self.max_tiles.max(tiles.len());
        let mut result = CodingResult::default();
        let (blocks, weights) = (self.blocks(), self.settings.requirements.components);
        result.totals.add(&[], blocks, whole.volume(), 0.5 * weights.background_weight * source.roughness());
        for Tile { core, .. } in &tiles {
            source.set_components(*core, &weights.zeros(source.channels() * core.shape.volume()))?;
        }
        let mut readings = Readings::default();
        let reads_at_codes = self.reads_at_codes(source.weights());
        let keeps_original = weights.has_any() || reads_at_codes;
        let mut pending = Vec::new();
        let mut total_run: Option<CodingRun> = None;
        for (index, tile) in tiles.iter().enumerate() {
            let (mut residual, factors) = read_tile(source, tile, &mut result)?;
            let original = if keeps_original { residual.clone() } else { residual.with_samples(Vec::new()) };
            if self.settings.computes_quality && !keeps_original {
                readings.add(self.dictionary, tile, &residual, 1.0, &Components::default(), &[]);
            }
            subtract(&mut residual, &self.reconstruction_in(tile.window, &pending));
            let earlier = source.components(tile.window)?;
            let before = energy_and_error(&residual, &earlier, &factors);

            let mut part = self.tile_example(source, residual, &tiling, index, tile.window);
            // The residual already accounts for the codes of earlier tiles.
            let is_open = |code: &Code| tiling.tile_at(whole.position(code.position)) >= index;
            let in_window = |code: &Code| tile.window.local_code(code).filter(|_| is_open(code));
            let mut own_start: Vec<Code> = start.iter().filter_map(in_window).collect();
            merge_duplicate_codes(&mut own_start);
            part.start = own_start;
            let remaining = |limit: f64| (limit - start_time.elapsed().as_secs_f64()) / (tiles.len() - index) as f64;
            let criteria = StopCriteria { seconds: criteria.seconds.map(remaining), ..criteria };
            let mut progress = scale_progress(index as f64 / tiles.len() as f64, 1.0 / tiles.len() as f64, observer);
            let run = self.code_whole(std::slice::from_mut(&mut part), beta, criteria, true, &mut progress)?;
            total_run = total_run.into_iter().chain([run]).reduce(CodingRun::merge);

            let Example { signal: mut residual, scale, maps: CodeMaps { mut codes, .. }, components, .. } = part;
            let is_usable = |position: usize| self.is_usable(position, &tiling, index, tile.window);
            codes.retain(|code| is_usable(code.position));
            if self.settings.computes_quality && keeps_original {
                let places = if reads_at_codes { Readings::places(&codes, blocks.parts) } else { Vec::new() };
                readings.add(self.dictionary, tile, &original, 1.0, &components, &places);
            }
            let components = where_usable(components, &earlier, tile.window.shape.volume(), is_usable);
            source.set_components(tile.window, &components)?;
            divide_signals(std::slice::from_mut(&mut residual), scale.recip());
            result.totals.penalty += weights.value(&residual, &components) - weights.value(&residual, &earlier);
            let mut sum: Vec<f64> = residual.weighted().collect();
            subtract(&mut residual, &self.dictionary.synthesize(tile.window.shape, &codes));
            sum.iter_mut().zip(residual.weighted()).for_each(|(before, after)| *before += after);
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
            codes.append(&mut pending);
            let reach = self.dictionary.size.extents();
            pending.extend(
                codes.extract_if(.., |code| tiling.last_tile_near(whole.position(code.position), reach) > index),
            );
            merge_duplicate_codes(&mut codes);
            result.totals.add_codes(&codes, blocks, self.penalty(beta).value(&codes, whole.volume(), source.weights()));
            result.usage.count(&codes, blocks);
            output.add_run(codes)?;
        }

        let CodingRun { history, reason } = total_run.expect("there is a tile");
        if reason == StopReason::ZeroCodes {
            self.warnings.add(ZERO_CODES, warnings::no_codes(source.name()));
        }
        let iteration = history.last().expect("every run has a record").iteration;
        let objective = result.data_term + result.totals.penalty;
        let history = vec![Record { iteration, seconds: start_time.elapsed().as_secs_f64(), objective }];
        Ok((CodingRun { history, reason }, result, readings))
    }

    /// Dz in a window, for codes at positions of the whole example.
    fn reconstruction_in(&self, window: Region, codes: &[Code]) -> Vec<f64> {
        if codes.is_empty() {
            return Vec::new();
        }
        // The window is widened by the filters' size, so that no code wraps around into it.
        let sizes = window.whole.extents();
        let inner = window.shape.extents();
        let before =
            [0, 1, 2].map(|axis| if inner[axis] < sizes[axis] { self.dictionary.size.extents()[axis] } else { 0 });
        let outer = window.shape.with_extents([0, 1, 2].map(|axis| inner[axis] + 2 * before[axis]));
        let mut near = Vec::new();
        for code in codes {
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
        Border { inner: window.shape, outer, before }.crop(&self.dictionary.synthesize(outer, &near))
    }

    /// Whether a tile's result at a position of its window is kept. It is not if the position belongs to a later tile, or is
    /// near the wrap between the window's edges.
    fn is_usable(&self, position: usize, tiling: &Tiling, index: usize, window: Region) -> bool {
        let margins = self.margins();
        let sizes = window.shape.extents();
        let position = window.shape.position(position);
        let is_clear_of_wrap = |axis: usize| {
            sizes[axis] == window.whole.extents()[axis]
                || (margins[axis] / 2..sizes[axis] - margins[axis] / 2).contains(&position[axis])
        };
        tiling.tile_at(window.whole_coordinates(position)) <= index && (0..3).all(is_clear_of_wrap)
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
    signal.samples.iter_mut().zip(reconstruction).for_each(|(sample, dz)| *sample -= dz);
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
