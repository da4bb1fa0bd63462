//! Dictionary learning. Each outer iteration is a dictionary step and then coding, so that the
//! objective is always that of a dictionary and the codes found with it.

use super::reseed::{self, Reseeder};
use super::rho::Rho;
use super::stopping::{Limits, Record, StopReason, Window};
use super::{Objective, PAPER_TOLERANCE, Schedule, Settings, dictionary_step};
use crate::backend::{Backend, CodingStep, Filters, Measures, Pace, Problem, Scalar};
use crate::error::Result;
use crate::model::norm;

/// The published coding step is tested for convergence after its first iteration, and then this often.
const PAPER_CHECK: usize = 5;
const MOST_PAPER_CODING: usize = 20_000;
/// Until this iteration ρ moves quickly, so every iteration is measured.
const SETTLING: usize = 8;
/// A smaller rise is usual while ρ settles.
const STEEP_RISE: f64 = 0.05;
const MOMENTUM: f64 = 0.85;

pub struct Learner<'a> {
    backend: &'a mut dyn Backend,
    problem: Problem<'a>,
    settings: Settings,
    rho: Rho,
    reseeder: Reseeder,
    relaxation: f64,
    /// ω. It is cut when the objective rises, and recovers to a little less than it could before.
    momentum: f64,
    most_momentum: f64,
    measures: Measures,
    /// Whether neither the filters nor the codes moved by τ in the last published iteration.
    at_rest: bool,
    pub iteration: usize,
    pub coding_iterations: usize,
    pub objective: Objective,
}

/// Makes sure that some code will be nonzero, if need be by starting from the strongest patches.
/// Where no dictionary could have one, it changes nothing and returns the largest useful β.
pub fn ensure_codes(backend: &mut dyn Backend, problem: Problem<'_>, beta: f64, largest: f64) -> Result<Option<f64>> {
    if beta < largest {
        return Ok(None);
    }
    let patches = reseed::strongest_patches(problem.signals, problem.filter_size, problem.filters);
    let strongest = patches.first().map_or(0.0, |patch| norm(patch));
    if beta >= strongest {
        return Ok(Some(strongest));
    }
    reseed::plant(backend, &patches.into_iter().filter_map(super::start::unit).enumerate().collect())?;
    backend.use_dictionary();
    Ok(None)
}

impl<'a> Learner<'a> {
    /// The back end must be using its starting dictionary.
    pub fn new(backend: &'a mut dyn Backend, problem: Problem<'a>, settings: Settings) -> Self {
        backend.copy(Filters::Previous.into(), Filters::Dictionary.into());
        Self {
            relaxation: backend.pace().bold_relaxation,
            backend,
            problem,
            settings,
            rho: Rho::new(&settings),
            reseeder: Reseeder::new(problem.filters),
            momentum: MOMENTUM,
            most_momentum: MOMENTUM,
            measures: Measures::default(),
            at_rest: false,
            iteration: 0,
            coding_iterations: 0,
            objective: Objective::default(),
        }
    }

    pub fn window(&self) -> Window {
        match self.settings.schedule {
            Schedule::Fast => Window { least: 8, share: 0.125 },
            Schedule::Paper => Window { least: 1, share: 0.0 },
        }
    }

    pub fn stop_reason(&self, limits: &Limits, history: &[Record]) -> Option<StopReason> {
        let converged =
            matches!(limits.settled, Some((tolerance, StopReason::Converged)) if tolerance >= PAPER_TOLERANCE);
        limits.reason(history, self.window()).or((converged && self.at_rest).then_some(StopReason::Converged))
    }

    /// Runs to the next measurement. The first call only codes.
    pub fn advance(&mut self, limits: &Limits) -> Result<()> {
        let (before, pace) = (self.objective.total(self.settings.beta), self.backend.pace());
        if self.coding_iterations == 0 {
            self.code(pace.first_coding)?;
        } else {
            let quiet = self.settings.schedule == Schedule::Fast && self.iteration >= SETTLING;
            let iterations = limits.allow(self.iteration, if quiet { pace.steps_between_checks } else { 1 });
            let beta = self.settings.beta;
            let mut seeds = self.reseeder.choose(self.backend, self.problem, &self.measures, beta, self.iteration)?;
            for _ in 0..iterations {
                self.improve_dictionary()?;
                reseed::plant(self.backend, &std::mem::take(&mut seeds))?;
                self.backend.use_dictionary();
                self.code(pace.coding)?;
                self.iteration += 1;
            }
        }
        self.measures = self.backend.measure()?;
        self.objective = Objective::of(&self.measures)?;
        let rise = self.objective.total(self.settings.beta) / before - 1.0;
        if self.iteration > 1 && rise > if self.iteration > SETTLING { 0.0 } else { STEEP_RISE } {
            // A steep rise is an oscillation that is growing, and counts as several.
            (0..if rise > STEEP_RISE { 4 } else { 1 }).for_each(|_| self.back_off(pace));
        } else {
            self.momentum += 0.2 * (self.most_momentum - self.momentum);
        }
        self.rho.follow(&self.measures);
        Ok(())
    }

    fn back_off(&mut self, pace: Pace) {
        self.rho.back_off();
        self.relaxation += 0.3 * (pace.safe_relaxation - self.relaxation);
        self.momentum *= 0.9;
        self.most_momentum *= 0.98;
    }

    /// The start is no iterate, so the first step is not extrapolated.
    fn momentum(&self) -> f64 {
        if self.iteration == 0 { 0.0 } else { self.momentum }
    }

    fn improve_dictionary(&mut self) -> Result<()> {
        if self.settings.schedule == Schedule::Fast {
            let (cg, momentum) = (self.backend.pace().cg, self.momentum());
            return dictionary_step::interleaved(self.backend, cg, momentum);
        }
        dictionary_step::to_convergence(self.backend, &self.measures, self.settings.beta, PAPER_TOLERANCE)?;
        let step = Filters::Previous.into();
        self.backend.combine(step, 1.0.into(), Filters::Dictionary.into(), (-1.0).into());
        self.backend.dot(&[(step, step)], Scalar::Energy);
        self.at_rest =
            self.backend.read_scalar(Scalar::Energy)? <= PAPER_TOLERANCE.powi(2) * self.problem.filters as f64;
        Ok(())
    }

    /// `iterations` of the fast schedule, or as many as the published one needs.
    fn code(&mut self, iterations: usize) -> Result<()> {
        let step = CodingStep {
            iterations,
            beta: self.settings.beta,
            rho: self.rho.value(),
            relaxation: if self.coding_iterations == 0 { self.backend.pace().relaxation } else { self.relaxation },
            momentum: self.momentum(),
        };
        if self.settings.schedule == Schedule::Fast {
            let last = self.backend.pace().last_relaxation;
            self.backend.improve_codes(CodingStep { iterations: iterations - usize::from(last.is_some()), ..step });
            if let Some(relaxation) = last {
                self.backend.improve_codes(CodingStep { iterations: 1, relaxation, ..step });
            }
            self.coding_iterations += iterations;
        } else {
            for iterations in std::iter::once(1).chain([PAPER_CHECK; MOST_PAPER_CODING / PAPER_CHECK]) {
                self.coding_iterations += iterations;
                let change =
                    self.backend.improve_codes_and_compare(CodingStep { iterations, relaxation: 1.0, ..step })?;
                if change <= PAPER_TOLERANCE || change.is_nan() {
                    break;
                }
                self.at_rest = false;
            }
        }
        self.backend.fix_codes();
        Ok(())
    }
}
