//! The iteration that codes one example with a fixed dictionary.

use dcsc_base::Result;

use crate::backend::{Backend, CodingStep, ScheduleParams};
use crate::model::Schedule;
use crate::solver::continuation;
use crate::solver::rho::Rho;
use crate::solver::stopping::{StopCriteria, StopWindow};
use crate::solver::{Objective, SolverSettings};

/// Each example has its own ρ and its own count of iterations.
pub struct CodingState {
    settings: SolverSettings,
    rho: Rho,
    /// The steps with a larger penalty that are still to be taken.
    pub continuation_steps: usize,
    pub iteration: usize,
    pub nonzeros: f64,
    /// Whether some code is expected to become nonzero. Otherwise the run may only have to fit the components.
    pub awaits_codes: bool,
}

impl CodingState {
    pub fn new(settings: SolverSettings) -> Self {
        Self {
            settings,
            rho: Rho::new(&settings),
            continuation_steps: 0,
            iteration: 0,
            nonzeros: 0.0,
            awaits_codes: true,
        }
    }

    /// Lets codes that start from zero begin with a larger penalty. `largest_correlation` is ‖Dᵀx‖∞.
    pub fn use_continuation(&mut self, params: ScheduleParams, largest_correlation: f64, criteria: &StopCriteria) {
        let most = criteria.max_iterations.map_or(usize::MAX, |max| max / 2 / continuation::CODING_ITERATIONS);
        self.continuation_steps = continuation::coding_steps(&self.settings, params, largest_correlation).min(most);
    }

    pub fn has_started(&self) -> bool {
        self.nonzeros > 0.0 || (self.iteration > 0 && !self.awaits_codes)
    }

    pub fn step(&self, backend: &dyn Backend, iterations: usize) -> CodingStep {
        let relaxation =
            if self.settings.schedule == Schedule::Paper { 1.0 } else { backend.schedule_params().relaxation };
        CodingStep { iterations, penalty: self.settings.penalty, rho: self.rho.value(), relaxation, momentum: 0.0 }
    }

    /// The iterations until the next measurement.
    pub fn step_length(&self, params: ScheduleParams, criteria: &StopCriteria) -> usize {
        let done = self.iteration;
        // A measurement stalls a GPU, and the tuning of ρ needs measurements mostly at the start.
        criteria.allowed_iterations(done, (done / 3).min(5).max(done / 32).max(params.min_encode_iterations))
    }

    /// Commits the present codes of a backend that holds only this example, and returns their objective.
    pub fn measure(&mut self, backend: &mut dyn Backend, adapts_rho: bool) -> Result<Objective> {
        backend.commit_codes();
        let stats = backend.code_stats()?;
        self.nonzeros = stats.nonzeros;
        let objective = Objective::of(&stats, self.settings.penalty, 1.0)?;
        if adapts_rho && backend.schedule_params().uses_rho && self.rho.can_adapt(&stats) {
            self.rho.balance(self.iteration, objective.total(), backend.measure_mismatch()?);
            self.rho.adapt(&stats, objective.total());
        }
        Ok(objective)
    }
}

/// The objective's change over the stopping window must be within this fraction of the tolerance. With smooth filters
/// the error may fall as slowly as 1/iterations, and then the remaining error is twice the gain of the last third.
pub const FRACTION_OF_TOLERANCE: f64 = 0.4;
pub const STOP_WINDOW: StopWindow = StopWindow { min_iterations: 10, fraction: 1.0 / 3.0 };
