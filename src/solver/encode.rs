//! Coding with a fixed dictionary.

use super::rho::Rho;
use super::stopping::{StopCriteria, StopWindow};
use super::{Objective, Schedule, Settings};
use crate::backend::{Backend, CodingStep};
use crate::error::Result;

/// With smooth filters the error may fall as slowly as 1/iterations. What is left is then twice what
/// the last third gained.
pub const SHARE_OF_TOLERANCE: f64 = 0.4;
pub const WINDOW: StopWindow = StopWindow { least: 10, share: 1.0 / 3.0 };

/// The coding of one example: its ρ and its progress are its own.
pub struct Encoder {
    settings: Settings,
    rho: Rho,
    pub iteration: usize,
    pub has_codes: bool,
}

impl Encoder {
    pub fn new(settings: Settings) -> Self {
        Self { settings, rho: Rho::new(&settings), iteration: 0, has_codes: false }
    }

    /// Runs to the next measurement.
    pub fn advance(&mut self, backend: &mut dyn Backend, limits: &StopCriteria) -> Result<Objective> {
        // A measurement stalls a GPU, and ρ needs them most at the start.
        let pace = backend.schedule_params();
        let done = self.iteration;
        let iterations = limits.allow(done, (done / 3).min(5).max(done / 32).max(pace.least_encoding));
        let relaxation = if self.settings.schedule == Schedule::Paper { 1.0 } else { pace.relaxation };
        let penalty = self.settings.penalty;
        let rho = self.rho.value();
        backend.improve_codes(CodingStep { iterations, penalty, rho, relaxation, momentum: 0.0 });
        self.iteration += iterations;
        backend.commit_codes();
        let measures = backend.code_stats()?;
        let objective = Objective::of(&measures, penalty)?;
        self.has_codes = measures.energy.iter().any(|&energy| energy > 0.0);
        if self.rho.follows(&measures) {
            self.rho.balance(backend, self.iteration, objective.total())?;
        }
        self.rho.follow(&measures, objective.total());
        Ok(objective)
    }
}
