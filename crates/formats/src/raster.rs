//! Reads BMP, WebP and PNM, and also PNG and GIF, through the `image` library.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use dcsc_base::{Details, Signal, limits};
use image::codecs::gif::GifDecoder;
use image::codecs::png::PngDecoder;
use image::codecs::webp::WebPDecoder;
use image::{AnimationDecoder, DynamicImage, Frames, ImageDecoder, ImageFormat, ImageReader, Limits};

use crate::common::{PictureHeader, Warn, from_image, leading_text, picture_details};
use crate::{Format, FormatResult, FrameCallback, Kind, Probe, Reader, open};

pub const BMP: Format = format(&["bmp"], |probe| probe.has(0, b"BM") && probe.has(15, &[0; 3]));
pub const WEBP: Format = format(&["webp"], |probe| probe.has(0, b"RIFF") && probe.has(8, b"WEBP"));
pub const PNM: Format = format(
    &["pnm", "pbm", "pgm", "ppm"],
    |probe| matches!(&probe.start[..], [b'P', b'1'..=b'7', rest @ ..] if is_pnm(rest)),
);

pub const fn format(extensions: &'static [&'static str], detect: fn(&Probe<'_>) -> bool) -> Format {
    Format {
        comment: Some(leading_text),
        ..Format::new(Kind::Pictures, extensions, detect, Reader::Frames { read, header })
    }
}

/// Whether the bytes after the magic number continue a PNM header. The header row of a table may also start with `P1`.
fn is_pnm(after_magic: &[u8]) -> bool {
    let rest = after_magic.trim_ascii_start();
    rest.len() < after_magic.len() && (matches!(rest, [b'#' | b'0'..=b'9', ..]) || rest.starts_with(b"WIDTH"))
}

fn open_image(path: &Path) -> FormatResult<(BufReader<File>, ImageFormat)> {
    let mut reader = open(path)?;
    let format = image::guess_format(reader.fill_buf()?)?;
    Ok((reader, format))
}

/// Passes the picture, or each composited frame of an animation, to `on_frame`.
fn read(path: &Path, _: Warn<'_>, on_frame: FrameCallback<'_>) -> FormatResult<()> {
    let (reader, format) = open_image(path)?;
    let picture = match format {
        ImageFormat::Gif => return read_animation(with_size_limits(GifDecoder::new(reader)?)?.into_frames(), on_frame),
        ImageFormat::Png => match PngDecoder::with_limits(reader, Limits::default())? {
            animated if animated.is_apng()? => {
                return read_animation(with_size_limits(animated)?.apng()?.into_frames(), on_frame);
            }
            still => decode(still, png_resolution(path)),
        },
        ImageFormat::WebP => match WebPDecoder::new(reader)? {
            animated if animated.has_animation() => {
                return read_animation(with_size_limits(animated)?.into_frames(), on_frame);
            }
            still => decode(still, None),
        },
        _ => decode(ImageReader::with_format(reader, format).into_decoder()?, None),
    };
    on_frame(picture?).map(drop)
}

fn png_resolution(path: &Path) -> Option<[f64; 2]> {
    let pixels = png::Decoder::new(open(path).ok()?).read_info().ok()?.info().pixel_dims?;
    (pixels.unit == png::Unit::Meter).then_some([pixels.yppu, pixels.xppu].map(f64::from))
}

fn header(path: &Path) -> Option<PictureHeader> {
    fn header(decoder: impl ImageDecoder) -> Option<PictureHeader> {
        let mut decoder = with_size_limits(decoder).ok()?;
        let colour = decoder.color_type();
        let orientation = decoder.orientation().ok()?;
        let (width, height) = decoder.dimensions();
        Some(PictureHeader::new(width, height, Some(orientation), colour.has_color(), colour.has_alpha()))
    }
    let (reader, format) = open_image(path).ok()?;
    match format {
        ImageFormat::Gif => None,
        ImageFormat::Png => header(
            PngDecoder::with_limits(reader, Limits::default())
                .ok()
                .filter(|png| png.is_apng().is_ok_and(|is_animated| !is_animated))?,
        ),
        ImageFormat::WebP => header(WebPDecoder::new(reader).ok().filter(|webp| !webp.has_animation())?),
        _ => header(ImageReader::with_format(reader, format).into_decoder().ok()?),
    }
}

/// Decodes a still picture, and applies any EXIF orientation. `per_metre` is its resolution along y and x.
pub fn decode(decoder: impl ImageDecoder, per_metre: Option<[f64; 2]>) -> FormatResult<Signal> {
    let mut decoder = with_size_limits(decoder)?;
    let orientation = decoder.orientation()?;
    let (width, height) = decoder.dimensions();
    let details = picture_details([height, width], per_metre, decoder.icc_profile()?, decoder.exif_metadata()?);
    let mut image = DynamicImage::from_decoder(decoder)?;
    image.apply_orientation(orientation);
    let mut picture = from_image(image)?;
    picture.storage.set_details(details);
    Ok(picture)
}

fn with_size_limits<D: ImageDecoder>(mut decoder: D) -> FormatResult<D> {
    let (width, height) = decoder.dimensions();
    let mut decoder_limits = Limits::default();
    limits::check_picture(height.into(), width.into(), decoder.color_type().channel_count().into())?;
    // A frame of an animation may declare a different size from the header, so allocations are limited too.
    decoder_limits.max_alloc = Some(4 * decoder.total_bytes() + (1 << 26));
    decoder.set_limits(decoder_limits)?;
    Ok(decoder)
}

fn read_animation(frames: Frames<'_>, on_frame: FrameCallback<'_>) -> FormatResult<()> {
    let mut seconds = 0.0;
    for frame in frames {
        let frame = frame?;
        let (milliseconds, frames) = frame.delay().numer_denom_ms();
        let mut picture = from_image(frame.into_buffer().into())?;
        picture.storage.frame_rate = (milliseconds > 0).then_some((frames.saturating_mul(1000), milliseconds));
        picture.storage.set_details(Details { frames: vec![seconds], ..Details::default() });
        seconds += f64::from(milliseconds) / f64::from(frames) / 1000.0;
        if !on_frame(picture)? {
            break;
        }
    }
    Ok(())
}
