//! Products, transposes and inverses of small matrices, in SIMD registers.

// Index loops with constant bounds are unrolled, which keeps the vectors in registers.
#![allow(clippy::needless_range_loop)]

use fearless_simd::f32x16;
use fearless_simd::prelude::*;

/// The most columns of a matrix.
pub const MAX_WIDTH: usize = 64;
/// A product's rows and columns come in multiples of these.
pub const TILE_ROWS: usize = 8;
pub const TILE_COLUMNS: usize = 16;

#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Row(pub [f32; MAX_WIDTH]);

/// A matrix whose entries beyond these sizes are zero.
pub fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<Row> {
    let row = |i: usize| Row(std::array::from_fn(|j| if i < rows && j < columns { entry(i, j) as f32 } else { 0.0 }));
    (0..rows.next_multiple_of(TILE_COLUMNS)).map(row).collect()
}

pub fn zeros(rows: usize) -> Vec<Row> {
    from_fn(rows, 0, |_, _| 0.0)
}

#[inline(always)]
pub fn load<S: Simd>(simd: S, values: &[f32], start: usize) -> S::f32s {
    S::f32s::from_slice(simd, &values[start..start + S::f32s::LEN])
}

#[inline(always)]
pub fn store<S: Simd>(vector: S::f32s, values: &mut [f32], start: usize) {
    vector.store_slice(&mut values[start..start + S::f32s::LEN]);
}

/// Calls `take` with the row, the first column and the values of each vector of the product AB. `b` gives B's rows.
#[inline(always)]
pub fn product<'a, S: Simd>(
    simd: S,
    a: &[Row],
    [depth, width]: [usize; 2],
    b: impl Fn(usize) -> &'a [f32],
    mut take: impl FnMut(usize, usize, S::f32s),
) {
    let lanes = S::f32s::LEN;
    // Only AVX-512 has the registers for two vectors of each row.
    let paired = if lanes == 16 { width / (2 * lanes) * 2 * lanes } else { 0 };
    for (tile, a) in a.as_chunks().0.iter().enumerate() {
        for column in (0..paired).step_by(2 * lanes) {
            product_tile::<S, 2>(simd, a, depth, &b, [tile * TILE_ROWS, column], &mut take);
        }
        for column in (paired..width).step_by(lanes) {
            product_tile::<S, 1>(simd, a, depth, &b, [tile * TILE_ROWS, column], &mut take);
        }
    }
}

#[inline(always)]
fn product_tile<'a, S: Simd, const VECTORS: usize>(
    simd: S,
    a: &[Row; TILE_ROWS],
    depth: usize,
    b: &impl Fn(usize) -> &'a [f32],
    [row, column]: [usize; 2],
    take: &mut impl FnMut(usize, usize, S::f32s),
) {
    let lanes = S::f32s::LEN;
    let mut sums = [[S::f32s::splat(simd, 0.0); VECTORS]; TILE_ROWS];
    for k in 0..depth.min(MAX_WIDTH) {
        let b = &b(k)[column..][..VECTORS * lanes];
        for i in 0..TILE_ROWS {
            let factor = S::f32s::splat(simd, a[i].0[k]);
            for part in 0..VECTORS {
                sums[i][part] = load(simd, b, part * lanes).mul_add(factor, sums[i][part]);
            }
        }
    }
    for i in 0..TILE_ROWS {
        for part in 0..VECTORS {
            take(row + i, column + part * lanes, sums[i][part]);
        }
    }
}

/// out ← AB, for the first `depth` columns of A and the first `width` columns of B.
#[inline(always)]
pub fn multiply<S: Simd>(simd: S, a: &[Row], b: &[Row], sizes: [usize; 2], out: &mut [Row]) {
    product(
        simd,
        a,
        sizes,
        #[inline(always)]
        |k| &b[k].0,
        #[inline(always)]
        |row, column, values| store::<S>(values, &mut out[row].0, column),
    );
}

/// Both matrices have a multiple of 16 rows.
#[inline(always)]
pub fn transpose<S: Simd>(simd: S, matrix: &[Row], out: &mut [Row]) {
    for (i, rows) in matrix.as_chunks::<16>().0.iter().enumerate() {
        for (j, out) in out.as_chunks_mut::<16>().0.iter_mut().enumerate() {
            let mut vectors = [f32x16::splat(simd, 0.0); 16];
            for k in 0..16 {
                vectors[k] = f32x16::from_slice(simd, &rows[k].0[16 * j..][..16]);
            }
            // Four perfect shuffles transpose 16 by 16 numbers.
            for _ in 0..4 {
                let before = vectors;
                for k in 0..8 {
                    (vectors[2 * k], vectors[2 * k + 1]) = before[k].interleave(before[k + 8]);
                }
            }
            for k in 0..16 {
                vectors[k].store_slice(&mut out[k].0[16 * i..][..16]);
            }
        }
    }
}

/// Inverts a positive definite matrix of `16 * VECTORS` rows by Gauss-Jordan elimination, which then needs no row exchanges.
#[inline(always)]
pub fn invert<S: Simd, const VECTORS: usize>(simd: S, matrix: &mut [Row]) {
    let matrix = &mut matrix[..16 * VECTORS];
    let zero = f32x16::splat(simd, 0.0);
    let lanes = f32x16::from_fn(simd, |lane| lane as f32);
    for pivot in 0..16 * VECTORS {
        let inverse = matrix[pivot].0[pivot].recip();
        // The pivot's column becomes that of the inverse, so `kept` is 0 there.
        let (mut kept, mut scaled) = ([zero; VECTORS], [zero; VECTORS]);
        for part in 0..VECTORS {
            let is_pivot = (lanes + (16 * part) as f32).simd_eq(pivot as f32);
            kept[part] = is_pivot.select(zero, zero + 1.0);
            let values = f32x16::from_slice(simd, &matrix[pivot].0[16 * part..][..16]);
            scaled[part] = is_pivot.select(zero + 1.0, values) * inverse;
        }
        for row in matrix.iter_mut() {
            let factor = f32x16::splat(simd, row.0[pivot]);
            for part in 0..VECTORS {
                let values = &mut row.0[16 * part..][..16];
                (-scaled[part]).mul_add(factor, f32x16::from_slice(simd, values) * kept[part]).store_slice(values);
            }
        }
        for part in 0..VECTORS {
            scaled[part].store_slice(&mut matrix[pivot].0[16 * part..][..16]);
        }
    }
}

#[inline(always)]
pub fn trace(matrix: &[Row]) -> f32 {
    matrix.iter().enumerate().map(|(i, row)| row.0[i]).sum()
}
