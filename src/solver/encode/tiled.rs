//! Codes one large example in overlapping tiles.
//!
//! Each tile codes the residual that the earlier tiles left in its window. It keeps the codes in its core, and the codes
//! that correct the earlier tiles next to it. So the result has no seams.

use std::sync::Arc;
use std::time::Instant;

use super::{CodingRun, Encoder, Example};
use crate::error::{Error, Result};
use crate::event::{Event, Observer, scale_progress};
use crate::model::{Code, CodeMaps, CodeWeights, Shape, Signal, Tile, Tiling, merge_duplicate_codes};
use crate::solver::Objective;
use crate::solver::stopping::{Record, StopCriteria};

/// The margin of a tile, in filter lengths. The outer half only absorbs the wrap between the window's opposite edges.
const MARGIN: usize = 3;
/// An ℓ1 weight so large that its code stays zero.
const FORBIDDEN: f32 = 1e12;

/// The margins of a tile along t, y and x.
pub fn tile_margins(filter_size: Shape) -> [usize; 3] {
    filter_size.extents().map(|taps| MARGIN * (taps - 1))
}

impl Encoder<'_> {
    /// The example's present residual in the window of a tile. The tiles before `index` have been coded.
    fn tile_example(&self, example: &Example, tiling: &Tiling, index: usize, tile: &Tile) -> Example {
        let shape = tile.window.shape;
        let volume = shape.volume();
        let mut signal = tile.window.of(&example.signal);
        signal.samples.iter_mut().for_each(|sample| *sample *= example.scale);
        let mut weights = match &example.weights {
            CodeWeights::PerCode(maps) => CodeWeights::PerCode(vec![tile.window.cut(&maps[0]).into()]),
            same_everywhere => same_everywhere.clone(),
        };
        // Under other penalties a correction to an earlier code costs more than this tile can see, so none is allowed.
        if !self.settings.requirements.penalty.is_piecewise_linear() {
            let is_coded: Vec<bool> = (0..volume)
                .map(|position| tiling.tile_at(tile.window.whole_coordinates(shape.position(position))) < index)
                .collect();
            let weight = |code: usize| match code % volume {
                position if is_coded[position] => FORBIDDEN,
                position => weights.at(0, volume, code / volume, position),
            };
            let all: Arc<[f32]> = (0..self.dictionary.count() * volume).map(weight).collect();
            weights = CodeWeights::PerCode(vec![all]);
        }
        Example::new(signal, CodeMaps::zeros(shape), weights)
    }

    /// After a GPU has run out of memory for `example`, halves the tiles of all later coding. Returns any other `error`,
    /// and also that error if the tiles cannot shrink.
    pub(super) fn shrink_tiles(&mut self, example: &Example, error: Error) -> Result<()> {
        let margins = tile_margins(self.dictionary.size);
        let window = |max_positions: usize| Tiling::new(example.maps.shape, margins, max_positions).window().volume();
        let failed = window(self.settings.max_tile_positions);
        if !(self.settings.allows_tiles && error.is_out_of_device_memory() && window(failed / 2) < failed) {
            return Err(error);
        }
        self.settings.max_tile_positions = failed / 2;
        self.idle = None;
        Ok(())
    }

    pub(super) fn largest_correlation_in_tiles(&mut self, example: &Example, tiling: &Tiling) -> Result<f64> {
        tiling.tiles(true).iter().try_fold(0.0, |largest: f64, tile| {
            let part = self.tile_example(example, tiling, 0, tile);
            Ok(largest.max(self.largest_correlation_of_whole(&part)?))
        })
    }

    /// This uses up the example's samples, and computes no lower bound.
    pub(super) fn code_in_tiles(
        &mut self,
        example: &mut Example,
        tiling: &Tiling,
        beta: f64,
        criteria: StopCriteria,
        observer: Observer<'_>,
    ) -> Result<CodingRun> {
        let start_time = Instant::now();
        let tiles = tiling.tiles(true);
        let mut runs = Vec::new();
        for (index, tile) in tiles.iter().enumerate() {
            let mut part = self.tile_example(example, tiling, index, tile);
            let remaining = |limit: f64| (limit - start_time.elapsed().as_secs_f64()) / (tiles.len() - index) as f64;
            let criteria = StopCriteria { seconds: criteria.seconds.map(remaining), ..criteria };
            let mut progress = scale_progress(index as f64 / tiles.len() as f64, 1.0 / tiles.len() as f64, observer);
            // A flat tile has no codes, and that needs no warning.
            let only_progress = &mut |event| {
                if matches!(event, Event::Progress { .. }) {
                    progress(event);
                }
            };
            runs.push(self.code_whole(std::slice::from_mut(&mut part), beta, criteria, false, only_progress)?);
            self.keep_codes(example, tiling, index, tile, part.maps.codes);
        }

        merge_duplicate_codes(&mut example.maps.codes);
        let data_term = example.signal.half_energy() * example.scale.powi(2);
        let penalty = self.penalty(beta).value(&example.maps.codes, example.maps.shape.volume(), &example.weights);
        example.objective = Objective { data_term, penalty };
        let Signal { samples, mask, .. } = &mut example.signal;
        samples.iter_mut().zip(mask.iter().flatten()).for_each(|(sample, weight)| *sample *= weight);
        let residual = std::mem::take(samples);
        example.set_error(&residual);

        let CodingRun { history, reason } = runs.into_iter().reduce(CodingRun::merge).expect("there is a tile");
        let iteration = history.last().expect("every run has a record").iteration;
        let seconds = start_time.elapsed().as_secs_f64();
        Ok(CodingRun { history: vec![Record { iteration, seconds, objective: example.objective.total() }], reason })
    }

    /// Adds a tile's usable codes to the example, and subtracts their reconstruction from the example's signal.
    fn keep_codes(&self, example: &mut Example, tiling: &Tiling, index: usize, tile: &Tile, mut codes: Vec<Code>) {
        let margins = tile_margins(self.dictionary.size);
        let whole = example.maps.shape;
        let window = tile.window;
        let shape = window.shape;
        let sizes = shape.extents();
        codes.retain(|code| {
            let position = shape.position(code.position);
            let is_clear_of_wrap = |axis: usize| {
                sizes[axis] == whole.extents()[axis]
                    || (margins[axis] / 2..sizes[axis] - margins[axis] / 2).contains(&position[axis])
            };
            tiling.tile_at(window.whole_coordinates(position)) <= index && (0..3).all(is_clear_of_wrap)
        });
        let mut residual = window.cut(&example.signal.samples);
        let reconstruction = self.dictionary.synthesize(shape, &codes);
        residual.iter_mut().zip(reconstruction).for_each(|(residual, dz)| *residual -= dz / example.scale);
        window.paste(&residual, &mut example.signal.samples);
        let in_whole = |code: Code| Code {
            position: whole.index(window.whole_coordinates(shape.position(code.position))),
            ..code
        };
        example.maps.codes.extend(codes.into_iter().map(in_whole));
    }
}
