use std::io::{Cursor, Write};

use image::ImageFormat;

use super::mark::Mark;
use crate::io::Parsed;

pub fn write(mut writer: impl Write, page: super::Page<'_>) -> Parsed<()> {
    let mut file = Vec::new();
    page.to_image()?.write_to(Cursor::new(&mut file), ImageFormat::Png)?;
    Ok(writer.write_all(&Mark::Result.put_into(file)?)?)
}
