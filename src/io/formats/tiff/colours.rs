//! What a page's bands mean.

use std::io::{Read, Seek};

use tiff::tags::Tag;

use super::bands::{BLACK_IS_ZERO, Pages, WHITE_IS_ZERO, Y_CB_CR};
use crate::io::Parsed;
use crate::io::formats::numbers::Kind;
use crate::io::formats::{self, y4m};
use crate::model::{Depth, Signal};

const RGB: u32 = 2;
const PALETTE: u32 = 3;
const CMYK: u32 = 5;

/// The present page, upright. Alpha is not a channel, but every other band is.
pub fn picture(pages: &mut Pages<impl Read + Seek>) -> Parsed<Signal> {
    let colours = pages.tag(Tag::PhotometricInterpretation)?.unwrap_or(BLACK_IS_ZERO);
    let (of_colours, shown) = match colours {
        WHITE_IS_ZERO | BLACK_IS_ZERO => (1, 1),
        RGB | Y_CB_CR => (3, 3),
        PALETTE => (1, 3),
        CMYK => (4, 3),
        _ => return Err("its colours are Lab or another rare kind; save it as grey or RGB".into()),
    };
    let extras: Vec<u16> = pages.decoder.find_tag_unsigned_vec(Tag::ExtraSamples)?.unwrap_or_default();
    let palette: Vec<u16> = pages.decoder.find_tag_unsigned_vec(Tag::ColorMap)?.unwrap_or_default();
    let orientation = pages.tag(Tag::Orientation)?.unwrap_or(1);
    let bands = pages.bands()?;
    let is_indexed = bands.kind == Kind::Unsigned && palette.len() as u64 == 3 << bands.bits.min(32);
    if bands.count < of_colours || (colours == PALETTE && !is_indexed) {
        return Err("its samples do not fit its kind of colours".into());
    }

    let alpha = match extras.iter().position(|extra| matches!(extra, 1 | 2)) {
        Some(extra) => (bands.count + extra).checked_sub(extras.len()).filter(|&band| band >= of_colours),
        // Many programs do not declare it.
        None => (colours == RGB && bands.count == 4 && extras.is_empty()).then_some(3),
    };
    let further: Vec<usize> = (of_colours..bands.count).filter(|&band| Some(band) != alpha).chain(alpha).collect();
    let levels = f64::from(bands.bits).exp2();
    let (depth, least, full) = match bands.kind {
        Kind::Float => (if bands.bits == 64 { Depth::Float64 } else { Depth::Float32 }, 0.0, 1.0),
        Kind::Signed => (Depth::Bits(bands.bits), -levels / 2.0, levels - 1.0),
        Kind::Unsigned => (Depth::Bits(if colours == PALETTE { 8 } else { bands.bits }), 0.0, levels - 1.0),
    };
    // Some programs fill the palette's 16 bits with 8.
    let white = if palette.iter().all(|&level| level < 256) { 255.0 } else { 65535.0 };
    let (size, stored_pixel) = upright(bands.size, orientation);
    let sample = |pixel: usize, channel: usize| {
        let pixel = stored_pixel(pixel);
        let band = |band: usize| (bands.at(pixel, band) - least) / full;
        match colours {
            _ if channel >= shown => band(further[channel - shown]),
            WHITE_IS_ZERO => 1.0 - band(0),
            PALETTE => f64::from(palette[(channel << bands.bits) + bands.at(pixel, 0) as usize]) / white,
            CMYK => (1.0 - band(channel)) * (1.0 - band(3)),
            Y_CB_CR => y4m::colour(band(0), [1, 2].map(|chroma| band(chroma) - levels / 2.0 / full), channel),
            _ => band(channel),
        }
    };
    let channels = shown + further.len() - usize::from(alpha.is_some());
    let mut picture = formats::picture(size, (channels, alpha.is_some()), depth, sample)?;
    picture.storage.signed = bands.kind == Kind::Signed;
    Ok(picture)
}

/// The size as it is shown, and where each of its pixels is stored.
fn upright([height, width]: [usize; 2], orientation: u32) -> ([usize; 2], impl Fn(usize) -> usize) {
    let is_turned = matches!(orientation, 5..=8);
    let stored = move |pixel: usize| {
        let (y, x) = if is_turned { (pixel % height, pixel / height) } else { (pixel / width, pixel % width) };
        let y = if matches!(orientation, 3 | 4 | 6 | 7) { height - 1 - y } else { y };
        y * width + if matches!(orientation, 2 | 3 | 7 | 8) { width - 1 - x } else { x }
    };
    (if is_turned { [width, height] } else { [height, width] }, stored)
}
