//! Keeps the filters centred, and replaces those that are shifted copies of others or are hardly used.
//!
//! The objective does not change when a filter is shifted one way and its codes the other way. So a filter can drift to
//! the edge of its support, where the edge cuts off a part of its motif. No gradient brings such a filter back.

use dcsc_base::{Result, Shape};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::constraints::Constraints;
use super::reseed;
use crate::backend::{Backend, CodeMove, CodeStats, FilterVector};
use crate::model::{Border, DictionaryShape, Penalty, norm, real_filters};

/// A filter is shifted along an axis if its centre of energy is this many samples from the middle, or this fraction of
/// the filter's size if that is more.
const MIN_OFFSET: f64 = 0.9;
const MIN_RELATIVE_OFFSET: f64 = 0.02;
/// A shift may always cut off this fraction of the energy.
const NEGLIGIBLE_ENERGY: f64 = 0.002;
/// A shift that cuts off more than this fraction of the energy raises the objective for a while. A filter that drifts
/// back after this many such shifts fits the data better off centre, so it gets only cheaper shifts from then on.
const COSTLY_ENERGY: f64 = 0.05;
const MAX_COSTLY_SHIFTS: usize = 3;
/// A filter with fewer effective codes, ‖z‖₁² / ‖z‖², may have learned a single stretch of the data by heart.
const FEW_CODES: f64 = 8.0;
/// Two filters are copies if their correlation reaches this value at some shift.
const COPY_CORRELATION: f64 = 0.9;
/// A filter that keeps turning into a copy is of use as one, so it is replaced only this often.
const MAX_REPLACEMENTS: usize = 2;
/// Each check waits for the device, so the interval grows from this many iterations to a third of the run so far.
const MIN_INTERVAL: usize = 4;
/// Filters are not moved if more than this fraction of the codes is nonzero, or if the objective is below
/// `MIN_RELATIVE_OBJECTIVE` times ‖z‖². Such codes fit the data almost exactly, so they show no motifs, and the smallest
/// move would spoil the fit.
pub const MAX_DENSITY: f64 = 0.1;
pub const MIN_RELATIVE_OBJECTIVE: f64 = 0.02;

/// Decides when and how the filters are moved.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Centring {
    last_check: usize,
    /// The filters that were replaced, once for each time.
    replaced: Vec<usize>,
    /// The filters that had a costly shift, once for each time.
    cut: Vec<usize>,
}

/// Shifts of filters, and the moves of the codes that keep Dz as it is.
pub struct Rearrangement {
    shifts: Vec<[isize; 3]>,
    pub moves: Vec<CodeMove>,
    pub replacements: Vec<reseed::Replacement>,
}

impl Centring {
    pub fn is_due(&self, iteration: usize) -> bool {
        iteration >= self.last_check + MIN_INTERVAL.max(self.last_check / 3)
    }

    /// Of two copies, the one whose codes have less energy is replaced. Returns `None` if nothing needs to change.
    pub fn check(
        &mut self,
        backend: &mut dyn Backend,
        dictionary: DictionaryShape,
        constraints: &Constraints,
        penalty: Penalty,
        stats: &CodeStats,
        iteration: usize,
    ) -> Result<Option<Rearrangement>> {
        self.last_check = iteration;
        let energies = &stats.energy;
        let size = dictionary.filter_size;
        let values = backend.read_filters(FilterVector::Dictionary)?;
        let filters: Vec<&[f64]> = values.chunks_exact(dictionary.taps()).collect();
        let mut used: Vec<usize> =
            (constraints.fixed..filters.len()).filter(|&filter| energies[filter] > 0.0).collect();
        // Exact copies have equal energies, so the last bits are dropped, or rounding would choose between them.
        used.sort_by_key(|&filter| std::cmp::Reverse((energies[filter] as f32).to_bits() >> 10));
        let mut shifts = vec![[0; 3]; filters.len()];
        let mut centres = vec![[0.0; 3]; filters.len()];
        for &filter in &used {
            let support = Border::centred(constraints.sizes.get(filter).copied().unwrap_or(size), size);
            let is_spared = times(&self.cut, filter) >= MAX_COSTLY_SHIFTS;
            for axis in 0..3 {
                let profile = energy_profile(size, filters[filter], axis);
                let inside = &profile[support.before[axis]..][..support.inner.extents()[axis]];
                centres[filter][axis] = centre_of(&profile);
                shifts[filter][axis] = centring_shift(inside, if is_spared { COSTLY_ENERGY } else { 1.0 });
            }
            let kept =
                |plane: &[f64]| size.shifted_indices(shifts[filter]).map(|(from, _)| plane[from].powi(2)).sum::<f64>();
            if !is_spared && filters[filter].chunks_exact(size.volume()).map(kept).sum::<f64>() < 1.0 - COSTLY_ENERGY {
                self.cut.push(filter);
            }
        }
        let unmerged = |filter: usize| CodeMove {
            filter,
            offset: shifts[filter].map(|shift| -shift),
            factor: 1.0,
            imaginary_factor: 0.0,
        };
        let mut moves: Vec<CodeMove> = (0..filters.len()).map(unmerged).collect();

        let find_original = |(rank, &copy): (usize, &usize)| {
            let is_allowed = times(&self.replaced, copy) < MAX_REPLACEMENTS;
            used[..rank].iter().filter(|_| is_allowed).find_map(|&original| {
                let guess = [0, 1, 2].map(|axis| (centres[copy][axis] - centres[original][axis]).round() as isize);
                let (lag, [factor, imaginary_factor]) =
                    best_lag(size, filters[copy], filters[original], guess, penalty)?;
                let offset = [0, 1, 2].map(|axis| lag[axis] - shifts[original][axis]);
                Some((copy, CodeMove { filter: original, offset, factor, imaginary_factor }))
            })
        };
        let mut copies: Vec<(usize, CodeMove)> = used.par_iter().enumerate().filter_map(find_original).collect();
        let all_copies: Vec<usize> = copies.iter().map(|&(copy, _)| copy).collect();
        copies.retain(|(_, to)| !all_copies.contains(&to.filter));
        let is_rare = |&filter: &usize| {
            (stats.multipliers[filter] / (penalty.beta + penalty.joint_weight)).powi(2) < FEW_CODES * energies[filter]
                && times(&self.replaced, filter) < MAX_REPLACEMENTS
                && copies.iter().all(|(copy, to)| *copy != filter && to.filter != filter)
        };
        let rare = used
            .iter()
            .rev()
            .copied()
            .filter(is_rare)
            .map(|filter| (filter, CodeMove { factor: 0.0, ..unmerged(filter) }));
        let candidates: Vec<(usize, CodeMove)> = copies.iter().copied().chain(rare).collect();
        let patches = if candidates.is_empty() { Vec::new() } else { backend.residual_patches(candidates.len())? };
        let mut replacements = Vec::new();
        for ((filter, to), patch) in candidates.into_iter().zip(patches) {
            // One code of the patch lowers the objective by ½(‖patch‖ − β)², and dropping codes raises it by about ½‖z‖².
            let lost = if to.filter == filter { energies[filter].sqrt() } else { 0.0 };
            if norm(&patch) - penalty.beta > lost
                && let Some(replacement) = reseed::from_patches(dictionary, constraints, [filter], vec![patch]).pop()
            {
                moves[filter] = to;
                self.replaced.push(filter);
                replacements.push(replacement);
            }
        }
        let has_changes = !replacements.is_empty() || shifts.iter().any(|shift| *shift != [0; 3]);
        Ok(has_changes.then_some(Rearrangement { shifts, moves, replacements }))
    }
}

impl Rearrangement {
    /// Shifts and replaces the filters in these vectors.
    pub fn apply(
        &self,
        backend: &mut dyn Backend,
        vectors: &[FilterVector],
        dictionary: DictionaryShape,
        constraints: &Constraints,
    ) -> Result<()> {
        let size = dictionary.filter_size;
        for &vector in vectors {
            let mut values = backend.read_filters(vector)?;
            let filters = values.chunks_exact_mut(dictionary.taps()).zip(&self.shifts).enumerate();
            for (index, (filter, &shift)) in filters.filter(|(_, (_, shift))| **shift != [0; 3]) {
                let mut shifted = vec![0.0; filter.len()];
                for (new, old) in shifted.chunks_exact_mut(size.volume()).zip(filter.chunks_exact(size.volume())) {
                    size.shifted_indices(shift).for_each(|(from, to)| new[to] = old[from]);
                }
                if let Some(shifted) = constraints.project_filter(dictionary, index, shifted) {
                    filter.copy_from_slice(&shifted);
                }
            }
            self.replacements.iter().for_each(|replacement| replacement.write(&mut values));
            backend.write_filters(vector, &values);
        }
        Ok(())
    }
}

fn times(list: &[usize], filter: usize) -> usize {
    list.iter().filter(|&&other| other == filter).count()
}

/// The energy of a filter at each coordinate of one axis.
fn energy_profile(size: Shape, filter: &[f64], axis: usize) -> Vec<f64> {
    let mut profile = vec![0.0; size.extents()[axis]];
    filter
        .iter()
        .enumerate()
        .for_each(|(tap, value)| profile[size.position(tap % size.volume())[axis]] += value * value);
    profile
}

fn centre_of(profile: &[f64]) -> f64 {
    profile.iter().enumerate().map(|(at, energy)| at as f64 * energy).sum::<f64>() / profile.iter().sum::<f64>()
}

/// The shift towards the middle. It stops short where it would cut off more energy than lies at the opposite edge, so
/// that a motif with a sharp onset keeps its long tail.
fn centring_shift(profile: &[f64], max_loss: f64) -> isize {
    let size = profile.len();
    let offset = (size - 1) as f64 / 2.0 - centre_of(profile);
    if offset.abs() < MIN_OFFSET.max(MIN_RELATIVE_OFFSET * size as f64) {
        return 0;
    }
    let is_harmless = |&length: &usize| {
        let [first, last] = [&profile[..length], &profile[size - length..]].map(|edge| edge.iter().sum::<f64>());
        let (lost, opposite) = if offset > 0.0 { (last, first) } else { (first, last) };
        lost <= max_loss.min(opposite + NEGLIGIBLE_ENERGY)
    };
    (1..=offset.abs().round() as usize)
        .rfind(is_harmless)
        .map_or(0, |length| length as isize * offset.signum() as isize)
}

/// The lag near `guess` and the two parts of the factor with which `copy`[m + lag] ≈ factor·`original`[m], if the two are copies.
fn best_lag(
    size: Shape,
    copy: &[f64],
    original: &[f64],
    guess: [isize; 3],
    penalty: Penalty,
) -> Option<([isize; 3], [f64; 2])> {
    let reach = size.extents().map(|taps| if taps > 1 { 3 } else { 1 });
    let lags = ndarray::indices(reach).into_iter().map(<[usize; 3]>::from);
    let lags = lags.map(|step| [0, 1, 2].map(|axis| guess[axis] + step[axis] as isize - reach[axis] as isize / 2));
    // The second of a complex filter's real filters is i times the first.
    let turned = penalty
        .blocks
        .is_complex()
        .then(|| real_filters(original, original.len(), size.volume()).split_off(original.len()));
    let factor = |lag| {
        [Some(original), turned.as_deref()].map(|part| part.map_or(0.0, |part| size.correlation(copy, part, lag)))
    };
    let strength = |[re, im]: [f64; 2]| if penalty.non_negative_codes { re } else { re.hypot(im) };
    let best = lags.map(|lag| (lag, factor(lag))).max_by(|a, b| strength(a.1).total_cmp(&strength(b.1)));
    best.filter(|&(_, factor)| strength(factor) >= COPY_CORRELATION)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_motif_that_is_cut_by_an_edge_moves_but_a_long_tail_stays() {
        let profile = |shape: fn(f64) -> f64| (0..21).map(|at| 0.1 * shape(f64::from(at))).collect::<Vec<_>>();
        assert_eq!(centring_shift(&profile(|at| (-(at - 17.0).powi(2) / 4.0).exp()), 1.0), -7);
        assert_eq!(centring_shift(&profile(|at| (-(at - 10.4).powi(2) / 4.0).exp()), 1.0), 0);
        assert_eq!(centring_shift(&profile(|at| if at < 4.0 { 0.0 } else { (-at / 8.0).exp() }), 1.0), 0);
    }
}
