//! The model of the noise, for any number of axes: a level that may depend on the signal or on the position, a spectrum,
//! and sparse outliers. Each part is used only if the signal shows it, and if it leaves some signal.

mod channel;
mod correlation;
mod flat_parts;
mod level;
mod level_map;
mod outliers;
mod patches;
mod pauses;
mod shot;
mod spectrum;
mod stripes;
mod survey;
mod unmeasured;

pub use channel::{Channel, MIN_CONTRAST, quantile};
pub use level::Level;
pub use spectrum::{GaussianNoise, Spectrum};
pub use unmeasured::{Unmeasured, mask_samples};

use std::borrow::Cow;

use dcsc_base::{Signal, named_choices};
use dcsc_core::model::{fill, median};
use rayon::prelude::*;

use self::level_map::LevelMap;
use self::shot::Shot;
use self::survey::{MIN_BLOCKS, Survey, is_within};

/// The blocks in which the level is measured, for each channel and for all.
const MAX_BLOCKS: [usize; 2] = [16_000, 36_000];
/// Noise levels that differ by less than this factor are treated as equal.
const SAME_NOISE_RATIO: f64 = 1.25;
/// Fewer outliers than this are more likely to be a part of the scene.
const MIN_OUTLIERS: usize = 3;

/// The kind of noise in a signal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Noise {
    /// White noise with the same variance everywhere.
    Gaussian,
    /// Shot noise, whose variance grows with the signal. The gain, offset and read noise may have any values.
    Poisson,
    /// Salt-and-pepper noise and hot pixels.
    Impulse,
    /// Whatever the signal shows of these, of an uneven level, of a spectrum, of stripes and of hum.
    #[default]
    Auto,
}

named_choices! {
    Noise { "auto": Self::Auto, "gaussian": Self::Gaussian, "poisson": Self::Poisson, "impulse": Self::Impulse }
}

/// Masks the outliers of this kind of noise, and returns their number. A blurred signal has no point of its own, so
/// there a single outlier counts.
pub fn mask_outliers(signal: &mut Signal, kind: Noise, is_blurred: bool) -> usize {
    let min_count = if is_blurred { 1 } else { MIN_OUTLIERS };
    let has_any = kind == Noise::Impulse || (kind == Noise::Auto && outliers::are_present(signal, min_count));
    if has_any { outliers::mask_out(signal) } else { 0 }
}

/// Subtracts any stripes, and returns their σ.
pub fn remove_stripes(signal: &mut Signal) -> Option<f64> {
    median(stripes::remove(signal.shape, &mut signal.samples, signal.mask.as_deref()))
}

/// How white the quietest parts of a signal are, from 0 to 1.
pub fn whiteness(signal: &Signal) -> f64 {
    survey::whiteness(surveys(signal, &filled(signal), false).into_iter().flat_map(|survey| survey.blocks).collect())
}

fn filled(signal: &Signal) -> Cow<'_, [f64]> {
    if signal.mask.is_some() { fill(signal).into() } else { signal.samples[..].into() }
}

fn surveys(signal: &Signal, filled: &[f64], expects_counts: bool) -> Vec<Survey> {
    let max_blocks = (MAX_BLOCKS[1] / signal.channels()).clamp(4 * MIN_BLOCKS, MAX_BLOCKS[0]);
    let survey = |(channel, plane)| Survey::new(Channel::of(signal, channel), plane, max_blocks, expects_counts);
    filled.par_chunks_exact(signal.shape.volume()).enumerate().map(survey).collect()
}

/// The random part of the noise.
#[derive(Debug, Clone)]
pub struct NoiseModel {
    /// One for each channel.
    pub levels: Vec<Level>,
    /// The σ that [`Self::transform`] gives to the levels.
    sigma: f64,
    /// The noise after that transform.
    pub gaussian: GaussianNoise,
}

impl NoiseModel {
    pub fn white(sigma: f64, channels: usize) -> Self {
        Self { levels: vec![Level::Constant(sigma); channels], sigma, gaussian: GaussianNoise::white(sigma) }
    }

    /// A spectrum is looked for only with `finds_spectrum`.
    pub fn estimate(signal: &Signal, kind: Noise, finds_spectrum: bool) -> Self {
        let samples = filled(signal);
        let spectrum = |signal: &Signal, samples: &[f64]| correlation::estimate(signal, samples);
        let (correlated, surveys) = rayon::join(
            || (kind == Noise::Auto && finds_spectrum).then(|| spectrum(signal, &samples)).flatten(),
            || surveys(signal, &samples, kind == Noise::Poisson),
        );
        let model = Self::of_levels(signal, &surveys, kind);
        let Some(correlated) = correlated else { return model };
        // Levels of their own would change what the colours share.
        let varies = signal.channels() == 1 && !matches!(model.levels[0], Level::Constant(_));
        let stabilized = varies.then(|| {
            let mut copy = signal.with_samples(samples.to_vec());
            model.transform(&mut copy, false);
            spectrum(&copy, &copy.samples)
        });
        match stabilized.flatten() {
            Some(gaussian) => Self { gaussian, ..model },
            None => Self { gaussian: correlated.clone(), ..Self::white(correlated.sigma, signal.channels()) },
        }
    }

    fn of_levels(signal: &Signal, surveys: &[Survey], kind: Noise) -> Self {
        let fits: Vec<(Shot, bool)> = surveys.par_iter().filter(|_| kind != Noise::Gaussian).map(Shot::fit).collect();
        if kind == Noise::Poisson || 2 * fits.iter().filter(|(_, fits)| *fits).count() > surveys.len() {
            return Self {
                levels: fits.into_iter().map(|(shot, _)| Level::Shot(shot)).collect(),
                ..Self::white(1.0, 0)
            };
        }
        let sigma = median(surveys.iter().map(|survey| survey.sigma).collect()).expect("there is a channel");
        let level = |(channel, survey): (usize, &Survey)| {
            let map = (kind == Noise::Auto).then(|| LevelMap::fit(Channel::of(signal, channel), survey)).flatten();
            let is_same = is_within(survey.sigma / sigma, SAME_NOISE_RATIO);
            map.map_or(Level::Constant(if is_same { sigma } else { survey.sigma }), Level::Map)
        };
        Self { levels: surveys.par_iter().enumerate().map(level).collect(), ..Self::white(sigma, 0) }
    }

    /// Gives the signal the noise `gaussian`, or with `undoes` takes that transform back.
    pub fn transform(&self, signal: &mut Signal, undoes: bool) {
        for (plane, level) in signal.samples.chunks_exact_mut(signal.shape.volume()).zip(&self.levels) {
            level.transform(signal.shape, plane, self.sigma, undoes);
        }
        let mask = signal.mask.as_deref().filter(|_| !undoes).unwrap_or_default();
        dcsc_base::parallel::zip(&mut signal.samples, mask, |sample, weight| *sample *= f64::from(weight > 0.0));
    }

    /// The factor by which noise with this spectrum is stronger than its level says. `gain` is as for
    /// [`Spectrum::mean_power`].
    pub fn excess(&self, gain: impl Fn([f64; 3]) -> f64) -> f64 {
        self.gaussian.spectra.first().map_or(1.0, |spectrum| spectrum.mean_power(gain).sqrt() / self.sigma)
    }

    pub fn is_shot_noise(&self) -> bool {
        matches!(self.levels[0], Level::Shot(_))
    }
}
