//! Our archives: arrays that `numpy.load` opens without pickle, and JSON in `meta`.

use std::io::{BufReader, BufWriter, Read, Seek, Write};
use std::path::Path;

use ndarray::ArrayD;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::{Format, npy};
use crate::error::{Error, Result};
use crate::io::Parsed;
use crate::io::output::{Sink, write_with};
use crate::model::Precision;

const VERSION: u64 = 1;

/// What one of our archives holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Stored {
    #[serde(rename = "dcsc-dictionary")]
    Dictionary,
    #[serde(rename = "dcsc-codes")]
    Codes,
}

#[derive(Serialize, Deserialize)]
struct Meta<T> {
    format: Stored,
    version: u64,
    #[serde(flatten)]
    rest: T,
}

/// `None` for a file that is not an archive.
pub fn stored_kind(path: &Path) -> Result<Option<Stored>> {
    if Format::of(path)? != Format::Zip {
        return Ok(None);
    }
    Reader::open(path, Box::new(crate::io::open(path)?)).map(|reader| Some(reader.meta.format))
}

pub trait Source: Read + Seek {}

impl<T: Read + Seek> Source for T {}

pub struct Reader {
    archive: ZipArchive<Box<dyn Source>>,
    meta: Meta<serde_json::Value>,
}

fn member(archive: &mut ZipArchive<Box<dyn Source>>, name: &str) -> Parsed<(ArrayD<f64>, Precision)> {
    let mut member =
        BufReader::new(archive.by_name(&format!("{name}.npy")).map_err(|_| format!("it has no array `{name}`"))?);
    let array = npy::read(&mut member)?;
    // The checksum is tested at the end of the member.
    std::io::copy(&mut member, &mut std::io::sink())?;
    Ok(array)
}

impl Reader {
    fn open(path: &Path, file: Box<dyn Source>) -> Result<Self> {
        let parse = |file| -> Parsed<Self> {
            let mut archive = ZipArchive::new(file)?;
            let text: Vec<u8> = member(&mut archive, "meta")?.0.iter().map(|&byte| byte as u8).collect();
            Ok(Self { archive, meta: serde_json::from_slice(&text)? })
        };
        let reader = parse(file).map_err(|problem| {
            Error::file(
                path,
                format!("not a dictionary or codes file of ours ({problem}); pass other tools' filters as .npy"),
            )
        })?;
        match reader.meta.version {
            ..=VERSION => Ok(reader),
            newer => Err(Error::file(
                path,
                format!("its format version {newer} is newer than this program's {VERSION}; update dcsc-gpu"),
            )),
        }
    }

    /// Opens an archive of this kind, and lets `parse` read it given the rest of its `meta`.
    pub fn read<M: DeserializeOwned, T>(
        (path, file): (&Path, impl Source + 'static),
        kind: Stored,
        parse: impl FnOnce(&mut Self, M) -> Parsed<T>,
    ) -> Result<T> {
        let mut reader = Self::open(path, Box::new(file))?;
        if reader.meta.format != kind {
            let problem = format!("it is a {:?} file, where a {kind:?} file is needed", reader.meta.format);
            return Err(Error::file(path, problem.to_lowercase()));
        }
        let meta = serde_json::from_value(reader.meta.rest.take()).map_err(Into::into);
        meta.and_then(|meta| parse(&mut reader, meta))
            .map_err(|problem| Error::file(path, format!("it is damaged: {problem}")))
    }

    pub fn has(&self, name: &str) -> bool {
        self.archive.index_for_name(&format!("{name}.npy")).is_some()
    }

    pub fn array(&mut self, name: &str) -> Parsed<(ArrayD<f64>, Precision)> {
        member(&mut self.archive, name)
    }
}

pub struct Writer<'a>(ZipWriter<&'a mut dyn Sink>);

impl Writer<'_> {
    pub fn write(
        path: &Path,
        format: Stored,
        meta: impl Serialize,
        fill: impl FnOnce(&mut Writer<'_>) -> Parsed<()>,
    ) -> Result<()> {
        write_with(path, |file| {
            let text = serde_json::to_vec(&Meta { format, version: VERSION, rest: meta })?;
            let mut writer = Writer(ZipWriter::new(file));
            writer.array("meta", &[text.len()], text.iter().copied())?;
            fill(&mut writer)?;
            writer.0.finish()?;
            Ok(())
        })
    }

    pub fn array<T: npyz::AutoSerialize>(
        &mut self,
        name: &str,
        shape: &[usize],
        values: impl Iterator<Item = T>,
    ) -> Parsed<()> {
        let large = shape.iter().product::<usize>() * size_of::<T>() > 1 << 31;
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(large);
        self.0.start_file(format!("{name}.npy"), options)?;
        let mut member = BufWriter::new(&mut self.0);
        npy::write(&mut member, shape, values)?;
        Ok(member.flush()?)
    }

    pub fn floats(
        &mut self,
        name: &str,
        shape: &[usize],
        values: impl Iterator<Item = f64>,
        precision: Precision,
    ) -> Parsed<()> {
        match precision {
            Precision::F32 => self.array(name, shape, values.map(|value| value as f32)),
            Precision::F64 => self.array(name, shape, values),
        }
    }
}
