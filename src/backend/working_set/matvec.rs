//! The two matrix-vector products with the codes Z, for one tile. Each costs nonzeros × taps multiplications.

use fearless_simd::prelude::*;

use super::entries::Entry;
use super::stencil::{Stencil, load};

/// region += sign·Z Sᵀ filters.
#[inline(always)]
pub fn convolve_codes<S: Simd>(
    simd: S,
    stencil: &Stencil,
    entries: &[Entry],
    packed: &[f32],
    sign: f32,
    region: &mut [f32],
) {
    for entry in entries {
        if entry.value != 0.0 {
            let window = &mut region[entry.offset as usize..][..stencil.span];
            stencil.add(simd, stencil.filter(packed, entry.filter), sign * entry.value, window);
        }
    }
}

/// packed += S Zᵀ region.
#[inline(always)]
pub fn correlate_codes<S: Simd>(simd: S, stencil: &Stencil, entries: &[Entry], region: &[f32], packed: &mut [f32]) {
    for run in entries.chunk_by(|a, b| a.filter == b.filter) {
        let mut sums = &mut packed[run[0].filter as usize * stencil.length..][..stencil.length];
        let mut vectors = &stencil.vectors[..];
        while !vectors.is_empty() {
            let done = match vectors.len() {
                11.. => add_run::<S, 11>(simd, vectors, run, region, sums),
                4.. => add_run::<S, 4>(simd, vectors, run, region, sums),
                2.. => add_run::<S, 2>(simd, vectors, run, region, sums),
                _ => add_run::<S, 1>(simd, vectors, run, region, sums),
            };
            vectors = &vectors[done..];
            sums = &mut sums[done * S::f32s::LEN..];
        }
    }
}

/// Adds the entries of one filter to the first `COUNT` vectors of that filter's sums, which stay in registers
/// throughout. Returns `COUNT`.
#[inline(always)]
fn add_run<S: Simd, const COUNT: usize>(
    simd: S,
    vectors: &[u32],
    run: &[Entry],
    region: &[f32],
    packed: &mut [f32],
) -> usize {
    let lanes = S::f32s::LEN;
    let vectors = &vectors[..COUNT];
    let packed = &mut packed[..COUNT * lanes];
    let mut sums = [S::f32s::splat(simd, 0.0); COUNT];
    let span = vectors[COUNT - 1] as usize + lanes;
    for entry in run {
        let window = &region[entry.offset as usize..][..span];
        let value = S::f32s::splat(simd, entry.value);
        for part in 0..COUNT {
            sums[part] = load(simd, window, vectors[part] as usize).mul_add(value, sums[part]);
        }
    }
    for (part, sum) in sums.into_iter().enumerate() {
        (sum + load(simd, packed, part * lanes)).store_slice(&mut packed[part * lanes..][..lanes]);
    }
    COUNT
}
