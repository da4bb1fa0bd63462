//! The iteration of dictionary learning.
//!
//! Each outer iteration is a dictionary step followed by coding. So the objective is always that of a dictionary and
//! the codes that were found with it.

use dcsc_base::{Error, Result, Shortage};
use serde::{Deserialize, Serialize};

use super::centring::{Centring, MAX_DENSITY, MIN_RELATIVE_OBJECTIVE, Rearrangement};
use super::constraints::Constraints;
use super::continuation::{CODING_ITERATIONS, Continuation, coding_factor};
use super::dictionary_step::{self, AnchorPenalty};
use super::reseed::{self, Reseeder};
use super::rho::Rho;
use super::stopping::{Plateau, Record, StopCriteria, StopReason, StopWindow, gains_have_slowed};
use super::{Objective, PAPER_TOLERANCE, SolverSettings};
use crate::backend::{
    Backend, CodeChange, CodeMove, CodeStats, CodingStep, FilterVector, ResidentBackend, Scalar, ScheduleParams,
};
use crate::model::{Code, CoderState, DictionaryShape, Penalty, Schedule};

/// The paper's coding step is tested for convergence after its first iteration, and then at this interval.
const PAPER_CHECK_INTERVAL: usize = 5;
const MAX_PAPER_CODING_ITERATIONS: usize = 20_000;
/// Until this iteration ρ changes quickly, so every iteration is measured.
const EARLY_ITERATIONS: usize = 8;
/// A mismatch above this fraction of the objective means that ρ is too large.
const MAX_MISMATCH: f64 = 0.1;
/// The fraction of the mismatch that a few calls of [`Learner::polish_codes`] remove from the objective.
const POLISHED_FRACTION: f64 = 0.7;
/// The coding iterations of one such call, and its ρ as a fraction of the learning ρ.
const POLISH_ITERATIONS: usize = 3;
const POLISH_RHO: f64 = 0.4;
/// A relative rise of the objective below this is usual while ρ is still changing.
const STEEP_RISE: f64 = 0.05;
/// The length of [`Learner::recode`], as a multiple of the first coding step.
const RECODING_LENGTH: usize = 2;
/// ω for dense codes, with any coder.
const DENSE_MOMENTUM: f64 = 0.85;
/// After this many measurements without a new lowest objective, the codes are taken to lag behind the filters, and each
/// coding step is made twice as long, at most [`MAX_DOUBLINGS`] times.
const PATIENCE: usize = 8;
const MAX_DOUBLINGS: u32 = 5;
/// The most calls of [`Learner::recode`] in one [`Learner::recode_until`].
const MAX_RECODING_ROUNDS: usize = 30;
/// Coding with fixed filters has settled once a round gains less than this fraction of the objective.
pub const MIN_RECODING_GAIN: f64 = 1e-4;

/// A run goes back to its best filters if it ends above their objective by more than this fraction, which is rounding.
const MIN_LOSS: f64 = 1e-6;
/// Where offline learning, which has no anchor, keeps its best filters.
pub const BEST: FilterVector = FilterVector::Anchor;

/// The state of the schedule.
#[derive(Clone, Serialize, Deserialize)]
pub struct ScheduleState {
    pub rho: Rho,
    /// The ρ of the last coding step.
    last_rho: f64,
    reseeder: Reseeder,
    relaxation: f64,
    /// ω. It is reduced when the objective rises, and then recovers towards `max_momentum`.
    momentum: f64,
    max_momentum: f64,
    /// [`Backend::measure_mismatch`] after the early iterations. It stays 0 unless ρ is being adapted.
    mismatch: f64,
    /// Whether neither the filters nor the codes changed by τ in the last iteration of the paper schedule.
    is_stationary: bool,
    pub converged: bool,
    lowest_objective: Option<f64>,
    /// The measurements since the lowest objective, or since the last doubling.
    failures: usize,
    /// How often the length of the coding step has been doubled.
    doublings: u32,
    pub(super) centring: Centring,
    #[serde(default)]
    continuation: Continuation,
    /// The objective of the filters in [`BEST`].
    pub best_objective: Option<f64>,
}

/// Every method must get the same backend.
pub struct Learner {
    dictionary: DictionaryShape,
    settings: SolverSettings,
    constraints: Constraints,
    params: ScheduleParams,
    pub stats: CodeStats,
    /// The h of an [`AnchorPenalty`]. It is empty unless learning is online.
    pub stiffness: Vec<f64>,
    /// The number by which [`Centring`] schedules its checks, if that is not the iteration.
    pub(super) batch: Option<usize>,
    /// The positions of all signals, if they are known.
    pub positions: Option<usize>,
    pub state: ScheduleState,
    pub iteration: usize,
    pub coding_iterations: usize,
    pub objective: Objective,
}

impl Learner {
    /// The backend must be using its starting dictionary.
    pub fn new(
        backend: &mut dyn Backend,
        dictionary: DictionaryShape,
        settings: SolverSettings,
        constraints: Constraints,
    ) -> Self {
        constraints.load(backend, dictionary);
        backend.copy(FilterVector::Previous.into(), FilterVector::Dictionary.into());
        let params = backend.schedule_params();
        let rho = Rho::for_learning(&settings);
        let momentum = if settings.has_dense_codes() { DENSE_MOMENTUM } else { params.momentum };
        Self {
            state: ScheduleState {
                last_rho: rho.value(),
                rho,
                reseeder: Reseeder::new(dictionary.filters),
                relaxation: params.initial_relaxation,
                momentum,
                max_momentum: momentum,
                mismatch: 0.0,
                is_stationary: false,
                converged: false,
                lowest_objective: None,
                failures: 0,
                doublings: 0,
                centring: Centring::default(),
                continuation: Continuation::default(),
                best_objective: None,
            },
            dictionary,
            settings,
            constraints,
            params,
            stats: CodeStats::default(),
            stiffness: Vec::new(),
            batch: None,
            positions: None,
            iteration: 0,
            coding_iterations: 0,
            objective: Objective::default(),
        }
    }

    /// Lets a new run begin with a larger penalty. `largest_correlation` is ‖Dᵀx‖∞ for the initial filters.
    pub fn use_continuation(&mut self, largest_correlation: f64) {
        self.state.continuation = Continuation::new(&self.settings, self.params, largest_correlation);
    }

    /// Gives a run that was cut short during its continuation the codes of the true penalty. Fails once there are more
    /// than `max_nonzeros`.
    pub fn end_continuation(&mut self, backend: &mut dyn Backend, max_nonzeros: f64) -> Result<()> {
        let factor = self.penalty_factor();
        if self.iteration >= std::mem::take(&mut self.state.continuation).steps {
            return Ok(());
        }
        let step = self.step(CODING_ITERATIONS, self.state.rho.value(), self.params.relaxation);
        let steps = (0..).take_while(|&left| coding_factor(left) < factor).count();
        for left in (0..steps).rev() {
            self.code(backend, CodingStep { penalty: step.penalty.divided_by(coding_factor(left).recip()), ..step })?;
            if backend.code_stats()?.nonzeros > max_nonzeros {
                return Err(Error::Shortage(Shortage::MemoryForCodes));
            }
        }
        self.recode(backend)
    }

    /// The factor of the penalty in the last coding step.
    fn penalty_factor(&self) -> f64 {
        self.state.continuation.factor(self.iteration)
    }

    fn penalty(&self) -> Penalty {
        self.settings.penalty.divided_by(self.penalty_factor().recip())
    }

    /// Iterates until the next measurement. The first call only codes. So do the last few calls, once the filters are
    /// good enough.
    pub fn advance(&mut self, backend: &mut dyn Backend, criteria: &StopCriteria) -> Result<()> {
        let mut before = self.objective.total();
        let after_polishing = before - POLISHED_FRACTION * self.state.mismatch;
        if self.coding_iterations == 0 {
            self.code(
                backend,
                self.step(self.params.first_coding_iterations, self.state.rho.value(), self.params.relaxation),
            )?;
        } else if self.state.converged || criteria.target.is_some_and(|target| after_polishing <= target) {
            return self.polish_codes(backend);
        } else {
            let rearrangement = self.check_centring(backend)?;
            if rearrangement.is_some() {
                // The objective may rise for a while, which is no sign of too bold a step.
                before = f64::INFINITY;
            }
            self.iterate(backend, criteria, rearrangement)?;
        }
        self.measure(backend)?;
        self.adapt_schedule(before);
        Ok(())
    }

    /// This must not depend on the stopping criteria, which a resumed run may change.
    fn check_centring(&mut self, backend: &mut dyn Backend) -> Result<Option<Rearrangement>> {
        let penalty = self.penalty();
        let Self { dictionary, constraints, stats, state: ScheduleState { centring, .. }, .. } = self;
        let now = self.batch.unwrap_or(self.iteration);
        let is_dense = self
            .positions
            .is_some_and(|positions| stats.nonzeros > MAX_DENSITY * (positions * dictionary.filters) as f64)
            || self.objective.total() < MIN_RELATIVE_OBJECTIVE * stats.energy.iter().sum::<f64>();
        if !constraints.centred || is_dense || !centring.is_due(now) {
            return Ok(None);
        }
        centring.check(backend, *dictionary, constraints, penalty, stats, now)
    }

    fn rearrange(&mut self, backend: &mut dyn Backend, rearrangement: &Rearrangement) -> Result<()> {
        let vectors = [FilterVector::Dictionary, FilterVector::Previous, FilterVector::Anchor];
        let vectors = &vectors[..if self.stiffness.is_empty() { 2 } else { 3 }];
        rearrangement.apply(backend, vectors, self.dictionary, &self.constraints)?;
        for replacement in &rearrangement.replacements {
            self.stiffness.iter_mut().skip(replacement.filter).take(1).for_each(|weight| *weight = 0.0);
        }
        backend.use_dictionary_and_move_codes(&rearrangement.moves, self.last_step(), self.iteration + 1)
    }

    /// The last coding step, as a coder needs it to continue from given codes.
    fn last_step(&self) -> CodingStep {
        CodingStep { iterations: 0, penalty: self.penalty(), rho: self.state.last_rho, relaxation: 1.0, momentum: 0.0 }
    }

    /// The outer iterations between two measurements.
    fn iterate(
        &mut self,
        backend: &mut dyn Backend,
        criteria: &StopCriteria,
        mut rearrangement: Option<Rearrangement>,
    ) -> Result<()> {
        let is_steady = self.settings.schedule == Schedule::Fast && self.iteration >= EARLY_ITERATIONS;
        let wanted = if is_steady { self.params.steps_between_checks } else { 1 };
        let is_unused = |filter: usize| self.stats.energy[filter] + self.stiffness.get(filter).unwrap_or(&0.0) == 0.0;
        let learned = self.constraints.fixed..self.dictionary.filters;
        let due = self.state.reseeder.take_due(learned.filter(|&filter| is_unused(filter)), self.iteration);
        let beta = self.penalty().beta;
        let mut replacements = reseed::from_residual(backend, self.dictionary, &self.constraints, due, beta)?;
        for _ in 0..criteria.allowed_iterations(self.iteration, wanted) {
            self.improve_dictionary(backend)?;
            reseed::replace_filters(backend, &std::mem::take(&mut replacements))?;
            match rearrangement.take() {
                Some(rearrangement) => self.rearrange(backend, &rearrangement)?,
                None => backend.use_dictionary(),
            }
            // ADMM's large α is stable only in a pair of iterations.
            let relaxation = if self.state.doublings == 0 { self.state.relaxation } else { self.params.relaxation };
            let momentum = self.momentum();
            self.iteration += 1;
            let iterations = self.params.coding_iterations << self.state.doublings;
            self.code(backend, CodingStep { momentum, ..self.step(iterations, self.state.rho.value(), relaxation) })?;
        }
        Ok(())
    }

    fn improve_dictionary(&mut self, backend: &mut dyn Backend) -> Result<()> {
        if self.settings.schedule == Schedule::Fast {
            let anchor = (!self.stiffness.is_empty()).then(|| AnchorPenalty::new(&self.stiffness, &self.stats));
            let cg_iterations = self.params.cg_iterations;
            return dictionary_step::interleaved(
                backend,
                self.dictionary,
                &self.constraints,
                anchor,
                cg_iterations,
                self.momentum(),
            );
        }
        dictionary_step::to_convergence(backend, &self.stats, PAPER_TOLERANCE)?;
        let change = FilterVector::Previous.into();
        backend.axpby(change, 1.0.into(), FilterVector::Dictionary.into(), (-1.0).into());
        backend.dot(&[(change, change)], Scalar::Energy);
        self.state.is_stationary =
            backend.read_scalar(Scalar::Energy)? <= PAPER_TOLERANCE.powi(2) * self.dictionary.filters as f64;
        Ok(())
    }

    fn step(&self, iterations: usize, rho: f64, relaxation: f64) -> CodingStep {
        CodingStep { iterations, penalty: self.penalty(), rho, relaxation, momentum: self.momentum() }
    }

    /// Takes the step's iterations under the fast schedule. The paper schedule iterates until the codes converge.
    fn code(&mut self, backend: &mut dyn Backend, step: CodingStep) -> Result<()> {
        let iterations = step.iterations;
        self.state.last_rho = step.rho;
        if self.settings.schedule == Schedule::Fast {
            let last = self.params.last_relaxation;
            backend.improve_codes(CodingStep { iterations: iterations - usize::from(last.is_some()), ..step });
            if let Some(relaxation) = last {
                backend.improve_codes(CodingStep { iterations: 1, relaxation, ..step });
            }
            self.coding_iterations += iterations;
        } else {
            let checks = MAX_PAPER_CODING_ITERATIONS / PAPER_CHECK_INTERVAL;
            for iterations in std::iter::once(1).chain(std::iter::repeat_n(PAPER_CHECK_INTERVAL, checks)) {
                self.coding_iterations += iterations;
                let CodeChange { change, energy } =
                    backend.improve_codes_and_compare(CodingStep { iterations, relaxation: 1.0, ..step })?;
                if (energy > 0.0 && change <= PAPER_TOLERANCE.powi(2) * energy) || !(change + energy).is_finite() {
                    break;
                }
                self.state.is_stationary = false;
            }
        }
        backend.commit_codes();
        Ok(())
    }

    /// The starting dictionary is not an iterate, so the first step is not extrapolated.
    fn momentum(&self) -> f64 {
        if self.iteration == 0 { 0.0 } else { self.state.momentum }
    }

    fn measure(&mut self, backend: &mut dyn Backend) -> Result<()> {
        self.stats = backend.code_stats()?;
        self.objective = Objective::of(&self.stats, self.settings.penalty, self.penalty_factor())?;
        if self.iteration > EARLY_ITERATIONS && self.adapts_rho() {
            self.state.mismatch = backend.measure_mismatch()?;
        }
        Ok(())
    }

    /// Makes the steps more careful if the objective has risen from `before`, and bolder again otherwise.
    fn adapt_schedule(&mut self, before: f64) {
        let rise = self.objective.total() / before - 1.0;
        let is_early = self.iteration <= EARLY_ITERATIONS;
        if self.iteration > 1 && rise > if is_early { STEEP_RISE } else { 0.0 } {
            // A steep rise is a growing oscillation, so it counts four times. Sparse codes recover from an early one.
            let is_severe = rise > STEEP_RISE && (!is_early || self.settings.has_dense_codes());
            (0..if is_severe { 4 } else { 1 }).for_each(|_| self.back_off());
        } else {
            self.state.momentum += 0.2 * (self.state.max_momentum - self.state.momentum);
        }
        if self.has_mismatch_above(MAX_MISMATCH) {
            self.state.rho.back_off();
        }
        self.adapt_rho();
        self.lengthen_coding_if_stuck();
    }

    /// With exact coding steps, learning would be a descent method. So longer steps end any lasting oscillation.
    fn lengthen_coding_if_stuck(&mut self) {
        let objective = self.objective.total();
        let ScheduleState { lowest_objective, failures, doublings, .. } = &mut self.state;
        if lowest_objective.is_none_or(|lowest| objective < lowest) {
            *lowest_objective = Some(objective);
            *failures = 0;
        } else if *failures + 1 < PATIENCE {
            *failures += 1;
        } else {
            *doublings = (*doublings + 1).min(MAX_DOUBLINGS);
            *failures = 0;
        }
    }

    fn back_off(&mut self) {
        self.state.rho.back_off();
        self.state.relaxation += 0.3 * (self.params.safe_relaxation - self.state.relaxation);
        self.state.momentum *= 0.9;
        self.state.max_momentum *= 0.98;
    }

    pub fn uses_rho(&self) -> bool {
        self.params.uses_rho
    }

    /// Replaces the large ρ of a new run, which would undo the progress of a resumed one.
    pub fn use_cautious_rho(&mut self) {
        self.state.rho = Rho::new(&self.settings);
    }

    fn adapts_rho(&self) -> bool {
        self.params.uses_rho && self.state.rho.can_adapt(&self.stats)
    }

    fn adapt_rho(&mut self) {
        if self.adapts_rho() {
            self.state.rho.adapt(&self.stats, self.objective.total());
        }
    }

    fn has_mismatch_above(&self, fraction_of_objective: f64) -> bool {
        self.state.mismatch > fraction_of_objective * self.objective.total()
    }

    /// An iteration that only codes, with a smaller ρ. The ρ that learns fastest leaves ADMM's codes oscillating around
    /// their optimum, and this removes most of that excess from the objective.
    fn polish_codes(&mut self, backend: &mut dyn Backend) -> Result<()> {
        let before = self.state.mismatch;
        self.code(backend, self.step(POLISH_ITERATIONS, POLISH_RHO * self.state.rho.value(), self.params.relaxation))?;
        self.iteration += 1;
        self.measure(backend)?;
        if self.state.mismatch > 0.9 * before {
            // More polishing would gain nothing.
            self.state.mismatch = 0.0;
        }
        Ok(())
    }

    pub fn stop_window(&self) -> StopWindow {
        match self.settings.schedule {
            Schedule::Fast => StopWindow { min_iterations: 8, fraction: 0.125 },
            Schedule::Paper => StopWindow { min_iterations: 1, fraction: 0.0 },
        }
    }

    /// A run whose filters have converged continues until its codes are polished.
    pub fn stop_reason(&mut self, criteria: &StopCriteria, history: &[Record]) -> Option<StopReason> {
        if self.iteration < self.state.continuation.steps {
            return StopCriteria { plateau: None, ..*criteria }.reason(history, self.stop_window());
        }
        let reason = criteria.reason(history, self.stop_window());
        let Some(Plateau { tolerance, reason: StopReason::Converged }) = criteria.plateau else { return reason };
        let is_slowing = self.settings.schedule == Schedule::Paper || gains_have_slowed(history, self.stop_window());
        self.state.converged |= (reason == Some(StopReason::Converged) && is_slowing)
            || (self.state.is_stationary && tolerance >= PAPER_TOLERANCE);
        let limit = StopCriteria { plateau: None, ..*criteria }.reason(history, self.stop_window());
        if self.state.converged && (limit.is_some() || !self.has_mismatch_above(0.5 * tolerance)) {
            return Some(StopReason::Converged);
        }
        limit.or(criteria.is_overdue(history).then_some(StopReason::Stalled))
    }

    /// Copies the filters if their objective is the lowest so far. Only for offline learning.
    pub fn keep_if_best(&mut self, backend: &mut dyn Backend) {
        if self.state.best_objective.is_none_or(|best| self.objective.total() <= best) {
            self.state.best_objective = Some(self.objective.total());
            backend.copy(BEST.into(), FilterVector::Dictionary.into());
        }
    }

    /// The objective of the filters in [`BEST`], if it is lower than the present one.
    pub fn better_objective(&self) -> Option<f64> {
        self.state.best_objective.filter(|&best| best < self.objective.total())
    }

    /// Goes back to the best filters, and codes until their objective is reached again.
    pub fn restore_best(&mut self, backend: &mut dyn Backend) -> Result<()> {
        let Some(best) = self.better_objective().filter(|best| best * (1.0 + MIN_LOSS) < self.objective.total()) else {
            return Ok(());
        };
        backend.copy(FilterVector::Dictionary.into(), BEST.into());
        backend.use_dictionary();
        // With momentum or a large ρ, the codes would overshoot.
        self.state.momentum = 0.0;
        self.use_cautious_rho();
        self.recode_until(backend, best, 0.0)
    }

    /// Ends learning with other filters, and codes until the objective has settled.
    pub fn replace_dictionary(&mut self, backend: &mut dyn Backend, filters: &[f64], moves: &[CodeMove]) -> Result<()> {
        backend.write_filters(FilterVector::Dictionary, filters);
        backend.use_dictionary_and_move_codes(moves, self.last_step(), self.iteration + 1)?;
        self.state.momentum = 0.0;
        self.use_cautious_rho();
        self.recode_until(backend, 0.0, MIN_RECODING_GAIN)
    }

    /// Continues from the codes and the coder's state that a run had after `self.iteration` iterations.
    pub fn resume(&mut self, backend: &mut dyn ResidentBackend, codes: &[Vec<Code>], state: &CoderState) -> Result<()> {
        let penalty = self.settings.penalty;
        backend.write_state(codes, state, self.last_step(), self.iteration + 1);
        backend.commit_codes();
        self.stats = backend.code_stats()?;
        self.objective = Objective::of(&self.stats, penalty, self.penalty_factor())?;
        Ok(())
    }

    /// Codes with the dictionary held fixed, for long enough to correct a state that was only estimated.
    pub fn recode(&mut self, backend: &mut dyn Backend) -> Result<()> {
        let iterations = RECODING_LENGTH * self.params.first_coding_iterations;
        self.code(backend, self.step(iterations, self.state.rho.value(), self.params.relaxation))?;
        self.measure(backend)
    }

    /// Codes with the dictionary held fixed, until the objective reaches `goal` or a round gains a smaller fraction of
    /// the objective than `min_gain`.
    pub fn recode_until(&mut self, backend: &mut dyn Backend, goal: f64, min_gain: f64) -> Result<()> {
        for _ in 0..MAX_RECODING_ROUNDS {
            let before = self.objective.total();
            self.recode(backend)?;
            self.adapt_rho();
            if self.objective.total() <= goal || (before / self.objective.total() - 1.0).abs() < min_gain {
                break;
            }
        }
        Ok(())
    }
}
