//! Warns of offsets and of unequal channels that no preprocessing has removed.

use dcsc_base::{Medium, Message, Signal, four_digits, message};
use dcsc_core::model::Preprocessing;
use rayon::prelude::*;

/// An offset above this many standard deviations gets a warning.
const MAX_OFFSET: f64 = 2.0;
/// Channels whose standard deviations differ by more than this factor get a warning.
const MAX_SPREAD_RATIO: f64 = 10.0;

fn present(signal: &Signal, channel: usize) -> impl Iterator<Item = f64> + Clone {
    let volume = signal.shape.volume();
    let is_present = move |index: &usize| signal.mask.as_ref().is_none_or(|mask| mask[*index] > 0.0);
    (channel * volume..(channel + 1) * volume).filter(is_present).map(|index| signal.samples[index])
}

/// Warnings about preprocessed recordings that need a flag. `chosen` is the preprocessing if the user chose it.
pub fn warnings(signals: &[Signal], chosen: Option<Preprocessing>, are_scaled: bool) -> Vec<Message> {
    let Some(first) = signals.first().filter(|first| first.medium != Medium::Picture) else { return Vec::new() };
    let moments = |channel: usize| {
        let of_signal = |signal: &Signal| {
            let samples = present(signal, channel);
            let (count, sum) = samples.clone().fold((0.0, 0.0), |(count, sum), sample| (count + 1.0, sum + sample));
            let mean = sum / f64::max(count, 1.0);
            [count * mean * mean, samples.map(|sample| (sample - mean).powi(2)).sum()]
        };
        signals.iter().map(of_signal).fold([0.0; 2], |sums, terms| [sums[0] + terms[0], sums[1] + terms[1]])
    };
    let (offsets, variances): (Vec<f64>, Vec<f64>) =
        (0..first.channels()).into_par_iter().map(|channel| moments(channel).into()).unzip::<f64, f64, _, _>();
    let mut warnings = Vec::new();
    let offset = (offsets.iter().sum::<f64>() / variances.iter().sum::<f64>()).sqrt();
    if chosen.is_none() && offset > MAX_OFFSET && offset.is_finite() {
        warnings.push(message!(
            "the input's offset is ",
            (four_digits(offset)),
            " times its standard deviation, so the filters will learn the offset; pass ",
            [preprocess = "demean"],
            ", or ",
            [preprocess = "highpass"]
        ));
    }
    let varying = || variances.iter().copied().filter(|&variance| variance > 0.0);
    let ratio = (varying().fold(0.0, f64::max) / varying().fold(f64::INFINITY, f64::min)).sqrt();
    if !are_scaled && ratio > MAX_SPREAD_RATIO {
        warnings.push(message!(
            "one channel is ",
            (four_digits(ratio)),
            " times as strong as another, so the weak channels hardly count; pass ",
            [scale_channels]
        ));
    }
    warnings
}
