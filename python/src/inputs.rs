//! What a job works on. Arrays are copied at once, and files are read by the job's own thread.

use std::path::PathBuf;

use dcsc_gpu::io::{self, Inputs, MaskSource, ReadOptions};
use dcsc_gpu::{Array, Dictionary, Observer, Result, Signal};
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::convert::from_numpy;

/// `Source` of `_inputs.py`. With neither arrays nor files it is the embedded samples.
#[derive(FromPyObject)]
pub struct Source {
    arrays: Vec<Item>,
    files: Vec<PathBuf>,
    #[pyo3(from_py_with = mask)]
    mask: Option<MaskSource>,
}

#[derive(FromPyObject)]
struct Item {
    name: String,
    #[pyo3(from_py_with = from_numpy)]
    array: Array,
    axes: Option<String>,
    #[pyo3(from_py_with = mask)]
    mask: Option<MaskSource>,
}

fn mask(given: &Bound<'_, PyAny>) -> PyResult<Option<MaskSource>> {
    Ok(Some(match given.extract::<String>().as_deref() {
        _ if given.is_none() => return Ok(None),
        Ok("alpha") => MaskSource::Alpha,
        Ok("nan") => MaskSource::Nan,
        _ if given.is_instance_of::<PyString>() => MaskSource::File(given.extract()?),
        _ => MaskSource::Array(from_numpy(given)?),
    }))
}

impl Source {
    pub fn open(
        self,
        reading: &ReadOptions,
        dictionary: Option<&Dictionary>,
        observer: Observer<'_>,
    ) -> Result<Inputs> {
        if self.files.is_empty() {
            return self.read(reading, dictionary, observer).map(Inputs::from);
        }
        Inputs::open(&self.files, &with_mask(reading, self.mask), dictionary, observer)
    }

    pub fn read(
        self,
        reading: &ReadOptions,
        dictionary: Option<&Dictionary>,
        observer: Observer<'_>,
    ) -> Result<Vec<Signal>> {
        if !self.files.is_empty() {
            return io::read_signals(&self.files, &with_mask(reading, self.mask), dictionary, observer);
        } else if self.arrays.is_empty() {
            return io::samples(reading);
        }
        let mut signals = Vec::new();
        for Item { name, array, axes, mask } in self.arrays {
            let mut reading = with_mask(reading, mask);
            reading.axes = axes;
            signals.extend(io::from_array(&name, array, &reading, dictionary)?);
        }
        Ok(signals)
    }
}

fn with_mask(reading: &ReadOptions, mask: Option<MaskSource>) -> ReadOptions {
    let mut reading = reading.clone();
    reading.mask = mask;
    reading
}
