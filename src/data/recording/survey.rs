//! Finds out what recordings need. It reads excerpts, so its cost does not grow with their length.

use dcsc_base::Signal;
use dcsc_core::model::{Cleaning, Region, median};
use rayon::prelude::*;

use super::cleaner::{Cleaner, Removed};
use super::drift::DriftEvidence;
use super::hum;
use super::spread::Spread;
use super::trace::traces;

/// The length of an excerpt in filter lengths, if the signal and the hum allow it.
const EXCERPT_LENGTH: usize = 128;
const MIN_EXCERPT_POSITIONS: usize = 8192;
/// All excerpts together are within both limits, unless a single one exceeds them.
const MAX_POSITIONS: usize = 1 << 16;
const MAX_SAMPLES: usize = 1 << 19;
/// An offset or a drift does no harm below this fraction of a channel's deviation.
const HARMLESS: f64 = 0.5;
/// A long filter sums a slow drift over its taps. The sum must also stay below this many deviations, as the default β does.
const HARMLESS_SUM: f64 = 3.0;

/// Stretches that are spread evenly over some recordings.
pub fn excerpts(signals: &[Signal], cleaner: &Cleaner) -> Vec<Signal> {
    let channels = signals.first().map_or(1, Signal::channels);
    let max_positions = MAX_POSITIONS.min(MAX_SAMPLES / channels).max(MIN_EXCERPT_POSITIONS);
    let of_hum = ((hum::SEGMENT_SECONDS * cleaner.sample_rate) as usize).min(max_positions);
    let length = (EXCERPT_LENGTH * cleaner.taps).max(MIN_EXCERPT_POSITIONS).max(of_hum);
    let stretches: Vec<(&Signal, Region)> = (signals.iter())
        .flat_map(|signal| {
            let (total, count) = (signal.shape.volume(), (signal.shape.volume() / length).max(1));
            let layers = move |index: usize| index * total / count..(index + 1) * total / count;
            (0..count).map(move |index| (signal, Region::layers(signal.shape, layers(index))))
        })
        .collect();
    let positions: usize = signals.iter().map(|signal| signal.shape.volume()).sum();
    let count = (stretches.len() * max_positions).div_ceil(positions.max(1)).min(stretches.len());
    let chosen = (0..count).into_par_iter().map(|index| stretches[(2 * index + 1) * stretches.len() / (2 * count)]);
    chosen.map(|(signal, region)| region.of(signal)).collect()
}

/// The steps that the signals need. They have passed the band.
pub fn needs(signals: &[Signal], cleaner: &Cleaner) -> Cleaning {
    let excerpts = excerpts(signals, cleaner);
    let channels = excerpts.first().map_or(0, Signal::channels);
    let without = |steps: Cleaning| {
        let mut excerpts = excerpts.clone();
        let cleaner = Cleaner { steps, ..cleaner.clone() };
        excerpts.par_iter_mut().for_each(|excerpt| cleaner.subtract(excerpt, &mut Removed::default()));
        excerpts
    };
    let has_gaps = excerpts.iter().any(|excerpt| excerpt.mask.is_some());
    // A gap in a signal with an offset would be a step.
    let level = has_gaps.then(|| without(Cleaning { offset: true, ..Cleaning::default() }));
    let hum = hum::lines(level.as_ref().unwrap_or(&excerpts), cleaner.sample_rate, cleaner.band);
    let mut quiet = without(Cleaning { offset: !hum.is_empty(), drift: false, hum: hum.clone() });
    let mut evidence: Vec<DriftEvidence> = (0..channels).map(|_| DriftEvidence::default()).collect();
    for excerpt in &mut quiet {
        traces(excerpt).zip(&mut evidence).for_each(|(trace, evidence)| evidence.add(&trace, cleaner.taps));
    }
    let of_channel = |(channel, evidence): (usize, DriftEvidence)| {
        let spreads = |signals: &[Signal]| -> Vec<Spread> {
            signals.iter().filter_map(|signal| Spread::of_channel(signal, channel)).collect()
        };
        let raw = spreads(&excerpts);
        let clean = if hum.is_empty() { raw.clone() } else { spreads(&quiet) };
        let deviation = median(clean.iter().map(|spread| spread.deviation).collect()).unwrap_or(0.0);
        // One excerpt with an offset among many is enough, if chance does not explain it.
        let offsets: Vec<f64> = raw.iter().map(|spread| spread.centre.abs()).collect();
        let is_far = offsets.iter().any(|&offset| offset > 3.0 * deviation);
        let offset = is_far || median(offsets).is_some_and(|offset| offset > HARMLESS * deviation);
        [offset, evidence.deviation() > HARMLESS.min(HARMLESS_SUM / (cleaner.taps as f64).sqrt()) * deviation]
    };
    let either = |a: [bool; 2], b: [bool; 2]| [a[0] || b[0], a[1] || b[1]];
    let [offset, drift] = evidence.into_par_iter().enumerate().map(of_channel).reduce(|| [false; 2], either);
    Cleaning { offset, drift, hum }
}

/// The gain of signals with these `levels`, relative to signals with the levels of `reference`. It is 1 unless the weak
/// and the strong patches both differ by more than the factor `tolerance`: a quiet or a noisy recording moves only one.
pub fn relative_gain(levels: [f64; 2], reference: [f64; 2], tolerance: f64) -> f64 {
    let [a, b] = [0, 1].map(|index| levels[index] / reference[index]);
    let gain = 1f64.max(a.min(b)).min(a.max(b));
    if a.is_normal() && b.is_normal() && gain.max(gain.recip()) > tolerance { gain } else { 1.0 }
}
