//! GIF pictures and clips.

use std::io::Write;

use dcsc_base::Signal;
use image::codecs::gif::{GifEncoder, Repeat};
use image::{Delay, Frame};

use crate::common::{OutputFrame, frame_times, one_clip};
use crate::{Format, FormatResult, OutputTag, Writer, raster};

pub const FORMAT: Format = Format {
    writer: Some(Writer { holds_alpha: true, ..Writer::new(one_clip, |file, output| write(file, &output.signals[0])) }),
    ..raster::format(&["gif"], |probe| probe.has(0, b"GIF87a") || probe.has(0, b"GIF89a"))
};

/// The speed of the colour quantiser, from 1 (best quality) to 30 (fastest).
const SPEED: i32 = 10;

fn write(mut writer: impl Write, clip: &Signal) -> FormatResult<()> {
    let mut file = Vec::new();
    // GIF counts hundredths of a second. Rounding the times keeps the errors of the delays from adding up.
    let times: Vec<u32> = frame_times(clip).iter().map(|seconds| 10 * (100.0 * seconds).round() as u32).collect();
    let mut encoder = GifEncoder::new_with_speed(&mut file, SPEED);
    encoder.set_repeat(Repeat::Infinite)?;
    for (frame, span) in OutputFrame::all(clip).zip(times.windows(2)) {
        let delay = Delay::from_numer_denom_ms(span[1].saturating_sub(span[0]), 1);
        encoder.encode_frame(Frame::from_parts(frame.to_image()?.into_rgba8(), 0, 0, delay))?;
    }
    drop(encoder);
    Ok(writer.write_all(&OutputTag::Result.insert_into(file)?)?)
}
