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

use image::{DynamicImage, ImageBuffer};

use super::Parsed;
use crate::error::{Error, Result};
use crate::model::{Depth, Medium, Shape, Signal};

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

/// A picture from `sample(pixel, channel)`, where the channel after the last is any alpha. The caller names it.
fn picture(
    [height, width]: [usize; 2],
    (channels, has_alpha): (usize, bool),
    depth: Depth,
    sample: impl Fn(usize, usize) -> f64,
) -> Parsed<Signal> {
    let (shape, sample) = (Shape::new(&[height, width]).ok_or("it has no pixels")?, &sample);
    let plane = |channel: usize| (0..shape.volume()).map(move |pixel| sample(pixel, channel));
    let mut picture = Signal::new("", Medium::Picture, shape, (0..channels).flat_map(plane).collect());
    (picture.alpha, picture.storage.depth) = (has_alpha.then(|| plane(channels).collect()), depth);
    Ok(picture)
}

/// Scaled to [0, 1] by its bit depth. Alpha is not a channel.
fn from_image(image: DynamicImage) -> Parsed<Signal> {
    let (size, colour) = ([image.height() as usize, image.width() as usize], image.color());
    let channels = (if colour.has_color() { 3 } else { 1 }, colour.has_alpha());
    let at = |pixel: usize, channel: usize| pixel * usize::from(colour.channel_count()) + channel;
    match (image.as_flat_samples_u8(), image.as_flat_samples_u16()) {
        (Some(flat), _) => {
            picture(size, channels, Depth::Bits(8), |pixel, c| f64::from(flat.samples[at(pixel, c)]) / 255.0)
        }
        (_, Some(flat)) => {
            picture(size, channels, Depth::Bits(16), |pixel, c| f64::from(flat.samples[at(pixel, c)]) / 65535.0)
        }
        _ => Err("its samples are neither 8 nor 16 bits wide".into()),
    }
}

/// One frame of a picture or a clip, to be written.
#[derive(Clone, Copy)]
pub struct Page<'a> {
    pub signal: &'a Signal,
    pub frame: usize,
}

impl<'a> Page<'a> {
    pub fn all(signal: &'a Signal) -> impl Iterator<Item = Self> {
        (0..signal.shape.extents()[0]).map(move |frame| Self { signal, frame })
    }

    /// The width and the height.
    fn size(&self) -> (u32, u32) {
        let [_, height, width] = self.signal.shape.extents();
        (width as u32, height as u32)
    }

    /// Pixel by pixel, with any alpha last if it is wanted.
    fn samples(&self, with_alpha: bool) -> impl Iterator<Item = f64> {
        let area = self.signal.shape.volume() / self.signal.shape.extents()[0];
        let planes = move || self.signal.planes().chain(self.signal.alpha.as_deref().filter(|_| with_alpha));
        (self.frame * area..(self.frame + 1) * area).flat_map(move |at| planes().map(move |plane| plane[at]))
    }

    /// In 16 bits if it was read from more than 8.
    fn to_image(self) -> Parsed<DynamicImage> {
        let ((width, height), samples) =
            (self.size(), self.samples(true).map(|sample| level(sample, 16) as u16).collect());
        let (image, narrow): (_, fn(DynamicImage) -> DynamicImage) =
            match (self.signal.channels(), self.signal.alpha.is_some()) {
                (1, false) => (ImageBuffer::from_vec(width, height, samples).map(DynamicImage::ImageLuma16), |wide| {
                    wide.into_luma8().into()
                }),
                (1, true) => (ImageBuffer::from_vec(width, height, samples).map(DynamicImage::ImageLumaA16), |wide| {
                    wide.into_luma_alpha8().into()
                }),
                (_, false) => (ImageBuffer::from_vec(width, height, samples).map(DynamicImage::ImageRgb16), |wide| {
                    wide.into_rgb8().into()
                }),
                (_, true) => (ImageBuffer::from_vec(width, height, samples).map(DynamicImage::ImageRgba16), |wide| {
                    wide.into_rgba8().into()
                }),
            };
        let image = image.ok_or("it is too large")?;
        Ok(if matches!(self.signal.storage.depth, Depth::Bits(..=8)) { narrow(image) } else { image })
    }
}

/// The nearest integer of so many bits to a sample from 0 to 1.
pub fn level(sample: f64, bits: u8) -> f64 {
    (sample.clamp(0.0, 1.0) * (f64::from(bits).exp2() - 1.0)).round()
}

/// 25 frames a second, unless the clip's file said otherwise.
fn frame_rate(clip: &Signal) -> (u32, u32) {
    clip.storage.frame_rate.filter(|&(frames, seconds)| frames > 0 && seconds > 0).unwrap_or((25, 1))
}
