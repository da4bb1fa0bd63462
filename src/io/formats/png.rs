use std::io::{BufRead, Seek};

use image::{ImageFormat, ImageReader};

use crate::io::Parsed;
use crate::model::Signal;

pub fn read(reader: impl BufRead + Seek) -> Parsed<Signal> {
    super::from_image(ImageReader::with_format(reader, ImageFormat::Png).decode()?)
}
