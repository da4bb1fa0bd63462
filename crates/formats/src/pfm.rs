//! Reads Portable Float Maps.

use std::io::{BufRead, Read};
use std::path::Path;

use dcsc_base::{Depth, Signal, limits};

use crate::common::build_picture;
use crate::{Format, FormatResult, Kind, NumberKind, NumberType, Reader, has_extension, open};

pub const FORMAT: Format = Format::new(
    Kind::Pictures,
    &["pfm"],
    |probe| {
        matches!(probe.start[..], [b'P', b'f' | b'F', b'\n' | b' ', b'1'..=b'9', ..])
            && (!probe.is_text() || has_extension(probe.path, &["pfm"]))
    },
    Reader::Frames { read: |path, _, on_frame| on_frame(read(path)?).map(drop), header: |_| None },
);

fn read(path: &Path) -> FormatResult<Signal> {
    let mut file = open(path)?;
    let mut header = String::new();
    while header.split_whitespace().count() < 4 && file.by_ref().take(100).read_line(&mut header)? > 0 {}
    let [magic, width, height, scale] = header.split_whitespace().collect::<Vec<_>>()[..] else {
        return Err("the header is damaged".into());
    };
    let (width, height, channels) =
        (width.parse::<usize>()?, height.parse::<usize>()?, if magic == "PF" { 3 } else { 1 });
    limits::check_picture(height as u64, width as u64, channels)?;
    // The sign of the scale gives the byte order, and the rows run from the bottom to the top.
    let number_type = NumberType { kind: NumberKind::Float, bytes: 4, big_endian: scale.parse::<f64>()? > 0.0 };
    let values = number_type.read(file, height * width * channels)?;
    build_picture([height, width], channels, false, Depth::Float32, |pixel, channel| {
        values[((height - 1 - pixel / width) * width + pixel % width) * channels + channel]
    })
}
