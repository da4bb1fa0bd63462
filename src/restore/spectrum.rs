//! Noise that is correlated between neighbouring pixels or between colours, as demosaicing and compression make it.

use std::f64::consts::PI;

use dcsc_base::{Shape, Signal};
use dcsc_core::model::{Dictionary, median};

use super::block_dct::BlockDct;
use super::blocks::{self, corners};
use super::sample_ops;
use crate::data::preprocess;

/// The side of the blocks in which the spectrum is measured, and the number of its rings of frequencies.
const SIDE: usize = 8;
const MAX_BLOCKS: f64 = 60_000.0;
/// The noise is measured separately in this many ranges of brightness.
const RANGES: usize = 6;
/// In each range, this fraction of the blocks is used: those whose surroundings are flattest. The surroundings are much
/// larger than a block, so the choice hardly favours blocks whose own noise happens to be weak.
const FLATTEST_FRACTION: f64 = 0.2;
const MIN_BLOCKS: usize = 24;
/// The spectrum of noise is nearly flat at low frequencies, while that of texture keeps rising. This is the largest
/// ratio of ring 1 to ring 3.
const MAX_RISE: f64 = 2.1;
/// Noise has about the same energy in every block. This is the largest standard deviation, relative to the mean.
const MAX_VARIATION: f64 = 0.6;
/// A range that is this much stronger than the weakest one holds texture.
const MAX_LEVEL_RATIO: f64 = 3.0;
/// A picture that is all texture looks like noise. So ring 3 may be at most this fraction of the deviation
/// of the blocks' brightness.
const MAX_FRACTION: f64 = 0.7;
/// To remove strong texture by mistake costs much. So if ring 3 exceeds this fraction of that deviation, the blocks may
/// vary only by `STRONG_VARIATION`. Those of Gaussian noise vary by about 0.37.
const STRONG_FRACTION: f64 = 0.2;
const STRONG_VARIATION: f64 = 0.48;
/// The noise of a whole photograph is about this much stronger than that of its flattest parts.
const FLAT_PART_FACTOR: f64 = 1.35;
/// Noise counts as correlated if ring 3 is this much stronger than ring 7.
const MIN_FALL: f64 = 1.6;
/// Texture under white noise falls too, but only to the level of that noise. So ring 6 must be this much stronger than
/// ring 8, unless the fall exceeds `STEEP_FALL`: rounding to integers also leaves a little white noise.
const MIN_LAST_FALL: f64 = 1.8;
const STEEP_FALL: f64 = 5.0;
/// The frequencies along each axis over which the spectrum is integrated.
const GRID: usize = 32;

/// The standard deviation of a channel's noise in each ring of frequencies. Ring r lies at πr / 8, from r = 1 on.
#[derive(Debug, Clone, Copy)]
pub struct Spectrum([f64; SIDE]);

/// Gaussian noise.
#[derive(Debug, Clone)]
pub struct GaussianNoise {
    /// The standard deviation of a sample.
    pub sigma: f64,
    /// The spectrum of each channel after [`sample_ops::rotate_colours`]. Empty if the noise is white.
    pub spectra: Vec<Spectrum>,
    /// Whether the spectrum falls, which shows that a camera has smoothed the noise.
    pub is_smoothed: bool,
}

impl Spectrum {
    /// The standard deviation at a frequency that is given in rings along y and x.
    pub fn at(&self, y: f64, x: f64) -> f64 {
        let ring = y.hypot(x).clamp(1.0, SIDE as f64) - 1.0;
        let below = (ring as usize).min(SIDE - 2);
        self.0[below] * (self.0[below + 1] / self.0[below]).powf(ring - below as f64)
    }

    /// The covariance of two samples, for every lag within a block of this size.
    pub fn covariances(&self, size: Shape) -> Vec<f64> {
        let frequency = |index: usize| (index as f64 + 0.5) / GRID as f64;
        let grid = || ndarray::indices((GRID, GRID)).into_iter().map(|(y, x)| (frequency(y), frequency(x)));
        let powers: Vec<f64> = grid().map(|(y, x)| self.at(SIDE as f64 * y, SIDE as f64 * x).powi(2)).collect();
        let covariance = |lag: usize| {
            let [_, along_y, along_x] = size.position(lag).map(|lag| PI * lag as f64);
            grid().zip(&powers).map(|((y, x), power)| power * (along_y * y).cos() * (along_x * x).cos()).sum::<f64>()
        };
        (0..size.volume()).map(|lag| covariance(lag) / powers.len() as f64).collect()
    }
}

/// The index in [`Spectrum::covariances`] for two samples of a block.
pub fn lag_index(size: Shape, a: usize, b: usize) -> usize {
    size.index([0, 1, 2].map(|axis| size.position(a)[axis].abs_diff(size.position(b)[axis])))
}

impl GaussianNoise {
    pub fn white(sigma: f64) -> Self {
        Self { sigma, spectra: Vec::new(), is_smoothed: false }
    }

    /// The standard deviation of the noise's correlation with each filter. A grey dictionary is for this `channel`.
    pub fn filter_deviations(&self, dictionary: &Dictionary, channel: usize) -> Vec<f64> {
        let Some(spectra) = self.spectra.get(channel..).filter(|spectra| !spectra.is_empty()) else {
            return vec![self.sigma; dictionary.count()];
        };
        let size = dictionary.size;
        let covariances: Vec<Vec<f64>> = spectra.iter().map(|spectrum| spectrum.covariances(size)).collect();
        let pairs = ndarray::indices((size.volume(), size.volume()));
        let lags: Vec<usize> = pairs.into_iter().map(|(a, b)| lag_index(size, a, b)).collect();
        let deviation = |filter: &[f64]| {
            let mut filter = filter.to_vec();
            sample_ops::rotate_colours(size, &mut filter, false);
            let variance = |(plane, covariances): (&[f64], &Vec<f64>)| {
                let products = plane.iter().flat_map(|a| plane.iter().map(move |b| a * b));
                products.zip(&lags).map(|(product, &lag)| product * covariances[lag]).sum::<f64>()
            };
            filter
                .chunks_exact(size.volume())
                .zip(&covariances)
                .map(variance)
                .sum::<f64>()
                .sqrt()
                .max(0.01 * self.sigma)
        };
        dictionary.filters().map(deviation).collect()
    }
}

/// The mean square of a block's coefficients in each ring, for each channel.
struct BlockSpectra {
    brightness: f64,
    rings: Vec<[f64; SIDE]>,
    is_clipped: bool,
}

impl BlockSpectra {
    fn middle_energy(&self) -> f64 {
        self.rings[0][1..4].iter().sum()
    }
}

/// Returns the correlated noise of a grey or colour picture, or `None` if its flattest parts show white noise or texture.
pub fn estimate(signal: &Signal) -> Option<GaussianNoise> {
    let (shape, size) = (signal.shape, blocks::cube(SIDE, 2));
    if shape.axes() != 2 || ![1, 3].contains(&signal.channels()) || !shape.can_contain(size) {
        return None;
    }
    let blocks = flat_first(signal, size);
    let mut by_brightness: Vec<usize> = (0..blocks.len()).collect();
    by_brightness.sort_by(|&a, &b| blocks[a].brightness.total_cmp(&blocks[b].brightness));
    let count = (FLATTEST_FRACTION * (blocks.len() / RANGES) as f64) as usize;
    if count < MIN_BLOCKS {
        return None;
    }
    let measure = |range: &mut [usize]| {
        range.sort_unstable();
        let mean = |of: &dyn Fn(&BlockSpectra) -> f64| {
            range[..count].iter().map(|&block| of(&blocks[block])).sum::<f64>() / count as f64
        };
        let spectrum =
            |channel: usize| Spectrum(std::array::from_fn(|ring| mean(&|block| block.rings[channel][ring]).sqrt()));
        let variation =
            (mean(&|block| block.middle_energy().powi(2)) / mean(&BlockSpectra::middle_energy).powi(2) - 1.0).sqrt();
        ((0..signal.channels()).map(spectrum).collect::<Vec<_>>(), variation)
    };
    let mut ranges: Vec<_> = by_brightness.chunks_exact_mut(blocks.len() / RANGES).map(measure).collect();
    let weakest = ranges.iter().map(|(spectra, _)| spectra[0].0[2]).fold(f64::INFINITY, f64::min);
    ranges.retain(|(spectra, variation)| {
        let rings = spectra[0].0;
        rings[0] < MAX_RISE * rings[2] && *variation < MAX_VARIATION && rings[2] < MAX_LEVEL_RATIO * weakest
    });
    let ring =
        |channel: usize, ring: usize| median(ranges.iter().map(|(spectra, _)| spectra[channel].0[ring]).collect());
    let level = ring(0, 2)?;
    let brightness =
        |quantile: f64| sample_ops::quantile(blocks.iter().map(|block| block.brightness).collect(), quantile);
    // For a Gaussian, these quantiles are 4.65 standard deviations apart.
    let deviation = (brightness(0.99) - brightness(0.01)) / 4.65;
    let fall = level / ring(0, 6)?;
    let is_smoothed = fall >= MIN_FALL;
    let is_uneven = median(ranges.iter().map(|&(_, variation)| variation).collect())? > STRONG_VARIATION;
    let is_texture = level > deviation * if is_uneven { STRONG_FRACTION } else { MAX_FRACTION }
        || (is_smoothed && fall < STEEP_FALL && ring(0, 5)? < MIN_LAST_FALL * ring(0, 7)?);
    // Noise that the colour channels share is stronger in their sum than in their differences.
    let is_shared = signal.channels() == 3 && ring(0, 6)? > MIN_FALL * ring(1, 6)?.max(ring(2, 6)?);
    let factor = if is_smoothed { FLAT_PART_FACTOR } else { 1.0 };
    if !(is_smoothed || is_shared) || is_texture {
        return None;
    }
    let spectrum = |channel: usize| {
        Spectrum(std::array::from_fn(|index| factor * ring(channel, index).unwrap_or(0.0).max(0.01 * level)))
    };
    let spectra: Vec<Spectrum> = (0..signal.channels()).map(spectrum).collect();
    let variance: f64 = spectra.iter().map(|spectrum| spectrum.covariances(blocks::cube(1, 2))[0]).sum();
    Some(GaussianNoise { sigma: (variance / spectra.len() as f64).sqrt(), spectra, is_smoothed })
}

/// The blocks that hold noise, sorted by the energy of their surroundings.
fn flat_first(signal: &Signal, size: Shape) -> Vec<BlockSpectra> {
    let shape = signal.shape;
    let (min, max) = signal.range();
    let mut samples = preprocess::fill(signal);
    sample_ops::rotate_colours(shape, &mut samples, false);
    let step = ((shape.volume() as f64 / MAX_BLOCKS).sqrt().ceil() as usize).max(SIDE / 2);
    let (dct, offsets) = (BlockDct::new(size), blocks::offsets(shape, size));
    let ring_of = |index: usize| ((index / SIDE) as f64).hypot((index % SIDE) as f64).round().min(SIDE as f64) as usize;
    let rings: Vec<usize> = (0..size.volume()).map(ring_of).collect();
    let weights: Vec<f64> =
        rings.iter().map(|ring| 1.0 / rings.iter().filter(|other| *other == ring).count() as f64).collect();
    let measure = |corner: usize| {
        let mut block = BlockSpectra { brightness: 0.0, rings: Vec::new(), is_clipped: false };
        for start in (corner..samples.len()).step_by(shape.volume()) {
            let indices = || offsets.iter().map(|offset| start + offset);
            let is_extreme = |index: &usize| [min, max].contains(&signal.samples[*index]);
            block.is_clipped |= indices().filter(is_extreme).count() > SIDE
                || signal.mask.iter().any(|mask| indices().any(|index| mask[index] == 0.0));
            let mut values: Vec<f64> = indices().map(|index| samples[index]).collect();
            dct.transform(&mut values, &mut Vec::new(), false);
            let mut energies = [0.0; SIDE];
            (1..values.len()).for_each(|index| energies[rings[index] - 1] += weights[index] * values[index].powi(2));
            block.brightness += if start == corner { values[0] / SIDE as f64 } else { 0.0 };
            block.rings.push(energies);
        }
        block
    };
    let blocks: Vec<BlockSpectra> = corners(shape, size, step).into_iter().map(measure).collect();
    let sizes: Vec<usize> = shape.sizes().iter().map(|size| (size - SIDE).div_ceil(step) + 1).collect();
    let roots: Vec<f64> = blocks.iter().map(|block| block.rings[0][..4].iter().sum::<f64>().sqrt()).collect();
    let grid = Signal::new("", signal.medium, Shape::new(&sizes).expect("there is a block"), roots);
    let around = Shape::new(&[sizes[0].min(5), sizes[1].min(5)]).expect("there is a block");
    let mut ranked: Vec<(f64, BlockSpectra)> =
        dcsc_core::model::patch_energies(&grid, around).into_iter().zip(blocks).collect();
    let typical = median(ranked.iter().map(|(_, block)| block.middle_energy()).collect()).unwrap_or(0.0);
    ranked
        .retain(|(_, block)| !block.is_clipped && block.middle_energy() > super::noise_estimate::NOISE_FREE * typical);
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    ranked.into_iter().map(|(_, block)| block).collect()
}
