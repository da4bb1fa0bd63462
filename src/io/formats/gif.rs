use std::io::Write;

use image::codecs::gif::{GifEncoder, Repeat};
use image::{Delay, Frame};

use super::Page;
use super::mark::Mark;
use crate::io::Parsed;
use crate::model::Signal;

/// The colour quantiser's trade of quality for time, from 1 to 30.
const SPEED: i32 = 10;

pub fn write(mut writer: impl Write, clip: &Signal) -> Parsed<()> {
    let mut file = Vec::new();
    let (frames, seconds) = super::frame_rate(clip);
    let mut encoder = GifEncoder::new_with_speed(&mut file, SPEED);
    encoder.set_repeat(Repeat::Infinite)?;
    let delay = Delay::from_numer_denom_ms(seconds.saturating_mul(1000), frames);
    for page in Page::all(clip) {
        encoder.encode_frame(Frame::from_parts(page.to_image()?.into_rgba8(), 0, 0, delay))?;
    }
    drop(encoder);
    Ok(writer.write_all(&Mark::Result.put_into(file)?)?)
}
