//! Fills missing samples with smooth values, by relaxing Laplace's equation from coarse grids to fine grids.

use dcsc_base::{Shape, Signal};
use rayon::prelude::*;

/// The number of Gauss-Seidel sweeps on each grid.
const SWEEPS: usize = 24;

/// The signal's samples, with those of weight 0 filled in.
pub fn fill(signal: &Signal) -> Vec<f64> {
    let mut samples = signal.samples.clone();
    let volume = signal.shape.volume();
    let weights = signal.mask.as_deref().unwrap_or_default().par_chunks_exact(volume);
    samples
        .par_chunks_exact_mut(volume)
        .zip(weights)
        .for_each(|(plane, weights)| fill_plane(signal.shape, plane, weights));
    samples
}

fn fill_plane(shape: Shape, plane: &mut [f64], weights: &[f64]) {
    let holes: Vec<usize> = (0..plane.len()).filter(|&index| weights[index] == 0.0).collect();
    if holes.is_empty() || holes.len() == plane.len() {
        return;
    }
    let coarse_shape = shape.with_extents(shape.extents().map(|size| size.div_ceil(2)));
    let parent = |index: usize| coarse_shape.index(shape.position(index).map(|coordinate| coordinate / 2));
    let mut coarse = vec![0.0; coarse_shape.volume()];
    let mut totals = vec![0.0; coarse_shape.volume()];
    for (index, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
        // A running mean keeps a constant exactly constant.
        let parent = parent(index);
        totals[parent] += weight;
        coarse[parent] += weight / totals[parent] * (plane[index] - coarse[parent]);
    }
    fill_plane(coarse_shape, &mut coarse, &totals);
    holes.iter().for_each(|&index| plane[index] = coarse[parent(index)]);

    let [frames, height, width] = shape.extents();
    let neighbours = |&index: &usize| {
        let position = shape.position(index);
        [(0, frames, height * width), (1, height, width), (2, width, 1)].map(|(axis, size, step)| {
            [index - step * usize::from(position[axis] > 0), index + step * usize::from(position[axis] + 1 < size)]
        })
    };
    let neighbours: Vec<_> = holes.iter().map(neighbours).collect();
    let first_axis = 3 - shape.axes();
    for _ in 0..SWEEPS {
        for (&index, neighbours) in holes.iter().zip(&neighbours) {
            let laplacian: f64 =
                neighbours[first_axis..].as_flattened().iter().map(|&other| plane[other] - plane[index]).sum();
            plane[index] += laplacian / (2 * shape.axes()) as f64;
        }
    }
}
