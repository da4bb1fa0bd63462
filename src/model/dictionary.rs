use ndarray::{ArrayD, ArrayViewD};
use serde::{Deserialize, Serialize};

use super::{Boundary, Code, Shape};

/// The width of the floats that a run computes and saves.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Precision {
    #[default]
    F32,
    F64,
}

/// What is done to a signal before it is coded.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(tag = "method", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Preprocessing {
    /// Local contrast normalisation.
    Contrast,
    /// The signal less its Tikhonov low-pass.
    Highpass {
        weight: f64,
    },
    None,
}

/// How a dictionary was learned, and so how it should be used.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Training {
    pub beta: f64,
    pub preprocessing: Preprocessing,
    /// Of the training data, after preprocessing.
    pub rms: f64,
    pub sample_rate: Option<u32>,
    pub examples: usize,
    pub schedule: String,
    pub seed: u64,
    pub iterations: usize,
    pub objective: f64,
    pub boundary: Boundary,
    pub non_negative_codes: bool,
    pub l2_weight: f64,
    pub group_weight: f64,
    pub non_negative_filters: bool,
    pub zero_mean_filters: bool,
    /// How many of the filters, from the first, were held fixed.
    pub fixed_filters: usize,
}

/// K filters of J channels each.
#[derive(Debug, Clone, PartialEq)]
pub struct Dictionary {
    pub(crate) channels: usize,
    pub(crate) size: Shape,
    /// Each filter's own size, or nothing if all have `size`. Smaller ones are padded with zeros.
    pub(crate) sizes: Vec<Shape>,
    /// Axes `k c [t] [y] x`.
    pub(crate) values: Vec<f64>,
    pub(crate) precision: Precision,
    pub(crate) training: Option<Training>,
}

impl Dictionary {
    /// From an array with axes `k c [t] [y] x`, as it is. `None` if it is empty, has other than
    /// 3 to 5 axes, or holds a value that is not finite.
    pub fn from_array(array: ArrayViewD<'_, f64>) -> Option<Self> {
        let size = Shape::new(array.shape().get(2..)?)?;
        (!array.is_empty() && array.iter().all(|value| value.is_finite())).then(|| Self {
            channels: array.shape()[1],
            size,
            sizes: Vec::new(),
            values: array.iter().copied().collect(),
            precision: Precision::F64,
            training: None,
        })
    }

    /// The filters, with axes `k c [t] [y] x`.
    pub fn to_array(&self) -> ArrayD<f64> {
        ArrayD::from_shape_vec(self.array_shape(), self.values.clone()).expect("the shape is the values' own")
    }

    /// K.
    pub fn count(&self) -> usize {
        self.values.len() / self.filter_length()
    }

    /// J.
    pub fn channels(&self) -> usize {
        self.channels
    }

    /// The size that holds every filter.
    pub fn size(&self) -> Shape {
        self.size
    }

    /// Each filter's own size.
    pub fn sizes(&self) -> Vec<Shape> {
        if self.sizes.is_empty() { vec![self.size; self.count()] } else { self.sizes.clone() }
    }

    /// `None` for a dictionary that came from a bare array.
    pub fn training(&self) -> Option<&Training> {
        self.training.as_ref()
    }

    pub(crate) fn array_shape(&self) -> Vec<usize> {
        [&[self.count(), self.channels], self.size.sizes()].concat()
    }

    pub(crate) fn filter_length(&self) -> usize {
        self.channels * self.size.volume()
    }

    pub(crate) fn filters(&self) -> std::slice::ChunksExact<'_, f64> {
        self.values.chunks_exact(self.filter_length())
    }

    /// Dz for maps of a shape that holds the filters, with axes `c [t] [y] x`.
    pub(crate) fn synthesize(&self, shape: Shape, codes: &[Code]) -> Vec<f64> {
        let (mut samples, [frames, rows, columns]) = (vec![0.0; self.channels * shape.volume()], self.size.extents());
        let (size, origin, length) = (shape.extents(), self.size.origin(), self.filter_length());
        for code in codes {
            let at = shape.position(code.position);
            let [t, y, x] = [0, 1, 2].map(|axis| (at[axis] + size[axis] - origin[axis]) % size[axis]);
            let mut taps = self.values[code.filter * length..][..length].chunks_exact(columns);
            for plane in samples.chunks_exact_mut(shape.volume()) {
                for t in (t..size[0]).chain(0..t).take(frames) {
                    for (y, taps) in (y..size[1]).chain(0..y).take(rows).zip(&mut taps) {
                        let (wrapped, ahead) = plane[shape.index([t, y, 0])..][..size[2]].split_at_mut(x);
                        let (first, rest) = taps.split_at(columns.min(ahead.len()));
                        ahead.iter_mut().zip(first).for_each(|(sample, tap)| *sample += code.value * tap);
                        wrapped.iter_mut().zip(rest).for_each(|(sample, tap)| *sample += code.value * tap);
                    }
                }
            }
        }
        samples
    }

    /// SHA-256 of the shape (u64) and the values (f32), little-endian: it ties codes to filters.
    pub(crate) fn fingerprint(&self) -> String {
        use sha2::{Digest, Sha256};
        let mut hash = Sha256::new();
        self.array_shape().iter().for_each(|&size| hash.update((size as u64).to_le_bytes()));
        self.values.iter().for_each(|&value| hash.update((value as f32).to_le_bytes()));
        super::hexadecimal(&hash.finalize())
    }
}
