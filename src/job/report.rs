use serde::Serialize;

use super::{Coder, SolveOptions};
use crate::device::DeviceInfo;
use crate::event::{Event, Observer};
use crate::solver::Schedule;
use crate::solver::stopping::{Record, StopReason};

/// How a run went. It serialises to the command line's `--json`.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// ½‖x − Dz‖² + β‖z‖₁ and any further penalty, over the preprocessed inputs, for the filters and codes returned.
    pub objective: f64,
    pub data_term: f64,
    /// Without any weights.
    pub l1_norm: f64,
    pub nonzeros: usize,
    /// The share of all coefficients that are not zero.
    pub density: f64,
    /// For `encode`: the mean over the inputs of what `decode` will give, in dB.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub psnr: Option<f64>,
    /// For `encode`: the objective is proved to be at most this far above the optimum.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub duality_gap: Option<f64>,
    /// Outer ones for `learn`; for `encode`, the most that any example took.
    pub iterations: usize,
    pub coding_iterations: usize,
    pub seconds: f64,
    pub beta: f64,
    pub schedule: Schedule,
    /// The one that ran.
    pub coder: Coder,
    pub version: &'static str,
    pub device: DeviceInfo,
    pub stop_reason: StopReason,
    pub history: Vec<Record>,
}

/// Warns of a run that ended worse than it had been, or no better than zero codes. Such a run has
/// not converged, however still it stood.
pub(super) fn judge(
    reason: StopReason,
    history: &[Record],
    (with_no_codes, nonzeros): (f64, usize),
    options: &SolveOptions,
    observer: Observer<'_>,
) -> StopReason {
    let Some(last) = history.last() else { return reason };
    if nonzeros == 0 && reason == StopReason::Converged && options.rho.is_none() {
        observer(Event::Warning("all codes are zero under these penalties; lower --beta or the other weights".into()));
        return StopReason::ZeroCodes;
    }
    let best = history.iter().map(|record| record.objective).fold(with_no_codes, f64::min);
    let useless =
        reason == StopReason::Converged && options.rho.is_some() && last.objective > 0.999_999 * with_no_codes;
    if last.objective <= 1.05 * best && !useless {
        return reason;
    }
    let fix = if options.rho.is_some() { "leave out --rho" } else { "let it run for longer" };
    let had = if best < with_no_codes && !useless { "it had been" } else { "zero codes give" };
    observer(Event::Warning(format!("the objective ended at {:.4e}, but {had} {best:.4e}; {fix}", last.objective)));
    if reason == StopReason::Converged { StopReason::Stalled } else { reason }
}
