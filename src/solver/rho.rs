//! ADMM's step ρ, kept near a multiple of ‖z‖/‖θ‖, which depends on neither the data's scale nor K.

use super::{PAPER_RHO, Schedule, Settings};
use crate::backend::Measures;

/// The best ρ is 1 to 4 times ‖z‖/‖θ‖ on pictures, video and heartbeats, for β from 0.1 to 2.
const MULTIPLE: f64 = 2.0;
/// As a share of [`Settings::code_scale`].
const START: f64 = 0.05;
/// A change costs a new factorisation, so smaller ones than this are put off.
const LEAST_CHANGE: f64 = 1.2;
const MOST_CHANGE: f64 = 2.0;

pub struct Rho {
    value: f64,
    /// The multiple of ‖z‖/‖θ‖ to follow, or `None` to stay put.
    multiple: Option<f64>,
}

impl Rho {
    pub fn new(settings: &Settings) -> Self {
        match (settings.rho, settings.schedule) {
            (Some(value), _) => Self { value, multiple: None },
            (None, Schedule::Paper) => Self { value: PAPER_RHO, multiple: None },
            // Start small: with a large ρ the first codes are all zero.
            (None, Schedule::Fast) => Self { value: START * settings.code_scale, multiple: Some(MULTIPLE) },
        }
    }

    pub fn value(&self) -> f64 {
        self.value
    }

    pub fn follow(&mut self, measures: &Measures) {
        let Some(multiple) = self.multiple.filter(|_| measures.dual_energy > 0.0) else { return };
        let wanted = multiple * (measures.energy.iter().sum::<f64>() / measures.dual_energy).sqrt();
        let change = (wanted / self.value).clamp(1.0 / MOST_CHANGE, MOST_CHANGE);
        if !(1.0 / LEAST_CHANGE..LEAST_CHANGE).contains(&change) {
            self.value *= change;
        }
    }

    /// A rising objective is the sign of too large a ρ.
    pub fn back_off(&mut self) {
        if let Some(multiple) = &mut self.multiple {
            *multiple = (*multiple * 0.8).max(0.5);
        }
    }
}
