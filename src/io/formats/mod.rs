//! A file a format.

pub mod ffmpeg;
pub mod gif;
pub mod hdf5;
pub mod jpeg;
pub mod mark;
pub mod mat;
pub mod npy;
pub mod npz;
mod numbers;
pub mod png;
pub mod raster;
mod sniff;
pub mod table;
pub mod tiff;
pub mod wav;
pub mod y4m;

use image::metadata::Orientation;
use image::{DynamicImage, ImageBuffer};
pub use sniff::Format;

use super::Parsed;
use crate::model::{Array, Depth, Medium, Shape, Signal};

const COMPLEX: &str = "it holds complex values; save the magnitude, or both parts as channels";

/// Takes a frame, and says whether it wants another.
pub type EachFrame<'a> = &'a mut dyn FnMut(Signal) -> Parsed<bool>;

/// One of the things that a file of several arrays holds.
pub struct Variable {
    pub name: String,
    /// `None` unless it is an array of real numbers.
    pub shape: Option<Vec<u64>>,
}

/// Given what a file holds, the index of the variable to read.
pub type Choose<'a> = &'a dyn Fn(&[Variable]) -> Parsed<usize>;

/// What is known of a picture before it is decoded.
pub struct Header {
    /// The height and the width, once it is upright.
    pub size: [usize; 2],
    pub channels: usize,
    pub has_alpha: bool,
}

impl Header {
    fn new(
        (width, height): (u32, u32),
        orientation: Option<Orientation>,
        (has_colour, has_alpha): (bool, bool),
    ) -> Self {
        // EXIF's orientations from 5 on exchange the axes.
        let size = if orientation.is_some_and(|own| own.to_exif() >= 5) { [width, height] } else { [height, width] };
        Self { size: size.map(|size| size as usize), channels: if has_colour { 3 } else { 1 }, has_alpha }
    }
}

/// A picture from `sample(pixel, channel)`, where the channel after the last is any alpha. The caller names it.
fn picture(
    [height, width]: [usize; 2],
    (channels, has_alpha): (usize, bool),
    depth: Depth,
    sample: impl Fn(usize, usize) -> f64,
) -> Parsed<Signal> {
    let shape = Shape::new(&[height, width]).ok_or("it has no pixels")?;
    let sample = &sample;
    let plane = |channel: usize| (0..shape.volume()).map(move |pixel| sample(pixel, channel));
    let mut samples = Vec::with_capacity(channels * shape.volume());
    (0..channels).for_each(|channel| samples.extend(plane(channel)));
    let mut picture = Signal::new("", Medium::Picture, shape, samples);
    picture.alpha = has_alpha.then(|| plane(channels).collect());
    picture.storage.depth = depth;
    Ok(picture)
}

/// Scaled to [0, 1] by its bit depth. Alpha is not a channel.
fn from_image(image: DynamicImage) -> Parsed<Signal> {
    let size = [image.height() as usize, image.width() as usize];
    let colour = image.color();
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
        let (width, height) = self.size();
        let samples = self.samples(true).map(|sample| level(sample, 16) as u16).collect();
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
