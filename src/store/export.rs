//! Exports dictionaries, codes and samples as arrays for other tools.

use std::io::Write;
use std::path::Path;

use dcsc_base::{Array, Depth, Error, Precision, Result, Shape, Signal, limits, message, named_choices};
use dcsc_core::model::{CodeMaps, Codes, Dictionary};
use dcsc_formats::{FormatResult, WriteSeek, has_extension, mat, npy, npz};
use ndarray::{Axis, IxDyn, ShapeBuilder};

use crate::output::StagedFiles;

/// The axis order and the filter origin of an exported array.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// SPORCO's layout: filters are `y x [t] [c] k` and codes `y x [t] 1 n k`. A code lies at its filter's first
    /// sample.
    Sporco,
    /// The layout for MATLAB: filters are `y x [t] [c] k` and codes `y x [t] k n`.
    Matlab,
    /// The layout of dcsc-gpu: filters are `k c [t] y x` and codes `n k [t] y x`.
    Npy,
}

named_choices! {
    Layout { "sporco": Self::Sporco, "matlab": Self::Matlab, "npy": Self::Npy }
}

/// An array that is zero except at `entries`. The entries are sorted by flat index, in the element order of the output
/// file. A complex value takes two indices: one for its real part, and the next for its imaginary part.
struct SparseArray {
    name: String,
    shape: Vec<usize>,
    is_complex: bool,
    entries: Vec<(usize, f64)>,
}

impl SparseArray {
    fn parts(&self) -> usize {
        1 + usize::from(self.is_complex)
    }

    fn len(&self) -> usize {
        self.shape.iter().product::<usize>() * self.parts()
    }

    /// Writes the numbers from `first` on, in steps of `step`.
    fn write<const BYTES: usize>(
        &self,
        writer: &mut dyn Write,
        [first, step]: [usize; 2],
        to_bytes: impl Fn(f64) -> [u8; BYTES],
    ) -> std::io::Result<()> {
        const BLOCK_LENGTH: usize = 1 << 16;
        let mut entries = self.entries.iter().filter(|(index, _)| index % step == first).peekable();
        let mut block = Vec::new();
        for start in (0..self.len() / step).step_by(BLOCK_LENGTH) {
            block.clear();
            block.resize(BLOCK_LENGTH.min(self.len() / step - start), [0; BYTES]);
            while let Some(&(index, value)) = entries.next_if(|(index, _)| index / step < start + block.len()) {
                block[index / step - start] = to_bytes(value);
            }
            writer.write_all(block.as_flattened())?;
        }
        Ok(())
    }

    fn write_npy(&self, writer: &mut dyn Write, precision: Precision) -> FormatResult<()> {
        npy::write_float_header(&mut *writer, &self.shape, self.is_complex, precision)?;
        Ok(match precision {
            Precision::F32 => self.write(writer, [0, 1], |value| (value as f32).to_ne_bytes()),
            Precision::F64 => self.write(writer, [0, 1], f64::to_ne_bytes),
        }?)
    }
}

impl Layout {
    /// The file extensions that this layout can be written to.
    pub(crate) fn extensions(self) -> &'static [&'static str] {
        if self == Self::Matlab { &["mat"] } else { &["npy", "npz"] }
    }

    /// The variable names of the dictionary and of the codes in an `.npz` or `.mat` file.
    fn variable_names(self) -> [&'static str; 2] {
        match self {
            Self::Sporco => ["D", "X"],
            Self::Matlab => ["d", "z"],
            Self::Npy => ["filters", "codes"],
        }
    }

    /// The convolved axes in this layout's order, where 0 is t, 1 is y and 2 is x.
    pub(super) fn convolved_axes(self, axes: usize) -> &'static [usize] {
        if axes == 3 && self != Self::Npy { &[1, 2, 0] } else { &[0, 1, 2][3 - axes..] }
    }

    /// The offset along t, y and x that is subtracted from a code's position on export.
    pub(super) fn origin_shift(self, filter: Shape) -> [usize; 3] {
        if self == Self::Sporco { filter.origin() } else { [0; 3] }
    }

    /// Puts the sizes, or the indices, of dense codes into this layout's axis order.
    fn order_code_axes(self, convolved: Vec<usize>, channel: usize, example: usize, filter: usize) -> Vec<usize> {
        match self {
            Self::Sporco => [convolved, vec![channel, example, filter]].concat(),
            Self::Matlab => [convolved, vec![filter, example]].concat(),
            Self::Npy => [vec![example, filter], convolved].concat(),
        }
    }

    fn codes_array(self, name: String, codes: &Codes, examples: &[CodeMaps]) -> FormatResult<SparseArray> {
        let size = examples[0].shape.extents();
        let order = self.convolved_axes(examples[0].shape.axes());
        let shape =
            self.order_code_axes(order.iter().map(|&axis| size[axis]).collect(), 1, examples.len(), codes.filters);
        let max_values = if self == Self::Matlab { mat::MAX_DOUBLES as u64 } else { limits::MAX_VALUES };
        let parts = codes.parts();
        let max_values = max_values / parts as u64;
        if shape.iter().fold(1u64, |count, &size| count.saturating_mul(size as u64)) > max_values {
            return Err(format!(
                "dense codes of shape {shape:?} exceed the limit of {max_values} values; encode fewer inputs at a time"
            )
            .into());
        }
        let shift = self.origin_shift(codes.filter_size);
        let stride = |axis: usize, example: usize, filter: usize| {
            let convolved = order.iter().map(|&own| usize::from(own == axis)).collect();
            let coordinates = self.order_code_axes(convolved, 0, example, filter).into_iter().zip(&shape);
            let step = |index: usize, (coordinate, size): (usize, &usize)| index * size + coordinate;
            if self == Self::Matlab { coordinates.rfold(0, step) } else { coordinates.fold(0, step) }
        };
        let strides = [0, 1, 2].map(|axis| stride(axis, 0, 0));
        let [of_example, of_filter] = [stride(3, 1, 0), stride(3, 0, 1)];
        let mut entries = Vec::new();
        for (example, maps) in examples.iter().enumerate() {
            entries.extend(maps.codes.iter().map(|code| {
                let position = maps.shape.position(code.position);
                let along = |axis: usize| (position[axis] + size[axis] - shift[axis]) % size[axis] * strides[axis];
                let index = example * of_example + code.filter / parts * of_filter + (0..3).map(along).sum::<usize>();
                (index * parts + code.filter % parts, code.value)
            }));
        }
        entries.sort_by_key(|(index, _)| *index);
        entries.dedup_by(|later, first| (later.0 == first.0).then(|| first.1 += later.1).is_some());
        Ok(SparseArray { name, shape, is_complex: codes.is_complex, entries })
    }
}

/// Returns the filters in the layout's axis order. The values are not changed.
pub fn export_dictionary(dictionary: &Dictionary, layout: Layout) -> Array {
    let array = dictionary.to_array();
    if layout == Layout::Npy {
        return array;
    }
    let axes = dictionary.size.axes();
    let order: Vec<usize> = layout.convolved_axes(axes).iter().map(|axis| axis + axes - 1).chain([1, 0]).collect();
    let array = array.map(|part| part.permuted_axes(order.clone()));
    if dictionary.channels() == 1 { array.map(|part| part.remove_axis(Axis(axes))) } else { array }
}

/// Returns the codes as dense maps, including any border. All examples must have the same size.
pub fn export_codes(codes: &Codes, layout: Layout) -> Result<Array> {
    let dense = || -> FormatResult<Array> {
        let first = codes.examples.first().ok_or("there are no codes")?;
        if codes.examples.iter().any(|maps| maps.shape != first.shape) {
            return Err("one array cannot hold codes of several sizes; take the examples one by one".into());
        }
        let sparse = layout.codes_array(String::new(), codes, &codes.examples)?;
        limits::check_numbers(&sparse.shape.iter().map(|&size| size as u64).collect::<Vec<_>>(), codes.is_complex)?;
        let shape = IxDyn(&sparse.shape).set_f(layout == Layout::Matlab);
        let mut numbers = vec![0.0; sparse.len()];
        sparse.entries.iter().for_each(|&(index, value)| numbers[index] = value);
        let array = Array::from_numbers(shape, numbers, codes.is_complex, codes.precision);
        Ok(array.expect("the numbers fill the shape"))
    };
    dense().map_err(|problem| Error::data("the codes", problem))
}

impl StagedFiles {
    /// Stages a file with the filters, unchanged. `path` has one of the layout's extensions.
    pub fn export_dictionary(&mut self, path: &Path, dictionary: &Dictionary, layout: Layout) -> Result<()> {
        let array = export_dictionary(dictionary, layout);
        let name = layout.variable_names()[0].to_owned();
        let (shape, is_complex) = (array.shape().to_vec(), array.is_complex());
        let stored = if layout == Layout::Matlab { array.map(|part| part.reversed_axes()) } else { array };
        let entries = stored.numbers().enumerate().collect();
        self.add_arrays(path, layout, dictionary.precision, || {
            Ok(vec![SparseArray { name, shape, is_complex, entries }])
        })
    }

    /// Stages a file with dense maps, including any border. If the examples differ in size, each example is a separate
    /// array, numbered from 1.
    pub fn export_codes(&mut self, path: &Path, codes: &Codes, layout: Layout) -> Result<()> {
        let name = layout.variable_names()[1];
        let examples = &codes.examples;
        self.add_arrays(path, layout, codes.precision, || match examples.first().ok_or("there are no codes")?.shape {
            shape if examples.iter().all(|maps| maps.shape == shape) => {
                Ok(vec![layout.codes_array(name.into(), codes, examples)?])
            }
            _ => (1..)
                .zip(examples.chunks(1))
                .map(|(number, example_maps)| layout.codes_array(format!("{name}{number}"), codes, example_maps))
                .collect(),
        })
    }

    /// Stages a `.npy` file of float32 samples, with axes `n c [t] [y] x` and the channels that `learn` would use.
    /// A missing sample is written as NaN. Complex samples keep their precision.
    pub fn export_samples(&mut self, path: &Path, signals: &[Signal]) -> Result<()> {
        let first = signals.first().ok_or_else(|| Error::file(path, "there is nothing to write"))?;
        if let Some(mismatch) = signals.iter().find(|signal| signal.is_complex() != first.is_complex()) {
            let problem = format!("only one of this input and {} is complex; convert them separately", first.name);
            return Err(Error::data(&mismatch.name, problem));
        }
        let channels =
            signals.iter().map(Signal::channels).max().filter(|_| !signals.iter().all(Signal::looks_grey)).unwrap_or(1);
        let fits = |signal: &&Signal| {
            signal.shape == first.shape && (signal.channels() == channels || (signal.looks_grey() && channels <= 3))
        };
        if let Some(mismatch) = signals.iter().find(|signal| !fits(signal)) {
            let problem = message!(
                "one array cannot hold this input and ",
                (&first.name),
                ", because their sizes or channels differ; pass ",
                [resize],
                " ",
                (first.shape)
            );
            return Err(Error::data(&mismatch.name, problem));
        }
        let length = channels * first.shape.volume();
        let samples = signals.iter().flat_map(|signal| signal.samples_or_nan().cycle().take(length));
        let shape = [&[signals.len(), channels / first.parts()], first.shape.sizes()].concat();
        let is_wide = |signal: &Signal| match signal.storage.depth {
            Depth::Float64 => signal.is_complex(),
            depth => matches!(depth, Depth::Counts(25..)),
        };
        let precision = if signals.iter().any(is_wide) { Precision::F64 } else { Precision::F32 };
        self.add(path, |file| match first.is_complex() {
            true => npy::write_floats(file, &shape, signals.iter().flat_map(interleaved_or_nan), true, precision),
            false => npy::write_floats(file, &shape, samples, false, precision),
        })
    }

    fn add_arrays(
        &mut self,
        path: &Path,
        layout: Layout,
        precision: Precision,
        make: impl FnOnce() -> FormatResult<Vec<SparseArray>>,
    ) -> Result<()> {
        self.add(path, |file| {
            let arrays = make()?;
            if layout != Layout::Matlab {
                return write_numpy(file, path, &arrays, precision);
            }
            mat::write_header(&mut *file)?;
            arrays.iter().try_for_each(|array| {
                mat::write(&mut *file, &array.name, &array.shape, array.parts(), |part, writer| {
                    array.write(writer, [part, array.parts()], f64::to_le_bytes)
                })
            })
        })
    }
}

/// The two parts of each complex sample, one after the other.
fn interleaved_or_nan(signal: &Signal) -> impl Iterator<Item = f64> {
    let volume = signal.shape.volume();
    let real_parts =
        (0..signal.true_channels()).flat_map(move |channel| 2 * channel * volume..(2 * channel + 1) * volume);
    let number = |index: usize| if signal.weight(index) > 0.0 { signal.samples[index] } else { f64::NAN };
    real_parts.flat_map(move |index| [index, index + volume]).map(number)
}

fn write_numpy(
    file: &mut dyn WriteSeek,
    path: &Path,
    arrays: &[SparseArray],
    precision: Precision,
) -> FormatResult<()> {
    if !has_extension(path, &["npz"]) {
        let [array] = arrays else {
            return Err("one array cannot hold codes of several sizes; write an .npz file".into());
        };
        return array.write_npy(file, precision);
    }
    let mut archive = npz::NpzWriter::new(file);
    for array in arrays {
        archive.add(&array.name, &array.shape, |member| array.write_npy(member, precision))?;
    }
    archive.finish()
}
