use ndarray::{ArrayD, ArrayViewD};
use serde::{Deserialize, Serialize};

use super::Shape;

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
}

/// K filters of J channels each.
#[derive(Debug, Clone, PartialEq)]
pub struct Dictionary {
    pub(crate) channels: usize,
    pub(crate) size: Shape,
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

    pub fn size(&self) -> Shape {
        self.size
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

    /// SHA-256 of the shape (u64) and the values (f32), little-endian: it ties codes to filters.
    pub(crate) fn fingerprint(&self) -> String {
        use sha2::{Digest, Sha256};
        let mut hash = Sha256::new();
        self.array_shape().iter().for_each(|&size| hash.update((size as u64).to_le_bytes()));
        self.values.iter().for_each(|&value| hash.update((value as f32).to_le_bytes()));
        hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
    }
}
