//! Converts the stored bands of a TIFF page to grey or RGB channels and alpha.

use std::io::{Read, Seek};

use tiff::tags::Tag;

use super::raw_samples::{BLACK_IS_ZERO, PageReader, WHITE_IS_ZERO, Y_CB_CR};
use crate::io::FormatResult;
use crate::io::formats::number_type::NumberKind;
use crate::io::formats::{self, y4m};
use crate::model::{Depth, Signal};

const RGB: u32 = 2;
const PALETTE: u32 = 3;
const CMYK: u32 = 5;

/// Reads the current page, and applies its orientation. Every band except alpha contributes to the channels.
pub fn read_page(pages: &mut PageReader<impl Read + Seek>) -> FormatResult<Signal> {
    let photometric = pages.tag(Tag::PhotometricInterpretation)?.unwrap_or(BLACK_IS_ZERO);
    let (colour_bands, colour_channels) = match photometric {
        WHITE_IS_ZERO | BLACK_IS_ZERO => (1, 1),
        RGB | Y_CB_CR => (3, 3),
        PALETTE => (1, 3),
        CMYK => (4, 3),
        _ => return Err("the colour space is Lab or another unsupported one; save the file as grey or RGB".into()),
    };
    let extras: Vec<u16> = pages.decoder.find_tag_unsigned_vec(Tag::ExtraSamples)?.unwrap_or_default();
    let palette: Vec<u16> = pages.decoder.find_tag_unsigned_vec(Tag::ColorMap)?.unwrap_or_default();
    let orientation = pages.tag(Tag::Orientation)?.unwrap_or(1);
    let bands = pages.bands()?;
    let is_indexed = bands.kind == NumberKind::Unsigned && palette.len() as u64 == 3 << bands.bits.min(32);
    if bands.count < colour_bands || (photometric == PALETTE && !is_indexed) {
        return Err("the samples do not match the declared colour space".into());
    }

    let alpha = match extras.iter().position(|extra| matches!(extra, 1 | 2)) {
        Some(extra) => (bands.count + extra).checked_sub(extras.len()).filter(|&band| band >= colour_bands),
        // Many programs write RGBA without declaring the alpha band.
        None => (photometric == RGB && bands.count == 4 && extras.is_empty()).then_some(3),
    };
    let extra_bands: Vec<usize> =
        (colour_bands..bands.count).filter(|&band| Some(band) != alpha).chain(alpha).collect();
    let levels = f64::from(bands.bits).exp2();
    let (depth, min_value, full_scale) = match bands.kind {
        NumberKind::Float => (if bands.bits == 64 { Depth::Float64 } else { Depth::Float32 }, 0.0, 1.0),
        NumberKind::Signed => (Depth::Bits(bands.bits), -levels / 2.0, levels - 1.0),
        NumberKind::Unsigned => (Depth::Bits(if photometric == PALETTE { 8 } else { bands.bits }), 0.0, levels - 1.0),
    };
    // Some programs store 8-bit levels in the 16-bit entries of the palette.
    let white = if palette.iter().all(|&level| level < 256) { 255.0 } else { 65535.0 };
    let (size, stored_pixel) = apply_orientation(bands.size, orientation);
    let sample = |pixel: usize, channel: usize| {
        let pixel = stored_pixel(pixel);
        let band = |band: usize| (bands.sample(pixel, band) - min_value) / full_scale;
        match photometric {
            _ if channel >= colour_channels => band(extra_bands[channel - colour_channels]),
            WHITE_IS_ZERO => 1.0 - band(0),
            PALETTE => f64::from(palette[(channel << bands.bits) + bands.sample(pixel, 0) as usize]) / white,
            CMYK => (1.0 - band(channel)) * (1.0 - band(3)),
            Y_CB_CR => {
                y4m::ycbcr_to_rgb(band(0), [1, 2].map(|chroma| band(chroma) - levels / 2.0 / full_scale), channel)
            }
            _ => band(channel),
        }
    };
    let channels = colour_channels + extra_bands.len() - usize::from(alpha.is_some());
    let mut picture = formats::build_picture(size, channels, alpha.is_some(), depth, sample)?;
    picture.storage.signed = bands.kind == NumberKind::Signed;
    Ok(picture)
}

/// Returns the displayed size, and a function from the index of a displayed pixel to the index of the stored pixel.
fn apply_orientation([height, width]: [usize; 2], orientation: u32) -> ([usize; 2], impl Fn(usize) -> usize) {
    let is_transposed = matches!(orientation, 5..=8);
    let stored = move |pixel: usize| {
        let (y, x) = if is_transposed { (pixel % height, pixel / height) } else { (pixel / width, pixel % width) };
        let y = if matches!(orientation, 3 | 4 | 6 | 7) { height - 1 - y } else { y };
        y * width + if matches!(orientation, 2 | 3 | 7 | 8) { width - 1 - x } else { x }
    };
    (if is_transposed { [width, height] } else { [height, width] }, stored)
}
