//! Reads PNG, GIF, BMP, WebP and PNM.

use std::io::{BufRead, Seek};

use image::codecs::gif::GifDecoder;
use image::codecs::png::PngDecoder;
use image::codecs::webp::WebPDecoder;
use image::{AnimationDecoder, DynamicImage, Frames, ImageDecoder, ImageFormat, ImageReader, Limits};

use super::{EachFrame, Header};
use crate::io::Parsed;
use crate::limits;
use crate::model::Signal;

/// The picture, or each frame of an animation as it is shown.
pub fn read(reader: impl BufRead + Seek, format: ImageFormat, each: EachFrame<'_>) -> Parsed<()> {
    let picture = match format {
        ImageFormat::Gif => return animation(checked(GifDecoder::new(reader)?)?.into_frames(), each),
        ImageFormat::Png => match PngDecoder::with_limits(reader, Limits::default())? {
            moving if moving.is_apng()? => return animation(checked(moving)?.apng()?.into_frames(), each),
            still => decode(still),
        },
        ImageFormat::WebP => match WebPDecoder::new(reader)? {
            moving if moving.has_animation() => return animation(checked(moving)?.into_frames(), each),
            still => decode(still),
        },
        _ => decode(ImageReader::with_format(reader, format).into_decoder()?),
    };
    each(picture?).map(drop)
}

/// The header of a file that holds one still picture. `None` for any other, and for a damaged one.
pub fn still_size(reader: impl BufRead + Seek, format: ImageFormat) -> Option<Header> {
    fn header(decoder: impl ImageDecoder) -> Option<Header> {
        let mut decoder = checked(decoder).ok()?;
        let colour = decoder.color_type();
        let orientation = decoder.orientation().ok()?;
        Some(Header::new(decoder.dimensions(), Some(orientation), (colour.has_color(), colour.has_alpha())))
    }
    match format {
        ImageFormat::Gif => None,
        ImageFormat::Png => header(
            PngDecoder::with_limits(reader, Limits::default()).ok().filter(|png| png.is_apng().is_ok_and(|is| !is))?,
        ),
        ImageFormat::WebP => header(WebPDecoder::new(reader).ok().filter(|webp| !webp.has_animation())?),
        _ => header(ImageReader::with_format(reader, format).into_decoder().ok()?),
    }
}

/// Upright, by any EXIF orientation.
pub fn decode(decoder: impl ImageDecoder) -> Parsed<Signal> {
    let mut decoder = checked(decoder)?;
    let orientation = decoder.orientation()?;
    let mut image = DynamicImage::from_decoder(decoder)?;
    image.apply_orientation(orientation);
    super::from_image(image)
}

fn checked<D: ImageDecoder>(mut decoder: D) -> Parsed<D> {
    let (width, height) = decoder.dimensions();
    let mut room = Limits::default();
    limits::picture(height.into(), width.into(), decoder.color_type().channel_count().into())?;
    // An animation's frame may claim a size of its own.
    room.max_alloc = Some(4 * decoder.total_bytes() + (1 << 26));
    decoder.set_limits(room)?;
    Ok(decoder)
}

fn animation(frames: Frames<'_>, each: EachFrame<'_>) -> Parsed<()> {
    for frame in frames {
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
