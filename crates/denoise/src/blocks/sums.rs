//! Averages the changes that a filter makes to overlapping blocks.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use dcsc_base::{Shape, parallel};
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16, i32x16};
use rayon::prelude::*;

use super::{Grid, SPARE_FLOATS};

/// The sums count in the inverse of this unit. Integer sums do not depend on their order, on any device.
pub const FIXED_POINT: f32 = 32768.0;
/// The extents of the corners that one thread takes at a time, for signals with one, two and three axes.
const PATCHES: [[usize; 3]; 3] = [[1, 1, 2048], [1, 48, 128], [12, 24, 64]];

/// One thread's sums over a box of each channel.
pub struct PatchSums {
    first: [usize; 3],
    pub shape: Shape,
    /// Σ weight·change at each sample.
    pub changes: Vec<f32>,
    /// Σ weight at each corner of a block.
    pub weights: Vec<f32>,
}

impl PatchSums {
    /// Replaces each sum by the bits of its fixed-point value.
    #[inline(always)]
    fn round<S: Simd>(&mut self, simd: S) {
        for sums in [&mut self.changes, &mut self.weights].into_iter().flat_map(|sums| sums.as_chunks_mut::<16>().0) {
            let scaled = (f32x16::from_slice(simd, sums) * FIXED_POINT).clamp(-1e9, 1e9).round_ties_even();
            scaled.to_int::<i32x16<S>>().bitcast::<f32x16<S>>().store_slice(sums);
        }
    }

    #[inline(always)]
    pub fn index(&self, channel: usize, corner: [usize; 3]) -> usize {
        channel * self.shape.volume() + self.shape.index([0, 1, 2].map(|axis| corner[axis] - self.first[axis]))
    }
}

/// The sums over all planes, as in [`PatchSums`].
pub struct Sums {
    changes: Vec<i32>,
    weights: Vec<i32>,
}

impl Sums {
    pub fn new(samples: usize) -> Self {
        Self { changes: vec![0; samples], weights: vec![0; samples] }
    }

    /// Calls `add` with ranges of the grid. It adds the blocks of those ranges, and may add others within `radii` of them.
    pub(super) fn gather(
        &mut self,
        grid: &Grid,
        radii: [usize; 3],
        add: &(dyn Fn([Range<usize>; 3], &mut PatchSums) + Sync),
    ) {
        let plane = grid.plane;
        let channels = self.changes.len() / plane.volume();
        let counts = grid.counts.extents();
        let lengths = [0, 1, 2].map(|axis| PATCHES[plane.axes() - 1][axis].div_ceil(grid.steps[axis]));
        let patches = plane.with_extents([0, 1, 2].map(|axis| counts[axis].div_ceil(lengths[axis])));
        let totals = Mutex::new(self);
        let empty = || PatchSums { first: [0; 3], shape: plane, changes: Vec::new(), weights: Vec::new() };
        (0..patches.volume()).into_par_iter().for_each_init(empty, |own, patch| {
            let ranges = [0, 1, 2].map(|axis| {
                let start = patches.position(patch)[axis] * lengths[axis];
                start..counts[axis].min(start + lengths[axis])
            });
            own.first = [0, 1, 2].map(|axis| grid.coordinate(axis, ranges[axis].start).saturating_sub(radii[axis]));
            own.shape = plane.with_extents([0, 1, 2].map(|axis| {
                let last = grid.last(axis).min(grid.coordinate(axis, ranges[axis].end - 1) + radii[axis]);
                last + grid.size.extents()[axis] - own.first[axis]
            }));
            for sums in [&mut own.changes, &mut own.weights] {
                sums.clear();
                sums.resize(channels * own.shape.volume() + SPARE_FLOATS, 0.0);
            }
            add(ranges, own);
            dispatch!(Level::new(), simd => own.round(simd));
            totals.lock().unwrap_or_else(PoisonError::into_inner).add_patch(plane, own);
        });
    }

    fn add_patch(&mut self, plane: Shape, patch: &PatchSums) {
        let [frames, height, width] = patch.shape.extents();
        for (totals, own) in [(&mut self.changes, &patch.changes), (&mut self.weights, &patch.weights)] {
            let rows = totals.len() / plane.volume() * frames * height;
            for (row, own) in own.chunks_exact(width).take(rows).enumerate() {
                let at = [patch.first[0] + row / height % frames, patch.first[1] + row % height, patch.first[2]];
                let start = row / (frames * height) * plane.volume() + plane.index(at);
                for (total, sum) in totals[start..start + width].iter_mut().zip(own) {
                    *total = total.wrapping_add(sum.to_bits().cast_signed());
                }
            }
        }
    }

    /// Adds `factor` times the weighted mean of the changes to `planes`, and empties the sums.
    pub(super) fn apply(&mut self, grid: &Grid, factor: f32, planes: &mut [f32]) {
        // A block never wraps around the end of a row, so the weights just before a row's start are those of no block.
        let width = grid.size.extents()[2];
        let rows: Vec<usize> = super::offsets(grid.plane, grid.size).into_iter().step_by(width).collect();
        parallel::for_each_chunk(&mut planes[..self.changes.len()], |chunk, range| {
            let mut columns = vec![0.0; width - 1 + chunk.len()];
            for before in rows.iter().map(|row| row + width - 1) {
                let skipped = before.saturating_sub(range.start);
                let weights = &self.weights[range.start.saturating_sub(before)..];
                columns.iter_mut().skip(skipped).zip(weights).for_each(|(sum, &weight)| *sum += weight as f32);
            }
            let mut totals = vec![0.0; chunk.len()];
            (0..width).for_each(|x| totals.iter_mut().zip(&columns[x..]).for_each(|(total, sum)| *total += sum));
            for ((sample, &change), total) in chunk.iter_mut().zip(&self.changes[range]).zip(totals) {
                *sample += factor * change as f32 / total;
            }
        });
        parallel::fill(&mut self.changes, 0);
        parallel::fill(&mut self.weights, 0);
    }
}
