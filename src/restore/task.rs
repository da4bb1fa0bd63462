//! One input, or one of its channels, with Gaussian noise of one strength; and its restoration.

use dcsc_base::{Result, Shape, Signal};
use dcsc_core::model::{Border, Boundary, Region, with_channels};
use dcsc_denoise::Components;
use dcsc_denoise::denoiser::{self, Denoiser, Steps};
use dcsc_denoise::noise::{GaussianNoise, Level, Noise, NoiseModel};

use super::inpainting::{self, Filling};
use super::pass_runner::PassRunner;
use super::unit_dictionary::UnitDictionary;
use super::{denoising, tiled};
use crate::options::RestoreOptions;

/// If the noise levels of the colour channels differ by more than this factor, scaling them to one level distorts the
/// colours too much. The channels are then restored separately.
const MAX_NOISE_RATIO: f64 = 3.0;

/// Under noise, holes are filled with care only if they are this fraction of the samples.
const MANY_HOLES: f64 = 0.05;

pub struct Task {
    pub signal: Signal,
    /// If it is `None`, only missing samples are filled in.
    pub noise: Option<NoiseModel>,
    /// The components that the signal holds in place of the input's channels.
    pub components: Option<Components>,
    pub steps: Steps,
    /// Whether the holes are what the job is about, and so are worth more passes.
    fills_with_care: bool,
    /// The index of the input that this task belongs to.
    pub input: usize,
}

impl Task {
    /// The memory that preparing a signal needs besides the signal, in bytes.
    pub fn preparation_bytes(signal: &Signal, noise: Option<Noise>) -> f64 {
        let holes_bytes = if signal.mask.is_some() { 72.0 * signal.shape.volume() as f64 } else { 0.0 };
        if noise.is_some() { holes_bytes + 16.0 * signal.samples.len() as f64 } else { 0.0 }
    }

    /// Returns one task for the input, or one for each colour channel if their noise levels differ widely.
    pub fn from_input(
        input: usize,
        mut signal: Signal,
        kind: Option<Noise>,
        options: &RestoreOptions,
        steps: Steps,
    ) -> Vec<Self> {
        let estimated = kind.filter(|&kind| kind != Noise::Impulse && options.sigma.is_none());
        let given = options.sigma.map(|sigma| NoiseModel::white(sigma / signal.full_scale(), signal.channels()));
        let noise =
            estimated.map(|kind| NoiseModel::estimate(&signal, kind, !Components::may_reduce(&signal))).or(given);
        if let Some([Level::Constant(a), Level::Constant(b), Level::Constant(c)]) =
            noise.as_ref().map(|noise| &noise.levels[..])
            && a.max(*b).max(*c) > MAX_NOISE_RATIO * a.min(*b).min(*c)
        {
            return (0..3)
                .flat_map(|channel| Self::from_input(input, signal.select(&[channel]), kind, options, steps))
                .collect();
        }
        noise.iter().for_each(|noise| noise.transform(&mut signal, false));
        let may_reduce = options.dictionary.as_ref().is_none_or(|dictionary| dictionary.channels == 1);
        let components =
            noise.as_ref().filter(|_| may_reduce).and_then(|noise| Components::find(&signal, noise.gaussian.sigma));
        let signal = components.as_ref().map(|components| components.project(&signal)).unwrap_or(signal);
        let holes = || signal.mask.iter().flatten().filter(|&&weight| weight < 1.0).count() as f64;
        let fills_with_care =
            kind.is_none_or(|kind| kind == Noise::Impulse) || holes() > MANY_HOLES * signal.samples.len() as f64;
        vec![Self { signal, noise, components, steps, fills_with_care, input }]
    }

    pub fn gaussian(&self) -> Option<&GaussianNoise> {
        self.noise.as_ref().map(|noise| &noise.gaussian)
    }

    /// A task like this one for another signal, whose result is not needed.
    pub fn trial(&self, signal: Signal) -> Self {
        Self { signal, noise: self.noise.clone(), components: self.components.clone(), ..*self }
    }

    /// Returns a signal to learn a dictionary from, and the β to learn with. The signal covers about `fraction` of
    /// this task's signal.
    pub fn training_signal(&self, runner: &mut PassRunner<'_>, fraction: f64, filter: Shape) -> Result<(Signal, f64)> {
        let middle = Region::middle(self.signal.shape, fraction, filter).of(&self.signal);
        match self.gaussian() {
            Some(noise) => denoising::training_signal(runner, &middle, noise),
            None => Ok(inpainting::training_signal(&middle)),
        }
    }

    /// The approximate β of the densest coding pass, as a fraction of the RMS of the signal that it codes.
    pub fn relative_beta(&self) -> f64 {
        if self.noise.is_some() { 0.7 } else { inpainting::BETA }
    }

    pub fn is_masked(&self, boundary: Boundary) -> bool {
        self.signal.mask.is_some() || boundary == Boundary::Masked
    }

    /// The padding of a tile of this shape.
    pub fn border(&self, shape: Shape, filter: Shape) -> Border {
        let margins = [Border::margins(Boundary::Masked, filter), denoiser::margins(shape.axes())];
        Border::with_margins(shape, [0, 1, 2].map(|axis| margins[0][axis].max(margins[1][axis])))
    }

    /// Restores `part`, which lies at `origin` in this task's signal.
    pub fn restore(
        &self,
        part: &mut Signal,
        origin: [usize; 3],
        runner: &mut PassRunner<'_>,
        filters: &UnitDictionary,
        boundary: Boundary,
    ) -> Result<()> {
        let mut noise = self.gaussian().cloned();
        let grey_as_colour = filters.dictionary.channels == 3 && part.channels() == 1;
        if grey_as_colour {
            *part = part.select(&[0; 3]);
            // The three copies of the grey channel have identical noise, which adds up coherently.
            noise = noise.map(|noise| GaussianNoise::white(3f64.sqrt() * noise.sigma));
        }
        // Under a masked boundary, the margin is a hole like any other.
        let margin =
            (noise.is_some() && boundary == Boundary::Masked).then(|| self.border(part.shape, filters.dictionary.size));
        if let Some(margin) = margin {
            *part = margin.pad(boundary, part.clone());
        }
        let filling = Filling {
            filters,
            boundary,
            sigma: noise.as_ref().map_or(0.0, |noise| noise.sigma),
            is_careful: self.fills_with_care,
        };
        runner.expect_passes(usize::from(part.mask.is_some()) * filling.passes() + usize::from(noise.is_some()));
        let present = part
            .mask
            .as_ref()
            .filter(|_| noise.is_some())
            .map_or(1.0, |mask| mask.iter().sum::<f64>() / mask.len() as f64);
        filling.fill(runner, part)?;
        if let Some(mut noise) = noise {
            // Filling spreads the noise of fewer samples over the low frequencies.
            noise.sigma *= if noise.spectra.is_empty() && margin.is_none() { present.max(0.1).powf(-0.2) } else { 1.0 };
            let noise = &noise;
            let border = self.border(part.shape, filters.dictionary.size);
            denoising::run(
                Denoiser { noise, border, origin, steps: self.steps },
                runner,
                Some(&filters.dictionary),
                part,
            )?;
        }
        runner.finish_tile();
        if let Some(margin) = margin {
            (part.samples, part.shape) = (margin.crop(&part.samples), margin.inner);
        }
        if grey_as_colour {
            *part = with_channels(part.clone(), 1);
        }
        Ok(())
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
        if let Some(components) = &self.components {
            signal.samples = components.expand(&signal.samples);
        }
        self.noise.iter().for_each(|noise| noise.transform(&mut signal, true));
        Ok(signal.samples)
    }
}
