//! Preconditioned conjugate gradients, for vectors on a device or on the host.

use dcsc_base::{Result, parallel};

use crate::backend::{Coefficient, SCALARS, Scalar};
use crate::model::dot;

/// The vectors of CG.
#[derive(Clone, Copy)]
pub enum Role {
    Solution,
    Residual,
    Direction,
    Product,
}

/// A symmetric positive definite system, with the vectors and scalars that CG uses for it.
pub trait LinearSystem {
    /// product ← A·direction.
    fn multiply(&mut self) -> Result<()>;
    /// [`Scalar::Curvature`] ← ⟨direction, A·direction⟩, for a last iteration that needs no product.
    fn curvature(&mut self) -> Result<()> {
        self.multiply()?;
        self.dot(Role::Direction, Role::Product, Scalar::Curvature);
        Ok(())
    }
    /// Applies the preconditioner to the residual, and returns the vector that holds the result.
    fn precondition(&mut self) -> Result<Role>;
    fn dot(&mut self, x: Role, y: Role, out: Scalar);
    /// y ← keep·y + add·x.
    fn axpby(&mut self, y: Role, keep: Coefficient, x: Role, add: Coefficient);
    fn read(&mut self, scalar: Scalar) -> Result<f64>;
}

/// When CG stops early, in terms of the preconditioned ‖residual‖².
#[derive(Clone, Copy)]
pub enum Stop {
    /// Nothing is read back from the device.
    Never,
    Below(f64),
    /// At this fraction of its first value.
    Relative(f64),
}

/// Improves the solution, given residual = b − A·solution.
pub fn solve(system: &mut impl LinearSystem, max_iterations: usize, mut stop: Stop) -> Result<()> {
    let mut now = Scalar::ResidualEven;
    let mut before = Scalar::ResidualOdd;
    for iteration in 0..max_iterations {
        let preconditioned = system.precondition()?;
        system.dot(Role::Residual, preconditioned, now);
        if let Stop::Relative(fraction) = stop {
            stop = Stop::Below(fraction * system.read(now)?);
        }
        if let Stop::Below(threshold) = stop {
            let residual = system.read(now)?;
            if residual <= threshold || !residual.is_finite() {
                return Ok(());
            }
        }
        let conjugacy = if iteration == 0 { 0.0.into() } else { Coefficient::ratio(1.0, now, before) };
        system.axpby(Role::Direction, conjugacy, preconditioned, 1.0.into());
        if iteration + 1 == max_iterations {
            system.curvature()?;
        } else {
            system.multiply()?;
            system.dot(Role::Direction, Role::Product, Scalar::Curvature);
            system.axpby(Role::Residual, 1.0.into(), Role::Product, Coefficient::ratio(-1.0, now, Scalar::Curvature));
        }
        system.axpby(Role::Solution, 1.0.into(), Role::Direction, Coefficient::ratio(1.0, now, Scalar::Curvature));
        std::mem::swap(&mut now, &mut before);
    }
    Ok(())
}

/// A symmetric positive definite matrix that acts on the host's vectors.
pub trait Matrix {
    fn multiply(&mut self, x: &[f64], product: &mut [f64]) -> Result<()>;

    /// As [`solve`].
    fn solve(self, solution: &mut [f64], mut residual: Vec<f64>, max_iterations: usize, stop: Stop) -> Result<()>
    where
        Self: Sized,
    {
        let (mut direction, mut product) = (vec![0.0; solution.len()], vec![0.0; solution.len()]);
        let vectors = [solution, &mut residual, &mut direction, &mut product];
        solve(&mut OnHost { matrix: self, vectors, scalars: [0.0; SCALARS] }, max_iterations, stop)
    }
}

struct OnHost<'a, M> {
    matrix: M,
    /// One for each [`Role`].
    vectors: [&'a mut [f64]; 4],
    scalars: [f64; SCALARS],
}

impl<M: Matrix> LinearSystem for OnHost<'_, M> {
    fn multiply(&mut self) -> Result<()> {
        let [.., direction, product] = &mut self.vectors;
        self.matrix.multiply(direction, product)
    }

    fn precondition(&mut self) -> Result<Role> {
        Ok(Role::Residual)
    }

    fn dot(&mut self, x: Role, y: Role, out: Scalar) {
        let [x, y] = [x, y].map(|role| &*self.vectors[role as usize]);
        self.scalars[out as usize] = parallel::sum(x.len(), &|range| dot(&x[range.clone()], &y[range]));
    }

    fn axpby(&mut self, y: Role, keep: Coefficient, x: Role, add: Coefficient) {
        let (keep, add) = (keep.value(&self.scalars), add.value(&self.scalars));
        let [y, x] = self.vectors.get_disjoint_mut([y as usize, x as usize]).expect("two different vectors");
        parallel::zip(y, x, |y, x| *y = keep * *y + add * x);
    }

    fn read(&mut self, scalar: Scalar) -> Result<f64> {
        Ok(self.scalars[scalar as usize])
    }
}
