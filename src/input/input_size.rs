//! Finds the size of an input from the file's header, without reading the samples.

use dcsc_base::Shape;
use dcsc_core::model::InputInfo;
use dcsc_formats::{Format, Reader, arrange};
use ndarray::ArrayD;

use super::input_reader::InputSource;
use super::resize_and_grey;
use crate::options::ReadOptions;

/// Returns `None` if the input must be read to find its size, or to report a fault in it.
pub fn input_info(source: &InputSource, options: &ReadOptions) -> Option<InputInfo> {
    if options.video
        || options.frames.is_some()
        || options.mask.is_some()
        || options.seconds.is_some()
        || options.raw.is_some()
    {
        return None;
    }
    let (stored_shape, channels, has_alpha) = match source {
        InputSource::File(path) => {
            let Reader::Frames { header, .. } = Format::of(path).ok()?.reader else { return None };
            let header = header(path)?;
            (Shape::new(&header.size)?, header.channels, header.has_alpha)
        }
        InputSource::NpyExample(file, index) if file.stored(Some(*index), options).is_some() || file.has_nan() => {
            return None;
        }
        InputSource::NpyExample(file, _) => {
            let array = arrange(ArrayD::from_elem(file.shape(), ()), &file.letters, 'n', "").ok()?;
            (Shape::new(&array.shape()[2..])?, array.shape()[1] * file.header.parts(), false)
        }
        InputSource::Clip(_) | InputSource::Borrowed(_) => return None,
    };
    let is_complex = matches!(source, InputSource::NpyExample(file, _) if file.header.is_complex);
    if is_complex && options.grey {
        return None;
    }
    let shape = resize_and_grey::adjusted_shape(stored_shape, channels, options).ok()?;
    let is_picture = matches!(source, InputSource::File(_));
    // Reading holds the samples, the picture's decoded bytes or a copy of the array, and any resized or grey copy.
    let copies = if is_picture { 1.25 } else { 2.0 } + if options.grey || shape != stored_shape { 1.0 } else { 0.0 };
    let reading = copies * (8 * (channels + usize::from(has_alpha)) * stored_shape.volume().max(shape.volume())) as f64;
    Some(InputInfo {
        shape,
        channels: if options.grey { 1 } else { channels },
        examples: 1,
        positions: shape.volume(),
        held_positions: shape.volume(),
        reading: reading as usize,
        is_picture,
        is_masked: false,
        has_alpha,
        is_complex,
    })
}
