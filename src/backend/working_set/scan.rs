//! Dᵀr at every position of a tile, as a dense matrix product that is never stored.

use fearless_simd::prelude::*;

use super::entries::Entry;
use super::region::Layout;
use super::stencil::{Aligned, load};
use super::tiling::Tile;
use crate::backend::{CodeWeights, Penalty};

/// The positions whose sums are in registers together.
const POSITIONS: usize = 6;

/// The constraints that a scan looks for.
#[derive(Clone, Copy)]
pub struct Bounds<'a> {
    pub penalty: Penalty,
    pub weights: &'a CodeWeights,
}

/// The dictionary with the filters across the lanes: axes (block of filters, tap, filter).
pub struct Scanner {
    matrix: Aligned,
    /// Where each tap, in the order `c t y x`, lies in a region, from its code.
    taps: Vec<u32>,
    span: usize,
    /// K, K filled up with zero filters to whole vectors, and the filters of a full block.
    filters: usize,
    width: usize,
    block: usize,
}

impl Scanner {
    pub fn new(layout: &Layout, filters: usize, lanes: usize) -> Self {
        let size = layout.filter_size;
        let of_channel = |channel| (0..size.volume()).map(move |tap| layout.offset(size.position(tap)) + channel);
        let taps: Vec<u32> = (0..layout.channels).flat_map(of_channel).map(|offset| offset as u32).collect();
        // AVX2 has 16 registers, and AVX-512 and NEON 32. SSE spills, but tests their blocks on any x86.
        let vectors = if lanes == 8 { 2 } else { 4 };
        let width = filters.next_multiple_of(lanes);
        let span = taps[taps.len() - 1] as usize + 1;
        Self { matrix: Aligned::zeros(width * taps.len()), taps, span, filters, width, block: vectors * lanes }
    }

    /// The floats that [`Self::run`] needs for its sums.
    pub fn scratch(&self) -> usize {
        POSITIONS * self.width
    }

    pub fn use_dictionary(&mut self, filters: &[f32]) {
        let taps = self.taps.len();
        for (block, matrix) in
            filters.chunks(self.block * taps).zip(self.matrix[..self.width * taps].chunks_mut(self.block * taps))
        {
            let width = matrix.len() / taps;
            for (lane, filter) in block.chunks_exact(taps).enumerate() {
                matrix[lane..].iter_mut().step_by(width).zip(filter).for_each(|(out, &tap)| *out = tap);
            }
        }
    }

    /// Returns ‖Dᵀr‖∞ over the tile. Adds the violators of |Dᵀr| ≤ βW to `candidates`, valued by
    /// their excess, but for those that a far stronger one at the same position would put right.
    #[inline(always)]
    pub fn run<S: Simd>(
        &self,
        simd: S,
        (layout, tile): (&Layout, &Tile),
        residual: &[f32],
        Bounds { penalty, weights }: Bounds<'_>,
        sums: &mut [f32],
        candidates: &mut Vec<Entry>,
    ) -> f32 {
        let lanes = S::f32s::LEN;
        let mut offsets = layout.offsets(tile);
        let mut largest = 0.0f32;
        let beta = penalty.beta as f32;
        let volume = tile.size.iter().product();
        let of_negative = if penalty.non_negative { 0.0 } else { -1.0 };
        loop {
            let mut starts = [0; POSITIONS];
            let mut count = 0;
            for (start, offset) in starts.iter_mut().zip(&mut offsets) {
                *start = offset;
                count = count + 1;
            }
            if count == 0 {
                return largest;
            }
            for first in (0..self.width).step_by(self.block) {
                match (self.width - first).min(self.block) / lanes {
                    1 => self.multiply::<S, 1>(simd, first, starts, residual, of_negative, sums),
                    2 => self.multiply::<S, 2>(simd, first, starts, residual, of_negative, sums),
                    3 => self.multiply::<S, 3>(simd, first, starts, residual, of_negative, sums),
                    _ => self.multiply::<S, 4>(simd, first, starts, residual, of_negative, sums),
                }
            }
            for (&offset, sums) in starts[..count].iter().zip(sums.chunks_exact_mut(self.width)) {
                if !weights.is_uniform() {
                    let position = layout.position(tile, offset);
                    for (filter, sum) in sums[..self.filters].iter_mut().enumerate() {
                        *sum -= beta * (weights.at(tile.signal, volume, filter, position) - 1.0);
                    }
                }
                let mut most = S::f32s::splat(simd, 0.0);
                for sums in sums.chunks_exact(lanes) {
                    most = most.max(load(simd, sums, 0));
                }
                let most = most.reduce_max();
                largest = largest.max(most);
                if most <= beta {
                    continue;
                }
                // Under the elastic net the codes that are already right exceed β too.
                let least = S::f32s::splat(simd, if penalty.l2 > 0.0 { beta } else { (0.5 * (beta + most)).min(most) });
                for first in (0..self.width).step_by(lanes) {
                    let mut above = load(simd, sums, first).simd_ge(least).to_bitmask();
                    while above != 0 {
                        let filter = first + above.trailing_zeros() as usize;
                        let value = sums[filter];
                        let offset = offset as u32;
                        candidates.push(Entry { filter: filter as u32, offset, value, previous: 0.0 });
                        above &= above - 1;
                    }
                }
            }
        }
    }

    /// |Dᵀr|, or its positive part, for one block of filters, into `out` with axes (position, filter).
    #[inline(always)]
    fn multiply<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        first: usize,
        starts: [usize; POSITIONS],
        residual: &[f32],
        of_negative: f32,
        out: &mut [f32],
    ) {
        let lanes = S::f32s::LEN;
        let zero = S::f32s::splat(simd, 0.0);
        let mut windows = [residual; POSITIONS];
        let mut sums = [[zero; VECTORS]; POSITIONS];
        for position in 0..POSITIONS {
            windows[position] = &residual[starts[position]..][..self.span];
        }
        for (&tap, row) in self.taps.iter().zip(self.matrix[first * self.taps.len()..].chunks_exact(VECTORS * lanes)) {
            for position in 0..POSITIONS {
                let sample = S::f32s::splat(simd, windows[position][tap as usize]);
                for (vector, sum) in sums[position].iter_mut().enumerate() {
                    *sum = load(simd, row, vector * lanes).mul_add(sample, *sum);
                }
            }
        }
        for (position, sums) in sums.into_iter().enumerate() {
            let out = &mut out[position * self.width + first..][..VECTORS * lanes];
            for (vector, sum) in sums.into_iter().enumerate() {
                sum.max(sum * S::f32s::splat(simd, of_negative)).store_slice(&mut out[vector * lanes..][..lanes]);
            }
        }
    }
}
