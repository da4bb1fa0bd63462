//! Stores the state of offline learning in a checkpoint, and restores it.

use dcsc_base::Result;
use dcsc_core::backend::{Backend, FilterVector, ResidentBackend};
use dcsc_core::model::{Code, CoderState, Problem};
use dcsc_core::solver::learner::{BEST, Learner, ScheduleState};
use dcsc_core::solver::{scaled_codes, warm_start};
use serde::{Deserialize, Serialize};

use super::{SavedCodes, SavedRun};

/// The tolerance and the target objective of a run.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct StopGoal(pub f64, pub Option<f64>);

/// The `solver` entry of a checkpoint.
#[derive(Serialize, Deserialize)]
pub struct LearnerState {
    /// Coders with and without ρ cannot use each other's state.
    has_no_rho: bool,
    schedule: ScheduleState,
    goal: StopGoal,
    /// The best filters so far, unless the present ones are.
    best: Option<Vec<f64>>,
}

impl LearnerState {
    pub fn of(learner: &Learner, backend: &mut dyn Backend, goal: StopGoal) -> Result<Self> {
        let best = learner.better_objective().map(|_| backend.read_filters(BEST)).transpose()?;
        Ok(Self { has_no_rho: !learner.uses_rho(), schedule: learner.state.clone(), goal, best })
    }
}

/// Restores the iteration counts and the schedule. Returns whether the saved coder state suits the learner's coder.
pub fn restore_schedule(saved: &SavedRun, learner: &mut Learner, backend: &mut dyn Backend, goal: StopGoal) -> bool {
    learner.iteration = saved.meta.history.last().map_or(0, |last| last.0);
    learner.coding_iterations = saved.meta.coding_iterations.max(1);
    let mut state = saved.solver_state::<LearnerState>();
    let best = state.as_mut().and_then(|state| state.best.take().zip(state.schedule.best_objective));
    let best = best.filter(|(filters, _)| filters.len() == saved.filters.len());
    let state = state.filter(|state| state.has_no_rho != learner.uses_rho());
    let is_same_coder = state.is_some();
    match state.filter(|_| !saved.previous_filters.is_empty()) {
        Some(state) => {
            learner.state = state.schedule;
            learner.state.converged &= state.goal == goal;
            backend.write_filters(FilterVector::Previous, &saved.previous_filters);
        }
        None => learner.use_cautious_rho(),
    }
    best.iter().for_each(|(filters, _)| backend.write_filters(BEST, filters));
    learner.state.best_objective = best.map(|(_, objective)| objective);
    is_same_coder
}

/// Restores the codes, which the solver takes divided by `scale`. If the coder's state is complete, the run continues
/// from that state. Otherwise the state is estimated from the codes, and then corrected by coding.
pub fn restore_codes(
    saved: SavedCodes,
    learner: &mut Learner,
    backend: &mut dyn ResidentBackend,
    problem: Problem<'_>,
    scale: f64,
) -> Result<()> {
    let SavedCodes { dictionary, codes, state } = saved;
    let codes: Vec<Vec<Code>> = codes.examples.into_iter().map(|maps| scaled_codes(maps.codes, 1.0 / scale)).collect();
    if is_complete(&state, problem.spec.is_masked() && learner.uses_rho()) {
        return learner.resume(backend, &codes, &state);
    }
    learner.resume(backend, &codes, &warm_start::state_from_codes(problem, &dictionary, &codes, state.lambda))?;
    learner.recode(backend)
}

fn is_complete(state: &CoderState, needs_mask_split: bool) -> bool {
    !state.lambda.is_empty()
        && state.earlier.iter().any(|codes| !codes.is_empty())
        && needs_mask_split != state.split.is_empty()
}
