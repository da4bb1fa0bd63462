//! Inverse problems: find x from y = Ax + noise, for a blur or for any linear operator A.

mod blur;
mod data_step;
mod denoiser;
mod functions;
mod psf;
mod splitting;

use dcsc_base::{Array, Error, Result, Signal, four_digits, message};
use dcsc_core::model::median;
use dcsc_core::{Event, Observer};

use self::blur::Blur;
use self::denoiser::Denoiser;
use self::functions::Functions;
use self::splitting::InverseProblem;
use super::noise_estimate::{self, ChannelNoise};
use super::{Restored, dictionary_choice, forecast_denoising};
use crate::job::Forecast;
use crate::memory::MemoryBudget;
use crate::options::{Method, Noise, RestoreOptions};

pub use self::psf::Psf;

/// The steps of the splitting. A general operator gets more, because it may leave much of x unmeasured.
const DEBLURRING_STEPS: usize = 10;
const RECONSTRUCTION_STEPS: usize = 16;
/// The memory of the vectors of the splitting and of CG, for each sample of x.
const BYTES_PER_SAMPLE: f64 = 112.0;
const MEMORY_ADVICE: &str = "crop the input, and restore the parts one by one";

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
pub fn deblur(signals: Vec<Signal>, psf: &Psf, options: &RestoreOptions, observer: Observer<'_>) -> Result<Restored> {
    let held_bytes = check_deblurring(&signals, psf, options)?;
    let mut denoiser = Denoiser::new(options, held_bytes, signals.len() * DEBLURRING_STEPS, observer);
    let mut restored = Vec::new();
    let mut sigmas = Vec::new();
    for mut signal in signals {
        let (sigma, weights) = match options.sigma {
            Some(sigma) => (sigma / signal.full_scale(), None),
            None => noise_estimate::sigma_and_weights(&signal, &ChannelNoise::of_each(&signal)),
        };
        sigmas.push(sigma * signal.full_scale());
        let mut blur = Blur::new(&signal, &psf.kernel_for(&signal)?, weights);
        let problem = InverseProblem {
            measurements: blur.weighted(&signal.samples),
            start: blur.scene(&signal),
            sigma: Some(sigma),
            steps: DEBLURRING_STEPS,
        };
        let (scene, _) = splitting::solve(&mut blur, problem, &mut denoiser)?;
        restored.push(Signal { alpha: signal.alpha.take(), ..signal.with_samples(blur.crop(&scene[0].samples)) });
    }
    let sigma = median(sigmas);
    if let (Some(sigma), None) = (sigma, options.sigma) {
        denoiser.note(format!("the noise's σ is estimated at {} in the file's units", four_digits(sigma)));
    }
    Ok(Restored { signals: restored, sigma, report: denoiser.into_report() })
}

/// What [`deblur`] would take. If the job cannot fit, this fails in the same way.
pub fn forecast_deblurring(
    signals: Vec<Signal>,
    psf: &Psf,
    options: &RestoreOptions,
    observer: Observer<'_>,
) -> Result<Forecast> {
    /// The data steps make the job this many times as long as its denoising.
    const DATA_STEP_FACTOR: f64 = 1.3;
    let held_bytes = check_deblurring(&signals, psf, options)?;
    let mut forecast = forecast_denoising(signals, options, observer)?;
    forecast.memory.host_bytes += held_bytes as u64;
    let seconds = DATA_STEP_FACTOR * DEBLURRING_STEPS as f64 * forecast.estimated_seconds;
    Ok(forecast.with_seconds(0.0, seconds, None))
}

/// Refuses what cannot be deblurred, and returns the memory that the job needs besides its denoising.
fn check_deblurring(signals: &[Signal], psf: &Psf, options: &RestoreOptions) -> Result<f64> {
    check_options(options)?;
    dictionary_choice::check_inputs(signals, options)?;
    let mut largest = 0;
    for signal in signals {
        let scene = Blur::border(signal.shape, psf.kernel_for(signal)?.shape).outer;
        largest = largest.max(signal.channels() * scene.volume());
    }
    let bytes = signals.iter().map(Signal::bytes).sum::<usize>() as f64 + BYTES_PER_SAMPLE * largest as f64;
    MemoryBudget::new(options.max_memory, 1).check(bytes, MEMORY_ADVICE).map(|()| bytes)
}

fn check_options(options: &RestoreOptions) -> Result<()> {
    options.check()?;
    if options.method != Method::Best || ![Noise::Auto, Noise::Gaussian].contains(&options.noise) {
        return Err(Error::Usage(message!([noise], " and ", [method], " are only for denoise; leave them out")));
    }
    Ok(())
}

/// Finds x from the measurements y = Ax + noise, for any linear operator A.
///
/// `forward` computes Ax, which has the shape of `y`. `adjoint` computes Aᵀy, which has the shape of x. `axes` names
/// the axes of x, as [`ReadOptions::axes`](crate::io::ReadOptions::axes) does. The two functions are tested against
/// each other first. `options.sigma` is the noise in `y`, and is estimated if it is `None`.
/// [`io::to_array`](crate::io::to_array) turns the resulting signals into x.
///
/// ```
/// use dcsc_gpu::{Array, io};
///
/// // A hides every third sample, so A is its own adjoint.
/// let hide = |x: Array| {
///     let shape = x.shape().to_vec();
///     Array::new(&shape, (0..).zip(x.into_vec()).map(|(at, x)| if at % 3 == 0 { 0.0 } else { x }).collect())
/// };
/// let ramp = Array::new(&[20, 20], (0..400).map(|at| f64::from(at % 20)).collect())?;
/// let found = dcsc_gpu::reconstruct(hide(ramp)?, hide, hide, Some("yx"), &Default::default(), &mut |_| {})?;
/// assert!((io::to_array(&found.signals)?.into_vec()[210] - 10.0).abs() < 0.1);
/// # Ok::<(), dcsc_gpu::Error>(())
/// ```
pub fn reconstruct(
    y: impl Into<Array>,
    mut forward: impl FnMut(Array) -> Result<Array>,
    mut adjoint: impl FnMut(Array) -> Result<Array>,
    axes: Option<&str>,
    options: &RestoreOptions,
    observer: Observer<'_>,
) -> Result<Restored> {
    reconstruct_with(y.into(), [&mut forward, &mut adjoint], axes, options, observer)
}

fn reconstruct_with(
    y: Array,
    functions: [functions::Function<'_>; 2],
    axes: Option<&str>,
    options: &RestoreOptions,
    observer: Observer<'_>,
) -> Result<Restored> {
    check_options(options)?;
    let (mut operator, start) = Functions::new(&y, functions, axes, options.dictionary.as_ref())?;
    dictionary_choice::check_inputs(&start, options)?;
    let samples = start.iter().map(|signal| signal.samples.len()).sum::<usize>() + y.real.len();
    let held_bytes = BYTES_PER_SAMPLE * samples as f64;
    MemoryBudget::new(options.max_memory, 1).check(held_bytes, MEMORY_ADVICE)?;
    operator.test_adjoint()?.map(|text| Event::Warning(text.into())).into_iter().for_each(&mut *observer);
    let norm = operator.normalize()?;
    let problem = InverseProblem {
        measurements: y.into_vec().into_iter().map(|value| value / norm).collect(),
        start,
        sigma: options.sigma.map(|sigma| sigma / norm),
        steps: RECONSTRUCTION_STEPS,
    };
    let mut denoiser = Denoiser::new(options, held_bytes, RECONSTRUCTION_STEPS, observer);
    let (signals, sigma) = splitting::solve(&mut operator, problem, &mut denoiser)?;
    if options.sigma.is_none() {
        denoiser.note(format!("the σ of the noise in y is estimated at {}", four_digits(sigma * norm)));
    }
    Ok(Restored { signals, sigma: Some(sigma * norm), report: denoiser.into_report() })
}
