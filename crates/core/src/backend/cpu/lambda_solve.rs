//! Solves the J×J Hermitian system D̂D̂ᴴ + I/ρ at each frequency, by Cholesky factorisation.

use rayon::prelude::*;
use rustfft::num_complex::Complex;

use crate::backend::Real;

/// The index of entry (row, column) in a packed lower triangle.
fn entry(row: usize, column: usize) -> usize {
    row * (row + 1) / 2 + column
}

/// Returns the Cholesky factor L at each frequency, with its diagonal inverted. `spectra` has axes (filter, channel,
/// frequency).
pub fn factor<T: Real>(spectra: &[Complex<T>], channels: usize, frequencies: usize, rho: f64) -> Vec<Complex<T>> {
    let shift = T::of(1.0 / rho);
    let mut factors = vec![Complex::default(); frequencies * entry(channels, 0)];
    factors.par_chunks_exact_mut(entry(channels, 0)).enumerate().for_each(|(frequency, lower)| {
        for row in 0..channels {
            for column in 0..=row {
                let mut sum: Complex<T> = spectra
                    .chunks_exact(channels * frequencies)
                    .map(|filter| {
                        filter[row * frequencies + frequency] * filter[column * frequencies + frequency].conj()
                    })
                    .sum();
                for earlier in 0..column {
                    sum -= lower[entry(row, earlier)] * lower[entry(column, earlier)].conj();
                }
                lower[entry(row, column)] = if column < row {
                    sum * lower[entry(column, column)].re
                } else {
                    // Only rounding can make a pivot smaller than 1/ρ.
                    Complex::from((sum.re.max(T::zero()) + shift).sqrt().recip())
                };
            }
        }
    });
    factors
}

/// Solves in place. `lambda` has axes (channel, frequency).
pub fn lambda_solve<T: Real>(factors: &[Complex<T>], channels: usize, lambda: &mut [Complex<T>]) {
    let frequencies = lambda.len() / channels;
    for (frequency, lower) in factors.chunks_exact(entry(channels, 0)).enumerate() {
        let at = |channel: usize| channel * frequencies + frequency;
        for row in 0..channels {
            let known: Complex<T> = (0..row).map(|column| lower[entry(row, column)] * lambda[at(column)]).sum();
            lambda[at(row)] = (lambda[at(row)] - known) * lower[entry(row, row)].re;
        }
        for row in (0..channels).rev() {
            let known: Complex<T> =
                (row + 1..channels).map(|below| lower[entry(below, row)].conj() * lambda[at(below)]).sum();
            lambda[at(row)] = (lambda[at(row)] - known) * lower[entry(row, row)].re;
        }
    }
}
