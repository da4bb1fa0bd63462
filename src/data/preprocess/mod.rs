//! Preprocessing of signals before they are coded. `docs/method.md` defines each kind.

pub mod baseline;
mod contrast;
mod frame_plane;
mod highpass;

pub use contrast::median_contrasts;
use dcsc_core::model::fill;

use dcsc_base::{IntegerScale, Medium, Precision, Shape, Signal, parallel};
use dcsc_core::model::{Normalization, Preprocessing, join_planes};
use rayon::prelude::*;

use self::frame_plane::FramePlane;

/// The grids of [`round_for_storage`], as fractions of the integers' step. A normalised sample is seldom above 4.
const BACKGROUND_STEP: f64 = 1.0 / 4.0;
const GAIN_STEP: f64 = 1.0 / 16.0;

/// The distance beyond which samples do not affect each other's result, or affect it by less than 1e-8.
pub fn reach(preprocessing: Preprocessing) -> usize {
    match preprocessing {
        Preprocessing::None | Preprocessing::Demean | Preprocessing::Auto => 0,
        Preprocessing::Contrast => contrast::RADIUS,
        // The low-pass filter falls by a factor of e over √weight samples.
        Preprocessing::Highpass { weight } => (20.0 * (1.0 + weight.sqrt())) as usize,
    }
}

/// Preprocesses `signal` in place, and returns the background and gain that were removed.
pub fn apply(preprocessing: Preprocessing, signal: &mut Signal) -> Normalization {
    match preprocessing {
        // The steps of `Auto` look at several signals together, so `Cleaner` has done them.
        Preprocessing::None | Preprocessing::Auto => return Normalization::default(),
        Preprocessing::Demean => return subtract_means(signal),
        _ => {}
    }
    // Video is treated frame by frame.
    let [frames, height, width] = signal.shape.extents();
    let shape = Shape::new(&[height, width]).expect("part of a shape is a shape");
    let area = height * width;
    if signal.mask.is_some() {
        signal.samples = fill(signal);
    }
    let process_plane = |(index, samples): (usize, &mut [f64])| {
        // Both methods are invariant to an offset. Subtracting one first makes a constant plane exactly zero.
        let offset = samples[0];
        parallel::for_each_chunk(samples, |chunk, _| chunk.iter_mut().for_each(|sample| *sample -= offset));
        let weights = signal.mask.as_ref().map(|mask| &mask[index * area..][..area]);
        let frame = FramePlane { shape, samples, weights };
        let mut removed = match preprocessing {
            Preprocessing::Highpass { weight } => highpass::background(&frame, weight),
            _ => contrast::background_and_gain(&frame, signal.levels.get(index / frames).copied()),
        };
        parallel::for_each_chunk(samples, |samples, positions| {
            for (sample, position) in samples.iter_mut().zip(positions) {
                let gain = removed.gain.get(position).copied().unwrap_or(1.0);
                let is_present = weights.is_none_or(|weights| weights[position] > 0.0);
                *sample = if gain > 0.0 && is_present { (*sample - removed.background[position]) / gain } else { 0.0 };
            }
        });
        parallel::for_each_chunk(&mut removed.background, |chunk, _| {
            chunk.iter_mut().for_each(|value| *value += offset)
        });
        (removed.background, removed.gain)
    };
    let (background, gain): (Vec<_>, Vec<_>) =
        signal.samples.par_chunks_exact_mut(area).enumerate().map(process_plane).unzip();
    Normalization { background: join_planes(background), gain: join_planes(gain), outliers: Vec::new() }
}

/// Runs [`apply`], and then divides each channel by its scale, if there are `scales`. The scales repeat if the signal
/// has more channels.
pub fn apply_and_scale(preprocessing: Preprocessing, scales: &[f64], signal: &mut Signal) -> Normalization {
    let mut removed = apply(preprocessing, signal);
    if !scales.is_empty() {
        removed.background.resize(signal.samples.len(), 0.0);
        removed.gain.resize(signal.samples.len(), 1.0);
        let scales = scales.iter().cycle().flat_map(|scale| std::iter::repeat_n(scale, signal.shape.volume()));
        for ((sample, gain), scale) in signal.samples.iter_mut().zip(&mut removed.gain).zip(scales) {
            *sample /= scale;
            *gain *= scale;
        }
    }
    removed
}

/// Rounds the background and the gain of a picture that was read from integers, far below the integers' step. Codes files
/// can then compress them.
pub fn round_for_storage(removed: &mut Normalization, signal: &Signal, precision: Precision) {
    let is_rounded = signal.medium == Medium::Picture && precision == Precision::F32;
    let Some(IntegerScale { step, .. }) = signal.integer_scale().filter(|_| is_rounded) else { return };
    for (values, fraction) in [(&mut removed.background, BACKGROUND_STEP), (&mut removed.gain, GAIN_STEP)] {
        let grid = (fraction * step).abs().log2().floor().exp2();
        // A value that would become 0 stays as it is, because a gain of 0 marks a flat frame.
        let round = |value: &mut f64| *value = if value.abs() < grid { *value } else { (*value / grid).round() * grid };
        parallel::for_each_chunk(values, |chunk, _| chunk.iter_mut().for_each(round));
    }
}

/// Σw·x and Σw for each channel.
pub fn weighted_sums(signal: &Signal) -> Vec<[f64; 2]> {
    let mut weights = signal.weights();
    let add = |[sum, total]: [f64; 2], (sample, weight): (&f64, f64)| [sum + weight * sample, total + weight];
    signal.planes().map(|plane| plane.iter().zip(&mut weights).fold([0.0; 2], add)).collect()
}

pub fn mean([sum, weight]: [f64; 2]) -> f64 {
    if weight > 0.0 { sum / weight } else { 0.0 }
}

fn subtract_means(signal: &mut Signal) -> Normalization {
    let means = match signal.levels.is_empty() {
        true => weighted_sums(signal).into_iter().map(mean).collect(),
        false => signal.levels.clone(),
    };
    let background: Vec<f64> =
        means.into_iter().flat_map(|mean| std::iter::repeat_n(mean, signal.shape.volume())).collect();
    for (index, (sample, mean)) in signal.samples.iter_mut().zip(&background).enumerate() {
        if signal.mask.as_ref().is_none_or(|mask| mask[index] > 0.0) {
            *sample -= mean;
        }
    }
    Normalization { background, ..Normalization::default() }
}

#[cfg(test)]
mod tests;
