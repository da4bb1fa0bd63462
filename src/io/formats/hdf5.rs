//! HDF5, which MATLAB's v7.3 files are too.

use std::collections::HashSet;
use std::path::Path;

use hdf5_reader::group::Group;
use hdf5_reader::{Dataset, Datatype, Hdf5File};
use ndarray::ArrayD;

use super::numbers::{Kind, Number};
use super::{Array, Choose, Variable};
use crate::io::Parsed;
use crate::limits;

/// MATLAB stores the axes in reverse.
pub fn read(path: &Path, matlab: bool, choose: Choose<'_>) -> Parsed<Array> {
    let mut datasets = Vec::new();
    list(&Hdf5File::open(path)?.root_group()?, &[], &mut HashSet::new(), &mut datasets)?;
    let variable = |(name, dataset): &(String, Dataset)| {
        let mut shape = dataset.shape().to_vec();
        if matlab {
            shape.reverse();
        }
        Variable { name: name.clone(), shape: number(dataset).is_ok().then_some(shape) }
    };
    let (_, dataset) = &datasets[choose(&datasets.iter().map(variable).collect::<Vec<_>>())?];
    let number = number(dataset)?;
    let count = limits::values(dataset.shape())?;
    check_whole(dataset)?;
    let shape: Vec<usize> = dataset.shape().iter().map(|&size| size as usize).collect();
    let array = ArrayD::from_shape_vec(shape, number.read(&dataset.read_native_bytes()?[..], count)?)?;
    Ok(Array(if matlab { array.reversed_axes() } else { array }, number.precision()))
}

/// The library fills in with zeros whatever a shape claims beyond what is stored.
fn check_whole(dataset: &Dataset) -> Parsed<()> {
    let shape = dataset.shape();
    let mut is_whole = dataset.max_dims().is_none_or(|most| shape.iter().zip(most).all(|(size, most)| size <= most));
    if let Some(chunk) = dataset.chunks() {
        let needed: u64 = shape.iter().zip(chunk).map(|(size, chunk)| size.div_ceil(chunk.max(1).into())).product();
        is_whole &= dataset.iter_chunks()?.count() as u64 >= needed;
    }
    if is_whole { Ok(()) } else { Err(format!("it holds only a part of its shape {shape:?}; save it again").into()) }
}

/// Each dataset under its path. A struct is a group, and MATLAB's own groups start with `#`.
fn list(group: &Group, path: &[&str], seen: &mut HashSet<u64>, out: &mut Vec<(String, Dataset)>) -> Parsed<()> {
    if path.len() > limits::NESTING {
        return Err(format!("its groups are nested beyond the limit of {}", limits::NESTING).into());
    }
    if seen.insert(group.address()) {
        let (groups, datasets) = group.members()?;
        out.extend(datasets.into_iter().map(|dataset| ([path, &[dataset.name()]].concat().join("/"), dataset)));
        for inner in
            groups.iter().filter(|inner| !inner.name().starts_with('#') && inner.attribute("MATLAB_sparse").is_err())
        {
            list(inner, &[path, &[inner.name()]].concat(), seen, out)?;
        }
    }
    Ok(())
}

fn number(dataset: &Dataset) -> Parsed<Number> {
    let class = dataset.attribute("MATLAB_class").and_then(|class| class.read_string()).unwrap_or("double".into());
    let is_numeric = ["double", "single", "logical", "int", "uint"].iter().any(|numeric| class.starts_with(numeric));
    match *dataset.dtype() {
        // An empty array's values are its sizes.
        _ if dataset.attribute("MATLAB_empty").is_ok() => Err("the array is empty".into()),
        Datatype::FloatingPoint { size: size @ (2 | 4 | 8), .. } if is_numeric => {
            Ok(Number::native(Kind::Float, size.into()))
        }
        Datatype::FixedPoint { size, signed, .. } if is_numeric => {
            Ok(Number::native(if signed { Kind::Signed } else { Kind::Unsigned }, size.into()))
        }
        _ => Err("it is complex, or a cell, text or object; save the numbers as a plain real array".into()),
    }
}
