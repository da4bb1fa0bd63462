//! ADMM's step ρ. It is kept near a multiple of ‖z‖/‖θ‖, and the best multiple depends on neither the data's scale nor K.

use serde::{Deserialize, Serialize};

use super::{PAPER_RHO, SolverSettings};
use crate::backend::CodeStats;
use crate::model::Schedule;

/// The best ρ is 1 to 4 times ‖z‖/‖θ‖ on pictures, video and heartbeats, for β from 0.1 to 2.
const MULTIPLE: f64 = 2.0;
const LEARNING_MULTIPLE: f64 = 3.0;
/// The range within which [`Rho::balance`] moves the multiple.
const MIN_BALANCED: f64 = 1.2;
const MAX_BALANCED: f64 = 16.0;
/// The first iterations, which [`Rho::balance`] ignores.
const TRANSIENT_ITERATIONS: f64 = 16.0;
/// The first ρ, as a fraction of [`SolverSettings::code_scale`].
const START: f64 = 0.05;
const LEARNING_START: f64 = 0.3;
/// A change of ρ costs a new factorisation, so changes by a smaller factor than this are postponed.
const MIN_CHANGE: f64 = 1.2;
const MAX_CHANGE: f64 = 2.0;
/// ρ stays above this fraction of its start. While all codes are zero, ρ would otherwise halve until x/ρ overflows.
const MIN_FRACTION_OF_START: f64 = 1e-6;
/// ρ stops growing once the objective is this many times its lowest value so far.
const DIVERGING: f64 = 1.3;

#[derive(Clone, Serialize, Deserialize)]
pub struct Rho {
    value: f64,
    /// The multiple of ‖z‖/‖θ‖ that ρ follows. `None` keeps ρ fixed.
    multiple: Option<f64>,
    /// The upper limit on ρ, which is set when a run begins to diverge.
    ceiling: f64,
    floor: f64,
    lowest_objective: f64,
    /// For each measurement so far: the iteration, and the objective minus the mismatch.
    trend: Vec<(f64, f64)>,
}

impl Rho {
    pub fn new(settings: &SolverSettings) -> Self {
        let (value, multiple) = match (settings.rho, settings.schedule) {
            (Some(value), _) => (value, None),
            (None, Schedule::Paper) => (PAPER_RHO, None),
            // The start is small, because with a large ρ the first codes are all zero.
            (None, Schedule::Fast) => (START * settings.code_scale, Some(MULTIPLE)),
        };
        Self {
            value,
            multiple,
            ceiling: f64::MAX,
            floor: MIN_FRACTION_OF_START * value,
            lowest_objective: f64::MAX,
            trend: Vec::new(),
        }
    }

    /// While the filters move, the codes need a larger ρ to keep up. Dense codes would oscillate too much under it.
    pub fn for_learning(settings: &SolverSettings) -> Self {
        match Self::new(settings) {
            rho if rho.multiple.is_none() || settings.has_dense_codes() => rho,
            rho => Self { value: LEARNING_START * settings.code_scale, multiple: Some(LEARNING_MULTIPLE), ..rho },
        }
    }

    /// The same ρ for other signals, whose objective cannot be compared with the earlier ones.
    pub fn for_other_signals(self) -> Self {
        Self { ceiling: f64::MAX, lowest_objective: f64::MAX, ..self }
    }

    pub fn value(&self) -> f64 {
        self.value
    }

    /// Whether ρ is free, and the ratio ‖z‖/‖θ‖ exists.
    pub fn can_adapt(&self, stats: &CodeStats) -> bool {
        self.multiple.is_some() && stats.dual_energy > 0.0
    }

    /// Moves ρ towards its multiple of ‖z‖/‖θ‖. Call it only if [`Self::can_adapt`].
    pub fn adapt(&mut self, stats: &CodeStats, objective: f64) {
        let Some(multiple) = self.multiple else { return };
        let wanted = multiple * (stats.energy.iter().sum::<f64>() / stats.dual_energy).sqrt();
        // Codes with no penalty drive θ to 0, and then ρ would grow without limit.
        self.lowest_objective = self.lowest_objective.min(objective);
        if objective > DIVERGING * self.lowest_objective && wanted > self.value {
            self.ceiling = self.value;
        }
        let change = (wanted.min(self.ceiling).max(self.floor) / self.value).clamp(1.0 / MAX_CHANGE, MAX_CHANGE);
        if !(1.0 / MIN_CHANGE..MIN_CHANGE).contains(&change) {
            self.value *= change;
        }
    }

    /// Moves the multiple so that the two parts of the error stay about equal.
    ///
    /// One part is the oscillation of the codes around the optimum. It grows with ρ, and adds very nearly the `mismatch`
    /// ½‖r + λ‖² to the objective. The other part decays slowly, and faster with a larger ρ.
    pub fn balance(&mut self, iteration: usize, objective: f64, mismatch: f64) {
        let Some(multiple) = &mut self.multiple else { return };
        let now = iteration as f64;
        self.trend.push((now, objective - mismatch));
        let earlier = self.trend.iter().rfind(|(then, _)| (TRANSIENT_ITERATIONS..=0.7 * now).contains(then));
        if let Some((then, before)) = earlier {
            // The remainder of a power law is about its fall while the iterations grow by a factor of e.
            let slow_error = (before - (objective - mismatch)).max(0.0) / (now / then).ln();
            let imbalance = (slow_error / mismatch.max(f64::MIN_POSITIVE)).clamp(0.4, 2.5);
            *multiple = (*multiple * imbalance.powf(0.2)).clamp(MIN_BALANCED, MAX_BALANCED);
        }
    }

    /// Lowers the multiple. A rising objective is the sign that ρ is too large.
    pub fn back_off(&mut self) {
        if let Some(multiple) = &mut self.multiple {
            *multiple = (*multiple * 0.8).max(0.5);
        }
    }
}
