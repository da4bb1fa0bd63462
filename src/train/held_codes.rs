//! The codes of one of several starts, until it is known whether that start is the best.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::path::PathBuf;

use dcsc_base::{Error, Result};
use dcsc_core::model::{Blob, Codes, CodesSink};

use crate::store::{codes_from_blob, codes_to_blob};

#[derive(Default)]
pub struct HeldCodes {
    /// A streamed run has no memory for all of its codes, so they go to a temporary file in this folder.
    folder: Option<PathBuf>,
    in_memory: Vec<Codes>,
    file: Option<File>,
    /// The words of each part in the file.
    lengths: Vec<usize>,
}

impl HeldCodes {
    pub fn new(folder: Option<PathBuf>) -> Self {
        Self { folder, ..Self::default() }
    }

    fn fail(&self, error: std::io::Error) -> Error {
        let folder = self.folder.clone().unwrap_or_default();
        Error::file(&folder, format!("the codes cannot be kept here: {error}; free some space, or set TMPDIR"))
    }

    pub fn push(&mut self, codes: Codes) -> Result<()> {
        let Some(folder) = &self.folder else {
            self.in_memory.push(codes);
            return Ok(());
        };
        let blob = codes_to_blob(&codes)?;
        self.lengths.push(blob.0.len());
        let file = self.file.take().map_or_else(|| tempfile::tempfile_in(folder), Ok);
        let written = file.and_then(|file| self.file.insert(file).write_all(bytemuck::cast_slice(&blob.0)));
        written.map_err(|error| self.fail(error))
    }

    pub fn send_to(mut self, sink: CodesSink<'_>) -> Result<()> {
        let Some(mut file) = self.file.take() else { return self.in_memory.into_iter().try_for_each(sink) };
        file.rewind().map_err(|error| self.fail(error))?;
        for &length in &self.lengths {
            let mut blob = Blob(vec![0; length]);
            file.read_exact(bytemuck::cast_slice_mut(&mut blob.0)).map_err(|error| self.fail(error))?;
            sink(codes_from_blob(&blob)?)?;
        }
        Ok(())
    }
}
