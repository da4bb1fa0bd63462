//! A file a format.

pub mod ffmpeg;
pub mod gif;
pub mod jpeg;
pub mod npy;
pub mod npz;
pub mod png;
pub mod tiff;
pub mod wav;
pub mod y4m;

use std::io::Read;
use std::path::Path;

use image::DynamicImage;

use super::Parsed;
use crate::error::{Error, Result};
use crate::model::{Medium, Shape, Signal};

/// Takes a frame, and says whether it wants another.
pub type EachFrame<'a> = &'a mut dyn FnMut(Signal) -> Parsed<bool>;

/// Told by content, not by name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Png,
    Jpeg,
    Tiff,
    Gif,
    Y4m,
    Wav,
    Npy,
    Zip,
    Other,
}

impl Format {
    pub fn of(path: &Path) -> Result<Self> {
        let mut start = Vec::new();
        super::open(path)?.take(12).read_to_end(&mut start).map_err(|error| Error::file(path, error))?;
        Ok(match start[..] {
            [0x89, b'P', b'N', b'G', ..] => Self::Png,
            [0xff, 0xd8, 0xff, ..] => Self::Jpeg,
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Self::Tiff,
            [b'G', b'I', b'F', b'8', ..] => Self::Gif,
            [b'Y', b'U', b'V', b'4', ..] => Self::Y4m,
            [b'R', b'I', b'F', b'F', .., b'W', b'A', b'V', b'E'] => Self::Wav,
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Self::Npy,
            [b'P', b'K', ..] => Self::Zip,
            _ => Self::Other,
        })
    }
}

/// A picture from `sample(pixel, channel)`. The caller names it.
fn picture(height: usize, width: usize, channels: usize, sample: impl Fn(usize, usize) -> f64) -> Parsed<Signal> {
    let shape = Shape::new(&[height, width]).ok_or("it has no pixels")?;
    let samples = (0..channels).flat_map(|channel| (0..shape.volume()).map(move |pixel| (pixel, channel)));
    let samples = samples.map(|(pixel, channel)| sample(pixel, channel)).collect();
    Ok(Signal { name: String::new(), medium: Medium::Picture, shape, samples })
}

/// Scaled to [0, 1] by its bit depth. Alpha is not a channel.
fn from_image(image: DynamicImage) -> Parsed<Signal> {
    let (height, width, colour) = (image.height() as usize, image.width() as usize, image.color());
    let (stored, channels) = (usize::from(colour.channel_count()), if colour.has_color() { 3 } else { 1 });
    let at = |pixel: usize, channel: usize| pixel * stored + channel;
    match (image.as_flat_samples_u8(), image.as_flat_samples_u16()) {
        (Some(flat), _) => picture(height, width, channels, |pixel, c| f64::from(flat.samples[at(pixel, c)]) / 255.0),
        (_, Some(flat)) => picture(height, width, channels, |pixel, c| f64::from(flat.samples[at(pixel, c)]) / 65535.0),
        _ => Err("its samples are neither 8 nor 16 bits wide".into()),
    }
}
