//! Writes PNG pictures. The `raster` module reads them.

use std::io::{Cursor, Write};

use image::ImageFormat;

use super::output_tag::OutputTag;
use crate::io::FormatResult;

pub fn write(mut writer: impl Write, frame: super::OutputFrame<'_>) -> FormatResult<()> {
    let mut file = Vec::new();
    frame.to_image()?.write_to(Cursor::new(&mut file), ImageFormat::Png)?;
    Ok(writer.write_all(&OutputTag::Result.insert_into(file)?)?)
}
