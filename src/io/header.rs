//! An input's size from its header alone.

use ndarray::ArrayD;

use super::formats::{Format, jpeg, raster};
use super::options::ReadOptions;
use super::reader::Part;
use super::{axes, resample};
use crate::model::{InputInfo, Shape};

/// `None` where only reading it tells, or finds what is wrong with it.
pub fn input_info(part: &Part, options: &ReadOptions) -> Option<InputInfo> {
    if options.video || options.frames.is_some() || options.mask.is_some() {
        return None;
    }
    let (stored, channels, has_alpha) = match part {
        Part::File(path) => {
            let header = match Format::of(path).ok()? {
                Format::Jpeg => jpeg::size(super::open(path).ok()?),
                Format::Raster(format) => raster::still_size(super::open(path).ok()?, format),
                _ => None,
            }?;
            (Shape::new(&header.size)?, header.channels, header.has_alpha)
        }
        Part::Row(rows, _) => {
            let array = axes::arrange(ArrayD::from_elem(rows.shape(), ()), &rows.letters, 'n', "").ok()?;
            (Shape::new(&array.shape()[2..])?, array.shape()[1], false)
        }
        Part::Clip(_) => return None,
    };
    let shape = resample::adjusted(stored, channels, options).ok()?;
    let is_picture = matches!(part, Part::File(_));
    // Beside the samples there are a picture's own bytes or an array's copy, and what they are adjusted to.
    let copies = if is_picture { 1.25 } else { 2.0 } + if options.grey || shape != stored { 1.0 } else { 0.0 };
    let reading = copies * (8 * (channels + usize::from(has_alpha)) * stored.volume().max(shape.volume())) as f64;
    Some(InputInfo {
        shape,
        channels: if options.grey { 1 } else { channels },
        examples: 1,
        positions: shape.volume(),
        reading: reading as usize,
        is_picture,
        is_masked: false,
        has_alpha,
    })
}
