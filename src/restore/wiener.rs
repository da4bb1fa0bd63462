//! A Wiener filter on stacks of similar blocks, as in the last step of Lebrun, Buades and Morel's
//! non-local Bayes. A guide says which blocks are alike, and gives their mean and covariance.

use super::blocks;
use crate::model::Shape;

/// For one, two and three axes: a block's side, and how far along t, y and x similar ones are looked for.
const SIDES: [usize; 3] = [24, 6, 4];
const REACHES: [[usize; 3]; 3] = [[0, 0, 1000], [0, 16, 16], [3, 6, 6]];
/// The step between the blocks that lead a stack, likewise, and the blocks in a stack.
const STEPS: [usize; 3] = [4, 4, 3];
const STACK: usize = 32;
/// The noise that it reckons with, as a share of σ²: a guide varies less than the signal does.
const NOISE_SHARE: f64 = 0.6;

/// A value for each block of a stack.
type Row = [f64; STACK];

/// The planes must hold `STACK` blocks near each one, which `cosines::margins` ensures. The
/// blocks are compared in the first channel.
pub fn filter(shape: Shape, noisy: &[f64], guide: &[f64], sigma: f64) -> Vec<f64> {
    let size = blocks::cube(SIDES[shape.axes() - 1], shape.axes());
    let volume = shape.volume();
    let offsets = blocks::offsets(shape, size);
    let reach = shape.index(REACHES[shape.axes() - 1]);
    let in_sigmas: Vec<f32> = guide[..volume].iter().map(|sample| ((sample - guide[0]) / sigma) as f32).collect();
    blocks::average(shape, size, noisy.len() / volume, (STEPS[shape.axes() - 1], reach), |leaders, sums| {
        for corners in leaders.iter().map(|&leader| alike((shape, size), &offsets, &in_sigmas, leader)) {
            for (channel, planes) in noisy.chunks_exact(volume).zip(guide.chunks_exact(volume)).enumerate() {
                let stack =
                    |plane: &[f64]| offsets.iter().map(|offset| corners.map(|corner| plane[corner + offset])).collect();
                let estimates = of_stack(stack(planes.0), stack(planes.1), NOISE_SHARE * sigma * sigma);
                for (block, &corner) in corners.iter().enumerate() {
                    sums.add(channel, corner, estimates.iter().map(|row| row[block]), 1.0);
                }
            }
        }
    })
}

/// The corners of a block and of those most like it.
fn alike((shape, size): (Shape, Shape), offsets: &[usize], plane: &[f32], corner: usize) -> [usize; STACK] {
    let reach = REACHES[shape.axes() - 1];
    let at = shape.position(corner);
    let [frames, rows, columns] = [0, 1, 2].map(|axis| {
        at[axis].saturating_sub(reach[axis])
            ..(at[axis] + reach[axis]).min(shape.extents()[axis] - size.extents()[axis]) + 1
    });
    let mut found = Vec::new();
    let mut sums = vec![0.0f32; columns.len()];
    for first in frames.flat_map(|t| rows.clone().map(move |y| [t, y, columns.start])).map(|place| shape.index(place)) {
        // A whole row of candidates at a time, so that the loop vectorises.
        sums.fill(0.0);
        for offset in offsets {
            let own = plane[corner + offset];
            sums.iter_mut()
                .zip(&plane[first + offset..])
                .for_each(|(sum, other)| *sum += (other - own) * (other - own));
        }
        // The bits of positive floats are in the floats' order.
        found.extend(
            sums.iter().zip(first..).map(|(sum, other)| (if other == corner { 0 } else { sum.to_bits() + 1 }, other)),
        );
    }
    found.select_nth_unstable(STACK - 1);
    std::array::from_fn(|rank| found[rank].1)
}

fn add(row: &mut Row, scale: f64, other: &Row) {
    row.iter_mut().zip(other).for_each(|(sum, value)| *sum += scale * value);
}

/// m + A (AᵀA + (STACK − 1)·noise)⁻¹ Aᵀ (Y − m), where the columns of Y are the noisy blocks, and those
/// of A the guide's less their mean m.
fn of_stack(mut noisy: Vec<Row>, mut guide: Vec<Row>, noise: f64) -> Vec<Row> {
    let mut gram = [[0.0; STACK]; STACK];
    let mut mixture = [[0.0; STACK]; STACK];
    for (noisy, guide) in noisy.iter_mut().zip(&mut guide) {
        let mean = guide.iter().sum::<f64>() / STACK as f64;
        let deviations = noisy.map(|sample| sample - mean);
        *noisy = [mean; STACK];
        *guide = guide.map(|sample| sample - mean);
        for block in 0..STACK {
            add(&mut gram[block], guide[block], guide);
            add(&mut mixture[block], guide[block], &deviations);
        }
    }
    // Gauss and Jordan's elimination. The matrix is positive definite, so it needs no exchanges.
    let shift = (STACK - 1) as f64 * noise + 1e-12 * (0..STACK).map(|block| gram[block][block]).sum::<f64>();
    (0..STACK).for_each(|block| gram[block][block] += shift);
    for pivot in 0..STACK {
        let inverse = gram[pivot][pivot].recip();
        let [left, right] = [&gram, &mixture].map(|matrix| matrix[pivot].map(|value| value * inverse));
        for row in 0..STACK {
            let factor = -gram[row][pivot];
            add(&mut gram[row], factor, &left);
            add(&mut mixture[row], factor, &right);
        }
        gram[pivot] = left;
        mixture[pivot] = right;
    }
    for (estimates, guide) in noisy.iter_mut().zip(&guide) {
        guide.iter().zip(&mixture).for_each(|(&scale, row)| add(estimates, scale, row));
    }
    noisy
}
