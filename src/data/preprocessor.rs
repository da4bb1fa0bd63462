//! Turns the signals that a user has into those that the solver takes.

use dcsc_base::{Error, Medium, Precision, Result, Shape, Signal, four_digits, message};
use dcsc_core::model::{
    Blocks, Border, Boundary, CodeMaps, Codes, Dictionary, DictionaryShape, InputFormat, InputInfo, Model,
    Preprocessing, SignalStats, check_filters, to_complex,
};
use dcsc_core::{Event, Observer};
use rayon::prelude::*;

use super::outliers::OutlierRejection;
use super::preprocess::baseline;
use super::recording::{self, Cleaned, Cleaner, RecordingSteps};
use super::{DataLoader, PatchLevels, PreparedBatch, RawBatch, channels, check_signal, l1_weights, preprocess};
use crate::options::{Beta, LearnOptions, SolveOptions};
use crate::ranks::Ranks;
use crate::resolve::Resolution;

/// An input that is this many times stronger or weaker than the training data gets a warning.
const MAX_SCALE_RATIO: f64 = 10.0;
/// The codes of a signal with a smaller peak would underflow in f32.
const MIN_F32_PEAK: f64 = 1e-30;

/// The filters that signals are prepared for.
#[derive(Clone, Copy)]
pub struct TargetFilters<'a> {
    pub count: usize,
    pub size: Shape,
    /// The dictionary that sets the channels and the defaults, if there is one.
    pub dictionary: Option<&'a Dictionary>,
    /// Whether any given filters are complex.
    pub is_complex: bool,
}

/// Does the same to every batch of a job.
pub struct Preprocessor<'a> {
    options: &'a SolveOptions,
    dictionary: Option<&'a Dictionary>,
    /// The real or complex filters.
    pub shape: DictionaryShape,
    /// The name of the dictionary or input that decided the number of channels.
    channel_source: String,
    pub resolution: Resolution,
    pub sample_rate: Option<f64>,
    recordings: RecordingSteps,
    outliers: Option<OutlierRejection>,
    is_first_batch: bool,
    has_reported_widening: bool,
    has_reported_splitting: bool,
    has_reported_rate: bool,
}

impl<'a> Preprocessor<'a> {
    pub fn new(
        first: &[Signal],
        loader: &DataLoader,
        filters: TargetFilters<'a>,
        options: &'a SolveOptions,
        mut resolution: Resolution,
        ranks: &Ranks,
    ) -> Result<Self> {
        let dictionary = filters.dictionary;
        let true_channels = |info: InputInfo| info.channels / (1 + usize::from(info.is_complex));
        let max_channels = loader.inputs.infos().map(true_channels).max().unwrap_or(1);
        let is_grey = || !ranks.any(!(first.iter().all(Signal::looks_grey) && loader.rest_looks_grey()));
        let of_inputs = || if is_grey() { 1 } else { max_channels };
        let is_joint = resolution.model.penalty.joint_weight > 0.0;
        let is_complex = filters.is_complex || loader.inputs.infos().any(|info| info.is_complex);
        let channels = match dictionary {
            Some(dictionary) => dictionary.channels / (1 + usize::from(dictionary.is_complex)),
            None if is_joint => 1,
            None => of_inputs(),
        };
        let blocks = Blocks::new(filters.count, is_complex, if is_joint { of_inputs() } else { 1 });
        resolution.set_blocks(blocks, channels)?;
        let widest = first.iter().rfind(|signal| signal.true_channels() == max_channels);
        let channel_source = match (dictionary.filter(|_| !is_joint), widest) {
            (Some(_), _) => "the dictionary",
            (None, widest) => widest.map_or("another input", |widest| &widest.name),
        };
        let rates = ranks.gather(&Vec::from_iter(first.first().and_then(Signal::sample_rate)));
        let training = dictionary.and_then(Dictionary::training);
        let sample_rate = training.and_then(|training| training.sample_rate).or(rates.concat().first().copied());
        let (model, axes) = (&resolution.model, filters.size.axes());
        Cleaner::check_band(model.band, axes, sample_rate)?;
        if model.preprocessing == Preprocessing::Auto && axes > 1 {
            let problem =
                message!(" is for recordings, but the inputs have {axes} axes; pass ", [preprocess = "highpass"]);
            return Err(Error::Usage(message!([preprocess = "auto"], (problem), " or ", [preprocess = "none"])));
        }
        // The filters of a complex job have other planes than those of a real dictionary.
        let known = dictionary.filter(|dictionary| axes == 1 && dictionary.is_complex == is_complex);
        let has_later_batches = loader.examples() > first.len();
        let recordings = RecordingSteps::new(model, known, filters.size.volume(), sample_rate, has_later_batches);
        Ok(Self {
            options,
            dictionary,
            shape: DictionaryShape {
                filters: filters.count,
                channels: blocks.parts * channels,
                filter_size: filters.size,
            },
            channel_source: channel_source.to_owned(),
            resolution,
            sample_rate,
            recordings,
            outliers: None,
            is_first_batch: true,
            has_reported_widening: false,
            has_reported_splitting: false,
            has_reported_rate: false,
        })
    }

    pub fn blocks(&self) -> Blocks {
        self.resolution.requirements.penalty.blocks
    }

    /// β divided by the RMS of the signals, as far as it is known before the run.
    pub fn relative_beta(&self, rms: f64) -> f64 {
        self.resolution.beta.map_or(1.0, |beta| beta.relative(rms))
    }

    /// Sets the default β from the levels of signals that were divided by `scale`.
    pub fn choose_beta(&mut self, levels: &PatchLevels, scale: f64, ranks: &Ranks, observer: Observer<'_>) -> Beta {
        let chosen = levels.beta(self.shape.taps() / self.blocks().parts, ranks).map(|beta| beta * scale);
        if let Some(beta) = chosen {
            observer(Event::Note(message!("β = {beta:.6e}, from the norms of the input's patches")));
        }
        // Zero data has zero codes at any β.
        *self.resolution.beta.insert(Beta::Value(chosen.unwrap_or(0.1)))
    }

    /// Fits to these signals what the preprocessing takes from the data: the steps for recordings, the scales of the
    /// channels and the threshold for outliers. `learning` is `None` in `encode`.
    pub fn fit(
        &mut self,
        signals: &[Signal],
        learning: Option<&LearnOptions>,
        ranks: &Ranks,
        observer: Observer<'_>,
    ) -> Result<()> {
        let Model { preprocessing, components, penalty, .. } = self.resolution.model;
        let has_scales = !self.resolution.model.channel_scales.is_empty();
        let asks_for_scales = learning.is_some_and(|options| options.scale_channels && !(options.update && has_scales));
        let rejects_outliers = learning.is_some_and(|options| options.reject_outliers);
        let is_auto = preprocessing == Preprocessing::Auto;
        // Other weights in the input's units would have to follow the gain together with β.
        let has_gain = self.shape.filter_size.axes() == 1
            && preprocessing != Preprocessing::None
            && penalty.group_weight + penalty.joint_weight + components.outlier_weight == 0.0;
        let chooses_beta = learning.is_some() && self.resolution.beta.is_none();
        let follows_gain = learning.is_none() && self.resolution.model.patch_norms.is_some();
        let needs_norms = rejects_outliers || (has_gain && (chooses_beta || follows_gain));
        let mut sample = match asks_for_scales || rejects_outliers {
            true => signals.to_vec(),
            false if is_auto || needs_norms => recording::excerpts(signals, &self.recordings.cleaner),
            false => Vec::new(),
        };
        if asks_for_scales || is_auto || needs_norms {
            self.check(signals)?;
            sample = self.match_channels(sample, observer)?.0;
            self.recordings.fit(&mut sample, &mut self.resolution.model, ranks, observer);
        }
        sample.par_iter_mut().for_each(|signal| {
            let mut removed = preprocess::apply(preprocessing, signal);
            if components.has_background() {
                baseline::subtract(signal, components, false, &mut removed);
            }
        });
        if asks_for_scales || (is_auto && self.dictionary.is_none()) {
            self.fit_scales(&sample, asks_for_scales, ranks, observer);
        }
        let scales = &self.resolution.model.channel_scales;
        self.recordings.set_scales(scales, rejects_outliers || components.has_outliers());
        if !needs_norms {
            return Ok(());
        }
        sample.par_iter_mut().for_each(|signal| drop(preprocess::apply_and_scale(Preprocessing::None, scales, signal)));
        let norms = PatchLevels::of(&sample, self.shape.filter_size).norms(ranks);
        self.outliers = rejects_outliers.then(|| OutlierRejection::new(norms[1], self.shape.filter_size));
        if has_gain && chooses_beta {
            self.resolution.model.patch_norms = Some(norms);
        } else if has_gain && follows_gain {
            self.recordings.follow_gain(norms, &mut self.resolution, observer);
        }
        Ok(())
    }

    /// Unless they `are_asked_for`, the channels get scales only if they need them.
    fn fit_scales(&mut self, signals: &[Signal], are_asked_for: bool, ranks: &Ranks, observer: Observer<'_>) {
        let parts = self.blocks().parts;
        let (mut scales, unit) = recording::channel_scales(signals, self.shape.channels, parts, ranks);
        if !are_asked_for {
            // The strongest channel keeps its units, and so does a β that was given in them.
            let Some(unit) = unit else { return };
            scales.iter_mut().for_each(|scale| *scale /= unit);
            let [least, most] = [f64::min, f64::max].map(|pick| four_digits(scales.iter().copied().fold(1.0, pick)));
            observer(Event::Note(message!(
                "the channels are unequal, so dividing them by scales from {least} to {most}"
            )));
        }
        self.resolution.model.channel_scales = scales;
    }

    /// How the latest batch of recordings was cleaned.
    pub fn cleaner(&self) -> Cleaner {
        self.recordings.cleaner.clone()
    }

    /// Warns if a new dictionary would be spoiled by an offset or by unequal channels in this batch.
    pub fn warn_of_raw_channels(&self, batch: &PreparedBatch, observer: Observer<'_>) {
        let chosen = self.options.preprocessing.or(self.dictionary.map(|_| self.resolution.model.preprocessing));
        if self.resolution.model.preprocessing == Preprocessing::Auto {
            return;
        }
        let are_scaled = !self.resolution.model.channel_scales.is_empty() || self.dictionary.is_some();
        channels::warnings(&batch.signals, chosen, are_scaled).into_iter().map(Event::Warning).for_each(observer);
    }

    /// Checks the signals, gives them the filters' channels, preprocesses them and adds their borders.
    pub fn prepare(&mut self, batch: RawBatch, observer: Observer<'_>) -> Result<PreparedBatch> {
        let options = self.options;
        let Model { preprocessing, boundary, components, .. } = self.resolution.model;
        let is_complex = self.blocks().is_complex();
        let DictionaryShape { filters, channels, filter_size } = self.shape;
        self.check(&batch.signals)?;
        let sources = batch.signals.iter().map(InputFormat::of).collect();
        let (mut signals, channel_groups) = self.match_channels(batch.signals, observer)?;
        check_filters(filters, channels.saturating_mul(filter_size.volume())).map_err(Error::Usage)?;
        let borders: Vec<Border> =
            signals.iter().map(|signal| Border::new(boundary, signal.shape, filter_size)).collect();
        let weights = match &self.resolution.l1_weights {
            Some(weights) => l1_weights::for_batch(weights, filters, &borders, &channel_groups, batch.position)?,
            None => Default::default(),
        };
        let weights = if is_complex { weights.for_both_parts(filters) } else { weights };
        let is_circular = boundary == Boundary::Circular;
        self.recordings.lists_artefacts = batch.large.is_none();
        let cleaned = self.recordings.apply(&mut signals, channel_groups.iter().all(|&count| count == 1), observer);
        self.resolution.model.cleaning = self.recordings.cleaner.steps.clone();
        let scales = &self.resolution.model.channel_scales;
        if let Some(outliers) = &mut self.outliers {
            // The masks come before the preprocessing, which would otherwise spread an outlier to its neighbours.
            for signal in &mut signals {
                let mut preprocessed = signal.clone();
                let mut removed = preprocess::apply_and_scale(preprocessing, scales, &mut preprocessed);
                if components.has_background() {
                    baseline::subtract(&mut preprocessed, components, is_circular, &mut removed);
                }
                outliers.apply(signal, &preprocessed, observer);
            }
        }
        let preprocess = |((signal, &border), Cleaned { background, scales }): ((&mut Signal, &Border), Cleaned)| {
            let mut normalization = preprocess::apply_and_scale(preprocessing, &scales, signal);
            preprocess::round_for_storage(&mut normalization, signal, options.device.precision);
            if !background.is_empty() {
                normalization.background = background;
            }
            if components.has_background() {
                let estimate = baseline::subtract(signal, components, is_circular, &mut normalization);
                signal.baseline = Some(baseline::for_solver(&estimate, border, is_circular));
            }
            CodeMaps { name: signal.name.clone(), border, normalization, ..CodeMaps::zeros(border.outer) }
        };
        let examples = signals.par_iter_mut().zip(&borders).zip(cleaned).map(preprocess).collect();
        self.warn_of_unusual_signals(&signals, observer);
        self.is_first_batch = false;
        let signals = signals.into_iter().zip(borders).map(|(signal, border)| border.pad(boundary, signal)).collect();
        let codes = Codes {
            examples,
            filters,
            filter_size,
            model: self.resolution.model.clone(),
            is_complex,
            is_debiased: options.debias,
            channel_groups,
            sources,
            dictionary_fingerprint: String::new(),
            precision: options.device.precision,
        };
        Ok(PreparedBatch { signals, codes, weights })
    }

    fn check(&self, signals: &[Signal]) -> Result<()> {
        for signal in signals {
            check_signal(signal, self.shape.filter_size, self.dictionary.is_some(), self.resolution.model.boundary)?;
        }
        if self.shape.filter_size.axes() == 1 {
            self.recordings.check_rates(signals, self.dictionary.is_some())?;
        }
        let peak = |signal: &Signal| {
            let (min, max) = signal.range();
            max.max(-min)
        };
        let is_faint = |signal: &&Signal| (f64::MIN_POSITIVE..MIN_F32_PEAK).contains(&peak(signal));
        match signals.iter().find(is_faint).filter(|_| self.options.device.precision == Precision::F32) {
            Some(faint) => Err(Error::data(
                &faint.name,
                message!("its codes would be too small for f32; scale it up, or pass ", [precision = "f64"]),
            )),
            None => Ok(()),
        }
    }

    /// Warns if the scale or the sample rate differs from that of the data that the filters are for.
    fn warn_of_unusual_signals(&mut self, signals: &[Signal], observer: Observer<'_>) {
        let training = self.dictionary.and_then(Dictionary::training);
        if let Some(training) = training.filter(|_| self.is_first_batch && self.resolution.model.patch_norms.is_none())
            && let rms = SignalStats::of(signals).rms()
            && (rms > 0.0 && (rms / training.rms).ln().abs() > MAX_SCALE_RATIO.ln())
        {
            observer(Event::Warning(message!(
                "the input's RMS is {rms:.3e}, but the dictionary was learned at ",
                (format!("{:.3e}", training.rms)),
                "; rescale the input, or pass ",
                [beta_ratio]
            )));
        }
        if let Some(rate) = self.sample_rate.filter(|_| self.shape.filter_size.axes() > 1)
            && let Some(other) = signals.iter().find(|signal| signal.sample_rate().is_some_and(|other| other != rate))
            && !std::mem::replace(&mut self.has_reported_rate, true)
        {
            observer(Event::Warning(message!(
                (&other.name),
                " is not sampled at the filters' rate of {rate} Hz; resample it"
            )));
        }
    }

    /// Returns signals with the filters' channels, and the number of signals that each input became.
    fn match_channels(&mut self, signals: Vec<Signal>, observer: Observer<'_>) -> Result<(Vec<Signal>, Vec<usize>)> {
        let Blocks { parts, joined, .. } = self.blocks();
        let channels = self.shape.channels / parts;
        // Joined channels are matched as those of one filter would be, and are then split.
        let is_joint = self.resolution.model.penalty.joint_weight > 0.0;
        let wanted = channels * joined;
        let source = &self.channel_source;
        let mut matched = Vec::new();
        let mut groups = Vec::new();
        let mut widened = 0;
        for mut signal in signals {
            if wanted == 1 && signal.channels() > 1 && signal.looks_grey() {
                signal = signal.select(&[0]);
            } else if wanted == 3 && signal.channels() == 1 && signal.medium == Medium::Picture {
                signal = signal.select(&[0; 3]);
                widened += 1;
            }
            if signal.parts() < parts {
                signal = to_complex(signal);
            }
            let count_before = matched.len();
            if signal.true_channels() == channels && joined == 1 {
                matched.push(signal);
            } else if channels == 1 && (!is_joint || signal.true_channels() == joined) {
                let planes = Vec::from_iter(0..signal.channels());
                matched.extend(planes.chunks_exact(parts).map(|planes| signal.select(planes)));
            } else {
                let fix = match self.dictionary.filter(|_| !is_joint) {
                    Some(_) => message!("use a dictionary learned on such data, or check ", [axes]),
                    None => "run them separately".into(),
                };
                let problem =
                    message!("it has ", (signal.true_channels()), " channel(s), but {source} has {wanted}; ", (fix));
                return Err(Error::data(&signal.name, problem));
            }
            groups.push(matched.len() - count_before);
        }
        if widened > 0 && !std::mem::replace(&mut self.has_reported_widening, true) {
            observer(Event::Note(message!(
                "{widened} grey picture(s) widened to three channels, because {source} is in colour"
            )));
        }
        if !is_joint && matched.len() > groups.len() && !std::mem::replace(&mut self.has_reported_splitting, true) {
            observer(Event::Note("the dictionary has one channel, so each channel is coded on its own".into()));
        }
        Ok((matched, groups))
    }
}
