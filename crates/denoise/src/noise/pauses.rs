//! Tells whether the quiet blocks of a recording are pauses, and measures their noise.

use dcsc_base::Shape;
use dcsc_core::model::median;

use super::channel::quantile;
use super::patches::Patch;

/// The quietest fraction of the blocks is taken for the pauses.
const QUIET_FRACTION: f64 = 0.2;
const MIN_BLOCKS: usize = 12;
/// The signal must stand out of the pauses: as many blocks must have this multiple of their energy.
const MIN_RISE: f64 = 1.8;
/// Noise is Gaussian, while quiet events such as heartbeats are not.
const MAX_KURTOSIS: f64 = 3.8;
/// Noise is steady, so its power at one frequency has this ratio of mean to median over time. Soft notes come and go.
const MEAN_PER_MEDIAN: f64 = 2.198;
const MAX_UNSTEADINESS: f64 = 1.4;
/// The running median that takes steady tones out of the spectrum reaches this many frequencies, plus half of its own.
const MIN_REACH: usize = 4;
/// The noise is white if the means of its octaves differ by less than this factor.
const MIN_TILT: f64 = 2.5;
/// Quiet passages of the signal itself have the spectrum of its loud ones. This is the largest Bhattacharyya
/// coefficient between the two.
const MAX_LIKENESS: f64 = 0.92;

/// The share of a spectrum in each octave.
fn shares(length: usize, power: &dyn Fn(usize) -> f64) -> Vec<f64> {
    let sums =
        Vec::from_iter((0..length.ilog2()).map(|octave| (1 << octave..2 << octave).map(power).sum::<f64>().max(0.0)));
    sums.iter().map(|sum| sum / sums.iter().sum::<f64>()).collect()
}

/// The power of each coefficient of each channel, and whether the spectrum is to be treated as smoothed.
pub fn measure(patches: &[Patch], size: Shape) -> Option<(Vec<f64>, bool)> {
    let count = (QUIET_FRACTION * patches.len() as f64) as usize;
    let (quiet, length) = (patches.get(..count).filter(|_| count >= MIN_BLOCKS)?, size.volume());
    let over_time = |index: usize| quiet.iter().map(move |patch| f64::from(patch.powers[index]));
    let steady: Vec<f64> = (0..quiet[0].powers.len())
        .map(|index| MEAN_PER_MEDIAN * quantile(&mut Vec::from_iter(over_time(index)), 0.5))
        .collect();
    let without_tones = |index: usize| {
        let frequency = index % length;
        let reach = (MIN_REACH + frequency / 2).min(frequency.max(2) - 1);
        let near = frequency.saturating_sub(reach).max(1)..length.min(frequency + reach + 1);
        quantile(&mut steady[index - frequency..][near].to_vec(), 0.5)
    };
    let powers: Vec<f64> = (0..steady.len()).map(without_tones).collect();

    // The lowest frequencies are left out, because a drift is no sign of a signal.
    let energy = |patch: &Patch| f64::from(patch.powers[2..length].iter().sum::<f32>());
    let pause = quiet.iter().map(energy).sum::<f64>() / count as f64;
    let whitened = |patch: &Patch| {
        patch.powers[2..length].iter().zip(&powers[2..]).map(|(&own, noise)| f64::from(own) / noise).sum::<f64>()
    };
    let rises = |energy: &dyn Fn(&Patch) -> f64| {
        let loud = quantile(&mut Vec::from_iter(patches.iter().map(energy)), 1.0 - QUIET_FRACTION);
        loud > MIN_RISE * quiet.iter().map(energy).sum::<f64>() / count as f64
    };
    // With a steep spectrum, the plain energy varies widely by chance.
    let stands_out = rises(&energy) && rises(&whitened);
    let is_steady = pause < MAX_UNSTEADINESS * steady[2..length].iter().sum::<f64>();
    let is_gaussian = median(quiet.iter().map(|patch| patch.kurtosis).collect())? < MAX_KURTOSIS;
    let octaves =
        (2..length.ilog2()).map(|octave| powers[1 << octave..2 << octave].iter().sum::<f64>() / f64::from(1 << octave));
    let is_tilted = octaves.clone().fold(0.0, f64::max) > MIN_TILT * octaves.clone().fold(f64::INFINITY, f64::min);
    let floor = octaves.fold(f64::INFINITY, f64::min);
    let loud = &patches[patches.len() - count..];
    let in_loud = |index: usize| loud.iter().map(|patch| f64::from(patch.powers[index])).sum::<f64>() / count as f64;
    let [own, added] =
        [&(|index| powers[index] - floor) as &dyn Fn(usize) -> f64, &|index| in_loud(index) - powers[index]]
            .map(|power| shares(length, power));
    let likeness: f64 = own.iter().zip(added).map(|(own, added)| (own * added).sqrt()).sum();
    (stands_out && is_steady && is_gaussian && is_tilted && likeness < MAX_LIKENESS).then_some((powers, false))
}
