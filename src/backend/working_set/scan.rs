//! Finds violated dual constraints by computing Dᵀr at every position of a tile.
//!
//! Dᵀr is a dense matrix product, computed a few positions at a time and never stored whole.

use fearless_simd::prelude::*;

use super::entries::Entry;
use super::region::RegionLayout;
use super::stencil::{AlignedVec, load};
use super::tiling::CacheTile;
use crate::model::{CodeWeights, Penalty};

/// The number of positions whose sums are held in registers at the same time.
const POSITIONS: usize = 6;

/// The constraints |Dᵀr| ≤ βW that a scan checks.
#[derive(Clone, Copy)]
pub struct DualConstraints<'a> {
    pub penalty: Penalty,
    pub weights: &'a CodeWeights,
}

/// The dictionary, laid out for scanning with one filter in each SIMD lane.
pub struct Scanner {
    layout: RegionLayout,
    /// The taps, with axes (block of filters, tap, filter).
    matrix: AlignedVec,
    /// The offset in a region of each tap from its code, with the taps in the order `c t y x`.
    taps: Vec<u32>,
    span: usize,
    /// The number of filters, K.
    filters: usize,
    /// K, rounded up to whole SIMD vectors. The extra filters are zero.
    width: usize,
    /// The number of filters in a full block.
    block: usize,
}

impl Scanner {
    pub fn new(layout: &RegionLayout, filters: usize, lanes: usize) -> Self {
        let size = layout.filter_size;
        let channel_offsets = |channel| (0..size.volume()).map(move |tap| layout.offset(size.position(tap)) + channel);
        let taps: Vec<u32> = (0..layout.channels).flat_map(channel_offsets).map(|offset| offset as u32).collect();
        // AVX2 has 16 registers, while AVX-512 and NEON have 32. SSE spills registers with 4 vectors, but it lets any
        // x86 machine test the block size of AVX-512 and NEON.
        let vectors = if lanes == 8 { 2 } else { 4 };
        let width = filters.next_multiple_of(lanes);
        let span = taps[taps.len() - 1] as usize + 1;
        Self {
            layout: layout.clone(),
            matrix: AlignedVec::zeros(width * taps.len()),
            taps,
            span,
            filters,
            width,
            block: vectors * lanes,
        }
    }

    /// The number of floats that [`Self::run`] needs in `sums`.
    pub fn scratch_length(&self) -> usize {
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

    /// Returns ‖Dᵀr‖∞ over the tile, and adds the codes that violate |Dᵀr| ≤ βW to `candidates`. A candidate's value
    /// ranks it by the size of its violation. A code is left out if a much stronger violation at the same position is
    /// likely to remove its violation.
    #[inline(always)]
    pub fn run<S: Simd>(
        &self,
        simd: S,
        tile: &CacheTile,
        residual: &[f32],
        DualConstraints { penalty, weights }: DualConstraints<'_>,
        sums: &mut [f32],
        candidates: &mut Vec<Entry>,
    ) -> f32 {
        let lanes = S::f32s::LEN;
        let layout = &self.layout;
        let mut offsets = layout.offsets(tile);
        let mut largest = 0.0f32;
        let beta = penalty.beta as f32;
        let volume = tile.size.iter().product();
        let negative_factor = if penalty.non_negative { 0.0 } else { -1.0 };
        loop {
            let mut starts = [0; POSITIONS];
            let mut count = 0;
            for (start, offset) in starts.iter_mut().zip(&mut offsets) {
                *start = offset;
                count += 1;
            }
            if count == 0 {
                return largest;
            }
            for first in (0..self.width).step_by(self.block) {
                match (self.width - first).min(self.block) / lanes {
                    1 => self.multiply::<S, 1>(simd, first, starts, residual, negative_factor, sums),
                    2 => self.multiply::<S, 2>(simd, first, starts, residual, negative_factor, sums),
                    3 => self.multiply::<S, 3>(simd, first, starts, residual, negative_factor, sums),
                    _ => self.multiply::<S, 4>(simd, first, starts, residual, negative_factor, sums),
                }
            }
            for (&offset, sums) in starts[..count].iter().zip(sums.chunks_exact_mut(self.width)) {
                if !weights.is_uniform() {
                    let position = layout.position(tile, offset);
                    for (filter, sum) in sums[..self.filters].iter_mut().enumerate() {
                        *sum -= beta * (weights.at(tile.signal, volume, filter, position) - 1.0);
                    }
                }
                let mut peak = S::f32s::splat(simd, 0.0);
                for sums in sums.chunks_exact(lanes) {
                    peak = peak.max(load(simd, sums, 0));
                }
                let peak = peak.reduce_max();
                largest = largest.max(peak);
                if peak <= beta {
                    continue;
                }
                // With the elastic net, codes that are already optimal also exceed β, so the peak cannot raise the
                // threshold.
                let threshold = S::f32s::splat(
                    simd,
                    if penalty.is_piecewise_linear() { (0.5 * (beta + peak)).min(peak) } else { beta },
                );
                for first in (0..self.width).step_by(lanes) {
                    let mut above = load(simd, sums, first).simd_ge(threshold).to_bitmask();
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

    /// Writes |Dᵀr| for one block of filters to `out`, which has axes (position, filter). If `negative_factor` is 0
    /// instead of −1, it writes the positive part of Dᵀr.
    #[inline(always)]
    fn multiply<S: Simd, const VECTORS: usize>(
        &self,
        simd: S,
        first: usize,
        starts: [usize; POSITIONS],
        residual: &[f32],
        negative_factor: f32,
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
                sum.max(sum * S::f32s::splat(simd, negative_factor)).store_slice(&mut out[vector * lanes..][..lanes]);
            }
        }
    }
}
