//! `dcsc._native`: passes arrays, options and events between Python and the library. `_native.pyi` has its stubs.

// This crate is tested from Python. A Rust test program would have no interpreter to link to.
#![cfg(not(test))]

mod classes;
mod convert;
mod inputs;
mod job;
mod options;

use std::ffi::OsString;

use dcsc_gpu::io;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use self::classes::{Codes, Dictionary};
use self::convert::{Raise, from_numpy, to_numpy};
use self::inputs::InputSource;
use self::job::{Job, JobBuilder, JobOutput};
use self::options::Keywords;

#[pyfunction]
fn learn(source: InputSource, arguments: Bound<'_, PyDict>) -> PyResult<Job> {
    let keywords = Keywords(&arguments);
    let mut options = keywords.learn_options()?;
    let read_options = keywords.read_options()?;
    let builder = keywords.job_builder()?;
    options.solve.interrupt = Some(builder.interrupt());
    builder.spawn(move |observer| {
        options.check()?;
        let given_dictionary = match &options.start {
            Some(dcsc_gpu::Start::Dictionary(dictionary)) => Some(dictionary),
            _ => options.fixed_filters.as_ref(),
        };
        let learned = dcsc_gpu::learn(source.open(&read_options, given_dictionary, observer)?, &options, observer)?;
        if !options.keeps_checkpoint_after(learned.report.stop_reason) {
            options.checkpoint.map_or(Ok(()), io::Checkpoint::remove)?;
        }
        Ok(JobOutput::Learned(Box::new(learned)))
    })
}

#[pyfunction]
fn encode(source: InputSource, dictionary: &Dictionary, arguments: Bound<'_, PyDict>) -> PyResult<Job> {
    let keywords = Keywords(&arguments);
    let dictionary = dictionary.0.clone();
    let mut options = keywords.encode_options()?;
    let read_options = keywords.read_options()?;
    let builder = keywords.job_builder()?;
    options.interrupt = Some(builder.interrupt());
    builder.spawn(move |observer| {
        options.check()?;
        let inputs = source.open(&read_options, Some(&dictionary), observer)?;
        Ok(JobOutput::Encoded(Box::new(dcsc_gpu::encode(inputs, &dictionary, &options, observer)?)))
    })
}

#[pyfunction]
fn decode(codes: Py<Codes>, dictionary: &Dictionary, only_filters: Option<Vec<usize>>) -> PyResult<Job> {
    let dictionary = dictionary.0.clone();
    JobBuilder::default().spawn(move |_| {
        let chosen = only_filters.map(|filters| codes.get().0.clone().only_filters(&filters)).transpose()?;
        JobOutput::from_signals(dcsc_gpu::decode(chosen.as_ref().unwrap_or(&codes.get().0), &dictionary)?)
    })
}

#[pyfunction]
fn restore(source: InputSource, inpaint: bool, arguments: Bound<'_, PyDict>) -> PyResult<Job> {
    let keywords = Keywords(&arguments);
    let mut options = keywords.restore_options()?;
    let read_options = keywords.read_options()?;
    let builder = keywords.job_builder()?;
    options.interrupt = Some(builder.interrupt());
    builder.spawn(move |observer| {
        options.check()?;
        let signals = source.read(&read_options, options.dictionary.as_ref(), observer)?;
        let restore = if inpaint { dcsc_gpu::inpaint } else { dcsc_gpu::denoise };
        JobOutput::from_signals(restore(signals, &options, observer)?.signals)
    })
}

#[pyfunction]
fn deblur(source: InputSource, arguments: Bound<'_, PyDict>) -> PyResult<Job> {
    let keywords = Keywords(&arguments);
    let mut options = keywords.restore_options()?;
    let psf = keywords.psf()?;
    let read_options = keywords.read_options()?;
    let builder = keywords.job_builder()?;
    options.interrupt = Some(builder.interrupt());
    builder.spawn(move |observer| {
        options.check()?;
        let signals = source.read(&read_options, options.dictionary.as_ref(), observer)?;
        JobOutput::from_signals(dcsc_gpu::deblur(signals, &psf, &options, observer)?.signals)
    })
}

#[pyfunction]
fn reconstruct(y: Bound<'_, PyAny>, arguments: Bound<'_, PyDict>) -> PyResult<Job> {
    let keywords = Keywords(&arguments);
    let y = from_numpy(&y)?;
    let mut options = keywords.restore_options()?;
    let axes = keywords.read_options()?.axes;
    let builder = keywords.job_builder()?;
    options.interrupt = Some(builder.interrupt());
    builder.spawn_with_caller(move |observer, call| {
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
    use super::{
        Codes, Dictionary, Job, command, deblur, decode, devices, encode, learn, reconstruct, restore, samples,
    };
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
