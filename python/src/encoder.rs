//! The jobs of `dcsc.Encoder` and `dcsc.torch`, whose options are read once for many calls.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use dcsc_gpu::SolveOptions;
use dcsc_gpu::options::{Declared, ReadOptions};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::classes::{Codes, Dictionary, Support};
use crate::convert::{Raise, from_numpy};
use crate::inputs::InputSource;
use crate::job::{Job, JobBuilder, JobOutput, thread_count};
use crate::options::arguments;
use crate::workers::Workers;

/// Up to this product of samples and filters, waking further threads costs more than they save.
const MAX_CODES_OF_ONE_THREAD: usize = 1 << 13;

#[pyclass(frozen, module = "dcsc._native")]
pub struct EncodeOptions {
    solve: SolveOptions,
    read: Arc<ReadOptions>,
    threads: usize,
}

impl EncodeOptions {
    fn job(&self, workers: Workers, threads: usize, has_callback: bool) -> (JobBuilder, SolveOptions) {
        let builder = JobBuilder::on(workers, threads, has_callback);
        let mut options = self.solve.clone();
        options.interrupt = Some(builder.interrupt());
        (builder, options)
    }
}

#[pymethods]
impl EncodeOptions {
    #[new]
    fn new(given: Bound<'_, PyDict>) -> PyResult<Self> {
        let arguments = arguments("encode", &given)?;
        let threads = thread_count(&arguments)?;
        let solve = SolveOptions::from_arguments(&arguments).raise()?;
        let read = ReadOptions::from_arguments(&arguments).raise()?.into();
        solve.check().raise()?;
        Ok(Self { solve, read, threads })
    }

    fn encode(
        &self,
        workers: Workers,
        source: InputSource,
        dictionary: &Dictionary,
        init: Option<&Codes>,
        has_callback: bool,
    ) -> PyResult<Job> {
        let is_tiny = source.samples().is_some_and(|samples| samples * dictionary.0.count() <= MAX_CODES_OF_ONE_THREAD);
        let (builder, mut options) = self.job(workers, if is_tiny { 1 } else { self.threads }, has_callback);
        options.initial_codes = init.map(|codes| codes.0.clone().into()).or(options.initial_codes);
        let (dictionary, read) = (dictionary.0.clone(), Arc::clone(&self.read));
        builder.spawn_with(move |observer, _, encoder| {
            let inputs = source.open(&read, Some(&dictionary), observer)?;
            Ok(JobOutput::Encoded(Box::new(encoder.encode(inputs, &dictionary, &options, observer)?)))
        })
    }

    fn forward(&self, workers: Workers, x: &Bound<'_, PyAny>, filters: &Dictionary, betas: Vec<f64>) -> PyResult<Job> {
        let (builder, options) = self.job(workers, self.threads, false);
        let (x, filters) = (from_numpy(x)?, filters.0.clone());
        builder.spawn_with(move |observer, _, encoder| {
            Ok(JobOutput::Support(Box::new(encoder.forward(x, filters, betas, &options, observer)?)))
        })
    }

    fn backward(&self, workers: Workers, support: &Support, of_codes: &Bound<'_, PyAny>) -> PyResult<Job> {
        let builder = JobBuilder::on(workers, self.threads, false);
        let (codes, of_codes, interrupt) = (Arc::clone(&support.0), from_numpy(of_codes)?, builder.interrupt());
        builder.spawn(move |_| {
            codes.backward(&of_codes.into_vec(), &|| interrupt.load(Ordering::Relaxed)).map(JobOutput::Gradients)
        })
    }
}
