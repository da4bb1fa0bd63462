//! The `.npz` archives in which dcsc-gpu stores dictionaries, codes and checkpoints.
//!
//! An archive holds arrays that `numpy.load` opens without pickle, and JSON in the entry `meta`. A checkpoint holds a
//! dictionary and codes as sections, whose entries have the prefix `dictionary/` or `codes/`.

use std::io::{Read, Seek, Write};
use std::path::Path;

use dcsc_base::{Array, Error, Message, Precision, Result, limits, message};
use dcsc_formats::{FormatResult, Probe, npy, npz, open};
use ndarray::ArrayD;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zip::ZipArchive;

use super::migration::{FORMAT_VERSION, migrate};
use crate::output::StagedFiles;

/// What an archive holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ArchiveKind {
    #[serde(rename = "dcsc-dictionary")]
    Dictionary,
    #[serde(rename = "dcsc-codes")]
    Codes,
    /// A checkpoint can also be read as a dictionary or as codes.
    #[serde(rename = "dcsc-checkpoint")]
    Checkpoint,
}

impl ArchiveKind {
    fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

/// The JSON in the `meta` entry. `rest` holds the fields that depend on the kind of archive.
#[derive(Serialize, Deserialize)]
struct ArchiveMeta<T> {
    format: ArchiveKind,
    version: u64,
    #[serde(flatten)]
    rest: T,
}

/// Returns `None` for a file that is not an archive of dcsc-gpu.
pub fn archive_kind(path: &Path) -> Result<Option<ArchiveKind>> {
    if !(npz::FORMAT.detect)(&Probe::read(path)?) {
        return Ok(None);
    }
    let mut reader = ArchiveReader::open(path, open(path)?)?;
    match reader.meta() {
        Ok(meta) => Ok(Some(meta.format)),
        // Other programs may call an array `meta` too.
        Err(problem) if reader.has("meta") && (reader.has("filters") || reader.has("offsets")) => {
            Err(damaged(path, problem))
        }
        Err(_) => Ok(None),
    }
}

pub fn is_dcsc_archive(path: &Path) -> bool {
    matches!(archive_kind(path), Ok(Some(_)))
}

fn damaged(path: &Path, problem: impl Into<Message>) -> Error {
    Error::file(path, message!("the file is damaged: ", (problem)))
}

trait ReadSeek: Read + Seek {}

impl<T: Read + Seek> ReadSeek for T {}

pub struct ArchiveReader {
    archive: ZipArchive<Box<dyn ReadSeek>>,
    /// The prefix of the entry names in the current section.
    prefix: String,
}

impl ArchiveReader {
    fn open(path: &Path, file: impl Read + Seek + 'static) -> Result<Self> {
        let archive = ZipArchive::new(Box::new(file) as Box<dyn ReadSeek>);
        let archive = archive.map_err(|error| {
            Error::file(path, format!("the file is not a complete .npz archive ({error}); copy or create it again"))
        })?;
        Ok(Self { archive, prefix: String::new() })
    }

    fn meta(&mut self) -> FormatResult<ArchiveMeta<serde_json::Value>> {
        npz::read_member(&mut self.archive, &format!("{}meta", self.prefix), |mut member| {
            let header = npy::NpyArrayHeader::read(&mut member)?;
            let mut text = Vec::new();
            match header.shape[..] {
                [length] if length <= limits::MAX_META_BYTES as u64 => member.take(length).read_to_end(&mut text)?,
                _ => return Err(format!("`meta` is beyond the limit of {} bytes", limits::MAX_META_BYTES).into()),
            };
            let mut meta = serde_json::from_slice(&text)?;
            migrate(&mut meta);
            Ok(serde_json::from_value(meta)?)
        })
    }

    /// Opens an archive of this kind, and calls `parse` with the archive and the kind-specific fields of `meta`.
    pub fn read_file<M: DeserializeOwned, T>(
        path: &Path,
        kind: ArchiveKind,
        parse: impl FnOnce(&mut Self, M) -> FormatResult<T>,
    ) -> Result<T> {
        Self::read_from(path, open(path)?, kind, parse)
    }

    /// Like [`Self::read_file`], for an archive in memory. Error messages call the archive `name`.
    pub fn read_bytes<M: DeserializeOwned, T>(
        name: &str,
        bytes: &[u8],
        kind: ArchiveKind,
        parse: impl FnOnce(&mut Self, M) -> FormatResult<T>,
    ) -> Result<T> {
        Self::read_from(Path::new(name), std::io::Cursor::new(bytes.to_vec()), kind, parse)
    }

    fn read_from<M: DeserializeOwned, T>(
        path: &Path,
        file: impl Read + Seek + 'static,
        kind: ArchiveKind,
        parse: impl FnOnce(&mut Self, M) -> FormatResult<T>,
    ) -> Result<T> {
        let mut reader = Self::open(path, file)?;
        if !reader.has("meta") {
            return Err(Error::file(
                path,
                format!("this is not a {} file of dcsc-gpu; pass one that dcsc-gpu wrote", kind.name()),
            ));
        }
        let meta = reader.meta().map_err(|problem| damaged(path, problem))?;
        if meta.version > FORMAT_VERSION {
            let newer = meta.version;
            return Err(Error::file(
                path,
                format!(
                    "the file's format version {newer} is newer than this program's {FORMAT_VERSION}; update dcsc-gpu"
                ),
            ));
        }
        let parsed = match meta.format {
            actual if actual == kind => {
                serde_json::from_value(meta.rest).map_err(Into::into).and_then(|meta| parse(&mut reader, meta))
            }
            ArchiveKind::Checkpoint if kind == ArchiveKind::Codes && !reader.has("codes/meta") => {
                let problem = message!(
                    "this checkpoint kept no codes; run `encode` on the inputs, with the checkpoint as ",
                    [dictionary]
                );
                return Err(Error::file(path, problem));
            }
            ArchiveKind::Checkpoint => reader.section(kind, parse),
            actual => {
                return Err(Error::file(
                    path,
                    format!("this is a {} file, but a {} file is needed", actual.name(), kind.name()),
                ));
            }
        };
        parsed.map_err(|problem| damaged(path, problem))
    }

    /// Calls `parse` on the dictionary or codes section of a checkpoint.
    pub fn section<M: DeserializeOwned, T>(
        &mut self,
        kind: ArchiveKind,
        parse: impl FnOnce(&mut Self, M) -> FormatResult<T>,
    ) -> FormatResult<T> {
        self.prefix = format!("{}/", kind.name());
        let meta = serde_json::from_value(self.meta()?.rest)?;
        parse(self, meta).inspect(|_| self.prefix.clear())
    }

    pub fn has(&self, name: &str) -> bool {
        self.archive.index_for_name(&format!("{}{name}.npy", self.prefix)).is_some()
    }

    /// Reads an array that must be real.
    pub fn real(&mut self, name: &str) -> FormatResult<ArrayD<f64>> {
        Ok(self.array(name)?.into_real("").map_err(|_| format!("`{name}` is complex"))?)
    }

    pub fn array(&mut self, name: &str) -> FormatResult<Array> {
        npz::read_member(&mut self.archive, &format!("{}{name}", self.prefix), |member| npy::read(member))
    }
}

pub struct ArchiveWriter<'a> {
    archive: npz::NpzWriter<&'a mut dyn Write>,
    prefix: String,
}

impl StagedFiles {
    pub fn archive(
        &mut self,
        path: &Path,
        fill: impl FnOnce(&mut ArchiveWriter<'_>) -> FormatResult<()>,
    ) -> Result<()> {
        self.add(path, |file| ArchiveWriter::fill(file, fill))
    }
}

impl ArchiveWriter<'_> {
    pub fn bytes(name: &str, fill: impl FnOnce(&mut ArchiveWriter<'_>) -> FormatResult<()>) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        ArchiveWriter::fill(&mut bytes, fill).map(|()| bytes).map_err(|problem| Error::data(name, problem))
    }

    fn fill(file: &mut dyn Write, fill: impl FnOnce(&mut ArchiveWriter<'_>) -> FormatResult<()>) -> FormatResult<()> {
        let mut writer = ArchiveWriter { archive: npz::NpzWriter::new(file), prefix: String::new() };
        fill(&mut writer)?;
        writer.archive.finish()
    }

    pub fn meta(&mut self, format: ArchiveKind, meta: impl Serialize) -> FormatResult<()> {
        self.meta_with_fields(format, meta, 0, std::iter::empty())
    }

    /// As [`Self::meta`], with further `fields` as `length` bytes of JSON that begin with a comma.
    pub fn meta_with_fields(
        &mut self,
        format: ArchiveKind,
        meta: impl Serialize,
        length: usize,
        fields: impl Iterator<Item = u8>,
    ) -> FormatResult<()> {
        let mut text = serde_json::to_vec(&ArchiveMeta { format, version: FORMAT_VERSION, rest: meta })?;
        let closing_brace = text.pop();
        self.array("meta", &[text.len() + length + 1], text.into_iter().chain(fields).chain(closing_brace))
    }

    pub fn section(&mut self, kind: ArchiveKind, fill: impl FnOnce(&mut Self) -> FormatResult<()>) -> FormatResult<()> {
        self.prefix = format!("{}/", kind.name());
        fill(self).map(|()| self.prefix.clear())
    }

    pub fn array<T: npyz::AutoSerialize + bytemuck::Pod>(
        &mut self,
        name: &str,
        shape: &[usize],
        values: impl Iterator<Item = T>,
    ) -> FormatResult<()> {
        self.archive.add(&format!("{}{name}", self.prefix), shape, |member| npy::write(member, shape, values))
    }

    /// Adds an array of floats in this precision. Fails if a stored value is not finite.
    pub fn floats(
        &mut self,
        name: &str,
        shape: &[usize],
        values: impl Iterator<Item = f64>,
        precision: Precision,
    ) -> FormatResult<()> {
        self.numbers(name, shape, values, false, precision)
    }

    /// As [`Self::floats`], for the real or complex array that [`npy::write_floats`] makes of these numbers.
    pub fn numbers(
        &mut self,
        name: &str,
        shape: &[usize],
        numbers: impl Iterator<Item = f64>,
        is_complex: bool,
        precision: Precision,
    ) -> FormatResult<()> {
        let mut are_finite = true;
        let stored = |number: f64| if precision == Precision::F32 { f64::from(number as f32) } else { number };
        let numbers = numbers.inspect(|&number| are_finite &= stored(number).is_finite());
        self.archive.add(&format!("{}{name}", self.prefix), shape, |member| {
            npy::write_floats(member, shape, numbers, is_complex, precision)
        })?;
        if are_finite {
            Ok(())
        } else {
            Err(message!("the array `{name}` is not finite; scale the input down, or pass ", [precision = "f64"])
                .into())
        }
    }
}
