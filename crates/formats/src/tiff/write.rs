//! Writes TIFF files.

use std::io::{Seek, Write};
use std::ops::Range;

use dcsc_base::{Depth, Signal};
use tiff::encoder::{DirectoryEncoder, Rational, TiffEncoder, TiffKind};
use tiff::tags::Tag;

use super::colours::{PALETTE, RGB};
use super::description::{describe, output_layout};
use super::layout::{DisplayTables, TiffLayout};
use super::metadata::{EXIF_TEXTS, IMAGEJ_BLOCK_SIZES, IMAGEJ_BLOCKS};
use super::raw_samples::{BLACK_IS_ZERO, WHITE_IS_ZERO};
use super::series::{picture_order, stored_index};
use crate::common::{METRES_PER_INCH, OutputFrame, exif_fields, pixels_per_metre, profile_for};
use crate::{FormatResult, NumberKind, NumberType, OutputTag, quantise};

/// The values of `SampleFormat`.
const UNSIGNED: u16 = 1;
const SIGNED: u16 = 2;
const FLOAT: u16 = 3;
/// The value of `ExtraSamples` for alpha by which the colours are not multiplied.
const ALPHA: u16 = 2;

/// Some channels of one frame.
#[derive(Clone)]
struct Page<'a> {
    frame: OutputFrame<'a>,
    channels: Range<usize>,
}

impl Page<'_> {
    /// The `SampleFormat`, and the bits of a sample.
    fn sample_type(&self) -> (u16, u8) {
        let NumberType { kind, bytes, .. } = self.number_type();
        ([UNSIGNED, SIGNED, FLOAT][kind as usize], 8 * bytes as u8)
    }

    fn number_type(&self) -> NumberType {
        match self.frame.signal.storage.calibration {
            Some(_) => NumberType::native(NumberKind::Float, 4),
            None => NumberType::of(self.frame.signal),
        }
    }

    /// The samples of each band. Any alpha comes last.
    fn bands(&self) -> Vec<&[f64]> {
        let OutputFrame { signal, frame } = self.frame;
        let area = signal.shape.volume() / signal.shape.extents()[0];
        let channels = signal.planes().take(self.channels.end).skip(self.channels.start);
        let alpha = signal.alpha.as_deref().filter(|_| self.channels.len() == signal.channels());
        channels.chain(alpha).map(|plane| &plane[frame * area..][..area]).collect()
    }

    fn to_bytes(&self, is_planar: bool) -> Vec<u8> {
        let (format, bits) = self.sample_type();
        let lowest = if format == SIGNED { -f64::from(bits - 1).exp2() } else { 0.0 };
        let (signal, number_type) = (self.frame.signal, self.number_type());
        let scale = signal.integer_scale().filter(|_| format != FLOAT);
        let mut bytes = Vec::new();
        let push = |sample: f64| {
            let value = match signal.storage.depth {
                // Samples of 12 bits, say, are stretched over all 16.
                Depth::Bits(_) => quantise(sample, bits) + lowest,
                _ => scale.map_or(sample, |scale| scale.nearest(sample)),
            };
            number_type.push(value, &mut bytes);
        };
        let bands = self.bands();
        match is_planar {
            true => bands.iter().flat_map(|band| band.iter().copied()).for_each(push),
            false => (0..bands[0].len()).flat_map(|pixel| bands.iter().map(move |band| band[pixel])).for_each(push),
        }
        bytes
    }
}

/// Writes each signal in the sample type that it was read from, with the axes and units of its TIFF if it had one.
pub fn write(writer: impl Write + Seek, signals: &[Signal]) -> FormatResult<()> {
    let mut layout = output_layout(signals);
    if let Some(per_metre) = pixels_per_metre(&signals[0]).filter(|_| layout.resolution.is_none()) {
        layout.resolution = Some(per_metre.map(|count| ((100.0 * METRES_PER_INCH * count).round() as u32, 100)));
        layout.resolution_unit = None;
    }
    let mut pages = Vec::new();
    for frame in signals.iter().flat_map(OutputFrame::all) {
        let channels = frame.signal.channels();
        let bands = if layout.bands == 0 { channels } else { layout.bands };
        pages.extend((0..channels).step_by(bands).map(|first| Page { frame, channels: first..first + bands }));
    }
    if !layout.axes.is_empty() {
        let order = picture_order(&layout.axes);
        for (position, page) in pages.clone().into_iter().enumerate() {
            pages[stored_index(&layout.axes, &order, position)] = page;
        }
    }
    // An ordinary TIFF is limited to 4 GiB. The kibibyte is for the directory.
    let bytes = |page: &Page<'_>| {
        1024 + page.bands().iter().map(|band| band.len() as u64).sum::<u64>() * u64::from(page.sample_type().1 / 8)
    };
    if pages.iter().map(bytes).sum::<u64>() > u64::from(u32::MAX) - (1 << 24) {
        write_pages(TiffEncoder::new_big(writer)?, &pages, &layout)
    } else {
        write_pages(TiffEncoder::new(writer)?, &pages, &layout)
    }
}

fn write_pages<K: TiffKind>(
    mut encoder: TiffEncoder<impl Write + Seek, K>,
    pages: &[Page<'_>],
    layout: &TiffLayout,
) -> FormatResult<()> {
    // ImageJ expects the samples of all pages in one run, so they come before every directory.
    let mut directory = encoder.image_directory()?;
    let mut stored = Vec::new();
    for page in pages {
        let bytes = page.to_bytes(layout.is_planar);
        stored.push((directory.write_data(&bytes[..])?, bytes.len() as u64));
    }
    if stored.iter().map(|(_, bytes)| bytes).sum::<u64>() % 2 == 1 {
        directory.write_data(0u8)?;
    }
    write_description(&mut directory, &pages[0], layout)?;
    for (index, (page, (start, bytes))) in pages.iter().zip(stored).enumerate() {
        if index > 0 {
            directory.finish()?;
            directory = encoder.image_directory()?;
        }
        let strips = if layout.is_planar { page.bands().len() as u64 } else { 1 };
        let offsets =
            |value: &dyn Fn(u64) -> u64| (0..strips).map(value).map(K::convert_offset).collect::<Result<Vec<_>, _>>();
        directory
            .write_tag(Tag::StripOffsets, K::convert_slice(&offsets(&|strip| start + strip * (bytes / strips))?))?;
        directory.write_tag(Tag::StripByteCounts, K::convert_slice(&offsets(&|_| bytes / strips)?))?;
        write_page_tags(&mut directory, page, layout)?;
    }
    Ok(directory.finish()?)
}

fn write_page_tags(
    directory: &mut DirectoryEncoder<'_, impl Write + Seek, impl TiffKind>,
    page: &Page<'_>,
    layout: &TiffLayout,
) -> FormatResult<()> {
    let (width, height) = page.frame.size();
    let (format, bits) = page.sample_type();
    let (channels, bands) = (page.channels.len(), page.bands().len());
    let is_rgb = if layout.bands == 0 { channels == 3 } else { layout.is_rgb && channels >= 3 };
    let DisplayTables { is_inverted, colour_map, .. } = &layout.display;
    let has_map = bands == 1 && colour_map.len() == 3 * 256;
    let photometric = match (is_rgb, is_inverted) {
        (true, _) => RGB,
        _ if has_map && (format, bits) == (UNSIGNED, 8) => PALETTE,
        (_, true) => WHITE_IS_ZERO,
        _ => BLACK_IS_ZERO,
    };
    let extras: Vec<u16> =
        (if is_rgb { 3 } else { 1 }..bands).map(|band| if band < channels { 0 } else { ALPHA }).collect();
    directory.write_tag(Tag::ImageWidth, width)?;
    directory.write_tag(Tag::ImageLength, height)?;
    directory.write_tag(Tag::RowsPerStrip, height)?;
    directory.write_tag(Tag::Compression, 1u16)?;
    directory.write_tag(Tag::PhotometricInterpretation, photometric as u16)?;
    directory.write_tag(Tag::SamplesPerPixel, u16::try_from(bands)?)?;
    directory.write_tag(Tag::BitsPerSample, &vec![u16::from(bits); bands][..])?;
    directory.write_tag(Tag::SampleFormat, &vec![format; bands][..])?;
    directory.write_tag(Tag::PlanarConfiguration, 1 + u16::from(layout.is_planar && bands > 1))?;
    if !extras.is_empty() {
        directory.write_tag(Tag::ExtraSamples, &extras[..])?;
    }
    if has_map {
        directory.write_tag(Tag::ColorMap, &colour_map[..])?;
    }
    for (tag, (n, d)) in [Tag::YResolution, Tag::XResolution].into_iter().zip(layout.resolution.unwrap_or([(1, 1); 2]))
    {
        directory.write_tag(tag, Rational { n, d })?;
    }
    // The default unit is the inch, and 1 stands for no unit.
    directory.write_tag(Tag::ResolutionUnit, layout.resolution.map_or(1, |_| layout.resolution_unit.unwrap_or(2)))?;
    Ok(directory.write_tag(Tag::Software, OutputTag::Result.text())?)
}

fn write_description(
    directory: &mut DirectoryEncoder<'_, impl Write + Seek, impl TiffKind>,
    page: &Page<'_>,
    layout: &TiffLayout,
) -> FormatResult<()> {
    let sample_type = match page.sample_type() {
        (FLOAT, 32) => "float".into(),
        (FLOAT, _) => "double".into(),
        (SIGNED, bits) => format!("int{bits}"),
        (_, bits) => format!("uint{bits}"),
    };
    if let Some(mut text) = describe(layout, page.bands().len(), &sample_type) {
        // With its final zero the text must fill whole words, so that the next value is aligned.
        text.extend(text.len().is_multiple_of(2).then_some('\n'));
        directory.write_tag(Tag::ImageDescription, &text[..])?;
    }
    if let Some(profile) = profile_for(page.frame.signal) {
        directory.write_tag(Tag::IccProfile, &profile[..])?;
    }
    for field in exif_fields(&page.frame.signal.storage.details().exif) {
        if let (true, exif::Value::Ascii(texts)) = (EXIF_TEXTS.contains(&field.tag), &field.value) {
            let text: String =
                texts.concat().into_iter().filter(|byte| (1..128).contains(byte)).map(char::from).collect();
            directory.write_tag(Tag::from_u16_exhaustive(field.tag.number()), &text[..])?;
        }
    }
    let DisplayTables { channel_tables, channel_ranges, .. } = &layout.display;
    let ranges = [channel_ranges.iter().flat_map(|limit| limit.to_ne_bytes()).collect::<Vec<u8>>()];
    let mut blocks = vec![u32::from_be_bytes(*b"IJIJ").to_ne_bytes().to_vec()];
    for (kind, run) in [(b"rang", &ranges[..usize::from(!channel_ranges.is_empty())]), (b"luts", &channel_tables[..])] {
        if !run.is_empty() {
            blocks[0].extend([u32::from_be_bytes(*kind), run.len() as u32].into_iter().flat_map(u32::to_ne_bytes));
            blocks.extend_from_slice(run);
        }
    }
    if blocks.len() > 1 {
        directory
            .write_tag(IMAGEJ_BLOCK_SIZES, &blocks.iter().map(|block| block.len() as u32).collect::<Vec<_>>()[..])?;
        directory.write_tag(IMAGEJ_BLOCKS, &blocks.concat()[..])?;
    }
    Ok(())
}
