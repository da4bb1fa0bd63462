//! Measures the spectrum of correlated noise, such as a camera's, a film's grain or a fan's, in the quietest blocks.

use dcsc_base::{Shape, Signal};

use super::patches::quiet_first;
use super::spectrum::{GaussianNoise, Spectrum};
use super::{flat_parts, pauses};

/// The size of the blocks, for signals with one, two and three axes.
const SIZES: [[usize; 3]; 3] = [[1, 1, 256], [1, 8, 8], [4, 8, 8]];
/// The power at frequency 0 continues the rise towards it, by at most this factor.
const MAX_RISE: f64 = 4.0;

/// Returns the correlated noise of a signal, or `None` if its quietest parts show white noise or texture. `filled` has
/// the signal's samples with their holes filled.
pub fn estimate(signal: &Signal, filled: &[f64]) -> Option<GaussianNoise> {
    let shape = signal.shape;
    let [frames, height, width] = SIZES[shape.axes() - 1];
    let size = shape.with_extents([frames.min(shape.extents()[0]), height, width]);
    let range @ (min, max) = signal.range();
    let patches = (shape.can_contain(size) && min < max).then(|| quiet_first(signal, filled, size, range))?;
    let (mut powers, is_smoothed) =
        if shape.axes() == 1 { pauses::measure(&patches, size)? } else { flat_parts::measure(&patches, size)? };
    let spectrum = |powers: &mut [f64]| {
        extrapolate(size, powers);
        Spectrum::new(shape.axes(), |frequencies| (max - min).powi(2) * interpolate(size, powers, frequencies))
    };
    Some(GaussianNoise::correlated(powers.chunks_exact_mut(size.volume()).map(spectrum).collect(), is_smoothed))
}

/// A block's mean holds the signal, and so does all that is the same in each frame. The noise there is extrapolated.
fn extrapolate(size: Shape, powers: &mut [f64]) {
    let continued = |near: f64, far: f64| near * (near / far).clamp(1.0, MAX_RISE);
    let [frames, height, width] = size.extents();
    let area = height * width;
    if frames > 1 {
        let total = |frame: usize| powers[frame * area..][1..area].iter().sum::<f64>();
        let factor = continued(total(1), total(2.min(frames - 1))) / total(1);
        (0..area).for_each(|index| powers[index] = powers[index].min(factor * powers[area + index]));
    }
    for frame in powers.chunks_exact_mut(area) {
        let ring = |step: usize| if height > 1 { (frame[step] + frame[step * width]) / 2.0 } else { frame[step] };
        frame[0] = continued(ring(1), ring(2));
    }
}

/// Interpolates the logarithm of the powers linearly.
fn interpolate(size: Shape, powers: &[f64], frequencies: [f64; 3]) -> f64 {
    let [frames, rows, columns] = [0, 1, 2].map(|axis| {
        let (place, last) = (frequencies[axis] * size.extents()[axis] as f64, size.extents()[axis] - 1);
        [((place as usize).min(last), 1.0 - place.fract()), ((place as usize + 1).min(last), place.fract())]
    });
    let corners = frames.into_iter().flat_map(|t| rows.into_iter().flat_map(move |y| columns.map(|x| (t, y, x))));
    corners
        .map(|(t, y, x)| t.1 * y.1 * x.1 * powers[size.index([t.0, y.0, x.0])].max(f64::MIN_POSITIVE).ln())
        .sum::<f64>()
        .exp()
}
