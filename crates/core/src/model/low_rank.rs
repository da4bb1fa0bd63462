//! The best approximation of a matrix by a few outer products.

use super::{add_scaled, dot, norm};

const MAX_ITERATIONS: usize = 200;
/// The power iteration ends when a vector moves by less than this.
const TOLERANCE: f64 = 1e-9;

/// One outer product of a singular value decomposition.
pub struct SingularPair {
    pub value: f64,
    /// The left and the right singular vector, each with norm 1.
    pub left: Vec<f64>,
    pub right: Vec<f64>,
}

impl SingularPair {
    /// Adds `factor` times this product to a matrix.
    pub fn add_to(&self, matrix: &mut [f64], factor: f64) {
        let rows = matrix.chunks_exact_mut(self.right.len()).zip(&self.left);
        rows.for_each(|(row, left)| add_scaled(row, factor * self.value * left, &self.right));
    }
}

/// The singular pairs of a row-major matrix, from the largest down. Each is found by power iteration when it is asked
/// for, which is much faster than a full decomposition if few are needed.
pub fn singular_pairs(matrix: &[f64], columns: usize) -> impl Iterator<Item = SingularPair> + use<> {
    let mut rest = matrix.to_vec();
    let negligible = 1e-12 * norm(matrix);
    let next = move || {
        let rows = || rest.chunks_exact(columns);
        let mut right =
            rows().max_by(|a, b| norm(a).total_cmp(&norm(b))).filter(|row| norm(row) > negligible)?.to_vec();
        let mut previous = vec![0.0; columns];
        for _ in 0..MAX_ITERATIONS {
            previous.fill(0.0);
            rows().for_each(|row| add_scaled(&mut previous, dot(row, &right), row));
            std::mem::swap(&mut right, &mut previous);
            let length = norm(&right);
            right.iter_mut().for_each(|value| *value /= length);
            add_scaled(&mut previous, -1.0, &right);
            if norm(&previous) < TOLERANCE {
                break;
            }
        }
        let mut left: Vec<f64> = rows().map(|row| dot(row, &right)).collect();
        let value = norm(&left);
        left.iter_mut().for_each(|entry| *entry /= value);
        let pair = SingularPair { value, left, right };
        pair.add_to(&mut rest, -1.0);
        Some(pair)
    };
    std::iter::from_fn(next).take(columns.min(matrix.len() / columns))
}
