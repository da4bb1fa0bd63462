//! Decides whether codes whose objective has become flat are near their optimum.
//!
//! A flat objective proves nothing, because the gains of an ill-conditioned problem can be small for a long time. The
//! duality gap is a proof, but it is of first order in the violations of the dual constraints, while the real error is
//! of second order. The gap times the mean relative violation predicts the real error well. So a run has converged if
//! the gap is within the tolerance, or if that product is and the gains are dying away fast enough.

use dcsc_base::parallel;

use super::FRACTION_OF_TOLERANCE;
use crate::model::{Code, Dictionary, Penalty, Problem};
use crate::solver::stopping::{F32_NOISE, Record, StopReason};

/// The violation counts as at least this multiple of the square root of the tolerance, so that no large gap is accepted.
const MIN_VIOLATION: f64 = 0.1;
/// The number of codes at which the mean violation is measured.
const SAMPLED_CODES: usize = 1000;
/// The largest remaining error that the gains may predict, as a multiple of the tolerance.
const MAX_REMAINDER: f64 = 2.0;
/// Given codes are assumed to gain this many times as much as in their first step.
const FURTHER_STEPS: f64 = 50.0;
/// A run whose gap stays open has stalled once the gain of its last third is below this fraction of the tolerance.
const STALLED_GAIN: f64 = 0.01;
/// A run is given at least this many iterations to close its gap.
const MIN_STALLED_ITERATIONS: usize = 1000;

/// What is known about the distance of some codes from the optimum.
#[derive(Clone, Copy)]
pub struct Evidence {
    /// The relative duality gap. `None` if the problem has no useful lower bound.
    pub gap: Option<f64>,
    /// [`mean_violation`].
    pub violation: Option<f64>,
}

/// The mean error of the optimality condition Dᵀ(w·r) = −θ at the nonzero codes, relative to its right
/// side and weighted by |z|. `residual` is w·(x − Dz) for a problem of one signal, and all arguments have one scale.
/// `None` under a group penalty, whose condition is another one.
pub fn mean_violation(
    problem: Problem<'_>,
    dictionary: &Dictionary,
    penalty: Penalty,
    codes: &[Code],
    residual: &[f64],
) -> Option<f64> {
    if penalty.has_groups() {
        return None;
    }
    let signal = &problem.signals[0];
    let sampled: Vec<Code> = codes.iter().step_by(codes.len().div_ceil(SAMPLED_CODES).max(1)).copied().collect();
    let masked = signal.mask.as_ref().map(|mask| parallel::collect(mask.len(), |index| mask[index] * residual[index]));
    let correlations = dictionary.correlate_at(signal.shape, &sampled, masked.as_deref().unwrap_or(residual));
    let [mut errors, mut total] = [0.0; 2];
    for (code, correlation) in sampled.iter().zip(correlations) {
        let weight = |index: usize| f64::from(problem.weights.at(0, signal.shape.volume(), index, code.position));
        let mut multiplier = penalty.multiplier(weight(code.filter) * code.value.abs(), code.value.powi(2));
        if penalty.has_blocks() {
            let members: Vec<usize> = penalty.blocks.members(penalty.blocks.filter_of(code.filter)).collect();
            let find = |&index: &usize| {
                codes.binary_search_by_key(&(index, code.position), |code| (code.filter, code.position))
            };
            let values: Vec<f64> = members.iter().map(|index| find(index).map_or(0.0, |at| codes[at].value)).collect();
            let of_channel = |channel: usize| weight(members[channel * penalty.blocks.parts]);
            penalty.multipliers_of_block(&values, of_channel, |member, own| {
                multiplier = if members[member] == code.filter { own } else { multiplier }
            });
        }
        errors += (correlation * code.value - multiplier).abs();
        total += multiplier;
    }
    (total > 0.0).then(|| errors / total)
}

/// The recent progress of a run, relative to its objective.
pub struct Trend {
    iteration: usize,
    /// The gain over the last third of the iterations.
    gain: f64,
    /// The sum of all further gains, if the error follows a power law. It is infinite while the gains grow.
    remainder: f64,
    tolerance: f64,
}

impl Trend {
    /// `flatness` is the relative change within which the objective counts as flat.
    pub fn of(history: &[Record], scale: f64, flatness: f64) -> Self {
        let iteration = history.last().map_or(0, |last| last.iteration);
        let lowest_until = |fraction: f64| {
            let records = history.iter().take_while(|record| record.iteration as f64 <= fraction * iteration as f64);
            records.map(|record| record.objective).fold(f64::INFINITY, f64::min) / scale
        };
        let [first, second, last] = [4.0 / 9.0, 2.0 / 3.0, 1.0].map(lowest_until);
        let gain = second - last;
        let slowing = (first - second) - gain;
        let remainder = if gain <= F32_NOISE.min(flatness) { 0.0 } else { gain * gain / slowing.max(0.0) };
        Self { iteration, gain, remainder, tolerance: flatness / FRACTION_OF_TOLERANCE }
    }

    /// The trend of given codes after their first step, which is all that is known of them.
    pub fn of_first_step(history: &[Record], scale: f64, flatness: f64) -> Self {
        let gain = (history[0].objective - history[1].objective).max(0.0) / scale;
        Self {
            iteration: history[1].iteration,
            gain,
            remainder: FURTHER_STEPS * gain,
            tolerance: flatness / FRACTION_OF_TOLERANCE,
        }
    }

    /// Returns `None` if the run must go on.
    pub fn verdict(&self, Evidence { gap, violation }: Evidence) -> Option<StopReason> {
        let root = self.tolerance.sqrt();
        let violation = violation.map_or(root, |violation| violation.max(MIN_VIOLATION * root));
        let is_proved = gap.is_some_and(|gap| gap <= self.tolerance);
        let is_likely =
            gap.is_none_or(|gap| gap * violation <= self.tolerance) && self.remainder <= MAX_REMAINDER * self.tolerance;
        if is_proved || is_likely {
            return Some(StopReason::Converged);
        }
        let has_stalled =
            self.iteration >= MIN_STALLED_ITERATIONS && self.gain <= (STALLED_GAIN * self.tolerance).max(F32_NOISE);
        has_stalled.then_some(StopReason::Stalled)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(iterations: usize, objective: fn(f64) -> f64, gap: Option<f64>) -> Option<StopReason> {
        let record = |iteration: usize| Record { iteration, seconds: 0.0, objective: objective(iteration as f64) };
        Trend::of(&(0..=iterations).map(record).collect::<Vec<_>>(), 1.0, 4e-4)
            .verdict(Evidence { gap, violation: Some(0.01) })
    }

    #[test]
    fn a_flat_objective_needs_a_small_gap_and_gains_that_die_away() {
        let slowing = |n: f64| 1.0 + 0.05 / (n + 1.0);
        let steady = |n: f64| 1.0 - 1e-6 * n;
        assert_eq!(verdict(90, slowing, Some(0.01)), Some(StopReason::Converged));
        assert_eq!(verdict(90, slowing, Some(0.3)), None);
        assert_eq!([Some(0.01), None].map(|gap| verdict(90, steady, gap)), [None; 2]);
        assert_eq!(verdict(90, steady, Some(1e-4)), Some(StopReason::Converged));
        assert_eq!(verdict(2000, |_| 1.0, Some(0.3)), Some(StopReason::Stalled));
    }
}
