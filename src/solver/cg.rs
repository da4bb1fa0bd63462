//! Conjugate gradients on the vectors and scalars that a backend holds.

use crate::backend::{Backend, Coefficient, Scalar, Vector};
use crate::error::Result;

/// A symmetric positive definite system, with the backend's vectors that CG may use for it.
pub trait LinearSystem {
    const SOLUTION: Vector;
    const RESIDUAL: Vector;
    const DIRECTION: Vector;
    const PRODUCT: Vector;

    /// PRODUCT ← A·DIRECTION.
    fn multiply(&self, backend: &mut dyn Backend);
    /// [`Scalar::Curvature`] ← ⟨DIRECTION, A·DIRECTION⟩, for a last iteration that needs no PRODUCT.
    fn curvature(&self, backend: &mut dyn Backend) {
        self.multiply(backend);
        backend.dot(&[(Self::DIRECTION, Self::PRODUCT)], Scalar::Curvature);
    }
    /// Applies the preconditioner to RESIDUAL, and returns the vector that holds the result. It may overwrite PRODUCT.
    fn precondition(&self, backend: &mut dyn Backend) -> Result<Vector>;
}

/// Improves SOLUTION, given RESIDUAL = b − A·SOLUTION. Returns the number of iterations.
///
/// `threshold` is a preconditioned ‖residual‖² at which to stop early. Without one, nothing is read back from the device.
pub fn solve<S: LinearSystem>(
    system: S,
    backend: &mut dyn Backend,
    max_iterations: usize,
    threshold: Option<f64>,
) -> Result<usize> {
    let mut now = Scalar::ResidualEven;
    let mut before = Scalar::ResidualOdd;
    for iteration in 0..max_iterations {
        let preconditioned = system.precondition(backend)?;
        backend.dot(&[(S::RESIDUAL, preconditioned)], now);
        if let Some(threshold) = threshold {
            let residual = backend.read_scalar(now)?;
            if residual <= threshold || !residual.is_finite() {
                return Ok(iteration);
            }
        }
        let conjugacy = if iteration == 0 { 0.0.into() } else { Coefficient::ratio(1.0, now, before) };
        backend.axpby(S::DIRECTION, conjugacy, preconditioned, 1.0.into());
        if iteration + 1 == max_iterations {
            system.curvature(backend);
        } else {
            system.multiply(backend);
            backend.dot(&[(S::DIRECTION, S::PRODUCT)], Scalar::Curvature);
            backend.axpby(S::RESIDUAL, 1.0.into(), S::PRODUCT, Coefficient::ratio(-1.0, now, Scalar::Curvature));
        }
        backend.axpby(S::SOLUTION, 1.0.into(), S::DIRECTION, Coefficient::ratio(1.0, now, Scalar::Curvature));
        std::mem::swap(&mut now, &mut before);
    }
    Ok(max_iterations)
}
