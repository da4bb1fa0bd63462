//! Reads one array from a `.npy`, `.npz`, `.mat`, HDF5 or CSV file.

use std::path::Path;

use super::FormatResult;
use super::formats::{Format, Variable, hdf5, mat, npy, npz, table};
use super::read_options::ReadOptions;
use crate::error::{Error, Result};
use crate::limits;
use crate::model::Array;

/// The largest number of arrays that an error message lists.
const MAX_LISTED: usize = 40;

/// Selects one array in a file that may hold several.
#[derive(Clone, Copy)]
pub struct ArrayKey<'a> {
    pub name: Option<&'a str>,
    /// The command-line flag that sets `name`, if there is one.
    pub flag: Option<&'a str>,
}

impl ArrayKey<'_> {
    /// Selects the file's only array.
    pub const ONLY_ARRAY: Self = Self { name: None, flag: None };

    fn choose(self, variables: &[Variable]) -> FormatResult<usize> {
        // Scalars, such as a β or a sample rate, are not candidates.
        let is_array =
            |variable: &Variable| variable.shape.as_ref().is_none_or(|shape| shape.iter().any(|&size| size > 1));
        let wanted = |variable: &Variable| {
            self.name.map_or(variables.len() == 1 || is_array(variable), |name| name == variable.name)
        };
        let mut found = (0..variables.len()).filter(|&index| wanted(&variables[index]));
        if let (Some(index), None) = (found.next(), found.next()) {
            return Ok(index);
        }
        let describe = |Variable { name, shape }: &Variable| match shape {
            Some(shape) => format!("`{name}` {shape:?}"),
            None => format!("`{name}` (not real numbers)"),
        };
        let mut listed: Vec<String> = variables.iter().take(MAX_LISTED).map(describe).collect();
        listed.extend((variables.len() > MAX_LISTED).then(|| format!("and {} more", variables.len() - MAX_LISTED)));
        let listed = listed.join(", ");
        let absent = self.name.map_or(String::new(), |name| format!("the file has no `{name}`; "));
        Err(match self.flag {
            _ if variables.is_empty() => "the file holds no arrays; pass another file".into(),
            Some(flag) => format!("{absent}pass {flag} with one of {listed}").into(),
            None => format!("the file holds {listed}; save the array that you need in a separate file").into(),
        })
    }
}

pub fn read(path: &Path, key: ArrayKey<'_>, table_options: table::TableOptions<'_>) -> Result<Array> {
    read_within(path, key, table_options, &ReadOptions::default())
}

/// As [`read`], but an array that exceeds the memory limit of `options` is refused by its header.
pub fn read_within(
    path: &Path,
    key: ArrayKey<'_>,
    table_options: table::TableOptions<'_>,
    options: &ReadOptions,
) -> Result<Array> {
    let file = super::open(path)?;
    let check_size =
        |shape: &[u64]| -> FormatResult<()> { Ok(options.check_memory(16 * limits::check_shape(shape)?)?) };
    let choose = &|variables: &[Variable]| {
        let index = key.choose(variables)?;
        variables[index].shape.as_deref().map_or(Ok(()), check_size).map(|()| index)
    };
    let array = match Format::of(path)? {
        Format::Npy => npy::NpyArrayHeader::read(&mut super::open(path)?)
            .and_then(|header| check_size(&header.shape))
            .and_then(|()| npy::read(file)),
        Format::Zip => npz::read(file, choose),
        Format::Mat => mat::read(file, choose),
        Format::Hdf5 { matlab } => hdf5::read(path, matlab, choose),
        Format::Text => table::read(file, table::TableOptions { columns: key.name, ..table_options }).map(Array::from),
        _ => Err("the file holds no array; pass a .npy, .npz, .mat or .csv file".into()),
    };
    array.map_err(|problem| Error::file(path, problem))
}

/// Makes a single row or column one-dimensional, because MATLAB files and tables cannot store 1-D arrays.
pub fn flatten_vector(format: Format, Array(array, precision): Array) -> Array {
    let has_no_vectors = matches!(format, Format::Mat | Format::Hdf5 { matlab: true } | Format::Text);
    let is_vector = has_no_vectors && array.ndim() == 2 && array.shape().contains(&1);
    Array(if is_vector { array.into_flat().into_dyn() } else { array }, precision)
}
