//! Reads and writes other video formats through the `ffmpeg` program.

mod read;
mod tags;
mod write;

use self::read::EXTENSIONS;
use crate::common::outer_text;
use crate::{Format, Kind, Reader, Writer};

pub const FORMAT: Format = Format {
    needs_extension: true,
    writer: Some(Writer {
        holds_sound: true,
        note: Some("is compressed with some loss; .tif is exact"),
        ..Writer::new(write::check, write::write)
    }),
    comment: Some(outer_text),
    ..Format::new(Kind::Clips, EXTENSIONS, |_| true, Reader::Frames { read: read::read, header: |_| None })
};
