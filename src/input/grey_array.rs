//! Reads a file of any format as one array without channels.

use std::path::Path;

use dcsc_base::{Array, Error, Result};
use dcsc_formats::{Format, Request, Spacing, read_array};

use crate::io::read_signals;
use crate::options::{ReadOptions, Value};

/// The value of an option that names such a file.
pub fn read_array_value(path: &Path) -> Result<Value> {
    read_with_spacing(path).map(|(array, spacing)| Value::Array(path.display().to_string(), array, spacing))
}

/// Reads the only array of an array file, or the grey values of a picture or a stack with the axes `[t] y x`.
pub fn read_grey_array(path: &Path) -> Result<Array> {
    read_with_spacing(path).map(|(array, _)| array)
}

pub fn read_with_spacing(path: &Path) -> Result<(Array, Spacing)> {
    if !path.is_dir() && Format::of(path)?.holds_arrays() {
        return read_array(path, Request::default()).map(|stored| (stored.array, Spacing::default()));
    }
    let is_stack = path.is_dir() || !super::input_reader::is_single_picture(path);
    let options = ReadOptions { grey: true, video: is_stack, ..ReadOptions::default() };
    match &read_signals(&[path.to_owned()], &options, None, &mut |_| {})?[..] {
        [signal] if signal.channels() == 1 => {
            Ok((Array::new(signal.shape.sizes(), signal.samples_or_nan().collect())?, dcsc_formats::spacing(signal)))
        }
        _ => Err(Error::file(path, "the file holds several examples or channels; save one of them in a separate file")),
    }
}
