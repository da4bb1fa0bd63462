//! The iteration of online learning: a short run of the fast schedule on each batch.
//!
//! Earlier batches act through a quadratic penalty that keeps each filter near its previous value.

use dcsc_base::Result;
use serde::{Deserialize, Serialize};

use super::centring::Centring;
use super::constraints::Constraints;
use super::learner::Learner;
use super::rho::Rho;
use super::stopping::StopCriteria;
use super::{Objective, SolverSettings};
use crate::backend::{Backend, CodeStats, FilterVector};
use crate::model::DictionaryShape;

/// A batch is first only coded, until a round gains less than this fraction of its objective. Filters that learn from
/// less exact codes end 1% worse, however many batches they see.
const MIN_CODING_GAIN: f64 = 5e-3;
/// The dictionary steps on the first batch.
const FIRST_STEPS: usize = 12;
/// The dictionary steps on each later batch.
const STEPS: usize = 3;
/// One batch costs about as much as this many iterations of offline learning on the same examples.
pub const ITERATIONS_PER_BATCH: usize = 10;
/// A batch adds this fraction of its diagonal ‖zₖ‖² + 2μₖ to h. The fraction is below 1 because the batch's codes
/// would adapt to a change of the filters.
const ANCHOR_FRACTION: f64 = 0.3;
/// At batch t, the earlier batch s has the weight (s/t) to this power.
const FORGETTING: i32 = 2;

/// All that online learning keeps of the earlier batches, besides the filters. A checkpoint stores the skipped fields in
/// its dictionary and its history, where every release finds them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct OnlineLearner {
    #[serde(skip)]
    pub batches: usize,
    #[serde(skip)]
    pub coding_iterations: usize,
    /// The h of [`super::dictionary_step::AnchorPenalty`].
    #[serde(skip)]
    pub stiffness: Vec<f64>,
    /// When a dictionary is updated: its training data, counted in batches.
    #[serde(skip)]
    pub prior_batches: f64,
    rho: Option<Rho>,
    centring: Centring,
}

/// What the signals with these codes add to h.
pub fn stiffness(stats: &CodeStats) -> Vec<f64> {
    stats
        .energy
        .iter()
        .zip(&stats.multipliers)
        .map(|(energy, multiplier)| ANCHOR_FRACTION * (energy + multiplier))
        .collect()
}

impl OnlineLearner {
    /// Learns from one batch, and returns the batch's objective with the resulting filters and codes. The backend must
    /// hold the batch with zero codes, and use the present filters.
    pub fn learn_batch(
        &mut self,
        backend: &mut dyn Backend,
        dictionary: DictionaryShape,
        settings: SolverSettings,
        constraints: &Constraints,
    ) -> Result<Objective> {
        backend.copy(FilterVector::Anchor.into(), FilterVector::Dictionary.into());
        let mut learner = self.learner(backend, dictionary, settings, constraints);
        self.stiffness.resize(dictionary.filters, 0.0);
        learner.stiffness.clone_from(&self.stiffness);
        learner.batch = Some(self.batches);
        learner.state.centring = std::mem::take(&mut self.centring);
        learner.advance(backend, &StopCriteria::NONE)?;
        learner.recode_until(backend, 0.0, MIN_CODING_GAIN)?;
        let steps = if self.batches == 0 && self.prior_batches == 0.0 { FIRST_STEPS } else { STEPS };
        while learner.iteration < steps {
            learner.advance(backend, &StopCriteria { max_iterations: Some(steps), ..StopCriteria::NONE })?;
        }
        self.batches += 1;
        self.stiffness = learner.stiffness;
        self.centring = learner.state.centring;
        let decay = (1.0 - 1.0 / (self.batches as f64 + self.prior_batches)).powi(FORGETTING);
        let added = stiffness(&learner.stats);
        self.stiffness.iter_mut().zip(added).for_each(|(weight, added)| *weight = decay * *weight + added);
        self.rho = Some(learner.state.rho);
        self.coding_iterations += learner.coding_iterations;
        Ok(learner.objective)
    }

    /// As [`Self::learn_batch`], but the filters do not change.
    pub fn code_batch(
        &self,
        backend: &mut dyn Backend,
        dictionary: DictionaryShape,
        settings: SolverSettings,
        constraints: &Constraints,
    ) -> Result<Objective> {
        let mut learner = self.learner(backend, dictionary, settings, constraints);
        learner.recode_until(backend, 0.0, MIN_CODING_GAIN).map(|()| learner.objective)
    }

    fn learner(
        &self,
        backend: &mut dyn Backend,
        dictionary: DictionaryShape,
        settings: SolverSettings,
        constraints: &Constraints,
    ) -> Learner {
        let mut learner = Learner::new(backend, dictionary, settings, constraints.clone());
        if let Some(rho) = &self.rho {
            learner.state.rho = rho.clone().for_other_signals();
        }
        learner
    }
}
