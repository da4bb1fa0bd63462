//! Turns files into arrays with metadata, and back. Each format has its own module, and an entry in [`FORMATS`].

mod audio;
mod common;
mod edf;
mod ffmpeg;
mod gif;
mod hdf5;
mod jpeg;
pub mod mat;
mod mrc;
mod nifti;
pub mod npy;
pub mod npz;
mod pfm;
pub mod png;
mod raster;
mod spacing;
mod table;
mod tiff;
mod unsupported;
mod wav;
mod y4m;

pub use common::{
    ArrayKey, Decimal, Format, FormatResult, FrameCallback, Kind, NO_DATA_WARNING, NumberKind, NumberType, Output,
    OutputTag, Probe, Reader, Recording, RecordingHeader, Request, SoundReader, Stack, StoredArray, WriteSeek, Writer,
    arrange, file_digest, has_extension, open, quantise, stack_signals,
};

pub use spacing::{Spacing, spacing};

use std::path::Path;

use dcsc_base::{Error, Result};

/// A file has the first format that detects it.
pub const FORMATS: &[Format] = &[
    unsupported::RECORDING,
    edf::FORMAT,
    png::FORMAT,
    jpeg::FORMAT,
    unsupported::CAMERA_RAW,
    tiff::FORMAT,
    gif::FORMAT,
    raster::BMP,
    raster::PNM,
    raster::WEBP,
    pfm::FORMAT,
    y4m::FORMAT,
    npy::FORMAT,
    unsupported::ARRAY,
    npz::FORMAT,
    hdf5::FORMAT,
    mat::FORMAT,
    unsupported::SOUND,
    wav::FORMAT,
    audio::FORMAT,
    unsupported::PICTURE,
    nifti::FORMAT,
    mrc::FORMAT,
    table::FORMAT,
    ffmpeg::FORMAT,
];

impl Format {
    /// The format of a file's contents.
    pub fn of(path: &Path) -> Result<&'static Self> {
        let probe = Probe::read(path)?;
        Ok(FORMATS.iter().find(|format| (format.detect)(&probe)).expect("the last format takes any file"))
    }

    /// The format that a file's extension stands for.
    pub fn named_by(path: &Path) -> Option<&'static Self> {
        FORMATS.iter().find(|format| has_extension(path, format.extensions))
    }
}

impl OutputTag {
    /// The tag in the file at `path`, if the file has one.
    pub fn read(path: &Path) -> Option<Self> {
        let text = Format::of(path).ok()?.comment?(path)?;
        [Self::Model, Self::Result].into_iter().find(|tag| text.contains(tag.text()))
    }
}

/// Reads one array of a file that [`Format::holds_arrays`].
pub fn read_array(path: &Path, request: Request<'_>) -> Result<StoredArray> {
    match Format::of(path)?.reader {
        Reader::Array(read) => read(path, request).map_err(|problem| Error::file(path, problem)),
        _ => Err(Error::file(path, "the file holds no array; pass a .npy, .npz, .mat or .csv file")),
    }
}
