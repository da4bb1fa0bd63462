//! When a run stops.

use dcsc_base::Precision;
use dcsc_core::model::L1Weights;
use dcsc_core::solver::stopping::{F32_NOISE, F64_NOISE, Plateau, StopCriteria, StopReason};

use crate::SolveOptions;

/// The run converges when the objective's change over the stopping window is within `fraction` of the tolerance.
pub fn stop_criteria(options: &SolveOptions, l1_weights: Option<&L1Weights>, fraction: f64) -> StopCriteria {
    let noise = if options.device.precision == Precision::F64 { F64_NOISE } else { F32_NOISE };
    let plateau = match options.target_objective {
        // A run whose target is below the optimum must still end.
        Some(_) => {
            (!options.has_limit()).then_some(Plateau { tolerance: 5.0 * F32_NOISE, reason: StopReason::Stalled })
        }
        None => (options.tolerance > 0.0)
            .then_some(Plateau { tolerance: (fraction * options.tolerance).max(noise), reason: StopReason::Converged }),
    };
    StopCriteria {
        plateau,
        // If some codes have no penalty, the optimum may be 0, and the relative change would then never become small.
        floor: if l1_weights.is_some_and(L1Weights::has_free_codes) { 0.1 } else { 0.0 },
        max_iterations: options.max_iterations,
        seconds: options.time_limit,
        target: options.target_objective,
    }
}
