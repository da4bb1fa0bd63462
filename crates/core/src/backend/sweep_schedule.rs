//! What the working-set coders of all devices have in common: their schedule and their requirements.

use super::{CodingStep, ScheduleParams, Sparsity};
use crate::model::DictionaryShape;

/// The number of sweeps between two extrapolations. Only the first sweep of a round visits the zero entries.
pub const SWEEPS_PER_ROUND: usize = 4;
/// While learning, this many steps at the start all begin with a scan. After that, every second step does.
const EARLY_STEPS: usize = 3;
/// The momentum of the codes while learning, as a fraction of the momentum of the filters.
const LEARNING_MOMENTUM: f64 = 0.35;
/// The largest momentum of the codes when the dictionary is fixed.
pub const FIXED_MOMENTUM: f32 = 0.7;
/// The fraction of the way to [`FIXED_MOMENTUM`] that the momentum gains in a round that lowers the objective.
pub const MOMENTUM_GAIN: f32 = 0.2;
/// When the dictionary is fixed, a tile runs this many sweeps in a row before its neighbours are updated.
pub const FIXED_SWEEPS_PER_VISIT: usize = 2;
/// A scan adds to a tile about this many entries for each sample, plus `NEW_ENTRIES_PER_NONZERO` for each nonzero
/// code. Updating the added entries satisfies most of the other violated constraints too.
pub const NEW_ENTRIES_PER_SAMPLE: f64 = 0.1;
pub const NEW_ENTRIES_PER_NONZERO: f64 = 0.5;
/// The mask may hide almost all of a code's filter. The step size assumes that at least this fraction of the filter's
/// energy is visible.
pub const MIN_ENERGY_FRACTION: f32 = 1e-4;
/// Below this relative β nearly every sample has a code of its own, and the sweeps converge very slowly.
const MIN_RELATIVE_BETA: f64 = 5e-4;

pub const SCHEDULE_PARAMS: ScheduleParams = ScheduleParams {
    uses_rho: false,
    first_coding_iterations: SWEEPS_PER_ROUND,
    coding_iterations: SWEEPS_PER_ROUND,
    cg_iterations: 2,
    steps_between_checks: 1,
    min_encode_iterations: 4 * SWEEPS_PER_ROUND,
    // With the momentum that is used for a fixed dictionary, over-relaxed sweeps would oscillate.
    relaxation: 0.95,
    initial_relaxation: 1.4,
    safe_relaxation: 1.0,
    momentum: 0.85,
    last_relaxation: None,
};

/// Whether a step of learning begins with a scan, after this many earlier steps.
pub fn scans_while_learning(steps: usize) -> bool {
    steps < EARLY_STEPS || steps.is_multiple_of(2)
}

/// The momentum of the codes in a step of learning.
pub fn learning_momentum(step: CodingStep) -> f64 {
    LEARNING_MOMENTUM * step.momentum
}

/// One visit to every tile.
#[derive(Debug, Clone, Copy)]
pub struct Visit {
    /// The sweeps that each tile runs in a row.
    pub sweeps: usize,
    /// Whether the first of those sweeps also updates the zero entries.
    pub visits_zeros: bool,
}

/// Divides `count` sweeps into visits.
pub fn visits(count: usize, sweeps_per_visit: usize) -> impl Iterator<Item = Visit> {
    (0..count).step_by(sweeps_per_visit).map(move |done| Visit {
        sweeps: sweeps_per_visit.min(count - done),
        visits_zeros: done % SWEEPS_PER_ROUND == 0,
    })
}

/// The number of sweeps in each round of a step with a fixed dictionary.
pub fn rounds(step: CodingStep) -> impl Iterator<Item = usize> {
    (0..step.iterations).step_by(SWEEPS_PER_ROUND).map(move |done| SWEEPS_PER_ROUND.min(step.iterations - done))
}

/// Whether the sweeps would converge very slowly. With no more filters than channels they do not, at any β.
pub fn crawls(dictionary: DictionaryShape, sparsity: Sparsity) -> bool {
    sparsity.relative_beta < MIN_RELATIVE_BETA && dictionary.filters > dictionary.channels
}
