//! Runs the band-pass and the chosen steps on recordings.

use std::ops::Range;
use std::sync::Arc;

use dcsc_base::{Error, Result, Signal, message, short_number};
use dcsc_core::model::{Band, Cleaning, fill};
use rayon::prelude::*;

use super::trace::traces;
use super::{artefacts, band, drift, hum};

/// What was taken out of a recording.
#[derive(Default)]
pub struct Removed {
    /// One value for each sample. Empty if nothing was subtracted.
    pub background: Vec<f64>,
    pub artefacts: Vec<Range<usize>>,
}

#[derive(Clone, Default)]
pub struct Cleaner {
    pub band: Band,
    pub steps: Cleaning,
    pub masks_artefacts: bool,
    /// The length of the filters.
    pub taps: usize,
    /// It is known if there is a band or hum.
    pub sample_rate: f64,
    /// The numbers by which the channels will be divided. They repeat, and may be empty.
    pub scales: Vec<f64>,
    /// Filters whose shapes are events, however strong and rare.
    pub known_filters: Arc<[Vec<f64>]>,
}

impl Cleaner {
    /// Fails if the band has no meaning for recordings with this many axes and this rate.
    pub fn check_band(band: Band, axes: usize, sample_rate: Option<f64>) -> Result<()> {
        let problem = match sample_rate {
            _ if band.is_open() => return Ok(()),
            _ if axes > 1 => message!(" is for recordings, but the inputs have {axes} axes; leave it out"),
            None => message!(" is in hertz, but the inputs state no sample rate; pass ", [sample_rate]),
            Some(rate) if band.high.or(band.low).is_some_and(|end| 2.0 * end >= rate) => {
                message!(" must end below half the sample rate, ", (short_number(rate / 2.0)), " Hz; lower it")
            }
            Some(_) => return Ok(()),
        };
        Err(Error::Usage(message!([band = band], (problem))))
    }

    /// The distance beyond which samples hardly affect each other's result.
    pub fn reach(&self) -> usize {
        let window = drift::window(&self.steps, self.taps).unwrap_or(0);
        let hum = if self.steps.hum.is_empty() { 0 } else { 2 * hum::hop(self.sample_rate) };
        let artefacts = if self.masks_artefacts { 2 * self.taps } else { 0 };
        band::reach(self.band, self.sample_rate) + window + hum + artefacts
    }

    pub fn pass_band(&self, signals: &mut [Signal]) {
        if self.band.is_open() {
            return;
        }
        signals.par_iter_mut().for_each(|signal| {
            if signal.mask.is_some() {
                signal.samples = fill(signal);
            }
            traces(signal).for_each(|trace| band::pass(trace, self.band, self.sample_rate));
        });
    }

    /// Runs the steps that follow the band-pass. Whether a stretch is an artefact depends on all `signals`.
    pub fn clean(&self, signals: &mut [Signal]) -> Vec<Removed> {
        let mut all_removed: Vec<Removed> = signals.iter().map(|_| Removed::default()).collect();
        signals.par_iter_mut().zip(&mut all_removed).for_each(|(signal, removed)| self.subtract(signal, removed));
        if self.masks_artefacts {
            for (signal, range) in artefacts::find(signals, self.taps, &self.scales, &self.known_filters) {
                all_removed[signal].artefacts.push(range);
            }
        }
        for (signal, removed) in signals.iter_mut().zip(&mut all_removed) {
            if !removed.artefacts.is_empty() {
                artefacts::mask(signal, &removed.artefacts, &mut removed.background);
                // The first fits of the baseline and the hum have seen the artefacts.
                self.subtract(signal, removed);
            }
        }
        all_removed
    }

    pub(super) fn subtract(&self, signal: &mut Signal, Removed { background, .. }: &mut Removed) {
        if self.steps.is_empty() {
            return;
        }
        background.resize(signal.samples.len(), 0.0);
        let planes = background.par_chunks_exact_mut(signal.shape.volume());
        let window = drift::window(&self.steps, self.taps);
        traces(signal).zip(planes).for_each(|(mut trace, removed)| {
            // Events bias the median of a slope, and hum blurs it. Each pass leaves less of both for the next.
            for pass in 0..if self.steps.drift || !self.steps.hum.is_empty() { drift::PASSES } else { 1 } {
                window.inspect(|&window| drift::subtract(&mut trace, window, removed));
                for &line in self.steps.hum.iter().filter(|_| pass == 0) {
                    hum::subtract(&mut trace, line, self.sample_rate, removed);
                }
            }
        });
    }
}
