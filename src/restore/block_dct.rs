//! The discrete cosine transform of a block.

use std::f64::consts::PI;

use dcsc_base::Shape;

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
pub fn multiply(side: usize, matrix: &[f64], block: &[f64], out: &mut [f64]) {
    let rest = block.len() / side;
    for (column, out) in out.chunks_exact_mut(side).enumerate() {
        for (sample, row) in matrix[..side * side].chunks_exact(side).enumerate() {
            let value = block[sample * rest + column];
            out.iter_mut().zip(row).for_each(|(out, cosine)| *out += value * cosine);
        }
    }
}
