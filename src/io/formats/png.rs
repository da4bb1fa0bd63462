use std::io::{BufRead, Seek, Write};

use image::{ImageFormat, ImageReader};

use crate::io::Parsed;
use crate::model::Signal;

pub fn read(reader: impl BufRead + Seek) -> Parsed<Signal> {
    super::from_image(ImageReader::with_format(reader, ImageFormat::Png).decode()?)
}

pub fn write(writer: impl Write + Seek, page: super::Page<'_>) -> Parsed<()> {
    Ok(page.to_image()?.write_to(writer, ImageFormat::Png)?)
}
