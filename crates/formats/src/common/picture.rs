//! Converts between signals and the pictures of the `image` library.

use std::ops::Range;

use dcsc_base::{Depth, Medium, Message, Shape, Signal, message, parallel};
use image::metadata::Orientation;
use image::{DynamicImage, ImageBuffer};

use crate::FormatResult;

pub const NOT_A_PICTURE: &str = "this format holds only pictures of 1 or 3 channels; use .npy";

/// Receives each decoded frame, and returns whether reading should continue.
pub type FrameCallback<'a> = &'a mut dyn FnMut(Signal) -> FormatResult<bool>;

/// The size and the channels of a picture, read from the header without decoding.
pub struct PictureHeader {
    /// The height and the width, after any EXIF rotation.
    pub size: [usize; 2],
    pub channels: usize,
    pub has_alpha: bool,
}

impl PictureHeader {
    pub fn new(width: u32, height: u32, orientation: Option<Orientation>, has_colour: bool, has_alpha: bool) -> Self {
        // EXIF orientations 5 to 8 exchange the axes.
        let size = if orientation.is_some_and(|orientation| orientation.to_exif() >= 5) {
            [width, height]
        } else {
            [height, width]
        };
        Self { size: size.map(|size| size as usize), channels: if has_colour { 3 } else { 1 }, has_alpha }
    }
}

/// Builds a picture from `sample(pixel, channel)`. Alpha, if present, is channel number `channels`. The caller sets the
/// picture's name.
pub fn build_picture(
    [height, width]: [usize; 2],
    channels: usize,
    has_alpha: bool,
    depth: Depth,
    sample: impl Fn(usize, usize) -> f64 + Sync,
) -> FormatResult<Signal> {
    let shape = Shape::new(&[height, width]).ok_or("the picture has no pixels")?;
    let planes = |channels: Range<usize>| {
        let mut samples = Vec::with_capacity(channels.len() * shape.volume());
        channels.for_each(|channel| parallel::extend(&mut samples, shape.volume(), |pixel| sample(pixel, channel)));
        samples
    };
    let mut picture = Signal::new("", Medium::Picture, shape, planes(0..channels));
    picture.alpha = has_alpha.then(|| planes(channels..channels + 1));
    picture.storage.depth = depth;
    Ok(picture)
}

/// Converts a decoded image to a signal, scaled to [0, 1] by its bit depth. Alpha is kept apart from the channels.
pub fn from_image(image: DynamicImage) -> FormatResult<Signal> {
    let size = [image.height() as usize, image.width() as usize];
    let colour = image.color();
    let channels = if colour.has_color() { 3 } else { 1 };
    let has_alpha = colour.has_alpha();
    let index = |pixel: usize, channel: usize| pixel * usize::from(colour.channel_count()) + channel;
    match (image.as_flat_samples_u8(), image.as_flat_samples_u16()) {
        (Some(flat), _) => build_picture(size, channels, has_alpha, Depth::Bits(8), |pixel, c| {
            f64::from(flat.samples[index(pixel, c)]) / 255.0
        }),
        (_, Some(flat)) => build_picture(size, channels, has_alpha, Depth::Bits(16), |pixel, c| {
            f64::from(flat.samples[index(pixel, c)]) / 65535.0
        }),
        _ => Err("the samples are neither 8 nor 16 bits wide".into()),
    }
}

/// One frame of a picture or a clip, to be written.
#[derive(Clone, Copy)]
pub struct OutputFrame<'a> {
    pub signal: &'a Signal,
    pub frame: usize,
}

impl<'a> OutputFrame<'a> {
    pub fn all(signal: &'a Signal) -> impl Iterator<Item = Self> {
        (0..signal.shape.extents()[0]).map(move |frame| Self { signal, frame })
    }

    /// The width and the height.
    pub fn size(&self) -> (u32, u32) {
        let [_, height, width] = self.signal.shape.extents();
        (width as u32, height as u32)
    }

    /// The samples, interleaved pixel by pixel. If `with_alpha` is set, any alpha comes last in each pixel.
    pub fn samples(&self, with_alpha: bool) -> impl Iterator<Item = f64> {
        let area = self.signal.shape.volume() / self.signal.shape.extents()[0];
        let planes = move || self.signal.planes().chain(self.signal.alpha.as_deref().filter(|_| with_alpha));
        (self.frame * area..(self.frame + 1) * area).flat_map(move |index| planes().map(move |plane| plane[index]))
    }

    /// The samples with any alpha, as the nearest unsigned integers up to `max`. `convert` rounds down.
    fn levels<T: Copy + Send>(&self, max: f64, convert: impl Fn(f64) -> T + Sync) -> Vec<T> {
        let area = self.signal.shape.volume() / self.signal.shape.extents()[0];
        let planes: Vec<&[f64]> = self.signal.planes().chain(self.signal.alpha.as_deref()).collect();
        let of_chunk = |pixels: Range<usize>| {
            let mut levels = Vec::with_capacity(planes.len() * pixels.len());
            for index in pixels.map(|pixel| self.frame * area + pixel) {
                levels.extend(planes.iter().map(|plane| convert(max * plane[index].clamp(0.0, 1.0) + 0.5)));
            }
            levels
        };
        parallel::of_chunks(area, &of_chunk).as_slice().concat()
    }

    /// The image has 8 bits if the signal was read from 8 bits or fewer, and 16 bits otherwise.
    pub fn to_image(self) -> FormatResult<DynamicImage> {
        let (width, height) = self.size();
        let narrow = || self.levels(u8::MAX.into(), |level| level as u8);
        let wide = || self.levels(u16::MAX.into(), |level| level as u16);
        let image = match (
            matches!(self.signal.storage.depth, Depth::Bits(..=8)),
            self.signal.channels(),
            self.signal.alpha.is_some(),
        ) {
            (true, 1, false) => ImageBuffer::from_vec(width, height, narrow()).map(DynamicImage::ImageLuma8),
            (true, 1, true) => ImageBuffer::from_vec(width, height, narrow()).map(DynamicImage::ImageLumaA8),
            (true, _, false) => ImageBuffer::from_vec(width, height, narrow()).map(DynamicImage::ImageRgb8),
            (true, _, true) => ImageBuffer::from_vec(width, height, narrow()).map(DynamicImage::ImageRgba8),
            (false, 1, false) => ImageBuffer::from_vec(width, height, wide()).map(DynamicImage::ImageLuma16),
            (false, 1, true) => ImageBuffer::from_vec(width, height, wide()).map(DynamicImage::ImageLumaA16),
            (false, _, false) => ImageBuffer::from_vec(width, height, wide()).map(DynamicImage::ImageRgb16),
            (false, _, true) => ImageBuffer::from_vec(width, height, wide()).map(DynamicImage::ImageRgba16),
        };
        Ok(image.ok_or("the picture is too large")?)
    }
}

/// Maps a sample in [0, 1] to the nearest unsigned integer of `bits` bits. Samples outside the range are clipped.
pub fn quantise(sample: f64, bits: u8) -> f64 {
    (sample.clamp(0.0, 1.0) * (f64::from(bits).exp2() - 1.0)).round()
}

/// The clip's frame rate as (frames, seconds). The default is 25 frames a second.
pub fn frame_rate(clip: &Signal) -> (u32, u32) {
    let given = clip.storage.sample_rate.map(|rate| ((1000.0 * rate).round() as u32, 1000));
    clip.storage.frame_rate.or(given).filter(|&(frames, seconds)| frames > 0 && seconds > 0).unwrap_or((25, 1))
}

/// The BT.601 weights of red and blue in luma.
pub const RED_WEIGHT: f64 = 0.299;
pub const BLUE_WEIGHT: f64 = 0.114;

/// Converts luma and the chroma pair (Cb, Cr) to red, green or blue, for `channel` 0, 1 or 2.
pub fn ycbcr_to_rgb(luma: f64, [cb, cr]: [f64; 2], channel: usize) -> f64 {
    let red = luma + 2.0 * (1.0 - RED_WEIGHT) * cr;
    let blue = luma + 2.0 * (1.0 - BLUE_WEIGHT) * cb;
    [red, (luma - RED_WEIGHT * red - BLUE_WEIGHT * blue) / (1.0 - RED_WEIGHT - BLUE_WEIGHT), blue][channel]
        .clamp(0.0, 1.0)
}

/// [`super::Writer::check`] for a format that holds one clip.
pub fn one_clip(signals: &[Signal]) -> Option<Message> {
    match signals.len() {
        _ if !signals.iter().all(Signal::fits_picture) => Some(NOT_A_PICTURE.into()),
        1 => None,
        count => Some(message!("one such file cannot hold {count} examples; name a folder, or use .tif or .npy")),
    }
}

/// [`super::Writer::check`] for a format that holds one picture.
pub fn one_picture(signals: &[Signal]) -> Option<Message> {
    let frames = signals[0].shape.extents()[0];
    let as_clip = || message!("one such file cannot hold {frames} frames; name a folder, or use .tif or .npy");
    one_clip(signals).or((frames > 1).then(as_clip))
}
