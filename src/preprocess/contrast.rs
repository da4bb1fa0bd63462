//! Local contrast normalisation: (x − m) / max(s, median s), less its mean, where m and s are the
//! mean and deviation under a Gaussian window.

use super::Frame;
use crate::model::{Removed, Shape, median};

const RADIUS: usize = 6;
const SIGMA: f64 = 4.773;
/// A variance this small beside the mean square is rounding: the window is flat.
const FLAT: f64 = 1e-13;

/// The gain is 0 where the whole frame is flat.
pub fn background_and_gain(frame: &Frame<'_>) -> Removed {
    let blur = frame.under_mask(|plane| blur(frame.shape, plane));
    let mut means = blur(frame.samples.to_vec());
    let squares = blur(frame.samples.iter().map(|sample| sample * sample).collect());
    let deviation = |(square, mean): (&f64, &f64)| {
        let variance = square - mean * mean;
        if variance > FLAT * square { variance.sqrt() } else { 0.0 }
    };
    let mut gain: Vec<f64> = squares.iter().zip(&means).map(deviation).collect();
    let present = || (0..gain.len()).filter(|&at| frame.weight(at) > 0.0).map(|at| gain[at]);
    let floor = median(present().collect())
        .filter(|&median| median > 0.0)
        .or_else(|| median(present().filter(|&deviation| deviation > 0.0).collect()));
    let Some(floor) = floor else { return Removed { background: means, gain: vec![0.0; gain.len()] } };
    gain.iter_mut().for_each(|gain| *gain = gain.max(floor));
    let sum: f64 = (0..gain.len()).map(|at| frame.weight(at) * (frame.samples[at] - means[at]) / gain[at]).sum();
    let mean = sum / (0..gain.len()).map(|at| frame.weight(at)).sum::<f64>();
    means.iter_mut().zip(&gain).for_each(|(background, gain)| *background += mean * gain);
    Removed { background: means, gain }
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
