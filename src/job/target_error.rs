//! The search for the β whose codes have a given relative error.

use dcsc_base::{Error, Result, four_digits, message};

/// The search accepts an error from this fraction of the target up to the target.
const LOWEST_FRACTION: f64 = 0.992;
const MAX_TRIALS: usize = 40;
/// Below this fraction of ‖Dᵀx‖∞, a smaller β no longer lowers the error in f32.
const MIN_RATIO: f64 = 1e-6;
/// β changes by at most this factor until the target is bracketed, so that each trial starts near its optimum.
const MAX_STEP: f64 = 10.0;

pub fn is_accepted(error: f64, target: f64) -> bool {
    (LOWEST_FRACTION * target..=target).contains(&error)
}

/// Returns the β of the last trial. `trial` codes with a β, and returns ‖x − Dz‖ / ‖x‖, or `None` to end the search.
/// The error is 1 at β = `largest`, and falls with β.
pub fn find_beta(target: f64, largest: f64, mut trial: impl FnMut(f64) -> Result<Option<f64>>) -> Result<f64> {
    // Each point is ln β and ln(error / goal). The goal is the middle of the accepted errors.
    let goal = target * (1.0 + LOWEST_FRACTION) / 2.0;
    let mut last = (largest.ln(), -goal.ln());
    let (mut low, mut high) = (f64::NEG_INFINITY, last.0);
    let mut beta = largest * (0.5 * target).max(1.0 / MAX_STEP);
    for trials in 1.. {
        let Some(error) = trial(beta)? else { break };
        // A solver that is not exact can miss the narrow band. The bound still holds then.
        if is_accepted(error, target) || (error <= target && trials >= MAX_TRIALS) {
            break;
        } else if error > target && (beta <= MIN_RATIO * largest || trials >= 2 * MAX_TRIALS) {
            return Err(Error::Usage(message!(
                "these filters reach an error of only ",
                (four_digits(error)),
                "; raise ",
                [target_error],
                ", or use more filters"
            )));
        }
        let now = (beta.ln(), (error / goal).ln());
        *if now.1 > 0.0 { &mut high } else { &mut low } = now.0;
        if high - low < 1e-3 {
            // Further iterations have moved the error, so the bracket is out of date.
            (low, high) = (low - 0.05, high + 0.05);
        }
        let slope = ((now.1 - last.1) / (now.0 - last.0)).max(1e-3);
        let secant = now.0 - (now.1 / slope).clamp(-MAX_STEP.ln(), MAX_STEP.ln());
        beta = if low < secant && secant < high { secant } else { (low.max(high - MAX_STEP.ln()) + high) / 2.0 }.exp();
        last = now;
    }
    Ok(beta)
}
