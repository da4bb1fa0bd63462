//! Online learning: a short run of the fast schedule on each batch, in which all earlier batches are
//! one spring on each filter.

use serde::{Deserialize, Serialize};

use super::constraints::Constraints;
use super::learn::Learner;
use super::rho::Rho;
use super::stopping::StopCriteria;
use super::{Objective, Settings};
use crate::backend::{Backend, CodeStats, FilterVector, Problem};
use crate::error::Result;

/// A batch is first only coded, until a round gains less than this share of its objective. Filters
/// that learn from rougher codes end 1% worse, however many batches they see.
const CODED: f64 = 5e-3;
/// The dictionary steps on the first batch, and on each later one.
const FIRST_STEPS: usize = 12;
const STEPS: usize = 3;
/// About what a batch costs, in iterations of learning from all.
pub const COST: usize = 10;
/// A batch adds this share of its diagonal ‖zₖ‖² + 2μₖ to h. It is below 1, as its codes would follow the filters.
const STIFFNESS: f64 = 0.3;
/// Batch s then counts (s/t) to this power at batch t.
const FORGETTING: i32 = 2;

/// All that is kept of the batches so far, beside the filters.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Online {
    pub batches: usize,
    pub coding_iterations: usize,
    /// The h of [`super::dictionary_step::Memory`].
    pub stiffness: Vec<f64>,
    /// The batches that the data of an updated dictionary count as.
    #[serde(default)]
    earlier: f64,
    rho: Option<Rho>,
}

/// What the signals with these codes add to h.
pub fn stiffness(measures: &CodeStats) -> Vec<f64> {
    measures.energy.iter().zip(&measures.multipliers).map(|(a, b)| STIFFNESS * (a + b)).collect()
}

impl Online {
    /// After so many batches of another run, which left this h.
    pub fn after(earlier: f64, stiffness: Vec<f64>) -> Self {
        Self { earlier, stiffness, ..Self::default() }
    }

    fn learner<'a>(
        &self,
        backend: &'a mut dyn Backend,
        problem: Problem<'a>,
        settings: Settings,
        constraints: &Constraints,
    ) -> Learner<'a> {
        let mut learner = Learner::new(backend, problem, settings, constraints.clone());
        if let Some(rho) = &self.rho {
            learner.tuning.rho = rho.clone().afresh();
        }
        learner
    }

    /// As [`Self::learn`], but the filters stay.
    pub fn code(
        &self,
        backend: &mut dyn Backend,
        problem: Problem<'_>,
        settings: Settings,
        constraints: &Constraints,
    ) -> Result<Objective> {
        let mut learner = self.learner(backend, problem, settings, constraints);
        learner.catch_up(0.0, CODED).map(|()| learner.objective)
    }

    /// The back end must have the batch, zero codes, and the filters so far in use. Returns the batch's
    /// objective, with the filters and codes that it leaves.
    pub fn learn(
        &mut self,
        backend: &mut dyn Backend,
        problem: Problem<'_>,
        settings: Settings,
        constraints: &Constraints,
    ) -> Result<Objective> {
        backend.copy(FilterVector::Anchor.into(), FilterVector::Dictionary.into());
        let mut learner = self.learner(backend, problem, settings, constraints);
        self.stiffness.resize(problem.filters, 0.0);
        learner.stiffness.clone_from(&self.stiffness);
        learner.advance(&StopCriteria::NONE)?;
        learner.catch_up(0.0, CODED)?;
        let steps = if self.batches == 0 && self.earlier == 0.0 { FIRST_STEPS } else { STEPS };
        while learner.iteration < steps {
            learner.advance(&StopCriteria { max_iterations: Some(steps), ..StopCriteria::NONE })?;
        }
        self.batches += 1;
        let kept = (1.0 - 1.0 / (self.batches as f64 + self.earlier)).powi(FORGETTING);
        self.stiffness.iter_mut().zip(stiffness(&learner.measures)).for_each(|(all, own)| *all = kept * *all + own);
        self.rho = Some(learner.tuning.rho);
        self.coding_iterations = self.coding_iterations + learner.coding_iterations;
        Ok(learner.objective)
    }
}
