//! One array, from any file that holds some.

use std::path::Path;

use super::Parsed;
use super::formats::{Format, Variable, hdf5, mat, npy, npz, table};
use crate::error::{Error, Result};
use crate::model::Array;

/// An error lists at most this many of a file's arrays.
const MAX_LISTED: usize = 40;

#[derive(Clone, Copy)]
pub struct Key<'a> {
    pub name: Option<&'a str>,
    /// The flag that sets it, if there is one.
    pub flag: Option<&'a str>,
}

impl Key<'_> {
    pub const ONLY: Self = Self { name: None, flag: None };

    fn choose(self, variables: &[Variable]) -> Parsed<usize> {
        // A β or a sample rate beside the array is no rival to it.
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
        let absent = self.name.map_or(String::new(), |name| format!("it has no `{name}`; "));
        Err(match self.flag {
            _ if variables.is_empty() => "it holds no arrays; pass another file".into(),
            Some(flag) => format!("{absent}pass {flag} with one of {listed}").into(),
            None => format!("it holds {listed}; save the one that is meant in a file of its own").into(),
        })
    }
}

pub fn read(path: &Path, key: Key<'_>, as_table: table::Options<'_>) -> Result<Array> {
    let file = super::open(path)?;
    let choose = &|variables: &[Variable]| key.choose(variables);
    let array = match Format::of(path)? {
        Format::Npy => npy::read(file),
        Format::Zip => npz::read(file, choose),
        Format::Mat => mat::read(file, choose),
        Format::Hdf5 { matlab } => hdf5::read(path, matlab, choose),
        Format::Text => table::read(file, table::Options { columns: key.name, ..as_table }).map(Array::from),
        _ => Err("it is not an array; pass a .npy, .npz, .mat or .csv file".into()),
    };
    array.map_err(|problem| Error::file(path, problem))
}

/// MATLAB and tables have no vectors, only single rows and columns.
pub fn as_vector(format: Format, Array(array, precision): Array) -> Array {
    let has_no_vectors = matches!(format, Format::Mat | Format::Hdf5 { matlab: true } | Format::Text);
    let is_vector = has_no_vectors && array.ndim() == 2 && array.shape().contains(&1);
    Array(if is_vector { array.into_flat().into_dyn() } else { array }, precision)
}
