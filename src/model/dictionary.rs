use ndarray::ArrayD;
use serde::{Deserialize, Serialize};

use super::{Array, Boundary, Code, Precision, Shape};
use crate::error::{Error, Result};
use crate::limits;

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
    /// For each filter, how firmly the training data hold it when the dictionary is updated.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) stiffness: Vec<f64>,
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
    /// From an array with axes `k c [t] [y] x`, as it is.
    pub fn from_array(array: impl Into<Array>) -> Result<Self> {
        Self::of_filters(array.into()).map_err(|problem| Error::data("the dictionary", problem))
    }

    /// The caller names the array in the error.
    pub(crate) fn of_filters(array: Array) -> std::result::Result<Self, String> {
        let is_usable = !array.0.is_empty() && array.0.iter().all(|value| value.is_finite());
        let size = array.shape().get(2..).and_then(Shape::new).filter(|_| is_usable);
        let size = size.ok_or("the filters are empty, have the wrong axes, or hold NaN or infinite values")?;
        let channels = array.shape()[1];
        let precision = array.precision();
        limits::channels(channels)?;
        limits::filters(array.shape()[0], channels * size.volume())?;
        Ok(Self { channels, size, sizes: Vec::new(), values: array.into_vec(), precision, training: None })
    }

    /// The filters, with axes `k c [t] [y] x`.
    pub fn to_array(&self) -> Array {
        let values = ArrayD::from_shape_vec(self.array_shape(), self.values.clone());
        Array(values.expect("the shape is the values' own"), self.precision)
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
        let mut samples = vec![0.0; self.channels * shape.volume()];
        let [frames, rows, columns] = self.size.extents();
        let size = shape.extents();
        let origin = self.size.origin();
        let length = self.filter_length();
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
