//! Reads and writes NumPy `.npz` files, which are zip archives of `.npy` arrays.

use std::io::{BufRead, BufReader, BufWriter, Read, Seek, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::{Array, ChooseVariable, Variable, npy};
use crate::io::FormatResult;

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

pub fn read(reader: impl Read + Seek, choose: ChooseVariable<'_>) -> FormatResult<Array> {
    let mut archive = ZipArchive::new(reader)?;
    let mut variables = Vec::new();
    for index in 0..archive.len() {
        let mut member = archive.by_index(index)?;
        if let Some(name) = String::from_utf8_lossy(member.name_raw()).strip_suffix(".npy").map(str::to_owned) {
            variables
                .push(Variable { name, shape: npy::NpyArrayHeader::read(&mut member).ok().map(|header| header.shape) });
        }
    }
    read_member(&mut archive, &variables[choose(&variables)?].name, |member| npy::read(member))
}

pub fn add<T: npyz::AutoSerialize>(
    archive: &mut ZipWriter<impl Write + Seek>,
    name: &str,
    shape: &[usize],
    values: impl Iterator<Item = T>,
    compression: CompressionMethod,
) -> FormatResult<()> {
    let large = shape.iter().product::<usize>() * size_of::<T>() > 1 << 31;
    let options = SimpleFileOptions::default().compression_method(compression).large_file(large);
    archive.start_file(format!("{name}.npy"), options)?;
    let mut member = BufWriter::new(archive);
    npy::write(&mut member, shape, values)?;
    Ok(member.flush()?)
}
