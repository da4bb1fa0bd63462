//! Continuation: a run starts with too large a penalty, which falls to the true one in a fixed number of steps.
//!
//! A working set's cost follows its nonzero codes, so the early steps become cheap. Sparser codes also absorb less of the
//! filters' error, so the filters learn more from each step. The first β follows the data's RMS, so a problem whose codes
//! are sparse anyway starts with its own β.

use serde::{Deserialize, Serialize};

use super::SolverSettings;
use crate::backend::ScheduleParams;
use crate::model::Schedule;

/// The iterations of one step with a fixed dictionary.
pub const CODING_ITERATIONS: usize = 8;

/// The form of a continuation.
struct Descent {
    /// The first β is this multiple of the data's RMS, but at most `max_ratio` times ‖Dᵀx‖∞.
    rms_multiple: f64,
    max_ratio: f64,
    /// The steps that a first factor of e takes.
    steps: f64,
}

const LEARNING: Descent = Descent { rms_multiple: 2.3, max_ratio: 0.4, steps: 14.0 };
const CODING: Descent = Descent { rms_multiple: 8.0, max_ratio: 0.2, steps: 3.0 };
/// In learning, the logarithm of the factor is proportional to this power of the steps that are left. Filters need many
/// steps, so β stays high for long and then falls quickly.
const POWER: f64 = 0.3;

impl Descent {
    /// The logarithm of the first step's factor. `largest_correlation` is ‖Dᵀx‖∞. ADMM's cost does not depend on the codes,
    /// so it starts with the true penalty.
    fn first(&self, settings: &SolverSettings, params: ScheduleParams, largest_correlation: f64) -> f64 {
        let factor =
            (self.rms_multiple * settings.code_scale).min(self.max_ratio * largest_correlation / settings.penalty.beta);
        let is_used = !params.uses_rho && settings.schedule == Schedule::Fast && factor > 1.0 && factor.is_finite();
        if is_used { factor.ln() } else { 0.0 }
    }
}

/// The steps that coding with a fixed dictionary takes before the true penalty.
pub fn coding_steps(settings: &SolverSettings, params: ScheduleParams, largest_correlation: f64) -> usize {
    (CODING.steps * CODING.first(settings, params, largest_correlation)).round() as usize
}

/// The factor depends only on the steps that are left, so that the examples of a batch can share their steps.
pub fn coding_factor(steps_left: usize) -> f64 {
    (steps_left as f64 / CODING.steps).exp()
}

/// The continuation of learning.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Continuation {
    /// The logarithm of the first step's factor.
    first: f64,
    /// The number of steps whose penalty is too large.
    pub steps: usize,
}

impl Continuation {
    pub fn new(settings: &SolverSettings, params: ScheduleParams, largest_correlation: f64) -> Self {
        let first = LEARNING.first(settings, params, largest_correlation);
        Self { first, steps: (LEARNING.steps * first.powf(POWER)) as usize }
    }

    /// The factor of the penalty's norms in a step, counted from 0.
    pub fn factor(self, step: usize) -> f64 {
        if step >= self.steps {
            return 1.0;
        }
        (self.first * (1.0 - step as f64 / self.steps as f64).powf(POWER)).exp()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::sweep_schedule::SCHEDULE_PARAMS;
    use crate::model::Penalty;

    fn of_learning(beta: f64, params: ScheduleParams) -> Continuation {
        let settings = SolverSettings {
            penalty: Penalty::l1(beta),
            schedule: Schedule::Fast,
            rho: None,
            code_scale: beta.recip(),
        };
        Continuation::new(&settings, params, 5.0)
    }

    #[test]
    fn the_penalty_falls_from_below_the_largest_correlation_to_the_true_one() {
        for beta in [1e-6, 0.01, 0.5, 1.9] {
            let continuation = of_learning(beta, SCHEDULE_PARAMS);
            let factors: Vec<f64> = (0..=continuation.steps).map(|step| continuation.factor(step)).collect();
            assert!((beta * factors[0] - 2.0).abs() < 1e-9 && factors.is_sorted_by(|a, b| a > b));
            assert_eq!(factors[continuation.steps], 1.0);
        }
    }

    #[test]
    fn admm_and_sparse_problems_start_with_their_own_penalty() {
        assert_eq!(of_learning(0.01, ScheduleParams::ADMM).steps, 0);
        assert_eq!(of_learning(3.0, SCHEDULE_PARAMS).steps, 0);
    }
}
