//! Converts between signals and arrays in memory, by the same rules as for array files.

use dcsc_base::{Array, Error, Result, Signal, message};
use dcsc_core::model::Dictionary;
use dcsc_formats::stack_signals;

use super::{array_to_signals, mask, resize_and_grey};
use crate::options::{MaskSource, ReadOptions};

/// Converts an array to signals, as [`super::read_signals`] would read them from a file called `name`.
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
    options.check()?;
    let options = &options.without_nan_mask();
    let unmasked_options = if options.mask.is_some() { &options.without_resampling() } else { options };
    let signals = array_to_signals::to_checked_signals(
        array.into(),
        0,
        options.axes.as_deref(),
        name,
        unmasked_options,
        dictionary,
    )
    .map_err(|problem| array_to_signals::into_error(name.as_ref(), problem))?;
    match &options.mask {
        None => resize_and_grey::check_axes(&signals[0], options).map(|()| signals),
        Some(MaskSource::Alpha) => {
            Err(Error::data(name, message!("an array has no alpha channel; pass the weights as ", [mask])))
        }
        Some(source) => mask::apply(signals, source, options, &mut |_| {}),
    }
}

/// Stacks signals of one shape into an array. The axis order is the one that the signals were read in, or `[n] [t] [y]
/// x [c]` if they were not read from an array.
pub fn to_array(signals: &[Signal]) -> Result<Array> {
    stack_signals(signals).map_err(|problem| Error::data("the signals", problem))
}
