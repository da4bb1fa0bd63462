//! Pictures of dictionaries and codes.

mod curves;
mod maps;
mod mosaic;

use std::io::Cursor;

use image::codecs::gif::{GifEncoder, Repeat};
use image::{Delay, DynamicImage, Frame, ImageFormat, RgbImage};

use crate::model::{Codes, Dictionary, Signal};

const FRAME_MILLISECONDS: u32 = 250;
/// The colour quantiser's trade of quality for time, from 1 to 30.
const GIF_SPEED: i32 = 30;

/// A PNG of all filters: curves for one axis, a mosaic for two, and for three a mosaic in which
/// each filter is a strip of its frames.
pub fn png(dictionary: &Dictionary) -> Vec<u8> {
    to_png(match dictionary.size.axes() {
        1 => curves::draw(dictionary),
        _ => mosaic::draw(dictionary, 0..dictionary.size.extents()[0]),
    })
}

/// A PNG of where the codes of the first hundred examples lie, with a hue for each filter.
pub fn codes_png(codes: &Codes) -> Vec<u8> {
    to_png(maps::draw(codes))
}

/// A PNG of a picture, or of a clip's middle frame, from black at `least` to white at `most`. Unless it has three
/// channels, the first is drawn.
pub(crate) fn signal_png(signal: &Signal, (least, most): (f64, f64)) -> Vec<u8> {
    let [frames, height, width] = signal.shape.extents();
    let is_colour = signal.channels() == 3;
    to_png(RgbImage::from_fn(width as u32, height as u32, |x, y| {
        let at = signal.shape.index([frames / 2, y as usize, x as usize]);
        let level =
            |channel: usize| 255.0 * (signal.samples[channel * signal.shape.volume() + at] - least) / (most - least);
        image::Rgb([0, 1, 2].map(|channel| level(if is_colour { channel } else { 0 }).round() as u8))
    }))
}

fn to_png(picture: RgbImage) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    picture.write_to(&mut bytes, ImageFormat::Png).expect("a PNG of any size fits in memory");
    bytes.into_inner()
}

/// An animated GIF of video filters. `None` for other filters, or a mosaic too large for the format.
pub fn gif(dictionary: &Dictionary) -> Option<Vec<u8>> {
    let &[frames, _, _] = dictionary.size.sizes() else { return None };
    let mut bytes = Vec::new();
    let mut encoder = GifEncoder::new_with_speed(&mut bytes, GIF_SPEED);
    encoder.set_repeat(Repeat::Infinite).ok()?;
    for frame in 0..frames {
        let picture = DynamicImage::from(mosaic::draw(dictionary, frame..frame + 1)).into_rgba8();
        encoder
            .encode_frame(Frame::from_parts(picture, 0, 0, Delay::from_numer_denom_ms(FRAME_MILLISECONDS, 1)))
            .ok()?;
    }
    drop(encoder);
    Some(bytes)
}

/// The columns and rows that make `count` cells of this size about square.
fn grid(count: usize, width: usize, height: usize) -> (usize, usize) {
    let columns = (((count * height) as f64 / width as f64).sqrt().ceil() as usize).clamp(1, count);
    (columns, count.div_ceil(columns))
}

/// Each filter is drawn at its own scale, with zero in the middle.
fn peak(filter: &[f64]) -> f64 {
    filter.iter().fold(f64::MIN_POSITIVE, |peak, tap| tap.abs().max(peak))
}
