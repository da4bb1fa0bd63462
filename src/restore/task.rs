//! An input with its noise made Gaussian, or its impulses made holes.

use super::coder::Coder;
use super::filters::Filters;
use super::noise::{self, Equalizer};
use super::{Noise, RestoreOptions, cosines, gaussian, holes, impulse, tiled};
use crate::error::Result;
use crate::job;
use crate::model::{Border, Boundary, Region, Shape, Signal};

/// Colours whose noise differs by more than this look like colours no more once it is equalized.
const MAX_UNEQUAL: f64 = 3.0;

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
    /// The bytes that [`Self::all`] takes beside the signal.
    pub fn bytes_to_make(signal: &Signal, noise: Option<Noise>) -> f64 {
        let of_plane = if signal.mask.is_some() { 88.0 } else { 16.0 } * signal.shape.volume() as f64;
        match noise {
            None => 0.0,
            Some(Noise::Impulse) => 48.0 * signal.samples.len() as f64,
            Some(_) => of_plane.max(signal.bytes() as f64),
        }
    }

    /// One task, or one for each colour if their noise differs widely.
    pub fn all(input: usize, signal: Signal, noise: Option<Noise>, options: &RestoreOptions) -> Vec<Self> {
        let mut signal = if signal.looks_grey() { signal.select(&[0]) } else { signal };
        let (sigma, equalizers) = match (noise, options.sigma.map(|sigma| sigma / signal.unit())) {
            (Some(Noise::Gaussian), None) => noise::gaussian(&signal),
            (Some(Noise::Poisson), _) => noise::poisson(&signal),
            (_, sigma) => {
                let signal = if noise == Some(Noise::Impulse) { impulse::mask_out(signal) } else { signal };
                return vec![Self { signal, sigma, equalizers: Vec::new(), input }];
            }
        };
        let strengths = || equalizers.iter().map(|equalizer| equalizer.strength(sigma));
        let differs = strengths().fold(0.0, f64::max) > MAX_UNEQUAL * strengths().fold(f64::INFINITY, f64::min);
        if signal.channels() == 3 && noise == Some(Noise::Gaussian) && differs {
            return (0..3).flat_map(|channel| Self::all(input, signal.select(&[channel]), noise, options)).collect();
        }
        let planes = signal.samples.chunks_exact_mut(signal.shape.volume());
        planes.zip(&equalizers).for_each(|(plane, equalizer)| equalizer.apply(plane));
        let weighted = signal.samples.iter_mut().zip(signal.mask.iter().flatten());
        weighted.filter(|(_, weight)| **weight == 0.0).for_each(|(sample, _)| *sample = 0.0);
        vec![Self { signal, sigma: Some(sigma), equalizers, input }]
    }

    /// What a dictionary for it should be learned from, about this share of it, and with which β.
    pub fn lesson(&self, share: f64, filter: Shape) -> (Signal, f64) {
        let middle = Region::middle(self.signal.shape, share, filter).of(&self.signal);
        match self.sigma {
            Some(sigma) => gaussian::lesson(&middle, sigma),
            None => holes::lesson(&middle),
        }
    }

    /// About what its passes have, as a share of the RMS of what they code.
    pub fn relative_beta(&self) -> f64 {
        if self.sigma.is_some() { 1.0 } else { holes::BETA }
    }

    pub fn is_masked(&self, boundary: Boundary) -> bool {
        self.signal.mask.is_some() || boundary == Boundary::Masked
    }

    /// That of a tile of this shape.
    pub fn border(&self, shape: Shape, filter: Shape, boundary: Boundary) -> Border {
        let margins = [Border::margins(boundary, filter), cosines::margins(self.signal.shape.axes())];
        Border::with_margins(shape, [0, 1, 2].map(|axis| margins[0][axis].max(margins[1][axis])))
    }

    /// The restored samples of a `part` of its signal.
    pub fn restore(
        &self,
        part: Signal,
        coder: &mut Coder<'_>,
        filters: &Filters,
        boundary: Boundary,
    ) -> Result<Vec<f64>> {
        let border = self.border(part.shape, filters.dictionary.size, boundary);
        let channels = part.channels();
        let widens = filters.dictionary.channels == 3 && channels == 1;
        let empty = part.with_samples(Vec::new());
        let padded = border.pad(boundary, if widens { part.select(&[0; 3]) } else { part });
        let restored = match self.sigma {
            // The noise of three copies adds up in step.
            Some(sigma) => {
                gaussian::remove(coder, &filters.dictionary, &padded, if widens { 3f64.sqrt() * sigma } else { sigma })?
            }
            None => holes::fill(coder, filters, &padded)?,
        };
        coder.next_task();
        let mut samples = job::with_channels(empty.with_samples(border.crop(&restored)), channels).samples;
        let planes = samples.chunks_exact_mut(border.inner.volume());
        planes.zip(&self.equalizers).for_each(|(plane, equalizer)| equalizer.undo(plane));
        Ok(samples)
    }

    /// The restored samples, from tiles of at `most` so many positions.
    pub fn run(
        mut self,
        coder: &mut Coder<'_>,
        filters: &Filters,
        boundary: Boundary,
        most: usize,
    ) -> Result<Vec<f64>> {
        let empty = self.signal.with_samples(Vec::new());
        let mut signal = std::mem::replace(&mut self.signal, empty);
        tiled::restore(&mut signal, filters, most, |part| self.restore(part, coder, filters, boundary))?;
        Ok(signal.samples)
    }
}
