//! Products and inverses of the small matrices of the Wiener filter, in SIMD registers.

// Index loops with constant bounds are unrolled, which keeps the vectors in registers.
#![allow(clippy::needless_range_loop)]

use fearless_simd::f32x8;
use fearless_simd::prelude::*;

/// The most samples in a block.
pub const MAX_WIDTH: usize = 64;
const LANES: usize = 8;

type Vectors<S> = [f32x8<S>; MAX_WIDTH / LANES];

/// A row of a matrix, padded with zeros to the width `W`, which is a multiple of 8.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct Row<const W: usize>(pub [f32; W]);

impl<const W: usize> Row<W> {
    pub const ZERO: Self = Self([0.0; W]);

    #[inline(always)]
    fn load<S: Simd>(&self, simd: S) -> Vectors<S> {
        let mut vectors = [f32x8::splat(simd, 0.0); _];
        for part in 0..W / LANES {
            vectors[part] = f32x8::from_slice(simd, &self.0[part * LANES..][..LANES]);
        }
        vectors
    }

    #[inline(always)]
    fn store<S: Simd>(&mut self, vectors: Vectors<S>) {
        for part in 0..W / LANES {
            vectors[part].store_slice(&mut self.0[part * LANES..][..LANES]);
        }
    }

    /// sums ← sums + factor·row.
    #[inline(always)]
    fn add_scaled<S: Simd>(simd: S, sums: &mut Vectors<S>, factor: f32, row: &Vectors<S>) {
        let factor = f32x8::splat(simd, factor);
        for part in 0..W / LANES {
            sums[part] = row[part].mul_add(factor, sums[part]);
        }
    }
}

/// outᵢ ← outᵢ + Σⱼ factor(i, j)·rowsⱼ. The number of rows in `out` must be even.
#[inline(always)]
pub fn add_product<S: Simd, const W: usize>(
    simd: S,
    out: &mut [Row<W>],
    factor: impl Fn(usize, usize) -> f32,
    rows: &[Row<W>],
) {
    for (pair, [upper, lower]) in out.as_chunks_mut().0.iter_mut().enumerate() {
        let (mut upper_sums, mut lower_sums) = (upper.load(simd), lower.load(simd));
        for (j, row) in rows.iter().enumerate() {
            let row = row.load(simd);
            Row::<W>::add_scaled(simd, &mut upper_sums, factor(2 * pair, j), &row);
            Row::<W>::add_scaled(simd, &mut lower_sums, factor(2 * pair + 1, j), &row);
        }
        upper.store(upper_sums);
        lower.store(lower_sums);
    }
}

/// Inverts a positive definite matrix by Gauss-Jordan elimination, which then needs no row exchanges.
#[inline(always)]
pub fn invert<S: Simd, const W: usize>(simd: S, matrix: &mut [Row<W>]) {
    for pivot in 0..matrix.len() {
        let inverse = matrix[pivot].0[pivot].recip();
        let mut column = [0.0; W];
        for (entry, row) in column.iter_mut().zip(matrix.iter()) {
            *entry = -row.0[pivot] * inverse;
        }
        let pivot_row = matrix[pivot].load(simd);
        for (row, &factor) in matrix.iter_mut().zip(&column) {
            let mut sums = row.load(simd);
            Row::<W>::add_scaled(simd, &mut sums, factor, &pivot_row);
            row.store(sums);
            row.0[pivot] = factor;
        }
        matrix[pivot].store(pivot_row);
        for entry in &mut matrix[pivot].0 {
            *entry *= inverse;
        }
        matrix[pivot].0[pivot] = inverse;
    }
}
