//! Reads parts of a `.npy` file: one of its examples, or pieces of an example that is too large for memory.

use std::io::{Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use dcsc_base::{Medium, Result, Shape, Signal, Storage};
use dcsc_core::model::Dictionary;
use dcsc_formats::{arrange, has_extension, npy, open};
use ndarray::ArrayD;

use super::array_to_signals::{into_error, to_checked_signals};
use super::axis_order;
use super::lazy_signal::{LazySignal, SampleSource, StoredSignal};
use super::sample_file::{SampleFile, SampleLayout};
use crate::options::ReadOptions;

pub struct NpyFile {
    pub path: PathBuf,
    pub header: npy::NpyArrayHeader,
    /// The offset of the first value in the file, in bytes.
    data_offset: u64,
    pub letters: String,
    nan_count: OnceLock<usize>,
}

impl NpyFile {
    /// Returns `None` for any other kind of file. Also returns `None` for a faulty file: the caller then reads the
    /// whole file, which reports the fault.
    pub fn open(path: &Path, options: &ReadOptions, dictionary: Option<&Dictionary>) -> Option<Self> {
        if !has_extension(path, &["npy"]) || options.key.is_some() || options.raw.is_some() {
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
        is_complete.then(|| Self { path: path.to_owned(), header, data_offset, letters, nan_count: OnceLock::new() })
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

    fn sample_file(&self) -> SampleFile {
        SampleFile::existing(&self.path, self.data_offset, self.header.number_type, self.header.parts())
    }

    /// The number of NaNs in all examples, and of all real numbers. The file is searched once. If that fails, reading
    /// it reports why.
    pub fn count_nan(&self) -> (usize, usize) {
        let samples = self.header.shape.iter().product::<u64>() as usize;
        let count = self.nan_count.get_or_init(|| self.sample_file().count_nan(0..samples).unwrap_or(0));
        (*count, samples * self.header.parts())
    }

    pub fn has_nan(&self) -> bool {
        self.count_nan().0 > 0
    }

    /// As [`Self::stored`], but cut to the wanted stretch, which is read into memory if it is small.
    pub fn read_lazily(&self, index: Option<usize>, options: &ReadOptions) -> Option<Result<LazySignal>> {
        let stored = StoredSignal { masks_nan: true, ..self.stored(index, options)? };
        Some(stored.cut(options).and_then(|(stored, _)| match stored.is_large() {
            true => Ok(LazySignal::Stored(StoredSignal { masks_nan: self.has_nan(), ..stored })),
            false => stored.hold_if_small(options),
        }))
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
        read().map_err(|problem| into_error(&self.path, problem))
    }

    /// The separate example `index`, or else the file's only example, to be read in pieces. Returns `None` if the
    /// example is wanted whole and fits in memory, or if the options need all of it at once.
    pub fn stored(&self, index: Option<usize>, options: &ReadOptions) -> Option<StoredSignal> {
        let length: usize = self.shape().iter().product();
        let axes = self.letters.chars().filter(|letter| !"nc".contains(*letter)).count();
        if (self.numbers() <= options.max_held_samples(axes) && options.seconds.is_none()) || options.resamples() {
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
        let (depth, sample_rate) = (number.precision().into(), options.sample_rate);
        let storage = Storage { depth, is_complex, axes, sample_rate, ..Storage::default() };
        let header = Signal { storage, ..Signal::new(&name, Medium::Array, Shape::new(&sizes)?, Vec::new()) };
        let source = SampleSource::Strided(Arc::new(self.sample_file()), layout);
        Some(StoredSignal::new(header, channels * self.header.parts(), source, options))
    }
}

#[cfg(test)]
mod tests {
    use dcsc_base::{Complex, Precision};
    use dcsc_core::model::Region;

    use super::*;
    use crate::io::read_signals;
    use crate::options::{MaskSource, PieceOptions};

    #[test]
    fn pieces_of_a_complex_array_equal_those_of_the_whole() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("x.npy");
        let values =
            (0..360).map(|at| Complex::new(at.into(), if at % 7 == 0 { f64::NAN } else { 0.5 - f64::from(at) }));
        let numbers = values.flat_map(|value| [value.re, value.im]);
        npy::write_floats(std::fs::File::create(&path).unwrap(), &[3, 4, 5, 6], numbers, true, Precision::F32).unwrap();
        for axes in ["ctyx", "tyxc", "xcyt"] {
            let mask = Some(MaskSource::Nan);
            let mut options = ReadOptions { axes: Some(axes.into()), frames: Some(1..3), mask, ..Default::default() };
            let whole = read_signals(std::slice::from_ref(&path), &options, None, &mut |_| {}).unwrap().remove(0);
            options.pieces =
                Some(PieceOptions { max_samples: 100, holds_recordings: false, folder: folder.path().into() });
            let stored = NpyFile::open(&path, &options, None).unwrap().stored(None, &options).unwrap();
            let region = Region { whole: whole.shape, corner: [1, 2, 1], shape: whole.shape.with_extents([2, 3, 3]) };
            let piece = StoredSignal { masks_nan: true, ..stored }.read(region).unwrap();
            let expected = region.of(&whole);
            assert_eq!((piece.to_array(), piece.mask), (expected.to_array(), expected.mask), "{axes}");
        }
    }
}
