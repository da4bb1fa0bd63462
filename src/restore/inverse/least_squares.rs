//! The data term of `reconstruct`, whose linear systems are solved by conjugate gradients.

use dcsc_base::{Result, Shape, Signal};
use dcsc_core::model::{add_scaled, dot, fill};
use dcsc_core::solver::cg::{Matrix, Stop};
use dcsc_denoise::noise::{Noise, NoiseModel, whiteness};

use super::functions::{Functions, noise};
use super::splitting::DataTerm;

/// CG stops when the norm of the residual has fallen by this factor. Each step continues where the last one ended, so
/// it needs few iterations.
const TOLERANCE: f64 = 3e-3;
const MAX_ITERATIONS: usize = 8;
/// The smooth estimate starts from nothing, so it takes several rounds of them.
const SMOOTH_ROUNDS: usize = 4;
/// The weight of ‖∇x‖² in the smooth estimate.
const SMOOTHNESS: f64 = 0.01;
/// An area is wide if it holds a cell of this side.
const CELL: usize = 4;
/// The noise is estimated only while the denoiser's σ is this many times as large. Later estimates of x contain some of
/// the noise, so their error no longer shows all of it.
const TRUSTED_RATIO: f64 = 3.0;
/// The μ and the iterations of the fit that leaves only noise.
const CLOSE_MU: f64 = 1e-3;
const CLOSE_ITERATIONS: usize = 20;

pub struct LeastSquares<'a> {
    operator: Functions<'a>,
    y: Vec<f64>,
    /// A signal with the form of one example of x.
    form: Signal,
    sigma: Option<f64>,
    /// The level that noise of σ = 1 has after Aᵀ.
    unit_level: f64,
    /// It is 0 in each cell of x of which nothing is measured, if there are any.
    reach: Option<Vec<f64>>,
    /// The lowest estimate of σ so far. Any detail that x still lacks only raises an estimate.
    level: f64,
    whiteness: f64,
    /// The σ at which noise would leave as much as the best fit does. It is close to the truth if y is redundant.
    bound: f64,
}

impl<'a> LeastSquares<'a> {
    pub fn new(mut operator: Functions<'a>, y: Vec<f64>, form: Signal, sigma: Option<f64>) -> Result<Self> {
        let (unit, shape) = (operator.adjoint(&noise(y.len(), 0))?, form.shape);
        let cells = shape.with_extents(shape.extents().map(|size| size.div_ceil(CELL)));
        let cell = |index: usize| {
            index / shape.volume() * cells.volume()
                + cells.index(shape.position(index % shape.volume()).map(|at| at / CELL))
        };
        let mut is_reached = vec![!unit.contains(&0.0); unit.len() / shape.volume() * cells.volume()];
        if !is_reached[0] {
            (0..unit.len()).filter(|&index| unit[index] != 0.0).for_each(|index| is_reached[cell(index)] = true);
        }
        let reach = is_reached
            .contains(&false)
            .then(|| (0..unit.len()).map(|index| f64::from(is_reached[cell(index)])).collect());
        let unit_level = level(form.with_samples(unit));
        Ok(Self {
            operator,
            y,
            form,
            sigma,
            unit_level,
            reach,
            level: f64::INFINITY,
            whiteness: 1.0,
            bound: f64::INFINITY,
        })
    }

    fn error(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        Ok(self.y.iter().zip(self.operator.forward(x)?).map(|(y, fitted)| y - fitted).collect())
    }

    /// Aᵀ(y − Ax).
    fn back_projected_error(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        let error = self.error(x)?;
        self.operator.adjoint(&error)
    }

    /// The norm of the part of some measurements that no x explains.
    fn unexplained(&mut self, mut measurements: Vec<f64>) -> Result<f64> {
        let right_side = self.operator.adjoint(&measurements)?;
        let mut x = vec![0.0; right_side.len()];
        let add_penalty = |x: &[f64], out: &mut [f64]| add_scaled(out, CLOSE_MU, x);
        let stop = Stop::Relative((0.01 * CLOSE_MU).powi(2));
        Normal { operator: &mut self.operator, add_penalty }.solve(&mut x, right_side, CLOSE_ITERATIONS, stop)?;
        add_scaled(&mut measurements, -1.0, &self.operator.forward(&x)?);
        Ok(dot(&measurements, &measurements).sqrt())
    }

    /// argmin ‖Ax − y‖² + λ‖∇x‖², which interpolates whatever A does not measure. It starts from the constant that fits
    /// best, so that an offset in x changes nothing else.
    pub fn smooth_estimate(&mut self, length: usize, parts: usize) -> Result<Vec<f64>> {
        let shape = self.form.shape;
        let mut x = vec![0.0; length];
        for part in 0..parts {
            let ones: Vec<f64> = (0..length).map(|index| f64::from(index / shape.volume() % parts == part)).collect();
            let measured = self.operator.forward(&ones)?;
            // An operator such as a gradient does not measure a constant.
            let energy = dot(&measured, &measured).max(1e-9 * length as f64);
            add_scaled(&mut x, dot(&measured, &self.y) / energy, &ones);
        }
        let add_penalty = |x: &[f64], out: &mut [f64]| add_laplacian(shape, SMOOTHNESS, x, out);
        for _ in 0..SMOOTH_ROUNDS {
            let mut residual = self.back_projected_error(&x)?;
            add_laplacian(shape, -SMOOTHNESS, &x, &mut residual);
            let stop = Stop::Relative(TOLERANCE.powi(2));
            Normal { operator: &mut self.operator, add_penalty }.solve(&mut x, residual, MAX_ITERATIONS, stop)?;
            self.fill_unmeasured(&mut x);
        }
        Ok(x)
    }
}

fn level(samples: Signal) -> f64 {
    NoiseModel::estimate(&samples, Noise::Gaussian, false).gaussian.sigma
}

impl DataTerm for LeastSquares<'_> {
    fn fit(&mut self, v: &mut [f64], mu: f64) -> Result<()> {
        let residual = self.back_projected_error(v)?;
        let add_penalty = |x: &[f64], out: &mut [f64]| add_scaled(out, mu, x);
        Normal { operator: &mut self.operator, add_penalty }.solve(
            v,
            residual,
            MAX_ITERATIONS,
            Stop::Relative(TOLERANCE.powi(2)),
        )
    }

    /// Where the estimate is good, Aᵀ(y − Ax) is only Aᵀ times the noise. It is compared with Aᵀ times unit noise.
    /// Texture can fill a picture too, but it is not white, and an error that is not white counts for less.
    fn noise(&mut self, x: &[f64], denoised_at: f64) -> Result<f64> {
        if let Some(sigma) = self.sigma {
            return Ok(sigma);
        }
        let is_first = self.level.is_infinite();
        if is_first || denoised_at > TRUSTED_RATIO * self.level {
            let error = self.error(x)?;
            let level = level(self.form.with_samples(self.operator.adjoint(&error)?)) / self.unit_level;
            self.whiteness = self.operator.as_planes(&error).map_or(1.0, |planes| whiteness(&planes));
            self.level = self.level.min(level);
            if is_first {
                let unit = noise(self.y.len(), 0)
                    .into_iter()
                    .zip(&self.y)
                    .map(|(unit, &y)| if y == 0.0 { 0.0 } else { unit })
                    .collect();
                self.bound = self.unexplained(error)? / self.unexplained(unit)?;
            }
        }
        Ok((self.whiteness.powi(2) * self.level).min(self.bound))
    }

    fn fill_unmeasured(&self, x: &mut Vec<f64>) {
        if let Some(mut mask) = self.reach.clone() {
            // A phase cannot be extrapolated, so a complex x ends at 0 where its field of view does.
            let shape = self.form.shape;
            let is_edge = |at: [usize; 3]| {
                (3 - shape.axes()..3).any(|axis| at[axis] == 0 || at[axis] + 1 == shape.extents()[axis])
            };
            for index in (0..x.len())
                .filter(|index| self.operator.has_complex_x() && is_edge(shape.position(index % shape.volume())))
            {
                (x[index], mask[index]) = (x[index] * mask[index], 1.0);
            }
            *x = fill(&Signal { mask: Some(mask), ..self.form.with_samples(std::mem::take(x)) });
        }
    }
}

/// out ← out + weight·∇ᵀ∇x, for each plane.
fn add_laplacian(shape: Shape, weight: f64, x: &[f64], out: &mut [f64]) {
    let mut stride = 1;
    for &size in shape.sizes().iter().rev() {
        for (x, out) in x.chunks_exact(stride * size).zip(out.chunks_exact_mut(stride * size)) {
            let differences = || x[stride..].iter().zip(x).map(|(later, earlier)| weight * (later - earlier));
            out[stride..].iter_mut().zip(differences()).for_each(|(out, difference)| *out += difference);
            out.iter_mut().zip(differences()).for_each(|(out, difference)| *out -= difference);
        }
        stride *= size;
    }
}

/// AᵀA + P. `add_penalty` adds P times a vector.
struct Normal<'a, 'b, P> {
    operator: &'a mut Functions<'b>,
    add_penalty: P,
}

impl<P: Fn(&[f64], &mut [f64])> Matrix for Normal<'_, '_, P> {
    fn multiply(&mut self, x: &[f64], product: &mut [f64]) -> Result<()> {
        product.copy_from_slice(&self.operator.normal(x)?);
        (self.add_penalty)(x, product);
        Ok(())
    }
}
