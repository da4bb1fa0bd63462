//! One comparison of a device with the f64 path.

use dcsc_core::model::norm;
use serde::Serialize;

use super::StepResult;

/// One comparison with the f64 path.
#[derive(Debug, Clone, Serialize)]
pub struct Check {
    pub problem: String,
    /// The step that was compared. Its input is the result of the steps before it.
    pub kernels: &'static str,
    /// The relative error, in the Euclidean norm.
    pub error: f64,
    pub tolerance: f64,
    pub passed: bool,
}

impl Check {
    pub fn new(problem: &str, kernels: &'static str, error: f64, tolerance: f64) -> Self {
        Self { problem: problem.to_owned(), kernels, error, tolerance, passed: error <= tolerance }
    }
}

impl StepResult {
    pub fn compare(&self, expected: &[f64], problem: &str) -> Check {
        Check::new(problem, self.name, relative_error(&self.values, expected), self.tolerance)
    }
}

pub fn relative_error(found: &[f64], expected: &[f64]) -> f64 {
    assert_eq!(found.len(), expected.len());
    norm(&found.iter().zip(expected).map(|(found, expected)| found - expected).collect::<Vec<_>>()) / norm(expected)
}
