//! The discrete cosine transform (DCT) of small blocks, and denoising by thresholding its coefficients.

use std::f64::consts::PI;

use super::blocks;
use super::spectrum::GaussianNoise;
use crate::model::Shape;

/// The side of the thresholded blocks, for signals with one, two and three axes.
const SIDES: [usize; 3] = [32, 8, 6];
/// The step between blocks, for signals with one, two and three axes.
const STEPS: [usize; 3] = [1, 2, 2];
/// The threshold on the coefficients, in units of σ.
const THRESHOLD: f64 = 2.7;

/// The padding that is needed for a sample at the edge to lie in as many blocks as any other sample.
pub fn margins(axes: usize) -> [usize; 3] {
    block_size(axes).extents().map(|side| side - 1)
}

fn block_size(axes: usize) -> Shape {
    blocks::cube(SIDES[axes - 1], axes)
}

/// Denoises without a dictionary, by keeping only the DCT coefficients that are well above the noise. Overlapping
/// blocks are averaged, and a block that keeps fewer coefficients gets a larger weight.
pub fn threshold(shape: Shape, noisy: &[f64], noise: &GaussianNoise) -> Vec<f64> {
    let size = block_size(shape.axes());
    let dct = BlockDct::new(size);
    let offsets = blocks::offsets(shape, size);
    let threshold_plane = |(channel, plane): (usize, &[f64])| {
        let deviation = |index: usize| {
            let [_, y, x] = size.position(index).map(|frequency| frequency as f64);
            noise.spectra.get(channel).map_or(noise.sigma, |spectrum| spectrum.at(y, x))
        };
        let thresholds: Vec<f64> = (1..size.volume()).map(|index| THRESHOLD * deviation(index)).collect();
        blocks::average(
            shape,
            size,
            1,
            blocks::Grid { step: STEPS[shape.axes() - 1], origin: [0; 3] },
            0,
            |corners, sums| {
                let mut block = Vec::new();
                let mut scratch = Vec::new();
                for &corner in corners {
                    block.clear();
                    block.extend(offsets.iter().map(|offset| plane[corner + offset]));
                    dct.transform(&mut block, &mut scratch, false);
                    // The DC coefficient is always kept, so that adding a constant to the signal does not change which
                    // coefficients are kept.
                    let mut kept = 1.0;
                    for (coefficient, threshold) in block[1..].iter_mut().zip(&thresholds) {
                        let is_kept = f64::from(coefficient.abs() > *threshold);
                        *coefficient *= is_kept;
                        kept += is_kept;
                    }
                    dct.transform(&mut block, &mut scratch, true);
                    sums.add(0, corner, &block, kept.recip());
                }
            },
        )
    };
    noisy.chunks_exact(shape.volume()).enumerate().flat_map(threshold_plane).collect()
}

/// The orthonormal DCT of blocks of one size.
pub struct BlockDct {
    size: Shape,
    /// The DCT matrix of each axis, with axes (sample, frequency).
    forward: Vec<Vec<f64>>,
    /// The transposes of the `forward` matrices.
    inverse: Vec<Vec<f64>>,
}

impl BlockDct {
    pub fn new(size: Shape) -> Self {
        let matrices = |transposed: bool| {
            let matrix =
                |&side: &usize| {
                    let entry = |sample: usize, frequency: usize| {
                        let length = (if frequency == 0 { 1.0 } else { 2.0 } / side as f64).sqrt();
                        length * (PI * (sample as f64 + 0.5) * frequency as f64 / side as f64).cos()
                    };
                    (0..side * side)
                        .map(|index| {
                            if transposed {
                                entry(index % side, index / side)
                            } else {
                                entry(index / side, index % side)
                            }
                        })
                        .collect()
                };
            size.sizes().iter().map(matrix).collect()
        };
        Self { size, forward: matrices(false), inverse: matrices(true) }
    }

    /// Transforms `block` in place. Each pass transforms the first axis and moves that axis to the end.
    pub fn transform(&self, block: &mut Vec<f64>, scratch: &mut Vec<f64>, inverse: bool) {
        for (matrix, &side) in if inverse { &self.inverse } else { &self.forward }.iter().zip(self.size.sizes()) {
            scratch.clear();
            scratch.resize(block.len(), 0.0);
            match side {
                8 => multiply(8, matrix, block, scratch),
                6 => multiply(6, matrix, block, scratch),
                _ => multiply(side, matrix, block, scratch),
            }
            std::mem::swap(block, scratch);
        }
    }
}

/// Multiplies the first axis of `block` by `matrix`. The function is inlined, so that a constant `side` unrolls the
/// loops.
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
