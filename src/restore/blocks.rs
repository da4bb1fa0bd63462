//! Cosine transforms of small blocks, and the Wiener filter that works on them.

use std::f64::consts::PI;

use rayon::prelude::*;

use crate::model::Shape;

/// A block's side, and the step from one block to the next, for one, two and three axes.
const SIDES: [usize; 3] = [32, 8, 6];
const STEPS: [usize; 3] = [1, 1, 2];
/// In σ.
const THRESHOLD: f64 = 2.7;
/// The noise that the filter reckons with, as a share of σ²: the estimate's coefficients are too small.
const NOISE_SHARE: f64 = 0.75;
/// About how many blocks a thread takes at a time.
const BATCH: usize = 4096;

pub fn size(axes: usize) -> Shape {
    Shape::new(&vec![SIDES[axes - 1]; axes]).expect("the sizes are above 0")
}

/// The orthonormal DCT of blocks of one size.
pub struct Cosines {
    size: Shape,
    /// For each axis, with axes (sample, frequency), and transposed.
    forward: Vec<Vec<f64>>,
    inverse: Vec<Vec<f64>>,
}

impl Cosines {
    pub fn new(size: Shape) -> Self {
        let matrices = |transposed: bool| {
            let matrix = |&side: &usize| {
                let entry = |sample: usize, frequency: usize| {
                    let length = (if frequency == 0 { 1.0 } else { 2.0 } / side as f64).sqrt();
                    length * (PI * (sample as f64 + 0.5) * frequency as f64 / side as f64).cos()
                };
                (0..side * side)
                    .map(|at| if transposed { entry(at % side, at / side) } else { entry(at / side, at % side) })
                    .collect()
            };
            size.sizes().iter().map(matrix).collect()
        };
        Self { size, forward: matrices(false), inverse: matrices(true) }
    }

    /// Where each sample of a block lies in a plane, from the block's corner.
    pub fn offsets(&self, plane: Shape) -> Vec<usize> {
        (0..self.size.volume()).map(|at| plane.index(self.size.position(at))).collect()
    }

    /// Each pass transforms the first axis and makes it the last.
    pub fn transform(&self, block: &mut Vec<f64>, spare: &mut Vec<f64>, inverse: bool) {
        for (matrix, &side) in if inverse { &self.inverse } else { &self.forward }.iter().zip(self.size.sizes()) {
            spare.clear();
            spare.resize(block.len(), 0.0);
            match side {
                8 => multiply(8, matrix, block, spare),
                6 => multiply(6, matrix, block, spare),
                _ => multiply(side, matrix, block, spare),
            }
            std::mem::swap(block, spare);
        }
    }
}

/// Inlined, so that a constant `side` unrolls it.
#[inline(always)]
fn multiply(side: usize, matrix: &[f64], block: &[f64], out: &mut [f64]) {
    let rest = block.len() / side;
    for (column, out) in out.chunks_exact_mut(side).enumerate() {
        for (sample, row) in matrix[..side * side].chunks_exact(side).enumerate() {
            let value = block[sample * rest + column];
            out.iter_mut().zip(row).for_each(|(out, cosine)| *out += value * cosine);
        }
    }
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

/// Keeps of each coefficient of each block of `noisy` the share that `estimate` says is signal.
pub fn wiener(shape: Shape, noisy: &[f64], estimate: &[f64], sigma: f64) -> Vec<f64> {
    let noise = NOISE_SHARE * sigma * sigma;
    filter(shape, noisy, estimate, |guide| guide * guide / (guide * guide + noise))
}

/// A first estimate that needs no dictionary: the coefficients that stand out of the noise.
pub fn threshold(shape: Shape, noisy: &[f64], sigma: f64) -> Vec<f64> {
    let least = THRESHOLD * sigma;
    filter(shape, noisy, noisy, |guide| f64::from(guide.abs() > least))
}

/// Multiplies each coefficient by the `gain` of its twin in `guides`. A block counts the more in the
/// mean, the less noise it lets through.
fn filter(shape: Shape, noisy: &[f64], guides: &[f64], gain: impl Fn(f64) -> f64 + Sync) -> Vec<f64> {
    let cosines = Cosines::new(size(shape.axes()));
    let (offsets, corners) = (cosines.offsets(shape), corners(shape, cosines.size, STEPS[shape.axes() - 1]));
    let of_batch = |corners: &[usize]| {
        let mut sums = vec![[0.0; 2]; corners[corners.len() - 1] + offsets[offsets.len() - 1] + 1 - corners[0]];
        let [mut block, mut guide, mut spare] = [(); 3].map(|()| Vec::new());
        for &corner in corners {
            for (block, plane) in [(&mut block, noisy), (&mut guide, guides)] {
                block.clear();
                block.extend(offsets.iter().map(|offset| plane[corner + offset]));
                cosines.transform(block, &mut spare, false);
            }
            // The mean passes whole, so that an offset changes nothing.
            let mut passed = 1.0;
            for (coefficient, guide) in block.iter_mut().zip(&guide).skip(1) {
                let gain = gain(*guide);
                *coefficient *= gain;
                passed += gain * gain;
            }
            cosines.transform(&mut block, &mut spare, true);
            for (offset, sample) in offsets.iter().zip(&block) {
                let [sum, weight] = &mut sums[corner - corners[0] + offset];
                (*sum, *weight) = (*sum + sample * passed.recip(), *weight + passed.recip());
            }
        }
        (corners[0], sums)
    };
    let (mut totals, batch) = (vec![[0.0; 2]; noisy.len()], BATCH.max(offsets[offsets.len() - 1] / 4));
    for wave in corners.chunks(batch * rayon::current_num_threads()) {
        for (start, sums) in wave.par_chunks(batch).map(of_batch).collect::<Vec<_>>() {
            totals[start..]
                .iter_mut()
                .zip(sums)
                .for_each(|(total, sum)| *total = [total[0] + sum[0], total[1] + sum[1]]);
        }
    }
    totals.into_iter().map(|[sum, weight]| sum / weight).collect()
}
