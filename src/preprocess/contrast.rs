//! Local contrast normalisation: (x − m) / max(s, median s), less its mean, where m and s are the
//! mean and deviation under a Gaussian window.

use crate::model::Shape;

const RADIUS: usize = 6;
const SIGMA: f64 = 4.773;
/// A variance this small beside the mean square is rounding: the window is flat.
const FLAT: f64 = 1e-13;

pub fn normalize(frame: Shape, plane: &mut [f64]) {
    let means = blur(frame, plane.to_vec());
    let squares = blur(frame, plane.iter().map(|sample| sample * sample).collect());
    let deviation = |(square, mean): (&f64, &f64)| {
        let variance = square - mean * mean;
        if variance > FLAT * square { variance.sqrt() } else { 0.0 }
    };
    let deviations: Vec<f64> = squares.iter().zip(&means).map(deviation).collect();
    let floor = median(deviations.clone())
        .filter(|&median| median > 0.0)
        .or_else(|| median(deviations.iter().copied().filter(|&deviation| deviation > 0.0).collect()))
        .unwrap_or(f64::INFINITY);
    for ((sample, mean), deviation) in plane.iter_mut().zip(means).zip(deviations) {
        *sample = (*sample - mean) / deviation.max(floor);
    }
    let mean = plane.iter().sum::<f64>() / plane.len() as f64;
    plane.iter_mut().for_each(|sample| *sample -= mean);
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    let count = values.len();
    let mut nth = |index: usize| *values.select_nth_unstable_by(index, f64::total_cmp).1;
    (count > 0).then(|| (nth(count / 2) + nth((count - 1) / 2)) / 2.0)
}

fn blur(frame: Shape, mut plane: Vec<f64>) -> Vec<f64> {
    let bell: [f64; 2 * RADIUS + 1] =
        std::array::from_fn(|tap| (-0.5 * ((tap as f64 - RADIUS as f64) / SIGMA).powi(2)).exp());
    let weights = bell.map(|weight| weight / bell.iter().sum::<f64>());
    let mut padded = Vec::new();
    for axis in (1..3).filter(|&axis| frame.extents()[axis] > 1) {
        frame.map_lines(axis, &mut plane, |line, out| {
            // Mirrored without repeating the edge.
            let period = 2 * (line.len() - 1);
            let phases = (0..period).cycle().skip(period - RADIUS % period).take(line.len() + 2 * RADIUS);
            padded.clear();
            padded.extend(phases.map(|phase| line[phase.min(period - phase)]));
            out.fill(0.0);
            for (tap, weight) in weights.iter().enumerate() {
                out.iter_mut().zip(&padded[tap..]).for_each(|(out, sample)| *out += weight * sample);
            }
        });
    }
    plane
}
