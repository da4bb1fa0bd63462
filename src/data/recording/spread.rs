//! The one robust estimate of level and noise, and the scales of the channels that follow from it.

use dcsc_base::Signal;
use dcsc_core::model::{DEVIATION_PER_MAD, dot, median};
use rayon::prelude::*;

use crate::ranks::Ranks;

/// Channels need scales if their deviations differ by more than this factor.
const MAX_RATIO: f64 = 5.0;
/// A channel looks like white noise if its RMS exceeds its robust deviation by less than this fraction, and if the
/// correlation of neighbouring samples is below it.
const WHITENESS: f64 = 0.15;

#[derive(Clone, Copy)]
pub struct Spread {
    /// The median.
    pub centre: f64,
    /// The standard deviation that the median absolute deviation implies. It is 0 if most samples are equal.
    pub noise: f64,
    /// `noise`, or the mean absolute deviation if that is 0.
    pub deviation: f64,
    /// The largest distance from the centre.
    pub peak: f64,
}

impl Spread {
    pub fn of(mut values: Vec<f64>) -> Option<Self> {
        let centre = median(values.clone())?;
        values.iter_mut().for_each(|value| *value = (*value - centre).abs());
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let peak = values.iter().copied().fold(0.0, f64::max);
        let noise = Some(DEVIATION_PER_MAD * median(values)?).filter(|&noise| noise > 1e-9 * mean);
        Some(Self { centre, noise: noise.unwrap_or(0.0), deviation: noise.unwrap_or(mean), peak })
    }

    /// `None` if all samples of the channel are missing.
    pub fn of_channel(signal: &Signal, channel: usize) -> Option<Self> {
        Self::of(present(signal, channel))
    }
}

fn present(signal: &Signal, channel: usize) -> Vec<f64> {
    let volume = signal.shape.volume();
    let indices = (channel * volume..(channel + 1) * volume).filter(|&index| signal.weight(index) > 0.0);
    indices.map(|index| signal.samples[index]).collect()
}

/// What one channel is like over all examples.
struct Channel {
    noise: f64,
    peak: f64,
    is_white_noise: bool,
}

impl Channel {
    fn of(signals: &[Signal], channel: usize, ranks: &Ranks) -> Self {
        let of_signal = |signal: &Signal| {
            let mut samples = present(signal, channel);
            let Spread { centre, noise, peak, .. } = Spread::of(samples.clone())?;
            samples.iter_mut().for_each(|sample| *sample -= centre);
            let energy = dot(&samples, &samples);
            let excess = (energy / samples.len() as f64).sqrt() / noise - 1.0;
            let correlation = dot(&samples[1..], &samples[..samples.len() - 1]) / energy;
            Some([noise, peak, f64::from(excess < WHITENESS && correlation.abs() < WHITENESS)])
        };
        let examples = ranks.gather(&signals.par_iter().filter_map(of_signal).collect::<Vec<_>>()).concat();
        let column = |index: usize| examples.iter().map(move |example| example[index]);
        let typical = |index: usize| median(column(index).collect()).unwrap_or(0.0);
        Self { noise: typical(0), peak: column(1).fold(0.0, f64::max), is_white_noise: typical(2) > 0.5 }
    }
}

/// The number by which to divide each channel so that its noise is 1. The second result is the strongest channel's noise,
/// if the channels need scales. The `parts` of a complex channel share a scale, which keeps their phases.
///
/// A channel that is mostly constant, such as a trigger, or that holds only faint white noise, is *dead*. It is
/// never amplified beyond the others, and its peak ends no higher than their noise.
pub fn channel_scales(signals: &[Signal], channels: usize, parts: usize, ranks: &Ranks) -> (Vec<f64>, Option<f64>) {
    let join = |a: Channel, b: Channel| Channel {
        noise: a.noise.hypot(b.noise),
        peak: a.peak.hypot(b.peak),
        is_white_noise: a.is_white_noise && b.is_white_noise,
    };
    let of_parts = |first: usize| (first..first + parts).map(|plane| Channel::of(signals, plane, ranks)).reduce(join);
    let channels: Vec<Channel> = (0..channels).step_by(parts).filter_map(of_parts).collect();
    let strongest = channels.iter().map(|channel| channel.noise).fold(0.0, f64::max);
    let is_live =
        |channel: &Channel| channel.noise > 0.0 && !(channel.is_white_noise && MAX_RATIO * channel.noise < strongest);
    let scale = |channel: &Channel| match is_live(channel) {
        true => channel.noise,
        false => Some(strongest.max(channel.peak)).filter(|&scale| scale > 0.0).unwrap_or(1.0),
    };
    let loudest = channels.iter().filter(|channel| is_live(channel)).map(|channel| channel.peak).fold(0.0, f64::max);
    let is_out_of_scale = |channel: &Channel| match is_live(channel) {
        true => MAX_RATIO * channel.noise < strongest,
        false => strongest > 0.0 && channel.peak > loudest,
    };
    let is_needed = channels.iter().any(is_out_of_scale);
    (channels.iter().flat_map(|channel| vec![scale(channel); parts]).collect(), is_needed.then_some(strongest))
}
