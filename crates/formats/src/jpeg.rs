//! Reads and writes JPEG pictures.

use std::io::{BufRead, Read, Seek};
use std::path::Path;

use dcsc_base::{Signal, limits};
use image::codecs::jpeg::{JpegEncoder, PixelDensity, PixelDensityUnit};
use image::metadata::Orientation;
use image::{DynamicImage, ImageEncoder, RgbImage};
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use crate::common::{
    METRES_PER_INCH, OutputFrame, PictureHeader, from_image, leading_text, one_picture, picture_details,
    pixels_per_metre, profile_for,
};
use crate::{Format, FormatResult, Kind, Output, OutputTag, Reader, WriteSeek, Writer, has_extension, open};

pub const FORMAT: Format = Format {
    writer: Some(Writer::new(one_picture, write)),
    comment: Some(leading_text),
    ..Format::new(
        Kind::Pictures,
        EXTENSIONS,
        |probe| probe.has(0, START) && !is_clip(probe.path),
        Reader::Frames { read: |path, _, on_frame| on_frame(read(open(path)?)?).map(drop), header },
    )
};

const EXTENSIONS: &[&str] = &["jpg", "jpeg", "jpe", "jfif"];
const START: &[u8] = b"\xff\xd8\xff";
const QUALITY: u8 = 95;

/// Whether the file is raw Motion JPEG, in which one picture follows another. In a file that is named as a picture,
/// further pictures are previews or maps of depth.
fn is_clip(path: &Path) -> bool {
    const MAX_FRAME_BYTES: u64 = 1 << 24;
    let mut bytes = Vec::new();
    !has_extension(path, EXTENSIONS)
        && open(path).is_ok_and(|file| file.take(MAX_FRAME_BYTES).read_to_end(&mut bytes).is_ok())
        && (has_extension(path, &["mjpg", "mjpeg"]) || bytes.windows(5).any(|five| five == b"\xff\xd9\xff\xd8\xff"))
}

/// The pixels per metre along y and x, from a JFIF segment at the start.
fn resolution(start: &[u8]) -> Option<[f64; 2]> {
    let &[b'J', b'F', b'I', b'F', 0, _, _, unit @ (1 | 2), x1, x0, y1, y0] = start.get(6..18)? else { return None };
    let metres = if unit == 1 { METRES_PER_INCH } else { 0.01 };
    Some([[y1, y0], [x1, x0]].map(|count| f64::from(u16::from_be_bytes(count)) / metres))
}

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
fn read(mut reader: impl BufRead + Seek) -> FormatResult<Signal> {
    let per_metre = resolution(reader.fill_buf()?);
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
    let mut picture = from_image(image)?;
    let size = [height as u32, width as u32];
    picture.storage.set_details(picture_details(size, per_metre, decoder.icc_profile(), decoder.exif().cloned()));
    Ok(picture)
}

fn write(writer: &mut dyn WriteSeek, Output { signals, frame, .. }: Output<'_>) -> FormatResult<()> {
    let signal = &signals[0];
    let image = OutputFrame { signal, frame }.to_image()?;
    let image: DynamicImage =
        if image.color().has_color() { image.into_rgb8().into() } else { image.into_luma8().into() };
    let mut file = Vec::new();
    let mut encoder = JpegEncoder::new_with_quality(&mut file, QUALITY);
    profile_for(signal).map(|profile| encoder.set_icc_profile(profile)).transpose()?;
    // One segment must hold all of the camera's data.
    let exif = Some(signal.storage.details().exif.clone()).filter(|exif| (1..65_500).contains(&exif.len()));
    exif.map(|exif| encoder.set_exif_metadata(exif)).transpose()?;
    if let Some([y, x]) =
        pixels_per_metre(signal).map(|both| both.map(|count| (count * METRES_PER_INCH).round() as u16))
    {
        encoder.set_pixel_density(PixelDensity { density: (x, y), unit: PixelDensityUnit::Inches });
    }
    image.write_with_encoder(encoder)?;
    Ok(writer.write_all(&OutputTag::Result.insert_into(file)?)?)
}
