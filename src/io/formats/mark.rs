//! The comment by which our own outputs are told from inputs that lie in the same folder.

use std::path::Path;

use super::{Format, sniff, tiff};
use crate::io::Parsed;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mark {
    /// A picture or an export of filters or codes, which is nobody's input.
    Model,
    /// A signal that was restored or rebuilt.
    Result,
}

impl Mark {
    pub fn text(self) -> &'static str {
        match self {
            Self::Model => "dcsc-gpu: filters or codes",
            Self::Result => "dcsc-gpu: result",
        }
    }

    pub fn at(path: &Path) -> Option<Self> {
        let text = match Format::of(path).ok()? {
            Format::Tiff => tiff::software(crate::io::open(path).ok()?)?,
            Format::Raster(_) | Format::Jpeg | Format::Mat => String::from_utf8_lossy(&sniff::start(path).ok()?).into(),
            _ => return None,
        };
        [Self::Model, Self::Result].into_iter().find(|mark| text.contains(mark.text()))
    }

    /// Puts it straight after the header of a PNG, JPEG or GIF that our encoders made.
    pub fn put_into(self, mut file: Vec<u8>) -> Parsed<Vec<u8>> {
        let text = self.text().as_bytes();
        let length = self.text().len() as u8;
        let (at, comment) = match file[..] {
            [0x89, b'P', ..] => {
                let chunk = [b"tEXtSoftware\0", text].concat();
                let mut checksum = flate2::Crc::new();
                checksum.update(&chunk);
                (33, [&[0, 0, 0, chunk.len() as u8 - 4], &chunk[..], &checksum.sum().to_be_bytes()].concat())
            }
            [0xff, 0xd8, _, _, 0, first_segment, ..] => {
                (4 + usize::from(first_segment), [&[0xff, 0xfe, 0, length + 2], text].concat())
            }
            [b'G', b'I', b'F', _, _, _, _, _, _, _, flags, ..] => {
                let palette = if flags & 0x80 == 0 { 0 } else { 6 << (flags & 7) };
                (13 + palette, [&[0x21, 0xfe, length], text, &[0]].concat())
            }
            _ => (usize::MAX, Vec::new()),
        };
        if at > file.len() {
            return Err("the picture is not a PNG, JPEG or GIF".into());
        }
        file.splice(at..at, comment);
        Ok(file)
    }
}
