//! Reads arrays from HDF5 files, including MATLAB v7.3 files.

use std::collections::HashSet;
use std::path::Path;

use hdf5_reader::group::Group;
use hdf5_reader::{Dataset, Datatype, Hdf5File};
use ndarray::ArrayD;

use super::number_type::{NumberKind, NumberType};
use super::{Array, ChooseVariable, Variable};
use crate::io::FormatResult;
use crate::limits;

/// Reads the dataset that `choose` selects. MATLAB stores the axes in reverse order, which is undone if `matlab` is
/// set.
pub fn read(path: &Path, matlab: bool, choose: ChooseVariable<'_>) -> FormatResult<Array> {
    let mut datasets = Vec::new();
    list_datasets(&Hdf5File::open(path)?.root_group()?, &[], &mut HashSet::new(), &mut datasets)?;
    let variable = |(name, dataset): &(String, Dataset)| {
        let mut shape = dataset.shape().to_vec();
        if matlab {
            shape.reverse();
        }
        Variable { name: name.clone(), shape: number_type_of(dataset).is_ok().then_some(shape) }
    };
    let (_, dataset) = &datasets[choose(&datasets.iter().map(variable).collect::<Vec<_>>())?];
    let number_type = number_type_of(dataset)?;
    let count = limits::check_values(dataset.shape())?;
    check_complete(dataset)?;
    let shape: Vec<usize> = dataset.shape().iter().map(|&size| size as usize).collect();
    let array = ArrayD::from_shape_vec(shape, number_type.read(&dataset.read_native_bytes()?[..], count)?)?;
    Ok(Array(if matlab { array.reversed_axes() } else { array }, number_type.precision()))
}

/// Checks that the file stores the whole shape. The HDF5 library would fill any missing part with zeros.
fn check_complete(dataset: &Dataset) -> FormatResult<()> {
    let shape = dataset.shape();
    let mut is_complete = dataset.max_dims().is_none_or(|max| shape.iter().zip(max).all(|(size, max)| size <= max));
    if let Some(chunk) = dataset.chunks() {
        let needed: u64 = shape.iter().zip(chunk).map(|(size, chunk)| size.div_ceil(chunk.max(1).into())).product();
        is_complete &= dataset.iter_chunks()?.count() as u64 >= needed;
    }
    if is_complete {
        Ok(())
    } else {
        Err(format!("the file holds only a part of an array of shape {shape:?}; save the file again").into())
    }
}

/// Collects every dataset with its path. A MATLAB struct is a group. MATLAB's internal groups start with `#` and are
/// skipped.
fn list_datasets(
    group: &Group,
    path: &[&str],
    visited: &mut HashSet<u64>,
    out: &mut Vec<(String, Dataset)>,
) -> FormatResult<()> {
    if path.len() > limits::MAX_NESTING {
        return Err(format!("the groups are nested beyond the limit of {}", limits::MAX_NESTING).into());
    }
    if visited.insert(group.address()) {
        let (groups, datasets) = group.members()?;
        out.extend(datasets.into_iter().map(|dataset| ([path, &[dataset.name()]].concat().join("/"), dataset)));
        for inner in
            groups.iter().filter(|inner| !inner.name().starts_with('#') && inner.attribute("MATLAB_sparse").is_err())
        {
            list_datasets(inner, &[path, &[inner.name()]].concat(), visited, out)?;
        }
    }
    Ok(())
}

fn number_type_of(dataset: &Dataset) -> FormatResult<NumberType> {
    let class = dataset.attribute("MATLAB_class").and_then(|class| class.read_string()).unwrap_or("double".into());
    let is_numeric = ["double", "single", "logical", "int", "uint"].iter().any(|numeric| class.starts_with(numeric));
    match *dataset.dtype() {
        // For an empty array, MATLAB stores the sizes in place of the values.
        _ if dataset.attribute("MATLAB_empty").is_ok() => Err("the array is empty".into()),
        Datatype::FloatingPoint { size: size @ (2 | 4 | 8), .. } if is_numeric => {
            Ok(NumberType::native(NumberKind::Float, size.into()))
        }
        Datatype::FixedPoint { size, signed, .. } if is_numeric => {
            Ok(NumberType::native(if signed { NumberKind::Signed } else { NumberKind::Unsigned }, size.into()))
        }
        _ => Err("the array is complex, or a cell, text or object; save the numbers as a plain real array".into()),
    }
}
