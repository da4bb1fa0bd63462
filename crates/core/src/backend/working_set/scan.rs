//! Finds the violated dual constraints |Dᵀr| ≤ βW of a tile. Dᵀr is checked as it is computed, and never stored.

use std::cmp::Reverse;

use fearless_simd::prelude::*;

use super::block_scan::BlockScan;
use super::correlator::{CorrelationRow, CorrelationSink};
use super::dual_constraints::Scan;
use super::entries::{Entry, retain_without_branches};
use super::region::RegionLayout;
use super::tile_grid::{ScanScratch, ThreadScratch, TileState};
use super::tiling::CacheTile;

/// A scan also admits codes that lie this fraction below β. It then misses no violation if its correlations err by as much.
const MARGIN: f32 = 2e-3;

impl Scan<'_> {
    /// Makes the candidates the `max_new` codes that violate their constraints most and are not yet entries. A code is
    /// left out if a much stronger violation at the same position is likely to remove its violation. Of a
    /// block, only the first code is a candidate.
    #[inline(always)]
    pub fn run<S: Simd>(
        self,
        simd: S,
        layout: &RegionLayout,
        states: &[TileState],
        max_new: usize,
        scratch: &mut ThreadScratch,
    ) {
        let ScanScratch { correlator, peaks, members, candidates, excesses } = &mut scratch.scan;
        let state = &states[0];
        let lanes = S::f32s::LEN;
        let word = |entry: &Entry| entry.filter as usize / lanes * layout.length + entry.offset as usize;
        state.entries.iter().for_each(|entry| members[word(entry)] |= 1 << (entry.filter as usize % lanes));
        peaks.fill(0.0);
        let is_plain = !self.penalty.has_blocks() && self.weights.is_uniform();
        let margin = if is_plain { MARGIN * self.penalty.beta as f32 } else { 0.0 };
        let beta = self.penalty.beta as f32 - margin;
        // With the elastic net, codes that are already optimal also exceed β, so the peak cannot raise the threshold.
        let threshold = Threshold { beta, peak_fraction: if self.penalty.spreads_codes() { 0.0 } else { 0.5 } };
        let tile = &state.tile;
        let mut finder =
            ViolationFinder { scan: self, layout, tile, threshold, max_new, floor: beta, peaks, members, candidates };
        if self.penalty.has_blocks() {
            let reduction = self.penalty.joint_weight as f32;
            BlockScan { scan: self, layout, states, reduction }.run(
                simd,
                &scratch.region,
                correlator,
                excesses,
                &mut finder,
            );
        } else {
            self.correlator.run(simd, tile, &scratch.region, margin, correlator, &mut finder);
        }
        finder.keep_strongest();
        state.entries.iter().for_each(|entry| members[word(entry)] = 0);
    }

    /// [`crate::backend::ResidentBackend::largest_of_residuals`] over some joined tiles.
    #[inline(always)]
    pub fn largest<S: Simd>(
        self,
        simd: S,
        layout: &RegionLayout,
        states: &[TileState],
        scratch: &mut ThreadScratch,
    ) -> f32 {
        let ScanScratch { correlator, excesses, .. } = &mut scratch.scan;
        let mut largest = LargestCorrelation(S::f32s::splat(simd, 0.0));
        if self.penalty.has_blocks() {
            BlockScan { scan: self, layout, states, reduction: 0.0 }.run(
                simd,
                &scratch.region,
                correlator,
                excesses,
                &mut largest,
            );
        } else {
            self.correlator.run(simd, &states[0].tile, &scratch.region, 0.0, correlator, &mut largest);
        }
        largest.0.reduce_max()
    }
}

/// The smallest value of a candidate, which lies between β and the largest value at the candidate's position.
#[derive(Clone, Copy)]
struct Threshold {
    beta: f32,
    peak_fraction: f32,
}

impl Threshold {
    #[inline(always)]
    fn at(self, peak: f32) -> f32 {
        self.beta + self.peak_fraction * (peak - self.beta)
    }
}

struct ViolationFinder<'a> {
    scan: Scan<'a>,
    layout: &'a RegionLayout,
    tile: &'a CacheTile,
    threshold: Threshold,
    max_new: usize,
    /// A value that is not above this one cannot be among the `max_new` largest.
    floor: f32,
    peaks: &'a mut [f32],
    members: &'a [u16],
    candidates: &'a mut Vec<Entry>,
}

impl ViolationFinder<'_> {
    fn keep_strongest(&mut self) {
        let wraps = |offset: usize| self.layout.wraps(self.tile, offset);
        if self.scan.has_open_edges && (wraps(0) || wraps(self.layout.offset(self.tile.extents.map(|size| size - 1)))) {
            self.candidates.retain(|entry| !wraps(entry.offset as usize));
        }
        retain_without_branches(self.candidates, |entry| {
            entry.value >= self.threshold.at(self.peaks[entry.offset as usize])
        });
        if self.candidates.len() > self.max_new {
            self.floor = self
                .candidates
                .select_nth_unstable_by_key(self.max_new, |entry| Reverse(entry.value.to_bits()))
                .1
                .value;
            self.candidates.truncate(self.max_new);
        }
    }

    /// Values that exceed β by as much as the correlations at `x` violate their constraints. `IS_PLAIN` promises that
    /// the constraints are |Dᵀr| ≤ β.
    #[inline(always)]
    fn values<S: Simd, const IS_PLAIN: bool>(&self, row: CorrelationRow<'_, S>, x: usize) -> S::f32s {
        let Scan { filters, penalty, weights, .. } = self.scan;
        let mut values = if !IS_PLAIN && penalty.non_negative_codes { row.at(x).max(0.0) } else { row.at(x).abs() };
        if !IS_PLAIN && !weights.is_uniform() {
            let position = self.layout.position(self.tile, row.offset) + x;
            let volume = self.tile.size.iter().product();
            for (filter, value) in (row.first_filter..filters).zip(values.as_mut_slice()) {
                *value -= self.threshold.beta * (weights.at(self.tile.signal, volume, filter, position) - 1.0);
            }
        }
        values
    }

    /// A branch on each position would often be mispredicted, so the violations are first collected as bits.
    #[inline(always)]
    fn find<S: Simd, const IS_PLAIN: bool>(&mut self, row: CorrelationRow<'_, S>) {
        let Self { threshold, floor, .. } = *self;
        let members = &self.members[row.first_filter / S::f32s::LEN * self.layout.length..];
        for first in (0..row.positions()).step_by(64) {
            let mut violated = 0u64;
            for x in (first..row.positions().min(first + 64)).rev() {
                violated = 2 * violated + u64::from(self.values::<S, IS_PLAIN>(row, x).simd_gt(floor).any_true());
            }
            while violated != 0 {
                let x = first + violated.trailing_zeros() as usize;
                violated &= violated - 1;
                let values = self.values::<S, IS_PLAIN>(row, x);
                let offset = row.offset + x * self.layout.channels;
                let peak = values.reduce_max();
                let earlier = self.peaks[offset];
                self.peaks[offset] = if peak > earlier { peak } else { earlier };
                let mut lanes = values.simd_ge(threshold.at(peak)).to_bitmask() & !u64::from(members[offset]);
                // Whether there is a first lane cannot be predicted, so its candidate is added and perhaps taken back.
                loop {
                    let lane = lanes.trailing_zeros() as usize % S::f32s::LEN;
                    let filter = (row.first_filter + lane) as u32;
                    self.candidates.push(Entry {
                        filter,
                        offset: offset as u32,
                        value: values.as_slice()[lane],
                        previous: 0.0,
                    });
                    self.candidates.truncate(self.candidates.len() - usize::from(lanes == 0));
                    lanes &= lanes.wrapping_sub(1);
                    if lanes == 0 {
                        break;
                    }
                }
            }
        }
        if self.candidates.len() > 3 * self.max_new {
            self.keep_strongest();
        }
    }
}

impl<S: Simd> CorrelationSink<S> for ViolationFinder<'_> {
    #[inline(always)]
    fn accept(&mut self, row: CorrelationRow<'_, S>) {
        let Scan { weights, penalty, .. } = self.scan;
        // A block's value already accounts for its weights and signs.
        if penalty.has_blocks() || (weights.is_uniform() && !penalty.non_negative_codes) {
            self.find::<S, true>(row)
        } else {
            self.find::<S, false>(row)
        }
    }
}

/// The largest |Dᵀr| in each lane.
struct LargestCorrelation<S: Simd>(S::f32s);

impl<S: Simd> CorrelationSink<S> for LargestCorrelation<S> {
    #[inline(always)]
    fn accept(&mut self, row: CorrelationRow<'_, S>) {
        for x in 0..row.positions() {
            self.0 = self.0.max(row.at(x).abs());
        }
    }
}
