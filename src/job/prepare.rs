//! From the signals that a user has to those that the solver takes.

use rayon::prelude::*;

use super::options::{Beta, SolveOptions};
use crate::backend::Weights;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{
    Border, Boundary, Code, CodeMaps, Codes, Dictionary, Medium, Precision, Preprocessing, Shape, Signal, Source,
};
use crate::{limits, preprocess};

/// An input this many times stronger or weaker than the training data gets a warning.
const FAR_SCALE: f64 = 10.0;
const LEAST_F32_PEAK: f64 = 1e-30;
/// Below this share of ‖Dᵀx‖∞, β gets a warning.
const LEAST_USUAL_BETA: f64 = 1e-4;

pub struct Prepared {
    /// With their borders.
    pub signals: Vec<Signal>,
    /// All that `decode` needs. The codes themselves, β and the fingerprint are the caller's to add.
    pub codes: Codes,
    pub weights: Weights,
    pub beta: Beta,
}

/// The number of convolved axes, which all signals must share.
pub fn axes(signals: &[Signal]) -> Result<usize> {
    let first = signals.first().ok_or_else(|| Error::Usage("there is no input".into()))?;
    match signals.iter().find(|signal| signal.shape.axes() != first.shape.axes()) {
        None => Ok(first.shape.axes()),
        Some(other) => Err(Error::data(
            &other.name,
            format!(
                "its shape {} has other axes than {} of {}; run them separately",
                other.shape, first.shape, first.name
            ),
        )),
    }
}

/// Checks the signals against the filters, gives them the same channels, preprocesses and pads them.
pub fn prepare(
    signals: Vec<Signal>,
    (filters, size): (usize, Shape),
    dictionary: Option<&Dictionary>,
    options: &SolveOptions,
    observer: Observer<'_>,
) -> Result<Prepared> {
    signals.iter().try_for_each(|signal| check(signal, size, dictionary.is_some(), options.boundary))?;
    let peak = |signal: &Signal| signal.samples.iter().fold(0.0, |peak: f64, sample| sample.abs().max(peak));
    let is_faint = |signal: &&Signal| (f64::MIN_POSITIVE..LEAST_F32_PEAK).contains(&peak(signal));
    if let Some(faint) = signals.iter().find(is_faint).filter(|_| options.device.precision == Precision::F32) {
        return Err(Error::data(
            &faint.name,
            "its codes would be too small for f32; scale it up, or pass --precision f64",
        ));
    }
    let training = dictionary.and_then(Dictionary::training);
    let pictures = signals.iter().all(|signal| signal.medium == Medium::Picture);
    let preprocessing = options
        .preprocessing
        .or(training.map(|training| training.preprocessing))
        .unwrap_or(if pictures { Preprocessing::Contrast } else { Preprocessing::None });
    let beta = options
        .beta
        .or(training.map(|training| Beta::Value(training.beta)))
        .unwrap_or(if preprocessing == Preprocessing::Contrast { Beta::Value(0.5) } else { Beta::Ratio(0.1) });

    let source = |signal: &Signal| Source {
        medium: signal.medium,
        channels: signal.channels(),
        storage: signal.storage.clone(),
    };
    let sources = signals.iter().map(source).collect();
    let (mut signals, channel_groups) = match_channels(signals, dictionary.map(Dictionary::channels), observer)?;
    limits::filters(filters, signals[0].channels().saturating_mul(size.volume())).map_err(Error::Usage)?;
    let borders: Vec<Border> = signals.iter().map(|signal| Border::new(options.boundary, signal.shape, size)).collect();
    let weights = options.l1_weights.as_ref().map(|weights| weights.resolve(filters, &borders, &channel_groups));
    let weights = weights.transpose()?.unwrap_or_default();
    let start = |(signal, &border): (&mut Signal, &Border)| {
        let removed = preprocess::apply(preprocessing, signal);
        CodeMaps { name: signal.name.clone(), shape: border.outer, codes: Vec::new(), border, removed }
    };
    let examples = signals.par_iter_mut().zip(&borders).map(start).collect();

    let rms = Signal::rms(&signals);
    if let Some(training) = training.filter(|training| rms > 0.0 && (rms / training.rms).ln().abs() > FAR_SCALE.ln()) {
        observer(Event::Warning(format!(
            "the input's RMS is {rms:.3e}, but the dictionary was learned at {:.3e}; rescale it, or pass --beta-ratio",
            training.rms
        )));
    }
    let rate = training.and_then(|training| training.sample_rate).or(signals[0].sample_rate());
    if let Some(rate) = rate
        && let Some(other) = signals.iter().find(|signal| signal.sample_rate().is_some_and(|other| other != rate))
    {
        observer(Event::Warning(format!(
            "{} is not sampled at the filters' rate of {rate} Hz; resample it",
            other.name
        )));
    }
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
    Ok(Prepared { signals, codes, weights, beta })
}

pub fn check(signal: &Signal, size: Shape, size_is_fixed: bool, boundary: Boundary) -> Result<()> {
    let (shape, fail) = (signal.shape, |problem: String| Err(Error::data(&signal.name, problem)));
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

/// Gives every signal the dictionary's channels, or the run's if there is no dictionary.
fn match_channels(
    signals: Vec<Signal>,
    wanted: Option<usize>,
    observer: Observer<'_>,
) -> Result<(Vec<Signal>, Vec<usize>)> {
    let grey = signals.iter().all(Signal::looks_grey);
    let widest = signals.iter().max_by_key(|signal| signal.channels()).expect("there is a signal");
    let channels = wanted.unwrap_or(if grey { 1 } else { widest.channels() });
    let (source, fix) = match wanted {
        Some(_) => ("the dictionary".to_owned(), "use a dictionary learned on such data, or check --axes"),
        None => (widest.name.clone(), "run them separately"),
    };
    let (mut matched, mut groups, mut widened) = (Vec::new(), Vec::new(), 0);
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
    if widened > 0 {
        observer(Event::Note(format!("{widened} grey picture(s) widened to three channels, as {source} is in colour")));
    }
    if matched.len() > groups.len() {
        observer(Event::Note("the dictionary has one channel, so each channel is coded on its own".into()));
    }
    Ok((matched, groups))
}

/// Brings the signals' RMS near 1, out of reach of f32's overflow, and returns the factor taken out.
/// It is a power of two, so no result changes by a bit.
pub fn rescale(signals: &mut [Signal]) -> f64 {
    let rms = Signal::rms(signals);
    let scale = if rms > 0.0 { rms.log2().round().exp2() } else { 1.0 };
    signals.iter_mut().flat_map(|signal| &mut signal.samples).for_each(|sample| *sample /= scale);
    scale
}

/// β itself, given ‖Dᵀx‖∞.
pub fn resolve(beta: Beta, largest_correlation: impl FnOnce() -> Result<f64>, observer: Observer<'_>) -> Result<f64> {
    match beta {
        Beta::Value(beta) => Ok(beta),
        Beta::Ratio(ratio) => {
            let largest = largest_correlation()?;
            if largest == 0.0 {
                // Zero data has zero codes at any β.
                return Ok(ratio);
            }
            let beta = ratio * largest;
            observer(Event::Note(format!("β = {beta:.6e}, which is {ratio} of ‖Dᵀx‖∞")));
            Ok(beta)
        }
    }
}

pub fn zero_codes_warning(subject: &str, beta: f64, largest: f64) -> Event {
    Event::Warning(if largest > 0.0 {
        format!("all codes of {subject} are zero at β = {}; the largest useful β is {}", short(beta), short(largest))
    } else {
        format!(
            "all codes of {subject} are zero, as it is constant or zero after preprocessing; the largest useful β is 0"
        )
    })
}

pub fn tiny_beta_warning(beta: f64, largest: f64) -> Option<Event> {
    (beta < LEAST_USUAL_BETA * largest).then(|| {
        Event::Warning(format!(
            "β is only {:.0e} of ‖Dᵀx‖∞, so the codes will be dense and slow to settle; remove any offset from the \
             data, or pass --beta-ratio 0.1",
            beta / largest
        ))
    })
}

/// Four significant digits.
pub fn short(value: f64) -> String {
    let text = format!("{value:.3e}");
    if (1e-4..1e6).contains(&value) { text.parse().unwrap_or(value).to_string() } else { text }
}

/// A signal's codes, for that signal times `scale`.
pub fn scaled(mut codes: Vec<Code>, scale: f64) -> Vec<Code> {
    codes.iter_mut().for_each(|code| code.value *= scale);
    codes
}
