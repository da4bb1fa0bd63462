//! PNG pictures.

use std::borrow::Cow;
use std::io::Cursor;

use dcsc_base::Signal;
use image::codecs::png::PngDecoder;
use png::ColorType::{Grayscale, GrayscaleAlpha, Rgb, Rgba};

use crate::common::{OutputFrame, one_picture, pixels_per_metre, profile_for};
use crate::{Format, FormatResult, Output, OutputTag, WriteSeek, Writer, raster};

pub const FORMAT: Format = Format {
    writer: Some(Writer { holds_alpha: true, ..Writer::new(one_picture, write) }),
    ..raster::format(&["png"], |probe| probe.has(0, b"\x89PNG"))
};

/// Reads a still picture from memory.
pub fn decode(bytes: &[u8]) -> FormatResult<Signal> {
    raster::decode(PngDecoder::new(Cursor::new(bytes))?, None)
}

fn write(writer: &mut dyn WriteSeek, Output { signals, frame, .. }: Output<'_>) -> FormatResult<()> {
    let signal = &signals[0];
    let image = OutputFrame { signal, frame }.to_image()?;
    let mut info = png::Info::with_size(image.width(), image.height());
    info.color_type = [Grayscale, GrayscaleAlpha, Rgb, Rgba][usize::from(image.color().channel_count()) - 1];
    info.icc_profile = profile_for(signal).map(Into::into);
    info.exif_metadata =
        Some(signal.storage.details().exif.clone().into()).filter(|exif: &Cow<'_, [u8]>| !exif.is_empty());
    info.pixel_dims = pixels_per_metre(signal).map(|[y, x]| png::PixelDimensions {
        xppu: x.round() as u32,
        yppu: y.round() as u32,
        unit: png::Unit::Meter,
    });
    let wide = image
        .as_flat_samples_u16()
        .map(|flat| Vec::from_iter(flat.samples.iter().flat_map(|level| level.to_be_bytes())));
    info.bit_depth = if wide.is_some() { png::BitDepth::Sixteen } else { png::BitDepth::Eight };
    let mut file = Vec::new();
    let mut encoder = png::Encoder::with_info(&mut file, info)?;
    encoder.set_compression(png::Compression::Fast);
    encoder.write_header()?.write_image_data(wide.as_deref().unwrap_or(image.as_bytes()))?;
    Ok(writer.write_all(&OutputTag::Result.insert_into(file)?)?)
}
