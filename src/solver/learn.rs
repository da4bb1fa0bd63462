//! Dictionary learning. Each outer iteration is a dictionary step and then coding, so that the
//! objective is always that of a dictionary and the codes found with it.

use serde::{Deserialize, Serialize};

use super::constraints::Constraints;
use super::dictionary_step::Memory;
use super::reseed::{self, Reseeder};
use super::rho::Rho;
use super::stopping::{Record, StopCriteria, StopReason, StopWindow};
use super::{Objective, PAPER_TOLERANCE, Schedule, Settings, dictionary_step};
use crate::backend::{Backend, CodeStats, CodingStep, FilterVector, Problem, Scalar, ScheduleParams};
use crate::error::Result;
use crate::model::{Code, CoderState, norm};

/// The published coding step is tested for convergence after its first iteration, and then this often.
const PAPER_CHECK: usize = 5;
const MAX_PAPER_CODING: usize = 20_000;
/// Until this iteration ρ moves quickly, so every iteration is measured.
const EARLY: usize = 8;
/// A larger share of the objective than this in the mismatch means too large a ρ.
const MAX_MISMATCH: f64 = 0.1;
/// The share of the mismatch that a few rounds of settling take off, and each round's iterations and
/// share of ρ.
const SETTLED_SHARE: f64 = 0.7;
const SETTLING_CODING: usize = 3;
const SETTLING_RHO: f64 = 0.4;
/// A smaller rise is usual while ρ settles.
const STEEP_RISE: f64 = 0.05;
/// As a multiple of the first coding step.
const RECODING: usize = 2;
/// With dense codes, on any back end.
const MOMENTUM: f64 = 0.85;
/// Rounds of that many iterations.
const MAX_CATCHING_UP: usize = 30;

/// What the schedule has made of the run so far.
#[derive(Clone, Serialize, Deserialize)]
pub struct Tuning {
    pub rho: Rho,
    /// The ρ of the last coding step.
    last_rho: f64,
    reseeder: Reseeder,
    relaxation: f64,
    /// ω. It is cut when the objective rises, and recovers to a little less than it could before.
    momentum: f64,
    most_momentum: f64,
    /// [`Backend::measure_mismatch`], once the early iterations are over. It stays 0 without ADMM's own ρ.
    mismatch: f64,
    /// Whether neither the filters nor the codes moved by τ in the last published iteration.
    at_rest: bool,
    pub converged: bool,
}

pub struct Learner<'a> {
    pub backend: &'a mut dyn Backend,
    problem: Problem<'a>,
    settings: Settings,
    constraints: Constraints,
    pub measures: CodeStats,
    /// The h of a [`Memory`], or nothing.
    pub stiffness: Vec<f64>,
    pub tuning: Tuning,
    pub iteration: usize,
    pub coding_iterations: usize,
    pub objective: Objective,
}

/// Makes sure that some code will be nonzero, if need be by starting from the strongest patches.
/// Where no dictionary could have one, it changes nothing and returns the largest useful β.
pub fn ensure_codes(
    backend: &mut dyn Backend,
    problem: Problem<'_>,
    constraints: &Constraints,
    beta: f64,
    largest: f64,
) -> Result<Option<f64>> {
    if beta < largest {
        return Ok(None);
    }
    let patches = backend.strongest_patches(problem, false, problem.filters)?;
    let strongest = patches.first().map_or(0.0, |patch| norm(patch));
    if beta >= strongest {
        return Ok(Some(strongest));
    }
    reseed::plant(backend, &reseed::seeds(problem, constraints, constraints.fixed..problem.filters, patches))?;
    backend.use_dictionary();
    Ok(None)
}

impl<'a> Learner<'a> {
    /// The back end must be using its starting dictionary.
    pub fn new(
        backend: &'a mut dyn Backend,
        problem: Problem<'a>,
        settings: Settings,
        constraints: Constraints,
    ) -> Self {
        constraints.load(backend, problem);
        backend.copy(FilterVector::Previous.into(), FilterVector::Dictionary.into());
        let rho = Rho::for_learning(&settings);
        let momentum = if settings.has_dense_codes() { MOMENTUM } else { backend.schedule_params().momentum };
        Self {
            tuning: Tuning {
                last_rho: rho.value(),
                rho,
                reseeder: Reseeder::new(problem.filters),
                relaxation: backend.schedule_params().bold_relaxation,
                momentum,
                most_momentum: momentum,
                mismatch: 0.0,
                at_rest: false,
                converged: false,
            },
            backend,
            problem,
            settings,
            constraints,
            measures: CodeStats::default(),
            stiffness: Vec::new(),
            iteration: 0,
            coding_iterations: 0,
            objective: Objective::default(),
        }
    }

    /// Takes up the codes that a run had after `self.iteration` steps, with its coder's whole state.
    pub fn resume(&mut self, codes: &[Vec<Code>], state: &CoderState) -> Result<()> {
        let penalty = self.settings.penalty;
        let rho = self.tuning.last_rho;
        let step = CodingStep { iterations: 0, penalty, rho, relaxation: 1.0, momentum: 0.0 };
        self.backend.write_state(codes, state, step, self.iteration + 1);
        self.backend.commit_codes();
        self.measures = self.backend.code_stats()?;
        Objective::of(&self.measures, penalty).map(|objective| self.objective = objective)
    }

    /// Only codes, until a state that was made up from the codes has become the coder's own.
    pub fn recode(&mut self) -> Result<()> {
        let pace = self.backend.schedule_params();
        self.code(RECODING * pace.first_coding, self.tuning.rho.value(), pace.relaxation)?;
        self.measure()
    }

    /// Only codes, from zero, until the objective is down to `goal`, or a round gains less than `least` of it.
    pub fn catch_up(&mut self, goal: f64, least: f64) -> Result<()> {
        for _ in 0..MAX_CATCHING_UP {
            let before = self.objective.total();
            self.recode()?;
            self.tuning.rho.follow(&self.measures, self.objective.total());
            if self.objective.total() <= goal || (before / self.objective.total() - 1.0).abs() < least {
                break;
            }
        }
        Ok(())
    }

    pub fn window(&self) -> StopWindow {
        match self.settings.schedule {
            Schedule::Fast => StopWindow { least: 8, share: 0.125 },
            Schedule::Paper => StopWindow { least: 1, share: 0.0 },
        }
    }

    /// A run that has converged goes on until its codes have settled.
    pub fn stop_reason(&mut self, limits: &StopCriteria, history: &[Record]) -> Option<StopReason> {
        let reason = limits.reason(history, self.window());
        let Some((tolerance, StopReason::Converged)) = limits.settled else { return reason };
        self.tuning.converged |=
            reason == Some(StopReason::Converged) || (self.tuning.at_rest && tolerance >= PAPER_TOLERANCE);
        let bound = StopCriteria { settled: None, ..*limits }.reason(history, self.window());
        if self.tuning.converged && (bound.is_some() || !self.is_unsettled(0.5 * tolerance)) {
            return Some(StopReason::Converged);
        }
        bound
    }

    /// Runs to the next measurement. The first call only codes, and so do the last few, once the
    /// filters are good enough.
    pub fn advance(&mut self, limits: &StopCriteria) -> Result<()> {
        let before = self.objective.total();
        let pace = self.backend.schedule_params();
        if self.coding_iterations == 0 {
            self.code(pace.first_coding, self.tuning.rho.value(), pace.relaxation)?;
        } else if self.tuning.converged
            || limits.target.is_some_and(|target| before - SETTLED_SHARE * self.tuning.mismatch <= target)
        {
            return self.settle();
        } else {
            let quiet = self.settings.schedule == Schedule::Fast && self.iteration >= EARLY;
            let iterations = limits.allow(self.iteration, if quiet { pace.steps_between_checks } else { 1 });
            let beta = self.settings.penalty.beta;
            let mut seeds = self.tuning.reseeder.choose(
                self.backend,
                (self.problem, &self.constraints),
                |filter| self.measures.energy[filter] + self.stiffness.get(filter).unwrap_or(&0.0) == 0.0,
                beta,
                self.iteration,
            )?;
            for _ in 0..iterations {
                self.improve_dictionary()?;
                reseed::plant(self.backend, &std::mem::take(&mut seeds))?;
                self.backend.use_dictionary();
                self.code(pace.coding, self.tuning.rho.value(), self.tuning.relaxation)?;
                self.iteration += 1;
            }
        }
        self.measure()?;
        let rise = self.objective.total() / before - 1.0;
        if self.iteration > 1 && rise > if self.iteration > EARLY { 0.0 } else { STEEP_RISE } {
            // A steep rise is an oscillation that is growing, and counts as several. Sparse codes get over an early one.
            let is_grave = rise > STEEP_RISE && (self.iteration > EARLY || self.settings.has_dense_codes());
            (0..if is_grave { 4 } else { 1 }).for_each(|_| self.back_off(pace));
        } else {
            self.tuning.momentum += 0.2 * (self.tuning.most_momentum - self.tuning.momentum);
        }
        if self.is_unsettled(MAX_MISMATCH) {
            self.tuning.rho.back_off();
        }
        self.tuning.rho.follow(&self.measures, self.objective.total());
        Ok(())
    }

    fn is_unsettled(&self, share: f64) -> bool {
        self.tuning.mismatch > share * self.objective.total()
    }

    /// An iteration that only codes, at a smaller ρ. The ρ that learns fastest leaves ADMM's codes
    /// swinging about their optimum, and this takes most of that off the objective.
    fn settle(&mut self) -> Result<()> {
        let before = self.tuning.mismatch;
        self.code(SETTLING_CODING, SETTLING_RHO * self.tuning.rho.value(), self.backend.schedule_params().relaxation)?;
        self.iteration += 1;
        self.measure()?;
        if self.tuning.mismatch > 0.9 * before {
            // There is no more to be had this way.
            self.tuning.mismatch = 0.0;
        }
        Ok(())
    }

    fn measure(&mut self) -> Result<()> {
        self.measures = self.backend.code_stats()?;
        self.objective = Objective::of(&self.measures, self.settings.penalty)?;
        if self.iteration > EARLY && self.tuning.rho.follows(&self.measures) {
            self.tuning.mismatch = self.backend.measure_mismatch()?;
        }
        Ok(())
    }

    fn back_off(&mut self, pace: ScheduleParams) {
        self.tuning.rho.back_off();
        self.tuning.relaxation += 0.3 * (pace.safe_relaxation - self.tuning.relaxation);
        self.tuning.momentum *= 0.9;
        self.tuning.most_momentum *= 0.98;
    }

    /// The start is no iterate, so the first step is not extrapolated.
    fn momentum(&self) -> f64 {
        if self.iteration == 0 { 0.0 } else { self.tuning.momentum }
    }

    fn improve_dictionary(&mut self) -> Result<()> {
        if self.settings.schedule == Schedule::Fast {
            let cg = self.backend.schedule_params().cg;
            let momentum = self.momentum();
            let memory = (!self.stiffness.is_empty()).then(|| Memory::new(&self.stiffness, &self.measures));
            return dictionary_step::interleaved(self.backend, &self.constraints, memory, cg, momentum);
        }
        dictionary_step::to_convergence(self.backend, &self.measures, PAPER_TOLERANCE)?;
        let step = FilterVector::Previous.into();
        self.backend.axpby(step, 1.0.into(), FilterVector::Dictionary.into(), (-1.0).into());
        self.backend.dot(&[(step, step)], Scalar::Energy);
        self.tuning.at_rest =
            self.backend.read_scalar(Scalar::Energy)? <= PAPER_TOLERANCE.powi(2) * self.problem.filters as f64;
        Ok(())
    }

    /// `iterations` of the fast schedule, or as many as the published one needs.
    fn code(&mut self, iterations: usize, rho: f64, relaxation: f64) -> Result<()> {
        let step =
            CodingStep { iterations, penalty: self.settings.penalty, rho, relaxation, momentum: self.momentum() };
        self.tuning.last_rho = rho;
        if self.settings.schedule == Schedule::Fast {
            let last = self.backend.schedule_params().last_relaxation;
            self.backend.improve_codes(CodingStep { iterations: iterations - usize::from(last.is_some()), ..step });
            if let Some(relaxation) = last {
                self.backend.improve_codes(CodingStep { iterations: 1, relaxation, ..step });
            }
            self.coding_iterations += iterations;
        } else {
            for iterations in std::iter::once(1).chain([PAPER_CHECK; MAX_PAPER_CODING / PAPER_CHECK]) {
                self.coding_iterations += iterations;
                let [change, energy] =
                    self.backend.improve_codes_and_compare(CodingStep { iterations, relaxation: 1.0, ..step })?;
                if (energy > 0.0 && change <= PAPER_TOLERANCE.powi(2) * energy) || !(change + energy).is_finite() {
                    break;
                }
                self.tuning.at_rest = false;
            }
        }
        self.backend.commit_codes();
        Ok(())
    }
}
