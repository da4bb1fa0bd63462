use serde::Serialize;

use super::plan::MemoryPlan;
use super::{Coder, SolveOptions, beta, method};
use crate::backend::Method;
use crate::device::{Device, DeviceInfo};
use crate::event::{Event, Observer};
use crate::model::Code;
use crate::ranks::Ranks;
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
    /// What the objective is summed over, and how many examples that is.
    pub covers: Coverage,
    pub examples: usize,
    /// Of the first rank.
    pub memory: MemoryPlan,
    pub ranks: usize,
    /// With several ranks: the bytes that each gives to the sums of an iteration.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes_between_ranks: Option<u64>,
}

/// What a report's objective is summed over.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Coverage {
    Inputs,
    Crops,
    LastBatch,
}

/// What a report says of the codes, summed part by part.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Tally {
    pub examples: f64,
    pub positions: f64,
    pub nonzeros: f64,
    pub l1_norm: f64,
    pub penalty: f64,
}

impl Tally {
    /// For one example of `volume` positions.
    pub fn add(&mut self, codes: &[Code], volume: usize, penalty: f64) {
        self.examples += 1.0;
        self.positions += volume as f64;
        self.nonzeros += codes.len() as f64;
        self.l1_norm += codes.iter().map(|code| code.value.abs()).sum::<f64>();
        self.penalty += penalty;
    }

    pub fn over(self, ranks: &Ranks) -> Self {
        let [examples, positions, nonzeros, l1_norm, penalty] =
            ranks.sums([self.examples, self.positions, self.nonzeros, self.l1_norm, self.penalty]);
        Self { examples, positions, nonzeros, l1_norm, penalty }
    }
}

/// What every report is made from.
pub(super) struct Outcome<'a> {
    pub tally: Tally,
    pub data_term: f64,
    pub beta: f64,
    pub reason: StopReason,
    pub history: Vec<Record>,
    pub seconds: f64,
    pub ran_on: (&'a Device, Method),
    pub memory: MemoryPlan,
}

impl Outcome<'_> {
    /// Of a run alone, on whole inputs, whose iterations only code.
    pub fn report(self, filters: usize, options: &SolveOptions) -> Report {
        let last = *self.history.last().expect("every run has a record");
        let tally = self.tally;
        Report {
            objective: last.objective,
            data_term: self.data_term,
            l1_norm: tally.l1_norm,
            nonzeros: tally.nonzeros as usize,
            density: tally.nonzeros / (tally.positions * filters as f64),
            psnr: None,
            duality_gap: None,
            iterations: last.iteration,
            coding_iterations: last.iteration,
            seconds: self.seconds,
            beta: self.beta,
            schedule: options.schedule,
            coder: method::coder(self.ran_on.1),
            version: env!("CARGO_PKG_VERSION"),
            device: self.ran_on.0.info(),
            stop_reason: self.reason,
            history: self.history,
            covers: Coverage::Inputs,
            examples: tally.examples as usize,
            memory: self.memory,
            ranks: 1,
            bytes_between_ranks: None,
        }
    }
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
        observer(beta::no_codes_warning("the input"));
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
