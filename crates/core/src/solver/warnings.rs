//! Warnings about a β or a result that is probably not what the user wants.

use dcsc_base::{four_digits, message};

use super::stopping::{Record, StopReason};
use crate::model::Dictionary;
use crate::{Event, Observer};

/// A β below this fraction of ‖Dᵀx‖∞ gets a warning.
const MIN_USUAL_BETA: f64 = 1e-4;
/// A filter of norm 1 is flat if its mean has more than this energy.
const FLAT_ENERGY: f64 = 0.9;

/// For a β at or above `largest`, the largest β at which some code is not zero.
pub fn beta_too_large(subject: &str, beta: f64, largest: f64) -> Event {
    Event::Warning(if largest > 0.0 {
        let [beta, largest] = [beta, largest].map(four_digits);
        message!("all codes of {subject} are zero at β = {beta}; the largest useful β is {largest}")
    } else {
        message!(
            "all codes of {subject} are zero, because it is constant or zero after preprocessing; the largest useful β is 0"
        )
    })
}

pub fn beta_too_small(beta: f64, largest_correlation: f64) -> Option<Event> {
    (beta < MIN_USUAL_BETA * largest_correlation).then(|| {
        let ratio = beta / largest_correlation;
        Event::Warning(message!("β is only {ratio:.0e} of ‖Dᵀx‖∞, so the codes will be dense and slow to converge; remove any offset from the data, or pass ", [beta_ratio = "0.1"]))
    })
}

/// A background that is too stiff for the data is cheaper to code with a flat filter, which then shows no motif.
pub fn flat_filter(dictionary: &Dictionary, first_learned: usize) -> Option<Event> {
    let volume = dictionary.size.volume();
    let of_mean = |plane: &[f64]| plane.iter().sum::<f64>().powi(2) / volume as f64;
    let is_flat =
        |&filter: &usize| dictionary.filter(filter).chunks_exact(volume).map(of_mean).sum::<f64>() > FLAT_ENERGY;
    let filter = (first_learned..dictionary.count()).find(is_flat).filter(|_| volume > 1)?;
    Some(Event::Warning(message!(
        "filter {filter} is nearly constant, so it codes what the background cannot follow; lower ",
        [background_weight],
        ", or pass ",
        [zero_mean_filters]
    )))
}

pub fn no_codes(subject: &str) -> Event {
    Event::Warning(message!(
        "all codes of {subject} are zero under these penalties; lower ",
        [beta],
        " or the other weights"
    ))
}

/// For a run whose objective no longer falls, although it is above its lower bound by this fraction.
pub fn gap_stays_open(gap: f64) -> Event {
    let percent = 100.0 * gap;
    Event::Warning(message!(
        "the objective stopped falling, but may be up to {percent:.1}% above the optimum; remove any offset from the data, or try the other ",
        [coder],
        " or ",
        [precision = "f64"]
    ))
}

/// For a run of learning that became flat well above its lowest objective.
pub fn best_restored(has_fixed_rho: bool) -> Event {
    let fix = if has_fixed_rho { message!("leave out ", [rho]) } else { message!("try another ", [seed]) };
    Event::Warning(message!("the objective rose and did not fall again, so the best earlier filters are kept; ", (fix)))
}

pub fn debiased_above_target() -> Event {
    Event::Warning(message!(
        "the codes reached ",
        [target_objective],
        ", but ",
        [debias],
        " has raised the objective above it"
    ))
}

/// For a run that is [overdue](super::stopping::StopCriteria::is_overdue).
pub fn too_slow() -> Event {
    Event::Warning(message!(
        "the objective still falls, but too slowly to converge; remove any offset or huge samples from the data, or raise ",
        [beta]
    ))
}

/// The end of a run, for [`FinishedRun::review`].
pub struct FinishedRun<'a> {
    pub reason: StopReason,
    pub history: &'a [Record],
    /// The objective of all-zero codes.
    pub zero_objective: f64,
    pub nonzeros: usize,
    pub has_fixed_rho: bool,
}

impl FinishedRun<'_> {
    /// Warns if the run ended worse than it had been, or no better than zero codes. Such a run has not converged, even
    /// if its objective no longer changed. Returns the corrected reason.
    pub fn review(self, observer: Observer<'_>) -> StopReason {
        let Self { reason, history, zero_objective, nonzeros, has_fixed_rho } = self;
        let Some(last) = history.last() else { return reason };
        let has_converged = reason == StopReason::Converged;
        if nonzeros == 0 && has_converged && !has_fixed_rho {
            observer(no_codes("the input"));
            return StopReason::ZeroCodes;
        }
        let best = history.iter().map(|record| record.objective).fold(zero_objective, f64::min);
        let is_useless = has_converged && has_fixed_rho && last.objective > 0.999_999 * zero_objective;
        if last.objective <= if has_converged { 1.02 } else { 1.05 } * best && !is_useless {
            return reason;
        }
        let fix = if has_fixed_rho { message!("leave out ", [rho]) } else { "let the run continue for longer".into() };
        let better = if best < zero_objective && !is_useless { "it had been" } else { "zero codes give" };
        let ended_at = last.objective;
        observer(Event::Warning(message!("the objective ended at {ended_at:.4e}, but {better} {best:.4e}; ", (fix))));
        if has_converged { StopReason::Stalled } else { reason }
    }
}
