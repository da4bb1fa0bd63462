//! Smooth values for missing samples: Laplace's equation, relaxed from coarse grids to fine ones.

use crate::model::{Shape, Signal};

const SWEEPS: usize = 24;

/// The signal's samples, with those of weight 0 filled in.
pub fn fill(signal: &Signal) -> Vec<f64> {
    let mut samples = signal.samples.clone();
    let volume = signal.shape.volume();
    for (plane, weights) in
        samples.chunks_exact_mut(volume).zip(signal.mask.iter().flat_map(|mask| mask.chunks_exact(volume)))
    {
        fill_plane(signal.shape, plane, weights);
    }
    samples
}

fn fill_plane(shape: Shape, plane: &mut [f64], weights: &[f64]) {
    let holes: Vec<usize> = (0..plane.len()).filter(|&at| weights[at] == 0.0).collect();
    if holes.is_empty() || holes.len() == plane.len() {
        return;
    }
    let half = shape.with_extents(shape.extents().map(|size| size.div_ceil(2)));
    let parent = |at: usize| half.index(shape.position(at).map(|index| index / 2));
    let mut coarse = vec![0.0; half.volume()];
    let mut totals = vec![0.0; half.volume()];
    for (at, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
        // A running mean keeps a constant exactly constant.
        let parent = parent(at);
        totals[parent] += weight;
        coarse[parent] += weight / totals[parent] * (plane[at] - coarse[parent]);
    }
    fill_plane(half, &mut coarse, &totals);
    holes.iter().for_each(|&at| plane[at] = coarse[parent(at)]);

    let [frames, height, width] = shape.extents();
    let neighbours = |&at: &usize| {
        let place = shape.position(at);
        [(0, frames, height * width), (1, height, width), (2, width, 1)].map(|(axis, size, step)| {
            [at - step * usize::from(place[axis] > 0), at + step * usize::from(place[axis] + 1 < size)]
        })
    };
    let neighbours: Vec<_> = holes.iter().map(neighbours).collect();
    let first_axis = 3 - shape.axes();
    for _ in 0..SWEEPS {
        for (&at, neighbours) in holes.iter().zip(&neighbours) {
            let pull: f64 = neighbours[first_axis..].as_flattened().iter().map(|&other| plane[other] - plane[at]).sum();
            plane[at] += pull / (2 * shape.axes()) as f64;
        }
    }
}
