//! Local contrast normalisation.
//!
//! The result is (x − m) / max(s, median s), shifted to zero mean. Here m and s are the local mean and standard
//! deviation under a Gaussian window.

use dcsc_base::{Result, Shape, parallel};
use dcsc_core::model::{Normalization, Region, median};

use super::FramePlane;
use crate::input::LazySignal;

pub const RADIUS: usize = 6;
const SIGMA: f64 = 4.773;
/// A variance below this fraction of the mean square is rounding error, and the window counts as flat.
const FLAT_THRESHOLD: f64 = 1e-13;
/// The number of windows that [`median_contrasts`] samples.
const SAMPLED_WINDOWS: usize = 256;

/// Estimates the median s of each channel from windows all over the signal. A masked signal gets no estimate.
pub fn median_contrasts(signal: &LazySignal) -> Result<Vec<f64>> {
    if signal.header().mask.is_some() || signal.as_stored().is_some_and(|stored| stored.masks_nan) {
        return Ok(Vec::new());
    }
    let shape = signal.header().shape;
    let window = gaussian_window();
    let size = shape.with_extents([1, window.len().min(shape.extents()[1]), window.len().min(shape.extents()[2])]);
    let weights: Vec<f64> =
        (0..size.volume()).map(|position| size.position(position)).map(|[_, y, x]| window[y] * window[x]).collect();
    let total: f64 = weights.iter().sum();
    let deviation = |samples: &[f64]| {
        let mean = |power: i32| {
            samples.iter().zip(&weights).map(|(x, w)| w * (x - samples[0]).powi(power)).sum::<f64>() / total
        };
        (mean(2) - mean(1).powi(2)).max(0.0).sqrt()
    };
    let deviations_in_window = |index: usize| {
        // Steps of irrational length give a low-discrepancy sequence, which spreads the windows evenly.
        let fractions = [0.819_172_513, 0.671_043_607, 0.549_700_478].map(|step| (step * index as f64).fract());
        let corner = [0, 1, 2]
            .map(|axis| (fractions[axis] * (shape.extents()[axis] - size.extents()[axis] + 1) as f64) as usize);
        Ok(signal.read(Region { whole: shape, corner, shape: size })?.planes().map(deviation).collect())
    };
    let windows: Vec<Vec<f64>> = (0..SAMPLED_WINDOWS).map(deviations_in_window).collect::<Result<_>>()?;
    let of_channel = |channel: usize| median(windows.iter().map(|deviations| deviations[channel]).collect());
    Ok((0..windows[0].len()).filter_map(of_channel).collect())
}

/// Returns the background and the gain of one frame. The gain is 0 if the whole frame is flat. For a crop,
/// `source_median` is the median s of the uncropped signal. Without that value, the noise in a flat crop would be
/// amplified to full contrast.
pub fn background_and_gain(frame: &FramePlane<'_>, source_median: Option<f64>) -> Normalization {
    let area = frame.samples.len();
    let blur = frame.masked_blur(|plane| blur(frame.shape, plane));
    let mut means = blur(parallel::collect(area, |position| frame.samples[position]));
    let mut gain = blur(parallel::collect(area, |position| frame.samples[position].powi(2)));
    // The mean squares become standard deviations.
    parallel::zip(&mut gain, &means, |square, mean| {
        let variance = *square - mean * mean;
        *square = if variance > FLAT_THRESHOLD * *square { variance.sqrt() } else { 0.0 };
    });
    let observed_deviations =
        || (0..gain.len()).filter(|&position| frame.weight(position) > 0.0).map(|position| gain[position]);
    let floor = (source_median.filter(|&median| median > 0.0))
        .or_else(|| median(observed_deviations().collect()))
        .filter(|&median| median > 0.0)
        .or_else(|| median(observed_deviations().filter(|&deviation| deviation > 0.0).collect()));
    let Some(floor) = floor else {
        return Normalization { background: means, gain: vec![0.0; gain.len()], outliers: Vec::new() };
    };
    parallel::for_each_chunk(&mut gain, |gains, _| gains.iter_mut().for_each(|gain| *gain = gain.max(floor)));
    let normalized =
        |position: usize| frame.weight(position) * (frame.samples[position] - means[position]) / gain[position];
    let sum = parallel::sum(area, &|positions| positions.map(normalized).sum());
    let mean = sum / frame.weights.map_or(area as f64, |weights| weights.iter().sum());
    parallel::zip(&mut means, &gain, |background, gain| *background += mean * gain);
    Normalization { background: means, gain, outliers: Vec::new() }
}

fn gaussian_window() -> [f64; 2 * RADIUS + 1] {
    let window = std::array::from_fn(|tap| (-0.5 * ((tap as f64 - RADIUS as f64) / SIGMA).powi(2)).exp());
    window.map(|weight| weight / window.iter().sum::<f64>())
}

fn blur(frame: Shape, mut plane: Vec<f64>) -> Vec<f64> {
    let weights = gaussian_window();
    for axis in (1..3).filter(|&axis| frame.extents()[axis] > 1) {
        frame.map_lines(axis, &mut plane, &|line, out| {
            // The line is padded by reflection, without repeating the edge sample.
            let period = 2 * (line.len() - 1);
            let margin = |first: usize| {
                std::array::from_fn::<f64, RADIUS, _>(|step| {
                    line[((first + step) % period).min(period - (first + step) % period)]
                })
            };
            let padded = [&margin(period - RADIUS % period)[..], line, &margin(line.len())].concat();
            out.fill(0.0);
            for (tap, weight) in weights.iter().enumerate() {
                out.iter_mut().zip(&padded[tap..]).for_each(|(out, sample)| *out += weight * sample);
            }
        });
    }
    plane
}
