//! Codes on their way to one file, of which there may be more than memory holds.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use super::codes::{Columns, columns_to_archive};
use super::output::StagedFiles;
use crate::error::{Error, Result};
use crate::model::{Codes, Precision};

/// Takes the codes of a run part by part. From the second part on, their arrays wait in files that have no names.
pub struct CodesSpool {
    folder: PathBuf,
    /// The examples so far, of which the first `counts.len()` have given up their arrays.
    codes: Option<Codes>,
    counts: Vec<usize>,
    /// The indices and the three arrays of floats, and the lengths of those.
    files: Vec<File>,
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
            Error::file(&self.folder, format!("the codes cannot wait there: {error}; free some space, or set TMPDIR"))
        })
    }

    fn spill(&mut self) -> std::io::Result<()> {
        let Some(Codes { examples, precision, .. }) = &mut self.codes else { return Ok(()) };
        while self.files.len() < 4 {
            self.files.push(tempfile::tempfile_in(&self.folder)?);
        }
        let first = self.counts.len();
        let Columns { counts, mut indices, floats } = Columns::of(&examples[first..], first);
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

/// It ends at an error, and the array that it is for is then refused as too short.
fn items<const BYTES: usize>(mut file: &File) -> impl Iterator<Item = [u8; BYTES]> {
    let mut reader = file.rewind().map(|()| BufReader::new(file));
    let mut item = [0; BYTES];
    std::iter::from_fn(move || reader.as_mut().ok()?.read_exact(&mut item).ok().map(|()| item))
}

impl StagedFiles {
    /// As [`Self::codes`], of all the parts together.
    pub fn spooled_codes(&mut self, path: &Path, spool: CodesSpool) -> Result<()> {
        let CodesSpool { codes, counts, files, lengths, .. } = spool;
        let codes = codes.ok_or_else(|| Error::file(path, "there are no codes to write"))?;
        if files.is_empty() {
            return self.codes(path, &codes);
        }
        let floats = |index: usize| -> (usize, Box<dyn Iterator<Item = f64>>) {
            match codes.precision {
                Precision::F32 => {
                    (lengths[index], Box::new(items(&files[1 + index]).map(f32::from_ne_bytes).map(f64::from)))
                }
                Precision::F64 => (lengths[index], Box::new(items(&files[1 + index]).map(f64::from_ne_bytes))),
            }
        };
        let columns = Columns {
            counts,
            indices: Box::new(items(&files[0]).map(i32::from_ne_bytes)),
            floats: [0, 1, 2].map(floats),
        };
        self.archive(path, |archive| columns_to_archive(archive, &codes, columns))
    }
}
