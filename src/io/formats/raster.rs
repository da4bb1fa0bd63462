//! Reads PNG, GIF, BMP, WebP and PNM.

use std::io::{BufRead, Seek};

use image::codecs::gif::GifDecoder;
use image::codecs::png::PngDecoder;
use image::codecs::webp::WebPDecoder;
use image::{AnimationDecoder, DynamicImage, Frames, ImageDecoder, ImageFormat, ImageReader, Limits};

use super::{FrameCallback, PictureHeader};
use crate::io::FormatResult;
use crate::limits;
use crate::model::Signal;

/// Passes the picture, or each composited frame of an animation, to `on_frame`.
pub fn read(reader: impl BufRead + Seek, format: ImageFormat, on_frame: FrameCallback<'_>) -> FormatResult<()> {
    let picture = match format {
        ImageFormat::Gif => return read_animation(with_size_limits(GifDecoder::new(reader)?)?.into_frames(), on_frame),
        ImageFormat::Png => match PngDecoder::with_limits(reader, Limits::default())? {
            animated if animated.is_apng()? => {
                return read_animation(with_size_limits(animated)?.apng()?.into_frames(), on_frame);
            }
            still => decode(still),
        },
        ImageFormat::WebP => match WebPDecoder::new(reader)? {
            animated if animated.has_animation() => {
                return read_animation(with_size_limits(animated)?.into_frames(), on_frame);
            }
            still => decode(still),
        },
        _ => decode(ImageReader::with_format(reader, format).into_decoder()?),
    };
    on_frame(picture?).map(drop)
}

/// The header of a file that holds one still picture. `None` for any other file, and for a damaged file.
pub fn still_header(reader: impl BufRead + Seek, format: ImageFormat) -> Option<PictureHeader> {
    fn header(decoder: impl ImageDecoder) -> Option<PictureHeader> {
        let mut decoder = with_size_limits(decoder).ok()?;
        let colour = decoder.color_type();
        let orientation = decoder.orientation().ok()?;
        let (width, height) = decoder.dimensions();
        Some(PictureHeader::new(width, height, Some(orientation), colour.has_color(), colour.has_alpha()))
    }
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

/// Decodes a still picture, and applies any EXIF orientation.
pub fn decode(decoder: impl ImageDecoder) -> FormatResult<Signal> {
    let mut decoder = with_size_limits(decoder)?;
    let orientation = decoder.orientation()?;
    let mut image = DynamicImage::from_decoder(decoder)?;
    image.apply_orientation(orientation);
    super::from_image(image)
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
    for frame in frames {
        let frame = frame?;
        let (milliseconds, frames) = frame.delay().numer_denom_ms();
        let mut picture = super::from_image(frame.into_buffer().into())?;
        picture.storage.frame_rate = (milliseconds > 0).then_some((frames.saturating_mul(1000), milliseconds));
        if !on_frame(picture)? {
            break;
        }
    }
    Ok(())
}
