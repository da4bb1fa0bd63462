use serde::Serialize;

use super::Coder;
use crate::device::DeviceInfo;
use crate::solver::Schedule;
use crate::solver::stopping::{Record, StopReason};

/// How a run went. It serialises to the command line's `--json`.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// ½‖x − Dz‖² + β‖z‖₁ over the preprocessed inputs, for the filters and codes returned.
    pub objective: f64,
    pub data_term: f64,
    pub l1_norm: f64,
    pub nonzeros: usize,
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
