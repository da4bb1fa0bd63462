//! Examples on a device. A backend holds one example, or a batch of examples that it codes in the same steps.

use std::ops::Range;

use dcsc_base::{Result, Signal};
use rayon::prelude::*;

use super::encoder::BackendKey;
use super::optimality::{self, Evidence};
use super::{CodingState, Encoder, Example};
use crate::backend::{BackendSource, CodingStep, FilterVector, ResidentBackend};
use crate::model::{Code, CoderState, Components, Penalty, Problem, ProblemSpec, Requirements, WeightLayout, norm};
use crate::solver::continuation::{CODING_ITERATIONS, coding_factor};
use crate::solver::duality_gap::{DualPoints, needs_only_largest};
use crate::solver::stopping::StopCriteria;
use crate::solver::{Objective, scaled_codes, warm_start};

/// The examples of a batch share the scale of the first, so their own scales may differ from it by at most this factor.
const MAX_SCALE_RATIO: f64 = 1024.0;
/// A batch is divided as if it had at least this many positions, so that its size hardly affects an example's codes.
const USUAL_BATCH_POSITIONS: usize = 1 << 17;

/// Each example of a batch keeps a few sums for each filter, so the product of the two counts is limited.
const MAX_BATCH_FILTERS: usize = 1 << 18;

/// A backend, and the examples that it holds.
pub struct Loaded {
    /// The examples' indices among all that are being coded.
    pub members: Range<usize>,
    /// For each member. It is `None` if the example's codes are all zero.
    pub states: Vec<Option<CodingState>>,
    pub backend: Box<dyn ResidentBackend>,
}

/// The `total_positions` of the problems of `encode`, for examples of this volume.
pub fn solved_positions(volume: usize, codes_batches: bool) -> usize {
    if codes_batches { volume.max(USUAL_BATCH_POSITIONS) } else { volume }
}

impl Loaded {
    /// Takes the members' continuations, or a part of them if `must_stop`. A member waits until its own first step is due.
    pub fn take_continuation(&mut self, must_stop: &dyn Fn() -> bool) {
        let take = |state: &mut CodingState| std::mem::take(&mut state.continuation_steps);
        let steps: Vec<usize> = self.states.iter_mut().map(|state| state.as_mut().map_or(0, take)).collect();
        for left in (1..=steps.iter().copied().max().unwrap_or(0)).rev().take_while(|_| !must_stop()) {
            let first = self.states.iter().flatten().next().expect("a member has these steps");
            let step = first.step(&*self.backend, CODING_ITERATIONS);
            let penalty = step.penalty.divided_by(coding_factor(left).recip());
            self.improve_codes(CodingStep { penalty, ..step }, &Vec::from_iter(steps.iter().map(|&own| own >= left)));
        }
    }

    /// Takes a step on the members for which `advances` holds.
    fn improve_codes(&mut self, step: CodingStep, advances: &[bool]) {
        if let Some(batch) = self.backend.as_example_batch() {
            batch.pause(&advances.iter().map(|advances| !advances).collect::<Vec<_>>());
        }
        self.backend.improve_codes(step);
        let moved =
            self.states.iter_mut().zip(advances).filter_map(|(state, &advances)| state.as_mut().filter(|_| advances));
        moved.for_each(|state| state.iteration += step.iterations);
    }

    /// Iterates until the next measurement, on the members for which `is_wanted` holds. Those that need a step of another
    /// length than the first must wait. Returns whether each member has advanced.
    pub fn advance(
        &mut self,
        examples: &mut [Example],
        is_wanted: &[bool],
        criteria: &StopCriteria,
    ) -> Result<Vec<bool>> {
        let params = self.backend.schedule_params();
        let step_length = |(state, &is_wanted): (&Option<CodingState>, &bool)| {
            state.as_ref().filter(|_| is_wanted).map(|state| state.step_length(params, criteria))
        };
        let lengths: Vec<Option<usize>> = self.states.iter().zip(is_wanted).map(step_length).collect();
        let Some(&length) = lengths.iter().flatten().next() else { return Ok(vec![false; lengths.len()]) };
        let advances: Vec<bool> = lengths.into_iter().map(|own| own == Some(length)).collect();
        let step = self.states.iter().flatten().next().expect("a member advances").step(&*self.backend, length);
        self.improve_codes(step, &advances);
        self.measure(examples, &advances, true).map(|()| advances)
    }

    /// Commits the present codes, and sets the objective of the members for which `is_wanted` holds.
    fn measure(&mut self, examples: &mut [Example], is_wanted: &[bool], adapts_rho: bool) -> Result<()> {
        let sums = self.backend.as_example_batch().map(|batch| batch.measure_examples()).transpose()?;
        for (index, (state, example)) in self.states.iter_mut().zip(examples).enumerate() {
            let Some(state) = state.as_mut().filter(|_| is_wanted[index]) else { continue };
            let objective = match &sums {
                Some(sums) => {
                    state.nonzeros = sums[index].nonzeros;
                    Objective { data_term: sums[index].data_term, penalty: sums[index].penalty }.if_finite()?
                }
                None => state.measure(&mut *self.backend, adapts_rho)?,
            };
            example.objective = objective.scaled(example.scale);
        }
        Ok(())
    }

    /// ‖Dᵀx‖∞ of each member, at the solver's scale.
    pub fn largest_correlations(&mut self, first_penalty: Option<Penalty>) -> Result<Vec<f64>> {
        match self.backend.as_example_batch() {
            Some(batch) => batch.largest_correlations(first_penalty),
            None => Ok(vec![self.backend.largest_correlation()?]),
        }
    }
}

impl Encoder<'_> {
    /// The number of examples, from the first on, that one backend takes.
    pub fn batch_length(&self, examples: &[Example]) -> usize {
        let first = &examples[0];
        let key = BackendKey::of(&examples[..1]);
        let is_like_first = |example: &&Example| {
            BackendKey::of(std::slice::from_ref(example)) == key
                && key.weights != WeightLayout::PerCode
                && (MAX_SCALE_RATIO.recip()..=MAX_SCALE_RATIO).contains(&(example.scale / first.scale))
        };
        let most = if self.tiling(key.shape).count() == 1 { self.settings.max_batch_positions } else { 0 };
        examples
            .iter()
            .take((most / key.shape.volume()).min(MAX_BATCH_FILTERS / self.dictionary.count()))
            .take_while(is_like_first)
            .count()
            .max(1)
    }

    /// The problem of a batch with these signals. `example` is any of its members.
    pub(super) fn spec(&self, signals: &[Signal], example: &Example) -> ProblemSpec {
        let components = self.settings.requirements.components.divided_by(example.scale);
        let positions = self.blocks().joined * example.maps.shape.volume();
        ProblemSpec {
            weights: example.weights.layout(),
            requirements: Requirements { components, ..self.settings.requirements },
            learns: false,
            total_positions: solved_positions(positions, self.builder.codes_batches()),
            ..ProblemSpec::of_signals(signals, self.dictionary.count(), self.dictionary.size)
        }
    }

    /// Puts a batch on a backend that uses the dictionary. Without a `builder`, the planned coder is taken.
    pub(super) fn load(
        &mut self,
        examples: &mut [Example],
        members: Range<usize>,
        builder: Option<&dyn BackendSource>,
    ) -> Result<Loaded> {
        let examples = &mut examples[members.clone()];
        let scale = examples[0].scale;
        examples.iter_mut().for_each(|example| example.rescale(scale));
        let key = BackendKey::of(examples);
        let idle = self.idle.take().filter(|(idle_key, _)| *idle_key == key && builder.is_none());
        // A problem needs its signals side by side, so the examples lend them.
        let signals: Vec<Signal> = examples.iter_mut().map(Example::take_signal).collect();
        let channels = self.blocks().split_signals(&signals);
        let weights = &self.blocks().split_weights(&examples[0].weights);
        let problem = Problem { spec: &self.spec(&channels, &examples[0]), signals: &channels, weights };
        let backend = match idle {
            Some((_, mut backend)) => {
                backend.load(problem);
                Ok(backend)
            }
            None => builder.unwrap_or(self.builder).build(problem).map(|mut backend| {
                backend.write_filters(FilterVector::Dictionary, &self.dictionary.values);
                backend.use_dictionary();
                backend
            }),
        };
        drop(channels);
        examples.iter_mut().zip(signals).for_each(|(example, signal)| example.signal = signal);
        Ok(Loaded { states: members.clone().map(|_| None).collect(), members, backend: backend? })
    }

    /// Makes a backend continue from these codes of its members, at the solver's scale. `lambda` may be empty.
    pub(super) fn write_codes(&self, loaded: &mut Loaded, examples: &[Example], codes: &[Vec<Code>], lambda: Vec<f64>) {
        let Some(state) = loaded.states.iter().flatten().next() else { return };
        let step = state.step(&*loaded.backend, 0);
        let coder_state = match loaded.backend.as_example_batch() {
            // Such a backend's whole state is its codes.
            Some(_) => CoderState { earlier: codes.to_vec(), ..CoderState::default() },
            None => {
                let spec = self.spec(examples[0].signals(), &examples[0]);
                warm_start::state_from_codes(examples[0].problem(&spec), self.dictionary, codes, lambda)
            }
        };
        let earlier: Vec<Vec<Code>> =
            coder_state.earlier.into_iter().flat_map(|codes| self.blocks().split_codes(codes)).collect();
        let state = CoderState { earlier, ..coder_state };
        loaded.backend.write_state(&state.earlier, &state, step, 1);
    }

    /// Makes a backend continue from its members' initial codes, if they have any.
    pub(super) fn write_start(&self, loaded: &mut Loaded, examples: &mut [Example]) -> Result<()> {
        let start = |(example, state): (&Example, &Option<CodingState>)| {
            let mut codes = scaled_codes(example.start.clone(), example.scale.recip());
            codes.retain(|code| {
                state.is_some() && (code.value > 0.0 || !self.settings.requirements.penalty.non_negative_codes)
            });
            codes
        };
        let has_start: Vec<bool> = examples.iter().map(|example| !example.start.is_empty()).collect();
        if !has_start.contains(&true) {
            return Ok(());
        }
        let codes: Vec<Vec<Code>> = examples.iter().zip(&loaded.states).map(start).collect();
        self.write_codes(loaded, examples, &codes, Vec::new());
        loaded.measure(examples, &has_start, false)
    }

    /// The dual points of each member. Finding them may replace the data of a backend that holds one example.
    fn read_dual_points(
        &self,
        loaded: &mut Loaded,
        examples: &[Example],
        has_run: bool,
        beta: f64,
    ) -> Result<Vec<DualPoints>> {
        let backend = &mut *loaded.backend;
        let spec = self.spec(examples[0].signals(), &examples[0]);
        let problem = examples[0].problem(&spec);
        let penalty = self.penalty(beta).divided_by(examples[0].scale);
        let needs_largest = needs_only_largest(problem, penalty);
        let largest = match needs_largest && has_run {
            true => backend.largest_of_residuals(penalty)?.unwrap_or_default(),
            false => Vec::new(),
        };
        let residuals = match has_run {
            true => self.blocks().join_samples(backend.read_residual()?),
            false => examples.iter().map(Example::initial_residual).collect(),
        };
        let of_member = |(index, residual)| DualPoints {
            residual,
            lambda: Vec::new(),
            largest: [largest.get(index).copied(), None],
            were_loaded: false,
        };
        let mut points: Vec<DualPoints> = residuals.into_iter().enumerate().map(of_member).collect();
        if has_run && backend.schedule_params().uses_rho {
            points[0].lambda = backend.read_state()?.lambda;
        }
        // Loading a point would fit components to it, and the largest correlation says too little about a joint block.
        let can_load = backend.schedule_params().uses_rho
            && penalty.joint_weight == 0.0
            && !spec.requirements.components.has_any();
        if needs_largest && can_load {
            points[0].find_largest_by_loading(backend, problem)?;
        }
        Ok(points)
    }

    /// Gives the members for which `is_wanted` holds their codes. With `computes_quality` they also get their error and
    /// their lower bound, and the result has each one's dual points, without the residual, and the evidence of its optimality.
    pub(super) fn read_results(
        &self,
        loaded: &mut Loaded,
        examples: &mut [Example],
        is_wanted: &[bool],
        beta: f64,
        computes_quality: bool,
    ) -> Result<Vec<Option<(DualPoints, Evidence)>>> {
        let has_run = loaded.states.iter().flatten().any(|state| state.iteration > 0 || state.nonzeros > 0.0);
        let mut codes = if has_run { self.blocks().join_codes(loaded.backend.read_codes()?) } else { Vec::new() };
        let mut points =
            if computes_quality { self.read_dual_points(loaded, examples, has_run, beta)? } else { Vec::new() };
        codes.resize(examples.len(), Vec::new());
        if has_run {
            let fitted = examples
                .iter_mut()
                .zip(Components::join(loaded.backend.read_components()?, self.blocks()))
                .zip(is_wanted);
            for ((example, components), _) in fitted.filter(|(_, is_wanted)| **is_wanted) {
                example.components = components.scaled(example.scale);
            }
        }
        points.resize_with(examples.len(), DualPoints::default);
        let spec = self.spec(examples[0].signals(), &examples[0]);
        let (dictionary, penalty) = (self.dictionary, self.penalty(beta));
        let finish =
            |(((example, codes), mut points), &is_wanted): (((&mut Example, Vec<Code>), DualPoints), &bool)| {
                if !is_wanted {
                    return None;
                }
                let problem = example.problem(&spec);
                let scaled_penalty = penalty.divided_by(example.scale);
                let quality = computes_quality.then(|| {
                    let violation =
                        optimality::mean_violation(problem, dictionary, scaled_penalty, &codes, &points.residual);
                    (violation, points.lower_bound(problem, dictionary, scaled_penalty))
                });
                example.maps.codes = scaled_codes(codes, example.scale);
                example.objective.penalty = example.penalty(penalty);
                let (violation, bound) = quality?;
                example.lower_bound = bound * example.scale.powi(2);
                if spec.requirements.components.has_any() {
                    // A GPU fits the components once more before it gives the residual.
                    example.objective.data_term = 0.5 * (example.scale * norm(&points.residual)).powi(2);
                }
                example.measure(dictionary, penalty.blocks, std::mem::take(&mut points.residual));
                // If some codes are free of any penalty, the only lower bound is 0.
                let has_bound = example.weights.min() > 0.0 || penalty.spreads_codes() || penalty.joint_weight > 0.0;
                let gap = has_bound.then(|| 1.0 - example.lower_bound / example.objective.total());
                Some((points, Evidence { gap, violation }))
            };
        Ok(examples.par_iter_mut().zip(codes).zip(points).zip(is_wanted).map(finish).collect())
    }

    /// Undoes what finding `points` did to a backend, so that coding can go on.
    pub(super) fn restore_after_check(&self, loaded: &mut Loaded, example: &mut Example, points: DualPoints) {
        let codes = std::mem::take(&mut example.maps.codes);
        if points.were_loaded {
            loaded.backend.load(example.problem(&self.spec(example.signals(), example)));
            // The scale is a power of two, so scaling the codes back and forth is exact.
            let codes = [scaled_codes(codes, example.scale.recip())];
            self.write_codes(loaded, std::slice::from_ref(example), &codes, points.lambda);
        }
    }
}
