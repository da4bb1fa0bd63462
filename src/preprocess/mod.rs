//! What is done to signals before they are coded. `docs/method.md` defines each kind.

mod contrast;
mod fill;
mod highpass;

pub use contrast::median_contrasts;
pub use fill::fill;
use rayon::prelude::*;

use crate::model::{Normalization, Preprocessing, Shape, Signal};

/// The weight of a missing sample's smooth stand-in. It tells only where a hole is wider than the blur.
const STAND_IN: f64 = 1e-6;

/// One channel of one frame, less an offset.
struct Frame<'a> {
    shape: Shape,
    samples: &'a [f64],
    weights: Option<&'a [f64]>,
}

impl Frame<'_> {
    /// Returns `blur` as it is, or under a mask as blur(w·x) / blur(w).
    fn under_mask(&self, blur: impl Fn(Vec<f64>) -> Vec<f64>) -> impl Fn(Vec<f64>) -> Vec<f64> {
        let weights = self.weights.map(|weights| weights.iter().map(|weight| weight.max(STAND_IN)).collect::<Vec<_>>());
        let totals = weights.clone().map(&blur);
        move |mut values| {
            values.iter_mut().zip(weights.iter().flatten()).for_each(|(value, weight)| *value *= weight);
            let mut values = blur(values);
            values.iter_mut().zip(totals.iter().flatten()).for_each(|(value, total)| *value /= total);
            values
        }
    }

    fn weight(&self, at: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[at])
    }
}

pub fn apply(preprocessing: Preprocessing, signal: &mut Signal) -> Normalization {
    if preprocessing == Preprocessing::None {
        return Normalization::default();
    }
    // Video is treated frame by frame.
    let [frames, height, width] = signal.shape.extents();
    let shape = Shape::new(&[height, width]).expect("part of a shape is a shape");
    let area = height * width;
    if signal.mask.is_some() {
        signal.samples = fill(signal);
    }
    let of_frame = |(index, samples): (usize, &mut [f64])| {
        // Both filters ignore an offset. Taking it off first makes a constant plane exactly zero.
        let offset = samples[0];
        samples.iter_mut().for_each(|sample| *sample -= offset);
        let frame = Frame { shape, samples, weights: signal.mask.as_ref().map(|mask| &mask[index * area..][..area]) };
        let mut removed = match preprocessing {
            Preprocessing::Highpass { weight } => highpass::background(&frame, weight),
            _ => contrast::background_and_gain(&frame, signal.contrasts.get(index / frames).copied()),
        };
        let coded = |at: usize| match removed.gain.get(at).copied().unwrap_or(1.0) {
            gain if gain > 0.0 && frame.weight(at) > 0.0 => (frame.samples[at] - removed.background[at]) / gain,
            _ => 0.0,
        };
        let coded: Vec<f64> = (0..area).map(coded).collect();
        samples.copy_from_slice(&coded);
        removed.background.iter_mut().for_each(|background| *background += offset);
        (removed.background, removed.gain)
    };
    let (background, gain): (Vec<_>, Vec<_>) =
        signal.samples.par_chunks_exact_mut(area).enumerate().map(of_frame).unzip();
    Normalization { background: background.concat(), gain: gain.concat() }
}

#[cfg(test)]
mod tests;
