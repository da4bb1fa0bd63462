//! The sample photographs that are embedded in the program.

use std::io::Cursor;

use image::codecs::png::PngDecoder;

use super::formats::raster;
use super::{ReadOptions, resize_and_grey};
use crate::error::{Error, Result};
use crate::model::Signal;

macro_rules! embed {
    ($($name:literal),*) => {
        [$(($name, include_bytes!(concat!("../../assets/", $name)).as_slice())),*]
    };
}

/// The embedded photographs, in grey. `assets/README.md` credits them.
pub fn samples(options: &ReadOptions) -> Result<Vec<Signal>> {
    let options = ReadOptions { grey: true, ..options.clone() };
    photographs()?.into_iter().map(|picture| resize_and_grey::adjust_signal(picture, &options)).collect()
}

/// The embedded photographs at their stored size, each with three channels.
pub(crate) fn photographs() -> Result<Vec<Signal>> {
    let read = |(name, bytes): (&str, &[u8])| {
        let picture = PngDecoder::new(Cursor::new(bytes)).map_err(Into::into).and_then(raster::decode);
        let picture = picture.map_err(|problem| Error::data(name, problem))?;
        let samples = picture.samples.repeat(3 / picture.channels());
        Ok(Signal { name: name.to_owned(), samples, ..picture })
    };
    embed!("astronaut.png", "brick.png", "camera.png", "chelsea.png", "coffee.png", "rocket.png")
        .into_iter()
        .map(read)
        .collect()
}
