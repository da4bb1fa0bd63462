//! Collects codes in temporary files, so that one archive can hold more codes than fit in memory.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use super::codes::{CodeColumns, columns_to_archive};
use super::output::StagedFiles;
use crate::error::{Error, Result};
use crate::model::{Codes, Precision};

/// Collects the codes of a run in parts. When a second part arrives, the large arrays move to anonymous temporary
/// files.
pub struct CodesSpool {
    folder: PathBuf,
    /// All examples so far. The arrays of the first `counts.len()` examples have been moved to `files`.
    codes: Option<Codes>,
    /// The number of codes of each example that has been moved to `files`.
    counts: Vec<usize>,
    /// One file each for the indices, the values, the background and the gain.
    files: Vec<File>,
    /// The number of floats in each of the last three files.
    lengths: [usize; 3],
}

impl CodesSpool {
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.to_owned(), codes: None, counts: Vec::new(), files: Vec::new(), lengths: [0; 3] }
    }

    pub fn push(&mut self, part: Codes) -> Result<()> {
        let Some(codes) = &mut self.codes else {
            self.codes = Some(part);
            return Ok(());
        };
        codes.append(part);
        self.spill().map_err(|error| {
            Error::file(
                &self.folder,
                format!("temporary codes cannot be written here: {error}; free some space, or set TMPDIR"),
            )
        })
    }

    fn spill(&mut self) -> std::io::Result<()> {
        let Some(Codes { examples, precision, .. }) = &mut self.codes else { return Ok(()) };
        while self.files.len() < 4 {
            self.files.push(tempfile::tempfile_in(&self.folder)?);
        }
        let first = self.counts.len();
        let CodeColumns { counts, mut indices, floats } = CodeColumns::of(&examples[first..], first);
        let mut files: Vec<_> = self.files.iter().map(BufWriter::new).collect();
        indices.try_for_each(|index| files[0].write_all(&index.to_ne_bytes()))?;
        for (((length, mut values), file), total) in floats.into_iter().zip(&mut files[1..]).zip(&mut self.lengths) {
            *total += length;
            values.try_for_each(|value| match precision {
                Precision::F32 => file.write_all(&(value as f32).to_ne_bytes()),
                Precision::F64 => file.write_all(&value.to_ne_bytes()),
            })?;
        }
        drop(indices);
        self.counts.extend(counts);
        examples[first..].iter_mut().for_each(|example| (example.codes, example.normalization) = Default::default());
        files.iter_mut().try_for_each(BufWriter::flush)
    }
}

/// Reads a file from the start in items of `BYTES` bytes. A read error ends the iterator, and the writer then refuses
/// the array as too short.
fn read_items<const BYTES: usize>(mut file: &File) -> impl Iterator<Item = [u8; BYTES]> {
    let mut reader = file.rewind().map(|()| BufReader::new(file));
    let mut item = [0; BYTES];
    std::iter::from_fn(move || reader.as_mut().ok()?.read_exact(&mut item).ok().map(|()| item))
}

impl StagedFiles {
    /// Like [`Self::codes`], for all the parts in the spool together.
    pub fn spooled_codes(&mut self, path: &Path, spool: CodesSpool) -> Result<()> {
        let CodesSpool { codes, counts, files, lengths, .. } = spool;
        let codes = codes.ok_or_else(|| Error::file(path, "there are no codes to write"))?;
        if files.is_empty() {
            return self.codes(path, &codes);
        }
        let floats = |index: usize| -> (usize, Box<dyn Iterator<Item = f64>>) {
            match codes.precision {
                Precision::F32 => {
                    (lengths[index], Box::new(read_items(&files[1 + index]).map(f32::from_ne_bytes).map(f64::from)))
                }
                Precision::F64 => (lengths[index], Box::new(read_items(&files[1 + index]).map(f64::from_ne_bytes))),
            }
        };
        let columns = CodeColumns {
            counts,
            indices: Box::new(read_items(&files[0]).map(i32::from_ne_bytes)),
            floats: [0, 1, 2].map(floats),
        };
        self.archive(path, |archive| columns_to_archive(archive, &codes, columns))
    }
}
