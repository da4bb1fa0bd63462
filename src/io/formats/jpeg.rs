use std::io::{BufRead, Seek, Write};

use image::codecs::jpeg::JpegEncoder;
use image::metadata::Orientation;
use image::{DynamicImage, RgbImage};
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::Header;
use super::mark::Mark;
use crate::io::Parsed;
use crate::limits;
use crate::model::Signal;

const QUALITY: u8 = 95;

/// Strict mode is what refuses a truncated file.
fn open<R: BufRead + Seek>(reader: R) -> Parsed<(JpegDecoder<R>, usize, usize)> {
    let options = DecoderOptions::default().set_strict_mode(true).jpeg_set_out_colorspace(ColorSpace::RGB);
    let options = options.set_max_width(u16::MAX.into()).set_max_height(u16::MAX.into());
    let mut decoder = JpegDecoder::new_with_options(reader, options);
    decoder.decode_headers()?;
    let (width, height) = decoder.dimensions().ok_or("it has no size")?;
    limits::picture(height as u64, width as u64, 3)?;
    Ok((decoder, width, height))
}

pub fn size(reader: impl BufRead + Seek) -> Option<Header> {
    let (decoder, width, height) = open(reader).ok()?;
    let orientation = decoder.exif().and_then(|exif| Orientation::from_exif_chunk(exif));
    let has_colour = decoder.input_colorspace() != Some(ColorSpace::Luma);
    Some(Header::new((width as u32, height as u32), orientation, (has_colour, false)))
}

/// Upright, by its EXIF orientation.
pub fn read(reader: impl BufRead + Seek) -> Parsed<Signal> {
    let (mut decoder, width, height) = open(reader)?;
    let pixels = decoder.decode()?;
    let mut image = DynamicImage::from(RgbImage::from_raw(width as u32, height as u32, pixels).ok_or("it is not RGB")?);
    if decoder.input_colorspace() == Some(ColorSpace::Luma) {
        image = image.into_luma8().into();
    }
    if let Some(orientation) = decoder.exif().and_then(|exif| Orientation::from_exif_chunk(exif)) {
        image.apply_orientation(orientation);
    }
    super::from_image(image)
}

pub fn write(mut writer: impl Write, page: super::Page<'_>) -> Parsed<()> {
    let image = page.to_image()?;
    let image: DynamicImage =
        if image.color().has_color() { image.into_rgb8().into() } else { image.into_luma8().into() };
    let mut file = Vec::new();
    image.write_with_encoder(JpegEncoder::new_with_quality(&mut file, QUALITY))?;
    Ok(writer.write_all(&Mark::Result.put_into(file)?)?)
}
