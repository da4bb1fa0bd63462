//! `dcsc._native`: passes arrays, options and events between Python and the library. `_native.pyi` has its stubs.

// This crate is tested from Python. A Rust test program would have no interpreter to link to.
#![cfg(not(test))]

mod borrowed;
mod classes;
mod convert;
mod encoder;
mod inputs;
mod job;
mod options;
mod workers;

use std::ffi::OsString;

use dcsc_gpu::options::{Declared, DecodeOptions, ReadOptions};
use dcsc_gpu::{LearnOptions, Repair, RestoreOptions, io};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use self::classes::{Codes, Dictionary};
use self::convert::{Raise, from_numpy, to_numpy};
use self::inputs::InputSource;
use self::job::{Job, JobBuilder, JobOutput};
use self::options::arguments;

#[pyfunction]
fn learn(source: InputSource, given: Bound<'_, PyDict>, has_callback: bool, save_codes: bool) -> PyResult<Job> {
    let arguments = arguments("learn", &given)?;
    let builder = JobBuilder::new(&arguments, has_callback)?;
    let mut options = LearnOptions::from_arguments(&arguments).raise()?;
    let read_options = ReadOptions::from_arguments(&arguments).raise()?;
    options.solve.interrupt = Some(builder.interrupt());
    options.announce_filters = has_callback;
    options.discard_codes = !save_codes;
    builder.spawn(move |observer| {
        options.check()?;
        let inputs = source.open(&read_options, options.given_dictionary(), observer)?;
        Ok(JobOutput::Learned(Box::new(dcsc_gpu::learn(inputs, &options, observer)?)))
    })
}

#[pyfunction]
fn decode(codes: Py<Codes>, dictionary: &Dictionary, given: Bound<'_, PyDict>) -> PyResult<Job> {
    let arguments = arguments("decode", &given)?;
    let options = DecodeOptions::from_arguments(&arguments).raise()?;
    let dictionary = dictionary.0.clone();
    JobBuilder::new(&arguments, false)?.spawn(move |_| {
        let codes = &codes.get().0;
        let chosen = (!arguments.values.is_empty()).then(|| options.apply(codes.clone())).transpose()?;
        JobOutput::from_signals(dcsc_gpu::decode(chosen.as_ref().unwrap_or(codes), &dictionary)?)
    })
}

/// `function` is `denoise`, `inpaint` or `deblur`.
#[pyfunction]
fn restore(function: &str, source: InputSource, given: Bound<'_, PyDict>, has_callback: bool) -> PyResult<Job> {
    let arguments = arguments(function, &given)?;
    let builder = JobBuilder::new(&arguments, has_callback)?;
    let mut options = RestoreOptions::from_arguments(&arguments).raise()?;
    let (repair, read_options) = Repair::from_arguments(&arguments).raise()?;
    options.interrupt = Some(builder.interrupt());
    builder.spawn(move |observer| {
        options.check()?;
        let has_mask = source.has_mask();
        let signals = source.read(&read_options, options.dictionary.as_ref(), observer)?;
        if matches!(repair, Repair::Inpaint) && !has_mask && signals.iter().all(|signal| signal.mask.is_none()) {
            let fix = "pass an array in which 0 marks the missing samples, or set them to NaN";
            return Err(dcsc_gpu::Error::Usage(format!("inpaint needs a mask; {fix}").into()));
        }
        JobOutput::from_signals(repair.run(signals, &options, observer)?.signals)
    })
}

#[pyfunction]
fn reconstruct(
    y: Bound<'_, PyAny>,
    axes: Option<String>,
    given: Bound<'_, PyDict>,
    has_callback: bool,
) -> PyResult<Job> {
    let arguments = arguments("reconstruct", &given)?;
    let builder = JobBuilder::new(&arguments, has_callback)?;
    let y = from_numpy(&y)?;
    let mut options = RestoreOptions::from_arguments(&arguments).raise()?;
    options.interrupt = Some(builder.interrupt());
    builder.spawn_with(move |observer, call, _| {
        let [forward, adjoint] = ["forward", "adjoint"].map(|name| move |array| call(name, array));
        let restored = dcsc_gpu::reconstruct(y, forward, adjoint, axes.as_deref(), &options, observer)?;
        Ok(JobOutput::Signals(vec![(io::to_array(&restored.signals)?, "x".into(), None)]))
    })
}

#[pyfunction]
fn devices(py: Python<'_>) -> String {
    serde_json::json!(py.detach(dcsc_gpu::devices)).to_string()
}

#[pyfunction]
fn samples(py: Python<'_>) -> PyResult<Bound<'_, PyAny>> {
    to_numpy(py, io::samples(&Default::default()).and_then(|pictures| io::to_array(&pictures)).raise()?)
}

#[pyfunction]
fn command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| dcsc_gpu::cli::run(arguments))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{Codes, Dictionary, Job, command, decode, devices, learn, reconstruct, restore, samples};
    #[pymodule_export]
    use crate::{classes::Support, encoder::EncodeOptions, options::options, workers::Workers};
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
