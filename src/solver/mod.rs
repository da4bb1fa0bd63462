//! The mathematics, once for every device, dimension and channel count. `docs/method.md` has the
//! equations.

mod cg;
pub mod dictionary_step;
pub mod encode;
pub mod learn;
mod reseed;
mod rho;
pub mod start;
pub mod stopping;
#[cfg(test)]
mod tests;

use serde::Serialize;

use crate::backend::Measures;
use crate::error::{Error, Result};

/// How coding and dictionary steps alternate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Schedule {
    /// Short interleaved steps, with ρ chosen from the codes.
    #[default]
    Fast,
    /// Algorithm 1 as published: each step runs to convergence.
    Paper,
}

/// The paper's ρ and τ.
const PAPER_RHO: f64 = 0.1;
const PAPER_TOLERANCE: f64 = 1e-3;

/// What both kinds of run are told.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub beta: f64,
    pub schedule: Schedule,
    pub rho: Option<f64>,
    /// The data's RMS over β times the filters' norm: the scale of ‖z‖/‖θ‖ before any code exists.
    pub code_scale: f64,
}

/// The two terms of the objective.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Objective {
    pub data_term: f64,
    pub l1_norm: f64,
}

impl Objective {
    fn of(measures: &Measures) -> Result<Self> {
        let objective = Self { data_term: measures.data_term, l1_norm: measures.l1.iter().sum() };
        if objective.total(1.0).is_finite() { Ok(objective) } else { Err(Error::Diverged) }
    }

    pub fn total(&self, beta: f64) -> f64 {
        self.data_term + beta * self.l1_norm
    }
}
