//! Estimates the strength of Gaussian noise and of shot noise.
//!
//! The noise is measured in the high DCT frequencies of the blocks that have the least energy at low frequencies.
//! White noise is independent between the two bands, so this choice of blocks does not bias the estimate.

use dcsc_base::Signal;
use dcsc_core::model::median;
use rayon::prelude::*;

use super::block_dct::BlockDct;
use super::blocks::{corners, offsets};
use super::sample_ops::{background, quantile};
use crate::data::preprocess;

/// The side of a block, for signals with one, two and three axes.
const SIDES: [usize; 3] = [32, 8, 4];
/// The approximate limit on the number of blocks that are examined.
const MAX_BLOCKS: usize = 100_000;
/// The fraction of the examined blocks, starting with the flattest, in which the noise is measured.
const FLATTEST_FRACTION: f64 = 0.1;
/// The noise is measured in at least this many blocks, if the signal has enough.
const MIN_BLOCKS: usize = 100;
/// The noise is measured in blocks with at most this fraction of clipped samples: the first limit that leaves enough.
const CLIPPED_LIMITS: [f64; 4] = [0.0, 0.05, 0.15, 0.4];
/// The smallest noise estimate, as a fraction of the signal's range.
const MIN_NOISE_FRACTION: f64 = 1e-4;
/// A block with less than this fraction of the median energy is interpolated or painted, and says nothing of the noise.
pub const NOISE_FREE: f64 = 1e-3;
/// If this fraction of the blocks is within `SAME_ENERGY_RATIO` of the median energy, that energy is the noise's. Blocks
/// below `TOO_QUIET` times the median are then left out.
const NOISE_MAJORITY: f64 = 0.6;
const SAME_ENERGY_RATIO: f64 = 1.7;
const TOO_QUIET: f64 = 0.25;
/// Noise depends on the signal if a rising line fits this fraction of the levels of brightness to within
/// `MAX_LINE_ERROR`, and rises by the factor `MIN_RISE` over them.
const LINE_MAJORITY: f64 = 0.7;
const MAX_LINE_ERROR: f64 = 1.3;
const MIN_RISE: f64 = 1.8;
/// At a level whose low frequencies have more than this multiple of the energy of the high ones, texture hides the noise.
const MAX_LOW_ENERGY: f64 = 3.0;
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
    /// The fraction of the block that is at the signal's minimum, where the noise may be clipped.
    clipped: f64,
    /// Whether the block contains the signal's maximum or a missing sample, where noise is clipped or absent.
    has_maximum_or_hole: bool,
}

fn block_stats(signal: &Signal, max_blocks: usize) -> Vec<BlockStats> {
    let shape = signal.shape;
    let side = SIDES[signal.shape.axes() - 1];
    let size = shape.with_extents(shape.extents().map(|size| size.min(side)));
    let dct = BlockDct::new(size);
    let (min_sample, max_sample) = signal.range();
    let samples = preprocess::fill(signal);
    let step = (samples.len() as f64 / max_blocks as f64).powf(1.0 / shape.axes() as f64).max(side as f64 / 4.0).ceil();
    let offsets = offsets(shape, size);
    let corners = corners(shape, size, step as usize);
    let frequency_sum = |index: usize| size.position(index).iter().sum::<usize>();
    let is_high: Vec<bool> =
        (0..size.volume()).map(|index| 2 * frequency_sum(index) > frequency_sum(size.volume() - 1)).collect();
    let stats_at = |corner: usize| {
        let mut block: Vec<f64> = offsets.iter().map(|offset| samples[corner + offset]).collect();
        let has_hole = signal.mask.iter().any(|mask| offsets.iter().any(|offset| mask[corner + offset] == 0.0));
        let clipped = block.iter().filter(|&&sample| sample == min_sample).count() as f64 / block.len() as f64;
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
            clipped,
            has_maximum_or_hole,
        })
    };
    let starts = (0..samples.len()).step_by(shape.volume());
    let mut blocks: Vec<BlockStats> =
        starts.flat_map(|start| corners.iter().map(move |corner| start + corner)).filter_map(stats_at).collect();
    let typical = median(blocks.iter().map(|block| block.high_energy).collect()).unwrap_or(0.0);
    let alike = blocks.iter().filter(|block| is_within(block.high_energy / typical, SAME_ENERGY_RATIO)).count();
    let floor = typical * if alike as f64 >= NOISE_MAJORITY * blocks.len() as f64 { TOO_QUIET } else { NOISE_FREE };
    blocks.retain(|block| block.high_energy >= floor);
    blocks
}

fn is_within(ratio: f64, factor: f64) -> bool {
    (1.0 / factor..=factor).contains(&ratio)
}

/// Returns the blocks that are `wanted`, or all blocks if fewer than `MIN_BLOCKS` are wanted.
fn filter_if_enough(blocks: Vec<BlockStats>, wanted: impl Fn(&BlockStats) -> bool) -> Vec<BlockStats> {
    let chosen: Vec<BlockStats> = blocks.iter().copied().filter(wanted).collect();
    if chosen.len() >= MIN_BLOCKS { chosen } else { blocks }
}

/// The means over the flattest `fraction` of the blocks.
fn flattest_means(blocks: &mut [BlockStats], fraction: f64, min_count: usize) -> BlockStats {
    blocks.sort_by(|a, b| a.low_energy.total_cmp(&b.low_energy));
    let flattest = &blocks[..((fraction * blocks.len() as f64) as usize).max(min_count).min(blocks.len())];
    let mean = |field: fn(&BlockStats) -> f64| flattest.iter().map(field).sum::<f64>() / flattest.len().max(1) as f64;
    BlockStats {
        mean: mean(|block| block.mean),
        low_energy: mean(|block| block.low_energy),
        high_energy: mean(|block| block.high_energy),
        clipped: mean(|block| block.clipped),
        has_maximum_or_hole: blocks.iter().any(|block| block.has_maximum_or_hole),
    }
}

/// The range of the samples, without rare extremes and without the minimum and the maximum, which may mark missing data.
pub fn usual_range(signal: &Signal) -> [f64; 2] {
    let (min, max) = signal.range();
    let present = signal.samples_or_nan().step_by(signal.samples.len().div_ceil(1 << 20) | 1);
    let inner: Vec<f64> = present.filter(|&sample| min < sample && sample < max).collect();
    match [0.001, 0.999].map(|fraction| quantile(inner.clone(), fraction)) {
        [low, high] if low < high => [low, high],
        _ => [min, max],
    }
}

/// What the blocks of one channel show.
pub struct ChannelNoise {
    /// The standard deviation, if the noise is white and the same everywhere.
    pub sigma: f64,
    /// The transform, if the noise is shot noise.
    shot: NoiseTransform,
    depends_on_signal: bool,
}

impl ChannelNoise {
    fn of(channel: &Signal, max_blocks: usize) -> Self {
        let [low, high] = usual_range(channel);
        let floor = MIN_NOISE_FRACTION * if high > low { high - low } else { 1.0 };
        let blocks = filter_if_enough(block_stats(channel, max_blocks), |block| !block.has_maximum_or_hole);
        let mut unclipped = {
            let has_enough = |limit: &f64| blocks.iter().filter(|block| block.clipped <= *limit).count() >= MIN_BLOCKS;
            let limit = CLIPPED_LIMITS.into_iter().find(has_enough).unwrap_or(1.0);
            blocks.iter().copied().filter(|block| block.clipped <= limit).collect::<Vec<_>>()
        };
        let flattest = flattest_means(&mut unclipped, FLATTEST_FRACTION, MIN_BLOCKS);
        // Filled holes contain no noise, so blocks with holes underestimate σ.
        let present = channel.weights().filter(|&weight| weight > 0.0).count() as f64 / channel.samples.len() as f64;
        let variance = flattest.high_energy / if flattest.has_maximum_or_hole { present.max(0.01) } else { 1.0 };
        let levels = brightness_levels(blocks);
        let (gain, zero) = fit_line(&levels, channel.range().0, floor);
        let noise_levels = || levels.iter().filter(|level| level.low_energy < MAX_LOW_ENERGY * level.high_energy);
        let fitting = || {
            noise_levels().filter(|level| is_within(level.high_energy / (gain * (level.mean - zero)), MAX_LINE_ERROR))
        };
        let rise = fitting()
            .next_back()
            .zip(fitting().next())
            .map_or(0.0, |(last, first)| (last.mean - zero) / (first.mean - zero));
        Self {
            sigma: variance.sqrt().max(floor),
            shot: NoiseTransform::Anscombe {
                gain,
                zero: zero.min(channel.range().0.max(2.0 * low - high) + 0.375 * gain),
            },
            depends_on_signal: fitting().count() as f64 >= LINE_MAJORITY * BRIGHTNESS_LEVELS as f64 && rise >= MIN_RISE,
        }
    }

    pub fn of_each(signal: &Signal) -> Vec<Self> {
        let max_blocks = MAX_BLOCKS.min(3 * MAX_BLOCKS / signal.channels()).max(4 * MIN_BLOCKS);
        let of_channel = |channel: usize| Self::of(&signal.select(&[channel]), max_blocks);
        // Only small channels are copied in parallel.
        let at_once = ((1 << 20) / signal.shape.volume()).max(1);
        let channels: Vec<usize> = (0..signal.channels()).collect();
        channels.chunks(at_once).flat_map(|some| some.par_iter().copied().map(of_channel).collect::<Vec<_>>()).collect()
    }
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

    pub fn scale(&self) -> Option<f64> {
        if let Self::Scale(scale) = *self { Some(scale) } else { None }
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

/// Returns a common σ, and for each channel the transform that scales its white noise to that σ.
pub fn as_gaussian(channels: &[ChannelNoise]) -> (f64, Vec<NoiseTransform>) {
    let sigma = median(channels.iter().map(|channel| channel.sigma).collect()).expect("there is a channel");
    let scale =
        |channel: &ChannelNoise| Some(sigma / channel.sigma).filter(|&scale| !is_within(scale, SAME_NOISE_RATIO));
    (sigma, channels.iter().map(|channel| NoiseTransform::Scale(scale(channel).unwrap_or(1.0))).collect())
}

/// Returns σ = 1, and for each channel the transform that makes its shot noise Gaussian with that σ.
pub fn as_poisson(channels: &[ChannelNoise]) -> (f64, Vec<NoiseTransform>) {
    (1.0, channels.iter().map(|channel| channel.shot).collect())
}

/// Whether the noise of most channels grows with the signal.
pub fn is_shot_noise(channels: &[ChannelNoise]) -> bool {
    2 * channels.iter().filter(|channel| channel.depends_on_signal).count() > channels.len()
}

/// Returns the typical σ of a signal with these channels. For shot noise, also returns weights that give every sample
/// noise of about that σ.
pub fn sigma_and_weights(signal: &Signal, channels: &[ChannelNoise]) -> (f64, Option<Vec<f64>>) {
    /// The weight of the low-pass filter that estimates the mean of each sample.
    const SMOOTHNESS: f64 = 2.0;
    const MAX_WEIGHT: f64 = 3.0;
    if !is_shot_noise(channels) {
        return (as_gaussian(channels).0, None);
    }
    let mut variances = background(signal.shape, &preprocess::fill(signal), SMOOTHNESS);
    for (plane, channel) in variances.chunks_exact_mut(signal.shape.volume()).zip(channels) {
        let NoiseTransform::Anscombe { gain, zero } = channel.shot else { continue };
        plane.iter_mut().for_each(|mean| *mean = gain * (*mean - zero).max(0.1 * gain));
    }
    let sigma = (variances.iter().sum::<f64>() / variances.len() as f64).sqrt();
    (sigma, Some(variances.iter().map(|variance| (sigma / variance.sqrt()).min(MAX_WEIGHT)).collect()))
}

/// The flattest blocks at each level of brightness, from dark to bright.
fn brightness_levels(mut blocks: Vec<BlockStats>) -> Vec<BlockStats> {
    blocks.sort_by(|a, b| a.mean.total_cmp(&b.mean));
    let blocks_per_level = blocks.len().div_ceil(BRIGHTNESS_LEVELS).max(1);
    blocks
        .chunks_mut(blocks_per_level)
        .map(|blocks| flattest_means(blocks, 3.0 * FLATTEST_FRACTION, MIN_BLOCKS))
        .collect()
}

/// Fits variance = gain·(mean − zero) to the levels, and returns the gain and the zero.
fn fit_line(levels: &[BlockStats], min_sample: f64, noise_floor: f64) -> (f64, f64) {
    let levels: Vec<(f64, f64)> = levels.iter().map(|level| (level.mean, level.high_energy)).collect();
    let pairs = levels.iter().enumerate().flat_map(|(index, a)| levels[..index].iter().map(move |b| (a, b)));
    let slopes = pairs.filter(|(a, b)| a.1 > 1.2 * b.1 || b.1 > 1.2 * a.1).map(|(a, b)| (a.1 - b.1) / (a.0 - b.0));
    // If the brightness varies too little to give a slope, the line is assumed to pass through the origin.
    let origin = min_sample.min(0.0);
    let through_origin = || median(levels.iter().map(|(mean, variance)| variance / (mean - origin)).collect());
    let usable = |gain: &f64| gain.is_finite() && *gain > 0.0;
    let gain = median(slopes.collect()).filter(usable).or_else(through_origin).filter(usable);
    let gain = gain.unwrap_or(0.0).max(MIN_NOISE_FRACTION * noise_floor);
    // The darkest levels give the best estimate of the zero level.
    let zeros = levels.iter().take(BRIGHTNESS_LEVELS / 3).map(|(mean, variance)| mean - variance / gain);
    (gain, median(zeros.collect()).unwrap_or(origin))
}
