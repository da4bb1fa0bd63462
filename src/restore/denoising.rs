//! Runs the denoiser on a job's device, with the job's dictionary for its sparse fit.

use dcsc_base::{Medium, Result, Shape, Signal};
use dcsc_core::model::{Border, CodeWeights, Dictionary, fill};
use dcsc_denoise::backend::FilterBackend;
use dcsc_denoise::colours;
use dcsc_denoise::denoiser::{self, Denoiser, Devices, Steps};
use dcsc_denoise::noise::GaussianNoise;

use super::pass_runner::PassRunner;
use super::sample_ops;
use super::sparse_fit::{Fit, Length};

/// The weight of the low-pass filter that gives the background for learning, for one, two and three axes.
const SMOOTHNESS: [f64; 3] = [4.5, 4.5, 1.2];
/// β for learning, in units of σ.
const LEARNING_BETA: f64 = 2.0;

struct JobDevices<'a, 'b> {
    runner: &'a mut PassRunner<'b>,
    dictionary: Option<&'a Dictionary>,
    noise: &'a GaussianNoise,
}

impl Devices for JobDevices<'_, '_> {
    fn filters(&mut self, shape: Shape, channels: usize) -> Result<Box<dyn FilterBackend>> {
        self.runner.check_interrupt()?;
        self.runner.device().filter_backend(shape, channels, !self.noise.spectra.is_empty())
    }

    fn fit(&mut self, filters: &mut dyn FilterBackend, beta: f64, steps: Steps) -> Result<()> {
        let given = self.dictionary.expect("a sparse fit has a dictionary");
        let values = given.filters().flat_map(|filter| colours::rotated(filter, given.size.volume())).collect();
        let dictionary = &Dictionary { values, ..given.clone() };
        // Each filter's threshold follows the noise that the filter sees.
        let weights = if self.noise.spectra.is_empty() {
            CodeWeights::Uniform
        } else {
            let deviations = self.noise.deviations(dictionary.size, &Vec::from_iter(dictionary.filters()));
            CodeWeights::PerFilter(Vec::from_iter(deviations.into_iter().map(|deviation| deviation as f32)).into())
        };
        let length = if steps == Steps::Sparse { Length::Full } else { Length::Brief };
        self.runner.fit_detail(filters, Fit { dictionary, weights, beta, length, unit: self.noise.sigma })
    }
}

/// Denoises a tile without holes. Only [`Steps::Quick`] needs no dictionary.
pub fn run(
    denoiser: Denoiser<'_>,
    runner: &mut PassRunner<'_>,
    dictionary: Option<&Dictionary>,
    tile: &mut Signal,
) -> Result<()> {
    denoiser.run(&mut JobDevices { runner, dictionary, noise: denoiser.noise }, tile)
}

/// Returns a signal to learn a dictionary from, and the β to learn with. The signal is denoised first, because filters
/// that are learned from noisy samples contain noise.
pub fn training_signal(runner: &mut PassRunner<'_>, signal: &Signal, noise: &GaussianNoise) -> Result<(Signal, f64)> {
    let shape = signal.shape;
    let mut estimate = Signal::new(&signal.name, Medium::Array, shape, fill(signal));
    let border = Border::with_margins(shape, denoiser::margins(shape.axes()));
    run(Denoiser { noise, border, origin: [0; 3], steps: Steps::Quick }, runner, None, &mut estimate)?;
    let background = sample_ops::background(shape, &estimate.samples, SMOOTHNESS[shape.axes() - 1]);
    Ok((sample_ops::detail(&estimate, &background), LEARNING_BETA * noise.sigma))
}
