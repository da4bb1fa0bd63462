//! Prepares one input for restoration, and restores it.
//!
//! Preparation transforms the noise to Gaussian noise of one strength, or marks impulses as missing samples.

use dcsc_base::{Result, Shape, Signal};
use dcsc_core::model::{Border, Boundary, Region, with_channels};

use super::components::Components;
use super::noise_estimate::{self, ChannelNoise, NoiseTransform};
use super::pass_runner::PassRunner;
use super::spectrum::{self, GaussianNoise};
use super::unit_dictionary::UnitDictionary;
use super::{dct, denoising, impulse_detection, inpainting, tiled};
use crate::options::{Method, Noise, RestoreOptions};

/// If the noise levels of the colour channels differ by more than this factor, scaling them to one level distorts the
/// colours too much. The channels are then restored separately.
const MAX_NOISE_RATIO: f64 = 3.0;

/// A sample that lies this many σ beyond the usual range is a marker or a spike. Its excess is kept out of the
/// restoration, where it would outweigh all other samples.
const MAX_EXCESS: f64 = 100.0;

/// One input, or one channel of an input, prepared for coding.
pub struct Task {
    pub signal: Signal,
    /// The Gaussian noise. If it is `None`, only missing samples are filled in.
    pub noise: Option<GaussianNoise>,
    /// For each channel, the transform that gave the channel that Gaussian noise. Empty if the noise was not estimated.
    pub noise_transforms: Vec<NoiseTransform>,
    /// The index and the excess of each sample that was limited.
    excesses: Vec<(usize, f64)>,
    /// The components that the signal holds in place of the input's channels.
    pub components: Option<Components>,
    method: Method,
    /// The index of the input that this task belongs to.
    pub input: usize,
}

impl Task {
    /// The memory that [`Self::from_input`] needs in addition to the signal, in bytes.
    pub fn preparation_bytes(signal: &Signal, noise: Option<Noise>) -> f64 {
        let plane_bytes = if signal.mask.is_some() { 88.0 } else { 16.0 } * signal.shape.volume() as f64;
        match noise {
            None => 0.0,
            Some(Noise::Impulse) => 48.0 * signal.samples.len() as f64,
            Some(_) => plane_bytes.max(signal.bytes() as f64),
        }
    }

    /// Returns one task for the input, or one for each colour channel if their noise levels differ widely.
    pub fn from_input(input: usize, signal: Signal, noise: Option<Noise>, options: &RestoreOptions) -> Vec<Self> {
        let signal = if signal.looks_grey() { signal.select(&[0]) } else { signal };
        let given = options.sigma.map(|sigma| GaussianNoise::white(sigma / signal.full_scale()));
        let (signal, gaussian, noise_transforms) = match noise {
            Some(Noise::Impulse) => (impulse_detection::mask_out(signal), given, Vec::new()),
            Some(kind) if given.is_none() => {
                let (gaussian, transforms) = estimate(&signal, kind);
                let scales = || transforms.iter().filter_map(NoiseTransform::scale);
                if signal.channels() == 3
                    && scales().fold(0.0, f64::max) > MAX_NOISE_RATIO * scales().fold(f64::INFINITY, f64::min)
                {
                    return (0..3)
                        .flat_map(|channel| Self::from_input(input, signal.select(&[channel]), noise, options))
                        .collect();
                }
                (signal, Some(gaussian), transforms)
            }
            _ => (signal, given, Vec::new()),
        };
        let mut task = Self {
            signal,
            noise: gaussian,
            noise_transforms,
            excesses: Vec::new(),
            components: None,
            method: options.method,
            input,
        };
        task.transform(options.dictionary.as_ref().is_none_or(|dictionary| dictionary.channels == 1));
        vec![task]
    }

    fn transform(&mut self, may_reduce_channels: bool) {
        let Self { signal, noise: Some(noise), .. } = self else { return };
        let volume = signal.shape.volume();
        for channel in 0..signal.channels() {
            let transform = self.noise_transforms.get(channel).unwrap_or(&NoiseTransform::Scale(1.0));
            let [low, high] = noise_estimate::usual_range(&signal.select(&[channel]));
            let margin = (high - low).max(MAX_EXCESS * transform.noise_level(noise.sigma));
            let plane = &mut signal.samples[channel * volume..][..volume];
            for (index, sample) in (channel * volume..).zip(plane.iter_mut()) {
                let limited = sample.clamp(low - margin, high + margin);
                let is_present = signal.mask.as_ref().is_none_or(|mask| mask[index] > 0.0);
                self.excesses.extend((is_present && limited != *sample).then_some((index, *sample - limited)));
                *sample = limited;
            }
            transform.apply(plane);
        }
        self.components = may_reduce_channels.then(|| Components::find(signal, noise.sigma)).flatten();
        if let Some(components) = &self.components {
            *signal = components.project(signal);
        }
        let weighted = signal.samples.iter_mut().zip(signal.mask.iter().flatten());
        weighted.filter(|(_, weight)| **weight == 0.0).for_each(|(sample, _)| *sample = 0.0);
    }

    /// A task like this one for another signal, whose result is not needed.
    pub fn trial(&self, signal: Signal) -> Self {
        Self {
            signal,
            noise: self.noise.clone(),
            noise_transforms: Vec::new(),
            excesses: Vec::new(),
            components: self.components.clone(),
            ..*self
        }
    }

    /// Returns a signal to learn a dictionary from, and the β to learn with. The signal covers about `fraction` of
    /// this task's signal.
    pub fn training_signal(&self, fraction: f64, filter: Shape) -> (Signal, f64) {
        let middle = Region::middle(self.signal.shape, fraction, filter).of(&self.signal);
        match &self.noise {
            Some(noise) => denoising::training_signal(&middle, noise),
            None => inpainting::training_signal(&middle),
        }
    }

    /// The approximate β of the coding passes, as a fraction of the RMS of the signal that they code.
    pub fn relative_beta(&self) -> f64 {
        if self.noise.is_some() { 1.0 } else { inpainting::BETA }
    }

    pub fn is_masked(&self, boundary: Boundary) -> bool {
        self.signal.mask.is_some() || boundary == Boundary::Masked
    }

    /// The padding of a tile of this shape.
    pub fn border(&self, shape: Shape, filter: Shape, boundary: Boundary) -> Border {
        let margins = [Border::margins(boundary, filter), dct::margins(self.signal.shape.axes())];
        Border::with_margins(shape, [0, 1, 2].map(|axis| margins[0][axis].max(margins[1][axis])))
    }

    /// Returns the restored samples of `part`, which lies at `origin` in this task's signal.
    pub fn restore(
        &self,
        part: Signal,
        origin: [usize; 3],
        runner: &mut PassRunner<'_>,
        filters: &UnitDictionary,
        boundary: Boundary,
    ) -> Result<Vec<f64>> {
        let border = self.border(part.shape, filters.dictionary.size, boundary);
        let channels = part.channels();
        let grey_as_colour = filters.dictionary.channels == 3 && channels == 1;
        let empty = part.with_samples(Vec::new());
        let padded = border.pad(boundary, if grey_as_colour { part.select(&[0; 3]) } else { part });
        let restored = match self.noise.clone() {
            Some(mut noise) => {
                if grey_as_colour {
                    // The three copies of the grey channel have identical noise, which adds up coherently.
                    noise = GaussianNoise::white(3f64.sqrt() * noise.sigma);
                }
                match self.method {
                    Method::Best => {
                        denoising::remove_gaussian_noise(runner, &filters.dictionary, &padded, &border, &noise, origin)?
                    }
                    Method::Sparse => denoising::code_sparsely(runner, &filters.dictionary, &padded, &noise)?,
                }
            }
            None => inpainting::fill(runner, filters, &padded)?,
        };
        runner.finish_tile();
        Ok(with_channels(empty.with_samples(border.crop(&restored)), channels).samples)
    }

    /// Restores the whole signal in tiles of at most `max_positions` positions, and returns the samples.
    pub fn run(
        mut self,
        runner: &mut PassRunner<'_>,
        filters: &UnitDictionary,
        boundary: Boundary,
        max_positions: usize,
    ) -> Result<Vec<f64>> {
        let empty = self.signal.with_samples(Vec::new());
        let mut signal = std::mem::replace(&mut self.signal, empty);
        tiled::restore(&mut signal, filters, max_positions, |part, origin| {
            self.restore(part, origin, runner, filters, boundary)
        })?;
        let mut samples =
            self.components.as_ref().map(|components| components.expand(&signal.samples)).unwrap_or(signal.samples);
        let planes = samples.chunks_exact_mut(signal.shape.volume());
        planes.zip(&self.noise_transforms).for_each(|(plane, transform)| transform.undo(plane));
        self.excesses.iter().for_each(|&(index, excess)| samples[index] += excess);
        Ok(samples)
    }
}

/// Estimates noise of this kind, and returns the transforms that make it Gaussian.
fn estimate(signal: &Signal, kind: Noise) -> (GaussianNoise, Vec<NoiseTransform>) {
    if let Some(correlated) = (kind == Noise::Auto).then(|| spectrum::estimate(signal)).flatten() {
        return (correlated, vec![NoiseTransform::Scale(1.0); signal.channels()]);
    }
    let channels = ChannelNoise::of_each(signal);
    let is_shot_noise = kind == Noise::Poisson || (kind == Noise::Auto && noise_estimate::is_shot_noise(&channels));
    let (sigma, transforms) =
        if is_shot_noise { noise_estimate::as_poisson(&channels) } else { noise_estimate::as_gaussian(&channels) };
    (GaussianNoise::white(sigma), transforms)
}
