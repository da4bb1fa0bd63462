//! Inputs with their masks.

use std::path::Path;

use super::array_inputs::examples_of;
use super::arrays::{self, Key};
use super::formats::Format;
use super::options::{MaskSource, ReadOptions};
use super::reader::{is_one_picture, read_unmasked};
use super::resample;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{Array, Signal};

/// A mask whose largest weight is below this was probably saved as 0 and 1 of 255.
const FAINT: f64 = 0.01;
const IN_MEMORY: &str = "the mask";

/// How the inputs of a run with a mask are read. Samples are mixed only once the missing ones are known.
pub fn as_stored(options: &ReadOptions) -> ReadOptions {
    ReadOptions { grey: false, resize: None, max_side: None, ..options.clone() }
}

/// Whether an input's mask can be found without knowing the other inputs.
pub fn is_for_each_alone(source: &MaskSource) -> bool {
    match source {
        MaskSource::File(path) => !path.is_dir() && is_one_picture(path),
        MaskSource::Array(_) => false,
        MaskSource::Alpha | MaskSource::Nan => true,
    }
}

/// Takes signals that were read [`as_stored`].
pub fn apply(
    signals: Vec<Signal>,
    source: &MaskSource,
    options: &ReadOptions,
    observer: Observer<'_>,
) -> Result<Vec<Signal>> {
    let masks = match source {
        _ if signals.is_empty() => Vec::new(),
        MaskSource::File(path) => read_masks(path, &signals, &as_stored(options), observer)?,
        MaskSource::Array(array) => of_array(IN_MEMORY, array, &signals, &as_stored(options))?,
        _ => Vec::new(),
    };
    let mask = |(index, mut signal): (usize, Signal)| {
        let name = signal.name.clone();
        let length = signal.samples.len();
        let (subject, weights) = match source {
            MaskSource::File(path) => (path.display().to_string(), spread(&masks[index % masks.len()], &signal)),
            MaskSource::Array(_) => (IN_MEMORY.to_owned(), spread(&masks[index % masks.len()], &signal)),
            MaskSource::Alpha => (
                format!("the alpha of {name}"),
                signal.alpha.take().unwrap_or(vec![1.0]).into_iter().cycle().take(length).collect(),
            ),
            MaskSource::Nan => (
                format!("--mask nan on {name}"),
                signal.samples.iter().map(|sample| f64::from(!sample.is_nan())).collect(),
            ),
        };
        let signal = signal.masked(weights).map_err(|problem| Error::data(&subject, problem))?;
        resample::adjust_whole(signal, options)
    };
    signals.into_iter().enumerate().map(mask).collect()
}

/// One mask, or one for each signal. Each [`fits`].
fn read_masks(path: &Path, signals: &[Signal], options: &ReadOptions, observer: Observer<'_>) -> Result<Vec<Signal>> {
    let name = path.display().to_string();
    let masks = if !path.is_dir() && Format::of(path)?.holds_arrays() {
        of_array(&name, &arrays::read(path, Key::ONLY, Default::default())?, signals, options)?
    } else {
        let options = if !path.is_dir() && is_one_picture(path) { &for_stills(options) } else { options };
        match read_unmasked(path, options, observer)? {
            masks if all_fit(&masks, signals) => masks,
            masks => return Err(misfit(&name, &format!("it holds {}", describe(&masks)), signals)),
        }
    };
    let largest = masks.iter().flat_map(|mask| &mask.samples).fold(0.0, |largest: f64, &weight| largest.max(weight));
    if largest > 0.0 && largest < FAINT {
        observer(Event::Warning(format!("the largest weight in {name} is {largest:.4}; in a picture, white means 1")));
    }
    Ok(masks)
}

fn of_array(name: &str, array: &Array, signals: &[Signal], options: &ReadOptions) -> Result<Vec<Signal>> {
    let read = |letters: &String| {
        let options = if letters.contains('t') { options } else { &for_stills(options) };
        examples_of(array.clone(), letters, "", options).ok().filter(|masks| all_fit(masks, signals))
    };
    let masks = readings(&signals[0]).iter().find_map(read);
    masks.ok_or_else(|| misfit(name, &format!("its shape is {:?}", array.shape()), signals))
}

fn for_stills(options: &ReadOptions) -> ReadOptions {
    ReadOptions { mask: None, frames: None, video: false, ..options.clone() }
}

fn all_fit(masks: &[Signal], signals: &[Signal]) -> bool {
    [1, signals.len()].contains(&masks.len())
        && signals.iter().zip(masks.iter().cycle()).all(|(signal, mask)| fits(mask, signal))
}

fn misfit(name: &str, found: &str, signals: &[Signal]) -> Error {
    let fix = "give one mask for all inputs or one for each, of their size before any resizing";
    Error::data(name, format!("{found}, but the input is {}; {fix}", describe(signals)))
}

fn describe(signals: &[Signal]) -> String {
    let first = &signals[0];
    let others = if signals.iter().any(|signal| signal.shape != first.shape) { " and other sizes" } else { "" };
    format!("{} of {}{others} with {} channel(s)", signals.len(), first.shape, first.channels())
}

/// The axes that a mask of this signal may have: its own, or those with some left out.
fn readings(signal: &Signal) -> Vec<String> {
    let own = signal.storage.axes.clone().unwrap_or_else(|| format!("n{}c", &"tyx"[3 - signal.shape.axes()..]));
    ["", "n", "c", "nc", "t", "nt", "ct", "nct"]
        .map(|without| own.chars().filter(|&letter| !without.contains(letter)).collect())
        .into()
}

/// One frame serves all frames, and one channel all channels.
fn fits(mask: &Signal, signal: &Signal) -> bool {
    let [frames, sizes @ ..] = mask.shape.extents();
    let [wanted_frames, wanted @ ..] = signal.shape.extents();
    sizes == wanted
        && [1, wanted_frames].contains(&frames)
        && ([1, signal.channels()].contains(&mask.channels()) || mask.shape.all_equal(&mask.samples))
}

fn spread(mask: &Signal, signal: &Signal) -> Vec<f64> {
    let planes = mask.planes().cycle().take(signal.channels());
    planes.flat_map(|plane| plane.iter().cycle().take(signal.shape.volume())).copied().collect()
}
