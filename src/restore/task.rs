//! An input with its noise made Gaussian, or its impulses made holes.

use super::coder::Coder;
use super::filters::Filters;
use super::noise::{self, Equalizer};
use super::{Noise, RestoreOptions, cosines, gaussian, holes, impulse};
use crate::error::Result;
use crate::job;
use crate::model::{Border, Boundary, Signal};

/// Colours whose noise differs by more than this look like colours no more once it is equalized.
const MOST_UNEQUAL: f64 = 3.0;

/// One input, as the coder is to see it.
pub struct Task {
    pub signal: Signal,
    /// Of Gaussian noise. Without it, only holes are filled.
    pub sigma: Option<f64>,
    /// What gave each channel that same noise, if anything had to.
    pub equalizers: Vec<Equalizer>,
    /// Of the input that it is, or is a channel of.
    pub input: usize,
}

impl Task {
    /// One task, or one for each colour if their noise differs widely.
    pub fn all(input: usize, signal: &Signal, noise: Option<Noise>, options: &RestoreOptions) -> Vec<Self> {
        let mut signal = if signal.looks_grey() { signal.select(&[0]) } else { signal.clone() };
        let (sigma, equalizers) = match (noise, options.sigma.map(|sigma| sigma / signal.unit())) {
            (Some(Noise::Gaussian), None) => noise::gaussian(&signal),
            (Some(Noise::Poisson), _) => noise::poisson(&signal),
            (_, sigma) => {
                let signal = if noise == Some(Noise::Impulse) { impulse::mask_out(signal) } else { signal };
                return vec![Self { signal, sigma, equalizers: Vec::new(), input }];
            }
        };
        let strengths = || equalizers.iter().map(|equalizer| equalizer.strength(sigma));
        let differs = strengths().fold(0.0, f64::max) > MOST_UNEQUAL * strengths().fold(f64::INFINITY, f64::min);
        if signal.channels() == 3 && noise == Some(Noise::Gaussian) && differs {
            return (0..3).flat_map(|channel| Self::all(input, &signal.select(&[channel]), noise, options)).collect();
        }
        let planes = signal.samples.chunks_exact_mut(signal.shape.volume());
        planes.zip(&equalizers).for_each(|(plane, equalizer)| equalizer.apply(plane));
        signal.samples = signal
            .samples
            .iter()
            .zip(signal.weights())
            .map(|(sample, weight)| sample * f64::from(weight > 0.0))
            .collect();
        vec![Self { signal, sigma: Some(sigma), equalizers, input }]
    }

    /// What a dictionary for it should be learned from, and with which β.
    pub fn lesson(&self) -> (Signal, f64) {
        match self.sigma {
            Some(sigma) => gaussian::lesson(&self.signal, sigma),
            None => holes::lesson(&self.signal),
        }
    }

    /// The restored samples.
    pub fn run(&self, coder: &mut Coder<'_>, filters: &Filters, boundary: Boundary) -> Result<Vec<f64>> {
        let margins = [Border::margins(boundary, filters.dictionary.size), cosines::margins(self.signal.shape.axes())];
        let border =
            Border::with_margins(self.signal.shape, [0, 1, 2].map(|axis| margins[0][axis].max(margins[1][axis])));
        let widens = filters.dictionary.channels == 3 && self.signal.channels() == 1;
        let padded = border.pad(boundary, if widens { self.signal.select(&[0; 3]) } else { self.signal.clone() });
        let restored = match self.sigma {
            // The noise of three copies adds up in step.
            Some(sigma) => {
                gaussian::remove(coder, &filters.dictionary, &padded, if widens { 3f64.sqrt() * sigma } else { sigma })?
            }
            None => holes::fill(coder, filters, &padded)?,
        };
        coder.next_task();
        let mut samples =
            job::with_channels(self.signal.with_samples(border.crop(&restored)), self.signal.channels()).samples;
        let planes = samples.chunks_exact_mut(border.inner.volume());
        planes.zip(&self.equalizers).for_each(|(plane, equalizer)| equalizer.undo(plane));
        Ok(samples)
    }
}
