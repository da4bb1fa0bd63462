//! Samples in a file, of which any box can be read: a `.npy` file, a raw recording, or a temporary copy of another input.

use std::fs::File;
use std::io::{Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use dcsc_base::{Array, Error, Message, Precision, Result, Shape, message};
use dcsc_core::model::Region;
use dcsc_formats::{FormatResult, NumberKind, NumberType, open};
use ndarray::{Array5, Axis, Dimension, Slice};

/// Where a signal's samples lie in a file, counted in samples.
#[derive(Debug, Clone, Copy)]
pub struct SampleLayout {
    pub first: usize,
    /// The strides of c, t, y and x.
    pub strides: [usize; 4],
}

impl SampleLayout {
    /// The axes `c [t] [y] x`.
    pub fn planar(first: usize, shape: Shape) -> Self {
        let [_, height, width] = shape.extents();
        Self { first, strides: [shape.volume(), height * width, width, 1] }
    }
}

pub struct SampleFile {
    /// The file, or the folder of a temporary file.
    path: PathBuf,
    /// Any other file is opened for each read, because a run may have more inputs than a process can keep open.
    temporary: Option<File>,
    /// The byte at which the samples begin.
    offset: u64,
    number: NumberType,
    /// The numbers in each sample: 2 if the parts of complex samples lie side by side, and otherwise 1.
    parts: usize,
}

/// A position of its own in a file that several threads use.
struct FileCursor<'a> {
    file: &'a File,
    offset: u64,
}

impl Read for FileCursor<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> std::io::Result<usize> {
        #[cfg(unix)]
        let count = std::os::unix::fs::FileExt::read_at(self.file, bytes, self.offset);
        #[cfg(windows)]
        let count = std::os::windows::fs::FileExt::seek_read(self.file, bytes, self.offset);
        count.inspect(|&count| self.offset += count as u64)
    }
}

impl Write for FileCursor<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        #[cfg(unix)]
        let count = std::os::unix::fs::FileExt::write_at(self.file, bytes, self.offset);
        #[cfg(windows)]
        let count = std::os::windows::fs::FileExt::seek_write(self.file, bytes, self.offset);
        count.inspect(|&count| self.offset += count as u64)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

fn temporary_error(folder: &Path, problem: impl Into<Message>) -> Error {
    let fix = message!("free some space, set TMPDIR to another folder, or raise ", [max_memory]);
    Error::file(folder, message!("an input that does not fit in memory cannot be kept there: ", (problem), "; ", (fix)))
}

impl SampleFile {
    pub(super) fn existing(path: &Path, offset: u64, number: NumberType, parts: usize) -> Self {
        Self { path: path.to_owned(), temporary: None, offset, number, parts }
    }

    pub fn temporary(folder: &Path, precision: Precision) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).map_err(|error| temporary_error(folder, error))?;
        let number = NumberType::native(NumberKind::Float, if precision == Precision::F64 { 8 } else { 4 });
        Ok(Self { path: folder.to_owned(), temporary: Some(file), offset: 0, number, parts: 1 })
    }

    pub fn precision(&self) -> Precision {
        self.number.precision()
    }

    fn with_file<T>(&self, work: impl FnOnce(&File) -> FormatResult<T>) -> Result<T> {
        match &self.temporary {
            Some(file) => work(file).map_err(|problem| temporary_error(&self.path, problem)),
            None => work(open(&self.path)?.get_ref()).map_err(|problem| Error::file(&self.path, problem)),
        }
    }

    fn at<'a>(&self, file: &'a File, index: usize) -> FileCursor<'a> {
        FileCursor { file, offset: self.offset + (index * self.parts * self.number.bytes) as u64 }
    }

    /// How many numbers in these samples are NaN.
    pub(super) fn count_nan(&self, samples: Range<usize>) -> Result<usize> {
        self.with_file(|file| self.number.count_nan(self.at(file, samples.start), samples.len() * self.parts))
    }

    /// Writes samples to a temporary file, from the index `first` on. Any gap before them is filled with zeros.
    pub fn write(&self, first: usize, samples: &[f64]) -> Result<()> {
        self.with_file(|file| {
            let mut cursor = self.at(file, first);
            let write = |block: &[f64]| match self.number.precision() {
                Precision::F64 => cursor.write_all(bytemuck::cast_slice(block)),
                Precision::F32 => {
                    cursor.write_all(bytemuck::cast_slice(&Vec::from_iter(block.iter().map(|&x| x as f32))))
                }
            };
            Ok(samples.chunks(1 << 16).try_for_each(write)?)
        })
    }

    /// The samples of some channels in a region, with axes `c [t] [y] x`. A complex channel counts as two.
    pub fn read(&self, layout: SampleLayout, channels: Range<usize>, region: Region) -> Result<Vec<f64>> {
        let [frames, rows, columns] = region.shape.extents();
        let channels = channels.start / self.parts..channels.end / self.parts;
        if (0..3).all(|axis| region.corner[axis] + region.shape.extents()[axis] <= region.whole.extents()[axis]) {
            let [t, y, x] =
                [0, 1, 2].map(|axis| region.corner[axis]..region.corner[axis] + region.shape.extents()[axis]);
            return self
                .with_file(|file| Ok(Array::from(self.read_box(file, layout, [&channels, &t, &y, &x])?).into_vec()));
        }
        let mut samples = Array5::zeros([channels.len(), self.parts, frames, rows, columns]);
        // A region that wraps around is two ranges of the file. Each range comes with its start in the region.
        let [frames, rows, columns] = [0, 1, 2].map(|axis| {
            let start = region.corner[axis];
            let length = region.shape.extents()[axis];
            let unwrapped = length.min(region.whole.extents()[axis] - start);
            [(start..start + unwrapped, 0), (0..length - unwrapped, unwrapped)]
        });
        self.with_file(|file| {
            for (t, y, x) in ndarray::indices((2, 2, 2)) {
                let parts = [&(channels.clone(), 0), &frames[t], &rows[y], &columns[x]];
                if parts.iter().all(|(range, _)| !range.is_empty()) {
                    let mut target = samples.view_mut();
                    for (axis, (range, start)) in [0, 2, 3, 4].into_iter().zip(parts) {
                        target.slice_axis_inplace(Axis(axis), Slice::from(*start..start + range.len()));
                    }
                    target.assign(&self.read_box(file, layout, parts.map(|(range, _)| range))?);
                }
            }
            Ok(samples.into_raw_vec_and_offset().0)
        })
    }

    /// Reads in the file's own order of axes, and as many adjacent samples at a time as possible. The second axis of the
    /// result has the parts of a sample.
    fn read_box(&self, file: &File, layout: SampleLayout, ranges: [&Range<usize>; 4]) -> FormatResult<Array5<f64>> {
        let mut order = [0, 1, 2, 3];
        order.sort_by_key(|&axis| std::cmp::Reverse(layout.strides[axis]));
        let lengths = order.map(|axis| ranges[axis].len());
        let mut run_counts = lengths;
        let mut run_length = 1;
        for (count, axis) in run_counts.iter_mut().zip(order).rev().filter(|(count, _)| **count > 1) {
            if layout.strides[axis] != run_length {
                break;
            }
            run_length *= std::mem::replace(count, 1);
        }
        let mut values = Vec::with_capacity(lengths.iter().product::<usize>() * self.parts);
        for run in ndarray::indices(&run_counts[..]) {
            let offsets =
                order.iter().zip(run.slice()).map(|(&axis, at)| (ranges[axis].start + at) * layout.strides[axis]);
            self.number.read_into(
                self.at(file, layout.first + offsets.sum::<usize>()),
                run_length * self.parts,
                &mut values,
            )?;
        }
        let places = [0, 4, 1, 2, 3].map(|axis| order.iter().take_while(|&&other| other != axis).count());
        let [a, b, c, d] = lengths;
        Ok(Array5::from_shape_vec([a, b, c, d, self.parts], values)?.permuted_axes(places))
    }
}
