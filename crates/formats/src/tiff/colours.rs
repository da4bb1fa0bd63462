//! Converts the stored bands of a TIFF page to grey or RGB channels and alpha.

use std::io::{Read, Seek};

use dcsc_base::{Depth, Signal};
use tiff::tags::Tag;

use super::metadata::Meaning;
use super::raw_samples::{BLACK_IS_ZERO, PageReader, WHITE_IS_ZERO, Y_CB_CR};
use crate::common::{build_picture, ycbcr_to_rgb};
use crate::{FormatResult, NumberKind};

pub const RGB: u32 = 2;
pub const PALETTE: u32 = 3;
const TRANSPARENCY_MASK: u32 = 4;
const CMYK: u32 = 5;

/// Reads the current page, and applies its orientation. Every band except alpha contributes to the channels. A sample
/// with the no-data value becomes NaN. `shift` is as in [`PageReader::bands`].
pub fn read_page(pages: &mut PageReader<impl Read + Seek>, shift: u64, meaning: &Meaning) -> FormatResult<Signal> {
    let photometric = match pages.tag(Tag::PhotometricInterpretation)? {
        Some(TRANSPARENCY_MASK) => BLACK_IS_ZERO,
        Some(WHITE_IS_ZERO | PALETTE) if meaning.ignores_display => BLACK_IS_ZERO,
        declared => declared.unwrap_or(BLACK_IS_ZERO),
    };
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
    let bands = pages.bands(shift)?;
    let is_indexed = bands.kind == NumberKind::Unsigned && palette.len() as u64 == 3 << bands.bits.min(32);
    if bands.count < colour_bands || (photometric == PALETTE && !is_indexed) {
        return Err("the samples do not match the declared colour space".into());
    }

    let alpha = match extras.iter().position(|extra| matches!(extra, 1 | 2)) {
        _ if meaning.alpha_is_data => None,
        Some(extra) => (bands.count + extra).checked_sub(extras.len()).filter(|&band| band >= colour_bands),
        // Many programs write RGBA without declaring the alpha band.
        None => (photometric == RGB && bands.count == 4 && extras.is_empty()).then_some(3),
    };
    let extra_bands: Vec<usize> =
        (colour_bands..bands.count).filter(|&band| Some(band) != alpha).chain(alpha).collect();
    let levels = f64::from(bands.bits).exp2();
    let calibration = if matches!(photometric, BLACK_IS_ZERO | RGB) { &meaning.calibration[..] } else { &[] };
    let (depth, min_value, full_scale) = match bands.kind {
        _ if !calibration.is_empty() => (if bands.bits > 24 { Depth::Float64 } else { Depth::Float32 }, 0.0, 1.0),
        NumberKind::Float => (if bands.bits == 64 { Depth::Float64 } else { Depth::Float32 }, 0.0, 1.0),
        // Counts fill so little of 32 bits that, scaled to [0, 1], f32 could not tell them apart.
        _ if bands.bits > 16 => (Depth::Counts(bands.bits), 0.0, 1.0),
        NumberKind::Signed => (Depth::Bits(bands.bits), -levels / 2.0, levels - 1.0),
        NumberKind::Unsigned => (Depth::Bits(if photometric == PALETTE { 8 } else { bands.bits }), 0.0, levels - 1.0),
    };
    // Some programs store 8-bit levels in the 16-bit entries of the palette.
    let white = if palette.iter().all(|&level| level < 256) { 255.0 } else { 65535.0 };
    let (size, stored_pixel) = apply_orientation(bands.size, orientation);
    // The no-data value is text, with more digits than a float of 32 bits has.
    let is_single = (bands.kind, bands.bits) == (NumberKind::Float, 32);
    let no_data = meaning.no_data.map(|value| if is_single { f64::from(value as f32) } else { value });
    let sample = |pixel: usize, channel: usize| {
        let pixel = stored_pixel(pixel);
        let band = |band: usize| match (bands.sample(pixel, band), calibration.get(band).or(calibration.first())) {
            (stored, _) if Some(stored) == no_data && Some(band) != alpha => f64::NAN,
            (stored, Some([scale, offset])) => offset + scale * stored,
            (stored, None) => (stored - min_value) / full_scale,
        };
        match photometric {
            PALETTE if channel < colour_channels && band(0).is_nan() => f64::NAN,
            _ if channel >= colour_channels => band(extra_bands[channel - colour_channels]),
            WHITE_IS_ZERO => 1.0 - band(0),
            PALETTE => f64::from(palette[(channel << bands.bits) + bands.sample(pixel, 0) as usize]) / white,
            CMYK => (1.0 - band(channel)) * (1.0 - band(3)),
            Y_CB_CR => ycbcr_to_rgb(band(0), [1, 2].map(|chroma| band(chroma) - levels / 2.0 / full_scale), channel),
            _ => band(channel),
        }
    };
    let channels = colour_channels + extra_bands.len() - usize::from(alpha.is_some());
    let mut picture = build_picture(size, channels, alpha.is_some(), depth, sample)?;
    picture.storage.signed = bands.kind == NumberKind::Signed && calibration.is_empty();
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
