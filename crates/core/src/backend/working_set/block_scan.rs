//! Turns the correlations of a block of codes into one value, which a scan then treats as that of a single code.
//!
//! The value is β + ‖soft(c, βW)‖₂ − G, so it exceeds β by as much as a zero block violates its constraint.

use fearless_simd::prelude::*;

use super::correlator::{CorrelationRow, CorrelationSink, CorrelatorScratch};
use super::dual_constraints::Scan;
use super::region::RegionLayout;
use super::simd::{AlignedVec, load};
use super::tile_grid::TileState;
use super::vector_fft::ComplexVector;

#[derive(Clone, Copy)]
pub struct BlockScan<'a> {
    pub scan: Scan<'a>,
    pub layout: &'a RegionLayout,
    /// The tiles of the joined signals.
    pub states: &'a [TileState],
    /// G, or 0 for the value that bounds the gap.
    pub reduction: f32,
}

impl BlockScan<'_> {
    /// Gives `sink` each block's value in the lane of its first code. It is 0 unless the block violates its constraint.
    #[inline(always)]
    pub fn run<S: Simd>(
        self,
        simd: S,
        regions: &[f32],
        scratch: &mut CorrelatorScratch,
        excesses: &mut AlignedVec,
        sink: &mut impl CorrelationSink<S>,
    ) {
        let length = self.scan.correlator.vectors * self.positions() * S::f32s::LEN;
        if self.states.len() > 1 && excesses.len() < length {
            *excesses = AlignedVec::zeros(length);
        }
        let mut combiner = Combiner { simd, blocks: self, channel: 0, excesses, values: Vec::new(), sink };
        for (channel, (state, region)) in self.states.iter().zip(regions.chunks(self.layout.length)).enumerate() {
            combiner.channel = channel;
            self.scan.correlator.run(simd, &state.tile, region, 0.0, scratch, &mut combiner);
        }
    }

    /// A bound on an offset divided by the channels.
    fn positions(self) -> usize {
        self.layout.length / self.layout.channels + 1
    }
}

struct Combiner<'a, S: Simd, Sink> {
    simd: S,
    blocks: BlockScan<'a>,
    channel: usize,
    excesses: &'a mut [f32],
    values: Vec<ComplexVector<S>>,
    sink: &'a mut Sink,
}

impl<S: Simd, Sink> Combiner<'_, S, Sink> {
    /// How far each modulus lies beyond its bound βW. It is negative within the bound.
    #[inline(always)]
    fn excess(&self, row: CorrelationRow<'_, S>, x: usize) -> S::f32s {
        let BlockScan { scan: Scan { penalty, weights, filters, .. }, layout, states, .. } = self.blocks;
        let correlations = row.at(x);
        let moduli = if penalty.blocks.is_complex() {
            let (re, im) = correlations.deinterleave(correlations);
            re.mul_add(re, im * im).sqrt().interleave(S::f32s::splat(self.simd, 0.0)).0
        } else if penalty.non_negative_codes {
            correlations
        } else {
            correlations.abs()
        };
        let mut bounds = S::f32s::splat(self.simd, penalty.beta as f32);
        if !weights.is_uniform() {
            let tile = &states[self.channel].tile;
            let position = layout.position(tile, row.offset) + x;
            for (filter, bound) in (row.first_filter..filters).zip(bounds.as_mut_slice()) {
                *bound *= weights.at(tile.signal, tile.size.iter().product(), filter, position);
            }
        }
        moduli - bounds
    }
}

impl<S: Simd, Sink: CorrelationSink<S>> CorrelationSink<S> for Combiner<'_, S, Sink> {
    #[inline(always)]
    fn accept(&mut self, row: CorrelationRow<'_, S>) {
        let BlockScan { scan: Scan { penalty, .. }, layout, states, reduction } = self.blocks;
        let lanes = S::f32s::LEN;
        let first = row.first_filter * self.blocks.positions() + row.offset / layout.channels * lanes;
        let is_last = self.channel + 1 == states.len();
        self.values.resize(self.values.len().max(row.positions()), ComplexVector::zero(self.simd));
        for x in 0..row.positions() {
            let mut excess = self.excess(row, x).max(0.0);
            if states.len() > 1 {
                let mut sum = excess * excess;
                if self.channel > 0 {
                    let earlier = load(self.simd, self.excesses, first + x * lanes);
                    // Without a joint weight each channel has a constraint of its own.
                    sum = if penalty.joint_weight > 0.0 { sum + earlier } else { sum.max(earlier) };
                }
                if !is_last {
                    sum.store_slice(&mut self.excesses[first + x * lanes..][..lanes]);
                    continue;
                }
                excess = sum.sqrt();
            }
            let value = excess + (penalty.beta as f32 - reduction);
            self.values[x].re = excess.simd_gt(reduction).select(value, S::f32s::splat(self.simd, 0.0));
        }
        if is_last {
            self.sink.accept(row.with_values(&self.values[..row.positions()]));
        }
    }
}
