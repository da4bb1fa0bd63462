//! Shot noise, whose variance is gain·(the signal − zero).

use dcsc_core::model::median;

use super::channel::quantile;
use super::survey::{Block, MIN_BLOCKS, MIN_NOISE_FRACTION, Survey, is_within};

/// A level of brightness has at most this share of the blocks, and of the range of the brightness's root.
const LEVELS: f64 = 12.0;
const MIN_LEVEL_BLOCKS: usize = 30;
/// The fraction of a level's blocks, starting with the flattest, in which its noise is measured.
const FLATTEST_FRACTION: f64 = 0.3;
/// The noise depends on the signal if a line fits this fraction of the levels to within `MAX_LINE_ERROR`, and at least
/// `MIN_RISEN` of those have `MIN_RISE` times the variance of the darkest. It must also fit `MIN_RISEN` more than a constant.
const LINE_MAJORITY: f64 = 0.7;
const MAX_LINE_ERROR: f64 = 1.3;
const MIN_RISE: f64 = 1.8;
const MIN_RISEN: usize = 2;
/// At a level whose spectrum still falls by this factor at its end, texture hides the noise.
const MAX_FALL: f64 = 1.3;
/// Texture can also rise with the brightness, but only on average. Under noise, the weakest tenth of the risen blocks
/// has this fraction of the line's variance.
const MIN_WEAKEST: f64 = 0.5;

#[derive(Debug, Clone, Copy)]
pub struct Shot {
    pub gain: f64,
    pub zero: f64,
}

impl Shot {
    /// Also returns whether the channel's noise follows the fit.
    pub fn fit(survey: &Survey) -> (Self, bool) {
        let mut levels = brightness_levels(survey.blocks.clone());
        let count = levels.len();
        let is_noise = |level: &Block| level.energy() < MAX_FALL * level.high_energies[1];
        let shows_noise = levels.iter().filter(|level| is_noise(level)).count() > MIN_RISEN;
        levels.retain(|level| !shows_noise || is_noise(level));
        let Self { gain, zero } = Self::line(&levels, survey);
        let typical = median(levels.iter().map(Block::energy).collect()).unwrap_or(0.0);
        let constant = levels.iter().filter(|level| is_within(level.energy() / typical, MAX_LINE_ERROR)).count();
        levels.retain(|level| is_within(level.energy() / (gain * (level.mean - zero)), MAX_LINE_ERROR));
        let darkest = levels.first().map_or(f64::INFINITY, |level| level.mean);
        let has_risen = |block: &&Block| block.mean - zero >= MIN_RISE * (darkest - zero);
        let shares = survey.blocks.iter().filter(has_risen).map(|block| block.energy() / (gain * (block.mean - zero)));
        let fits = shows_noise
            && levels.len() as f64 >= LINE_MAJORITY * count as f64
            && levels.len() >= constant + MIN_RISEN
            && levels.iter().filter(has_risen).count() >= MIN_RISEN
            && quantile(&mut Vec::from_iter(shares), 0.1) > MIN_WEAKEST;
        let [low, high] = survey.usual_range;
        (Self { gain, zero: zero.min(survey.min.max(2.0 * low - high) + 0.375 * gain) }, fits)
    }

    fn line(levels: &[Block], survey: &Survey) -> Self {
        let levels: Vec<(f64, f64)> = levels.iter().map(|level| (level.mean, level.energy())).collect();
        let pairs = levels.iter().enumerate().flat_map(|(index, a)| levels[..index].iter().map(move |b| (a, b)));
        let slopes = pairs.filter(|(a, b)| a.1 > 1.2 * b.1 || b.1 > 1.2 * a.1).map(|(a, b)| (a.1 - b.1) / (a.0 - b.0));
        // If the brightness varies too little to give a slope, the line is assumed to pass through the origin.
        let origin = survey.min.min(0.0);
        let through_origin = || median(levels.iter().map(|(mean, variance)| variance / (mean - origin)).collect());
        let usable = |gain: &f64| gain.is_finite() && *gain > 0.0;
        let gain = median(slopes.collect()).filter(usable).or_else(through_origin).filter(usable);
        let gain = gain.unwrap_or(0.0).max(MIN_NOISE_FRACTION * survey.min_sigma);
        // The darkest levels give the best estimate of the zero level.
        let zeros = levels.iter().take(LEVELS as usize / 3).map(|(mean, variance)| mean - variance / gain);
        Self { gain, zero: median(zeros.collect()).unwrap_or(origin) }
    }

    pub fn variance(self, mean: f64) -> f64 {
        self.gain * (mean - self.zero).max(0.1 * self.gain)
    }

    /// Anscombe's transform, after which σ is 1.
    pub fn stabilize(self, sample: f64) -> f64 {
        2.0 * ((sample - self.zero) / self.gain + 0.375).max(0.0).sqrt()
    }

    /// Mäkitalo and Foi's closed-form unbiased inverse of Anscombe's transform.
    pub fn undo(self, sample: f64) -> f64 {
        let root = 1.5f64.sqrt();
        let d = sample.max(root);
        self.zero + self.gain * (0.25 * d * d - 0.125 + (0.25 * root - (1.375 - 0.625 * root / d) / d) / d)
    }
}

/// The flattest blocks at each level of brightness, from dark to bright. The few bright blocks of a dark signal get
/// levels of their own.
fn brightness_levels(mut blocks: Vec<Block>) -> Vec<Block> {
    blocks.sort_unstable_by(|a, b| a.mean.total_cmp(&b.mean));
    let roots: Vec<f64> = blocks.iter().map(|block| (block.mean - blocks[0].mean).sqrt()).collect();
    let max_count = (blocks.len() as f64 / LEVELS).ceil() as usize;
    let mut levels = Vec::new();
    let mut start = 0;
    while start < blocks.len() {
        let within = roots[start..].partition_point(|root| root - roots[start] <= roots[roots.len() - 1] / LEVELS);
        let end = blocks.len().min(start + within.max(MIN_LEVEL_BLOCKS).min(max_count));
        levels.push(Block::flattest(&mut blocks[start..end], FLATTEST_FRACTION, MIN_BLOCKS));
        start = end;
    }
    levels
}
