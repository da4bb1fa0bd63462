//! Codes one large example in overlapping tiles.
//!
//! Each tile codes the residual that the earlier tiles left in its window. It keeps the codes in its core, and the codes
//! that correct the earlier tiles next to it. So the result has no seams. Only the codes that a later tile needs stay
//! in memory, and the samples are read one window at a time.

use std::time::Instant;

use dcsc_base::{Error, Result, Shape, message, parallel};

use super::tally::ZERO_CODES;
use super::tile::TileTask;
use super::{CodingResult, CodingRun, Encoder, MAX_SIDE_BY_SIDE_SAMPLES, TileSource};
use crate::model::{Code, CodesOutput, ComponentWeights, Readings, Tile, Tiling, merge_duplicate_codes};
use crate::solver::stopping::{Record, StopCriteria, StopReason};
use crate::solver::warnings;
use crate::{Event, Observer, scale_progress};

/// The margin of a tile, in filter lengths. The outer half only absorbs the wrap between the window's opposite edges.
const MARGIN: usize = 3;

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

impl Encoder<'_> {
    /// It has a single tile if the example fits whole.
    pub(super) fn tiling(&self, shape: Shape) -> Tiling {
        let tiling = Tiling::new(shape, self.margins(), self.settings.max_tile_positions);
        let samples = self.blocks().joined * self.dictionary.channels * tiling.window().volume();
        tiling.with_turns_of(if self.settings.workers > 0 { (MAX_SIDE_BY_SIDE_SAMPLES / samples).max(1) } else { 1 })
    }

    pub(super) fn margins(&self) -> [usize; 3] {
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
        self.stop_workers();
        observer(Event::Note(message!("{shortage}, so coding goes on in tiles of ", (self.tiling(shape).window()))));
        Ok(())
    }

    /// ‖Dᵀx‖∞ at the input's scale.
    pub fn largest_correlation(&mut self, source: &dyn TileSource, observer: Observer<'_>) -> Result<f64> {
        let shape = source.border().outer;
        loop {
            let tiling = self.tiling(shape);
            let largest = self.map_side_by_side(tiling.tiles(true), observer, &|worker, Tile { window, .. }, _| {
                let part = worker.tile_example(source, source.window(window)?.signal, &tiling, 0, window);
                worker.largest_correlation_of_whole(&mut [part])
            });
            match largest.map(|of_tiles| of_tiles.into_iter().fold(0.0, f64::max)) {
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
        let mut start = start.to_vec();
        parallel::sort_by_key(&mut start, |code| (code.position, code.filter, code.value.to_bits()));
        let mut readings = Readings::default();
        let mut pending = Vec::new();
        let mut total_run: Option<CodingRun> = None;
        let mut order = Vec::from_iter(0..tiles.len());
        order.sort_by_key(|&index| tiling.turn(index));
        let mut finished = 0;
        for indices in order.chunk_by(|&a, &b| tiling.turn(a) == tiling.turn(b)) {
            let turn = tiling.turn(indices[0]);
            let fraction = indices.len() as f64 / (tiles.len() - finished) as f64;
            let seconds = criteria.seconds.map(|limit| (limit - start_time.elapsed().as_secs_f64()) * fraction);
            let criteria = self.share(StopCriteria { seconds, ..criteria }, indices.len());
            let task = TileTask { source, tiling: &tiling, turn, start: &start, pending: &pending, beta, criteria };
            let [before, own] = [finished, indices.len()].map(|count| count as f64 / tiles.len() as f64);
            let coded = self.map_side_by_side(
                indices.iter().map(|&index| &tiles[index]).collect(),
                &mut scale_progress(before, own, observer),
                &|worker, tile, observer| worker.code_tile(task, tile, observer),
            )?;
            finished += indices.len();

            let mut codes = std::mem::take(&mut pending);
            for (tile, &index) in coded.into_iter().zip(indices) {
                source.set_components(tiles[index].window, &tile.components)?;
                total_run = total_run.into_iter().chain([tile.run]).reduce(CodingRun::merge);
                result.add(tile.result);
                readings.append(tile.readings);
                codes.extend(tile.codes);
            }
            let reach = self.dictionary.size.extents();
            let is_needed = |at: usize| tiling.last_turn_near(whole.position(codes[at].position), reach) > turn;
            let mut is_needed = parallel::collect(codes.len(), is_needed).into_iter();
            pending.extend(codes.extract_if(.., |_| is_needed.next() == Some(true)));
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
}
