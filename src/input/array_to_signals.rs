//! Converts arrays and tables to signals.

use std::path::Path;

use dcsc_base::{Array, Error, Medium, Message, Result, Shape, Signal, Storage, message, parallel};
use dcsc_core::model::Dictionary;
use dcsc_formats::{Format, FormatResult, Kind, NO_DATA_WARNING, Request, StoredArray, arrange, read_array};
use ndarray::{Axis, Slice};

use super::{axis_order, missing, resize_and_grey, stretch};
use crate::options::ReadOptions;
use crate::store::is_dcsc_archive;

/// Reads the signals in an array file or a table.
pub fn read(
    path: &Path,
    format: &Format,
    options: &ReadOptions,
    dictionary: Option<&Dictionary>,
    request: Request<'_>,
) -> Result<Vec<Signal>> {
    if options.key.is_none() && is_dcsc_archive(path) {
        return Err(Error::file(
            path,
            message!(
                "the file holds a dictionary, codes or a checkpoint, not an input; pass a dictionary as ",
                [dictionary]
            ),
        ));
    }
    if format.kind == Kind::Tables && Format::named_by(path).is_some_and(|named| named.kind == Kind::Pictures) {
        return Err(Error::unreadable(path, "the file is text or empty, not a picture"));
    }
    let StoredArray { mut array, has_no_data, has_no_vectors, sample_rate } = read_array(path, request)?;
    if options.axes.is_none() && has_no_vectors && matches!(array.shape(), [1, _] | [_, 1]) {
        array = array.map(|part| part.into_flat().into_dyn());
    }
    let is_table = format.kind == Kind::Tables && options.axes.is_none() && array.shape().len() == 2;
    let letters = options.axes.as_deref().or(is_table.then_some("xc"));
    if has_no_data {
        (request.warn)(NO_DATA_WARNING.into());
    }
    let options = &ReadOptions { sample_rate: options.sample_rate.or(sample_rate), ..options.clone() };
    to_checked_signals(array, 0, letters, &path.display().to_string(), options, dictionary)
        .map_err(|problem| into_error(path, problem))
}

/// An error about one signal already names it. Any other gets the name of the input.
pub fn into_error(input: &Path, problem: Box<dyn std::error::Error + Send + Sync>) -> Error {
    problem.downcast().map_or_else(|problem| Error::file(input, problem), |error| *error)
}

/// Checks that the array is not empty and, without a mask, that no value is infinite. Then converts the array to
/// signals. `first_index` is the array's offset along the first axis of its file, for error messages.
pub fn to_checked_signals(
    array: Array,
    first_index: usize,
    letters: Option<&str>,
    name: &str,
    options: &ReadOptions,
    dictionary: Option<&Dictionary>,
) -> FormatResult<Vec<Signal>> {
    if array.real.is_empty() {
        return Err("the array is empty".into());
    }
    let are_finite = |values| parallel::position(values, |value| value.is_infinite()).is_none();
    let mut suspects = Vec::from_iter(array.parts().filter(|_| options.mask.is_none()));
    suspects.retain(|part| !part.as_slice_memory_order().is_some_and(are_finite));
    let faulty = suspects.into_iter().find_map(|part| part.indexed_iter().find(|(_, value)| value.is_infinite()));
    if let Some((index, value)) = faulty {
        let mut index = ndarray::Dimension::slice(&index).to_vec();
        index.iter_mut().take(1).for_each(|index| *index += first_index);
        return Err(message!("the value at {index:?} is {value}; replace infinite values by NaN").into());
    }
    let letters = match letters {
        Some(letters) => letters,
        None => axis_order::infer_axes(array.shape(), dictionary)?,
    };
    to_signals(array, letters, name, options)
}

/// Splits an array whose axes are `letters` into signals, and applies `frames`, `seconds`, `grey` and resizing.
pub fn to_signals(array: Array, letters: &str, name: &str, options: &ReadOptions) -> FormatResult<Vec<Signal>> {
    let (is_complex, depth) = (array.is_complex(), array.precision().into());
    let mut array = array.try_map(|part| arrange(part, letters, 'n', "axes"))?.into_planes(1);
    if let Some(wanted) = &options.frames {
        let &[_, _, available, _, _] = array.shape() else {
            return Err(message!([frames], " needs a t axis; check ", [axes]).into());
        };
        if wanted.start >= available.min(wanted.end) {
            return Err(no_frames_selected(available).into());
        }
        array.slice_axis_inplace(Axis(2), Slice::from(wanted.start..wanted.end.min(available)));
    }
    let storage = Storage {
        depth,
        is_complex,
        axes: Some(letters.to_lowercase().replace('z', "t")),
        sample_rate: options.sample_rate,
        ..Storage::default()
    };
    let has_several = array.len_of(Axis(0)) > 1;
    let example = |(index, example): (usize, Array)| {
        let name = if has_several { format!("{name}[{index}]") } else { name.to_owned() };
        let shape = Shape::new(&example.shape()[1..]).ok_or("the array is empty or too large")?;
        let signal =
            Signal { storage: storage.clone(), ..Signal::new(&name, Medium::Array, shape, example.into_vec()) };
        let mut signal = stretch::cut(signal, options)?;
        signal.mask_nan();
        missing::check(&name, missing::count(&signal), signal.samples.len() / signal.parts())?;
        resize_and_grey::adjust(signal, options)
    };
    match has_several {
        true => array.outer_iter().map(Array::from).enumerate().map(example).collect(),
        // The only example takes the array's memory.
        false => Ok(vec![example((0, array.index_axis_move(Axis(0), 0).into()))?]),
    }
}

pub fn no_frames_selected(available: usize) -> Message {
    message!("the input has {available} frames, and none is selected; check ", [frames], ", which counts from 0")
}
