//! Finds the filters of recordings that are copies of others, or that have only learned a few places by heart.

use dcsc_base::Signal;
use rayon::prelude::*;

use super::constraints::Constraints;
use crate::backend::CodeMove;
use crate::model::{Code, Dictionary, DictionaryShape, add_scaled, dot};

/// Two filters are copies if their correlation reaches this value at some shift.
const COPY_CORRELATION: f64 = 0.95;
/// A filter only memorises if it keeps less than this share of its energy on occurrences that it was not fitted to.
const MIN_HELD_OUT_SHARE: f64 = 0.5;

/// Leave-one-out validation of each filter against its occurrences.
///
/// The patch of a code z is p = z·d + r, for the residual r. A filter is the direction of g = Σz·p over its codes. Without
/// the codes of one occurrence it would be d′ ∝ g − Σz·p over those, and would explain Σ⟨p, d′⟩² of them.
pub struct Validation<'a> {
    pub dictionary: &'a Dictionary,
    /// g for all filters.
    pub directions: Vec<f64>,
}

impl Validation<'_> {
    /// Adds Σ⟨p, d′⟩² and Σ⟨p, d⟩² to the two `sums` of each filter. The codes are sorted by filter and position.
    pub fn add(&self, signal: &Signal, codes: &[Code], sums: &mut [f64]) {
        let Self { dictionary, directions } = self;
        let mut residual = signal.with_samples(dictionary.synthesize(signal.shape, codes));
        for (index, sample) in residual.samples.iter_mut().enumerate() {
            *sample = signal.weight(index).powi(2) * (signal.samples[index] - *sample);
        }
        // The codes of one occurrence lie within half a filter of its first.
        let mut rest = codes;
        let occurrences = std::iter::from_fn(|| {
            let first = *rest.first()?;
            let is_near = |code: &Code| {
                code.filter == first.filter && 2 * (code.position - first.position) <= dictionary.size.volume()
            };
            rest.split_off(..rest.iter().take_while(|code| is_near(code)).count())
        });
        let validate = |occurrence: &[Code]| {
            let filter = occurrence[0].filter;
            let taps = dictionary.filter(filter);
            let patch = |code: &Code| {
                let mut patch = residual.patch(dictionary.size, code.position);
                add_scaled(&mut patch, code.value, taps);
                patch
            };
            let patches: Vec<Vec<f64>> = occurrence.iter().map(patch).collect();
            let all = &directions[filter * taps.len()..][..taps.len()];
            let mut others = all.to_vec();
            occurrence.iter().zip(&patches).for_each(|(code, patch)| add_scaled(&mut others, -code.value, patch));
            let explained = |direction: &[f64]| patches.iter().map(|patch| dot(patch, direction).powi(2)).sum::<f64>();
            // Of a filter's only occurrence, nothing but rounding errors remain.
            let energy = Some(dot(&others, &others)).filter(|&energy| energy > 1e-6 * dot(all, all));
            (filter, [energy.map_or(0.0, |energy| explained(&others) / energy), explained(taps)])
        };
        for (filter, terms) in occurrences.collect::<Vec<_>>().into_par_iter().map(validate).collect::<Vec<_>>() {
            add_scaled(&mut sums[2 * filter..][..2], 1.0, &terms);
        }
    }

    /// The share of its energy that each filter keeps on held-out occurrences.
    pub fn shares(sums: &[f64]) -> Vec<f64> {
        sums.chunks_exact(2).map(|sums| (sums[0] / sums[1].max(f64::MIN_POSITIVE)).min(1.0)).collect()
    }
}

/// New filters, and where the codes of the old ones go.
pub struct Pruning {
    pub filters: Vec<f64>,
    pub moves: Vec<CodeMove>,
    /// The filters that are now zero.
    pub emptied: Vec<usize>,
}

impl Pruning {
    fn unchanged(dictionary: &Dictionary) -> Self {
        let stay = |filter| CodeMove { filter, offset: [0; 3], factor: 1.0, imaginary_factor: 0.0 };
        Self {
            filters: dictionary.values.clone(),
            moves: (0..dictionary.count()).map(stay).collect(),
            emptied: Vec::new(),
        }
    }

    fn empty(&mut self, filter: usize, to: CodeMove) {
        let length = self.filters.len() / self.moves.len();
        self.filters[filter * length..][..length].fill(0.0);
        self.moves[filter] = to;
        self.emptied.push(filter);
    }

    /// Merges each shifted copy into the filter with more `energy`, ‖z‖², which becomes their weighted mean.
    pub fn of_copies(
        dictionary: &Dictionary,
        constraints: &Constraints,
        energy: &[f64],
        is_non_negative: bool,
    ) -> Self {
        let mut pruning = Self::unchanged(dictionary);
        let (shape, taps) = (DictionaryShape::of(dictionary), dictionary.size.volume());
        let mut used: Vec<usize> =
            (constraints.fixed..dictionary.count()).filter(|&filter| energy[filter] > 0.0).collect();
        used.sort_by(|&a, &b| energy[b].total_cmp(&energy[a]));
        let overlap = |lag: isize| {
            let length = taps - lag.unsigned_abs();
            [lag.max(0), (-lag).max(0)].map(|start| start as usize..start as usize + length)
        };
        let strength = |factor: f64| if is_non_negative { factor } else { factor.abs() };
        while !used.is_empty() {
            let original = used.remove(0);
            // The lag and the factor with which copy[m + lag] ≈ factor·original[m].
            let as_copy = |&copy: &usize| {
                let factor = |lag: isize| {
                    let [of_copy, of_original] = overlap(lag);
                    let planes =
                        dictionary.filter(copy).chunks_exact(taps).zip(dictionary.filter(original).chunks_exact(taps));
                    planes.map(|(a, b)| dot(&a[of_copy.clone()], &b[of_original.clone()])).sum::<f64>()
                };
                let reach = taps as isize / 2;
                let best = (-reach..=reach)
                    .map(|lag| (lag, factor(lag)))
                    .max_by(|a, b| strength(a.1).total_cmp(&strength(b.1)));
                best.filter(|&(_, factor)| strength(factor) >= COPY_CORRELATION)
                    .map(|(lag, factor)| (copy, lag, factor))
            };
            let copies: Vec<(usize, isize, f64)> = used.par_iter().filter_map(as_copy).collect();
            let mut mean: Vec<f64> = dictionary.filter(original).iter().map(|tap| energy[original] * tap).collect();
            for &(copy, lag, factor) in &copies {
                let [of_copy, of_original] = overlap(lag);
                for (sum, plane) in mean.chunks_exact_mut(taps).zip(dictionary.filter(copy).chunks_exact(taps)) {
                    add_scaled(&mut sum[of_original.clone()], energy[copy] * factor.signum(), &plane[of_copy.clone()]);
                }
                pruning.empty(copy, CodeMove { filter: original, offset: [0, 0, lag], factor, imaginary_factor: 0.0 });
                used.retain(|&filter| filter != copy);
            }
            if let Some(mean) = constraints.project_filter(shape, original, mean).filter(|_| !copies.is_empty()) {
                pruning.filters[original * mean.len()..][..mean.len()].copy_from_slice(&mean);
            }
        }
        pruning
    }

    /// Empties the filters whose held-out `shares` are low. If all are, nothing repeats, and the filters stay as a summary.
    pub fn of_memorisers(dictionary: &Dictionary, constraints: &Constraints, shares: &[f64]) -> Self {
        let mut pruning = Self::unchanged(dictionary);
        let is_general = |filter: usize| filter < constraints.fixed || shares[filter] >= MIN_HELD_OUT_SHARE;
        let is_spare = |&filter: &usize| !is_general(filter) && dictionary.filter(filter).iter().any(|&tap| tap != 0.0);
        if (0..dictionary.count()).any(is_general) {
            for filter in (0..dictionary.count()).filter(is_spare) {
                pruning.empty(filter, CodeMove { factor: 0.0, ..pruning.moves[filter] });
            }
        }
        pruning
    }
}
