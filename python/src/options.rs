//! Turns keyword arguments into the library's options. A keyword that is absent or `None` keeps its default.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use dcsc_gpu::declaration::{Declared, ValueKind};
use dcsc_gpu::io::{Checkpoint, ReadOptions};
use dcsc_gpu::{Beta, Error, L1Weights, LearnOptions, Preprocessing, Psf, RestoreOptions, SolveOptions};
use pyo3::exceptions::{PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::classes::{Codes, Dictionary};
use crate::convert::{Raise, from_numpy};
use crate::job::JobBuilder;

const MAX_THREADS: usize = 4096;

/// The keyword arguments of a call.
pub struct Keywords<'a, 'py>(pub &'a Bound<'py, PyDict>);

impl<'py> Keywords<'_, 'py> {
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

    fn switch(&self, name: &str) -> PyResult<bool> {
        self.get(name).map(Option::unwrap_or_default)
    }

    fn count(&self, name: &str) -> PyResult<Option<usize>> {
        match self.get(name)? {
            Some(0) => Err(PyValueError::new_err(format!("{name} must be at least 1"))),
            count => Ok(count),
        }
    }

    fn parsed<T: FromStr<Err = Error>>(&self, name: &str) -> PyResult<Option<T>> {
        self.get::<String>(name)?.map(|text| text.parse().map_err(|error| parse_error(name, &text, error))).transpose()
    }

    fn dictionary(&self, name: &str) -> PyResult<Option<dcsc_gpu::Dictionary>> {
        self.object(name)?.map(|given| Ok(given.cast::<Dictionary>()?.get().0.clone())).transpose()
    }

    /// A size as text. Python may give `8`, `(8, 12)` or `"8x12"`.
    fn size_text(&self, name: &str) -> PyResult<Option<String>> {
        let Some(value) = self.object(name)? else { return Ok(None) };
        Ok(Some(match value.extract::<Vec<i64>>() {
            Ok(sizes) => sizes.iter().map(i64::to_string).collect::<Vec<_>>().join("x"),
            Err(_) => value.str()?.to_string(),
        }))
    }

    /// Options in which every field that `src/options` declares with a flag is set from its keyword.
    fn declared<O: Declared>(&self) -> PyResult<O> {
        let mut options = O::default();
        for declaration in O::declarations() {
            let name = &declaration.keyword();
            // A float's text parses back to the same float.
            let text = match declaration.kind {
                ValueKind::Switch => self.switch(name)?.then(|| "on".to_owned()),
                ValueKind::Number => self.get::<f64>(name)?.map(|number| number.to_string()),
                ValueKind::Integer => self.get::<u64>(name)?.map(|number| number.to_string()),
                ValueKind::Size => self.size_text(name)?,
                ValueKind::Choice(_) | ValueKind::Text => self.get(name)?,
            };
            if let Some(text) = text {
                declaration.set(&mut options, &text).map_err(|error| parse_error(name, &text, error))?;
            }
        }
        Ok(options)
    }

    pub fn job_builder(&self) -> PyResult<JobBuilder> {
        let threads = self.count("threads")?.unwrap_or(0).min(MAX_THREADS);
        Ok(JobBuilder { threads, has_callback: self.object("callback")?.is_some(), ..JobBuilder::default() })
    }

    pub fn read_options(&self) -> PyResult<ReadOptions> {
        let mut options = ReadOptions::default();
        options.axes = self.get("axes")?;
        options.key = self.get("key")?;
        options.decimal = self.parsed("decimal")?;
        options.grey = self.switch("grey")?;
        options.video = self.switch("video")?;
        options.frames = self.get::<(usize, usize)>("frames")?.map(|(start, end)| start..end);
        options.resize = self.parsed("resize")?;
        options.max_side = self.count("max_side")?;
        options.sample_rate = self.get("sample_rate")?;
        options.recursive = self.switch("recursive")?;
        options.skip_unreadable = self.switch("skip_unreadable")?;
        Ok(options)
    }

    pub fn solve_options(&self) -> PyResult<SolveOptions> {
        let mut options: SolveOptions = self.declared()?;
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
        options.device = self.declared()?;
        Ok(options)
    }

    pub fn encode_options(&self) -> PyResult<SolveOptions> {
        let mut options = self.solve_options()?;
        let codes = |given: Bound<'py, PyAny>| PyResult::Ok(given.cast::<Codes>()?.get().0.clone().into());
        options.initial_codes = self.object("initial_codes")?.map(codes).transpose()?;
        Ok(options)
    }

    pub fn learn_options(&self) -> PyResult<LearnOptions> {
        let mut options: LearnOptions = self.declared()?;
        options.solve = self.solve_options()?;
        options.filter_size = self.parsed("filter_size")?;
        for (size, count) in self.get::<Vec<(String, usize)>>("filter_sizes")?.unwrap_or_default() {
            options.filter_sizes.push((size.parse().map_err(|error| parse_error("filter_size", &size, error))?, count));
        }
        options.fixed_filters = self.dictionary("fixed_filters")?;
        options.start = match self.get::<String>("init").ok().flatten().as_deref() {
            Some("random") => Some(dcsc_gpu::Start::Random),
            Some("patches") => Some(dcsc_gpu::Start::Patches),
            _ => self.dictionary("init")?.map(dcsc_gpu::Start::Dictionary),
        };
        options.announce_filters = self.object("callback")?.is_some();
        options.discard_codes = !self.switch("save_codes")?;
        options.checkpoint = self.checkpoint()?;
        Ok(options)
    }

    fn checkpoint(&self) -> PyResult<Option<Checkpoint>> {
        let path = self.get::<PathBuf>("checkpoint")?;
        let resume = self.switch("resume")?;
        let every = match self.get::<f64>("checkpoint_every")? {
            None => None,
            Some(seconds @ 0.0..) => Some(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)),
            Some(_) => return Err(PyValueError::new_err("checkpoint_every must be a number of seconds, 0 or more")),
        };
        let Some(path) = path else {
            return if resume { Err(PyValueError::new_err("resume needs a file as checkpoint")) } else { Ok(None) };
        };
        let mut checkpoint = Checkpoint::claim(&path).raise()?;
        checkpoint.every = every.unwrap_or(checkpoint.every);
        checkpoint.resume = resume;
        Ok(Some(checkpoint))
    }

    pub fn psf(&self) -> PyResult<Psf> {
        match (self.object("psf")?, self.get::<Vec<f64>>("psf_sigma")?) {
            (Some(psf), None) => match psf.extract::<String>() {
                Ok(path) => Psf::read(path).raise(),
                Err(_) => Psf::from_array("psf", from_numpy(&psf)?).raise(),
            },
            (None, Some(sigmas)) => Psf::gaussian(&sigmas).raise(),
            _ => Err(PyValueError::new_err("deblur needs the blur; pass psf or psf_sigma, but not both")),
        }
    }

    pub fn restore_options(&self) -> PyResult<RestoreOptions> {
        let mut options: RestoreOptions = self.declared()?;
        options.dictionary = self.dictionary("dictionary")?;
        options.device = self.declared()?;
        Ok(options)
    }
}

fn parse_error(name: &str, text: &str, error: Error) -> PyErr {
    PyValueError::new_err(format!("{name}={text:?}: {error}"))
}
