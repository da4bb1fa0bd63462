//! The inputs of a job. Most arrays are copied at once. Files and a long recording are read later, on the job's threads.

use std::path::PathBuf;
use std::sync::Arc;

use dcsc_gpu::io::{self, BorrowedArray, BorrowedRecording, Inputs, MaskSource, ReadOptions};
use dcsc_gpu::{Array, Dictionary, Event, Observer, Result, Signal};
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::borrowed::borrow;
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
    #[pyo3(from_py_with = extract_samples)]
    array: Samples,
    axes: Option<String>,
    #[pyo3(from_py_with = extract_mask)]
    mask: Option<MaskSource>,
    /// The rate that the array's own object states.
    sample_rate: Option<f64>,
}

enum Samples {
    Copied(Array),
    Borrowed(Arc<dyn BorrowedArray>),
}

/// A smaller array is copied, so that its job never waits for the interpreter.
const MIN_BORROWED_SAMPLES: usize = 1 << 22;

fn extract_samples(value: &Bound<'_, PyAny>) -> PyResult<Samples> {
    match borrow(value).filter(|array| array.shape().iter().product::<usize>() >= MIN_BORROWED_SAMPLES) {
        Some(array) => Ok(Samples::Borrowed(array)),
        None => from_numpy(value).map(Samples::Copied),
    }
}

impl Samples {
    fn shape(&self) -> &[usize] {
        match self {
            Self::Copied(array) => array.shape(),
            Self::Borrowed(array) => array.shape(),
        }
    }

    fn into_array(self) -> Result<Array> {
        match self {
            Self::Copied(array) => Ok(array),
            Self::Borrowed(array) => array.slice(0, 0..array.shape()[0]),
        }
    }
}

impl InputArray {
    /// Moves the mask into the options.
    fn options(&mut self, common: &ReadOptions) -> ReadOptions {
        let mut options = with_mask(common, self.mask.take());
        options.axes.clone_from(&self.axes);
        options.sample_rate = self.sample_rate.or(options.sample_rate);
        options
    }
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
        mut self,
        read_options: &ReadOptions,
        dictionary: Option<&Dictionary>,
        observer: Observer<'_>,
    ) -> Result<Inputs> {
        if let [input] = &mut self.arrays[..]
            && input.mask.is_none()
            && let (options, Samples::Borrowed(array)) = (input.options(read_options), &input.array)
            && let Some(recording) = BorrowedRecording::new(&input.name, Arc::clone(array), &options, dictionary)
        {
            return Inputs::of_borrowed(recording, &options);
        } else if self.files.is_empty() {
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
        for mut input in self.arrays {
            let (read_options, name) = (input.options(read_options), input.name);
            let examples = io::from_array(&name, input.array.into_array()?, &read_options, dictionary)?;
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
