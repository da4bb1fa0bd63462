//! One array of an archive, while it grows in a temporary file.

use std::io::{BufWriter, Read, Seek, Write};
use std::path::Path;

use dcsc_base::Precision;
use dcsc_formats::FormatResult;
use serde::Serialize;
use tempfile::SpooledTempFile;

use super::codes::Floats;

/// A column moves from memory to an anonymous file at this size.
const MAX_COLUMN_BYTES: usize = 1 << 20;
/// The numbers that are converted or read at a time.
const BLOCK_LENGTH: usize = 1 << 14;

pub fn temporary_file(folder: &Path) -> SpooledTempFile {
    SpooledTempFile::new_in(MAX_COLUMN_BYTES, folder)
}

/// The bytes of one array of the archive, or of one list in its JSON.
pub struct Column {
    writer: BufWriter<SpooledTempFile>,
    pub bytes: usize,
}

impl Column {
    pub fn new(folder: &Path) -> Self {
        Self { writer: BufWriter::new(temporary_file(folder)), bytes: 0 }
    }

    pub fn add(&mut self, bytes: &[u8]) -> std::io::Result<()> {
        self.bytes += bytes.len();
        self.writer.write_all(bytes)
    }

    pub fn add_floats(&mut self, values: &[f64], precision: Precision) -> std::io::Result<()> {
        if precision == Precision::F64 {
            return self.add(bytemuck::cast_slice(values));
        }
        values.chunks(BLOCK_LENGTH).try_for_each(|block| {
            self.add(bytemuck::cast_slice(&block.iter().map(|&value| value as f32).collect::<Vec<_>>()))
        })
    }

    pub fn add_json(&mut self, value: &impl Serialize) -> std::io::Result<()> {
        if self.bytes > 0 {
            self.add(b",")?;
        }
        self.add(&serde_json::to_vec(value)?)
    }

    /// The column in items of `BYTES` bytes. A read error ends the iterator, and the writer then refuses the array as
    /// too short.
    pub fn into_items<const BYTES: usize>(self) -> FormatResult<impl Iterator<Item = [u8; BYTES]>> {
        let mut file = self.writer.into_inner().map_err(std::io::IntoInnerError::into_error)?;
        file.rewind()?;
        let count = self.bytes / BYTES;
        let read_block = move |start: usize| {
            let mut block = vec![[0; BYTES]; BLOCK_LENGTH.min(count - start)];
            file.read_exact(block.as_flattened_mut()).ok().map(|()| block)
        };
        Ok((0..count).step_by(BLOCK_LENGTH).map_while(read_block).flatten())
    }

    pub fn into_floats(self, precision: Precision) -> FormatResult<Floats<'static>> {
        Ok(match precision {
            Precision::F32 => (self.bytes / 4, Box::new(self.into_items()?.map(f32::from_ne_bytes).map(f64::from))),
            Precision::F64 => (self.bytes / 8, Box::new(self.into_items()?.map(f64::from_ne_bytes))),
        })
    }
}
