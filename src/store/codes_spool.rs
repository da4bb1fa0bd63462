//! Collects codes in temporary files, so that one archive can hold more codes and more examples than fit in memory.

use std::io::{BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use dcsc_base::{Error, Precision, Result};
use dcsc_core::model::{Code, CodeMaps, Codes, CodesOutput, Normalization};
use dcsc_formats::FormatResult;
use serde::Serialize;
use tempfile::SpooledTempFile;

use super::archive::{ArchiveKind, ArchiveWriter};
use super::code_runs::CodeRuns;
use super::codes::{CodeColumns, CodesMeta, StoredCrop, index_row};
use crate::output::StagedFiles;

/// A column moves from memory to an anonymous file at this size.
const MAX_COLUMN_BYTES: usize = 1 << 20;

/// The bytes of one array of the archive, or of one list in its JSON.
struct Column {
    writer: BufWriter<SpooledTempFile>,
    bytes: usize,
}

impl Column {
    fn add(&mut self, bytes: &[u8]) -> std::io::Result<()> {
        self.bytes += bytes.len();
        self.writer.write_all(bytes)
    }

    fn add_float(&mut self, value: f64, precision: Precision) -> std::io::Result<()> {
        match precision {
            Precision::F32 => self.add(&(value as f32).to_ne_bytes()),
            Precision::F64 => self.add(&value.to_ne_bytes()),
        }
    }

    fn add_json(&mut self, value: &impl Serialize) -> std::io::Result<()> {
        if self.bytes > 0 {
            self.add(b",")?;
        }
        self.add(&serde_json::to_vec(value)?)
    }

    /// The column in items of `BYTES` bytes. A read error ends the iterator, and the writer then refuses the array as
    /// too short.
    fn into_items<const BYTES: usize>(self) -> FormatResult<impl Iterator<Item = [u8; BYTES]>> {
        let mut file = self.writer.into_inner().map_err(std::io::IntoInnerError::into_error)?;
        file.rewind()?;
        let mut reader = BufReader::new(file);
        let mut item = [0; BYTES];
        Ok(std::iter::from_fn(move || reader.read_exact(&mut item).ok().map(|()| item)))
    }

    fn into_floats(self, precision: Precision) -> FormatResult<(usize, Box<dyn Iterator<Item = f64>>)> {
        Ok(match precision {
            Precision::F32 => (self.bytes / 4, Box::new(self.into_items()?.map(f32::from_ne_bytes).map(f64::from))),
            Precision::F64 => (self.bytes / 8, Box::new(self.into_items()?.map(f64::from_ne_bytes))),
        })
    }
}

pub struct CodesSpool {
    folder: PathBuf,
    precision: Precision,
    /// What all inputs have in common.
    common: Option<Codes>,
    examples: usize,
    nonzeros: usize,
    runs: CodeRuns,
    indices: Column,
    values: Column,
    offsets: Column,
    shapes: Column,
    background: Column,
    gain: Column,
    names: Column,
    crops: Column,
    channel_groups: Column,
    sources: Column,
}

impl CodesSpool {
    pub fn new(folder: &Path, precision: Precision) -> Self {
        let file = || SpooledTempFile::new_in(MAX_COLUMN_BYTES, folder);
        let column = || Column { writer: BufWriter::new(file()), bytes: 0 };
        Self {
            folder: folder.to_owned(),
            precision,
            common: None,
            examples: 0,
            nonzeros: 0,
            runs: CodeRuns::new(file()),
            indices: column(),
            values: column(),
            offsets: column(),
            shapes: column(),
            background: column(),
            gain: column(),
            names: column(),
            crops: column(),
            channel_groups: column(),
            sources: column(),
        }
    }

    fn with_folder_in_errors(&mut self, write: impl FnOnce(&mut Self) -> std::io::Result<()>) -> Result<()> {
        write(self).map_err(|error| {
            let problem = format!("temporary codes cannot be written here: {error}; free some space, or set TMPDIR");
            Error::file(&self.folder, problem)
        })
    }

    fn write_archive(self, archive: &mut ArchiveWriter<'_>) -> FormatResult<()> {
        let common = self.common.ok_or("there are no codes to write")?;
        let lists = [
            ("names", self.names),
            ("crops", self.crops),
            ("channel_groups", self.channel_groups),
            ("sources", self.sources),
        ];
        let mut meta = serde_json::to_value(CodesMeta::of(&common))?;
        let mut length = 0;
        let mut text: Box<dyn Iterator<Item = u8>> = Box::new(std::iter::empty());
        for (key, list) in lists {
            meta.as_object_mut().and_then(|fields| fields.remove(key));
            let start = format!(",\"{key}\":[");
            length += start.len() + list.bytes + 1;
            text = Box::new(text.chain(start.into_bytes()).chain(list.into_items()?.map(|[byte]| byte)).chain(*b"]"));
        }
        archive.meta_with_fields(ArchiveKind::Codes, meta, length, text)?;
        let precision = self.precision;
        let columns = CodeColumns {
            examples: self.examples,
            axes: common.filter_size.axes(),
            indices: Box::new(self.indices.into_items()?.map(i32::from_ne_bytes)),
            ends: Box::new(self.offsets.into_items()?.map(i64::from_ne_bytes)),
            shapes: Box::new(self.shapes.into_items()?.map(i64::from_ne_bytes)),
            floats: [
                self.values.into_floats(precision)?,
                self.background.into_floats(precision)?,
                self.gain.into_floats(precision)?,
            ],
        };
        columns.write(archive, precision)
    }
}

impl CodesOutput for CodesSpool {
    fn add_run(&mut self, codes: Vec<Code>) -> Result<()> {
        self.with_folder_in_errors(|spool| spool.runs.add(&codes))
    }

    fn discard_runs(&mut self) {
        self.runs.clear();
    }

    fn add_normalization(&mut self, part: Normalization) -> Result<()> {
        self.with_folder_in_errors(|Self { background, gain, precision, .. }| {
            part.background.iter().try_for_each(|&value| background.add_float(value, *precision))?;
            part.gain.iter().try_for_each(|&value| gain.add_float(value, *precision))
        })
    }

    fn end_example(&mut self, maps: CodeMaps) -> Result<()> {
        let CodeMaps { name, shape, codes, border, normalization } = maps;
        self.add_normalization(normalization)?;
        self.with_folder_in_errors(|spool| {
            let mut add_code = |code: Code| {
                spool.nonzeros += 1;
                index_row(spool.examples, shape, code).try_for_each(|index| spool.indices.add(&index.to_ne_bytes()))?;
                spool.values.add_float(code.value, spool.precision)
            };
            codes.into_iter().try_for_each(&mut add_code)?;
            spool.runs.merge(add_code)?;
            spool.examples += 1;
            spool.offsets.add(&(spool.nonzeros as i64).to_ne_bytes())?;
            shape.sizes().iter().try_for_each(|&size| spool.shapes.add(&(size as i64).to_ne_bytes()))?;
            spool.names.add_json(&name)?;
            spool.crops.add_json(&StoredCrop::from_border(border))
        })
    }

    fn add_inputs(&mut self, mut inputs: Codes) -> Result<()> {
        self.with_folder_in_errors(|spool| {
            inputs.channel_groups.drain(..).try_for_each(|count| spool.channel_groups.add_json(&count))?;
            inputs.sources.drain(..).try_for_each(|source| spool.sources.add_json(&source))
        })?;
        self.common.get_or_insert_with(|| inputs.clone());
        Ok(())
    }
}

impl StagedFiles {
    /// Like [`Self::codes`], for all that the spool has received.
    pub fn spooled_codes(&mut self, path: &Path, spool: CodesSpool) -> Result<()> {
        self.archive(path, |archive| spool.write_archive(archive))
    }
}
