//! From arrays and tables to signals.

use std::io::{Seek, SeekFrom};
use std::path::{Path, PathBuf};

use ndarray::{ArrayD, Axis, Slice};

use super::arrays::{self, Key};
use super::formats::{Format, npy, table};
use super::options::ReadOptions;
use super::{Parsed, axes, resample};
use crate::error::{Error, Result};
use crate::model::{Array, Dictionary, Signal, Storage};

/// `warn` takes what may not be as the user meant.
pub fn read(
    path: &Path,
    format: Format,
    options: &ReadOptions,
    dictionary: Option<&Dictionary>,
    warn: &dyn Fn(String),
) -> Result<Vec<Signal>> {
    if format == Format::Zip && options.key.is_none() && super::stored::is_ours(path) {
        return Err(Error::file(
            path,
            "it is a dictionary, codes or a checkpoint, not an input; pass a dictionary as -d",
        ));
    }
    if format == Format::Text && super::folder::is_named_as_picture(path) {
        return Err(Error::file(path, format!("{}: it is text or empty, not a picture", super::UNREADABLE)));
    }
    let decimal = options.decimal;
    let allow_missing = options.mask.is_some();
    let as_table = table::Options { columns: None, decimal, allow_missing, warn: Some(warn) };
    let mut array = arrays::read(path, Key { name: options.key.as_deref(), flag: Some("--key") }, as_table)?;
    if options.axes.is_none() {
        array = arrays::as_vector(format, array);
    }
    let is_table = format == Format::Text && options.axes.is_none() && array.0.ndim() == 2;
    if is_table && options.key.is_none() && rises_throughout(array.0.index_axis(Axis(1), 0).iter()) {
        warn("its first column only rises, as time does, but is read as a channel; --key picks the columns".into());
    }
    let letters = options.axes.as_deref().or(is_table.then_some("xc"));
    checked_examples(array, 0, letters, &path.display().to_string(), options, dictionary)
        .map_err(|problem| Error::file(path, problem))
}

/// `first` is where the array starts along the first axis of its file.
pub fn checked_examples(
    Array(array, precision): Array,
    first: usize,
    letters: Option<&str>,
    name: &str,
    options: &ReadOptions,
    dictionary: Option<&Dictionary>,
) -> Parsed<Vec<Signal>> {
    if array.is_empty() {
        return Err("the array is empty".into());
    }
    let is_usable = options.mask.is_some() || array.fold(true, |all, value| all & value.is_finite());
    if let Some((index, value)) = array.indexed_iter().take_while(|_| !is_usable).find(|(_, value)| !value.is_finite())
    {
        let mut index = ndarray::Dimension::slice(&index).to_vec();
        index.iter_mut().take(1).for_each(|index| *index += first);
        return Err(
            format!("the value at {index:?} is {value}; replace infinite values, and pass --mask nan for NaN").into()
        );
    }
    let letters = match letters {
        Some(letters) => letters,
        None => axes::sole_reading(array.shape(), dictionary)?,
    };
    examples_of(Array(array, precision), letters, name, options)
}

/// The signals of an array whose axes are `letters`.
pub fn examples_of(
    Array(array, precision): Array,
    letters: &str,
    name: &str,
    options: &ReadOptions,
) -> Parsed<Vec<Signal>> {
    let mut array = axes::arrange(array, letters, 'n', "--axes")?;
    if let Some(wanted) = &options.frames {
        let &[_, _, available, _, _] = array.shape() else {
            return Err("--frames needs a t axis; check --axes".into());
        };
        if wanted.start >= available.min(wanted.end) {
            return Err(none_selected(available).into());
        }
        array.slice_axis_inplace(Axis(2), Slice::from(wanted.start..wanted.end.min(available)));
    }
    let depth = precision.into();
    let storage = Storage { depth, axes: Some(letters.to_lowercase().replace('z', "t")), ..Storage::default() };
    let several = array.len_of(Axis(0)) > 1;
    let example = |(index, example)| {
        let name = if several { format!("{name}[{index}]") } else { name.to_owned() };
        let signal = Signal::from_array(&name, example).or(Err("the array is empty or too large"))?;
        resample::adjust(Signal { storage: storage.clone(), ..signal }, options)
    };
    array.outer_iter().enumerate().map(example).collect()
}

/// A `.npy` file whose examples follow one another, so that each can be read alone.
pub struct Rows {
    pub path: PathBuf,
    header: npy::Header,
    start: u64,
    pub letters: String,
}

impl Rows {
    /// `None` for any other file, and for one that has a fault: reading it whole then names that.
    pub fn of(path: &Path, options: &ReadOptions, dictionary: Option<&Dictionary>) -> Option<Self> {
        if !super::has_extension(path, &["npy"]) || options.key.is_some() {
            return None;
        }
        let mut file = super::open(path).ok()?;
        let header = npy::Header::read(&mut file).ok()?;
        let start = file.stream_position().ok()?;
        let shape: Vec<usize> = header.shape.iter().map(|&size| size as usize).collect();
        let letters = options.axes.as_deref().or_else(|| axes::sole_reading(&shape, dictionary).ok())?.to_lowercase();
        let bytes = (shape.iter().product::<usize>() * header.number.bytes) as u64;
        let is_whole = bytes > 0 && path.metadata().ok()?.len() >= start + bytes;
        (is_whole && !header.fortran && letters.starts_with('n') && letters.len() == shape.len() && shape[0] > 1)
            .then(|| Self { path: path.to_owned(), header, start, letters })
    }

    pub fn count(&self) -> usize {
        self.header.shape[0] as usize
    }

    /// Of an array of one example.
    pub fn shape(&self) -> Vec<usize> {
        [1].into_iter().chain(self.header.shape[1..].iter().map(|&size| size as usize)).collect()
    }

    pub fn read(&self, row: usize, options: &ReadOptions) -> Result<Vec<Signal>> {
        let mut file = super::open(&self.path)?;
        let number = self.header.number;
        let name = format!("{}[{row}]", self.path.display());
        let mut read = || {
            let length: usize = self.shape().iter().product();
            file.seek(SeekFrom::Start(self.start + (row * length * number.bytes) as u64))?;
            let array = ArrayD::from_shape_vec(self.shape(), number.read(&mut file, length)?)?;
            checked_examples(Array(array, number.precision()), row, Some(&self.letters), &name, options, None)
        };
        read().map_err(|problem| Error::file(&self.path, problem))
    }
}

fn rises_throughout<'a>(values: impl ExactSizeIterator<Item = &'a f64>) -> bool {
    values.len() > 4 && values.is_sorted_by(|a, b| a < b)
}

pub fn none_selected(available: usize) -> String {
    format!("it has {available} frames, and none is selected; check --frames, which counts from 0")
}
