//! Half-quadratic splitting. A data step alternates with the denoiser, whose σ falls geometrically to the noise level:
//!
//! x ← argmin ‖Ax − y‖² + μ‖x − v‖² with μ ∝ 1/σ², and v ← denoise(x, σ).

use dcsc_base::{Result, Signal, parallel};
use dcsc_denoise::denoiser::Steps;
use dcsc_denoise::noise::Channel;

use super::denoiser::Denoiser;

/// The denoiser's usual first σ, as a fraction of the range of x.
pub const FIRST_SIGMA: f64 = 0.35;
/// Less noise than this fraction of the range is treated as this much, so that the data step stays well conditioned.
const MIN_NOISE: f64 = 5e-4;
/// μ at the step whose σ is that of the noise.
const MU: f64 = 0.24;
/// The last steps, which take the full denoiser. Before them, the strong denoising hides what it would add.
pub const FULL_STEPS: usize = 2;
/// If the noise is below this fraction of the last σ, a last data step brings back the detail that the denoiser took.
/// Its μ is larger by `LAST_MU_FACTOR`, because no denoising follows.
const LITTLE_NOISE: f64 = 0.25;
const LAST_MU_FACTOR: f64 = 10.0;

/// ‖Ax − y‖², for an operator A whose norm is about 1. x has the axes `n c [t] [y] x`.
pub trait DataTerm {
    /// Moves v towards argmin ‖Ax − y‖² + μ‖x − v‖².
    fn fit(&mut self, v: &mut [f64], mu: f64) -> Result<()>;
    /// The σ of the noise in y. If it is not known, it is judged by the error that x leaves, which has just been
    /// denoised at `sigma`.
    fn noise(&mut self, x: &[f64], sigma: f64) -> Result<f64>;
    /// Interpolates any wide area of x of which nothing is measured. The denoiser reaches only its edge.
    fn fill_unmeasured(&self, _x: &mut Vec<f64>) {}
}

pub struct Splitting {
    /// The first estimate of x, as signals of one shape.
    pub start: Vec<Signal>,
    /// The denoiser's first σ, and its smallest last σ, as fractions of the range of x.
    pub sigmas: [f64; 2],
    pub bounds: (f64, f64),
    pub steps: usize,
}

impl Splitting {
    /// Returns x, and the σ of the noise.
    pub fn solve(self, data: &mut dyn DataTerm, denoiser: &mut Denoiser<'_>) -> Result<(Vec<Signal>, f64)> {
        let Self { start: mut examples, bounds: (min, max), steps, .. } = self;
        let ranges = examples
            .iter()
            .flat_map(|signal| (0..signal.channels()).map(|channel| Channel::of(signal, channel).usual_range()));
        let range = ranges.map(|[low, high]| (high - low).max(1e-9 * high.abs())).fold(1e-20, f64::max);
        let mut x: Vec<f64> = examples.iter_mut().flat_map(|signal| std::mem::take(&mut signal.samples)).collect();
        let as_signals = |x: Vec<f64>| match &examples[..] {
            [only] => vec![only.with_samples(x)],
            all => all
                .iter()
                .zip(x.chunks(x.len() / all.len()))
                .map(|(signal, part)| signal.with_samples(part.to_vec()))
                .collect(),
        };
        let limit = |x: &mut [f64]| {
            parallel::for_each_chunk(x, |chunk, _| chunk.iter_mut().for_each(|x| *x = x.clamp(min, max)))
        };
        let mut sigma = self.sigmas[0] * range;
        let mut noise = 0.0;
        for step in 0..steps {
            let left = steps - 1 - step;
            x = denoiser.denoise(as_signals(x), sigma, if left < FULL_STEPS { Steps::Full } else { Steps::Quick })?;
            limit(&mut x);
            noise = data.noise(&x, sigma)?;
            let last_sigma = noise.max(self.sigmas[1] * range);
            if left > 0 {
                sigma *= (last_sigma / sigma).powf(1.0 / left as f64);
            } else if noise > LITTLE_NOISE * last_sigma && steps > 1 {
                break;
            }
            let mu = MU * (noise.max(MIN_NOISE * range) / sigma).powi(2);
            data.fit(&mut x, if left > 0 { mu } else { LAST_MU_FACTOR * mu })?;
            if step == steps / 2 {
                data.fill_unmeasured(&mut x);
            }
        }
        limit(&mut x);
        Ok((as_signals(x), noise))
    }
}
