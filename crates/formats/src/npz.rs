//! Reads and writes NumPy `.npz` files, which are zip archives of `.npy` arrays.

use std::io::{BufRead, BufReader, Read, Seek, Write};
use std::path::Path;

use rawzip::{CompressionMethod, ZipArchiveWriter};
use zip::ZipArchive;

use crate::common::{Deflater, Variable};
use crate::{Format, FormatResult, Kind, Probe, Reader, Request, StoredArray, npy, open};

pub const FORMAT: Format =
    Format { needs_extension: true, ..Format::new(Kind::Arrays, &["npz"], detect, Reader::Array(read)) };

fn detect(probe: &Probe<'_>) -> bool {
    probe.has(0, b"PK\x03\x04") || probe.has(0, b"PK\x05\x06")
}

/// Calls `parse` on the array called `name`. Fails if `parse` leaves any bytes unread.
pub fn read_member<T>(
    archive: &mut ZipArchive<impl Read + Seek>,
    name: &str,
    parse: impl FnOnce(&mut dyn Read) -> FormatResult<T>,
) -> FormatResult<T> {
    let file = format!("{name}.npy");
    archive.index_for_name(&file).ok_or_else(|| format!("the archive has no array `{name}`"))?;
    let mut member = BufReader::new(archive.by_name(&file)?);
    let parsed = parse(&mut member)?;
    // Reading to the end also verifies the checksum.
    match member.fill_buf()? {
        [] => Ok(parsed),
        _ => Err(format!("the array `{name}` is longer than its header says").into()),
    }
}

fn read(path: &Path, request: Request<'_>) -> FormatResult<StoredArray> {
    let mut archive = ZipArchive::new(open(path)?)?;
    let mut variables = Vec::new();
    for index in 0..archive.len() {
        let mut member = archive.by_index(index)?;
        if let Some(name) = String::from_utf8_lossy(member.name_raw()).strip_suffix(".npy").map(str::to_owned) {
            let header = npy::NpyArrayHeader::read(&mut member).ok();
            let is_complex = header.as_ref().is_some_and(|header| header.is_complex);
            variables.push(Variable { name, shape: header.map(|header| header.shape), is_complex });
        }
    }
    read_member(&mut archive, &variables[request.choose(&variables)?].name, |member| Ok(npy::read(member)?.into()))
}

/// An array with fewer values is stored as it is.
const MIN_DEFLATED_VALUES: usize = 1 << 16;

/// The `zip` library would compress on one thread.
pub struct NpzWriter<W: Write>(ZipArchiveWriter<W>);

impl<W: Write> NpzWriter<W> {
    pub fn new(writer: W) -> Self {
        Self(ZipArchiveWriter::new(writer))
    }

    /// Adds the array of this shape that `write` writes as a `.npy` file.
    pub fn add(
        &mut self,
        name: &str,
        shape: &[usize],
        write: impl FnOnce(&mut dyn Write) -> FormatResult<()>,
    ) -> FormatResult<()> {
        let is_deflated = shape.iter().product::<usize>() >= MIN_DEFLATED_VALUES;
        let method = if is_deflated { CompressionMethod::DEFLATE } else { CompressionMethod::STORE };
        let name = format!("{name}.npy");
        let (mut entry, config) = self.0.new_file(name.as_str()).compression_method(method).start()?;
        let fill = |writer: &mut dyn Write| -> FormatResult<_> {
            let mut member = config.wrap(writer);
            write(&mut member)?;
            Ok(member.finish()?.1)
        };
        let descriptor = if is_deflated {
            let mut deflater = Deflater::new(&mut entry);
            let descriptor = fill(&mut deflater)?;
            deflater.finish().map(|_| descriptor)?
        } else {
            fill(&mut entry)?
        };
        Ok(entry.finish(descriptor).map(drop)?)
    }

    pub fn finish(self) -> FormatResult<()> {
        Ok(self.0.finish().map(drop)?)
    }
}
