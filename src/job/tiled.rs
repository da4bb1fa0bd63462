//! Codes one example tile by tile. Each tile codes what the earlier ones have left of its window. It
//! keeps its core's codes, and those that correct the earlier ones next to it; so there are no seams.

use std::sync::Arc;
use std::time::Instant;

use super::session::{Example, Run, Session, within};
use crate::backend::CodeWeights;
use crate::error::Result;
use crate::event::{Event, Observer};
use crate::model::{Border, Code, CodeMaps, Normalization, Shape, Signal, Tile, Tiling, merge};
use crate::solver::Objective;
use crate::solver::stopping::{Record, StopCriteria};

/// In filters. The outer half of a margin only takes up the wrap from edge to edge of the window.
const MARGIN: usize = 3;
/// An ℓ1 weight that no code can pay.
const FORBIDDEN: f32 = 1e12;

pub fn margins(filter: Shape) -> [usize; 3] {
    filter.extents().map(|taps| MARGIN * (taps - 1))
}

impl Session<'_> {
    /// What is left of the example in a tile's window.
    fn part(&self, example: &Example, tiling: &Tiling, (index, tile): (usize, &Tile)) -> Example {
        let mut signal = tile.window.of(&example.signal[0]);
        let shape = tile.window.shape;
        let filters = self.dictionary.count();
        signal.samples.iter_mut().for_each(|sample| *sample *= example.scale);
        let mut weights = match &example.weights {
            CodeWeights::PerCode(maps) => CodeWeights::PerCode(vec![tile.window.cut(&maps[0]).into()]),
            same_everywhere => same_everywhere.clone(),
        };
        // Only under a norm that adds up by codes does a correction cost what it seems to.
        if self.options.l2_weight > 0.0 || self.options.group_weight > 0.0 {
            let is_done: Vec<bool> =
                (0..shape.volume()).map(|at| tiling.owner(tile.window.place(shape.position(at))) < index).collect();
            let weight = |code: usize| match code % shape.volume() {
                at if is_done[at] => FORBIDDEN,
                at => weights.at(0, shape.volume(), code / shape.volume(), at),
            };
            weights = CodeWeights::PerCode(vec![(0..filters * shape.volume()).map(weight).collect::<Arc<[f32]>>()]);
        }
        let border = Border::with_margins(shape, [0; 3]);
        Example::new(
            signal,
            CodeMaps { name: String::new(), shape, codes: Vec::new(), border, normalization: Normalization::default() },
            weights,
        )
    }

    pub fn largest_correlation_in_tiles(&mut self, example: &Example, tiling: &Tiling) -> Result<f64> {
        let of_tile = |largest: f64, tile: &Tile| {
            Ok(largest.max(self.largest_correlation(&[self.part(example, tiling, (0, tile))])?))
        };
        tiling.tiles(true).iter().try_fold(0.0, of_tile)
    }

    /// It leaves the residual in place of the example's signal, and finds no bound.
    pub fn code_in_tiles(
        &mut self,
        example: &mut Example,
        tiling: &Tiling,
        beta: f64,
        limits: StopCriteria,
        observer: Observer<'_>,
    ) -> Result<Run> {
        let began = Instant::now();
        let tiles = tiling.tiles(true);
        let assess = std::mem::take(&mut self.assess);
        let margins = margins(self.dictionary.size);
        let whole = example.maps.shape;
        let mut runs = Vec::new();
        for (index, tile) in tiles.iter().enumerate() {
            let mut part = [self.part(example, tiling, (index, tile))];
            let seconds =
                limits.seconds.map(|limit| (limit - began.elapsed().as_secs_f64()) / (tiles.len() - index) as f64);
            let mut progress = within(index as f64 / tiles.len() as f64, 1.0 / tiles.len() as f64, observer);
            // A tile of sky has no codes, and that is no cause for a warning.
            let observer = &mut |event| matches!(event, Event::Progress { .. }).then(|| progress(event)).unwrap_or(());
            runs.push(self.code(&mut part, beta, StopCriteria { seconds, ..limits }, observer)?);

            let [Example { maps: CodeMaps { mut codes, shape, .. }, .. }] = part;
            let window = tile.window;
            codes.retain(|code| {
                let at = shape.position(code.position);
                let sizes = shape.extents();
                let is_clear = |axis: usize| {
                    sizes[axis] == whole.extents()[axis]
                        || (margins[axis] / 2..sizes[axis] - margins[axis] / 2).contains(&at[axis])
                };
                tiling.owner(window.place(at)) <= index && (0..3).all(is_clear)
            });
            let mut rest = window.cut(&example.signal[0].samples);
            rest.iter_mut()
                .zip(self.dictionary.synthesize(shape, &codes))
                .for_each(|(rest, image)| *rest -= image / example.scale);
            window.paste(&rest, &mut example.signal[0].samples);
            let placed =
                |code: Code| Code { position: whole.index(window.place(shape.position(code.position))), ..code };
            example.maps.codes.extend(codes.into_iter().map(placed));
        }
        self.assess = assess;

        let codes = &mut example.maps.codes;
        merge(codes);
        let data_term = example.signal[0].half_energy() * example.scale.powi(2);
        example.objective =
            Objective { data_term, penalty: self.options.penalty(beta).of(codes, whole.volume(), &example.weights) };
        let Signal { samples, mask, .. } = &mut example.signal[0];
        samples.iter_mut().zip(mask.iter().flatten()).for_each(|(sample, weight)| *sample *= weight);
        let residual = std::mem::take(samples);
        example.note_error(&residual);
        let Run { history, reason } = runs.into_iter().reduce(Run::beside).expect("there is a tile");
        let last = *history.last().expect("every run has a record");
        let seconds = began.elapsed().as_secs_f64();
        Ok(Run { history: vec![Record { seconds, objective: example.objective.total(), ..last }], reason })
    }
}
