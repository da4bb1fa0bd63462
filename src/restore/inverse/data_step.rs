//! The linear systems of an inverse problem, solved by conjugate gradients.

use dcsc_base::{Result, Shape};
use dcsc_core::model::add_scaled;
use dcsc_core::solver::cg::{Matrix, Stop};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

/// CG stops when the norm of the residual has fallen by this factor.
const TOLERANCE: f64 = 1e-3;
const MAX_ITERATIONS: usize = 60;
/// The smooth estimate starts from nothing, so it takes more iterations.
const SMOOTH_TOLERANCE: f64 = 1e-4;
const MAX_SMOOTH_ITERATIONS: usize = 100;
/// The weight of ‖∇x‖² in the smooth estimate.
const SMOOTHNESS: f64 = 0.01;

/// A linear operator A whose norm is about 1. x has the axes `n c [t] [y] x`.
pub trait Operator {
    fn forward(&mut self, x: &[f64]) -> Result<Vec<f64>>;
    fn adjoint(&mut self, y: &[f64]) -> Result<Vec<f64>>;

    /// An approximation of (AᵀA + μ)⁻¹x, up to a factor.
    fn precondition(&self, x: &[f64], _mu: f64) -> Vec<f64> {
        x.to_vec()
    }

    /// Aᵀ(y − Ax).
    fn back_projected_error(&mut self, y: &[f64], x: &[f64]) -> Result<Vec<f64>> {
        let error: Vec<f64> = y.iter().zip(self.forward(x)?).map(|(y, fitted)| y - fitted).collect();
        self.adjoint(&error)
    }

    /// AᵀAx.
    fn normal(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        let y = self.forward(x)?;
        self.adjoint(&y)
    }
}

/// White noise of variance 1.
pub fn noise(length: usize, seed: u64) -> Vec<f64> {
    ChaCha8Rng::seed_from_u64(seed).sample_iter(rand_distr::StandardNormal).take(length).collect()
}

/// Moves v to argmin ‖Ax − y‖² + μ‖x − v‖². `error` is Aᵀ(y − Av).
pub fn fit_measurements(operator: &mut dyn Operator, v: &mut [f64], error: Vec<f64>, mu: f64) -> Result<()> {
    let add_penalty = |x: &[f64], out: &mut [f64]| add_scaled(out, mu, x);
    Normal { operator, add_penalty, mu }.solve(v, error, MAX_ITERATIONS, Stop::Relative(TOLERANCE.powi(2)))
}

/// Moves x to argmin ‖Ax − y‖² + λ‖∇x‖², which interpolates whatever A does not measure.
pub fn fit_smoothly(operator: &mut dyn Operator, y: &[f64], x: &mut [f64], shape: Shape) -> Result<()> {
    let mut residual = operator.back_projected_error(y, x)?;
    add_laplacian(shape, -SMOOTHNESS, x, &mut residual);
    let add_penalty = |x: &[f64], out: &mut [f64]| add_laplacian(shape, SMOOTHNESS, x, out);
    let stop = Stop::Relative(SMOOTH_TOLERANCE.powi(2));
    Normal { operator, add_penalty, mu: 2.0 * SMOOTHNESS }.solve(x, residual, MAX_SMOOTH_ITERATIONS, stop)
}

/// out ← out + weight·∇ᵀ∇x, for each plane.
fn add_laplacian(shape: Shape, weight: f64, x: &[f64], out: &mut [f64]) {
    let mut stride = 1;
    for &size in shape.sizes().iter().rev() {
        for (x, out) in x.chunks_exact(stride * size).zip(out.chunks_exact_mut(stride * size)) {
            for index in stride..x.len() {
                let difference = weight * (x[index] - x[index - stride]);
                out[index] += difference;
                out[index - stride] -= difference;
            }
        }
        stride *= size;
    }
}

/// AᵀA + P. `add_penalty` adds P times a vector, and `mu` is the typical size of P.
struct Normal<'a, P> {
    operator: &'a mut dyn Operator,
    add_penalty: P,
    mu: f64,
}

impl<P: Fn(&[f64], &mut [f64])> Matrix for Normal<'_, P> {
    fn multiply(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        let mut product = self.operator.normal(x)?;
        (self.add_penalty)(x, &mut product);
        Ok(product)
    }

    fn precondition(&self, x: &[f64]) -> Vec<f64> {
        self.operator.precondition(x, self.mu)
    }
}
