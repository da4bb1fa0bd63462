//! ADMM's step ρ, kept near a multiple of ‖z‖/‖θ‖, which depends on neither the data's scale nor K.

use serde::{Deserialize, Serialize};

use super::{PAPER_RHO, Schedule, Settings};
use crate::backend::{Backend, CodeStats};
use crate::error::Result;

/// The best ρ is 1 to 4 times ‖z‖/‖θ‖ on pictures, video and heartbeats, for β from 0.1 to 2.
const MULTIPLE: f64 = 2.0;
const LEARNING_MULTIPLE: f64 = 3.0;
/// What [`Rho::balance`] may make of it, and the iterations that it ignores.
const BALANCED: (f64, f64) = (1.2, 16.0);
const TRANSIENT: f64 = 16.0;
/// As a share of [`Settings::code_scale`].
const START: f64 = 0.05;
const LEARNING_START: f64 = 0.3;
/// A change costs a new factorisation, so smaller ones than this are put off.
const MIN_CHANGE: f64 = 1.2;
const MAX_CHANGE: f64 = 2.0;
/// An objective this many times the least so far stops ρ from growing.
const ASTRAY: f64 = 1.3;

#[derive(Clone, Serialize, Deserialize)]
pub struct Rho {
    value: f64,
    /// The multiple of ‖z‖/‖θ‖ to follow, or `None` to stay put.
    multiple: Option<f64>,
    /// Set when a run goes astray.
    ceiling: f64,
    least_objective: f64,
    /// At each measurement so far, the iteration and the objective less the mismatch.
    trend: Vec<(f64, f64)>,
}

impl Rho {
    pub fn new(settings: &Settings) -> Self {
        let (value, multiple) = match (settings.rho, settings.schedule) {
            (Some(value), _) => (value, None),
            (None, Schedule::Paper) => (PAPER_RHO, None),
            // Start small: with a large ρ the first codes are all zero.
            (None, Schedule::Fast) => (START * settings.code_scale, Some(MULTIPLE)),
        };
        Self { value, multiple, ceiling: f64::MAX, least_objective: f64::MAX, trend: Vec::new() }
    }

    /// While the filters move, the codes must keep up with them, which takes a larger ρ. Dense
    /// codes would swing too widely under it.
    pub fn for_learning(settings: &Settings) -> Self {
        match Self::new(settings) {
            rho if rho.multiple.is_none() || settings.has_dense_codes() => rho,
            rho => Self { value: LEARNING_START * settings.code_scale, multiple: Some(LEARNING_MULTIPLE), ..rho },
        }
    }

    /// For other signals, whose objective is not comparable.
    pub fn afresh(self) -> Self {
        Self { ceiling: f64::MAX, least_objective: f64::MAX, ..self }
    }

    pub fn value(&self) -> f64 {
        self.value
    }

    /// Whether there is a ρ to choose: the working set has none.
    pub fn follows(&self, measures: &CodeStats) -> bool {
        self.multiple.is_some() && measures.dual_energy > 0.0
    }

    pub fn follow(&mut self, measures: &CodeStats, objective: f64) {
        let Some(multiple) = self.multiple.filter(|_| self.follows(measures)) else { return };
        let wanted = multiple * (measures.energy.iter().sum::<f64>() / measures.dual_energy).sqrt();
        // Codes that cost nothing drive θ to 0, and ρ would grow without end.
        self.least_objective = self.least_objective.min(objective);
        if objective > ASTRAY * self.least_objective && wanted > self.value {
            self.ceiling = self.value;
        }
        let change = (wanted.min(self.ceiling) / self.value).clamp(1.0 / MAX_CHANGE, MAX_CHANGE);
        if !(1.0 / MIN_CHANGE..MIN_CHANGE).contains(&change) {
            self.value *= change;
        }
    }

    /// The codes swing about the optimum, the more the larger ρ, and that costs the objective very
    /// nearly the mismatch ½‖r + λ‖². The rest of the error creeps away, the faster the larger ρ.
    /// This moves the multiple so that the two stay about equal.
    pub fn balance(&mut self, backend: &mut dyn Backend, iteration: usize, objective: f64) -> Result<()> {
        let Some(multiple) = &mut self.multiple else { return Ok(()) };
        let now = iteration as f64;
        let mismatch = backend.measure_mismatch()?;
        self.trend.push((now, objective - mismatch));
        if let Some((then, before)) = self.trend.iter().rfind(|(then, _)| (TRANSIENT..=0.7 * now).contains(then)) {
            // What is left of a power law is about its fall while the iterations grow e-fold.
            let creep = (before - (objective - mismatch)).max(0.0) / (now / then).ln();
            let imbalance = (creep / mismatch.max(f64::MIN_POSITIVE)).clamp(0.4, 2.5);
            *multiple = (*multiple * imbalance.powf(0.2)).clamp(BALANCED.0, BALANCED.1);
        }
        Ok(())
    }

    /// A rising objective is the sign of too large a ρ.
    pub fn back_off(&mut self) {
        if let Some(multiple) = &mut self.multiple {
            *multiple = (*multiple * 0.8).max(0.5);
        }
    }
}
