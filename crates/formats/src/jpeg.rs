//! Reads and writes JPEG pictures.

use std::io::{BufRead, Seek};
use std::path::Path;

use dcsc_base::{Signal, limits};
use image::codecs::jpeg::JpegEncoder;
use image::metadata::Orientation;
use image::{DynamicImage, RgbImage};
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use crate::common::{OutputFrame, PictureHeader, from_image, leading_text, one_picture};
use crate::{Format, FormatResult, Kind, Output, OutputTag, Reader, WriteSeek, Writer, open};

pub const FORMAT: Format = Format {
    writer: Some(Writer::new(one_picture, write)),
    comment: Some(leading_text),
    ..Format::new(
        Kind::Pictures,
        &["jpg", "jpeg", "jpe", "jfif"],
        |probe| probe.has(0, b"\xff\xd8\xff"),
        Reader::Frames { read: |path, _, on_frame| on_frame(read(open(path)?)?).map(drop), header },
    )
};

const QUALITY: u8 = 95;

/// Decodes the headers, and returns the decoder, the width and the height. Strict mode makes a truncated file an error.
/// The headers are read without strict mode, which would refuse stray bytes between segments.
fn decoder<R: BufRead + Seek>(reader: R) -> FormatResult<(JpegDecoder<R>, usize, usize)> {
    let options = DecoderOptions::default().set_strict_mode(false).jpeg_set_out_colorspace(ColorSpace::RGB);
    let options = options.set_max_width(u16::MAX.into()).set_max_height(u16::MAX.into());
    let mut decoder = JpegDecoder::new_with_options(reader, options);
    decoder.decode_headers()?;
    decoder.set_options(decoder.options().set_strict_mode(true));
    let (width, height) = decoder.dimensions().ok_or("the header gives no size")?;
    limits::check_picture(height as u64, width as u64, 3)?;
    Ok((decoder, width, height))
}

fn header(path: &Path) -> Option<PictureHeader> {
    let (decoder, width, height) = decoder(open(path).ok()?).ok()?;
    let orientation = decoder.exif().and_then(|exif| Orientation::from_exif_chunk(exif));
    let has_colour = decoder.input_colorspace() != Some(ColorSpace::Luma);
    Some(PictureHeader::new(width as u32, height as u32, orientation, has_colour, false))
}

/// Reads the picture, and applies its EXIF orientation.
fn read(reader: impl BufRead + Seek) -> FormatResult<Signal> {
    let (mut decoder, width, height) = decoder(reader)?;
    let pixels = decoder.decode()?;
    let mut image = DynamicImage::from(
        RgbImage::from_raw(width as u32, height as u32, pixels).ok_or("the decoded picture is not RGB")?,
    );
    if decoder.input_colorspace() == Some(ColorSpace::Luma) {
        image = image.into_luma8().into();
    }
    if let Some(orientation) = decoder.exif().and_then(|exif| Orientation::from_exif_chunk(exif)) {
        image.apply_orientation(orientation);
    }
    from_image(image)
}

fn write(writer: &mut dyn WriteSeek, Output { signals, frame, .. }: Output<'_>) -> FormatResult<()> {
    let image = OutputFrame { signal: &signals[0], frame }.to_image()?;
    let image: DynamicImage =
        if image.color().has_color() { image.into_rgb8().into() } else { image.into_luma8().into() };
    let mut file = Vec::new();
    image.write_with_encoder(JpegEncoder::new_with_quality(&mut file, QUALITY))?;
    Ok(writer.write_all(&OutputTag::Result.insert_into(file)?)?)
}
