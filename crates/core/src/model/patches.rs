//! Finds the patches of signals that have the most energy.

use dcsc_base::{Medium, Shape, Signal, parallel};
use rayon::prelude::*;

/// As [`strongest_patches`], for signals that are given as shapes and samples.
pub fn strongest_patches_of_samples(
    shapes: &[Shape],
    samples: Vec<Vec<f64>>,
    size: Shape,
    count: usize,
) -> Vec<Vec<f64>> {
    let signal = |(&shape, samples): (&Shape, Vec<f64>)| Signal::new("", Medium::Array, shape, samples);
    strongest_patches(&shapes.iter().zip(samples).map(signal).collect::<Vec<_>>(), size, count)
}

/// Returns up to `count` patches, in order of falling energy. No patch has its centre inside an earlier one.
pub fn strongest_patches(signals: &[Signal], size: Shape, count: usize) -> Vec<Vec<f64>> {
    let mut energies: Vec<Vec<f64>> = signals.par_iter().map(|signal| patch_energies(signal, size)).collect();
    let peak = |energies: &[f64]| {
        let by_energy = |a: &usize, b: &usize| energies[*a].total_cmp(&energies[*b]);
        parallel::of_chunks(energies.len(), &|range| range.max_by(by_energy)).flatten().max_by(by_energy).unwrap_or(0)
    };
    let mut peaks: Vec<usize> = energies.iter().map(|energies| peak(energies)).collect();
    let next = || {
        let height = |signal: usize| energies[signal][peaks[signal]];
        let signal =
            (0..signals.len()).max_by(|&a, &b| height(a).total_cmp(&height(b))).filter(|&s| height(s) > 0.0)?;
        let position = peaks[signal];
        signals[signal].shape.footprint(size, position).for_each(|index| energies[signal][index] = 0.0);
        peaks[signal] = peak(&energies[signal]);
        Some(signals[signal].patch(size, position))
    };
    std::iter::from_fn(next).take(count).collect()
}

/// Returns ‖patch‖² at every position, computed with a running sum along each axis.
pub fn patch_energies(signal: &Signal, size: Shape) -> Vec<f64> {
    let volume = signal.shape.volume();
    let mut energies = vec![0.0; volume];
    parallel::for_each_chunk(&mut energies, |energies, range| {
        for plane in signal.planes() {
            energies.iter_mut().zip(&plane[range.clone()]).for_each(|(energy, sample)| *energy += sample * sample);
        }
    });
    for axis in (0..3).filter(|&axis| size.extents()[axis] > 1) {
        let (taps, origin) = (size.extents()[axis], size.origin()[axis]);
        let running_sums = |line: &[f64], out: &mut [f64]| {
            let sample = |index: usize| match line.get(index.wrapping_sub(origin)) {
                Some(&inside) => inside,
                None => line[(index + line.len() - origin) % line.len()],
            };
            parallel::for_each_chunk(out, |out, indices| {
                let mut sum: f64 = (indices.start..indices.start + taps).map(sample).sum();
                for (index, out) in indices.zip(out) {
                    *out = sum;
                    sum += sample(index + taps) - sample(index);
                }
            });
        };
        if signal.shape.axes() == 1 {
            running_sums(&std::mem::replace(&mut energies, vec![0.0; volume]), &mut energies);
        } else {
            signal.shape.map_lines(axis, &mut energies, &running_sums);
        }
    }
    energies
}
