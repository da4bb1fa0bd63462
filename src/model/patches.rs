//! Where signals are strongest.

use super::{Shape, Signal};

/// Up to `count` patches, strongest first, none centred inside another.
pub fn strongest_patches(signals: &[Signal], size: Shape, count: usize) -> Vec<Vec<f64>> {
    let mut energies: Vec<Vec<f64>> = signals.iter().map(|signal| patch_energies(signal, size)).collect();
    let peak = |energies: &[f64]| (0..energies.len()).max_by(|&a, &b| energies[a].total_cmp(&energies[b])).unwrap_or(0);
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

/// ‖patch‖² at every position, by a running sum along each axis.
fn patch_energies(signal: &Signal, size: Shape) -> Vec<f64> {
    let volume = signal.shape.volume();
    let mut energies: Vec<f64> = (0..volume).map(|at| signal.planes().map(|plane| plane[at].powi(2)).sum()).collect();
    for axis in (0..3).filter(|&axis| size.extents()[axis] > 1) {
        let taps = size.extents()[axis];
        let origin = size.origin()[axis];
        signal.shape.map_lines(axis, &mut energies, |line, out| {
            let at = |index: usize| line[(index + line.len() - origin) % line.len()];
            let mut sum: f64 = (0..taps).map(at).sum();
            for (index, out) in out.iter_mut().enumerate() {
                *out = sum;
                sum += at(index + taps) - at(index);
            }
        });
    }
    energies
}
