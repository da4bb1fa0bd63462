//! Finds the stretches of recordings that are far stronger than any event, and that do not repeat.

use std::ops::Range;

use dcsc_base::Signal;
use dcsc_core::model::{dot, norm};
use rayon::prelude::*;

use crate::data::outliers::OUTLIER_RATIO;
use crate::data::patch_levels::STRONG;

/// A patch is made of this many blocks, if it has that many samples.
const BLOCKS: usize = 8;
/// Artefacts are rare: there is at most one in this many filter lengths. More are the nature of the signal.
const MIN_SPACING: usize = 25;
const MAX_ARTEFACTS: usize = 500;
/// A patch repeats if it correlates this well with two others, or with a known filter.
const OF_REPEAT: f64 = 0.8;
const OF_FILTER: f64 = 0.7;
/// The patches on either side, in the order of strength, with which a patch is compared.
const NEIGHBOURS: usize = 32;

/// A run of strong patches.
struct Candidate {
    signal: usize,
    blocks: Range<usize>,
    /// The first sample of the strongest patch, and its energy.
    start: usize,
    energy: f64,
}

fn scaled_planes<'a>(signal: &'a Signal, scales: &'a [f64]) -> impl Iterator<Item = (&'a [f64], f64)> {
    signal.planes().zip(scales.iter().copied().cycle().chain(std::iter::repeat(1.0)))
}

fn block_energies(signal: &Signal, scales: &[f64], block: usize) -> Vec<f64> {
    let mut energies = vec![0.0; signal.shape.volume().div_ceil(block)];
    for (plane, scale) in scaled_planes(signal, scales) {
        energies.iter_mut().zip(plane.chunks(block)).for_each(|(sum, x)| *sum += dot(x, x) / (scale * scale));
    }
    energies
}

/// The largest correlation of two patches of `taps` samples in each channel, at any shift and sign.
fn correlation(a: &[f64], b: &[f64], taps: usize) -> f64 {
    let at_shift = |a: &[f64], b: &[f64], shift: usize| {
        let channels = a.chunks_exact(taps).zip(b.chunks_exact(taps));
        channels.map(|(a, b)| dot(&a[shift..], &b[..taps - shift])).sum::<f64>().abs()
    };
    let largest = (0..taps).map(|shift| at_shift(a, b, shift).max(at_shift(b, a, shift))).fold(0.0, f64::max);
    largest / (norm(a) * norm(b)).max(f64::MIN_POSITIVE)
}

/// Each artefact's signal and samples, in their order. The other arguments are those of the cleaner.
pub fn find(signals: &[Signal], taps: usize, scales: &[f64], known_filters: &[Vec<f64>]) -> Vec<(usize, Range<usize>)> {
    let block = taps.div_ceil(BLOCKS);
    let width = taps.div_ceil(block);
    let blocks: Vec<Vec<f64>> = signals.par_iter().map(|signal| block_energies(signal, scales, block)).collect();
    let patches: Vec<Vec<f64>> =
        blocks.iter().map(|blocks| blocks.windows(width).map(|patch| patch.iter().sum()).collect()).collect();
    let mut sounding: Vec<f64> = patches.iter().flatten().copied().filter(|&energy| energy > 0.0).collect();
    let max_count = (sounding.len() / width / MIN_SPACING).min(MAX_ARTEFACTS);
    if max_count == 0 {
        return Vec::new();
    }
    let rank = (STRONG * sounding.len() as f64) as usize;
    let strong = *sounding.select_nth_unstable_by(rank, f64::total_cmp).1;
    let ratio = OUTLIER_RATIO.powi(2);
    let mut candidates = Vec::new();
    for (signal, patches) in patches.iter().enumerate().filter(|(index, _)| signals[*index].shape.volume() >= taps) {
        let mut first = 0;
        for run in patches.chunk_by(|a, b| (*a > ratio * strong) == (*b > ratio * strong)) {
            let energy = run.iter().copied().fold(0.0, f64::max);
            // An event that is shorter than a patch gives a plateau, whose middle has the event in its centre.
            let plateau = || (0..run.len()).filter(|&index| run[index] >= 0.9 * energy);
            if energy > ratio * strong {
                let peak = first + plateau().nth(plateau().count() / 2).unwrap_or(0);
                let start = (peak * block).min(signals[signal].shape.volume() - taps);
                candidates.push(Candidate { signal, blocks: first..first + run.len() + width - 1, start, energy });
            }
            first += run.len();
        }
    }
    candidates.sort_by(|a, b| b.energy.total_cmp(&a.energy));
    let patch = |candidate: &Candidate| -> Vec<f64> {
        let planes = scaled_planes(&signals[candidate.signal], scales);
        planes.flat_map(|(plane, scale)| plane[candidate.start..][..taps].iter().map(move |x| x / scale)).collect()
    };
    let is_event = |index: usize| {
        let own = patch(&candidates[index]);
        let near = index.saturating_sub(NEIGHBOURS)..candidates.len().min(index + NEIGHBOURS + 1);
        let is_repeat =
            |&other: &usize| other != index && correlation(&own, &patch(&candidates[other]), taps) > OF_REPEAT;
        index >= max_count
            || known_filters.iter().any(|filter| correlation(&own, filter, taps) > OF_FILTER)
            || near.filter(is_repeat).nth(1).is_some()
    };
    // Events that overlap do not repeat either. So an artefact must also be far stronger than the strongest event.
    let event = (0..candidates.len()).find(|&index| is_event(index)).map_or(strong, |index| candidates[index].energy);
    candidates.retain(|candidate| candidate.energy > ratio * event);
    candidates.sort_by_key(|candidate| (candidate.signal, candidate.start));
    let samples = |Candidate { signal, blocks: run, .. }: Candidate| {
        let mut loud = run.clone().filter(|&index| blocks[signal][index] > event / 2.0);
        let first = loud.next().unwrap_or(run.start);
        let end = (loud.next_back().unwrap_or(first) + 2) * block;
        (signal, first.saturating_sub(1) * block..end.min(signals[signal].shape.volume()))
    };
    candidates.into_iter().map(samples).collect()
}

/// Gives the artefacts weight 0, and moves their samples to the background.
pub fn mask(signal: &mut Signal, artefacts: &[Range<usize>], background: &mut Vec<f64>) {
    let count = signal.samples.len();
    background.resize(count, 0.0);
    let weights = signal.mask.get_or_insert_with(|| vec![1.0; count]);
    for plane in (0..count).step_by(signal.shape.volume()) {
        for index in artefacts.iter().cloned().flatten().map(|position| plane + position) {
            background[index] += std::mem::take(&mut signal.samples[index]);
            weights[index] = 0.0;
        }
    }
}
