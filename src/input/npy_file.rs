//! Reads parts of a `.npy` file: one of its examples, or pieces of an example that is too large for memory.

use std::io::{Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use dcsc_base::{Error, Medium, Result, Shape, Signal, Storage};
use dcsc_core::model::Dictionary;
use dcsc_formats::{arrange, has_extension, npy, open};
use ndarray::ArrayD;

use super::array_to_signals::to_checked_signals;
use super::axis_order;
use super::lazy_signal::StoredSignal;
use super::sample_file::{SampleFile, SampleLayout};
use crate::options::ReadOptions;

pub struct NpyFile {
    pub path: PathBuf,
    pub header: npy::NpyArrayHeader,
    /// The offset of the first value in the file, in bytes.
    data_offset: u64,
    pub letters: String,
}

impl NpyFile {
    /// Returns `None` for any other kind of file. Also returns `None` for a faulty file: the caller then reads the
    /// whole file, which reports the fault.
    pub fn open(path: &Path, options: &ReadOptions, dictionary: Option<&Dictionary>) -> Option<Self> {
        if !has_extension(path, &["npy"]) || options.key.is_some() {
            return None;
        }
        let mut file = open(path).ok()?;
        let header = npy::NpyArrayHeader::read(&mut file).ok()?;
        let data_offset = file.stream_position().ok()?;
        let shape: Vec<usize> = header.shape.iter().map(|&size| size as usize).collect();
        let letters =
            options.axes.as_deref().or_else(|| axis_order::infer_axes(&shape, dictionary).ok())?.to_lowercase();
        let bytes = (shape.iter().product::<usize>() * header.parts() * header.number_type.bytes) as u64;
        let is_complete = bytes > 0 && path.metadata().ok()?.len() >= data_offset + bytes;
        is_complete.then(|| Self { path: path.to_owned(), header, data_offset, letters })
    }

    /// Whether the file stores several examples one after another, so that each example can be read separately.
    pub fn has_separate_examples(&self) -> bool {
        let shape = &self.header.shape;
        !self.header.fortran_order && self.letters.starts_with('n') && self.letters.len() == shape.len() && shape[0] > 1
    }

    pub fn count(&self) -> usize {
        self.header.shape[0] as usize
    }

    /// The shape of the array, but with only one of its separate examples.
    pub fn shape(&self) -> Vec<usize> {
        let mut shape: Vec<usize> = self.header.shape.iter().map(|&size| size as usize).collect();
        if self.has_separate_examples() {
            shape[0] = 1;
        }
        shape
    }

    /// The real numbers in an array of [`Self::shape`].
    fn numbers(&self) -> usize {
        self.shape().iter().product::<usize>() * self.header.parts()
    }

    /// Reads one of the separate examples.
    pub fn read(&self, index: usize, options: &ReadOptions) -> Result<Vec<Signal>> {
        let mut file = open(&self.path)?;
        let number = self.header.number_type;
        let name = format!("{}[{index}]", self.path.display());
        let mut read = || {
            let length = self.numbers();
            options.check_memory(16 * dcsc_base::limits::check_values(&[length as u64])?)?;
            file.seek(SeekFrom::Start(self.data_offset + (index * length * number.bytes) as u64))?;
            let shape: Vec<u64> = self.shape().into_iter().map(|size| size as u64).collect();
            to_checked_signals(
                self.header.read_values(&mut file, &shape)?,
                index,
                Some(&self.letters),
                &name,
                options,
                None,
            )
        };
        read().map_err(|problem| Error::file(&self.path, problem))
    }

    /// The separate example `index`, or else the file's only example, to be read in pieces. Returns `None` if the
    /// example fits in memory, or if the options need all of it at once.
    pub fn stored(&self, index: Option<usize>, options: &ReadOptions) -> Option<StoredSignal> {
        let length: usize = self.shape().iter().product();
        let max_samples = options.pieces.as_ref()?.max_samples;
        if self.numbers() <= max_samples || options.grey || options.resize.is_some() || options.max_side.is_some() {
            return None;
        }
        // An array of `()` takes no memory, and its strides follow the axes to their places.
        let shape = ndarray::ShapeBuilder::set_f(ndarray::IxDyn(&self.shape()), self.header.fortran_order);
        let array = ArrayD::from_shape_vec(shape, vec![(); length]).ok()?;
        let array = arrange(array, &self.letters, 'n', "").ok()?;
        let [1, channels, sizes @ ..] = array.shape() else { return None };
        let mut sizes = sizes.to_vec();
        let mut layout =
            SampleLayout { first: index.unwrap_or(0) * length, strides: [array.strides()[1] as usize, 0, 0, 0] };
        let strides = layout.strides[4 - sizes.len()..].iter_mut().zip(&array.strides()[2..]);
        strides.for_each(|(stride, &stored)| *stride = stored as usize);
        if let Some(wanted) = &options.frames {
            let [available, _, _] = &mut sizes[..] else { return None };
            *available = wanted.end.min(*available).checked_sub(wanted.start)?;
            layout.first += wanted.start * layout.strides[1];
        }
        let number = self.header.number_type;
        let name = self.path.display().to_string() + &index.map_or(String::new(), |index| format!("[{index}]"));
        let axes = Some(self.letters.replace('z', "t"));
        let is_complex = self.header.is_complex;
        let storage = Storage { depth: number.precision().into(), is_complex, axes, ..Storage::default() };
        Some(StoredSignal {
            header: Signal { storage, ..Signal::new(&name, Medium::Array, Shape::new(&sizes)?, Vec::new()) },
            channels: channels * self.header.parts(),
            file: Arc::new(SampleFile::existing(&self.path, self.data_offset, number, self.header.parts())),
            layout,
            masks_nan: false,
            max_samples,
        })
    }
}
