//! Writes TIFF files.

use std::io::{Seek, Write};

use tiff::encoder::{TiffEncoder, TiffKind, colortype};
use tiff::tags::Tag;

use crate::io::FormatResult;
use crate::io::formats::output_tag::OutputTag;
use crate::io::formats::{OutputFrame, quantise};
use crate::model::Depth;

/// Writes each page in the sample type that it was read from. Only colour pages keep their alpha.
pub fn write(writer: impl Write + Seek, pages: &[OutputFrame<'_>]) -> FormatResult<()> {
    let samples: usize = pages.iter().map(|page| page.signal.samples.len() / page.signal.shape.extents()[0]).sum();
    // An ordinary TIFF is limited to 4 GiB, so large outputs use BigTIFF.
    if samples > 1 << 28 {
        write_pages(TiffEncoder::new_big(writer)?, pages)
    } else {
        write_pages(TiffEncoder::new(writer)?, pages)
    }
}

fn write_pages(
    mut encoder: TiffEncoder<impl Write + Seek, impl TiffKind>,
    pages: &[OutputFrame<'_>],
) -> FormatResult<()> {
    for page in pages {
        let (width, height) = page.size();
        let is_grey = page.signal.channels() == 1;
        macro_rules! write_one {
            ($colours:ident, $convert:expr) => {{
                let mut image = encoder.new_image::<colortype::$colours>(width, height)?;
                image.encoder().write_tag(Tag::Software, OutputTag::Result.text())?;
                image.write_data(&page.samples(!is_grey).map($convert).collect::<Vec<_>>())
            }};
        }
        macro_rules! write_as {
            ($grey:ident, $colour:ident, $with_alpha:ident, $convert:expr) => {
                match (is_grey, page.signal.alpha.is_some()) {
                    (true, _) => write_one!($grey, $convert),
                    (false, false) => write_one!($colour, $convert),
                    (false, true) => write_one!($with_alpha, $convert),
                }
            };
        }
        let is_signed = is_grey && page.signal.storage.signed;
        let signed = |sample: f64, bits: u8| quantise(sample, bits) - f64::from(bits - 1).exp2();
        match page.signal.storage.depth {
            Depth::Bits(8) if is_signed => write_one!(GrayI8, |sample| signed(sample, 8) as i8),
            Depth::Bits(16) if is_signed => write_one!(GrayI16, |sample| signed(sample, 16) as i16),
            Depth::Bits(32) if is_signed => write_one!(GrayI32, |sample| signed(sample, 32) as i32),
            Depth::Bits(..=8) => write_as!(Gray8, RGB8, RGBA8, |sample| quantise(sample, 8) as u8),
            Depth::Bits(..=16) => write_as!(Gray16, RGB16, RGBA16, |sample| quantise(sample, 16) as u16),
            Depth::Bits(_) => write_as!(Gray32, RGB32, RGBA32, |sample| quantise(sample, 32) as u32),
            Depth::Float32 => write_as!(Gray32Float, RGB32Float, RGBA32Float, |sample| sample as f32),
            Depth::Float64 => write_as!(Gray64Float, RGB64Float, RGBA64Float, |sample| sample),
        }?;
    }
    Ok(())
}
