//! A smaller copy of a signal. Correlated noise is strongest at frequencies that are too low for the blocks, and is
//! removed there.

use dcsc_base::{Shape, Signal};
use rayon::prelude::*;

/// The copy is smaller by these factors along t, y and x, for signals with one, two and three axes.
const FACTORS: [[usize; 3]; 3] = [[1, 1, 8], [1, 4, 4], [1, 4, 4]];

pub struct Coarse {
    pub factors: [usize; 3],
    fine: Shape,
    shape: Shape,
}

impl Coarse {
    pub fn new(fine: Shape) -> Self {
        let factors = FACTORS[fine.axes() - 1];
        Self {
            factors,
            fine,
            shape: fine.with_extents([0, 1, 2].map(|axis| fine.extents()[axis].div_ceil(factors[axis]))),
        }
    }

    /// The means over cells.
    pub fn shrink(&self, signal: &Signal) -> Signal {
        let ([_, height, width], [_, rows, columns]) = (self.fine.extents(), self.shape.extents());
        let mut means = vec![0.0; signal.channels() * self.shape.volume()];
        means.par_chunks_exact_mut(columns).enumerate().for_each(|(row, means)| {
            let lines = row % rows * self.factors[1]..height.min((row % rows + 1) * self.factors[1]);
            for y in lines.clone() {
                let cells = signal.samples[(row / rows * height + y) * width..][..width].chunks(self.factors[2]);
                means
                    .iter_mut()
                    .zip(cells)
                    .for_each(|(mean, cell)| *mean += cell.iter().sum::<f64>() / (cell.len() * lines.len()) as f64);
            }
        });
        Signal { shape: self.shape, ..signal.with_samples(means) }
    }

    /// Adds small planes to the signal's, by linear interpolation.
    pub fn add_enlarged(&self, small: &[f64], samples: &mut [f64]) {
        let ([_, height, width], [_, rows, columns]) = (self.fine.extents(), self.shape.extents());
        let neighbours = |axis: usize, at: usize| {
            let place = ((at as f64 + 0.5) / self.factors[axis] as f64 - 0.5).max(0.0);
            let (below, fraction) = (place as usize, place - (place as usize) as f64);
            [(below, 1.0 - fraction), ((below + 1).min(self.shape.extents()[axis] - 1), fraction)]
        };
        samples.par_chunks_exact_mut(width).enumerate().for_each(|(row, samples)| {
            for (y, along_y) in neighbours(1, row % height) {
                let line = &small[(row / height * rows + y) * columns..][..columns];
                for (x, sample) in samples.iter_mut().enumerate() {
                    *sample += along_y * neighbours(2, x).map(|(cell, weight)| weight * line[cell]).iter().sum::<f64>();
                }
            }
        });
    }
}
