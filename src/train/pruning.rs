//! Validates the learned filters of recordings, and empties those that are spare.

use dcsc_base::{Result, message};
use dcsc_core::backend::{FilterVector, SampleVector};
use dcsc_core::model::{Dictionary, add_scaled};
use dcsc_core::solver::constraints::Constraints;
use dcsc_core::solver::learner::Learner;
use dcsc_core::solver::spare_filters::{Pruning, Validation};
use dcsc_core::{Event, Observer};

use super::training_set::TrainingSet;
use crate::ranks::Ranks;

/// A finished run of offline learning, with real codes and no components.
pub struct Pruner<'a> {
    pub data: &'a mut dyn TrainingSet,
    pub learner: &'a mut Learner,
    pub dictionary: Dictionary,
    pub ranks: &'a Ranks,
}

impl Pruner<'_> {
    /// The share of its energy that each filter keeps on occurrences that it was not fitted to.
    pub fn held_out_shares(&mut self) -> Result<Vec<f64>> {
        let dictionary = &self.dictionary;
        self.data.backend().correlate_codes(SampleVector::Residual, FilterVector::Product);
        let mut directions = self.data.backend().read_filters(FilterVector::Product)?;
        let filters = directions.chunks_exact_mut(dictionary.filter_length()).zip(dictionary.filters());
        filters.zip(&self.learner.stats.energy).for_each(|((sum, taps), &energy)| add_scaled(sum, energy, taps));
        let validation = Validation { dictionary, directions };
        let mut sums = vec![0.0; 2 * dictionary.count()];
        self.data.for_each_coded(&mut |signal, codes| validation.add(signal, codes, &mut sums))?;
        self.ranks.sum(&mut sums);
        Ok(Validation::shares(&sums))
    }

    /// Copies come first, because each may have too few occurrences to be validated alone.
    pub fn prune(&mut self, constraints: &Constraints, is_non_negative: bool, observer: Observer<'_>) -> Result<()> {
        let copies = Pruning::of_copies(&self.dictionary, constraints, &self.learner.stats.energy, is_non_negative);
        self.apply(copies, "were shifted copies of others, and are merged with those", observer)?;
        let shares = self.held_out_shares()?;
        let memorisers = Pruning::of_memorisers(&self.dictionary, constraints, &shares);
        self.apply(memorisers, "fitted nothing that repeats", observer)
    }

    fn apply(&mut self, mut pruning: Pruning, reason: &str, observer: Observer<'_>) -> Result<()> {
        if pruning.emptied.is_empty() {
            return Ok(());
        }
        pruning.emptied.sort_unstable();
        let list: Vec<String> = pruning.emptied.iter().map(usize::to_string).collect();
        observer(Event::Note(message!("filter(s) ", (list.join(", ")), " are empty: they {reason}")));
        self.learner.replace_dictionary(self.data.backend(), &pruning.filters, &pruning.moves)?;
        self.dictionary.values = pruning.filters;
        Ok(())
    }
}
