//! Reduces a signal with many channels to the principal components that stand out of its noise.

use dcsc_base::{Signal, parallel};
use dcsc_core::model::{add_scaled, dot, singular_pairs};
use rayon::prelude::*;

/// Signals with more channels than this are reduced.
const MAX_CHANNELS: usize = 8;
/// Components are sought in single positions, and then in the means over runs of this many. Those means have less
/// noise, so they show components that are faint but smooth.
const RUN_LENGTHS: [usize; 2] = [1, 6];
/// A covariance is computed from at most this many runs.
const MAX_RUNS: usize = 20_000;
/// A component is kept if its variance exceeds the largest one that noise alone would give by this factor.
const MARGIN: f64 = 1.05;
/// The positions that a thread transforms at a time.
const BAND_LENGTH: usize = 1 << 14;

#[derive(Clone)]
pub struct Components {
    means: Vec<f64>,
    /// Orthonormal patterns over the channels, so the noise of each component is that of one channel.
    patterns: Vec<Vec<f64>>,
}

impl Components {
    pub fn may_reduce(signal: &Signal) -> bool {
        signal.channels() > MAX_CHANNELS
    }

    /// `sigma` is the deviation of the white noise in every channel. `None` if the signal has few channels, or if its
    /// channels have different masks.
    pub fn find(signal: &Signal, sigma: f64) -> Option<Self> {
        let channels = signal.channels();
        if !Self::may_reduce(signal) || !signal.mask.iter().all(|mask| signal.shape.planes_are_equal(mask)) {
            return None;
        }
        let is_present = |at: &usize| signal.mask.as_ref().is_none_or(|mask| mask[*at] > 0.0);
        let present: Vec<usize> = (0..signal.shape.volume()).filter(is_present).collect();
        let mean_over = |positions: &[usize], plane: &[f64]| {
            positions.iter().map(|&at| plane[at]).sum::<f64>() / positions.len() as f64
        };
        let means: Vec<f64> =
            signal.samples.par_chunks_exact(signal.shape.volume()).map(|plane| mean_over(&present, plane)).collect();
        let mut patterns: Vec<Vec<f64>> = Vec::new();
        for length in RUN_LENGTHS.into_iter().filter(|&length| present.len() >= length) {
            let runs = present.chunks_exact(length).step_by((present.len() / length).div_ceil(MAX_RUNS));
            let count = runs.len() as f64;
            let unit = sigma / (length as f64).sqrt();
            let mut covariance = vec![0.0; channels * channels];
            for run in runs {
                let mut pixel: Vec<f64> =
                    signal.planes().zip(&means).map(|(plane, mean)| (mean_over(run, plane) - mean) / unit).collect();
                for pattern in &patterns {
                    let part = dot(pattern, &pixel);
                    add_scaled(&mut pixel, -part, pattern);
                }
                covariance
                    .chunks_exact_mut(channels)
                    .zip(&pixel)
                    .for_each(|(row, sample)| add_scaled(row, sample / count, &pixel));
            }
            // By the law of Marchenko and Pastur, the eigenvalues of unit noise end here.
            let noise_edge = (1.0 + (channels as f64 / count).sqrt()).powi(2);
            for pair in singular_pairs(&covariance, channels) {
                // Three channels would be taken for colours.
                if pair.value < MARGIN * noise_edge && ![0, 3].contains(&patterns.len()) {
                    break;
                }
                patterns.push(pair.right);
            }
        }
        (!patterns.is_empty()).then_some(Self { means, patterns })
    }

    pub fn count(&self) -> usize {
        self.patterns.len()
    }

    /// A signal with one channel for each component.
    pub fn project(&self, signal: &Signal) -> Signal {
        let volume = signal.shape.volume();
        let mut samples = vec![0.0; self.count() * volume];
        parallel::for_each_band(&mut samples, volume, BAND_LENGTH, &|components, first| {
            for (component, pattern) in components.iter_mut().zip(&self.patterns) {
                component.fill(-dot(pattern, &self.means));
                signal
                    .planes()
                    .zip(pattern)
                    .for_each(|(plane, &factor)| add_scaled(component, factor, &plane[first..]));
                component
                    .iter_mut()
                    .zip(first..)
                    .for_each(|(sample, at)| *sample *= f64::from(signal.weight(at) > 0.0));
            }
        });
        Signal {
            mask: signal.mask.as_ref().map(|mask| mask[..volume].repeat(self.count())),
            ..signal.with_samples(samples)
        }
    }

    /// The channels that these planes of components stand for.
    pub fn expand(&self, components: &[f64]) -> Vec<f64> {
        let volume = components.len() / self.count();
        let mut samples = vec![0.0; self.means.len() * volume];
        parallel::for_each_band(&mut samples, volume, BAND_LENGTH, &|planes, first| {
            for (channel, plane) in planes.iter_mut().enumerate() {
                plane.fill(self.means[channel]);
                for (pattern, component) in self.patterns.iter().zip(components.chunks_exact(volume)) {
                    add_scaled(plane, pattern[channel], &component[first..]);
                }
            }
        });
        samples
    }
}
