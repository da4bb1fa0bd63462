//! The sample photographs that are embedded in the program.

use dcsc_base::{Error, Result, Signal};
use dcsc_formats::png;

use super::resize_and_grey;
use crate::options::ReadOptions;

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
pub fn photographs() -> Result<Vec<Signal>> {
    let read = |(name, bytes): (&str, &[u8])| {
        let picture = png::decode(bytes).map_err(|problem| Error::data(name, problem))?;
        let samples = picture.samples.repeat(3 / picture.channels());
        Ok(Signal { name: name.to_owned(), samples, ..picture })
    };
    embed!("astronaut.png", "brick.png", "camera.png", "chelsea.png", "coffee.png", "rocket.png")
        .into_iter()
        .map(read)
        .collect()
}
