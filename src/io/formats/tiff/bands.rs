//! A page's samples as they are stored.
//!
//! The library undoes strips, tiles, compression and prediction, but it refuses palettes and 12-bit
//! samples, and drops an RGB page's further channels. So it is shown each page as plain bands of grey,
//! through a view of the file in which some entries of the page's directory are replaced.

use std::io::{Read, Seek, SeekFrom};

use tiff::decoder::{Decoder, Limits};
use tiff::tags::{ByteOrder, Tag};

use crate::io::Parsed;
use crate::io::formats::numbers::{Kind, Number};
use crate::limits;

pub const WHITE_IS_ZERO: u32 = 0;
pub const BLACK_IS_ZERO: u32 = 1;
pub const Y_CB_CR: u32 = 6;
const LONG: u64 = 4;

pub struct Edited<R> {
    file: R,
    /// Each replaced byte, with its place.
    edits: Vec<(u64, u8)>,
    position: u64,
}

impl<R: Read> Read for Edited<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.file.read(buffer)?;
        for &(at, byte) in
            self.edits.iter().filter(|(at, _)| (self.position..self.position + count as u64).contains(at))
        {
            buffer[(at - self.position) as usize] = byte;
        }
        self.position += count as u64;
        Ok(count)
    }
}

impl<R: Seek> Seek for Edited<R> {
    fn seek(&mut self, to: SeekFrom) -> std::io::Result<u64> {
        self.position = self.file.seek(to)?;
        Ok(self.position)
    }
}

pub struct Pages<R: Read + Seek> {
    pub decoder: Decoder<Edited<R>>,
    index: usize,
    /// Of a directory's offsets and counts: 4, or 8 in a BigTIFF.
    offset_bytes: usize,
}

pub struct Bands {
    pub size: [usize; 2],
    pub count: usize,
    pub kind: Kind,
    pub bits: u8,
    values: Vec<f64>,
    planar: bool,
}

impl Bands {
    pub fn at(&self, pixel: usize, band: usize) -> f64 {
        self.values[if self.planar { band * self.size[0] * self.size[1] + pixel } else { pixel * self.count + band }]
    }
}

impl<R: Read + Seek> Pages<R> {
    pub fn new(mut file: R) -> Parsed<Self> {
        let mut magic = [0; 4];
        file.read_exact(&mut magic)?;
        file.rewind()?;
        let mut room = Limits::default();
        // One strip may hold a whole page, and OME's description a whole experiment.
        room.intermediate_buffer_size = 8 * limits::PIXELS as usize;
        room.ifd_value_size = 1 << 26;
        let decoder = Decoder::new(Edited { file, edits: Vec::new(), position: 0 })?.with_limits(room);
        Ok(Self { decoder, index: 0, offset_bytes: if magic.contains(&43) { 8 } else { 4 } })
    }

    /// Returns whether there was another page.
    pub fn advance(&mut self) -> Parsed<bool> {
        let more = self.decoder.more_images();
        if more {
            self.index += 1;
            self.decoder.inner().edits.clear();
            self.decoder.next_image()?;
        }
        Ok(more)
    }

    /// Its first value.
    pub fn tag(&mut self, tag: Tag) -> Parsed<Option<u32>> {
        Ok(self.decoder.find_tag_unsigned_vec(tag)?.and_then(|values| values.first().copied()))
    }

    pub fn bands(&mut self) -> Parsed<Bands> {
        let (width, height) = self.decoder.dimensions()?;
        let count = self.tag(Tag::SamplesPerPixel)?.unwrap_or(1) as usize;
        limits::picture(height.into(), width.into(), count)?;
        let tile = self.tag(Tag::TileLength)?.zip(self.tag(Tag::TileWidth)?);
        let bits = self.tag(Tag::BitsPerSample)?.unwrap_or(1);
        // The library's LZW fails on some tiles if it reads them row by row, so they are shown one below another.
        let (tile_height, stored_width) =
            tile.filter(|&(rows, columns)| rows > 0 && columns > 0).unwrap_or((height, width));
        let across = width.div_ceil(stored_width);
        let stored_height = u64::from(height).next_multiple_of(tile_height.into()) * u64::from(across);
        limits::picture(stored_height, stored_width.into(), count)?;
        let kind = match (self.tag(Tag::SampleFormat)?.unwrap_or(1), bits) {
            (1 | 4, 1..=16 | 32) => Kind::Unsigned,
            (2, 8 | 16 | 32) => Kind::Signed,
            (3, 16 | 32 | 64) => Kind::Float,
            _ => {
                return Err(format!("its {bits}-bit samples are of a rare kind; save it with 16 bits or floats").into());
            }
        };
        if self.tag(Tag::FillOrder)? == Some(2) {
            return Err("its bits are stored in reverse; save it again, with the usual fill order".into());
        }
        let planar = self.tag(Tag::PlanarConfiguration)? == Some(2);
        let is_packed = !bits.is_multiple_of(8);
        let shown_width = stored_width * if is_packed { bits } else { 1 };
        let mut edits = vec![
            (Tag::ImageLength, stored_height as u32),
            (Tag::ImageWidth, shown_width),
            (Tag::TileWidth, shown_width),
        ];
        edits.extend(is_packed.then_some((Tag::BitsPerSample, 1)));
        if self.tag(Tag::PhotometricInterpretation)? != Some(Y_CB_CR) {
            edits.push((Tag::PhotometricInterpretation, BLACK_IS_ZERO));
        }
        self.replace(&edits)?;

        let [height, width, tile_height, across, stored_width, bits] =
            [height, width, tile_height, across, stored_width, bits].map(|size| size as usize);
        let (planes, in_pixel) = if planar { (count, 1) } else { (1, count) };
        let rows = planes * stored_height as usize;
        let in_row = stored_width * in_pixel;
        let row_bytes = (in_row * bits).div_ceil(8);
        let mut bytes = vec![0; rows * row_bytes];
        if self.decoder.image_buffer_layout()?.complete_len != bytes.len() {
            return Err("its directory contradicts itself".into());
        }
        self.decoder.read_image_bytes(&mut bytes)?;
        let mut values: Vec<f64> = if is_packed {
            bytes
                .chunks_exact(row_bytes)
                .flat_map(|row| (0..in_row).map(move |at| field(row, at * bits, bits)))
                .collect()
        } else {
            Number::native(kind, bits / 8).read(&bytes[..], rows * in_row)?
        };
        if tile.is_some() {
            let row = |plane: usize, y: usize| {
                let first = plane * stored_height as usize + y / tile_height * across * tile_height + y % tile_height;
                values[first * in_row..].chunks(in_row).step_by(tile_height).flatten().take(width * in_pixel)
            };
            values = (0..planes * height).flat_map(|index| row(index / height, index % height)).copied().collect();
        }
        Ok(Bands { size: [height, width], count, kind, bits: bits as u8, values, planar })
    }

    /// Shows the decoder this page with one value in place of each of these tags' own.
    fn replace(&mut self, tags: &[(Tag, u32)]) -> Parsed<()> {
        let wide = self.offset_bytes;
        let big_endian = self.decoder.byte_order() == ByteOrder::BigEndian;
        let stored = |value: u64, bytes: usize| match big_endian {
            true => value.to_be_bytes()[8 - bytes..].to_vec(),
            false => value.to_le_bytes()[..bytes].to_vec(),
        };
        let directory = self.decoder.ifd_pointer().ok_or("it has no directory")?.0;
        self.decoder.goto_offset_u64(directory)?;
        let entries = if wide == 8 { self.decoder.read_long8()? } else { self.decoder.read_short()?.into() };
        let mut entry = vec![0; 4 + 2 * wide];
        let mut edits = Vec::new();
        for _ in 0..entries {
            let start = self.decoder.inner().position;
            self.decoder.inner().read_exact(&mut entry)?;
            if let Some((_, value)) = tags.iter().find(|(tag, _)| entry[..2] == stored(tag.to_u16().into(), 2)) {
                edits
                    .extend((start + 2..).zip([stored(LONG, 2), stored(1, wide), stored((*value).into(), 4)].concat()));
            }
        }
        self.decoder.inner().edits = edits;
        Ok(self.decoder.seek_to_image(self.index)?)
    }
}

/// Up to 16 bits, the most significant first.
fn field(row: &[u8], start: usize, bits: usize) -> f64 {
    let byte = |more: usize| u32::from(row.get(start / 8 + more).copied().unwrap_or(0));
    f64::from((byte(0) << 16 | byte(1) << 8 | byte(2)) >> (24 - start % 8 - bits) & ((1 << bits) - 1))
}
