//! Reads and writes NumPy `.npz` files, which are zip archives of `.npy` arrays.

use std::io::{BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::Path;

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use crate::common::Variable;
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

/// Adds the array that `write` writes as a `.npy` file. Its values have at most this many `bytes` together.
pub fn add<W: Write + Seek>(
    archive: &mut ZipWriter<W>,
    name: &str,
    bytes: usize,
    compression: CompressionMethod,
    write: impl FnOnce(&mut BufWriter<&mut ZipWriter<W>>) -> FormatResult<()>,
) -> FormatResult<()> {
    let large = bytes > 1 << 31;
    let options = SimpleFileOptions::default().compression_method(compression).large_file(large);
    archive.start_file(format!("{name}.npy"), options)?;
    let mut member = BufWriter::new(archive);
    write(&mut member)?;
    Ok(member.flush()?)
}
