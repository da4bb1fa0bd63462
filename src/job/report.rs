//! The report of a finished run, which is also the command line's JSON.

use dcsc_core::model::{CodeTotals, Coder, FilterUsage, Model, Schedule};
use dcsc_core::solver::stopping::{Record, StopReason};
use serde::Serialize;

use crate::coders::{BackendBuilder, DeviceInfo};
use crate::plan::MemoryPlan;

/// How a run went. It serialises to the command line's JSON.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// ½‖x − Dz‖² + β‖z‖₁ plus any further penalty, over the preprocessed inputs, for the returned filters and codes.
    pub objective: f64,
    /// ½‖x − Dz‖².
    pub data_term: f64,
    /// ‖z‖₁, without any weights.
    pub l1_norm: f64,
    pub nonzeros: usize,
    /// The fraction of all codes that are not zero.
    pub density: f64,
    /// What each filter contributes, in the order of the dictionary. A restoration leaves it empty.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub filters: Vec<FilterUsage>,
    /// For `encode`: the PSNR that `decode` will reach, in dB, as a mean over the inputs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub psnr: Option<f64>,
    /// For `encode`: the objective is proved to be at most this far above the optimum.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub duality_gap: Option<f64>,
    /// For `learn`, the outer iterations. For `encode`, the most iterations that any example took.
    pub iterations: usize,
    /// The ADMM iterations or sweeps.
    pub coding_iterations: usize,
    pub seconds: f64,
    pub beta: f64,
    /// The model that the objective belongs to.
    pub model: Model,
    pub schedule: Schedule,
    /// The coder that ran. It is never [`Coder::Auto`], and it is [`Coder::Admm`] if any example changed to ADMM.
    pub coder: Coder,
    pub version: &'static str,
    pub device: DeviceInfo,
    pub stop_reason: StopReason,
    pub history: Vec<Record>,
    /// What the objective is summed over.
    pub covers: Coverage,
    /// The number of examples that the objective is summed over.
    pub examples: usize,
    /// The memory plan of the first rank.
    pub memory: MemoryPlan,
    /// The number of MPI processes.
    pub ranks: usize,
    /// With several ranks: the bytes that each rank sends in one iteration.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bytes_between_ranks: Option<u64>,
}

/// What a report's objective is summed over.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Coverage {
    /// All inputs, whole.
    Inputs,
    /// The crops that were learned from.
    Crops,
    /// The last batch of online learning.
    LastBatch,
}

/// The figures that `learn` and `encode` both report.
pub struct RunOutcome {
    pub totals: CodeTotals,
    pub filters: Vec<FilterUsage>,
    pub data_term: f64,
    pub model: Model,
    pub reason: StopReason,
    pub history: Vec<Record>,
    pub seconds: f64,
    pub memory: MemoryPlan,
}

impl Report {
    /// The report of one process that only coded whole inputs. The caller changes the fields that differ.
    pub(crate) fn new(outcome: RunOutcome, schedule: Schedule, builder: &BackendBuilder) -> Self {
        let RunOutcome { totals, filters, data_term, model, reason, history, seconds, memory } = outcome;
        let last = *history.last().expect("every run has a record");
        Self {
            objective: last.objective,
            data_term,
            l1_norm: totals.l1_norm,
            nonzeros: totals.nonzeros as usize,
            density: totals.nonzeros / (totals.positions * filters.len() as f64),
            filters,
            psnr: None,
            duality_gap: None,
            iterations: last.iteration,
            coding_iterations: last.iteration,
            seconds,
            beta: model.penalty.beta,
            model,
            schedule,
            coder: builder.factory.coder(),
            version: env!("CARGO_PKG_VERSION"),
            device: builder.device.info(),
            stop_reason: reason,
            history,
            covers: Coverage::Inputs,
            examples: totals.examples as usize,
            memory,
            ranks: 1,
            bytes_between_ranks: None,
        }
    }
}
