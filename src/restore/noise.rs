//! Measures noise in the fine detail of the blocks that have least coarse detail. White noise puts
//! independent amounts into the two, so that choice does not bias the measurement.

use super::blocks::{corners, offsets};
use super::cosines::Cosines;
use crate::model::{Signal, median};
use crate::preprocess;

/// A block's side for one, two and three axes.
const SIDES: [usize; 3] = [32, 8, 4];
/// The blocks that are looked at, the share of them that is used, and the fewest that are.
const MAX_BLOCKS: usize = 100_000;
const FLATTEST: f64 = 0.1;
const MIN_BLOCKS: usize = 100;
/// No estimate is below this share of the signal's range.
const MIN_NOISE: f64 = 1e-4;
/// Channels whose noise differs by less than this are taken to have the same.
const SAME_NOISE: f64 = 1.25;
/// The ranges of brightness in which shot noise is measured.
const LEVELS: usize = 12;

#[derive(Clone, Copy)]
struct Block {
    mean: f64,
    /// The mean squares of its coefficients.
    coarse: f64,
    fine: f64,
    /// Whether it reaches an end of the signal's range, or a hole, where noise is cut off.
    is_bottomed: bool,
    is_cut: bool,
}

fn blocks(signal: &Signal) -> Vec<Block> {
    let shape = signal.shape;
    let side = SIDES[signal.shape.axes() - 1];
    let size = shape.with_extents(shape.extents().map(|size| size.min(side)));
    let cosines = Cosines::new(size);
    let (least, most) = signal.range();
    let samples = preprocess::fill(signal);
    let step = (samples.len() as f64 / MAX_BLOCKS as f64).powf(1.0 / shape.axes() as f64).max(side as f64 / 4.0).ceil();
    let offsets = offsets(shape, size);
    let corners = corners(shape, size, step as usize);
    let rank = |at: usize| size.position(at).iter().sum::<usize>();
    let is_fine: Vec<bool> = (0..size.volume()).map(|at| 2 * rank(at) > rank(size.volume() - 1)).collect();
    let of_corner = |corner: usize| {
        let mut block: Vec<f64> = offsets.iter().map(|offset| samples[corner + offset]).collect();
        let has_hole = signal.mask.iter().any(|mask| offsets.iter().any(|offset| mask[corner + offset] == 0.0));
        let is_bottomed = block.contains(&least);
        let is_cut = has_hole || block.contains(&most);
        if block.iter().all(|&sample| sample == block[0]) {
            return None;
        }
        cosines.transform(&mut block, &mut Vec::new(), false);
        let energy = |fine: bool| {
            let squares = || {
                block
                    .iter()
                    .zip(&is_fine)
                    .skip(1)
                    .filter(|(_, is_fine)| **is_fine == fine)
                    .map(|(value, _)| value * value)
            };
            squares().sum::<f64>() / squares().count().max(1) as f64
        };
        Some(Block {
            mean: block[0] / (block.len() as f64).sqrt(),
            coarse: energy(false),
            fine: energy(true),
            is_bottomed,
            is_cut,
        })
    };
    let starts = (0..samples.len()).step_by(shape.volume());
    starts.flat_map(|start| corners.iter().map(move |corner| start + corner)).filter_map(of_corner).collect()
}

/// The blocks that are `wanted`, or all if those are too few.
fn prefer(blocks: Vec<Block>, wanted: impl Fn(&Block) -> bool) -> Vec<Block> {
    let chosen: Vec<Block> = blocks.iter().copied().filter(wanted).collect();
    if chosen.len() >= MIN_BLOCKS { chosen } else { blocks }
}

/// The mean and the noise's variance of the flattest `share` of some blocks.
fn of_flattest(blocks: &mut [Block], share: f64) -> (f64, f64) {
    blocks.sort_by(|a, b| a.coarse.total_cmp(&b.coarse));
    let flattest = &blocks[..((share * blocks.len() as f64) as usize).max(MIN_BLOCKS).min(blocks.len())];
    let mean = |of: fn(&Block) -> f64| flattest.iter().map(of).sum::<f64>() / flattest.len().max(1) as f64;
    (mean(|block| block.mean), mean(|block| block.fine))
}

fn least_noise(signal: &Signal) -> f64 {
    let (least, most) = signal.range();
    MIN_NOISE * if most > least { most - least } else { 1.0 }
}

/// The standard deviation of white noise.
fn deviation(signal: &Signal) -> f64 {
    let mut blocks = prefer(blocks(signal), |block| !block.is_bottomed && !block.is_cut);
    let sigma = of_flattest(&mut blocks, FLATTEST).1.sqrt();
    // Filled holes have no noise of their own.
    let present = signal.weights().filter(|&weight| weight > 0.0).count() as f64 / signal.samples.len() as f64;
    (if blocks.iter().any(|block| block.is_cut) { sigma / present.max(0.01).sqrt() } else { sigma })
        .max(least_noise(signal))
}

/// What makes one channel's noise Gaussian, and as strong as the others'.
#[derive(Debug, Clone, Copy)]
pub enum Equalizer {
    Scale(f64),
    /// Anscombe's transform, for samples whose variance is gain·(their mean − zero).
    Photons {
        gain: f64,
        zero: f64,
    },
}

impl Equalizer {
    /// The channel's own deviation or gain, given the σ that all are brought to.
    pub fn strength(&self, sigma: f64) -> f64 {
        match *self {
            Self::Scale(scale) => sigma / scale,
            Self::Photons { gain, .. } => gain,
        }
    }

    pub fn apply(&self, samples: &mut [f64]) {
        for sample in samples {
            *sample = match *self {
                Self::Scale(scale) => *sample * scale,
                Self::Photons { gain, zero } => 2.0 * ((*sample - zero) / gain + 0.375).max(0.0).sqrt(),
            };
        }
    }

    /// Photons come back without bias, by Mäkitalo and Foi's closed form.
    pub fn undo(&self, samples: &mut [f64]) {
        let root = 1.5f64.sqrt();
        let count = |d: f64| 0.25 * d * d - 0.125 + (0.25 * root - (1.375 - 0.625 * root / d) / d) / d;
        for sample in samples {
            *sample = match *self {
                Self::Scale(scale) => *sample / scale,
                Self::Photons { gain, zero } => zero + gain * count(sample.max(root)),
            };
        }
    }
}

fn channels(signal: &Signal) -> impl Iterator<Item = Signal> {
    (0..signal.channels()).map(|channel| signal.select(&[channel]))
}

/// The σ that the channels have once they are equalized.
pub fn gaussian(signal: &Signal) -> (f64, Vec<Equalizer>) {
    let deviations: Vec<f64> = channels(signal).map(|channel| deviation(&channel)).collect();
    let sigma = median(deviations.clone()).expect("there is a channel");
    let scale = |own: f64| if (sigma / own).max(own / sigma) < SAME_NOISE { 1.0 } else { sigma / own };
    (sigma, deviations.into_iter().map(scale).map(Equalizer::Scale).collect())
}

/// As [`gaussian`].
pub fn poisson(signal: &Signal) -> (f64, Vec<Equalizer>) {
    (1.0, channels(signal).map(|channel| photons(&channel)).collect())
}

/// By a straight line through the variances at several levels of brightness.
fn photons(signal: &Signal) -> Equalizer {
    let mut blocks = prefer(blocks(signal), |block| !block.is_cut);
    blocks.sort_by(|a, b| a.mean.total_cmp(&b.mean));
    let each = blocks.len().div_ceil(LEVELS).max(1);
    let least = signal.range().0;
    let levels: Vec<(f64, f64)> = blocks.chunks_mut(each).map(|blocks| of_flattest(blocks, 3.0 * FLATTEST)).collect();
    let pairs = levels.iter().enumerate().flat_map(|(index, a)| levels[..index].iter().map(move |b| (a, b)));
    let slopes = pairs.filter(|(a, b)| a.1 > 1.2 * b.1 || b.1 > 1.2 * a.1).map(|(a, b)| (a.1 - b.1) / (a.0 - b.0));
    // Where the brightness hardly varies, the line is taken through 0.
    let origin = least.min(0.0);
    let through_origin = || median(levels.iter().map(|(mean, variance)| variance / (mean - origin)).collect());
    let usable = |gain: &f64| gain.is_finite() && *gain > 0.0;
    let gain = median(slopes.collect()).filter(usable).or_else(through_origin).filter(usable);
    let gain = gain.unwrap_or(0.0).max(MIN_NOISE * least_noise(signal));
    // The darkest levels tell most about it.
    let zeros = levels.iter().take(LEVELS / 3).map(|(mean, variance)| mean - variance / gain);
    Equalizer::Photons { gain, zero: median(zeros.collect()).unwrap_or(origin).min(least + 0.375 * gain) }
}
