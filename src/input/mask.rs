//! Reads masks and attaches them to the input signals.

use std::path::Path;

use dcsc_base::{Array, Error, Result, Signal, message};
use dcsc_core::{Event, Observer};
use dcsc_formats::{Format, Request, read_array};

use super::array_to_signals::to_signals;
use super::input_reader::{is_single_picture, read_unmasked};
use super::{hole_mask, resize_and_grey, stretch};
use crate::options::{MaskSource, ReadOptions};

/// A mask whose largest weight is below this value may be a picture of labels.
const LOW_WEIGHT_THRESHOLD: f64 = 0.01;
const IN_MEMORY_NAME: &str = "the mask";
const COMPLEX_MASK: &str = "a mask must be real, but this one is complex; pass weights from 0 (missing) to 1";

/// Whether an input's mask can be found without knowing the other inputs.
pub fn is_per_input(source: &MaskSource) -> bool {
    match source {
        MaskSource::File(path) => !path.is_dir() && is_single_picture(path),
        MaskSource::Array(_) => false,
        MaskSource::Alpha | MaskSource::Nan => true,
    }
}

/// Attaches the masks to signals that were read [`ReadOptions::without_resampling`], then applies `seconds`, `grey` and
/// resizing.
pub fn apply(
    signals: Vec<Signal>,
    source: &MaskSource,
    options: &ReadOptions,
    observer: Observer<'_>,
) -> Result<Vec<Signal>> {
    let mut masks = match source {
        _ if signals.is_empty() => Vec::new(),
        MaskSource::File(path) => read_masks(path, &signals, &options.without_resampling(), observer)?,
        MaskSource::Array(array) => masks_from_array(IN_MEMORY_NAME, array, &signals, &options.without_resampling())?,
        _ => Vec::new(),
    };
    let mask_name =
        if let MaskSource::File(path) = source { path.display().to_string() } else { IN_MEMORY_NAME.into() };
    let mut is_rounded = false;
    for mask in &mut masks {
        is_rounded |= options.mask_marks_holes && hole_mask::round(mask);
        if options.invert_mask {
            // Labels and 8-bit values in an array are nonzero too.
            mask.samples.iter_mut().for_each(|weight| *weight = 1.0 - weight.min(1.0));
        } else if options.mask_marks_holes {
            hole_mask::check_not_inverted(mask).map_err(|problem| Error::data(&mask_name, problem))?;
        }
    }
    if is_rounded {
        observer(Event::Note(message!("{mask_name} is nearly black and white, so its weights are rounded to 0 and 1")));
    }
    let mask = |(index, mut signal): (usize, Signal)| {
        let name = signal.name.clone();
        let length = signal.samples.len();
        let (subject, mut weights): (_, Vec<f64>) = match source {
            MaskSource::File(_) | MaskSource::Array(_) => {
                (mask_name.clone(), broadcast(&masks[index % masks.len()], &signal))
            }
            MaskSource::Alpha => (
                format!("the alpha of {name}"),
                signal.alpha.take().unwrap_or(vec![1.0]).into_iter().cycle().take(length).collect(),
            ),
            // Reading has masked every NaN.
            MaskSource::Nan => (name, vec![1.0; length]),
        };
        // The file itself may have marked samples as missing.
        weights.iter_mut().zip(signal.mask.iter().flatten()).for_each(|(given, own)| *given *= own);
        let signal = signal.masked(weights).map_err(|problem| Error::data(&subject, problem))?;
        resize_and_grey::adjust_signal(stretch::cut(signal, options)?, options)
    };
    signals.into_iter().enumerate().map(mask).collect()
}

/// Reads one mask for all signals or one mask for each signal, and checks that every mask [`fits`].
fn read_masks(path: &Path, signals: &[Signal], options: &ReadOptions, observer: Observer<'_>) -> Result<Vec<Signal>> {
    let name = path.display().to_string();
    let options = &ReadOptions { raw: None, ..options.clone() };
    let mut masks = if !path.is_dir() && Format::of(path)?.holds_arrays() {
        masks_from_array(&name, &read_array(path, Request::default())?.array, signals, options)?
    } else {
        let options = if !path.is_dir() && is_single_picture(path) { &still_picture_options(options) } else { options };
        match read_unmasked(path, options, observer)? {
            masks if all_fit(&masks, signals) => masks,
            masks => return Err(mismatch_error(&name, &format!("the mask is {}", describe(&masks)), signals)),
        }
    };
    if masks.iter().any(Signal::is_complex) {
        return Err(Error::data(&name, COMPLEX_MASK));
    }
    let largest = masks.iter().flat_map(|mask| &mask.samples).fold(0.0, |largest: f64, &weight| largest.max(weight));
    if largest > 0.0 && masks.iter().all(|mask| (largest * mask.full_scale() - 1.0).abs() < 1e-9) {
        // A picture with only the levels 0 and 1 was saved from booleans.
        masks.iter_mut().flat_map(|mask| &mut mask.samples).for_each(|weight| *weight /= largest);
    } else if largest > 0.0 && largest < LOW_WEIGHT_THRESHOLD {
        observer(Event::Warning(message!("the largest weight in {name} is {largest:.4}; in a picture, white means 1")));
    }
    Ok(masks)
}

fn masks_from_array(name: &str, array: &Array, signals: &[Signal], options: &ReadOptions) -> Result<Vec<Signal>> {
    if array.is_complex() {
        return Err(Error::data(name, COMPLEX_MASK));
    } else if array.real.iter().any(|weight| weight.is_nan()) {
        return Err(Error::data(name, "the mask holds the weight NaN; give 0 for a missing sample"));
    }
    let read = |letters: &String| {
        let options = if letters.contains('t') { options } else { &still_picture_options(options) };
        to_signals(array.clone(), letters, "", options).ok().filter(|masks| all_fit(masks, signals))
    };
    let masks = axis_orders(&signals[0]).iter().find_map(read);
    masks.ok_or_else(|| mismatch_error(name, &format!("its shape is {:?}", array.shape()), signals))
}

fn still_picture_options(options: &ReadOptions) -> ReadOptions {
    ReadOptions { mask: None, invert_mask: false, frames: None, video: false, ..options.clone() }
}

fn all_fit(masks: &[Signal], signals: &[Signal]) -> bool {
    [1, signals.len()].contains(&masks.len())
        && signals.iter().zip(masks.iter().cycle()).all(|(signal, mask)| fits(mask, signal))
}

fn mismatch_error(name: &str, found: &str, signals: &[Signal]) -> Error {
    let fix = "give one mask for all inputs or one for each, with the size that the inputs have before resizing";
    Error::data(name, format!("{found}, but the input is {}; {fix}", describe(signals)))
}

fn describe(signals: &[Signal]) -> String {
    let first = &signals[0];
    let others = if signals.iter().any(|signal| signal.shape != first.shape) { " and other sizes" } else { "" };
    format!("{} of {}{others} with {} channel(s)", signals.len(), first.shape, first.true_channels())
}

/// The axis orders that a mask for this signal may have: the signal's order, with or without each of `n`, `c` and `t`.
fn axis_orders(signal: &Signal) -> Vec<String> {
    let signal_axes = signal.storage.axes.clone().unwrap_or_else(|| format!("n{}c", &"tyx"[3 - signal.shape.axes()..]));
    ["", "n", "c", "nc", "t", "nt", "ct", "nct"]
        .map(|without| signal_axes.chars().filter(|&letter| !without.contains(letter)).collect())
        .into()
}

/// Whether `mask` can be broadcast to `signal`. One frame applies to all frames, and one channel to all channels.
fn fits(mask: &Signal, signal: &Signal) -> bool {
    let [frames, sizes @ ..] = mask.shape.extents();
    let [wanted_frames, wanted @ ..] = signal.shape.extents();
    sizes == wanted
        && [1, wanted_frames].contains(&frames)
        && ([1, signal.true_channels()].contains(&mask.true_channels()) || mask.shape.planes_are_equal(&mask.samples))
}

fn broadcast(mask: &Signal, signal: &Signal) -> Vec<f64> {
    let planes =
        mask.planes().flat_map(|plane| std::iter::repeat_n(plane, signal.parts())).cycle().take(signal.channels());
    let frames = planes.flat_map(|plane| std::iter::repeat_n(plane, signal.shape.volume() / plane.len()));
    frames.collect::<Vec<_>>().concat()
}
