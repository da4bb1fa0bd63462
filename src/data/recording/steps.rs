//! Decides how a job cleans its recordings, and tells the user.

use std::collections::HashSet;

use dcsc_base::{Error, Message, Result, Signal, four_digits, message, short_number};
use dcsc_core::model::{Cleaning, Dictionary, Model, Preprocessing};
use dcsc_core::{Event, Observer};

use super::cleaner::{Cleaner, Removed};
use super::survey::{excerpts, needs, relative_gain};
use crate::data::PatchLevels;
use crate::options::Beta;
use crate::ranks::Ranks;
use crate::resolve::Resolution;

/// β stays as it is unless the gain of the inputs differs by more than this factor.
const GAIN_OF_JOB: f64 = 1.5;
/// The same for one input among several, whose levels are less certain.
const GAIN_OF_INPUT: f64 = 3.0;
/// Rates that were rounded, or found from a column of times, agree to this fraction.
const RATE_TOLERANCE: f64 = 2e-3;
const MAX_NOTES: usize = 100;

/// What is left to record and to do for one signal. All signals of a job have each part, or none has.
pub struct Cleaned {
    pub background: Vec<f64>,
    /// The numbers by which to divide the channels.
    pub scales: Vec<f64>,
}

pub struct RecordingSteps {
    /// Its steps only grow, so the batches that follow one with a drift are treated alike.
    pub cleaner: Cleaner,
    /// The places in a sample of a long recording would mislead.
    pub lists_artefacts: bool,
    is_auto: bool,
    /// Whether there are examples beyond the first batch. They may need other steps.
    has_later_batches: bool,
    /// The levels to which an input with another gain is brought.
    reference: Option<[f64; 2]>,
    /// Online learning meets each artefact in every epoch, but lists it once.
    notes: HashSet<Message>,
}

impl RecordingSteps {
    pub fn new(
        model: &Model,
        dictionary: Option<&Dictionary>,
        taps: usize,
        sample_rate: Option<f64>,
        has_later_batches: bool,
    ) -> Self {
        let mut steps = model.cleaning.clone();
        steps.hum.retain(|line| sample_rate.is_some_and(|rate| 2.0 * line < rate));
        let cleaner = Cleaner {
            band: model.band,
            steps,
            masks_artefacts: false,
            taps,
            sample_rate: sample_rate.unwrap_or(0.0),
            scales: Vec::new(),
            known_filters: dictionary.iter().flat_map(|dictionary| dictionary.filters()).map(Vec::from).collect(),
        };
        let is_auto = model.preprocessing == Preprocessing::Auto;
        Self { cleaner, lists_artefacts: true, is_auto, has_later_batches, reference: None, notes: HashSet::new() }
    }

    /// Filters are for one sample rate.
    pub fn check_rates(&self, signals: &[Signal], has_dictionary: bool) -> Result<()> {
        let rate = self.cleaner.sample_rate;
        let differs = |own: &f64| rate > 0.0 && (own / rate - 1.0).abs() > RATE_TOLERANCE;
        let other = signals.iter().find_map(|signal| Some((signal, signal.sample_rate().filter(differs)?)));
        let Some((signal, own)) = other else { return Ok(()) };
        let source = if has_dictionary { "the dictionary is for" } else { "the first input has" };
        let [own, rate] = [own, rate].map(short_number);
        Err(Error::data(
            &signal.name,
            format!("it is sampled at {own} Hz, but {source} {rate} Hz; resample it to {rate} Hz"),
        ))
    }

    /// Finds the steps that a `sample` of the inputs of all ranks needs, and cleans the sample.
    pub fn fit(&mut self, sample: &mut [Signal], model: &mut Model, ranks: &Ranks, observer: Observer<'_>) {
        self.cleaner.pass_band(sample);
        if self.is_auto {
            let Cleaning { offset, drift, hum } = needs(sample, &self.cleaner);
            let needed =
                Cleaning { offset: ranks.any(offset), drift: ranks.any(drift), hum: ranks.gather(&hum).concat() };
            self.add_steps(&needed, observer);
            model.cleaning = self.cleaner.steps.clone();
        }
        self.cleaner.clean(sample);
    }

    fn add_steps(&mut self, needed: &Cleaning, observer: Observer<'_>) {
        self.cleaner.steps = self.cleaner.steps.union(needed);
        for step in self.cleaner.steps.descriptions() {
            self.note(message!("subtracting {step}"), observer);
        }
    }

    /// Takes the final scales of the channels. From now on, artefacts are masked unless `has_other_remedy`.
    pub fn set_scales(&mut self, scales: &[f64], has_other_remedy: bool) {
        self.cleaner.scales = scales.into();
        self.cleaner.masks_artefacts = self.is_auto && !has_other_remedy;
    }

    /// Moves a β that was chosen from other recordings to the gain of those with these `norms`.
    pub fn follow_gain(&mut self, norms: [f64; 2], resolution: &mut Resolution, observer: Observer<'_>) {
        let (Some(reference), Some(Beta::Value(beta))) = (&mut resolution.model.patch_norms, &mut resolution.beta)
        else {
            return;
        };
        let gain = relative_gain(norms, *reference, GAIN_OF_JOB);
        if gain != 1.0 {
            *beta *= gain;
            *reference = reference.map(|norm| norm * gain);
            let [gain, beta] = [gain, *beta].map(four_digits);
            self.note(
                message!("the input is {gain} times as strong as the dictionary's data, so β = {beta}"),
                observer,
            );
        }
        self.reference = Some(*reference).filter(|_| self.is_auto);
    }

    /// Cleans a batch. Signals that are single channels of the inputs keep their gains.
    pub fn apply(&mut self, signals: &mut [Signal], are_inputs: bool, observer: Observer<'_>) -> Vec<Cleaned> {
        let may_change = self.is_auto && self.has_later_batches;
        self.cleaner.pass_band(signals);
        if may_change {
            self.add_steps(&needs(signals, &self.cleaner), observer);
        }
        let all_removed = self.cleaner.clean(signals);
        let reference = self.reference.filter(|_| are_inputs && (may_change || signals.len() > 1));
        let gains: Vec<f64> =
            signals.iter().map(|signal| reference.map_or(1.0, |norms| self.gain(signal, norms))).collect();
        let has_gains = gains.iter().any(|&gain| gain != 1.0) || (may_change && self.reference.is_some());
        let has_backgrounds = may_change || all_removed.iter().any(|removed| !removed.background.is_empty());
        let finish = |((signal, Removed { mut background, artefacts }), gain): ((&Signal, Removed), f64)| {
            for stretch in if self.lists_artefacts { artefacts } else { Vec::new() } {
                let (first, last) = (stretch.start, stretch.end - 1);
                self.note(message!("masking an artefact in ", (&signal.name), ", samples {first} to {last}"), observer);
            }
            if gain != 1.0 {
                let text = message!("dividing ", (&signal.name), " by its gain, ", (four_digits(gain)));
                self.note(text, observer);
            }
            background.resize(if has_backgrounds { signal.samples.len() } else { 0 }, 0.0);
            let scales = if has_gains && self.cleaner.scales.is_empty() { &[1.0] } else { &self.cleaner.scales[..] };
            Cleaned { background, scales: scales.iter().map(|scale| scale * gain).collect() }
        };
        signals.iter().zip(all_removed).zip(gains).map(finish).collect()
    }

    fn gain(&self, signal: &Signal, reference: [f64; 2]) -> f64 {
        let mut excerpts = excerpts(std::slice::from_ref(signal), &self.cleaner);
        for excerpt in &mut excerpts {
            let planes = excerpt.samples.chunks_exact_mut(excerpt.shape.volume());
            planes.zip(&self.cleaner.scales).for_each(|(plane, scale)| plane.iter_mut().for_each(|x| *x /= scale));
        }
        let size = signal.shape.with_extents([1, 1, self.cleaner.taps.min(signal.shape.volume())]);
        relative_gain(PatchLevels::of(&excerpts, size).norms(&Ranks::default()), reference, GAIN_OF_INPUT)
    }

    fn note(&mut self, text: Message, observer: Observer<'_>) {
        if self.notes.len() <= MAX_NOTES && self.notes.insert(text.clone()) {
            let is_last = self.notes.len() > MAX_NOTES;
            observer(Event::Note(if is_last {
                "further steps of the preprocessing are not listed".into()
            } else {
                text
            }));
        }
    }
}
