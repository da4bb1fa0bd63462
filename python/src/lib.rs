//! `dcsc._native`: carries arrays, options and events between Python and the library. `_native.pyi` lists it.

// Its tests are in Python, and a test program would have no interpreter to link to.
#![cfg(not(test))]

mod convert;
mod inputs;
mod job;
mod options;
mod stored;

use std::ffi::OsString;

use dcsc_gpu::io;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use self::convert::{Raise, to_numpy};
use self::inputs::Source;
use self::job::{Job, Outcome, Start};
use self::options::Options;
use self::stored::{Codes, Dictionary};

#[pyfunction]
fn learn(source: Source, given: Bound<'_, PyDict>) -> PyResult<Job> {
    let given = Options(&given);
    let mut options = given.learning()?;
    let reading = given.reading()?;
    let start = given.start()?;
    options.solve.interrupt = Some(start.interrupt());
    start.run(move |observer| {
        options.check()?;
        let model = match &options.start {
            Some(dcsc_gpu::Start::Dictionary(dictionary)) => Some(dictionary),
            _ => options.fixed_filters.as_ref(),
        };
        let learned = dcsc_gpu::learn(source.open(&reading, model, observer)?, &options, observer)?;
        if !options.keeps_checkpoint_after(learned.report.stop_reason) {
            options.checkpoint.map_or(Ok(()), io::Checkpoint::remove)?;
        }
        Ok(Outcome::Learned(Box::new(learned)))
    })
}

#[pyfunction]
fn encode(source: Source, dictionary: &Dictionary, given: Bound<'_, PyDict>) -> PyResult<Job> {
    let given = Options(&given);
    let dictionary = dictionary.0.clone();
    let mut options = given.solving()?;
    let reading = given.reading()?;
    let start = given.start()?;
    options.interrupt = Some(start.interrupt());
    start.run(move |observer| {
        options.check()?;
        let inputs = source.open(&reading, Some(&dictionary), observer)?;
        Ok(Outcome::Encoded(Box::new(dcsc_gpu::encode(inputs, &dictionary, &options, observer)?)))
    })
}

#[pyfunction]
fn decode(codes: Py<Codes>, dictionary: &Dictionary) -> PyResult<Job> {
    let dictionary = dictionary.0.clone();
    Start::default().run(move |_| Outcome::of_signals(dcsc_gpu::decode(&codes.get().0, &dictionary)?))
}

#[pyfunction]
fn restore(source: Source, only_holes: bool, given: Bound<'_, PyDict>) -> PyResult<Job> {
    let given = Options(&given);
    let mut options = given.restoring()?;
    let reading = given.reading()?;
    let start = given.start()?;
    options.interrupt = Some(start.interrupt());
    start.run(move |observer| {
        options.check()?;
        let signals = source.read(&reading, options.dictionary.as_ref(), observer)?;
        let restore = if only_holes { dcsc_gpu::inpaint } else { dcsc_gpu::denoise };
        Outcome::of_signals(restore(signals, &options, observer)?.signals)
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
    use super::{Codes, Dictionary, Job, command, decode, devices, encode, learn, restore, samples};
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
