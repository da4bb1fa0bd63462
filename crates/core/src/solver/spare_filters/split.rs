//! Finds a filter that stands for two motifs. Learning leaves it so, because a spare filter takes up their difference.

use super::{COPY_CORRELATION, CodedRecording};
use crate::model::{Code, Dictionary, add_scaled, dot, norm};
use crate::solver::initial_filters::unit_norm;

/// Each of the two motifs needs this many occurrences in the half of them on which the split is tested.
const MIN_OCCURRENCES: usize = 5;
/// The two groups are this many of their standard deviations apart. The halves of one Gaussian group are 2.65 apart.
const MIN_SEPARATION: f64 = 4.5;
/// Two codes are simultaneous if a filter is at least this many times as long as their lag.
const SIMULTANEOUS: usize = 16;
const POWER_ITERATIONS: usize = 12;

/// The largest code of each occurrence, and whether it lies on a larger code of another filter.
pub fn peaks(recording: &CodedRecording<'_>, taps: usize) -> impl Iterator<Item = (Code, bool)> {
    let peak = |codes: &[Code]| codes.iter().copied().max_by(|a, b| a.value.abs().total_cmp(&b.value.abs()));
    recording.occurrences().filter_map(peak).map(move |code| {
        let is_larger = |(other, _): (Code, isize)| other.filter != code.filter && other.value.abs() > code.value.abs();
        (code, recording.near(code.position, taps.div_ceil(2)).any(is_larger))
    })
}

/// The patch of a peak, including what its corrections explain: the codes of spare filters, and any at the same time.
pub fn whole_patch(recording: &CodedRecording<'_>, peak: &Code, taps: usize, is_spare: &[bool]) -> Vec<f64> {
    let is_simultaneous =
        |other: &Code, lag: isize| other.filter != peak.filter && SIMULTANEOUS * lag.unsigned_abs() <= taps;
    recording.patch(peak, |other, lag| is_spare[other.filter] || is_simultaneous(other, lag))
}

/// The means of the two groups, if the `patches` of a filter's occurrences fall into two that are not copies.
///
/// Half of the patches give the direction in which they differ most. The other half must be two groups along it.
pub fn two_motifs(dictionary: &Dictionary, filter: usize, patches: &[f64]) -> Option<[Vec<f64>; 2]> {
    let (taps, own) = (dictionary.size.volume(), dictionary.filter(filter));
    // A change of size, or a shift by a part of a sample, is the same motif.
    let slope_at = |plane: &[f64], at: usize| plane[(at + 1).min(taps - 1)] - plane[at.saturating_sub(1)];
    let mut slope: Vec<f64> =
        own.chunks_exact(taps).flat_map(|plane| (0..taps).map(|at| slope_at(plane, at))).collect();
    let along = dot(&slope, own);
    add_scaled(&mut slope, -along, own);
    let slope = unit_norm(slope).unwrap_or_default();
    let patches: Vec<(&[f64], f64)> = patches.chunks_exact(own.len()).map(|patch| (patch, dot(patch, own))).collect();
    let deviation = |&(patch, size): &(&[f64], f64)| {
        let mut deviation = patch.to_vec();
        add_scaled(&mut deviation, -size, own);
        if !slope.is_empty() {
            add_scaled(&mut deviation, -dot(patch, &slope), &slope);
        }
        // With equal norms, no single patch decides the direction.
        unit_norm(deviation)
    };
    let deviations: Vec<Vec<f64>> = patches.iter().step_by(2).filter_map(deviation).collect();
    let mut direction = deviations.first()?.clone();
    for _ in 0..POWER_ITERATIONS {
        let mut next = vec![0.0; own.len()];
        deviations.iter().for_each(|deviation| add_scaled(&mut next, dot(deviation, &direction), deviation));
        direction = unit_norm(next)?;
    }
    let angle = |&(patch, size): &(&[f64], f64)| (dot(patch, &direction) / size).atan();
    let threshold = gap(patches.iter().skip(1).step_by(2).map(angle).filter(|angle| angle.is_finite()).collect())?;
    let mut means = [(); 2].map(|()| vec![0.0; own.len()]);
    patches.iter().for_each(|patch| add_scaled(&mut means[usize::from(angle(patch) > threshold)], patch.1, patch.0));
    let are_copies = super::best_lag(&means[0], &means[1], taps, false).1.abs()
        >= COPY_CORRELATION * norm(&means[0]) * norm(&means[1]);
    (!are_copies).then_some(means)
}

/// The middle between two clear groups of angles, by 2-means. The spread of a group is robust, as events may overlap.
fn gap(mut angles: Vec<f64>) -> Option<f64> {
    angles.sort_by(f64::total_cmp);
    let total: f64 = angles.iter().sum();
    let between = |&cut: &usize| {
        let low: f64 = angles[..cut].iter().sum();
        low * low / cut as f64 + (total - low).powi(2) / (angles.len() - cut) as f64
    };
    let cuts = MIN_OCCURRENCES..=angles.len().checked_sub(MIN_OCCURRENCES)?;
    let (low, high) = angles.split_at(cuts.max_by(|a, b| between(a).total_cmp(&between(b)))?);
    let [low_centre, high_centre] = [low, high].map(|group| group[group.len() / 2]);
    let distances = low.iter().map(|angle| angle - low_centre).chain(high.iter().map(|angle| angle - high_centre));
    // The mean absolute deviation of a Gaussian is √(2/π) of its standard deviation.
    let spread = distances.map(f64::abs).sum::<f64>() / angles.len() as f64 * std::f64::consts::FRAC_PI_2.sqrt();
    (high_centre - low_centre > MIN_SEPARATION * spread).then_some((low_centre + high_centre) / 2.0)
}
