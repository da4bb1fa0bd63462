//! Undoes a known blur.

use std::f64::consts::PI;

use dcsc_base::{Complex, Result, Signal, message};
use dcsc_core::model::{fill, median};
use dcsc_core::{Event, Observer};
use dcsc_denoise::noise::{Noise, NoiseModel};

use super::blur::Blur;
use super::denoiser::Denoiser;
use super::splitting::{FIRST_SIGMA, FULL_STEPS, Splitting};
use super::{Psf, check_memory, check_options};
use crate::job::Forecast;
use crate::options::RestoreOptions;
use crate::restore::preparation::Findings;
use crate::restore::restoration::{Damage, Restoration};
use crate::restore::{Restored, dictionary_choice, noise_notes, sample_ops};

const STEPS: usize = 14;
/// The smallest last σ of the denoiser, as a fraction of the range. Below it, the denoiser no longer removes ringing.
const MIN_LAST_SIGMA: f64 = 0.02;
/// The weight of the low-pass filter that estimates the mean of each sample, on which shot noise depends.
const SMOOTHNESS: f64 = 2.0;
/// No sample counts more than this many times as much as one with the mean variance.
const MAX_WEIGHT: f64 = 3.0;

/// Undoes a known blur, and removes noise. The scene beyond a signal's borders is treated as unknown, and so are the
/// samples that a mask marks as missing.
///
/// ```
/// let pictures = dcsc_gpu::io::samples(&Default::default())?;
/// let psf = dcsc_gpu::Psf::gaussian(&[0.6])?;
/// let sharper = dcsc_gpu::deblur(pictures[..1].to_vec(), &psf, &Default::default(), &mut |_| {})?;
/// assert_eq!(sharper.signals[0].shape(), pictures[0].shape());
/// # Ok::<(), dcsc_gpu::Error>(())
/// ```
pub fn deblur(
    mut signals: Vec<Signal>,
    psf: &Psf,
    options: &RestoreOptions,
    observer: Observer<'_>,
) -> Result<Restored> {
    let held_bytes = check(&signals, psf, options, observer)?;
    let kind = options.noise_to_find();
    let findings: Vec<Findings> = signals.iter_mut().map(|signal| Findings::take_out(signal, kind, true)).collect();
    noise_notes::report_findings(findings.iter(), observer);
    let model = |signal: &Signal| match options.sigma {
        Some(sigma) => NoiseModel::white(sigma / signal.full_scale(), signal.channels()),
        None => NoiseModel::estimate(
            signal,
            if options.noise == Noise::Impulse { Noise::Gaussian } else { options.noise },
            true,
        ),
    };
    let models: Vec<NoiseModel> = signals.iter().map(model).collect();
    if options.sigma.is_none() {
        noise_notes::report_models(models.iter().zip(signals.iter().map(Signal::full_scale)), observer);
    }
    let mut denoiser = Denoiser::new(options, held_bytes, signals.len() * STEPS, observer);
    let (mut sigmas, mut saturated) = (Vec::new(), 0);
    for ((signal, findings), model) in signals.iter_mut().zip(findings).zip(models) {
        let kernel = psf.kernel_for(signal, &mut |_| {})?;
        let (sigma, weights) = sigma_and_weights(signal, &model);
        sigmas.push(sigma * signal.full_scale());
        let mut blur =
            Blur::new(signal, &kernel, sigma * model.excess(|frequencies| power(&kernel, frequencies)), &weights);
        saturated += blur.saturated_samples();
        let lowest = if findings.is_non_negative(signal, model.is_shot_noise()) { 0.0 } else { f64::NEG_INFINITY };
        let splitting = Splitting {
            start: vec![blur.scene(signal)],
            sigmas: [FIRST_SIGMA, MIN_LAST_SIGMA],
            bounds: (lowest, f64::INFINITY),
            steps: STEPS,
        };
        let (mut scene, _) = splitting.solve(&mut blur, &mut denoiser)?;
        (signal.samples, signal.mask) = (blur.crop(scene.remove(0).samples), None);
        findings.put_back(signal, model.is_shot_noise());
    }
    if saturated > 0 {
        denoiser.note(message!("{saturated} samples have the largest value, and are taken as saturated"));
    }
    Ok(Restored { signals, sigma: median(sigmas), report: denoiser.into_report() })
}

/// The RMS of the noise, and weights that give every sample noise of about that σ.
fn sigma_and_weights(signal: &Signal, model: &NoiseModel) -> (f64, Vec<f64>) {
    let shape = signal.shape;
    let mut variances = if model.is_shot_noise() {
        sample_ops::background(shape, &fill(signal), SMOOTHNESS)
    } else {
        vec![0.0; signal.samples.len()]
    };
    variances
        .chunks_exact_mut(shape.volume())
        .zip(&model.levels)
        .for_each(|(plane, level)| level.variances(shape, plane));
    let mean =
        variances[0] + variances.iter().map(|variance| variance - variances[0]).sum::<f64>() / variances.len() as f64;
    let weights = variances
        .iter()
        .zip(signal.weights())
        .map(|(variance, weight)| weight * (mean / variance).sqrt().min(MAX_WEIGHT));
    (mean.sqrt(), weights.collect())
}

/// The kernel's power at these fractions of the highest frequencies.
fn power(kernel: &Signal, frequencies: [f64; 3]) -> f64 {
    // The three profiles of the kernel are enough for a mean over all frequencies.
    let along = |axis: usize| {
        let turns: Vec<Complex<f64>> =
            (0..kernel.shape.extents()[axis]).map(|at| Complex::cis(PI * frequencies[axis] * at as f64)).collect();
        kernel
            .samples
            .iter()
            .enumerate()
            .map(|(index, tap)| tap * turns[kernel.shape.position(index)[axis]])
            .sum::<Complex<f64>>()
            .norm_sqr()
    };
    (0..3).map(along).product()
}

/// What [`deblur`] would take. If the job cannot fit, this fails in the same way.
pub fn forecast_deblurring(
    signals: Vec<Signal>,
    psf: &Psf,
    options: &RestoreOptions,
    observer: Observer<'_>,
) -> Result<Forecast> {
    /// A quick denoising and a data step take this fraction of the time of a full denoising.
    const STEP_FRACTION: f64 = 0.5;
    let held_bytes = check(&signals, psf, options, observer)?;
    let mut forecast = Restoration::plan(signals, Damage::Noise, options, Default::default(), observer)?.forecast()?;
    forecast.memory.host_bytes += held_bytes as u64;
    let seconds = (FULL_STEPS as f64 + STEP_FRACTION * STEPS as f64) * forecast.estimated_seconds;
    Ok(forecast.with_seconds(0.0, seconds, None))
}

/// Refuses what cannot be deblurred, says what is done to the PSF, and returns the memory that the job needs besides its
/// denoising.
fn check(signals: &[Signal], psf: &Psf, options: &RestoreOptions, observer: Observer<'_>) -> Result<f64> {
    check_options(options)?;
    dictionary_choice::check_inputs(signals, options)?;
    let (mut largest, mut notes) = (0, Vec::new());
    for signal in signals {
        let kernel = psf.kernel_for(signal, &mut |note| notes.extend((!notes.contains(&note)).then_some(note)))?;
        largest = largest.max(signal.channels() * Blur::border(signal.shape, kernel.shape).outer.volume());
    }
    notes.into_iter().for_each(|note| observer(Event::Note(note.into())));
    check_memory(options, signals.iter().map(Signal::bytes).sum(), largest)
}
