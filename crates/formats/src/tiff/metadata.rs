//! Reads the tags that give a page's units and its display.

use std::io::{Read, Seek};

use dcsc_base::{Details, limits};
use tiff::decoder::ifd::Value;
use tiff::tags::{ByteOrder, Tag};

use super::layout::{DisplayTables, TiffFlavour, TiffLayout};
use super::raw_samples::{PageReader, WHITE_IS_ZERO};
use super::series::Series;
use crate::FormatResult;
use crate::common::{METRES_PER_INCH, exif_of, picture_details};

pub const IMAGEJ_BLOCK_SIZES: Tag = Tag::Unknown(50838);
pub const IMAGEJ_BLOCKS: Tag = Tag::Unknown(50839);
/// The fields of EXIF that are also tags of a plain TIFF.
pub const EXIF_TEXTS: [exif::Tag; 5] =
    [exif::Tag::Make, exif::Tag::Model, exif::Tag::DateTime, exif::Tag::Artist, exif::Tag::Copyright];
const GDAL_METADATA: Tag = Tag::Unknown(42112);

/// How stored values become measured ones.
#[derive(Default)]
pub struct Meaning {
    /// Whether a palette or an inverted scale only says how to show the values.
    pub ignores_display: bool,
    pub alpha_is_data: bool,
    /// The scale and the offset of the first bands, or one pair for all bands.
    pub calibration: Vec<[f64; 2]>,
    pub no_data: Option<f64>,
}

/// Reads the tags of the current page, which is the first page of `series`.
pub fn read(pages: &mut PageReader<impl Read + Seek>, series: &Series) -> FormatResult<(Meaning, TiffLayout)> {
    let ignores_display = matches!(series.flavour, TiffFlavour::ImageJ | TiffFlavour::Ome)
        // tifffile reads back what it stored, and marks an array of booleans as inverted.
        || (pages.tag(Tag::BitsPerSample)?.unwrap_or(1) == 1
            && pages.tag(Tag::PhotometricInterpretation)? == Some(WHITE_IS_ZERO)
            && (series.flavour == TiffFlavour::Shaped || pages.tag_text(Tag::Software)?.starts_with("tifffile")));
    let no_data = pages.tag_text(Tag::GdalNodata)?;
    let meaning = Meaning {
        ignores_display,
        alpha_is_data: series.alpha_is_data,
        calibration: series.calibration.map_or_else(|| gdal_calibration(pages), |pair| Ok(vec![pair]))?,
        no_data: no_data.trim().parse().ok(),
    };
    if meaning.no_data.is_none() && !no_data.is_empty() {
        return Err(format!("the no-data value `{no_data:.40}` is not a number; correct it with gdal_edit").into());
    }
    let mut ratio = |tag: Tag| match pages.decoder.find_tag(tag) {
        Ok(Some(Value::Rational(above, below))) => Some((above, below)),
        _ => None,
    };
    let mut resolution = ratio(Tag::YResolution).zip(ratio(Tag::XResolution)).map(<[_; 2]>::from);
    if pages.tag(Tag::Orientation)?.is_some_and(|orientation| orientation >= 5) {
        resolution.iter_mut().for_each(|resolution| resolution.reverse());
    }
    let mut display = DisplayTables::default();
    if ignores_display {
        display.is_inverted = pages.tag(Tag::PhotometricInterpretation)? == Some(WHITE_IS_ZERO);
        display.colour_map = pages.decoder.find_tag_unsigned_vec(Tag::ColorMap)?.unwrap_or_default();
        read_imagej_tables(pages, &mut display)?;
        display.channel_ranges.retain(|_| meaning.calibration.is_empty());
    }
    let layout = TiffLayout {
        flavour: series.flavour,
        is_rgb: matches!(pages.tag(Tag::PhotometricInterpretation)?, Some(2..)),
        is_planar: pages.tag(Tag::PlanarConfiguration)? == Some(2),
        resolution,
        resolution_unit: pages.tag(Tag::ResolutionUnit).ok().flatten().map(|unit| unit as u16),
        fields: series.fields.clone(),
        display,
        ..TiffLayout::default()
    };
    Ok((meaning, layout))
}

/// The details of the current page.
pub fn details(pages: &mut PageReader<impl Read + Seek>, layout: &TiffLayout) -> FormatResult<Details> {
    let mut fields = Vec::new();
    for tag in EXIF_TEXTS {
        let text = pages.tag_text(Tag::from_u16_exhaustive(tag.number())).unwrap_or_default();
        let value = (!text.is_empty()).then(|| exif::Value::Ascii(vec![text.into_bytes()]));
        fields.extend(value.map(|value| exif::Field { tag, ifd_num: exif::In::PRIMARY, value }));
    }
    let (width, height) = pages.dimensions()?;
    let size = if pages.tag(Tag::Orientation)? >= Some(5) { [width, height] } else { [height, width] };
    let metres = match layout.resolution_unit.unwrap_or(2) {
        2 => Some(METRES_PER_INCH),
        3 => Some(0.01),
        _ => None,
    };
    let per_metre = layout
        .resolution
        .zip(metres)
        .map(|(ratios, metres)| ratios.map(|(above, below)| f64::from(above) / f64::from(below) / metres));
    Ok(picture_details(size, per_metre, pages.tag_bytes(Tag::IccProfile).ok(), Some(exif_of(&fields))))
}

/// GDAL stores `<Item role="scale" sample="0">` and the like. The result is empty if no band is scaled.
fn gdal_calibration(pages: &mut PageReader<impl Read + Seek>) -> FormatResult<Vec<[f64; 2]>> {
    let text = pages.tag_text(GDAL_METADATA)?;
    let Ok(document) = roxmltree::Document::parse(&text) else { return Ok(Vec::new()) };
    let bands = (pages.tag(Tag::SamplesPerPixel)?.unwrap_or(1) as usize).min(limits::MAX_CHANNELS);
    let mut calibration = vec![[1.0, 0.0]; bands];
    for item in document.descendants() {
        let role = ["scale", "offset"].iter().position(|role| item.attribute("role") == Some(role));
        let band = item.attribute("sample").map_or(Some(0), |band| band.parse().ok()).filter(|&band| band < bands);
        if let (Some(role), Some(band), Some(Ok(value))) = (role, band, item.text().map(|text| text.trim().parse())) {
            calibration[band][role] = value;
        }
    }
    Ok(if calibration.iter().all(|pair| *pair == [1.0, 0.0]) { Vec::new() } else { calibration })
}

/// ImageJ's first block has a magic number, and then a kind and a count for each run of further blocks.
fn read_imagej_tables(pages: &mut PageReader<impl Read + Seek>, display: &mut DisplayTables) -> FormatResult<()> {
    let sizes: Vec<u32> = pages.decoder.find_tag_unsigned_vec(IMAGEJ_BLOCK_SIZES).ok().flatten().unwrap_or_default();
    let bytes = pages.tag_bytes(IMAGEJ_BLOCKS)?;
    let is_big_endian = pages.decoder.byte_order() == ByteOrder::BigEndian;
    let word = |bytes: [u8; 4]| if is_big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) };
    let double = |&bytes: &[u8; 8]| if is_big_endian { f64::from_be_bytes(bytes) } else { f64::from_le_bytes(bytes) };
    let mut rest = &bytes[..];
    let mut blocks = sizes.iter().map_while(|&size| rest.split_off(..size as usize));
    let header = blocks.next().and_then(|header| header.get(4..)).unwrap_or_default();
    for &[kind, count] in header.as_chunks::<4>().0.as_chunks().0 {
        for block in blocks.by_ref().take(word(count) as usize) {
            match &word(kind).to_be_bytes() {
                b"luts" => display.channel_tables.push(block.to_vec()),
                b"rang" => display.channel_ranges = block.as_chunks().0.iter().map(double).collect(),
                _ => {}
            }
        }
    }
    Ok(())
}
