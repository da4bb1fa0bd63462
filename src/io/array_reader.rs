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
        // MATLAB separates members with dots, and HDF5 with slashes.
        let dotted = |name: &str| name.trim_start_matches('/').replace('/', ".");
        let key = self.name.map(dotted);
        let named = |is_same: &dyn Fn(&str) -> bool| variables.iter().position(|variable| is_same(&variable.name));
        if let Some(index) = named(&|name| Some(name) == self.name).or_else(|| named(&|name| Some(dotted(name)) == key))
        {
            return Ok(index);
        }
        // A key may also name a struct, a cell or a group.
        let is_inside = |index: &usize| {
            let name = dotted(&variables[*index].name);
            key.as_ref().is_none_or(|key| name.strip_prefix(key).is_some_and(|rest| rest.starts_with(['.', '{', '('])))
        };
        let mut members: Vec<usize> = (0..variables.len()).filter(is_inside).collect();
        let mut found = members.iter().filter(|&&index| members.len() == 1 || is_array(&variables[index]));
        if let (Some(&index), None) = (found.next(), found.next()) {
            return Ok(index);
        }
        let absent = self.name.filter(|_| members.is_empty());
        if absent.is_some() {
            members.extend(0..variables.len());
        }
        if members.len() > MAX_LISTED {
            let size = |shape: &[u64]| shape.iter().fold(1u64, |count, &size| count.saturating_mul(size));
            members.sort_by_key(|&index| std::cmp::Reverse(variables[index].shape.as_deref().map(size)));
        }
        let describe = |Variable { name, shape }: &Variable| match shape {
            Some(shape) => format!("`{name}` {shape:?}"),
            None => format!("`{name}` (not real numbers)"),
        };
        let mut listed: Vec<String> =
            members.iter().take(MAX_LISTED).map(|&index| describe(&variables[index])).collect();
        listed.extend((members.len() > MAX_LISTED).then(|| format!("and {} more", members.len() - MAX_LISTED)));
        let listed = listed.join(", ");
        let absent = absent.map_or(String::new(), |name| format!("the file has no `{name}`; "));
        Err(match self.flag {
            _ if variables.is_empty() => "the file holds no arrays; pass another file".into(),
            Some(flag) => format!("{absent}pass {flag} with one of {listed}").into(),
            None => format!("the file holds {listed}; save the array that you need in a separate file").into(),
        })
    }
}

pub fn read(path: &Path, key: ArrayKey<'_>, table_options: table::TableOptions<'_>) -> Result<Array> {
    read_within(path, key, table_options, &ReadOptions::default()).map(|(array, _)| array)
}

/// As [`read`], but an array that exceeds the memory limit of `options` is refused by its header. Also returns
/// whether NaN in the array stands for a no-data value that the file declares.
pub fn read_within(
    path: &Path,
    key: ArrayKey<'_>,
    table_options: table::TableOptions<'_>,
    options: &ReadOptions,
) -> Result<(Array, bool)> {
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
        Format::Hdf5 { matlab } => {
            let warn = table_options.warn.unwrap_or(&drop);
            return hdf5::read(path, matlab, choose, warn).map_err(|problem| Error::file(path, problem));
        }
        Format::Text => table::read(file, table::TableOptions { columns: key.name, ..table_options }).map(Array::from),
        _ => Err("the file holds no array; pass a .npy, .npz, .mat or .csv file".into()),
    };
    array.map(|array| (array, false)).map_err(|problem| Error::file(path, problem))
}

/// Makes a single row or column one-dimensional, because MATLAB files and tables cannot store 1-D arrays.
pub fn flatten_vector(format: Format, Array(array, precision): Array) -> Array {
    let has_no_vectors = matches!(format, Format::Mat | Format::Hdf5 { matlab: true } | Format::Text);
    let is_vector = has_no_vectors && array.ndim() == 2 && array.shape().contains(&1);
    Array(if is_vector { array.into_flat().into_dyn() } else { array }, precision)
}
