//! Archives of `.npy` arrays.

use std::io::{BufRead, BufReader, BufWriter, Read, Seek, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::{Array, Choose, Variable, npy};
use crate::io::Parsed;

/// Lets `parse` read the array called `name`, which must then be at its end.
pub fn member<T>(
    archive: &mut ZipArchive<impl Read + Seek>,
    name: &str,
    parse: impl FnOnce(&mut dyn Read) -> Parsed<T>,
) -> Parsed<T> {
    let file = format!("{name}.npy");
    archive.index_for_name(&file).ok_or_else(|| format!("it has no array `{name}`"))?;
    let mut member = BufReader::new(archive.by_name(&file)?);
    let parsed = parse(&mut member)?;
    // Reaching the end also tests the checksum.
    match member.fill_buf()? {
        [] => Ok(parsed),
        _ => Err(format!("its array `{name}` is longer than its header says").into()),
    }
}

pub fn read(reader: impl Read + Seek, choose: Choose<'_>) -> Parsed<Array> {
    let mut archive = ZipArchive::new(reader)?;
    let mut variables = Vec::new();
    for index in 0..archive.len() {
        let mut member = archive.by_index(index)?;
        if let Some(name) = String::from_utf8_lossy(member.name_raw()).strip_suffix(".npy").map(str::to_owned) {
            variables.push(Variable { name, shape: npy::Header::read(&mut member).ok().map(|header| header.shape) });
        }
    }
    member(&mut archive, &variables[choose(&variables)?].name, |member| npy::read(member))
}

pub fn add<T: npyz::AutoSerialize>(
    archive: &mut ZipWriter<impl Write + Seek>,
    name: &str,
    shape: &[usize],
    values: impl Iterator<Item = T>,
    compression: CompressionMethod,
) -> Parsed<()> {
    let large = shape.iter().product::<usize>() * size_of::<T>() > 1 << 31;
    let options = SimpleFileOptions::default().compression_method(compression).large_file(large);
    archive.start_file(format!("{name}.npy"), options)?;
    let mut member = BufWriter::new(archive);
    npy::write(&mut member, shape, values)?;
    Ok(member.flush()?)
}
