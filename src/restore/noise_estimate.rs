//! Estimates the strength of Gaussian noise and of shot noise.
//!
//! The noise is measured in the high DCT frequencies of the blocks that have the least energy at low frequencies.
//! White noise is independent between the two bands, so this choice of blocks does not bias the estimate.

use super::blocks::{corners, offsets};
use super::dct::BlockDct;
use crate::data::preprocess;
use crate::model::{Signal, median};

/// The side of a block, for signals with one, two and three axes.
const SIDES: [usize; 3] = [32, 8, 4];
/// The approximate limit on the number of blocks that are examined.
const MAX_BLOCKS: usize = 100_000;
/// The fraction of the examined blocks, starting with the flattest, in which the noise is measured.
const FLATTEST_FRACTION: f64 = 0.1;
/// The noise is measured in at least this many blocks, if the signal has enough.
const MIN_BLOCKS: usize = 100;
/// The smallest noise estimate, as a fraction of the signal's range.
const MIN_NOISE_FRACTION: f64 = 1e-4;
/// Noise levels that differ by less than this factor are treated as equal.
const SAME_NOISE_RATIO: f64 = 1.25;
/// The number of brightness ranges in which shot noise is measured.
const BRIGHTNESS_LEVELS: usize = 12;

#[derive(Clone, Copy)]
struct BlockStats {
    mean: f64,
    /// The mean square of the low-frequency DCT coefficients, without the DC coefficient.
    low_energy: f64,
    /// The mean square of the high-frequency DCT coefficients.
    high_energy: f64,
    /// Whether the block contains the signal's minimum, where the noise may be clipped.
    has_minimum: bool,
    /// Whether the block contains the signal's maximum or a missing sample, where noise is clipped or absent.
    has_maximum_or_hole: bool,
}

fn block_stats(signal: &Signal) -> Vec<BlockStats> {
    let shape = signal.shape;
    let side = SIDES[signal.shape.axes() - 1];
    let size = shape.with_extents(shape.extents().map(|size| size.min(side)));
    let dct = BlockDct::new(size);
    let (min_sample, max_sample) = signal.range();
    let samples = preprocess::fill(signal);
    let step = (samples.len() as f64 / MAX_BLOCKS as f64).powf(1.0 / shape.axes() as f64).max(side as f64 / 4.0).ceil();
    let offsets = offsets(shape, size);
    let corners = corners(shape, size, step as usize);
    let frequency_sum = |index: usize| size.position(index).iter().sum::<usize>();
    let is_high: Vec<bool> =
        (0..size.volume()).map(|index| 2 * frequency_sum(index) > frequency_sum(size.volume() - 1)).collect();
    let stats_at = |corner: usize| {
        let mut block: Vec<f64> = offsets.iter().map(|offset| samples[corner + offset]).collect();
        let has_hole = signal.mask.iter().any(|mask| offsets.iter().any(|offset| mask[corner + offset] == 0.0));
        let has_minimum = block.contains(&min_sample);
        let has_maximum_or_hole = has_hole || block.contains(&max_sample);
        if block.iter().all(|&sample| sample == block[0]) {
            return None;
        }
        dct.transform(&mut block, &mut Vec::new(), false);
        let energy = |high: bool| {
            let squares = || {
                block
                    .iter()
                    .zip(&is_high)
                    .skip(1)
                    .filter(|(_, is_high)| **is_high == high)
                    .map(|(value, _)| value * value)
            };
            squares().sum::<f64>() / squares().count().max(1) as f64
        };
        Some(BlockStats {
            mean: block[0] / (block.len() as f64).sqrt(),
            low_energy: energy(false),
            high_energy: energy(true),
            has_minimum,
            has_maximum_or_hole,
        })
    };
    let starts = (0..samples.len()).step_by(shape.volume());
    starts.flat_map(|start| corners.iter().map(move |corner| start + corner)).filter_map(stats_at).collect()
}

/// Returns the blocks that are `wanted`, or all blocks if fewer than `MIN_BLOCKS` are wanted.
fn filter_if_enough(blocks: Vec<BlockStats>, wanted: impl Fn(&BlockStats) -> bool) -> Vec<BlockStats> {
    let chosen: Vec<BlockStats> = blocks.iter().copied().filter(wanted).collect();
    if chosen.len() >= MIN_BLOCKS { chosen } else { blocks }
}

/// Returns the mean value and the noise variance of the flattest `fraction` of the blocks.
fn flattest_mean_and_variance(blocks: &mut [BlockStats], fraction: f64) -> (f64, f64) {
    blocks.sort_by(|a, b| a.low_energy.total_cmp(&b.low_energy));
    let flattest = &blocks[..((fraction * blocks.len() as f64) as usize).max(MIN_BLOCKS).min(blocks.len())];
    let mean = |field: fn(&BlockStats) -> f64| flattest.iter().map(field).sum::<f64>() / flattest.len().max(1) as f64;
    (mean(|block| block.mean), mean(|block| block.high_energy))
}

fn noise_floor(signal: &Signal) -> f64 {
    let (min_sample, max_sample) = signal.range();
    MIN_NOISE_FRACTION * if max_sample > min_sample { max_sample - min_sample } else { 1.0 }
}

/// Estimates the standard deviation of white noise.
fn estimate_sigma(signal: &Signal) -> f64 {
    let mut blocks = filter_if_enough(block_stats(signal), |block| !block.has_minimum && !block.has_maximum_or_hole);
    let sigma = flattest_mean_and_variance(&mut blocks, FLATTEST_FRACTION).1.sqrt();
    // Filled holes contain no noise, so blocks with holes underestimate σ.
    let present = signal.weights().filter(|&weight| weight > 0.0).count() as f64 / signal.samples.len() as f64;
    (if blocks.iter().any(|block| block.has_maximum_or_hole) { sigma / present.max(0.01).sqrt() } else { sigma })
        .max(noise_floor(signal))
}

/// A transform that makes one channel's noise Gaussian, with the same σ as in the other channels.
#[derive(Debug, Clone, Copy)]
pub enum NoiseTransform {
    Scale(f64),
    /// Anscombe's transform, for samples whose variance is gain·(their mean − zero).
    Anscombe {
        gain: f64,
        zero: f64,
    },
}

impl NoiseTransform {
    /// The channel's σ or photon gain before the transform. `sigma` is the σ of all channels after the transform.
    pub fn noise_level(&self, sigma: f64) -> f64 {
        match *self {
            Self::Scale(scale) => sigma / scale,
            Self::Anscombe { gain, .. } => gain,
        }
    }

    pub fn apply(&self, samples: &mut [f64]) {
        for sample in samples {
            *sample = match *self {
                Self::Scale(scale) => *sample * scale,
                Self::Anscombe { gain, zero } => 2.0 * ((*sample - zero) / gain + 0.375).max(0.0).sqrt(),
            };
        }
    }

    /// Applies the inverse transform. For Anscombe's transform, this is Mäkitalo and Foi's closed-form unbiased
    /// inverse.
    pub fn undo(&self, samples: &mut [f64]) {
        let root = 1.5f64.sqrt();
        let count = |d: f64| 0.25 * d * d - 0.125 + (0.25 * root - (1.375 - 0.625 * root / d) / d) / d;
        for sample in samples {
            *sample = match *self {
                Self::Scale(scale) => *sample / scale,
                Self::Anscombe { gain, zero } => zero + gain * count(sample.max(root)),
            };
        }
    }
}

fn channels(signal: &Signal) -> impl Iterator<Item = Signal> {
    (0..signal.channels()).map(|channel| signal.select(&[channel]))
}

/// Estimates Gaussian noise. Returns a common σ, and for each channel the transform that scales its noise to that σ.
pub fn estimate_gaussian(signal: &Signal) -> (f64, Vec<NoiseTransform>) {
    let deviations: Vec<f64> = channels(signal).map(|channel| estimate_sigma(&channel)).collect();
    let sigma = median(deviations.clone()).expect("there is a channel");
    let scale = |channel_sigma: f64| {
        if (sigma / channel_sigma).max(channel_sigma / sigma) < SAME_NOISE_RATIO { 1.0 } else { sigma / channel_sigma }
    };
    (sigma, deviations.into_iter().map(scale).map(NoiseTransform::Scale).collect())
}

/// Estimates shot noise. Returns σ = 1, and for each channel the transform that makes its noise Gaussian with that σ.
pub fn estimate_poisson(signal: &Signal) -> (f64, Vec<NoiseTransform>) {
    (1.0, channels(signal).map(|channel| fit_shot_noise(&channel)).collect())
}

/// Finds the gain and the zero level by fitting a straight line to the noise variance at several levels of brightness.
fn fit_shot_noise(signal: &Signal) -> NoiseTransform {
    let mut blocks = filter_if_enough(block_stats(signal), |block| !block.has_maximum_or_hole);
    blocks.sort_by(|a, b| a.mean.total_cmp(&b.mean));
    let blocks_per_level = blocks.len().div_ceil(BRIGHTNESS_LEVELS).max(1);
    let min_sample = signal.range().0;
    let levels: Vec<(f64, f64)> = blocks
        .chunks_mut(blocks_per_level)
        .map(|blocks| flattest_mean_and_variance(blocks, 3.0 * FLATTEST_FRACTION))
        .collect();
    let pairs = levels.iter().enumerate().flat_map(|(index, a)| levels[..index].iter().map(move |b| (a, b)));
    let slopes = pairs.filter(|(a, b)| a.1 > 1.2 * b.1 || b.1 > 1.2 * a.1).map(|(a, b)| (a.1 - b.1) / (a.0 - b.0));
    // If the brightness varies too little to give a slope, the line is assumed to pass through the origin.
    let origin = min_sample.min(0.0);
    let through_origin = || median(levels.iter().map(|(mean, variance)| variance / (mean - origin)).collect());
    let usable = |gain: &f64| gain.is_finite() && *gain > 0.0;
    let gain = median(slopes.collect()).filter(usable).or_else(through_origin).filter(usable);
    let gain = gain.unwrap_or(0.0).max(MIN_NOISE_FRACTION * noise_floor(signal));
    // The darkest levels give the best estimate of the zero level.
    let zeros = levels.iter().take(BRIGHTNESS_LEVELS / 3).map(|(mean, variance)| mean - variance / gain);
    NoiseTransform::Anscombe { gain, zero: median(zeros.collect()).unwrap_or(origin).min(min_sample + 0.375 * gain) }
}
