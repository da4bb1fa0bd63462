//! The `Encoder` takes examples through a device, whole or in tiles.

use std::cell::Cell;
use std::time::Instant;

use dcsc_base::{Precision, Result, Shape};
use rayon::prelude::*;

use super::tally::WarningTally;
use super::{CodingResult, CodingRun, Example};
use crate::backend::{BackendSource, FilterVector, ResidentBackend};
use crate::model::{Blocks, CodeWeights, CodesOutput, Dictionary, Readings, Requirements, SignalStats, WeightLayout};
use crate::solver::stopping::{StopCriteria, StopReason};
use crate::solver::{Penalty, SolverSettings};
use crate::{Event, Observer};

#[derive(Clone, Copy)]
pub struct EncoderSettings<'a> {
    /// The penalty's β is ignored: each call of the encoder gives its own.
    pub requirements: Requirements,
    pub rho: Option<f64>,
    /// Examples with more positions than this are coded in tiles.
    pub max_tile_positions: usize,
    /// The most positions of examples that share a backend. It is 0 if the coder takes one example at a time.
    pub max_batch_positions: usize,
    /// The most examples, or tiles of a recording, that are coded side by side, each on its own backend. It is 0 if they
    /// are too large for that. No result depends on any other value.
    pub workers: usize,
    /// Whether the tiles may shrink when memory runs out. Examples that stop together cannot have tiles.
    pub allows_tiles: bool,
    /// The most nonzero codes that fit in memory at a time.
    pub max_nonzeros: f64,
    pub fallback: Option<Fallback<'a>>,
    /// Whether to check the optimality of the codes, and to compute each result's `lower_bound`, `error` and [`Readings`].
    pub computes_quality: bool,
    /// Whether to refit the nonzero codes by least squares.
    pub debias: bool,
    /// The precision of that fit.
    pub precision: Precision,
    pub is_interrupted: &'a (dyn Fn() -> bool + Sync),
}

pub struct Encoder<'a> {
    pub(super) builder: &'a dyn BackendSource,
    /// Complex filters come in their real form.
    pub(super) dictionary: &'a Dictionary,
    /// The root mean square of the filters' norms.
    pub(super) filter_norm: f64,
    pub settings: EncoderSettings<'a>,
    /// The last backend that was used. The next example with the same key reuses it.
    pub(super) idle: Option<(BackendKey, Box<dyn ResidentBackend>)>,
    /// Those of the other workers.
    pub(super) spare: Vec<(BackendKey, Box<dyn ResidentBackend>)>,
    /// The most tiles that an example has had.
    pub max_tiles: usize,
    /// Whether every result so far has had a lower bound.
    pub has_all_bounds: bool,
    /// Whether any example has changed to the [`Fallback`].
    pub has_switched: bool,
    pub(super) warnings: WarningTally,
}

impl<'a> Encoder<'a> {
    pub fn new(builder: &'a dyn BackendSource, dictionary: &'a Dictionary, settings: EncoderSettings<'a>) -> Self {
        Self {
            builder,
            dictionary,
            filter_norm: dictionary.filter_norm(),
            settings,
            idle: None,
            spare: Vec::new(),
            max_tiles: 1,
            has_all_bounds: true,
            has_switched: false,
            warnings: WarningTally::default(),
        }
    }

    /// Takes over the backend of an encoder with the same coder, device, requirements and shape of the dictionary.
    pub fn reuse(&mut self, IdleBackend { key, mut backend, filters }: IdleBackend) {
        if filters != self.dictionary.values {
            backend.write_filters(FilterVector::Dictionary, &self.dictionary.values);
            backend.use_dictionary();
        }
        self.idle = Some((key, backend));
    }

    pub fn take_backend(&mut self) -> Option<IdleBackend> {
        self.idle.take().map(|(key, backend)| IdleBackend { key, backend, filters: self.dictionary.values.clone() })
    }

    /// Codes a group of [`Self::group_length`] examples, or any examples that stop together at a target, and returns the
    /// result of each. A single example may be cut into tiles, and its codes then go to `output` as runs. All other codes
    /// are left in the examples' maps. If memory runs out, only the first example of a batch is coded, and later batches
    /// are smaller.
    pub fn code(
        &mut self,
        examples: &mut [Example],
        beta: f64,
        criteria: StopCriteria,
        output: &mut dyn CodesOutput,
        observer: Observer<'_>,
    ) -> Result<(CodingRun, Vec<CodingResult>)> {
        if examples.len() > 1 && self.settings.workers > 0 && criteria.target.is_none() {
            match self.code_side_by_side(examples, beta, criteria, observer) {
                Err(error) if error.shortage().is_some() => examples.iter_mut().for_each(Example::reset),
                coded => return coded,
            }
            self.stop_workers();
            return self.code(&mut examples[..1], beta, criteria, output, observer);
        }
        let shape = examples[0].maps.shape;
        while self.tiling(shape).count() == 1 {
            let earlier_warnings = self.warnings.clone();
            let error = match self.code_whole(examples, beta, criteria, false, observer) {
                Ok(run) => return Ok((run, self.take_results(examples))),
                Err(error) => error,
            };
            self.warnings = earlier_warnings;
            examples.iter_mut().for_each(Example::reset);
            if examples.len() > 1 && criteria.target.is_none() && error.shortage().is_some() {
                self.settings.max_batch_positions = examples.len() / 2 * shape.volume();
                return self.code(&mut examples[..1], beta, criteria, output, observer);
            }
            self.shrink_tiles(shape, error, observer)?;
        }
        let start = std::mem::take(&mut examples[0].start);
        let (run, result, readings) = self.code_in_tiles(&mut examples[0], &start, beta, criteria, output, observer)?;
        examples[0].maps.readings = readings;
        Ok((run, vec![result]))
    }

    /// After a refit Dᵀr is 0 at the codes, under any penalty.
    pub(super) fn reads_at_codes(&self, weights: &CodeWeights) -> bool {
        !self.settings.debias && Readings::are_needed_at_codes(self.settings.requirements.penalty, weights)
    }

    /// Gives examples that were coded whole their readings, and returns their results.
    pub(super) fn take_results(&self, examples: &mut [Example]) -> Vec<CodingResult> {
        let (dictionary, parts, computes_quality) =
            (self.dictionary, self.blocks().parts, self.settings.computes_quality);
        let reads_at_codes = self.reads_at_codes(&examples[0].weights);
        // Without codes there are no events.
        let coded = examples.par_iter_mut().filter(|example| computes_quality && !example.maps.codes.is_empty());
        coded.for_each(|Example { signal, scale, maps, components, .. }| {
            let places = if reads_at_codes { Readings::places(&maps.codes, parts) } else { Vec::new() };
            maps.readings = Readings::of(dictionary, signal, *scale, components, &places);
        });
        examples.iter_mut().map(|example| example.result(self.blocks())).collect()
    }

    /// One warning of each kind that the examples have had.
    pub fn into_warnings(self) -> impl Iterator<Item = Event> {
        self.warnings.into_warnings()
    }

    /// Forgets the warnings about codes that will not be returned.
    pub fn clear_warnings(&mut self) {
        self.warnings = WarningTally::default();
    }

    /// Refits the codes of a finished example by least squares. Returns the reason if the fit was cut short.
    pub fn debias(&self, example: &mut Example, beta: f64, deadline: Option<Instant>) -> Option<StopReason> {
        let reason = Cell::new(None);
        let must_stop = || {
            let is_late = deadline.is_some_and(|deadline| Instant::now() > deadline).then_some(StopReason::TimeLimit);
            reason.set((self.settings.is_interrupted)().then_some(StopReason::Interrupted).or(is_late));
            reason.get().is_some()
        };
        let residual = example.debias(self.dictionary, self.penalty(beta), self.settings.precision, &must_stop);
        example.measure(self.dictionary, self.blocks(), residual);
        reason.get()
    }

    pub fn blocks(&self) -> Blocks {
        self.settings.requirements.penalty.blocks
    }

    pub(super) fn penalty(&self, beta: f64) -> Penalty {
        Penalty { beta, ..self.settings.requirements.penalty }
    }

    pub(super) fn solver_settings(&self, example: &Example, beta: f64) -> SolverSettings {
        let penalty = self.penalty(beta).divided_by(example.scale);
        let components = self.settings.requirements.components.divided_by(example.scale);
        let code_scale =
            SignalStats::of(&components.clipped(example.signals())).rms() / (penalty.beta * self.filter_norm);
        SolverSettings { penalty, schedule: self.settings.requirements.schedule, rho: self.settings.rho, code_scale }
    }

    /// ‖Dᵀx‖∞ over some examples that fit on the device whole, at the input's scale.
    pub fn largest_correlation_of_whole(&mut self, examples: &mut [Example]) -> Result<f64> {
        let mut loaded = self.load(examples, 0..examples.len(), None)?;
        let largest = loaded.largest_correlations(None)?.into_iter().fold(0.0, f64::max) * examples[0].scale;
        self.idle = Some((BackendKey::of(examples), loaded.backend));
        Ok(largest)
    }

    /// ‖Dᵀx‖∞ over all examples, at the input's scale.
    pub fn largest_correlation_of_all(&mut self, mut examples: &mut [Example], observer: Observer<'_>) -> Result<f64> {
        let mut largest: f64 = 0.0;
        while !examples.is_empty() {
            let batch = examples.split_off_mut(..self.batch_length(examples)).expect("the batch is among the examples");
            // If a batch does not fit, its examples go one by one, and report any other error.
            if let Some(Ok(of_batch)) = (batch.len() > 1).then(|| self.largest_correlation_of_whole(batch)) {
                largest = largest.max(of_batch);
                continue;
            }
            for example in batch {
                largest = largest.max(self.largest_correlation(example, observer)?);
            }
        }
        Ok(largest)
    }
}

/// ADMM, for a job that begins with the working set and has the memory for both.
#[derive(Clone, Copy)]
pub struct Fallback<'a> {
    pub builder: &'a dyn BackendSource,
    /// The most nonzero codes that fit in memory beside ADMM.
    pub max_nonzeros: f64,
}

/// A backend that has outlived its encoder, and the filters that it holds.
pub struct IdleBackend {
    key: BackendKey,
    backend: Box<dyn ResidentBackend>,
    filters: Vec<f64>,
}

/// Examples with equal keys can use the same backend.
#[derive(PartialEq)]
pub struct BackendKey {
    count: usize,
    pub shape: Shape,
    is_masked: bool,
    pub weights: WeightLayout,
}

impl BackendKey {
    pub fn of(examples: &[Example]) -> Self {
        let Example { maps, signal, weights, .. } = &examples[0];
        Self { count: examples.len(), shape: maps.shape, is_masked: signal.mask.is_some(), weights: weights.layout() }
    }
}
