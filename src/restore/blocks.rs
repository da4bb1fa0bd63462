//! Cuts a signal into overlapping blocks, and averages the estimates that are computed for the blocks.

use dcsc_base::Shape;
use rayon::prelude::*;

/// The smallest number of blocks that a thread takes at a time.
const MIN_BLOCKS_PER_BATCH: usize = 256;
/// The batches that each thread takes before the threads wait for each other, if their sums are small.
const BATCHES_PER_THREAD: usize = 4;

pub fn cube(side: usize, axes: usize) -> Shape {
    Shape::new(&vec![side; axes]).expect("the side is above 0")
}

/// The offset in a plane of each sample of a block, from the block's corner.
pub fn offsets(plane: Shape, size: Shape) -> Vec<usize> {
    (0..size.volume()).map(|index| plane.index(size.position(index))).collect()
}

/// The corners of blocks that are `step` apart and cover the plane, in row-major order. The plane must be at least as
/// large as a block.
pub fn corners(plane: Shape, size: Shape, step: usize) -> Vec<usize> {
    Grid { step, origin: [0; 3] }.corners(plane, size)
}

/// Positions that are `step` apart in the whole signal, so that all tiles take the same blocks.
#[derive(Clone, Copy)]
pub struct Grid {
    pub step: usize,
    /// Where the plane lies in the whole signal.
    pub origin: [usize; 3],
}

impl Grid {
    fn corners(self, plane: Shape, size: Shape) -> Vec<usize> {
        let [frames, rows, columns] = [0, 1, 2].map(|axis| {
            let last = plane.extents()[axis] - size.extents()[axis];
            let is_on_grid = |at: &usize| *at == 0 || (self.origin[axis] + at).is_multiple_of(self.step);
            (0..last).filter(is_on_grid).chain([last]).collect::<Vec<_>>()
        });
        let rows = frames.iter().flat_map(|&t| rows.iter().map(move |&y| plane.index([t, y, 0])));
        rows.flat_map(|row| columns.iter().map(move |x| row + x)).collect()
    }
}

/// The weighted sum of the estimates and the sum of their weights, for each sample in a range of each channel.
pub struct WeightedSums<'a> {
    offsets: &'a [usize],
    /// The length of a row of a block.
    width: usize,
    start: usize,
    channels: Vec<Vec<[f64; 2]>>,
}

impl WeightedSums<'_> {
    #[inline(always)]
    pub fn add<T: Copy + Into<f64>>(&mut self, channel: usize, corner: usize, block: &[T], weight: f64) {
        let sums = &mut self.channels[channel][corner - self.start..];
        for (&offset, row) in self.offsets.iter().step_by(self.width).zip(block.chunks_exact(self.width)) {
            for (sum, &sample) in sums[offset..offset + row.len()].iter_mut().zip(row) {
                *sum = [sum[0] + weight * sample.into(), sum[1] + weight];
            }
        }
    }
}

/// Returns the weighted mean of overlapping block estimates. `estimate` is called with batches of block corners that
/// lie on the grid. It must add an estimate for each of those blocks, and may add other blocks whose corners are
/// within `reach` samples of them.
pub fn average(
    shape: Shape,
    size: Shape,
    channels: usize,
    grid: Grid,
    reach: usize,
    estimate: impl Fn(&[usize], &mut WeightedSums<'_>) + Sync,
) -> Vec<f64> {
    let offsets = offsets(shape, size);
    let volume = shape.volume();
    let span = offsets[offsets.len() - 1] + 1 + reach;
    let sum_batch = |corners: &[usize]| {
        let start = corners[0].saturating_sub(reach);
        let end = volume.min(corners[corners.len() - 1] + span);
        let mut sums = WeightedSums {
            offsets: &offsets,
            width: size.extents()[2],
            start,
            channels: vec![vec![[0.0; 2]; end - start]; channels],
        };
        estimate(corners, &mut sums);
        sums
    };
    // Batches are added in order, so the sums do not depend on the number of threads.
    let mut totals = vec![[0.0; 2]; channels * volume];
    let batch = MIN_BLOCKS_PER_BATCH.max(span / 4 / grid.step.pow(shape.axes() as u32));
    let threads = rayon::current_num_threads();
    let at_once = (volume / (3 * span)).clamp(threads, BATCHES_PER_THREAD * threads);
    for parallel_batches in grid.corners(shape, size).chunks(batch * at_once) {
        for sums in parallel_batches.par_chunks(batch).with_max_len(1).map(sum_batch).collect::<Vec<_>>() {
            for (totals, partial_sums) in totals.chunks_exact_mut(volume).zip(sums.channels) {
                totals[sums.start..]
                    .iter_mut()
                    .zip(partial_sums)
                    .for_each(|(total, sum)| *total = [total[0] + sum[0], total[1] + sum[1]]);
            }
        }
    }
    totals.into_iter().map(|[sum, weight]| sum / weight).collect()
}
