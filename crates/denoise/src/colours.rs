//! Three channels as their sum and two differences. The transform is orthonormal, so white noise stays white.

const SUM: f64 = 0.577_350_269_189_625_8;
const RED_BLUE: f64 = std::f64::consts::FRAC_1_SQRT_2;
const GREEN: f64 = 0.408_248_290_463_863;
const ROTATION: [[f64; 3]; 3] = [[SUM; 3], [RED_BLUE, 0.0, -RED_BLUE], [GREEN, -2.0 * GREEN, GREEN]];

/// The channels whose weighted sum is a channel after the transform, or after its inverse, with their weights. Another
/// number of channels than three is not transformed.
pub fn sources(channels: usize, channel: usize, is_inverse: bool) -> impl Iterator<Item = (usize, f64)> + Clone {
    let weight = move |source: usize| match (channels, is_inverse) {
        (3, false) => ROTATION[channel][source],
        (3, true) => ROTATION[source][channel],
        _ => 1.0,
    };
    (if channels == 3 { 0..3 } else { channel..channel + 1 }).map(move |source| (source, weight(source)))
}

/// Transforms planes of `volume` samples.
pub fn rotated(planes: &[f64], volume: usize) -> Vec<f64> {
    let sample = |index: usize| {
        let sources = sources(planes.len() / volume, index / volume, false);
        sources.map(|(source, weight)| weight * planes[source * volume + index % volume]).sum()
    };
    (0..planes.len()).map(sample).collect()
}
