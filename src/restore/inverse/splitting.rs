//! Half-quadratic splitting. A data step alternates with the denoiser, whose σ falls geometrically to the noise level:
//!
//! x ← argmin ‖Ax − y‖² + μ‖x − v‖² with μ ∝ 1/σ², and v ← denoise(x, σ).

use dcsc_base::{Result, Signal};
use dcsc_core::model::median;

use super::data_step::{self, Operator};
use super::denoiser::Denoiser;
use crate::restore::noise_estimate::{ChannelNoise, usual_range};

/// The denoiser's first σ, and its smallest last σ, as fractions of the range of x.
const FIRST_SIGMA: f64 = 0.25;
const MIN_LAST_SIGMA: f64 = 0.01;
/// Less noise than this fraction of the range is treated as this much, so that the data step stays well conditioned.
const MIN_NOISE: f64 = 5e-4;
/// μ at the step whose σ is that of the noise.
const MU: f64 = 0.24;
/// The noise is estimated only while the denoiser's σ is this many times as large. Later estimates of x contain some of
/// the noise, so their error no longer shows all of it.
const TRUSTED_RATIO: f64 = 3.0;
/// If the noise is below this fraction of the last σ, a last data step brings back the detail that the denoiser took.
/// Its μ is larger by `LAST_MU_FACTOR`, because no denoising follows.
const LITTLE_NOISE: f64 = 0.25;
const LAST_MU_FACTOR: f64 = 10.0;

pub struct InverseProblem {
    pub measurements: Vec<f64>,
    /// A first guess of x, as signals of one shape.
    pub start: Vec<Signal>,
    /// The noise in the measurements. If it is `None`, it is estimated at each step.
    pub sigma: Option<f64>,
    pub steps: usize,
}

/// Returns x, and the σ of the noise.
pub fn solve(
    operator: &mut dyn Operator,
    problem: InverseProblem,
    denoiser: &mut Denoiser<'_>,
) -> Result<(Vec<Signal>, f64)> {
    let InverseProblem { measurements: y, start: mut examples, sigma: known_noise, steps } = problem;
    let mut x: Vec<f64> = examples.iter_mut().flat_map(|signal| std::mem::take(&mut signal.samples)).collect();
    let as_signals = |x: &[f64]| -> Vec<Signal> {
        examples
            .iter()
            .zip(x.chunks(x.len() / examples.len()))
            .map(|(signal, part)| signal.with_samples(part.to_vec()))
            .collect()
    };
    data_step::fit_smoothly(operator, &y, &mut x, examples[0].shape)?;
    let [low, high] = usual_range(&examples[0].with_samples(x.clone()));
    let range = (high - low).max(f32::EPSILON as f64 * high.abs()).max(1e-20);

    // Where the estimate is good, Aᵀ(y − Ax) is only Aᵀ times the noise. It is compared with Aᵀ times unit noise.
    let level = |samples: &[f64]| {
        let channels = ChannelNoise::of_each(&examples[0].with_samples(samples.to_vec()));
        median(channels.iter().map(|channel| channel.sigma).collect()).expect("there is a channel")
    };
    let unit_level = match known_noise {
        Some(_) => 1.0,
        None => level(&operator.adjoint(&data_step::noise(y.len(), 0))?),
    };
    let mut sigma = (FIRST_SIGMA * range).max(known_noise.unwrap_or(0.0));
    let mut noise = known_noise.unwrap_or(0.0);
    for step in 0..steps {
        x = denoiser.denoise(as_signals(&x), sigma, step == steps / 2)?;
        let error = operator.back_projected_error(&y, &x)?;
        if known_noise.is_none() && (step == 0 || sigma > TRUSTED_RATIO * noise) {
            noise = level(&error) / unit_level;
        }
        let last_sigma = noise.max(MIN_LAST_SIGMA * range);
        if step + 1 < steps {
            sigma *= (last_sigma / sigma).powf(1.0 / (steps - 1 - step) as f64);
        } else if noise > LITTLE_NOISE * last_sigma {
            break;
        }
        let mu = MU * (noise.max(MIN_NOISE * range) / sigma).powi(2);
        data_step::fit_measurements(operator, &mut x, error, if step + 1 < steps { mu } else { LAST_MU_FACTOR * mu })?;
    }
    Ok((as_signals(&x), noise))
}
