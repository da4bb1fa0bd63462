//! A Wiener filter on stacks of similar blocks, as in the last step of Lebrun, Buades and Morel's non-local Bayes.
//!
//! A guide signal, which is an earlier estimate, decides which blocks are similar and gives their mean and covariance.

use super::blocks;
use crate::model::Shape;

/// The side of a block, for signals with one, two and three axes.
const SIDES: [usize; 3] = [24, 6, 4];
/// How far along t, y and x to search for similar blocks, for signals with one, two and three axes.
const SEARCH_RADII: [[usize; 3]; 3] = [[0, 0, 1000], [0, 16, 16], [3, 6, 6]];
/// The step between reference blocks, for signals with one, two and three axes. Each reference block gets one stack.
const STEPS: [usize; 3] = [4, 4, 3];
/// The number of blocks in a stack.
const STACK_SIZE: usize = 32;
/// The noise variance that the filter assumes, as a fraction of σ². It is below 1 because the guide varies less than
/// the signal.
const NOISE_FRACTION: f64 = 0.6;

/// A value for each block of a stack.
type StackRow = [f64; STACK_SIZE];

/// Returns the filtered samples. Blocks are compared in the guide's first channel. Every block must have `STACK_SIZE`
/// blocks within its search radius, which padding by `dct::margins` ensures.
pub fn filter(shape: Shape, noisy: &[f64], guide: &[f64], sigma: f64) -> Vec<f64> {
    let size = blocks::cube(SIDES[shape.axes() - 1], shape.axes());
    let volume = shape.volume();
    let offsets = blocks::offsets(shape, size);
    let reach = shape.index(SEARCH_RADII[shape.axes() - 1]);
    let scaled_guide: Vec<f32> = guide[..volume].iter().map(|sample| ((sample - guide[0]) / sigma) as f32).collect();
    blocks::average(shape, size, noisy.len() / volume, STEPS[shape.axes() - 1], reach, |references, sums| {
        for corners in
            references.iter().map(|&reference| similar_blocks(shape, size, &offsets, &scaled_guide, reference))
        {
            for (channel, planes) in noisy.chunks_exact(volume).zip(guide.chunks_exact(volume)).enumerate() {
                let stack =
                    |plane: &[f64]| offsets.iter().map(|offset| corners.map(|corner| plane[corner + offset])).collect();
                let estimates = filter_stack(stack(planes.0), stack(planes.1), NOISE_FRACTION * sigma * sigma);
                for (block, &corner) in corners.iter().enumerate() {
                    sums.add(channel, corner, estimates.iter().map(|row| row[block]), 1.0);
                }
            }
        }
    })
}

/// Returns the corners of the block at `corner` and of the blocks that are most similar to it.
fn similar_blocks(shape: Shape, size: Shape, offsets: &[usize], plane: &[f32], corner: usize) -> [usize; STACK_SIZE] {
    let reach = SEARCH_RADII[shape.axes() - 1];
    let origin = shape.position(corner);
    let [frames, rows, columns] = [0, 1, 2].map(|axis| {
        origin[axis].saturating_sub(reach[axis])
            ..(origin[axis] + reach[axis]).min(shape.extents()[axis] - size.extents()[axis]) + 1
    });
    let mut candidates = Vec::new();
    let mut sums = vec![0.0f32; columns.len()];
    for first in
        frames.flat_map(|t| rows.clone().map(move |y| [t, y, columns.start])).map(|position| shape.index(position))
    {
        // A whole row of candidates is compared at once, so that the loop is vectorised.
        sums.fill(0.0);
        for offset in offsets {
            let sample = plane[corner + offset];
            sums.iter_mut()
                .zip(&plane[first + offset..])
                .for_each(|(sum, other)| *sum += (other - sample) * (other - sample));
        }
        // The bit patterns of positive floats sort in the same order as their values.
        candidates.extend(
            sums.iter().zip(first..).map(|(sum, other)| (if other == corner { 0 } else { sum.to_bits() + 1 }, other)),
        );
    }
    candidates.select_nth_unstable(STACK_SIZE - 1);
    std::array::from_fn(|rank| candidates[rank].1)
}

fn add_scaled(row: &mut StackRow, scale: f64, other: &StackRow) {
    row.iter_mut().zip(other).for_each(|(sum, value)| *sum += scale * value);
}

/// Returns m + A (AᵀA + (STACK_SIZE − 1)·noise)⁻¹ Aᵀ (Y − m). The columns of Y are the noisy blocks, and the columns
/// of A are the guide's blocks minus their mean m.
fn filter_stack(mut noisy: Vec<StackRow>, mut guide: Vec<StackRow>, noise: f64) -> Vec<StackRow> {
    let mut gram = [[0.0; STACK_SIZE]; STACK_SIZE];
    let mut mixture = [[0.0; STACK_SIZE]; STACK_SIZE];
    for (noisy, guide) in noisy.iter_mut().zip(&mut guide) {
        let mean = guide.iter().sum::<f64>() / STACK_SIZE as f64;
        let deviations = noisy.map(|sample| sample - mean);
        *noisy = [mean; STACK_SIZE];
        *guide = guide.map(|sample| sample - mean);
        for block in 0..STACK_SIZE {
            add_scaled(&mut gram[block], guide[block], guide);
            add_scaled(&mut mixture[block], guide[block], &deviations);
        }
    }
    // Solve by Gauss-Jordan elimination. The matrix is positive definite, so no row exchanges are needed.
    let shift = (STACK_SIZE - 1) as f64 * noise + 1e-12 * (0..STACK_SIZE).map(|block| gram[block][block]).sum::<f64>();
    (0..STACK_SIZE).for_each(|block| gram[block][block] += shift);
    for pivot in 0..STACK_SIZE {
        let inverse = gram[pivot][pivot].recip();
        let [left, right] = [&gram, &mixture].map(|matrix| matrix[pivot].map(|value| value * inverse));
        for row in 0..STACK_SIZE {
            let factor = -gram[row][pivot];
            add_scaled(&mut gram[row], factor, &left);
            add_scaled(&mut mixture[row], factor, &right);
        }
        gram[pivot] = left;
        mixture[pivot] = right;
    }
    for (estimates, guide) in noisy.iter_mut().zip(&guide) {
        guide.iter().zip(&mixture).for_each(|(&scale, row)| add_scaled(estimates, scale, row));
    }
    noisy
}
