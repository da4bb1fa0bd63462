//! PNG pictures.

use std::io::Cursor;

use dcsc_base::Signal;
use image::ImageFormat;
use image::codecs::png::PngDecoder;

use crate::common::{OutputFrame, one_picture};
use crate::{Format, FormatResult, Output, OutputTag, WriteSeek, Writer, raster};

pub const FORMAT: Format = Format {
    writer: Some(Writer { holds_alpha: true, ..Writer::new(one_picture, write) }),
    ..raster::format(&["png"], |probe| probe.has(0, b"\x89PNG"))
};

/// Reads a still picture from memory.
pub fn decode(bytes: &[u8]) -> FormatResult<Signal> {
    raster::decode(PngDecoder::new(Cursor::new(bytes))?)
}

fn write(writer: &mut dyn WriteSeek, Output { signals, frame, .. }: Output<'_>) -> FormatResult<()> {
    let mut file = Vec::new();
    OutputFrame { signal: &signals[0], frame }.to_image()?.write_to(Cursor::new(&mut file), ImageFormat::Png)?;
    Ok(writer.write_all(&OutputTag::Result.insert_into(file)?)?)
}
