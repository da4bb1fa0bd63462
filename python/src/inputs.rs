//! The inputs of a job. Arrays are copied at once, and files are read later on the job's thread.

use std::path::PathBuf;

use dcsc_gpu::io::{self, Inputs, MaskSource, ReadOptions};
use dcsc_gpu::{Array, Dictionary, Event, Observer, Result, Signal};
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::convert::from_numpy;

/// The inputs as `_inputs.py` describes them. If there are no arrays and no files, the embedded samples are used.
#[derive(FromPyObject)]
pub struct InputSource {
    arrays: Vec<InputArray>,
    files: Vec<PathBuf>,
    #[pyo3(from_py_with = extract_mask)]
    mask: Option<MaskSource>,
}

#[derive(FromPyObject)]
struct InputArray {
    name: String,
    #[pyo3(from_py_with = from_numpy)]
    array: Array,
    axes: Option<String>,
    #[pyo3(from_py_with = extract_mask)]
    mask: Option<MaskSource>,
    /// The rate that the array's own object states.
    sample_rate: Option<f64>,
}

fn extract_mask(value: &Bound<'_, PyAny>) -> PyResult<Option<MaskSource>> {
    Ok(Some(match value.extract::<String>().as_deref() {
        _ if value.is_none() => return Ok(None),
        Ok("alpha") => MaskSource::Alpha,
        Ok("nan") => MaskSource::Nan,
        _ if value.is_instance_of::<PyString>() => MaskSource::File(value.extract()?),
        _ => MaskSource::Array(from_numpy(value)?),
    }))
}

impl InputSource {
    pub fn has_mask(&self) -> bool {
        self.mask.is_some() || self.arrays.iter().any(|array| array.mask.is_some())
    }

    /// The number of samples, if the inputs are arrays.
    pub fn samples(&self) -> Option<usize> {
        self.arrays.iter().map(|input| input.array.shape().iter().product()).reduce(|sum: usize, own| sum + own)
    }

    /// Opens the inputs without reading files into memory yet.
    pub fn open(
        self,
        read_options: &ReadOptions,
        dictionary: Option<&Dictionary>,
        observer: Observer<'_>,
    ) -> Result<Inputs> {
        if self.files.is_empty() {
            return self.read(read_options, dictionary, observer).map(Inputs::from);
        }
        Inputs::open(&self.files, &with_mask(read_options, self.mask), dictionary, observer)
    }

    /// Reads all inputs into memory.
    pub fn read(
        self,
        read_options: &ReadOptions,
        dictionary: Option<&Dictionary>,
        observer: Observer<'_>,
    ) -> Result<Vec<Signal>> {
        if !self.files.is_empty() {
            return io::read_signals(&self.files, &with_mask(read_options, self.mask), dictionary, observer);
        } else if self.arrays.is_empty() {
            return io::samples(read_options);
        }
        let mut signals = Vec::new();
        for InputArray { name, array, axes, mask, sample_rate } in self.arrays {
            let mut read_options = with_mask(read_options, mask);
            read_options.axes = axes;
            read_options.sample_rate = sample_rate.or(read_options.sample_rate);
            let examples = io::from_array(&name, array, &read_options, dictionary)?;
            if let Some(note) = read_options.mask.is_none().then(|| io::missing_note(&name, &examples)).flatten() {
                observer(Event::Note(note));
            }
            signals.extend(examples);
        }
        Ok(signals)
    }
}

fn with_mask(read_options: &ReadOptions, mask: Option<MaskSource>) -> ReadOptions {
    let mut read_options = read_options.clone();
    read_options.mask = mask;
    read_options
}
