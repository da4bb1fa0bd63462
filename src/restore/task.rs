//! Prepares one input for restoration, and restores it.
//!
//! Preparation transforms the noise to Gaussian noise of one strength, or marks impulses as missing samples.

use super::noise_estimate::{self, NoiseTransform};
use super::pass_runner::PassRunner;
use super::unit_dictionary::UnitDictionary;
use super::{dct, denoising, impulse_detection, inpainting, tiled};
use crate::error::Result;
use crate::job;
use crate::model::{Border, Boundary, Region, Shape, Signal};
use crate::options::{Noise, RestoreOptions};

/// If the noise levels of the colour channels differ by more than this factor, scaling them to one level distorts the
/// colours too much. The channels are then restored separately.
const MAX_NOISE_RATIO: f64 = 3.0;

/// One input, or one channel of an input, prepared for coding.
pub struct Task {
    pub signal: Signal,
    /// The standard deviation of the Gaussian noise. If it is `None`, only missing samples are filled in.
    pub sigma: Option<f64>,
    /// For each channel, the transform that gave the channel Gaussian noise of deviation `sigma`. Empty if the noise
    /// was not estimated.
    pub noise_transforms: Vec<NoiseTransform>,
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
        let mut signal = if signal.looks_grey() { signal.select(&[0]) } else { signal };
        let (sigma, noise_transforms) = match (noise, options.sigma.map(|sigma| sigma / signal.full_scale())) {
            (Some(Noise::Gaussian), None) => noise_estimate::estimate_gaussian(&signal),
            (Some(Noise::Poisson), _) => noise_estimate::estimate_poisson(&signal),
            (_, sigma) => {
                let signal = if noise == Some(Noise::Impulse) { impulse_detection::mask_out(signal) } else { signal };
                return vec![Self { signal, sigma, noise_transforms: Vec::new(), input }];
            }
        };
        let noise_levels = || noise_transforms.iter().map(|transform| transform.noise_level(sigma));
        let levels_differ =
            noise_levels().fold(0.0, f64::max) > MAX_NOISE_RATIO * noise_levels().fold(f64::INFINITY, f64::min);
        if signal.channels() == 3 && noise == Some(Noise::Gaussian) && levels_differ {
            return (0..3)
                .flat_map(|channel| Self::from_input(input, signal.select(&[channel]), noise, options))
                .collect();
        }
        let planes = signal.samples.chunks_exact_mut(signal.shape.volume());
        planes.zip(&noise_transforms).for_each(|(plane, transform)| transform.apply(plane));
        let weighted = signal.samples.iter_mut().zip(signal.mask.iter().flatten());
        weighted.filter(|(_, weight)| **weight == 0.0).for_each(|(sample, _)| *sample = 0.0);
        vec![Self { signal, sigma: Some(sigma), noise_transforms, input }]
    }

    /// Returns a signal to learn a dictionary from, and the β to learn with. The signal covers about `fraction` of
    /// this task's signal.
    pub fn training_signal(&self, fraction: f64, filter: Shape) -> (Signal, f64) {
        let middle = Region::middle(self.signal.shape, fraction, filter).of(&self.signal);
        match self.sigma {
            Some(sigma) => denoising::training_signal(&middle, sigma),
            None => inpainting::training_signal(&middle),
        }
    }

    /// The approximate β of the coding passes, as a fraction of the RMS of the signal that they code.
    pub fn relative_beta(&self) -> f64 {
        if self.sigma.is_some() { 1.0 } else { inpainting::BETA }
    }

    pub fn is_masked(&self, boundary: Boundary) -> bool {
        self.signal.mask.is_some() || boundary == Boundary::Masked
    }

    /// The padding of a tile of this shape.
    pub fn border(&self, shape: Shape, filter: Shape, boundary: Boundary) -> Border {
        let margins = [Border::margins(boundary, filter), dct::margins(self.signal.shape.axes())];
        Border::with_margins(shape, [0, 1, 2].map(|axis| margins[0][axis].max(margins[1][axis])))
    }

    /// Returns the restored samples of `part`, which is a part of this task's signal.
    pub fn restore(
        &self,
        part: Signal,
        runner: &mut PassRunner<'_>,
        filters: &UnitDictionary,
        boundary: Boundary,
    ) -> Result<Vec<f64>> {
        let border = self.border(part.shape, filters.dictionary.size, boundary);
        let channels = part.channels();
        let grey_as_colour = filters.dictionary.channels == 3 && channels == 1;
        let empty = part.with_samples(Vec::new());
        let padded = border.pad(boundary, if grey_as_colour { part.select(&[0; 3]) } else { part });
        let restored = match self.sigma {
            // The three copies of the grey channel have identical noise, which adds up coherently.
            Some(sigma) => denoising::remove_gaussian_noise(
                runner,
                &filters.dictionary,
                &padded,
                if grey_as_colour { 3f64.sqrt() * sigma } else { sigma },
            )?,
            None => inpainting::fill(runner, filters, &padded)?,
        };
        runner.finish_tile();
        let mut samples = job::with_channels(empty.with_samples(border.crop(&restored)), channels).samples;
        let planes = samples.chunks_exact_mut(border.inner.volume());
        planes.zip(&self.noise_transforms).for_each(|(plane, transform)| transform.undo(plane));
        Ok(samples)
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
        tiled::restore(&mut signal, filters, max_positions, |part| self.restore(part, runner, filters, boundary))?;
        Ok(signal.samples)
    }
}
