//! From keyword arguments to the library's options. Whatever is absent or `None` keeps the library's default.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use dcsc_gpu::io::{Checkpoint, ReadOptions};
use dcsc_gpu::{Beta, DeviceOptions, Error, L1Weights, LearnOptions, Preprocessing, RestoreOptions, SolveOptions};
use pyo3::exceptions::{PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::convert::{Raise, from_numpy};
use crate::job::Start;
use crate::stored::Dictionary;

const MAX_THREADS: usize = 4096;

pub struct Options<'a, 'py>(pub &'a Bound<'py, PyDict>);

impl<'py> Options<'_, 'py> {
    fn object(&self, name: &str) -> PyResult<Option<Bound<'py, PyAny>>> {
        Ok(self.0.get_item(name)?.filter(|value| !value.is_none()))
    }

    fn get<T: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<Option<T>> {
        let Some(value) = self.object(name)? else { return Ok(None) };
        value.extract().map(Some).map_err(|error| match Into::<PyErr>::into(error) {
            error if error.is_instance_of::<PyOverflowError>(value.py()) => {
                PyValueError::new_err(format!("{name}={value:?} is negative or too large"))
            }
            error => PyTypeError::new_err(format!("{name}={value:?}: {}", error.value(value.py()))),
        })
    }

    fn flag(&self, name: &str) -> PyResult<bool> {
        self.get(name).map(Option::unwrap_or_default)
    }

    fn count(&self, name: &str) -> PyResult<Option<usize>> {
        match self.get(name)? {
            Some(0) => Err(PyValueError::new_err(format!("{name} must be at least 1"))),
            count => Ok(count),
        }
    }

    fn parsed<T: FromStr<Err = Error>>(&self, name: &str) -> PyResult<Option<T>> {
        self.get::<String>(name)?.map(|text| text.parse().map_err(|error| misread(name, &text, error))).transpose()
    }

    fn dictionary(&self, name: &str) -> PyResult<Option<dcsc_gpu::Dictionary>> {
        self.object(name)?.map(|given| Ok(given.cast::<Dictionary>()?.get().0.clone())).transpose()
    }

    fn max_memory(&self) -> PyResult<Option<u64>> {
        let parse = |text: String| dcsc_gpu::parse_bytes(&text).map_err(|error| misread("max_memory", &text, error));
        self.get("max_memory")?.map(parse).transpose()
    }

    pub fn start(&self) -> PyResult<Start> {
        let threads = self.count("threads")?.unwrap_or(0).min(MAX_THREADS);
        Ok(Start { threads, waits: self.object("callback")?.is_some(), ..Start::default() })
    }

    fn device(&self) -> PyResult<DeviceOptions> {
        let mut options = DeviceOptions::default();
        options.kind = self.parsed("device")?.unwrap_or_default();
        options.adapter = self.get("adapter")?;
        options.precision = self.parsed("precision")?.unwrap_or_default();
        Ok(options)
    }

    pub fn reading(&self) -> PyResult<ReadOptions> {
        let mut options = ReadOptions::default();
        options.axes = self.get("axes")?;
        options.key = self.get("key")?;
        options.decimal = self.parsed("decimal")?;
        options.grey = self.flag("grey")?;
        options.video = self.flag("video")?;
        options.frames = self.get::<(usize, usize)>("frames")?.map(|(start, end)| start..end);
        options.resize = self.parsed("resize")?;
        options.max_side = self.count("max_side")?;
        options.recursive = self.flag("recursive")?;
        options.skip_unreadable = self.flag("skip_unreadable")?;
        Ok(options)
    }

    pub fn solving(&self) -> PyResult<SolveOptions> {
        let mut options = SolveOptions::default();
        options.beta = match (self.get("beta")?, self.get("beta_ratio")?) {
            (Some(_), Some(_)) => return Err(PyValueError::new_err("pass beta or beta_ratio, but not both")),
            (beta, ratio) => beta.map(Beta::Value).or(ratio.map(Beta::Ratio)),
        };
        options.preprocessing = match (self.parsed("preprocess")?, self.get("highpass_weight")?) {
            (named, None) => named,
            (Some(Preprocessing::Highpass { .. }), Some(weight)) => Some(Preprocessing::Highpass { weight }),
            _ => return Err(PyValueError::new_err("highpass_weight needs preprocess=\"highpass\"")),
        };
        let weights = |given| L1Weights::from_array("l1_weights", from_numpy(&given)?).raise();
        options.l1_weights = self.object("l1_weights")?.map(weights).transpose()?;
        options.l2_weight = self.get("l2_weight")?.unwrap_or(options.l2_weight);
        options.group_weight = self.get("group_weight")?.unwrap_or(options.group_weight);
        options.non_negative_codes = self.flag("non_negative_codes")?;
        options.boundary = self.parsed("boundary")?.unwrap_or(options.boundary);
        options.schedule = self.parsed("schedule")?.unwrap_or(options.schedule);
        options.coder = self.parsed("coder")?.unwrap_or(options.coder);
        options.tolerance = self.get("tolerance")?.unwrap_or(options.tolerance);
        options.rho = self.get("rho")?;
        options.max_iterations = self.get("max_iterations")?;
        options.time_limit = self.get("time_limit")?;
        options.target_objective = self.get("target_objective")?;
        options.device = self.device()?;
        options.max_memory = self.max_memory()?;
        Ok(options)
    }

    pub fn learning(&self) -> PyResult<LearnOptions> {
        let mut options = LearnOptions::default();
        options.solve = self.solving()?;
        options.filters = self.get("filters")?;
        options.filter_size = self.parsed("filter_size")?;
        for (size, count) in self.get::<Vec<(String, usize)>>("filter_sizes")?.unwrap_or_default() {
            options.filter_sizes.push((size.parse().map_err(|error| misread("filter_size", &size, error))?, count));
        }
        options.non_negative_filters = self.flag("non_negative_filters")?;
        options.zero_mean_filters = self.flag("zero_mean_filters")?;
        options.fixed_filters = self.dictionary("fixed_filters")?;
        options.start = match self.get::<String>("init").ok().flatten().as_deref() {
            Some("random") => Some(dcsc_gpu::Start::Random),
            Some("patches") => Some(dcsc_gpu::Start::Patches),
            _ => self.dictionary("init")?.map(dcsc_gpu::Start::Dictionary),
        };
        options.seed = self.get("seed")?.unwrap_or(options.seed);
        options.crop = self.parsed("crop")?.unwrap_or(options.crop);
        options.batch_size = self.get("batch_size")?;
        options.epochs = self.get("epochs")?;
        options.update = self.flag("update")?;
        options.stream = self.get("stream")?;
        options.announce_filters = self.object("callback")?.is_some();
        options.discard_codes = !self.flag("save_codes")?;
        options.checkpoint = self.checkpoint()?;
        Ok(options)
    }

    fn checkpoint(&self) -> PyResult<Option<Checkpoint>> {
        let path = self.get::<PathBuf>("checkpoint")?;
        let resume = self.flag("resume")?;
        let Some(path) = path else {
            return if resume { Err(PyValueError::new_err("resume needs a file as checkpoint")) } else { Ok(None) };
        };
        let mut checkpoint = Checkpoint::claim(&path).raise()?;
        checkpoint.every = match self.get::<f64>("checkpoint_every")? {
            None => checkpoint.every,
            Some(seconds @ 0.0..) => Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX),
            Some(_) => return Err(PyValueError::new_err("checkpoint_every must be a number of seconds, 0 or more")),
        };
        checkpoint.resume = resume;
        Ok(Some(checkpoint))
    }

    pub fn restoring(&self) -> PyResult<RestoreOptions> {
        let mut options = RestoreOptions::default();
        options.dictionary = self.dictionary("dictionary")?;
        options.adapt = self.flag("adapt")?;
        options.filters = self.get("filters")?;
        options.filter_size = self.parsed("filter_size")?;
        options.seed = self.get("seed")?.unwrap_or(options.seed);
        options.boundary = self.parsed("boundary")?.unwrap_or(options.boundary);
        options.coder = self.parsed("coder")?.unwrap_or(options.coder);
        options.noise = self.parsed("noise")?.unwrap_or(options.noise);
        options.sigma = self.get("sigma")?;
        options.device = self.device()?;
        options.max_memory = self.max_memory()?;
        Ok(options)
    }
}

fn misread(name: &str, text: &str, error: Error) -> PyErr {
    PyValueError::new_err(format!("{name}={text:?}: {error}"))
}
