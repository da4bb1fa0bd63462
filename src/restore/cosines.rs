//! Cosine transforms of small blocks.

use std::f64::consts::PI;

use super::blocks;
use crate::model::Shape;

/// For one, two and three axes: the side of the blocks that are thresholded, and the step between them.
const SIDES: [usize; 3] = [32, 8, 6];
const STEPS: [usize; 3] = [1, 1, 2];
/// In σ.
const THRESHOLD: f64 = 2.7;

/// A border that gives every sample of a signal all of its blocks.
pub fn margins(axes: usize) -> [usize; 3] {
    block_size(axes).extents().map(|side| side - 1)
}

fn block_size(axes: usize) -> Shape {
    blocks::cube(SIDES[axes - 1], axes)
}

/// A first estimate that needs no dictionary: the coefficients that stand out of the noise. A block
/// counts the more in the mean, the fewer it keeps.
pub fn threshold(shape: Shape, noisy: &[f64], sigma: f64) -> Vec<f64> {
    let size = block_size(shape.axes());
    let cosines = Cosines::new(size);
    let offsets = blocks::offsets(shape, size);
    let of_plane = |plane: &[f64]| {
        blocks::average(shape, size, 1, (STEPS[shape.axes() - 1], 0), |corners, sums| {
            let mut block = Vec::new();
            let mut spare = Vec::new();
            for &corner in corners {
                block.clear();
                block.extend(offsets.iter().map(|offset| plane[corner + offset]));
                cosines.transform(&mut block, &mut spare, false);
                // The mean passes whole, so that an offset changes nothing.
                let mut kept = 1.0;
                for coefficient in &mut block[1..] {
                    let stands_out = f64::from(coefficient.abs() > THRESHOLD * sigma);
                    *coefficient = *coefficient * stands_out;
                    kept = kept + stands_out;
                }
                cosines.transform(&mut block, &mut spare, true);
                sums.add(0, corner, block.iter().copied(), kept.recip());
            }
        })
    };
    noisy.chunks_exact(shape.volume()).flat_map(of_plane).collect()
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
