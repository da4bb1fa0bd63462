//! The mathematics, written once for every device, dimension and channel count. `docs/method.md` has the equations.

mod centring;
pub mod cg;
mod component_dual;
pub mod constraints;
mod continuation;
pub mod dictionary_step;
mod duality_gap;
pub mod encode;
pub mod events;
pub mod initial_filters;
pub mod layer;
pub mod learner;
pub mod least_squares;
pub mod online;
pub mod reseed;
pub mod rho;
pub mod spare_filters;
pub mod stopping;
mod tangent_space;
pub mod warm_start;
pub mod warnings;

use dcsc_base::{Error, Result, Signal, parallel};

use crate::backend::CodeStats;
use crate::model::{Code, Penalty, Schedule};

/// The paper's ρ.
const PAPER_RHO: f64 = 0.1;
/// The paper's τ.
pub const PAPER_TOLERANCE: f64 = 1e-3;

/// The settings that learning and coding share.
#[derive(Debug, Clone, Copy)]
pub struct SolverSettings {
    pub penalty: Penalty,
    pub schedule: Schedule,
    /// A fixed ρ, if the user gave one.
    pub rho: Option<f64>,
    /// The data's RMS, divided by β and by the filters' norm. It predicts ‖z‖/‖θ‖ before any code exists.
    pub code_scale: f64,
}

impl SolverSettings {
    /// With dense codes, the larger ρ and momentum of learning gain nothing and make the objective oscillate.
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
    /// The codes were found with `factor` times the norms of this penalty.
    fn of(stats: &CodeStats, penalty: Penalty, factor: f64) -> Result<Self> {
        let (multiplier, energy) = (stats.multipliers.iter().sum::<f64>(), stats.energy.iter().sum());
        let excess = (multiplier - penalty.l2_weight * energy) * (1.0 - factor.recip());
        let penalty = penalty.value_from_sums(multiplier - excess, energy);
        Self { data_term: stats.data_term, penalty: penalty + stats.component_penalty }.if_finite()
    }

    fn if_finite(self) -> Result<Self> {
        if self.total().is_finite() { Ok(self) } else { Err(Error::Diverged) }
    }

    pub fn total(&self) -> f64 {
        self.data_term + self.penalty
    }

    /// The objective for signals and codes that are multiplied by `scale`.
    pub fn scaled(self, scale: f64) -> Self {
        Self { data_term: self.data_term * scale * scale, penalty: self.penalty * scale * scale }
    }
}

/// Brings signals to the solver's scale, at which their RMS is near 1 and f32 cannot overflow.
pub fn divide_signals(signals: &mut [Signal], scale: f64) {
    for signal in signals.iter_mut().filter(|_| scale != 1.0) {
        parallel::for_each_chunk(&mut signal.samples, |chunk, _| chunk.iter_mut().for_each(|sample| *sample /= scale));
        if let Some(baseline) = &mut signal.baseline {
            baseline.curvature.iter_mut().for_each(|curvature| *curvature /= scale);
            baseline.roughness /= scale * scale;
        }
    }
}

/// The codes for a signal that is multiplied by `scale`.
pub fn scaled_codes(mut codes: Vec<Code>, scale: f64) -> Vec<Code> {
    codes.iter_mut().for_each(|code| code.value *= scale);
    codes
}
