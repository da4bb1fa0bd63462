//! Tidies the learned filters of recordings: merges copies, splits mixtures, and empties those that only memorise.

mod occurrences;
pub mod split;
mod validation;

pub use occurrences::CodedRecording;
pub use validation::{GAIN_IN_NOISE, Validation};

use std::ops::Range;

use rayon::prelude::*;

use super::constraints::Constraints;
use crate::backend::CodeMove;
use crate::model::{Dictionary, DictionaryShape, add_scaled, dot};

/// Two filters are copies if their correlation reaches this value at some shift.
const COPY_CORRELATION: f64 = 0.95;
/// The same for a filter that holds much of the noise of a few occurrences.
const NOISY_COPY_CORRELATION: f64 = 0.9;
/// A filter only memorises if its held-out share is below this fraction of the best filter's.
const MIN_RELATIVE_SHARE: f64 = 0.25;

/// The taps m + lag of one filter, and the taps m of another, where both exist.
fn overlap(taps: usize, lag: isize) -> [Range<usize>; 2] {
    [lag.max(0), (-lag).max(0)].map(|start| start as usize..start as usize + taps - lag.unsigned_abs())
}

/// The lag and the factor with which `copy`[m + lag] is most like factor·`original`[m].
fn best_lag(copy: &[f64], original: &[f64], taps: usize, is_non_negative: bool) -> (isize, f64) {
    let factor = |lag: isize| {
        let [of_copy, of_original] = overlap(taps, lag);
        let planes = copy.chunks_exact(taps).zip(original.chunks_exact(taps));
        let factor: f64 = planes.map(|(a, b)| dot(&a[of_copy.clone()], &b[of_original.clone()])).sum();
        (lag, if is_non_negative { factor.max(0.0) } else { factor })
    };
    let reach = taps as isize / 2;
    (-reach..=reach).map(factor).max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())).expect("0 is a lag")
}

/// New filters, and where the codes of the old ones go.
pub struct Revision {
    pub dictionary: Dictionary,
    pub moves: Vec<CodeMove>,
    /// The number of filters that were emptied or split.
    pub changes: usize,
}

impl Revision {
    fn unchanged(dictionary: &Dictionary) -> Self {
        let stay = |filter| CodeMove { filter, offset: [0; 3], factor: 1.0, imaginary_factor: 0.0 };
        Self { dictionary: dictionary.clone(), moves: (0..dictionary.count()).map(stay).collect(), changes: 0 }
    }

    fn taps(&mut self, filter: usize) -> &mut [f64] {
        let length = self.dictionary.filter_length();
        &mut self.dictionary.values[filter * length..][..length]
    }

    fn empty(&mut self, filter: usize, to: CodeMove) {
        self.taps(filter).fill(0.0);
        self.moves[filter] = to;
        self.changes += 1;
    }

    /// Merges each shifted copy into the filter with more `energy`, ‖z‖², which becomes their weighted mean. A filter is
    /// also a copy if that one fits it better than it fits its own held-out occurrences.
    pub fn of_copies(
        dictionary: &Dictionary,
        constraints: &Constraints,
        energy: &[f64],
        shares: &[f64],
        is_non_negative: bool,
    ) -> Self {
        let mut revision = Self::unchanged(dictionary);
        let (shape, taps) = (DictionaryShape::of(dictionary), dictionary.size.volume());
        let mut used: Vec<usize> =
            (constraints.fixed..dictionary.count()).filter(|&filter| energy[filter] > 0.0).collect();
        used.sort_by(|&a, &b| energy[b].total_cmp(&energy[a]));
        while !used.is_empty() {
            let original = used.remove(0);
            let as_copy = |&copy: &usize| {
                let (lag, factor) =
                    best_lag(dictionary.filter(copy), dictionary.filter(original), taps, is_non_negative);
                (factor.abs() >= shares[copy].sqrt().clamp(NOISY_COPY_CORRELATION, COPY_CORRELATION))
                    .then_some((copy, lag, factor))
            };
            let copies: Vec<(usize, isize, f64)> = used.par_iter().filter_map(as_copy).collect();
            let mut mean: Vec<f64> = dictionary.filter(original).iter().map(|tap| energy[original] * tap).collect();
            for &(copy, lag, factor) in &copies {
                let [of_copy, of_original] = overlap(taps, lag);
                for (sum, plane) in mean.chunks_exact_mut(taps).zip(dictionary.filter(copy).chunks_exact(taps)) {
                    add_scaled(&mut sum[of_original.clone()], energy[copy] * factor.signum(), &plane[of_copy.clone()]);
                }
                revision.empty(copy, CodeMove { filter: original, offset: [0, 0, lag], factor, imaginary_factor: 0.0 });
                used.retain(|&filter| filter != copy);
            }
            if let Some(mean) = constraints.project_filter(shape, original, mean).filter(|_| !copies.is_empty()) {
                revision.taps(original).copy_from_slice(&mean);
            }
        }
        revision
    }

    /// Empties the filters whose held-out `shares` are low. The best one always stays.
    pub fn of_memorisers(dictionary: &Dictionary, constraints: &Constraints, shares: &[f64]) -> Self {
        let mut revision = Self::unchanged(dictionary);
        let least = MIN_RELATIVE_SHARE * shares.iter().copied().fold(0.0, f64::max);
        let is_spare = |&filter: &usize| shares[filter] < least && !dictionary.is_empty(filter);
        for filter in (constraints.fixed..dictionary.count()).filter(is_spare) {
            revision.empty(filter, CodeMove { factor: 0.0, ..revision.moves[filter] });
        }
        revision
    }

    /// Gives the second motif of each filter in `splits` to the next of the `spare` filters.
    pub fn of_splits(
        dictionary: &Dictionary,
        constraints: &Constraints,
        splits: Vec<(usize, [Vec<f64>; 2])>,
        spare: Vec<usize>,
    ) -> Self {
        let mut revision = Self::unchanged(dictionary);
        let project = |filter, taps| constraints.project_filter(DictionaryShape::of(dictionary), filter, taps);
        for ((filter, [first, second]), spare) in splits.into_iter().zip(spare) {
            if let Some((first, second)) = project(filter, first).zip(project(spare, second)) {
                revision.empty(spare, CodeMove { factor: 0.0, ..revision.moves[spare] });
                revision.taps(filter).copy_from_slice(&first);
                revision.taps(spare).copy_from_slice(&second);
            }
        }
        revision
    }

    /// Moves the empty filters to the end. Filters of several sizes keep their places.
    pub fn with_empty_filters_last(mut self) -> Self {
        let mut order = Vec::from_iter(0..self.moves.len());
        order.sort_by_key(|&filter| self.dictionary.sizes.is_empty() && self.dictionary.is_empty(filter));
        self.dictionary.values = order.iter().flat_map(|&filter| self.dictionary.filter(filter)).copied().collect();
        for to in &mut self.moves {
            to.filter = order.iter().position(|&filter| filter == to.filter).expect("the order has every filter");
        }
        self
    }
}
