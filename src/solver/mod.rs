//! The mathematics, once for every device, dimension and channel count. `docs/method.md` has the
//! equations.

mod cg;
pub mod constraints;
pub mod dictionary_step;
pub mod encode;
pub mod learn;
pub mod online;
mod reseed;
pub mod rho;
pub mod start;
pub mod stopping;
#[cfg(test)]
mod tests;

use serde::Serialize;

use crate::backend::{CodeStats, Penalty};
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
pub const PAPER_TOLERANCE: f64 = 1e-3;

/// What both kinds of run are told.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub penalty: Penalty,
    pub schedule: Schedule,
    pub rho: Option<f64>,
    /// The data's RMS over β times the filters' norm: the scale of ‖z‖/‖θ‖ before any code exists.
    pub code_scale: f64,
}

impl Settings {
    /// Beyond this, the bolder steps of learning gain nothing, and make the objective swing.
    fn has_dense_codes(&self) -> bool {
        self.code_scale > 6.0
    }
}

/// The two terms of the objective.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Objective {
    pub data_term: f64,
    pub penalty: f64,
}

impl Objective {
    /// −⟨θ, z⟩ counts the norms of the penalty once, and its square twice.
    fn of(measures: &CodeStats, penalty: Penalty) -> Result<Self> {
        let penalty = measures.multipliers.iter().sum::<f64>() - 0.5 * penalty.l2 * measures.energy.iter().sum::<f64>();
        let objective = Self { data_term: measures.data_term, penalty };
        if objective.total().is_finite() { Ok(objective) } else { Err(Error::Diverged) }
    }

    pub fn total(&self) -> f64 {
        self.data_term + self.penalty
    }

    /// For signals that are `scale` times as strong.
    pub fn times(self, scale: f64) -> Self {
        Self { data_term: self.data_term * scale * scale, penalty: self.penalty * scale * scale }
    }
}
