//! Reads arrays from HDF5 files, including MATLAB v7.3 files.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use dcsc_base::{Array, Message, Precision, limits, message};
use hdf5_reader::error::Error;
use hdf5_reader::group::Group;
use hdf5_reader::reference::read_object_references;
use hdf5_reader::{Dataset, Datatype, FilterRegistry, Hdf5File, OpenOptions};
use ndarray::ArrayD;

use crate::common::{Variable, Warn};
use crate::{Format, FormatResult, Kind, NumberKind, NumberType, Probe, Reader, Request, StoredArray};

pub const FORMAT: Format =
    Format::new(Kind::Arrays, &[], |probe| probe.has(0, b"\x89HDF") || probe.has(512, b"\x89HDF"), Reader::Array(read));

/// The registered number of h5py's LZF filter.
const LZF: u16 = 32000;
/// The most bytes that one byte of LZF can stand for.
const LZF_MAX_RATIO: usize = 88;

fn open(path: &Path) -> FormatResult<Hdf5File> {
    let mut filters = FilterRegistry::new();
    filters.register(
        LZF,
        Box::new(|filter, stored, _| {
            let bytes = filter.client_data.get(2).map(|&bytes| bytes as usize);
            bytes
                .filter(|&bytes| bytes <= LZF_MAX_RATIO * stored.len())
                .and_then(|bytes| lzf_rust::decompress_into_vec(stored, bytes).ok())
                .ok_or_else(|| Error::DecompressionError("an LZF chunk is damaged".into()))
        }),
    );
    Ok(Hdf5File::open_with_options(path, OpenOptions::default().with_filter_registry(filters))?)
}

fn explain(error: Box<dyn std::error::Error + Send + Sync>) -> Message {
    match error.downcast::<Error>().map(|error| *error) {
        Ok(Error::Context { source, .. }) => explain(source),
        Ok(Error::UnsupportedFilter(filter)) => message!(
            "the array's compression ({filter}) is not supported; \
             convert the file with `h5repack -f GZIP=4 FILE out.h5`, or save the array with numpy.save"
        ),
        Ok(other) => other.to_string().into(),
        Err(other) => other.into(),
    }
}

/// MATLAB stores the axes in reverse order, which is undone here.
fn read(path: &Path, request: Request<'_>) -> FormatResult<StoredArray> {
    let matlab = Probe::read(path)?.has(0, b"MATLAB");
    let root = open(path)?.root_group()?;
    let mut listing = Listing { matlab, offset_size: root.offset_size(), ..Listing::default() };
    if let Ok(group) = root.group("#refs#") {
        let (groups, datasets) = group.members()?;
        listing.referenced_groups = groups.into_iter().map(|group| (group.address(), group)).collect();
        listing.referenced = datasets.into_iter().map(|dataset| (dataset.address(), dataset)).collect();
    }
    listing.add_group(&root, "", 0)?;
    let variable = |(name, dataset): &(String, Dataset)| {
        let mut shape = dataset.shape().to_vec();
        if matlab {
            shape.reverse();
        }
        Variable { name: name.clone(), shape: number_type_of(dataset).is_ok().then_some(shape) }
    };
    let (_, dataset) = &listing.datasets[request.choose(&listing.datasets.iter().map(variable).collect::<Vec<_>>())?];
    let number_type = number_type_of(dataset)?;
    let count = limits::check_values(dataset.shape())?;
    check_complete(dataset).map_err(explain)?;
    let shape: Vec<usize> = dataset.shape().iter().map(|&size| size as usize).collect();
    let bytes = dataset.read_native_bytes().map_err(|error| explain(error.into()))?;
    let mut array = ArrayD::from_shape_vec(shape, number_type.read(&bytes[..], count)?)?;
    let has_no_data = unpack(dataset, &mut array, number_type.precision(), request.warn);
    let array = Array(if matlab { array.reversed_axes() } else { array }, number_type.precision());
    Ok(StoredArray { array, has_no_data, has_no_vectors: matlab })
}

/// Applies the attributes of the CF conventions, which netCDF files follow. Returns whether any value is missing.
fn unpack(dataset: &Dataset, array: &mut ArrayD<f64>, precision: Precision, warn: Warn<'_>) -> bool {
    let number = |name: &str| {
        let attribute = dataset.attribute(name).ok()?;
        let number = attribute.read_as_f64().ok().filter(|_| attribute.num_elements().is_ok_and(|count| count == 1));
        if number.is_none() {
            warn(message!("the attribute {name} is not one number, and is not applied"));
        }
        number
    };
    let (scale, offset) = (number("scale_factor").unwrap_or(1.0), number("add_offset").unwrap_or(0.0));
    let no_data: Vec<f64> = ["_FillValue", "missing_value"].into_iter().filter_map(number).collect();
    if (scale, offset) == (1.0, 0.0) && no_data.is_empty() {
        return false;
    }
    // The attribute may be a double even though the array is not.
    let is_single = precision == Precision::F32 && matches!(dataset.dtype(), Datatype::FloatingPoint { .. });
    let equals = |value: f64, marker: f64| value == marker || (is_single && value == f64::from(marker as f32));
    array.mapv_inplace(|value| match no_data.iter().any(|&marker| equals(value, marker)) {
        true => f64::NAN,
        false => offset + scale * value,
    });
    !no_data.is_empty() && array.iter().any(|value| value.is_nan())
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

/// Collects every dataset with its name. In a MATLAB file, a struct is a group, and a cell is a dataset of references
/// to the members of the group `#refs#`.
#[derive(Default)]
struct Listing {
    matlab: bool,
    offset_size: u8,
    referenced: HashMap<u64, Dataset>,
    referenced_groups: HashMap<u64, Group>,
    visited: HashSet<u64>,
    datasets: Vec<(String, Dataset)>,
}

impl Listing {
    fn member_name(&self, parent: &str, member: &str) -> String {
        let separator = if self.matlab { '.' } else { '/' };
        if parent.is_empty() { member.to_owned() } else { format!("{parent}{separator}{member}") }
    }

    fn add_group(&mut self, group: &Group, name: &str, depth: usize) -> FormatResult<()> {
        if depth > limits::MAX_NESTING {
            return Err(format!("the groups are nested beyond the limit of {}", limits::MAX_NESTING).into());
        }
        if !self.visited.insert(group.address()) || group.attribute("MATLAB_sparse").is_ok() {
            return Ok(());
        }
        let (groups, datasets) = group.members()?;
        for dataset in datasets {
            let field = dataset.name().to_owned();
            // A field of an array of structs has a reference for each struct, and no class.
            if self.is_references(&dataset) && matlab_class(&dataset).is_none() {
                self.add_referenced(&dataset, &|number| format!("{name}({number}).{field}"), depth)?;
            } else {
                self.add_dataset(dataset, self.member_name(name, &field), depth)?;
            }
        }
        let mut groups = groups.iter().filter(|inner| !inner.name().starts_with('#'));
        groups.try_for_each(|inner| self.add_group(inner, &self.member_name(name, inner.name()), depth + 1))
    }

    fn is_references(&self, dataset: &Dataset) -> bool {
        self.matlab && matches!(dataset.dtype(), Datatype::Reference { .. })
    }

    fn add_dataset(&mut self, dataset: Dataset, name: String, depth: usize) -> FormatResult<()> {
        if self.is_references(&dataset) && depth < limits::MAX_NESTING {
            return self.add_referenced(&dataset, &|number| format!("{name}{{{number}}}"), depth);
        }
        // The labels inside a struct would crowd the list of arrays.
        if depth == 0 || matlab_class(&dataset).is_none_or(|class| class != "char") {
            self.datasets.push((name, dataset));
        }
        Ok(limits::check_variables(self.datasets.len())?)
    }

    fn add_referenced(&mut self, list: &Dataset, name: &dyn Fn(usize) -> String, depth: usize) -> FormatResult<()> {
        limits::check_variables(limits::check_shape(list.shape())?)?;
        for (number, address) in (1..).zip(read_object_references(&list.read_raw_bytes()?, self.offset_size)?) {
            if let Some(dataset) = self.referenced.remove(&address) {
                self.add_dataset(dataset, name(number), depth + 1)?;
            } else if let Some(group) = self.referenced_groups.remove(&address) {
                self.add_group(&group, &name(number), depth + 1)?;
            }
        }
        Ok(())
    }
}

fn matlab_class(dataset: &Dataset) -> Option<String> {
    dataset.attribute("MATLAB_class").and_then(|class| class.read_string()).ok()
}

fn number_type_of(dataset: &Dataset) -> FormatResult<NumberType> {
    let class = matlab_class(dataset).unwrap_or("double".into());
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
        // h5py stores booleans as an enumeration of one byte.
        Datatype::Enum { ref base, .. } if matches!(**base, Datatype::FixedPoint { size: 1, .. }) => {
            let is_signed = matches!(**base, Datatype::FixedPoint { signed: true, .. });
            Ok(NumberType::native(if is_signed { NumberKind::Signed } else { NumberKind::Unsigned }, 1))
        }
        _ => {
            Err("the array is complex, or holds records, text or objects; save the numbers as a plain real array"
                .into())
        }
    }
}
