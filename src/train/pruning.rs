//! Validates the learned filters of recordings, splits those that mix two motifs, and empties those that are spare.

use dcsc_base::{Result, message};
use dcsc_core::backend::{CodeStats, FilterVector, SampleVector};
use dcsc_core::model::{Code, Dictionary, add_scaled};
use dcsc_core::solver::constraints::Constraints;
use dcsc_core::solver::learner::Learner;
use dcsc_core::solver::spare_filters::{CodedRecording, GAIN_IN_NOISE, Revision, Validation, split};
use dcsc_core::{Event, Observer};
use rayon::prelude::*;

use super::training_set::TrainingSet;
use crate::ranks::Ranks;

/// Each round can split every filter once.
const MAX_SPLITTING_ROUNDS: usize = 3;
/// A filter only corrects others if more than this fraction of its occurrences lie on larger codes.
const CORRECTION_FRACTION: f64 = 0.6;
/// The most patches of one filter that are tested for a split, and the most samples in those of all filters.
const MAX_PATCHES: usize = 400;
const MAX_PATCH_SAMPLES: usize = 1 << 22;

/// A finished run of offline learning, with real codes and no components.
pub struct Pruner<'a> {
    pub data: &'a mut dyn TrainingSet,
    pub learner: &'a mut Learner,
    pub dictionary: Dictionary,
    pub constraints: &'a Constraints,
    pub is_non_negative: bool,
    pub ranks: &'a Ranks,
}

impl Pruner<'_> {
    fn for_each_recording(&mut self, mut visit: impl FnMut(&CodedRecording<'_>)) -> Result<()> {
        self.data.for_each_coded(&mut |signal, codes| visit(&CodedRecording::new(signal, &self.dictionary, codes)))
    }

    /// The share of its energy that each filter keeps on occurrences that it was not fitted to.
    pub fn held_out_shares(&mut self) -> Result<Vec<f64>> {
        let dictionary = &self.dictionary.clone();
        self.data.backend().correlate_codes(SampleVector::Residual, FilterVector::Product);
        let mut directions = self.data.backend().read_filters(FilterVector::Product)?;
        // The codes of each filter, and then the samples.
        let mut counts = vec![0.0; dictionary.count() + 1];
        self.data.for_each_coded(&mut |signal, codes| {
            codes.iter().for_each(|code| counts[code.filter] += 1.0);
            counts[dictionary.count()] += signal.samples.len() as f64;
        })?;
        self.ranks.sum(&mut counts);
        let CodeStats { data_term, ref energy, .. } = self.learner.stats;
        let variance = 2.0 * data_term / counts[dictionary.count()];
        for (filter, direction) in directions.chunks_exact_mut(dictionary.filter_length()).enumerate() {
            add_scaled(
                direction,
                energy[filter] - GAIN_IN_NOISE * counts[filter] * variance,
                dictionary.filter(filter),
            );
        }
        let validation = Validation { dictionary, directions };
        let mut sums = vec![0.0; 2 * dictionary.count()];
        self.for_each_recording(|recording| validation.add(recording, &mut sums))?;
        self.ranks.sum(&mut sums);
        Ok(Validation::shares(&sums))
    }

    /// Returns the held-out shares of the final filters.
    pub fn prune(&mut self, observer: Observer<'_>) -> Result<Vec<f64>> {
        let mut shares = self.empty_spare_filters()?;
        for _ in 0..MAX_SPLITTING_ROUNDS {
            let splits = self.splits()?;
            if !self.apply(splits)? {
                break;
            }
            shares = self.empty_spare_filters()?;
        }
        let count = self.dictionary.count();
        let empty = (0..count).filter(|&filter| self.dictionary.is_empty(filter)).count();
        if empty > 0 {
            observer(Event::Note(message!(
                "{empty} of the {count} filters are left empty, because they were copies or fitted nothing that repeats"
            )));
        }
        Ok(shares)
    }

    /// Copies come first, because each may have too few occurrences to be validated alone. The filters that remain take
    /// over codes from the empty ones, so they are validated again.
    fn empty_spare_filters(&mut self) -> Result<Vec<f64>> {
        loop {
            let shares = self.held_out_shares()?;
            let Self { ref dictionary, constraints, is_non_negative, .. } = *self;
            let copies =
                Revision::of_copies(dictionary, constraints, &self.learner.stats.energy, &shares, is_non_negative);
            let revision =
                if copies.changes > 0 { copies } else { Revision::of_memorisers(dictionary, constraints, &shares) };
            if !self.apply(revision)? {
                return Ok(shares);
            }
        }
    }

    /// The second motif of a split goes to an empty filter, or else to the weakest that only corrects others.
    fn splits(&mut self) -> Result<Revision> {
        let (count, taps, length) =
            (self.dictionary.count(), self.dictionary.size.volume(), self.dictionary.filter_length());
        // Each filter's occurrences that stand alone, and those that are corrections.
        let mut counts = vec![0.0; 2 * count];
        self.for_each_recording(|recording| {
            for (peak, is_correction) in split::peaks(recording, taps) {
                counts[2 * peak.filter + usize::from(is_correction)] += 1.0;
            }
        })?;
        self.ranks.sum(&mut counts);
        let is_spare: Vec<bool> =
            counts.chunks_exact(2).map(|counts| counts[1] >= CORRECTION_FRACTION * (counts[0] + counts[1])).collect();
        let (mut spare, mut main): (Vec<usize>, Vec<usize>) = (0..count).partition(|&filter| is_spare[filter]);
        let energy = self.learner.stats.energy.clone();
        spare.sort_by(|&a, &b| energy[a].total_cmp(&energy[b]));
        main.sort_by(|&a, &b| energy[b].total_cmp(&energy[a]));
        let mut patches = vec![Vec::new(); count];
        if !spare.is_empty() && !main.is_empty() {
            let wanted = (MAX_PATCH_SAMPLES / main.len() / length).min(MAX_PATCHES) as f64;
            let mut seen = vec![0.0; count];
            self.for_each_recording(|recording| {
                let is_own = |&(peak, is_correction): &(Code, bool)| !is_correction && !is_spare[peak.filter];
                for (code, _) in split::peaks(recording, taps).filter(is_own) {
                    // The patches are spread evenly over the occurrences.
                    seen[code.filter] += (wanted / counts[2 * code.filter]).min(1.0);
                    if seen[code.filter] >= (patches[code.filter].len() / length + 1) as f64 {
                        patches[code.filter].extend(split::whole_patch(recording, &code, taps, &is_spare));
                    }
                }
            })?;
        }
        let gather = |filter: usize| (filter, self.ranks.gather(&std::mem::take(&mut patches[filter])).concat());
        let dictionary = &self.dictionary;
        let split =
            |(filter, patches): (usize, Vec<f64>)| Some((filter, split::two_motifs(dictionary, filter, &patches)?));
        let splits = main.into_iter().map(gather).collect::<Vec<_>>().into_par_iter().filter_map(split).collect();
        Ok(Revision::of_splits(dictionary, self.constraints, splits, spare))
    }

    /// Returns whether anything changed.
    fn apply(&mut self, revision: Revision) -> Result<bool> {
        if revision.changes == 0 {
            return Ok(false);
        }
        let Revision { dictionary, moves, .. } = revision.with_empty_filters_last();
        self.learner.replace_dictionary(self.data.backend(), &dictionary.values, &moves)?;
        self.dictionary = dictionary;
        Ok(true)
    }
}
