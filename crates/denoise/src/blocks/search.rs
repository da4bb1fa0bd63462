//! Finds the blocks that are most like a given one.
//!
//! A candidate's *key* is its squared distance, whose last bits are replaced by the candidate's index in the window. The
//! bits of positive floats sort as their values do, and no two keys are equal.

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16};

use super::Grid;

/// The bits of a key that hold the index. A window, with its rows padded to whole vectors, must fit.
pub const INDEX_BITS: u32 = 12;
const INDEX_MASK: i32 = (1 << INDEX_BITS) - 1;
/// The vectors of candidates that are compared at once.
const VECTORS: usize = 4;

pub struct Search<'a> {
    grid: &'a Grid,
    radii: [usize; 3],
    plane: &'a [f32],
    /// The offset of each run of a block's samples.
    runs: &'a [usize],
    /// The first corner of each vector of candidates.
    starts: Vec<[usize; 3]>,
    keys: Vec<[i32; 16]>,
    nearest: Vec<i32>,
    /// The largest key of the last stack, which is a good guess for the next.
    bound: i32,
}

impl<'a> Search<'a> {
    pub fn new(grid: &'a Grid, radii: [usize; 3], plane: &'a [f32], runs: &'a [usize]) -> Self {
        Self { grid, radii, plane, runs, starts: Vec::new(), keys: Vec::new(), nearest: Vec::new(), bound: 0 }
    }

    /// Lists the corners of the block at `corner`, and of the blocks nearest to it: `count` in all, if there are as many.
    #[inline(always)]
    pub fn find<S: Simd, const RUN: usize>(
        &mut self,
        simd: S,
        corner: [usize; 3],
        count: usize,
        out: &mut Vec<[usize; 3]>,
    ) {
        let [frames, rows, columns] = [0, 1, 2].map(|axis| {
            corner[axis].saturating_sub(self.radii[axis])..self.grid.last(axis).min(corner[axis] + self.radii[axis]) + 1
        });
        self.starts.clear();
        for (t, y) in frames.clone().flat_map(|t| rows.clone().map(move |y| (t, y))) {
            self.starts.extend(columns.clone().step_by(16).map(|x| [t, y, x]));
        }
        self.measure::<S, RUN>(simd, corner, columns.end);
        let row = (corner[0] - frames.start) * rows.len() + corner[1] - rows.start;
        let own = row * columns.len().next_multiple_of(16) + corner[2] - columns.start;
        self.keys.as_flattened_mut()[own] = own as i32 | i32::MIN;
        self.select(simd, count.min(frames.len() * rows.len() * columns.len()));
        out.clear();
        out.extend(self.nearest.iter().map(|key| {
            let index = (key & INDEX_MASK) as usize;
            let [t, y, x] = self.starts[index / 16];
            [t, y, x + index % 16]
        }));
    }

    /// Computes the keys. Those of the padding, from `end` on in each row, are the largest.
    #[inline(always)]
    fn measure<S: Simd, const RUN: usize>(&mut self, simd: S, corner: [usize; 3], end: usize) {
        let shape = self.grid.plane;
        let lanes = i32x16::from_fn(simd, |lane| lane as i32);
        self.keys.resize(self.starts.len(), [0; 16]);
        let reference = &self.plane[shape.index(corner)..];
        for (group, (starts, keys)) in self.starts.chunks(VECTORS).zip(self.keys.chunks_mut(VECTORS)).enumerate() {
            let firsts: [usize; VECTORS] = std::array::from_fn(|part| shape.index(starts[part.min(starts.len() - 1)]));
            let mut sums = [f32x16::splat(simd, 0.0); VECTORS];
            for &run in self.runs {
                let reference = &reference[run..][..RUN];
                for (sum, first) in sums.iter_mut().zip(firsts) {
                    let others = &self.plane[first + run..first + run + RUN + 15];
                    for (x, &sample) in reference.iter().enumerate() {
                        let difference = f32x16::from_slice(simd, &others[x..x + 16]) - sample;
                        *sum = difference.mul_add(difference, *sum);
                    }
                }
            }
            for (part, ((sum, start), keys)) in sums.into_iter().zip(starts).zip(keys).enumerate() {
                let indices = lanes + (16 * (VECTORS * group + part)) as i32;
                let key = sum.bitcast::<i32x16<S>>() & (i32::MAX ^ INDEX_MASK) | indices;
                lanes.simd_lt((end - start[2]) as i32).select(key, i32x16::splat(simd, i32::MAX)).store_slice(keys);
            }
        }
    }

    /// Keeps the `count` smallest keys. A bisection first finds a bound that few others are below.
    #[inline(always)]
    fn select<S: Simd>(&mut self, simd: S, count: usize) {
        let (mut low, mut high) = (0, i32::MAX - 1);
        // At first the bound moves by a factor of about 1.4 in the distance.
        let mut step = 1i32 << 22;
        loop {
            let mut found = i32x16::splat(simd, 0);
            for keys in &self.keys {
                found -= i32x16::from_slice(simd, keys).simd_le(self.bound).to_vector();
            }
            match found.reduce_sum() as usize {
                found if found < count => low = self.bound + 1,
                found if found > 2 * count => high = self.bound - 1,
                _ => break,
            }
            let middle = low + (high - low) / 2;
            self.bound = middle.clamp(self.bound.saturating_sub(step), self.bound.saturating_add(step));
            step = step.saturating_mul(2);
        }
        self.nearest.resize(2 * count + 16, 0);
        let mut length = 0;
        for keys in &self.keys {
            let keys = i32x16::from_slice(simd, keys);
            let is_near = keys.simd_le(self.bound);
            keys.compress(is_near).store_slice(&mut self.nearest[length..length + 16]);
            length += is_near.to_bitmask().count_ones() as usize;
        }
        self.nearest[..length].select_nth_unstable(count - 1);
        self.nearest.truncate(count);
    }
}
