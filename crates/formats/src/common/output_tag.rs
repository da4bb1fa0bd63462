//! The comment that dcsc-gpu writes into its output files, to tell them apart from inputs in the same folder.

use crate::FormatResult;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OutputTag {
    /// A drawing or an export of filters or codes. Such a file is skipped when a folder is read.
    Model,
    /// A signal that was restored or rebuilt.
    Result,
}

impl OutputTag {
    pub fn text(self) -> &'static str {
        match self {
            Self::Model => "dcsc-gpu: filters or codes",
            Self::Result => "dcsc-gpu: result",
        }
    }

    /// Inserts the tag directly after the header of a PNG, JPEG or GIF that this crate encoded.
    pub fn insert_into(self, mut file: Vec<u8>) -> FormatResult<Vec<u8>> {
        let text = self.text().as_bytes();
        let length = self.text().len() as u8;
        let (offset, comment) = match file[..] {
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
        if offset > file.len() {
            return Err("the picture is not a PNG, JPEG or GIF".into());
        }
        file.splice(offset..offset, comment);
        Ok(file)
    }
}
