//! Overlapping blocks of a signal, and the mean of what is estimated for each.

use rayon::prelude::*;

use crate::model::Shape;

/// The fewest blocks that a thread takes at a time.
const BATCH: usize = 256;

pub fn cube(side: usize, axes: usize) -> Shape {
    Shape::new(&vec![side; axes]).expect("the side is above 0")
}

/// Where each sample of a block lies in a plane, from the block's corner.
pub fn offsets(plane: Shape, size: Shape) -> Vec<usize> {
    (0..size.volume()).map(|at| plane.index(size.position(at))).collect()
}

/// The corners of blocks that are `step` apart and cover a plane which holds one, in order.
pub fn corners(plane: Shape, size: Shape, step: usize) -> Vec<usize> {
    let [frames, rows, columns] = [0, 1, 2].map(|axis| {
        let last = plane.extents()[axis] - size.extents()[axis];
        (0..last).step_by(step).chain([last]).collect::<Vec<_>>()
    });
    let rows = frames.iter().flat_map(|&t| rows.iter().map(move |&y| plane.index([t, y, 0])));
    rows.flat_map(|row| columns.iter().map(move |x| row + x)).collect()
}

/// Weighted sums of estimates, and their weights, over a stretch of each channel.
pub struct Sums<'a> {
    offsets: &'a [usize],
    start: usize,
    channels: Vec<Vec<[f64; 2]>>,
}

impl Sums<'_> {
    pub fn add(&mut self, channel: usize, corner: usize, block: impl Iterator<Item = f64>, weight: f64) {
        let sums = &mut self.channels[channel][corner - self.start..];
        for (&offset, sample) in self.offsets.iter().zip(block) {
            sums[offset] = [sums[offset][0] + weight * sample, sums[offset][1] + weight];
        }
    }
}

/// The mean of what `estimate` adds, given some of the corners that are `step` apart. It must add
/// their blocks, and may add those whose corners are within `reach` samples of them.
pub fn average(
    shape: Shape,
    size: Shape,
    channels: usize,
    (step, reach): (usize, usize),
    estimate: impl Fn(&[usize], &mut Sums<'_>) + Sync,
) -> Vec<f64> {
    let offsets = offsets(shape, size);
    let volume = shape.volume();
    let span = offsets[offsets.len() - 1] + 1 + reach;
    let of_batch = |corners: &[usize]| {
        let start = corners[0].saturating_sub(reach);
        let end = volume.min(corners[corners.len() - 1] + span);
        let mut sums = Sums { offsets: &offsets, start, channels: vec![vec![[0.0; 2]; end - start]; channels] };
        estimate(corners, &mut sums);
        sums
    };
    // Batches are added in order, so the sums do not depend on the threads.
    let mut totals = vec![[0.0; 2]; channels * volume];
    let batch = BATCH.max(span / 4 / step.pow(shape.axes() as u32));
    for wave in corners(shape, size, step).chunks(batch * rayon::current_num_threads()) {
        for sums in wave.par_chunks(batch).map(of_batch).collect::<Vec<_>>() {
            for (totals, own) in totals.chunks_exact_mut(volume).zip(sums.channels) {
                totals[sums.start..]
                    .iter_mut()
                    .zip(own)
                    .for_each(|(total, sum)| *total = [total[0] + sum[0], total[1] + sum[1]]);
            }
        }
    }
    totals.into_iter().map(|[sum, weight]| sum / weight).collect()
}
