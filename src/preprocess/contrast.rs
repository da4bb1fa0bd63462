//! Local contrast normalisation: (x − m) / max(s, median s), less its mean, where m and s are the
//! mean and deviation under a Gaussian window.

use super::Frame;
use crate::model::{Normalization, Region, Shape, Signal, median};

const RADIUS: usize = 6;
const SIGMA: f64 = 4.773;
/// A variance this small beside the mean square is rounding: the window is flat.
const FLAT: f64 = 1e-13;
/// The windows that [`median_contrasts`] looks at.
const WINDOWS: usize = 256;

/// An estimate of each channel's median s, from windows all over the signal. It heeds no mask.
pub fn median_contrasts(signal: &Signal) -> Vec<f64> {
    let shape = signal.shape;
    let bell = bell();
    let size = shape.with_extents([1, bell.len().min(shape.extents()[1]), bell.len().min(shape.extents()[2])]);
    let weights: Vec<f64> = (0..size.volume()).map(|at| size.position(at)).map(|[_, y, x]| bell[y] * bell[x]).collect();
    let total: f64 = weights.iter().sum();
    let of_window = |plane: &[f64], index: usize| {
        // Steps of irrational lengths spread the windows evenly.
        let shares = [0.819_172_513, 0.671_043_607, 0.549_700_478].map(|step| (step * index as f64).fract());
        let corner =
            [0, 1, 2].map(|axis| (shares[axis] * (shape.extents()[axis] - size.extents()[axis] + 1) as f64) as usize);
        let samples = Region { whole: shape, corner, shape: size }.cut(plane);
        let mean = |power: i32| {
            samples.iter().zip(&weights).map(|(x, w)| w * (x - samples[0]).powi(power)).sum::<f64>() / total
        };
        (mean(2) - mean(1).powi(2)).max(0.0).sqrt()
    };
    signal.planes().filter_map(|plane| median((0..WINDOWS).map(|index| of_window(plane, index)).collect())).collect()
}

/// The gain is 0 where the whole frame is flat. A crop takes the median s of the whole that it is `from`,
/// or else a flat one would have its noise raised to full contrast.
pub fn background_and_gain(frame: &Frame<'_>, from: Option<f64>) -> Normalization {
    let blur = frame.under_mask(|plane| blur(frame.shape, plane));
    let mut means = blur(frame.samples.to_vec());
    let squares = blur(frame.samples.iter().map(|sample| sample * sample).collect());
    let deviation = |(square, mean): (&f64, &f64)| {
        let variance = square - mean * mean;
        if variance > FLAT * square { variance.sqrt() } else { 0.0 }
    };
    let mut gain: Vec<f64> = squares.iter().zip(&means).map(deviation).collect();
    let present = || (0..gain.len()).filter(|&at| frame.weight(at) > 0.0).map(|at| gain[at]);
    let floor = (from.filter(|&median| median > 0.0))
        .or_else(|| median(present().collect()))
        .filter(|&median| median > 0.0)
        .or_else(|| median(present().filter(|&deviation| deviation > 0.0).collect()));
    let Some(floor) = floor else { return Normalization { background: means, gain: vec![0.0; gain.len()] } };
    gain.iter_mut().for_each(|gain| *gain = gain.max(floor));
    let sum: f64 = (0..gain.len()).map(|at| frame.weight(at) * (frame.samples[at] - means[at]) / gain[at]).sum();
    let mean = sum / (0..gain.len()).map(|at| frame.weight(at)).sum::<f64>();
    means.iter_mut().zip(&gain).for_each(|(background, gain)| *background += mean * gain);
    Normalization { background: means, gain }
}

fn bell() -> [f64; 2 * RADIUS + 1] {
    let bell = std::array::from_fn(|tap| (-0.5 * ((tap as f64 - RADIUS as f64) / SIGMA).powi(2)).exp());
    bell.map(|weight| weight / bell.iter().sum::<f64>())
}

fn blur(frame: Shape, mut plane: Vec<f64>) -> Vec<f64> {
    let weights = bell();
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
