//! Conjugate gradients over a back end's own vectors and scalars.

use crate::backend::{Backend, Coefficient, Scalar, Vector};
use crate::error::Result;

/// A symmetric positive definite system, and where its vectors are kept.
pub trait System {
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
    /// Applies the preconditioner to RESIDUAL and says where the result is. PRODUCT is free.
    fn precondition(&self, backend: &mut dyn Backend) -> Vector;
}

/// Improves SOLUTION, given RESIDUAL = b − A·SOLUTION. It reads nothing back unless `enough`, a
/// bound on the preconditioned ‖residual‖², is given. Returns the iterations that it took.
pub fn solve<S: System>(
    system: S,
    backend: &mut dyn Backend,
    most_iterations: usize,
    enough: Option<f64>,
) -> Result<usize> {
    let mut now = Scalar::ResidualEven;
    let mut before = Scalar::ResidualOdd;
    for iteration in 0..most_iterations {
        let preconditioned = system.precondition(backend);
        backend.dot(&[(S::RESIDUAL, preconditioned)], now);
        if let Some(enough) = enough {
            let residual = backend.read_scalar(now)?;
            if residual <= enough || !residual.is_finite() {
                return Ok(iteration);
            }
        }
        let conjugacy = if iteration == 0 { 0.0.into() } else { Coefficient::ratio(1.0, now, before) };
        backend.axpby(S::DIRECTION, conjugacy, preconditioned, 1.0.into());
        if iteration + 1 == most_iterations {
            system.curvature(backend);
        } else {
            system.multiply(backend);
            backend.dot(&[(S::DIRECTION, S::PRODUCT)], Scalar::Curvature);
            backend.axpby(S::RESIDUAL, 1.0.into(), S::PRODUCT, Coefficient::ratio(-1.0, now, Scalar::Curvature));
        }
        backend.axpby(S::SOLUTION, 1.0.into(), S::DIRECTION, Coefficient::ratio(1.0, now, Scalar::Curvature));
        std::mem::swap(&mut now, &mut before);
    }
    Ok(most_iterations)
}
