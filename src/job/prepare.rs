//! From the signals that a user has to those that the solver takes.

use rayon::prelude::*;

use super::options::{Beta, SolveOptions};
use crate::backend::CodeWeights;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::io::Inputs;
use crate::model::{
    Border, Boundary, Code, CodeMaps, Codes, Dictionary, InputFormat, Medium, Precision, Preprocessing, Shape, Signal,
};
use crate::ranks::Ranks;
use crate::{limits, preprocess};

/// An input this many times stronger or weaker than the training data gets a warning.
const FAR_SCALE: f64 = 10.0;
const MIN_F32_PEAK: f64 = 1e-30;

/// For the inputs of online learning, which has no fixed order.
pub const NO_PLACE: (usize, usize) = (0, 0);

pub struct Prepared {
    /// With their borders.
    pub signals: Vec<Signal>,
    /// All that `decode` needs. The codes themselves, β and the fingerprint are the caller's to add.
    pub codes: Codes,
    pub weights: CodeWeights,
}

impl Prepared {
    pub fn positions(&self) -> usize {
        self.signals.iter().map(|signal| signal.shape.volume()).sum()
    }

    pub fn append(&mut self, mut later: Self) {
        self.signals.append(&mut later.signals);
        self.codes.append(later.codes);
        self.weights.append(later.weights);
    }

    /// A part for each input.
    pub fn into_inputs(self) -> impl Iterator<Item = Self> {
        let Self { signals, mut codes, weights } = self;
        let inputs = std::mem::take(&mut codes.channel_groups).into_iter().zip(std::mem::take(&mut codes.sources));
        let mut examples = signals.into_iter().zip(std::mem::take(&mut codes.examples));
        let mut end = 0;
        inputs.map(move |(count, source)| {
            let (signals, examples) = examples.by_ref().take(count).unzip();
            end += count;
            let codes = Codes { examples, channel_groups: vec![count], sources: vec![source], ..codes.clone() };
            Self { signals, codes, weights: weights.of_signals(end - count..end) }
        })
    }
}

/// The number of convolved axes, which all inputs must share. `name` gives that of the one at an index.
pub fn axes(mut shapes: impl Iterator<Item = (usize, Shape)>, name: impl Fn(usize) -> String) -> Result<usize> {
    let (first, shape) = shapes.next().ok_or_else(|| Error::Usage("there is no input".into()))?;
    match shapes.find(|(_, other)| other.axes() != shape.axes()) {
        None => Ok(shape.axes()),
        Some((index, other)) => Err(Error::data(
            &name(index),
            format!("its shape {other} has other axes than {shape} of {}; run them separately", name(first)),
        )),
    }
}

/// What is done to every input. It is settled once, from the first of them and the outlines of all.
pub struct Recipe<'a> {
    options: &'a SolveOptions,
    dictionary: Option<&'a Dictionary>,
    pub filters: usize,
    pub size: Shape,
    pub channels: usize,
    /// What has that many, for messages.
    model: String,
    pub preprocessing: Preprocessing,
    pub beta: Beta,
    pub sample_rate: Option<u32>,
    is_first: bool,
    /// Whether the user has been told of widened pictures, and of split ones.
    told: [bool; 2],
}

impl<'a> Recipe<'a> {
    pub fn new(
        (first, inputs): (&[Signal], &Inputs),
        (filters, size): (usize, Shape),
        dictionary: Option<&'a Dictionary>,
        options: &'a SolveOptions,
        ranks: &Ranks,
    ) -> Self {
        let training = dictionary.and_then(Dictionary::training);
        let pictures = inputs.infos().all(|info| info.is_picture);
        let preprocessing = options
            .preprocessing
            .or(training.map(|training| training.preprocessing))
            .unwrap_or(if pictures { Preprocessing::Contrast } else { Preprocessing::None });
        let beta = options
            .beta
            .or(training.map(|training| Beta::Value(training.beta)))
            .unwrap_or(if preprocessing == Preprocessing::Contrast { Beta::Value(0.5) } else { Beta::Ratio(0.1) });
        let widest = inputs.infos().map(|info| info.channels).max().unwrap_or(1);
        let is_grey = !ranks.any(!first.iter().all(Signal::looks_grey));
        let model = match (dictionary, first.iter().rfind(|signal| signal.channels() == widest)) {
            (Some(_), _) => "the dictionary",
            (None, widest) => widest.map_or("another input", |widest| &widest.name),
        };
        let rates = ranks.gather(&Vec::from_iter(first.first().and_then(Signal::sample_rate)));
        Self {
            options,
            dictionary,
            filters,
            size,
            channels: dictionary.map_or(if is_grey { 1 } else { widest }, Dictionary::channels),
            model: model.to_owned(),
            preprocessing,
            beta,
            sample_rate: rates.concat().first().copied(),
            is_first: true,
            told: [false; 2],
        }
    }

    /// Checks the signals against the filters, gives them the same channels, preprocesses and pads them.
    /// They are the inputs from `first` on, of so many in `all`.
    pub fn prepare(
        &mut self,
        signals: Vec<Signal>,
        (first, all): (usize, usize),
        observer: Observer<'_>,
    ) -> Result<Prepared> {
        let Self { options, filters, size, preprocessing, .. } = *self;
        let is_first = std::mem::take(&mut self.is_first);
        signals.iter().try_for_each(|signal| check(signal, size, self.dictionary.is_some(), options.boundary))?;
        let peak = |signal: &Signal| signal.samples.iter().fold(0.0, |peak: f64, sample| sample.abs().max(peak));
        let is_faint = |signal: &&Signal| (f64::MIN_POSITIVE..MIN_F32_PEAK).contains(&peak(signal));
        if let Some(faint) = signals.iter().find(is_faint).filter(|_| options.device.precision == Precision::F32) {
            return Err(Error::data(
                &faint.name,
                "its codes would be too small for f32; scale it up, or pass --precision f64",
            ));
        }
        let source = |signal: &Signal| InputFormat {
            medium: signal.medium,
            channels: signal.channels(),
            storage: signal.storage.clone(),
        };
        let sources = signals.iter().map(source).collect();
        let (mut signals, channel_groups) = self.match_channels(signals, observer)?;
        limits::filters(filters, self.channels.saturating_mul(size.volume())).map_err(Error::Usage)?;
        let borders: Vec<Border> =
            signals.iter().map(|signal| Border::new(options.boundary, signal.shape, size)).collect();
        let weights = options
            .l1_weights
            .as_ref()
            .map(|weights| weights.resolve(filters, &borders, &channel_groups, (first, all)));
        let weights = weights.transpose()?.unwrap_or_default();
        let start = |(signal, &border): (&mut Signal, &Border)| {
            let normalization = preprocess::apply(preprocessing, signal);
            CodeMaps { name: signal.name.clone(), shape: border.outer, codes: Vec::new(), border, normalization }
        };
        let examples = signals.par_iter_mut().zip(&borders).map(start).collect();
        self.warn_of_others(&signals, is_first, observer);
        let signals =
            signals.into_iter().zip(borders).map(|(signal, border)| border.pad(options.boundary, signal)).collect();
        let codes = Codes {
            examples,
            filters,
            filter_size: size,
            beta: 0.0,
            preprocessing,
            boundary: options.boundary,
            channel_groups,
            sources,
            dictionary_fingerprint: String::new(),
            precision: options.device.precision,
        };
        Ok(Prepared { signals, codes, weights })
    }

    /// Of signals that are unlike those which the filters are for.
    fn warn_of_others(&self, signals: &[Signal], is_first: bool, observer: Observer<'_>) {
        let training = self.dictionary.and_then(Dictionary::training);
        if let Some(training) = training.filter(|_| is_first)
            && let rms = Signal::rms(signals)
            && (rms > 0.0 && (rms / training.rms).ln().abs() > FAR_SCALE.ln())
        {
            observer(Event::Warning(format!(
                "the input's RMS is {rms:.3e}, but the dictionary was learned at {:.3e}; rescale it, or pass --beta-ratio",
                training.rms
            )));
        }
        if let Some(rate) = training.and_then(|training| training.sample_rate).or(self.sample_rate)
            && let Some(other) = signals.iter().find(|signal| signal.sample_rate().is_some_and(|other| other != rate))
        {
            observer(Event::Warning(format!(
                "{} is not sampled at the filters' rate of {rate} Hz; resample it",
                other.name
            )));
        }
    }

    /// Also returns how many signals each has become.
    fn match_channels(&mut self, signals: Vec<Signal>, observer: Observer<'_>) -> Result<(Vec<Signal>, Vec<usize>)> {
        let grey = signals.iter().all(Signal::looks_grey);
        let channels = self.channels;
        let source = &self.model;
        let fix = if self.dictionary.is_some() {
            "use a dictionary learned on such data, or check --axes"
        } else {
            "run them separately"
        };
        let colour = signals.iter().find(|signal| !signal.looks_grey()).map(|signal| signal.name.clone());
        let mut matched = Vec::new();
        let mut groups = Vec::new();
        let mut widened = 0;
        for signal in signals {
            let before = matched.len();
            if signal.channels() == channels {
                matched.push(signal);
            } else if channels == 1 && grey {
                matched.push(signal.select(&[0]));
            } else if channels == 1 {
                matched.extend((0..signal.channels()).map(|channel| signal.select(&[channel])));
            } else if channels == 3 && signal.channels() == 1 && signal.medium == Medium::Picture {
                matched.push(signal.select(&[0; 3]));
                widened += 1;
            } else {
                let problem = format!("it has {} channel(s), but {source} has {channels}; {fix}", signal.channels());
                return Err(Error::data(&signal.name, problem));
            }
            groups.push(matched.len() - before);
        }
        if widened > 0 && !std::mem::replace(&mut self.told[0], true) {
            observer(Event::Note(format!(
                "{widened} grey picture(s) widened to three channels, as {source} is in colour"
            )));
        }
        if matched.len() > groups.len() && !std::mem::replace(&mut self.told[1], true) {
            observer(match colour.filter(|_| self.dictionary.is_none()) {
                Some(name) => Event::Warning(format!(
                    "{name} is in colour, but the first inputs made the run grey, so each of its channels is an example; \
                     pass --grey, or give a colour picture first"
                )),
                None => Event::Note("the dictionary has one channel, so each channel is coded on its own".into()),
            });
        }
        Ok((matched, groups))
    }
}

pub fn check(signal: &Signal, size: Shape, size_is_fixed: bool, boundary: Boundary) -> Result<()> {
    let shape = signal.shape;
    let fail = |problem: String| Err(Error::data(&signal.name, problem));
    limits::channels(signal.channels()).or_else(fail)?;
    if shape.axes() != size.axes() {
        let fix = match (size_is_fixed, shape.axes(), size.axes()) {
            (true, 2, 3) => {
                "pass --video to read a folder or a TIFF as one clip, or use a dictionary learned on pictures".into()
            }
            (true, ..) => "use a dictionary learned on such data, or check --axes and --video".into(),
            (false, 2, 3) => {
                "pass --video to read a folder or a TIFF as one clip, or give --filter-size two sizes".into()
            }
            (false, axes, _) => format!("give --filter-size one size for each of its {axes} axes"),
        };
        return fail(format!("its shape {shape} has other axes than the filters' {size}; {fix}"));
    }
    if !shape.holds(size) && (boundary == Boundary::Circular || !size_is_fixed) {
        let fix =
            if size_is_fixed { "use smaller filters or --boundary reflect" } else { "pass a smaller --filter-size" };
        if shape.extents()[0] < size.extents()[0] {
            return fail(format!(
                "the clip ({shape}) is shorter than the filters ({size}); give more frames, or {fix}"
            ));
        }
        return fail(format!("the filters ({size}) are larger than this input ({shape}); {fix}"));
    }
    match signal.samples.iter().position(|sample| !(*sample as f32).is_finite()) {
        Some(at) => fail(format!(
            "sample {at} is {:e}; replace infinite and overflowing values, and pass --mask nan for NaN",
            signal.samples[at]
        )),
        None => Ok(()),
    }
}

pub fn divide(signals: &mut [Signal], scale: f64) {
    signals.iter_mut().flat_map(|signal| &mut signal.samples).for_each(|sample| *sample /= scale);
}

/// A signal's codes, for that signal times `scale`.
pub fn scaled(mut codes: Vec<Code>, scale: f64) -> Vec<Code> {
    codes.iter_mut().for_each(|code| code.value *= scale);
    codes
}
