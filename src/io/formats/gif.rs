//! Writes a clip as an animated GIF.

use std::io::Write;

use image::codecs::gif::{GifEncoder, Repeat};
use image::{Delay, Frame};

use super::OutputFrame;
use super::output_tag::OutputTag;
use crate::io::FormatResult;
use crate::model::Signal;

/// The speed of the colour quantiser, from 1 (best quality) to 30 (fastest).
const SPEED: i32 = 10;

pub fn write(mut writer: impl Write, clip: &Signal) -> FormatResult<()> {
    let mut file = Vec::new();
    let (frames, seconds) = super::frame_rate(clip);
    let mut encoder = GifEncoder::new_with_speed(&mut file, SPEED);
    encoder.set_repeat(Repeat::Infinite)?;
    let delay = Delay::from_numer_denom_ms(seconds.saturating_mul(1000), frames);
    for frame in OutputFrame::all(clip) {
        encoder.encode_frame(Frame::from_parts(frame.to_image()?.into_rgba8(), 0, 0, delay))?;
    }
    drop(encoder);
    Ok(writer.write_all(&OutputTag::Result.insert_into(file)?)?)
}
