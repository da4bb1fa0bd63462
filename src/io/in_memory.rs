//! Arrays that are no files, read and written as if they were.

use super::options::{MaskSource, ReadOptions};
use super::{array_inputs, axes, mask, resample};
use crate::error::{Error, Result};
use crate::model::{Array, Dictionary, Signal};

/// The examples of an array, as [`super::read_signals`] would read them from a file called `name`.
///
/// ```
/// use dcsc_gpu::{Array, io};
///
/// let mut options = io::ReadOptions::default();
/// options.axes = Some("nyxc".into());
/// let array = Array::new(&[2, 4, 5, 3], (0..120).map(f64::from).collect())?;
/// let signals = io::from_array("two pictures", array.clone(), &options, None)?;
/// assert_eq!((signals.len(), signals[0].channels(), signals[0].shape().sizes()), (2, 3, &[4, 5][..]));
/// assert_eq!(io::to_array(&signals)?, array);
/// # Ok::<(), dcsc_gpu::Error>(())
/// ```
pub fn from_array(
    name: &str,
    array: impl Into<Array>,
    options: &ReadOptions,
    dictionary: Option<&Dictionary>,
) -> Result<Vec<Signal>> {
    let reading = if options.mask.is_some() { &mask::as_stored(options) } else { options };
    let signals = array_inputs::checked_examples(array.into(), 0, options.axes.as_deref(), name, reading, dictionary)
        .map_err(|problem| Error::data(name, problem))?;
    match &options.mask {
        None => resample::check_axes(&signals[0], options).map(|()| signals),
        Some(MaskSource::Alpha) => Err(Error::data(name, "an array has no alpha channel; pass the weights as --mask")),
        Some(source) => mask::apply(signals, source, options, &mut |_| {}),
    }
}

/// Signals of one shape, in the order of axes that they were read in; else `[n] [t] [y] x [c]`.
pub fn to_array(signals: &[Signal]) -> Result<Array> {
    axes::as_stored(signals).map_err(|problem| Error::data("the signals", problem))
}
