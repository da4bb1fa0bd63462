//! Moves a kernel to another grid. Its origin stays at ⌊size/2⌋.

use dcsc_base::Signal;
use dcsc_core::model::Region;

/// A margin that holds less than this fraction of a kernel is cut off.
const NEGLIGIBLE: f64 = 1e-4;

/// The cubic of Catmull and Rom, which widens no spot.
fn cubic(distance: f64) -> f64 {
    match distance.abs() {
        near if near < 1.0 => 1.0 + near * near * (1.5 * near - 2.5),
        far if far < 2.0 => 2.0 + far * (far * (2.5 - 0.5 * far) - 4.0),
        _ => 0.0,
    }
}

/// The kernel on a grid of odd sizes, whose samples are `steps` old ones apart, and whose origin lies at `centre` from
/// the old one.
pub fn resample(kernel: &Signal, steps: [f64; 3], centre: [f64; 3]) -> Signal {
    let is_non_negative = kernel.samples.iter().all(|&tap| tap >= 0.0);
    let (mut shape, mut taps) = (kernel.shape, kernel.samples.clone());
    for axis in (0..3).filter(|&axis| kernel.shape.extents()[axis] > 1) {
        let (old, mut extents) = (shape, shape.extents());
        let origin = old.origin()[axis] as f64 + centre[axis];
        extents[axis] = 2 * ((old.origin()[axis] as f64 + centre[axis].abs()) / steps[axis]).ceil() as usize + 1;
        shape = old.with_extents(extents);
        let width = steps[axis].max(1.0);
        let tap = |index: usize| {
            let mut at = shape.position(index);
            let place = origin + steps[axis] * (at[axis] as f64 - shape.origin()[axis] as f64);
            let sources = (place - 2.0 * width) as usize..old.extents()[axis].min((place + 2.0 * width + 1.0) as usize);
            let term = |source: usize| {
                at[axis] = source;
                taps[old.index(at)] * cubic((source as f64 - place) / width)
            };
            sources.map(term).sum()
        };
        taps = (0..shape.volume()).map(tap).collect();
    }
    taps.iter_mut().filter(|_| is_non_negative).for_each(|tap| *tap = tap.max(0.0));
    Signal { shape, ..kernel.with_samples(taps) }
}

/// Σ|tap| in each slice along an axis.
pub fn profile(kernel: &Signal, axis: usize) -> Vec<f64> {
    let mut sums = vec![0.0; kernel.shape.extents()[axis]];
    kernel.samples.iter().enumerate().for_each(|(index, tap)| sums[kernel.shape.position(index)[axis]] += tap.abs());
    sums
}

/// Cuts off the empty margins, and all that lies further from the origin than `max_radii`.
pub fn trim(kernel: &Signal, max_radii: [usize; 3]) -> Signal {
    let (whole, origin) = (kernel.shape, kernel.shape.origin());
    let radii = [0, 1, 2].map(|axis| {
        let sums = profile(kernel, axis);
        let beyond = |radius: usize| {
            sums.iter()
                .enumerate()
                .filter(|(at, _)| at.abs_diff(origin[axis]) > radius)
                .map(|(_, sum)| sum)
                .sum::<f64>()
        };
        let limit = NEGLIGIBLE * sums.iter().sum::<f64>();
        (0..origin[axis]).find(|&radius| beyond(radius) < limit).unwrap_or(origin[axis]).min(max_radii[axis])
    });
    let corner = [0, 1, 2].map(|axis| origin[axis] - radii[axis]);
    let extents = [0, 1, 2].map(|axis| (2 * radii[axis] + 1).min(whole.extents()[axis] - corner[axis]));
    Region { whole, corner, shape: whole.with_extents(extents) }.of(kernel)
}
