//! Arithmetic on a signal's samples, with axes `c [t] [y] x`.

use rayon::prelude::*;

use crate::model::{Medium, Shape, Signal};

/// What the filters are too small to describe: 1 / (1 + weight·(2 − 2cos ω)) along each axis, with
/// mirrored ends.
pub fn background(shape: Shape, samples: &[f64], weight: f64) -> Vec<f64> {
    let mut smooth = samples.to_vec();
    for axis in (0..3).filter(|&axis| shape.extents()[axis] > 1) {
        // The tridiagonal system's pivots, inverted.
        let length = shape.extents()[axis];
        let mut pivots = Vec::<f64>::new();
        for at in 0..length {
            let neighbours = if at == 0 || at + 1 == length { 1.0 } else { 2.0 };
            pivots.push((1.0 + neighbours * weight - weight * weight * pivots.last().unwrap_or(&0.0)).recip());
        }
        let solve = |line: &[f64], out: &mut [f64]| {
            let mut carried = 0.0;
            for at in 0..length {
                carried = (line[at] - line[0] + weight * carried) * pivots[at];
                out[at] = carried;
            }
            (0..length - 1).rev().for_each(|at| out[at] += weight * pivots[at] * out[at + 1]);
            out.iter_mut().for_each(|sample| *sample += line[0]);
        };
        smooth.par_chunks_exact_mut(shape.volume()).for_each(|plane| shape.map_lines(axis, plane, solve));
    }
    smooth
}

/// These samples less a background, under the signal's mask.
pub fn detail(signal: &Signal, background: &[f64]) -> Signal {
    let differences = signal.samples.iter().zip(background).zip(signal.weights());
    let samples = differences
        .map(|((sample, background), weight)| if weight > 0.0 { sample - background } else { 0.0 })
        .collect();
    Signal { mask: signal.mask.clone(), ..Signal::new(&signal.name, Medium::Array, signal.shape, samples) }
}

/// y ← y + scale·x.
pub fn add(y: &mut [f64], scale: f64, x: &[f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += scale * x);
}

/// estimate ← w·x + (1 − w)·estimate.
pub fn keep_known(estimate: &mut [f64], signal: &Signal) {
    let known = signal.weighted().zip(signal.weights());
    estimate
        .iter_mut()
        .zip(known)
        .for_each(|(estimate, (known, weight))| *estimate = known + (1.0 - weight) * *estimate);
}

/// Turns three channels into their sum and two differences, or back. It keeps white noise as it is.
pub fn rotate_colours(shape: Shape, samples: &mut [f64], back: bool) {
    let [a, b, c] = [3.0, 2.0, 6.0].map(|length: f64| length.sqrt().recip());
    let volume = shape.volume();
    let rows = [[a, a, a], [b, 0.0, -b], [c, -2.0 * c, c]];
    if samples.len() != 3 * volume {
        return;
    }
    for at in 0..volume {
        let colour = [0, 1, 2].map(|channel| samples[channel * volume + at]);
        for row in 0..3 {
            samples[row * volume + at] =
                (0..3).map(|column| colour[column] * if back { rows[column][row] } else { rows[row][column] }).sum();
        }
    }
}
