use std::io::{Read, Seek, Write};

use tiff::ColorType;
use tiff::decoder::{Decoder, DecodingResult};
use tiff::encoder::{TiffEncoder, TiffKind, colortype};
use tiff::tags::Tag;

use super::{EachFrame, Page, level};
use crate::io::Parsed;
use crate::model::{Depth, Signal};

const CONVERT: &str = "save it as grey or RGB with floats, or unsigned samples of 8, 16 or 32 bits";

/// Each page, but for thumbnails.
pub fn read(reader: impl Read + Seek, each: EachFrame<'_>) -> Parsed<()> {
    let mut decoder = Decoder::new(reader)?;
    loop {
        let thumbnail = decoder.find_tag_unsigned::<u32>(Tag::NewSubfileType)?.is_some_and(|kind| kind & 1 == 1);
        if (!thumbnail && !each(page(&mut decoder)?)?) || !decoder.more_images() {
            return Ok(());
        }
        decoder.next_image()?;
    }
}

fn page(decoder: &mut Decoder<impl Read + Seek>) -> Parsed<Signal> {
    let (width, height) = decoder.dimensions().map(|(width, height)| (width as usize, height as usize))?;
    let colour = decoder.colortype()?;
    let bands = match colour {
        ColorType::Gray(_) => 1,
        ColorType::GrayA(_) => 2,
        ColorType::RGB(_) => 3,
        ColorType::RGBA(_) => 4,
        ColorType::Multiband { num_samples, .. } => usize::from(num_samples),
        other => return Err(format!("its colours are {other:?}; {CONVERT}").into()),
    };
    // The decoder would drop an RGB file's further channels in silence.
    if decoder.find_tag_unsigned::<usize>(Tag::SamplesPerPixel)?.unwrap_or(1) != bands {
        return Err(format!("it has channels beyond {colour:?}; {CONVERT}, or as a .npy array").into());
    }
    let extras = decoder.find_tag_unsigned_vec::<u16>(Tag::ExtraSamples)?.unwrap_or_default();
    let channels = (bands - usize::from(matches!(extras.last(), Some(1 | 2)))).max(1);

    let mut buffer = DecodingResult::U8(Vec::new());
    let layout = decoder.read_image_to_buffer(&mut buffer)?;
    fn scaled<T: Into<f64>>(values: Vec<T>, full: impl Into<f64> + Copy) -> Vec<f64> {
        values.into_iter().map(|value| value.into() / full.into()).collect()
    }
    let depth = match buffer {
        DecodingResult::F16(_) | DecodingResult::F32(_) => Depth::Float32,
        DecodingResult::F64(_) => Depth::Float64,
        _ => Depth::Bits(colour.bit_depth()),
    };
    let samples = match (buffer, colour.bit_depth()) {
        (DecodingResult::U8(values), 8) => scaled(values, u8::MAX),
        (DecodingResult::U16(values), 16) => scaled(values, u16::MAX),
        (DecodingResult::U32(values), 32) => scaled(values, u32::MAX),
        (DecodingResult::F16(values), _) => scaled(values, 1),
        (DecodingResult::F32(values), _) => scaled(values, 1),
        (DecodingResult::F64(values), _) => values,
        (_, bits) => return Err(format!("its {bits}-bit samples are signed or of an odd width; {CONVERT}").into()),
    };
    if samples.len() != width * height * bands {
        return Err("it is too large to decode at once; save it as a .npy array".into());
    }
    let (pixel_step, channel_step) = if layout.planes > 1 { (1, width * height) } else { (bands, 1) };
    super::picture([height, width], (channels, bands > channels), depth, |pixel, channel| {
        samples[pixel * pixel_step + channel * channel_step]
    })
}

/// Each page in the type that it was read from. Only colour pages keep their alpha.
pub fn write(writer: impl Write + Seek, pages: &[Page<'_>]) -> Parsed<()> {
    let samples: usize = pages.iter().map(|page| page.signal.samples.len() / page.signal.shape.extents()[0]).sum();
    // An ordinary TIFF's offsets end at 4 GiB.
    if samples > 1 << 28 {
        write_pages(TiffEncoder::new_big(writer)?, pages)
    } else {
        write_pages(TiffEncoder::new(writer)?, pages)
    }
}

fn write_pages(mut encoder: TiffEncoder<impl Write + Seek, impl TiffKind>, pages: &[Page<'_>]) -> Parsed<()> {
    for page in pages {
        let ((width, height), is_grey) = (page.size(), page.signal.channels() == 1);
        macro_rules! write_as {
            ($grey:ident, $colour:ident, $with_alpha:ident, $convert:expr) => {{
                let samples: Vec<_> = page.samples(!is_grey).map($convert).collect();
                match (is_grey, page.signal.alpha.is_some()) {
                    (true, _) => encoder.write_image::<colortype::$grey>(width, height, &samples),
                    (false, false) => encoder.write_image::<colortype::$colour>(width, height, &samples),
                    (false, true) => encoder.write_image::<colortype::$with_alpha>(width, height, &samples),
                }
            }};
        }
        match page.signal.storage.depth {
            Depth::Bits(..=8) => write_as!(Gray8, RGB8, RGBA8, |sample| level(sample, 8) as u8),
            Depth::Bits(..=16) => write_as!(Gray16, RGB16, RGBA16, |sample| level(sample, 16) as u16),
            Depth::Bits(_) => write_as!(Gray32, RGB32, RGBA32, |sample| level(sample, 32) as u32),
            Depth::Float32 => write_as!(Gray32Float, RGB32Float, RGBA32Float, |sample| sample as f32),
            Depth::Float64 => write_as!(Gray64Float, RGB64Float, RGBA64Float, |sample| sample),
        }?;
    }
    Ok(())
}
