//! The dual constraints that a scan checks.

use super::correlator::Correlator;
use crate::model::{CodeWeights, Penalty};

#[derive(Clone, Copy)]
pub struct Scan<'a> {
    pub correlator: &'a Correlator,
    pub filters: usize,
    pub penalty: Penalty,
    pub weights: &'a CodeWeights,
    /// [`crate::model::ProblemSpec::has_open_edges`].
    pub has_open_edges: bool,
}
