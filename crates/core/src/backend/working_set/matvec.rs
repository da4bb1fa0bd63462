//! The matrix-vector products with the codes Z, for one tile. Each costs nonzeros × taps multiplications.

use fearless_simd::prelude::*;

use super::entries::Entry;
use super::stencil::{Stencil, Target};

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
            let target = Target { region, squared_mask: None, offset: entry.offset };
            stencil.add(simd, stencil.filter(packed, entry.filter), sign * entry.value, target);
        }
    }
}

/// packed += S Zᵀ region.
#[inline(always)]
pub fn correlate_codes<S: Simd>(simd: S, stencil: &Stencil, entries: &[Entry], region: &[f32], packed: &mut [f32]) {
    for run in entries.chunk_by(|a, b| a.filter == b.filter) {
        stencil.add_windows(simd, run, region, &mut packed[run[0].filter as usize * stencil.length..]);
    }
}

/// out ← Dᵀ region at the entries.
#[inline(always)]
pub fn correlate_at<S: Simd>(
    simd: S,
    stencil: &Stencil,
    entries: &[Entry],
    packed: &[f32],
    region: &[f32],
    out: &mut [f64],
) {
    for (entry, out) in entries.iter().zip(out) {
        *out = stencil.dot(simd, stencil.filter(packed, entry.filter), region, entry.offset).into();
    }
}
