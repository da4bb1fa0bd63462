use std::io::{BufRead, Seek, Write};

use image::codecs::gif::{GifDecoder, GifEncoder, Repeat};
use image::{AnimationDecoder, Delay, Frame, ImageDecoder, Limits};

use super::{EachFrame, Page};
use crate::io::Parsed;
use crate::model::Signal;

/// The colour quantiser's trade of quality for time, from 1 to 30.
const SPEED: i32 = 10;

/// Each frame as it is shown, drawn over those before it.
pub fn read(reader: impl BufRead + Seek, each: EachFrame<'_>) -> Parsed<()> {
    let mut decoder = GifDecoder::new(reader)?;
    decoder.set_limits(Limits::default())?;
    for frame in decoder.into_frames() {
        let frame = frame?;
        let (milliseconds, frames) = frame.delay().numer_denom_ms();
        let mut picture = super::from_image(frame.into_buffer().into())?;
        picture.storage.frame_rate = (milliseconds > 0).then_some((frames.saturating_mul(1000), milliseconds));
        if !each(picture)? {
            break;
        }
    }
    Ok(())
}

pub fn write(writer: impl Write, clip: &Signal) -> Parsed<()> {
    let (mut encoder, (frames, seconds)) = (GifEncoder::new_with_speed(writer, SPEED), super::frame_rate(clip));
    encoder.set_repeat(Repeat::Infinite)?;
    let delay = Delay::from_numer_denom_ms(seconds.saturating_mul(1000), frames);
    Page::all(clip)
        .try_for_each(|page| Ok(encoder.encode_frame(Frame::from_parts(page.to_image()?.into_rgba8(), 0, 0, delay))?))
}
