//! Reads arrays from HDF5 files, including netCDF-4, NWB and MATLAB v7.3 files.

mod conventions;
mod element_type;
mod listing;

use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use dcsc_base::{limits, message, quiet_panic};
use ndarray::ArrayD;
use rust_hdf5::{H5Dataset, H5File};

use self::element_type::ElementType;
use self::listing::Listing;
use crate::common::Variable;
use crate::{Format, FormatResult, Kind, Probe, Reader, Request, StoredArray};

pub const FORMAT: Format = Format::new(
    Kind::Arrays,
    &[],
    detect,
    Reader::Array(|path, request| {
        quiet_panic::catch(|| read(path, request)).unwrap_or_else(|| Err("the file is damaged; copy it again".into()))
    }),
);

/// The signature follows a user's block of 0, 512, 1024, 2048 or more bytes.
fn detect(probe: &Probe<'_>) -> bool {
    const SIGNATURE: &[u8; 8] = b"\x89HDF\r\n\x1a\n";
    let Ok(mut file) = std::fs::File::open(probe.path) else { return false };
    let at = |offset: u64| {
        let mut bytes = [0; 8];
        file.seek(SeekFrom::Start(offset)).and_then(|_| file.read_exact(&mut bytes)).ok().map(|()| bytes)
    };
    [0].into_iter().chain((9..24).map(|power| 1 << power)).map_while(at).any(|bytes| bytes == *SIGNATURE)
}

/// A lock would keep out the program that is still writing the file.
fn open(path: &Path) -> FormatResult<H5File> {
    Ok(H5File::options().no_locking().open(path)?)
}

/// MATLAB stores the axes in reverse order, which is undone here.
fn read(path: &Path, request: Request<'_>) -> FormatResult<StoredArray> {
    let matlab = Probe::read(path)?.has(0, b"MATLAB");
    let file = open(path)?;
    let datasets = Listing::of(&file, matlab, request.key.name)?;
    let variable = |(name, dataset): &(String, H5Dataset)| {
        let element = ElementType::of(dataset).ok();
        let mut shape = dataset.shape().ok().filter(|_| element.is_some());
        shape.iter_mut().filter(|_| matlab).for_each(|shape| shape.reverse());
        Variable { name: name.clone(), shape, is_complex: element.is_some_and(|element| element.is_complex()) }
    };
    let (_, dataset) = &datasets[request.choose(&datasets.iter().map(variable).collect::<Vec<_>>())?];
    let element = ElementType::of(dataset)?;
    let shape = dataset.shape()?;
    limits::check_numbers(&shape, element.is_complex())?;
    if shape.iter().zip(dataset.max_shape()?).any(|(&size, max)| max.is_some_and(|max| size > max)) {
        return Err(format!("the file holds only a part of an array of shape {shape:?}; save the file again").into());
    }
    check_sources(path, &file, dataset)?;
    let bytes = dataset.read_raw_bytes().map_err(|error| match dataset.filters().unwrap_or_default().last() {
        Some(filter) => message!(
            "{error}; if the file is not damaged, its compression (filter ",
            (filter.id.to_string()),
            ") is not supported, and `h5repack -f GZIP=4 FILE out.h5` converts it"
        ),
        None => error.to_string().into(),
    })?;
    let sizes: Vec<usize> = shape.iter().map(|&size| size as usize).collect();
    let mut array = element.read(&bytes, &sizes)?;
    drop(bytes);
    let mut has_no_data = false;
    for (index, part) in std::iter::once(&mut array.real).chain(array.imaginary.as_deref_mut()).enumerate() {
        has_no_data |= conventions::apply(&file, dataset, element.number_type, part, index == 1)?
            | mask_unwritten(dataset, part)?
            | mask_unmapped(dataset, part)?;
    }
    let array = if matlab { array.map(ArrayD::reversed_axes) } else { array };
    Ok(StoredArray { array, has_no_data, has_no_vectors: matlab, sample_rate: None })
}

/// Refuses an array whose samples lie in a file or an array that is missing. The library would read them as zeros.
fn check_sources(path: &Path, file: &H5File, dataset: &H5Dataset) -> FormatResult<()> {
    if !dataset.external_files()?.is_empty() {
        return Err("the samples lie in raw files outside this one; convert it with `h5repack -l CONTI`".into());
    }
    for mapping in dataset.virtual_mappings()? {
        let (source, name) = (&mapping.source_file_name, &mapping.source_dset_name);
        let exists = match source.as_str() {
            "." => file.dataset(name).is_ok(),
            _ => open(&path.with_file_name(source)).is_ok_and(|other| other.dataset(name).is_ok()),
        };
        if !exists {
            return Err(format!(
                "the array is virtual, and its source {name} in {source} is missing; restore that file"
            )
            .into());
        }
    }
    Ok(())
}

/// The part of a virtual array that has no source reads as the fill value, but was not measured. Returns whether there is one.
fn mask_unmapped(dataset: &H5Dataset, array: &mut ArrayD<f64>) -> FormatResult<bool> {
    let mappings = dataset.virtual_mappings()?;
    // The extent of an array that grows follows its sources.
    if mappings.is_empty() || mappings.iter().any(|mapping| mapping.virtual_selection.unlim_dim().is_some()) {
        return Ok(false);
    }
    let mut is_mapped = ArrayD::from_elem(array.shape(), false);
    for mapping in mappings {
        for (starts, counts) in mapping.virtual_selection.to_boxes(&dataset.shape()?)? {
            let span = |along: ndarray::AxisDescription| {
                let (start, count) = (starts[along.axis.0] as usize, counts[along.axis.0] as usize);
                (start.min(along.len)..along.len.min(start + count)).into()
            };
            is_mapped.slice_each_axis_mut(span).fill(true);
        }
    }
    array.zip_mut_with(&is_mapped, |value, &is_mapped| *value = if is_mapped { *value } else { f64::NAN });
    Ok(is_mapped.iter().any(|is_mapped| !is_mapped))
}

/// A chunk that was never written reads as the fill value, but was not measured. Returns whether there is one.
fn mask_unwritten(dataset: &H5Dataset, array: &mut ArrayD<f64>) -> FormatResult<bool> {
    let Some(chunk) = dataset.chunk_dims().filter(|chunk| chunk.len() == array.ndim()) else { return Ok(false) };
    let counts: Vec<usize> =
        array.shape().iter().zip(&chunk).map(|(size, &side)| size.div_ceil(side.max(1) as usize)).collect();
    let mut is_any = false;
    for index in ndarray::indices(counts) {
        let index = ndarray::Dimension::slice(&index);
        let mut part = array.slice_each_axis_mut(|along| {
            let (at, side) = (index[along.axis.0], chunk[along.axis.0] as usize);
            (at * side..along.len.min((at + 1) * side)).into()
        });
        let is_constant = part.iter().all(|value| Some(value) == part.first());
        if is_constant && dataset.read_chunk_raw_at(&Vec::from_iter(index.iter().map(|&at| at as u64))).is_err() {
            part.fill(f64::NAN);
            is_any = true;
        }
    }
    Ok(is_any)
}
