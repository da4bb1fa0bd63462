//! Our archives: arrays that `numpy.load` opens without pickle, and JSON in `meta`. A checkpoint
//! holds a dictionary and codes as sections, each with all its members under `dictionary/` or `codes/`.

use std::io::{Read, Seek};
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::Parsed;
use super::formats::{Format, npy, npz};
use super::output::{Sink, StagedFiles};
use crate::error::{Error, Result};
use crate::limits;
use crate::model::{Array, Precision};

const VERSION: u64 = 1;

/// What one of our archives holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ArchiveKind {
    #[serde(rename = "dcsc-dictionary")]
    Dictionary,
    #[serde(rename = "dcsc-codes")]
    Codes,
    /// It serves as a dictionary and as codes too.
    #[serde(rename = "dcsc-checkpoint")]
    Checkpoint,
}

impl ArchiveKind {
    fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

#[derive(Serialize, Deserialize)]
struct Meta<T> {
    format: ArchiveKind,
    version: u64,
    #[serde(flatten)]
    rest: T,
}

/// `None` for any file that is not one of our archives.
pub fn archive_kind(path: &Path) -> Result<Option<ArchiveKind>> {
    if Format::of(path)? != Format::Zip {
        return Ok(None);
    }
    let mut reader = Reader::open(path, super::open(path)?)?;
    match reader.meta() {
        Ok(meta) => Ok(Some(meta.format)),
        // Other programs may call an array `meta` too.
        Err(problem) if reader.has("meta") && (reader.has("filters") || reader.has("offsets")) => {
            Err(damaged(path, problem))
        }
        Err(_) => Ok(None),
    }
}

pub fn is_ours(path: &Path) -> bool {
    matches!(archive_kind(path), Ok(Some(_)))
}

fn damaged(path: &Path, problem: impl std::fmt::Display) -> Error {
    Error::file(path, format!("it is damaged: {problem}"))
}

trait Source: Read + Seek {}

impl<T: Read + Seek> Source for T {}

pub struct Reader {
    archive: ZipArchive<Box<dyn Source>>,
    /// What the names of the present section start with.
    prefix: String,
}

impl Reader {
    fn open(path: &Path, file: impl Read + Seek + 'static) -> Result<Self> {
        let archive = ZipArchive::new(Box::new(file) as Box<dyn Source>);
        let archive = archive.map_err(|error| {
            Error::file(path, format!("it is not a whole .npz archive ({error}); copy or make it again"))
        })?;
        Ok(Self { archive, prefix: String::new() })
    }

    fn meta(&mut self) -> Parsed<Meta<serde_json::Value>> {
        npz::member(&mut self.archive, &format!("{}meta", self.prefix), |mut member| {
            let header = npy::Header::read(&mut member)?;
            let mut text = Vec::new();
            match header.shape[..] {
                [length] if length <= limits::META_BYTES as u64 => member.take(length).read_to_end(&mut text)?,
                _ => return Err(format!("its `meta` is beyond the limit of {} bytes", limits::META_BYTES).into()),
            };
            Ok(serde_json::from_slice(&text)?)
        })
    }

    /// Opens an archive of this kind, and lets `parse` read it given the rest of its `meta`.
    pub fn read<M: DeserializeOwned, T>(
        (path, file): (&Path, impl Read + Seek + 'static),
        kind: ArchiveKind,
        parse: impl FnOnce(&mut Self, M) -> Parsed<T>,
    ) -> Result<T> {
        let mut reader = Self::open(path, file)?;
        if !reader.has("meta") {
            return Err(Error::file(
                path,
                format!("it is not a {} file of ours; pass one that dcsc-gpu wrote", kind.name()),
            ));
        }
        let meta = reader.meta().map_err(|problem| damaged(path, problem))?;
        if meta.version > VERSION {
            let newer = meta.version;
            return Err(Error::file(
                path,
                format!("its format version {newer} is newer than this program's {VERSION}; update dcsc-gpu"),
            ));
        }
        let parsed = match meta.format {
            own if own == kind => {
                serde_json::from_value(meta.rest).map_err(Into::into).and_then(|meta| parse(&mut reader, meta))
            }
            ArchiveKind::Checkpoint if kind == ArchiveKind::Codes && !reader.has("codes/meta") => {
                let problem = "it is the checkpoint of a run that kept no codes; encode the inputs with it as -d";
                return Err(Error::file(path, problem));
            }
            ArchiveKind::Checkpoint => reader.section(kind, parse),
            own => {
                return Err(Error::file(
                    path,
                    format!("it is a {} file, where a {} file is needed", own.name(), kind.name()),
                ));
            }
        };
        parsed.map_err(|problem| damaged(path, problem))
    }

    pub fn section<M: DeserializeOwned, T>(
        &mut self,
        kind: ArchiveKind,
        parse: impl FnOnce(&mut Self, M) -> Parsed<T>,
    ) -> Parsed<T> {
        self.prefix = format!("{}/", kind.name());
        let meta = serde_json::from_value(self.meta()?.rest)?;
        parse(self, meta).inspect(|_| self.prefix.clear())
    }

    pub fn has(&self, name: &str) -> bool {
        self.archive.index_for_name(&format!("{}{name}.npy", self.prefix)).is_some()
    }

    pub fn array(&mut self, name: &str) -> Parsed<Array> {
        npz::member(&mut self.archive, &format!("{}{name}", self.prefix), |member| npy::read(member))
    }
}

pub struct Writer<'a> {
    archive: ZipWriter<&'a mut dyn Sink>,
    prefix: String,
}

impl StagedFiles {
    pub(super) fn archive(&mut self, path: &Path, fill: impl FnOnce(&mut Writer<'_>) -> Parsed<()>) -> Result<()> {
        self.add(path, |file| Writer::fill(file, fill))
    }
}

impl Writer<'_> {
    pub fn bytes(name: &str, fill: impl FnOnce(&mut Writer<'_>) -> Parsed<()>) -> Result<Vec<u8>> {
        let mut bytes = std::io::Cursor::new(Vec::new());
        Writer::fill(&mut bytes, fill).map(|()| bytes.into_inner()).map_err(|problem| Error::data(name, problem))
    }

    fn fill(file: &mut dyn Sink, fill: impl FnOnce(&mut Writer<'_>) -> Parsed<()>) -> Parsed<()> {
        let mut writer = Writer { archive: ZipWriter::new(file), prefix: String::new() };
        fill(&mut writer)?;
        Ok(writer.archive.finish().map(drop)?)
    }

    pub fn meta(&mut self, format: ArchiveKind, meta: impl Serialize) -> Parsed<()> {
        let text = serde_json::to_vec(&Meta { format, version: VERSION, rest: meta })?;
        self.array("meta", &[text.len()], text.iter().copied())
    }

    pub fn section(&mut self, kind: ArchiveKind, fill: impl FnOnce(&mut Self) -> Parsed<()>) -> Parsed<()> {
        self.prefix = format!("{}/", kind.name());
        fill(self).map(|()| self.prefix.clear())
    }

    pub fn array<T: npyz::AutoSerialize>(
        &mut self,
        name: &str,
        shape: &[usize],
        values: impl Iterator<Item = T>,
    ) -> Parsed<()> {
        npz::add(&mut self.archive, &format!("{}{name}", self.prefix), shape, values, CompressionMethod::Stored)
    }

    pub fn floats(
        &mut self,
        name: &str,
        shape: &[usize],
        values: impl Iterator<Item = f64>,
        precision: Precision,
    ) -> Parsed<()> {
        let mut are_finite = true;
        match precision {
            Precision::F32 => self.array(
                name,
                shape,
                values.map(|value| value as f32).inspect(|value| are_finite &= value.is_finite()),
            ),
            Precision::F64 => self.array(name, shape, values.inspect(|value| are_finite &= value.is_finite())),
        }?;
        if are_finite {
            Ok(())
        } else {
            Err(format!("its {name} are not finite; scale the input down, or pass --precision f64").into())
        }
    }
}
