//! The orthonormal discrete cosine transform (DCT) of a block.

use std::f64::consts::PI;

use dcsc_base::Shape;

/// An entry of the DCT of blocks of this size. Both indices are row-major.
pub fn cosine(size: Shape, frequency: usize, sample: usize) -> f64 {
    let along = |axis: usize| {
        let [side, frequency, sample] =
            [size.extents(), size.position(frequency), size.position(sample)].map(|of| of[axis] as f64);
        (if frequency == 0.0 { 1.0 } else { 2.0 } / side).sqrt() * (PI * (sample + 0.5) * frequency / side).cos()
    };
    (3 - size.axes()..3).map(along).product()
}

/// The DCT in f64, one block at a time.
pub struct BlockDct {
    size: Shape,
    /// The matrix of each axis, with axes (sample, frequency).
    matrices: Vec<Vec<f64>>,
}

impl BlockDct {
    pub fn new(size: Shape) -> Self {
        let matrix = |&side: &usize| {
            let line = Shape::new(&[side]).expect("the side is above 0");
            (0..side * side).map(|index| cosine(line, index % side, index / side)).collect()
        };
        Self { size, matrices: size.sizes().iter().map(matrix).collect() }
    }

    /// Transforms `block` in place. Each pass transforms the first axis and moves that axis to the end.
    pub fn transform(&self, block: &mut Vec<f64>, scratch: &mut Vec<f64>) {
        for (matrix, &side) in self.matrices.iter().zip(self.size.sizes()) {
            scratch.clear();
            scratch.resize(block.len(), 0.0);
            match side {
                8 => multiply(8, matrix, block, scratch),
                4 => multiply(4, matrix, block, scratch),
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
