//! Presents each plane of a page with `ImageDepth` as a page of its own, which the `tiff` library can read.

use std::io::{Read, Seek, SeekFrom};

use dcsc_base::limits;

use crate::{FormatResult, NumberKind, NumberType};

const IMAGE_LENGTH: u16 = 257;
const SAMPLES_PER_PIXEL: u16 = 277;
const PLANAR_CONFIGURATION: u16 = 284;
const TILE_LENGTH: u16 = 323;
/// The offsets and the lengths of strips, and of tiles.
const CHUNK_TAGS: [u16; 4] = [273, 279, 324, 325];
const IMAGE_DEPTH: u16 = 32997;
const TILE_DEPTH: u16 = 32998;

/// Where a plane lies in tiles that hold several. Its page shows the planes of each tile one below the other.
#[derive(Clone, Copy)]
pub struct PlaneInTiles {
    pub height: u32,
    pub tile_height: u32,
    pub first_row: u32,
}

/// A view of a TIFF. If its first page is a volume, the view has new directories after the end of the file.
pub struct WithPlanes<R> {
    file: R,
    length: u64,
    /// The bytes that replace the start of the file, and those that follow its end.
    head: Vec<u8>,
    tail: Vec<u8>,
    position: u64,
    /// For each new directory.
    pub planes: Vec<Option<PlaneInTiles>>,
}

/// The byte order, and the width of offsets and counts.
#[derive(Clone, Copy)]
struct Words {
    big_endian: bool,
    width: usize,
}

impl Words {
    fn read(self, reader: impl Read, bytes: usize, count: usize) -> FormatResult<Vec<u64>> {
        let values =
            NumberType { kind: NumberKind::Unsigned, bytes, big_endian: self.big_endian }.read(reader, count)?;
        Ok(values.into_iter().map(|value| value as u64).collect())
    }

    fn push(self, value: u64, bytes: usize, out: &mut Vec<u8>) {
        NumberType { kind: NumberKind::Unsigned, bytes, big_endian: self.big_endian }.push(value as f64, out);
    }

    /// The width of a directory's count of entries.
    fn count_width(self) -> usize {
        if self.width == 8 { 8 } else { 2 }
    }
}

impl<R: Read + Seek> WithPlanes<R> {
    pub fn new(mut file: R) -> FormatResult<Self> {
        let length = file.seek(SeekFrom::End(0))?;
        let mut view = Self { file, length, head: Vec::new(), tail: Vec::new(), position: 0, planes: Vec::new() };
        let mut magic = [0; 4];
        view.file.rewind().and_then(|()| view.file.read_exact(&mut magic))?;
        let words = Words { big_endian: magic[0] == b'M', width: if magic.contains(&43) { 8 } else { 4 } };
        let mut head = vec![0; words.width];
        view.file.rewind().and_then(|()| view.file.read_exact(&mut head))?;
        let mut next = words.read(&mut view.file, words.width, 1)?[0];
        // The place in `tail` of the offset of the next directory.
        let mut link = None;
        while next != 0 {
            let (entries, following) = view.directory(words, next)?;
            if link.is_none() && view.value(words, &entries, IMAGE_DEPTH)? <= 1 {
                break;
            }
            for plane in 0..view.value(words, &entries, IMAGE_DEPTH)? {
                let mut start = Vec::new();
                words.push(view.add_plane(words, &entries, plane)?, words.width, &mut start);
                match link.replace(view.tail.len() - words.width) {
                    Some(at) => view.tail[at..at + words.width].copy_from_slice(&start),
                    None => view.head = [&head[..], &start].concat(),
                }
                if view.tail.len() > limits::MAX_META_BYTES {
                    return Err("the file declares too many planes, so it is damaged".into());
                }
            }
            next = following;
        }
        view.file.rewind()?;
        Ok(view)
    }

    /// The entries at an offset, and the offset of the next directory.
    fn directory(&mut self, words: Words, offset: u64) -> FormatResult<(Vec<Vec<u8>>, u64)> {
        self.file.seek(SeekFrom::Start(offset))?;
        let count = words.read(&mut self.file, words.count_width(), 1)?[0].min(u16::MAX.into());
        let mut entries = vec![vec![0; 4 + 2 * words.width]; count as usize];
        entries.iter_mut().try_for_each(|entry| self.file.read_exact(entry))?;
        Ok((entries, words.read(&mut self.file, words.width, 1).map_or(0, |next| next[0])))
    }

    /// The whole numbers of an entry.
    fn values(&mut self, words: Words, entry: &[u8]) -> FormatResult<Vec<u64>> {
        let bytes = match words.read(&entry[2..], 2, 1)?[0] {
            3 => 2,
            16 => 8,
            _ => 4,
        };
        let count = words.read(&entry[4..], words.width, 1)?[0].min(self.length) as usize;
        let field = &entry[4 + words.width..];
        if count * bytes <= words.width {
            return words.read(field, bytes, count);
        }
        self.file.seek(SeekFrom::Start(words.read(field, words.width, 1)?[0]))?;
        words.read(&mut self.file, bytes, count)
    }

    /// The first number of a tag, but at least 1.
    fn value(&mut self, words: Words, entries: &[Vec<u8>], tag: u16) -> FormatResult<u64> {
        let entry =
            entries.iter().find(|entry| words.read(&entry[..], 2, 1).is_ok_and(|found| found[0] == u64::from(tag)));
        let values = entry.map(|entry| self.values(words, entry)).transpose()?;
        Ok(values.and_then(|values| values.first().copied()).unwrap_or(1).clamp(1, u32::MAX.into()))
    }

    /// Appends the directory of one plane, and returns its offset.
    fn add_plane(&mut self, words: Words, entries: &[Vec<u8>], plane: u64) -> FormatResult<u64> {
        let mut value = |tag| self.value(words, entries, tag);
        let (height, tile_height, tile_depth) = (value(IMAGE_LENGTH)?, value(TILE_LENGTH)?, value(TILE_DEPTH)?);
        let slabs = value(IMAGE_DEPTH)?.div_ceil(tile_depth) as usize;
        let bands = if value(PLANAR_CONFIGURATION)? == 2 { value(SAMPLES_PER_PIXEL)? as usize } else { 1 };
        let mut directory = Vec::new();
        words.push(entries.len() as u64, words.count_width(), &mut directory);
        for entry in entries {
            let values = match words.read(&entry[..], 2, 1)?[0] as u16 {
                IMAGE_LENGTH if tile_depth > 1 => vec![height.next_multiple_of(tile_height).saturating_mul(tile_depth)],
                TILE_LENGTH => vec![tile_height * tile_depth],
                tag if CHUNK_TAGS.contains(&tag) => {
                    let all = self.values(words, entry)?;
                    let of_slabs = all.chunks((all.len() / slabs / bands).max(1));
                    of_slabs.skip((plane / tile_depth) as usize).step_by(slabs).flatten().copied().collect()
                }
                _ => {
                    directory.extend(entry);
                    continue;
                }
            };
            directory.extend(&entry[..2]);
            words.push(if words.width == 8 { 16 } else { 4 }, 2, &mut directory);
            words.push(values.len() as u64, words.width, &mut directory);
            let offset = self.length + self.tail.len() as u64;
            words.push(if let [only] = values[..] { only } else { offset }, words.width, &mut directory);
            values.iter().for_each(|&value| words.push(value, words.width, &mut self.tail));
        }
        let start = self.length + self.tail.len() as u64;
        self.tail.extend(directory.into_iter().chain(std::iter::repeat_n(0, words.width)));
        let first_row = (plane % tile_depth * tile_height) as u32;
        let in_tiles = PlaneInTiles { height: height as u32, tile_height: tile_height as u32, first_row };
        self.planes.push((tile_depth > 1).then_some(in_tiles));
        Ok(start)
    }
}

impl<R: Read> Read for WithPlanes<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = match self.position.checked_sub(self.length) {
            Some(at) => self.tail.get(at as usize..).unwrap_or_default().read(buffer)?,
            None => self.file.read(buffer)?,
        };
        let replaced = self.head.iter().skip(self.position as usize);
        buffer[..count].iter_mut().zip(replaced).for_each(|(byte, &new)| *byte = new);
        self.position += count as u64;
        Ok(count)
    }
}

impl<R: Seek> Seek for WithPlanes<R> {
    fn seek(&mut self, to: SeekFrom) -> std::io::Result<u64> {
        let to = match to {
            SeekFrom::Current(step) => SeekFrom::Start(self.position.saturating_add_signed(step)),
            absolute => absolute,
        };
        self.position = self.file.seek(to)?;
        Ok(self.position)
    }
}
