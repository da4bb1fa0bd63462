//! Arithmetic on a signal's samples, with axes `c [t] [y] x`.

use dcsc_base::{Medium, Shape, Signal};

/// Returns the smooth part of the samples, which the filters are too small to represent. The low-pass filter is 1 / (1
/// + weight·(2 − 2cos ω)) along each axis, with mirrored ends.
pub fn background(shape: Shape, samples: &[f64], weight: f64) -> Vec<f64> {
    let mut smooth = samples.to_vec();
    for axis in (0..3).filter(|&axis| shape.extents()[axis] > 1) {
        // These are the reciprocals of the pivots of the tridiagonal system.
        let length = shape.extents()[axis];
        let mut pivots = Vec::<f64>::new();
        for index in 0..length {
            let neighbours = if index == 0 || index + 1 == length { 1.0 } else { 2.0 };
            pivots.push((1.0 + neighbours * weight - weight * weight * pivots.last().unwrap_or(&0.0)).recip());
        }
        let solve = |line: &[f64], out: &mut [f64]| {
            let mut carried = 0.0;
            for index in 0..length {
                carried = (line[index] - line[0] + weight * carried) * pivots[index];
                out[index] = carried;
            }
            (0..length - 1).rev().for_each(|index| out[index] += weight * pivots[index] * out[index + 1]);
            out.iter_mut().for_each(|sample| *sample += line[0]);
        };
        shape.map_lines(axis, &mut smooth, &solve);
    }
    smooth
}

/// Returns the signal minus `background`, with the same mask. Missing samples stay 0.
pub fn detail(signal: &Signal, background: &[f64]) -> Signal {
    let differences = signal.samples.iter().zip(background).zip(signal.weights());
    let samples = differences
        .map(|((sample, background), weight)| if weight > 0.0 { sample - background } else { 0.0 })
        .collect();
    Signal { mask: signal.mask.clone(), ..Signal::new(&signal.name, Medium::Array, signal.shape, samples) }
}

/// estimate ← w·x + (1 − w)·estimate.
pub fn keep_known(estimate: &mut [f64], signal: &Signal) {
    let known = signal.weighted().zip(signal.weights());
    estimate
        .iter_mut()
        .zip(known)
        .for_each(|(estimate, (known, weight))| *estimate = known + (1.0 - weight) * *estimate);
}
