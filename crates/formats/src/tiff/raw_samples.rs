//! Reads the samples of a TIFF page as they are stored, without interpreting the colours.
//!
//! The `tiff` library handles strips, tiles, compression and prediction. However, it refuses palettes and 12-bit
//! samples, and it drops the extra channels of an RGB page. Each page is therefore presented to the library as plain
//! grey bands, through a view of the file in which some entries of the page's directory are replaced.

use std::io::{Read, Seek, SeekFrom};

use dcsc_base::limits;
use tiff::decoder::{Decoder, Limits};
use tiff::tags::{ByteOrder, Tag, Type, ValueBuffer};

use super::volumetric::{PlaneInTiles, WithPlanes};
use crate::{FormatResult, NumberKind, NumberType};

pub const WHITE_IS_ZERO: u32 = 0;
pub const BLACK_IS_ZERO: u32 = 1;
pub const Y_CB_CR: u32 = 6;
const LONG_TYPE: u64 = 4;

/// A view of a file in which some bytes are replaced.
pub struct PatchedFile<R> {
    file: R,
    /// The file offset and the new value of each replaced byte.
    patches: Vec<(u64, u8)>,
    position: u64,
    /// The bytes by which every seek is moved. Planes that have no directory are reached in this way.
    shift: u64,
}

impl<R: Read> Read for PatchedFile<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.file.read(buffer)?;
        for &(offset, byte) in
            self.patches.iter().filter(|(offset, _)| (self.position..self.position + count as u64).contains(offset))
        {
            buffer[(offset - self.position) as usize] = byte;
        }
        self.position += count as u64;
        Ok(count)
    }
}

impl<R: Seek> Seek for PatchedFile<R> {
    fn seek(&mut self, to: SeekFrom) -> std::io::Result<u64> {
        let to = if let SeekFrom::Start(offset) = to { SeekFrom::Start(offset.saturating_add(self.shift)) } else { to };
        self.position = self.file.seek(to)?;
        Ok(self.position)
    }
}

/// Reads the pages of a TIFF.
pub struct PageReader<R: Read + Seek> {
    pub decoder: Decoder<PatchedFile<WithPlanes<R>>>,
    index: usize,
    /// The size in bytes of the offsets and counts in a directory: 4, or 8 in a BigTIFF.
    offset_bytes: usize,
}

/// The stored samples of one page. A band is one stored channel.
pub struct Bands {
    pub size: [usize; 2],
    pub count: usize,
    pub kind: NumberKind,
    pub bits: u8,
    values: Vec<f64>,
    pub planar: bool,
}

impl Bands {
    pub fn sample(&self, pixel: usize, band: usize) -> f64 {
        self.values[if self.planar { band * self.size[0] * self.size[1] + pixel } else { pixel * self.count + band }]
    }
}

impl<R: Read + Seek> PageReader<R> {
    pub fn new(file: R) -> FormatResult<Self> {
        let mut file = WithPlanes::new(file)?;
        let mut magic = [0; 4];
        file.read_exact(&mut magic)?;
        file.rewind()?;
        let mut decoder_limits = Limits::default();
        // The default limits are too low: one strip may hold a whole page, and an OME description can be very long.
        decoder_limits.intermediate_buffer_size = 8 * limits::MAX_PIXELS as usize;
        decoder_limits.ifd_value_size = 1 << 26;
        let decoder =
            Decoder::new(PatchedFile { file, patches: Vec::new(), position: 0, shift: 0 })?.with_limits(decoder_limits);
        Ok(Self { decoder, index: 0, offset_bytes: if magic.contains(&43) { 8 } else { 4 } })
    }

    /// Moves to the next page, and returns whether there was one.
    pub fn advance(&mut self) -> FormatResult<bool> {
        let more = self.decoder.more_images();
        if more {
            self.index += 1;
            self.decoder.inner().patches.clear();
            self.decoder.next_image()?;
        }
        Ok(more)
    }

    pub fn go_to(&mut self, directory: usize) -> FormatResult<()> {
        self.index = directory;
        self.decoder.inner().patches.clear();
        Ok(self.decoder.seek_to_image(directory)?)
    }

    /// The bytes of a tag of the current page, or nothing if the tag is absent.
    pub fn tag_bytes(&mut self, tag: Tag) -> FormatResult<Vec<u8>> {
        let mut value = ValueBuffer::empty(Type::BYTE);
        self.decoder.image_ifd().find_tag_buf(tag, &mut value)?;
        Ok(value.as_bytes().to_vec())
    }

    /// The text of a tag, with any byte that is not UTF-8 replaced.
    pub fn tag_text(&mut self, tag: Tag) -> FormatResult<String> {
        Ok(String::from_utf8_lossy(&self.tag_bytes(tag)?).trim_end_matches('\0').to_owned())
    }

    /// The range of the file that holds the samples of the current page, if they are uncompressed and contiguous.
    pub fn contiguous_samples(&mut self) -> FormatResult<Option<std::ops::Range<u64>>> {
        let starts: Vec<u64> = self.decoder.find_tag_unsigned_vec(Tag::StripOffsets)?.unwrap_or_default();
        let counts: Vec<u64> = self.decoder.find_tag_unsigned_vec(Tag::StripByteCounts)?.unwrap_or_default();
        let Some(&first) = starts.first().filter(|_| matches!(self.tag(Tag::Compression), Ok(None | Some(1)))) else {
            return Ok(None);
        };
        let follow = |end: u64, (&start, &count): (&u64, &u64)| end.checked_add(count).filter(|_| start == end);
        Ok(starts.iter().zip(&counts).try_fold(first, follow).filter(|&end| end > first).map(|end| first..end))
    }

    fn plane_in_tiles(&mut self) -> Option<PlaneInTiles> {
        *self.decoder.inner().file.planes.get(self.index)?
    }

    /// The width and the height of the current page.
    pub fn dimensions(&mut self) -> FormatResult<(u32, u32)> {
        let (width, height) = self.decoder.dimensions()?;
        Ok((width, self.plane_in_tiles().map_or(height, |plane| plane.height)))
    }

    /// The first value of a tag of the current page.
    pub fn tag(&mut self, tag: Tag) -> FormatResult<Option<u32>> {
        Ok(self.decoder.find_tag_unsigned_vec(tag)?.and_then(|values| values.first().copied()))
    }

    /// Reads the samples that lie `shift` bytes after those of the current page.
    pub fn bands(&mut self, shift: u64) -> FormatResult<Bands> {
        let in_tiles = self.plane_in_tiles();
        let (width, height) = self.decoder.dimensions()?;
        let count = self.tag(Tag::SamplesPerPixel)?.unwrap_or(1) as usize;
        limits::check_picture(height.into(), width.into(), count)?;
        let tile = self.tag(Tag::TileLength)?.zip(self.tag(Tag::TileWidth)?);
        let bits = self.tag(Tag::BitsPerSample)?.unwrap_or(1);
        // The library's LZW decoder fails on some tiles that it reads row by row, so the tiles are presented as one
        // column.
        let (tile_height, stored_width) =
            tile.filter(|&(rows, columns)| rows > 0 && columns > 0).unwrap_or((height, width));
        let tiles_across = width.div_ceil(stored_width);
        let stored_height = u64::from(height).next_multiple_of(tile_height.into()) * u64::from(tiles_across);
        limits::check_picture(stored_height, stored_width.into(), count)?;
        let kind = match (self.tag(Tag::SampleFormat)?.unwrap_or(1), bits) {
            (1 | 4, 1..=16 | 32 | 64) => NumberKind::Unsigned,
            (2, 8 | 16 | 32 | 64) => NumberKind::Signed,
            (3, 16 | 32 | 64) => NumberKind::Float,
            _ => {
                return Err(format!(
                    "this type of {bits}-bit sample is not supported; save the file with 16 bits or floats"
                )
                .into());
            }
        };
        if self.tag(Tag::FillOrder)? == Some(2) {
            return Err("the bits are stored in reverse order; save the file again with the usual fill order".into());
        }
        let planar = self.tag(Tag::PlanarConfiguration)? == Some(2);
        let is_packed = !bits.is_multiple_of(8);
        let presented_width = stored_width * if is_packed { bits } else { 1 };
        let mut patches = vec![
            (Tag::ImageLength, stored_height as u32),
            (Tag::ImageWidth, presented_width),
            (Tag::TileWidth, presented_width),
        ];
        patches.extend(is_packed.then_some((Tag::BitsPerSample, 1)));
        if self.tag(Tag::PhotometricInterpretation)? != Some(Y_CB_CR) {
            patches.push((Tag::PhotometricInterpretation, BLACK_IS_ZERO));
        }
        self.override_tags(&patches)?;

        let [height, width, tile_height, tiles_across, stored_width, bits] =
            [height, width, tile_height, tiles_across, stored_width, bits].map(|size| size as usize);
        let (planes, samples_per_pixel) = if planar { (count, 1) } else { (1, count) };
        let rows = planes * stored_height as usize;
        let samples_per_row = stored_width * samples_per_pixel;
        let row_bytes = (samples_per_row * bits).div_ceil(8);
        let mut bytes = vec![0; rows * row_bytes];
        if self.decoder.image_buffer_layout()?.complete_len != bytes.len() {
            return Err("the tags of a page contradict each other".into());
        }
        self.decoder.inner().shift = shift;
        let read = self.decoder.read_image_bytes(&mut bytes);
        self.decoder.inner().shift = 0;
        read?;
        let mut values: Vec<f64> = if is_packed {
            bytes
                .chunks_exact(row_bytes)
                .flat_map(|row| (0..samples_per_row).map(move |column| read_bits(row, column * bits, bits)))
                .collect()
        } else {
            NumberType::native(kind, bits / 8).read(&bytes[..], rows * samples_per_row)?
        };
        let [height, own_rows, first_row] = in_tiles.map_or([height, tile_height, 0], |plane| {
            [plane.height, plane.tile_height, plane.first_row].map(|rows| rows as usize)
        });
        if tile.is_some() {
            let row = |plane: usize, y: usize| {
                let in_plane = y / own_rows * tiles_across * tile_height + first_row + y % own_rows;
                let first = plane * stored_height as usize + in_plane;
                values
                    .get(first * samples_per_row..)
                    .unwrap_or_default()
                    .chunks(samples_per_row)
                    .step_by(tile_height)
                    .flatten()
                    .take(width * samples_per_pixel)
            };
            values = (0..planes * height).flat_map(|index| row(index / height, index % height)).copied().collect();
        }
        if values.len() != height * width * count {
            return Err("the tags of a page contradict each other".into());
        }
        Ok(Bands { size: [height, width], count, kind, bits: bits as u8, values, planar })
    }

    /// Makes the decoder read the current page again, with each of these tags set to the given value.
    fn override_tags(&mut self, tags: &[(Tag, u32)]) -> FormatResult<()> {
        let offset_bytes = self.offset_bytes;
        let big_endian = self.decoder.byte_order() == ByteOrder::BigEndian;
        let to_bytes = |value: u64, bytes: usize| match big_endian {
            true => value.to_be_bytes()[8 - bytes..].to_vec(),
            false => value.to_le_bytes()[..bytes].to_vec(),
        };
        let directory = self.decoder.ifd_pointer().ok_or("the page has no directory")?.0;
        self.decoder.goto_offset_u64(directory)?;
        let entries = if offset_bytes == 8 { self.decoder.read_long8()? } else { self.decoder.read_short()?.into() };
        let mut entry = vec![0; 4 + 2 * offset_bytes];
        let mut patches = Vec::new();
        for _ in 0..entries {
            let start = self.decoder.inner().position;
            self.decoder.inner().read_exact(&mut entry)?;
            if let Some((_, value)) = tags.iter().find(|(tag, _)| entry[..2] == to_bytes(tag.to_u16().into(), 2)) {
                patches.extend(
                    (start + 2..).zip(
                        [to_bytes(LONG_TYPE, 2), to_bytes(1, offset_bytes), to_bytes((*value).into(), 4)].concat(),
                    ),
                );
            }
        }
        self.decoder.inner().patches = patches;
        Ok(self.decoder.seek_to_image(self.index)?)
    }
}

/// Reads an unsigned integer of up to 16 bits that starts at bit `start`. The most significant bit comes first.
fn read_bits(row: &[u8], start: usize, bits: usize) -> f64 {
    let byte = |more: usize| u32::from(row.get(start / 8 + more).copied().unwrap_or(0));
    f64::from((byte(0) << 16 | byte(1) << 8 | byte(2)) >> (24 - start % 8 - bits) & ((1 << bits) - 1))
}
