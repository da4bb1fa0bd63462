//! Dictionaries, codes and samples as other tools' arrays.

use std::path::Path;

use ndarray::{ArrayD, Axis, IxDyn, ShapeBuilder};
use zip::{CompressionMethod, ZipWriter};

use super::formats::{mat, npy, npz};
use super::output::{Sink, StagedFiles};
use super::{Parsed, has_extension};
use crate::error::{Error, Result};
use crate::limits;
use crate::model::{Array, CodeMaps, Codes, Dictionary, Precision, Shape, Signal};

/// Whose order of axes, and whose origin, an export has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// `y x [t] [c] k` and `y x [t] 1 n k`, with a code at its filter's first sample.
    Sporco,
    /// `y x [t] [c] k` and `y x [t] k n`.
    Matlab,
    /// Our own `k c [t] y x` and `n k [t] y x`.
    Npy,
}

/// An array that is zero but for these entries. Their indices rise, in the order of its file.
struct Sparse {
    name: String,
    shape: Vec<usize>,
    entries: Vec<(usize, f64)>,
}

impl Sparse {
    fn values(&self) -> impl Iterator<Item = f64> {
        let mut entries = self.entries.iter().peekable();
        (0..self.shape.iter().product())
            .map(move |at| entries.next_if(|(index, _)| *index == at).map_or(0.0, |(_, value)| *value))
    }
}

impl Layout {
    /// The extensions that its files may have.
    pub(crate) fn extensions(self) -> &'static [&'static str] {
        if self == Self::Matlab { &["mat"] } else { &["npy", "npz"] }
    }

    /// What a dictionary and codes are called in an archive.
    fn names(self) -> [&'static str; 2] {
        match self {
            Self::Sporco => ["D", "X"],
            Self::Matlab => ["d", "z"],
            Self::Npy => ["filters", "codes"],
        }
    }

    /// Which of t, y and x each convolved axis is.
    pub(super) fn convolved(self, axes: usize) -> &'static [usize] {
        if axes == 3 && self != Self::Npy { &[1, 2, 0] } else { &[0, 1, 2][3 - axes..] }
    }

    /// How far before ours its codes lie, along t, y and x.
    pub(super) fn shift(self, filter: Shape) -> [usize; 3] {
        if self == Self::Sporco { filter.origin() } else { [0; 3] }
    }

    /// The sizes, or the indices, of dense codes in order.
    fn of_codes(self, convolved: Vec<usize>, [channel, example, filter]: [usize; 3]) -> Vec<usize> {
        match self {
            Self::Sporco => [convolved, vec![channel, example, filter]].concat(),
            Self::Matlab => [convolved, vec![filter, example]].concat(),
            Self::Npy => [vec![example, filter], convolved].concat(),
        }
    }

    fn dense(self, name: String, codes: &Codes, examples: &[CodeMaps]) -> Parsed<Sparse> {
        let size = examples[0].shape.extents();
        let order = self.convolved(examples[0].shape.axes());
        let shape = self.of_codes(order.iter().map(|&axis| size[axis]).collect(), [1, examples.len(), codes.filters]);
        let most = if self == Self::Matlab { mat::MAX_DOUBLES as u64 } else { limits::VALUES };
        if shape.iter().fold(1u64, |count, &size| count.saturating_mul(size as u64)) > most {
            return Err(format!(
                "dense codes of shape {shape:?} are beyond the limit of {most} values; encode fewer inputs at a time"
            )
            .into());
        }
        let shift = self.shift(codes.filter_size);
        let mut entries = Vec::new();
        for (example, maps) in examples.iter().enumerate() {
            entries.extend(maps.codes.iter().map(|code| {
                let at = maps.shape.position(code.position);
                let shifted = order.iter().map(|&axis| (at[axis] + size[axis] - shift[axis]) % size[axis]).collect();
                let places = self.of_codes(shifted, [0, example, code.filter]).into_iter().zip(&shape);
                let step = |index: usize, (place, size): (usize, &usize)| index * size + place;
                (if self == Self::Matlab { places.rfold(0, step) } else { places.fold(0, step) }, code.value)
            }));
        }
        entries.sort_by_key(|(index, _)| *index);
        entries.dedup_by(|later, first| (later.0 == first.0).then(|| first.1 += later.1).is_some());
        Ok(Sparse { name, shape, entries })
    }
}

/// The filters as they are, in the layout's order of axes.
pub fn export_dictionary(dictionary: &Dictionary, layout: Layout) -> Array {
    let mut array = dictionary.to_array().0;
    let axes = dictionary.size.axes();
    if layout != Layout::Npy {
        let convolved = layout.convolved(axes).iter().map(|axis| axis + axes - 1);
        array = array.permuted_axes(convolved.chain([1, 0]).collect::<Vec<_>>());
        if dictionary.channels == 1 {
            array = array.remove_axis(Axis(axes));
        }
    }
    Array(array, dictionary.precision)
}

/// Dense maps with any border, for examples of one size.
pub fn export_codes(codes: &Codes, layout: Layout) -> Result<Array> {
    let dense = || -> Parsed<Array> {
        let first = codes.examples.first().ok_or("there are none")?;
        if codes.examples.iter().any(|maps| maps.shape != first.shape) {
            return Err("one array cannot hold codes of several sizes; take the examples one by one".into());
        }
        let sparse = layout.dense(String::new(), codes, &codes.examples)?;
        limits::values(&sparse.shape.iter().map(|&size| size as u64).collect::<Vec<_>>())?;
        let shape = IxDyn(&sparse.shape).set_f(layout == Layout::Matlab);
        Ok(Array(ArrayD::from_shape_vec(shape, sparse.values().collect())?, codes.precision))
    };
    dense().map_err(|problem| Error::data("the codes", problem))
}

impl StagedFiles {
    /// The filters as they are, in a file of one of the layout's extensions.
    pub fn export_dictionary(&mut self, path: &Path, dictionary: &Dictionary, layout: Layout) -> Result<()> {
        let Array(array, _) = export_dictionary(dictionary, layout);
        let name = layout.names()[0].to_owned();
        let shape = array.shape().to_vec();
        let stored = if layout == Layout::Matlab { array.t() } else { array.view() };
        let entries = stored.iter().copied().enumerate().collect();
        self.arrays(path, layout, dictionary.precision, || Ok(vec![Sparse { name, shape, entries }]))
    }

    /// Dense maps, with any border. Examples of several sizes are an array each, numbered from 1.
    pub fn export_codes(&mut self, path: &Path, codes: &Codes, layout: Layout) -> Result<()> {
        let name = layout.names()[1];
        let examples = &codes.examples;
        self.arrays(path, layout, codes.precision, || match examples.first().ok_or("there are no codes")?.shape {
            shape if examples.iter().all(|maps| maps.shape == shape) => {
                Ok(vec![layout.dense(name.into(), codes, examples)?])
            }
            _ => (1..)
                .zip(examples.chunks(1))
                .map(|(number, own)| layout.dense(format!("{name}{number}"), codes, own))
                .collect(),
        })
    }

    /// A `.npy` file of float32, with axes `n c [t] [y] x` and the channels that `learn` would see.
    pub fn export_samples(&mut self, path: &Path, signals: &[Signal]) -> Result<()> {
        let first = signals.first().ok_or_else(|| Error::file(path, "there is nothing to write"))?;
        let widest =
            signals.iter().map(Signal::channels).max().filter(|_| !signals.iter().all(Signal::looks_grey)).unwrap_or(1);
        let fits = |signal: &&Signal| {
            signal.shape == first.shape && (signal.channels() == widest || (signal.looks_grey() && widest <= 3))
        };
        if let Some(odd) = signals.iter().find(|signal| !fits(signal)) {
            let problem = format!(
                "one array cannot hold it with {}, as sizes or channels differ; pass --resize {}",
                first.name, first.shape
            );
            return Err(Error::data(&odd.name, problem));
        }
        let samples = signals.iter().flat_map(|signal| signal.planes().cycle().take(widest)).flatten();
        let shape = [&[signals.len(), widest], first.shape.sizes()].concat();
        self.add(path, |file| npy::write(file, &shape, samples.map(|&sample| sample as f32)))
    }

    fn arrays(
        &mut self,
        path: &Path,
        layout: Layout,
        precision: Precision,
        make: impl FnOnce() -> Parsed<Vec<Sparse>>,
    ) -> Result<()> {
        self.add(path, |file| match (&make()?[..], layout, precision) {
            (arrays, Layout::Matlab, _) => {
                mat::write_header(&mut *file)?;
                arrays.iter().try_for_each(|array| mat::write(&mut *file, &array.name, &array.shape, array.values()))
            }
            (arrays, _, Precision::F32) => for_numpy(file, path, arrays, |value| value as f32),
            (arrays, _, Precision::F64) => for_numpy(file, path, arrays, |value| value),
        })
    }
}

fn for_numpy<T: npyz::AutoSerialize>(
    file: &mut dyn Sink,
    path: &Path,
    arrays: &[Sparse],
    narrow: fn(f64) -> T,
) -> Parsed<()> {
    if !has_extension(path, &["npz"]) {
        let [array] = arrays else {
            return Err("one array cannot hold codes of several sizes, but an .npz can".into());
        };
        return npy::write(file, &array.shape, array.values().map(narrow));
    }
    let mut archive = ZipWriter::new(file);
    for array in arrays {
        npz::add(&mut archive, &array.name, &array.shape, array.values().map(narrow), CompressionMethod::Deflated)?;
    }
    Ok(archive.finish().map(drop)?)
}
