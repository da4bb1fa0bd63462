//! The dictionary of filters, and the record of how it was learned.

use dcsc_base::{Array, Error, Message, Precision, Result, Shape, limits};
use ndarray::ArrayD;
use serde::{Deserialize, Serialize};

use super::{Model, norm};

pub const MAX_FILTERS: usize = 1 << 20;
/// The largest number of taps in all filters together.
const MAX_TAPS: u64 = 1 << 28;

/// A record of how a dictionary was learned.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Training {
    /// The model that `encode` takes, unless an option overrides a part.
    #[serde(flatten)]
    pub model: Model,
    /// The root mean square of the training data, after preprocessing.
    pub rms: f64,
    /// The sample rate of the training data in hertz, if it is known.
    pub sample_rate: Option<f64>,
    /// The largest rank of a filter, as a matrix of channels by taps, if the rank was constrained.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rank: Option<usize>,
    /// [`super::FilterUsage::explained_variance`] of each filter on the training data. It may be empty.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub explained_variance: Vec<f64>,
    /// The share of its codes' energy that each filter keeps on occurrences that it was not fitted to. It may be empty.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub held_out_shares: Vec<f64>,
    /// The number of training examples.
    pub examples: usize,
    /// The name of the schedule that the solver followed.
    pub schedule: String,
    /// The seed of the random numbers.
    pub seed: u64,
    /// The number of learning iterations that were run.
    pub iterations: usize,
    /// The value of the objective at the end of learning.
    pub objective: f64,
    /// Whether the filters were constrained to be non-negative.
    pub non_negative_filters: bool,
    /// Whether the filters were constrained to have zero mean.
    pub zero_mean_filters: bool,
    /// The number of filters, at the start of the dictionary, that were held fixed.
    pub fixed_filters: usize,
    /// For each filter, the weight of the quadratic penalty that keeps the filter near its learned value when online
    /// learning goes on. It may be empty.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stiffness: Vec<f64>,
}

/// A convolutional dictionary: K filters with J channels each.
#[derive(Debug, Clone, PartialEq)]
pub struct Dictionary {
    #[doc(hidden)]
    pub channels: usize,
    #[doc(hidden)]
    pub size: Shape,
    /// The size of each filter, or empty if all filters have `size`. Smaller filters are padded with zeros in
    /// `values`.
    #[doc(hidden)]
    pub sizes: Vec<Shape>,
    /// The taps, with axes `k c [t] [y] x`.
    #[doc(hidden)]
    pub values: Vec<f64>,
    /// Whether the filters are complex. `channels` then counts planes: each channel's real part, and its imaginary part.
    #[doc(hidden)]
    pub is_complex: bool,
    #[doc(hidden)]
    pub precision: Precision,
    #[doc(hidden)]
    pub training: Option<Training>,
}

impl Dictionary {
    /// Creates a dictionary from an array with axes `k c [t] [y] x`. The filters are used unchanged, and are not
    /// normalised.
    pub fn from_array(array: impl Into<Array>) -> Result<Self> {
        Self::try_from_filters(array.into()).map_err(|problem| Error::data("the dictionary", problem))
    }

    /// Like [`Self::from_array`], but the caller adds the array's name to the error message.
    pub fn try_from_filters(array: Array) -> std::result::Result<Self, Message> {
        let is_usable = !array.real.is_empty() && array.numbers().all(f64::is_finite);
        let size = array.shape().get(2..).and_then(Shape::new).filter(|_| is_usable);
        let size = size.ok_or("the filters are empty, have the wrong axes, or hold NaN or infinite values")?;
        let (is_complex, precision) = (array.is_complex(), array.precision());
        limits::check_channels(array.shape()[1])?;
        let channels = array.shape()[1] * array.parts().count();
        check_filters(array.shape()[0], channels * size.volume())?;
        Ok(Self {
            channels,
            size,
            sizes: Vec::new(),
            values: Array::from(array.into_planes(1)).into_vec(),
            is_complex,
            precision,
            training: None,
        })
    }

    /// Returns the filters as an array with axes `k c [t] [y] x`.
    pub fn to_array(&self) -> Array {
        let shape = [&[self.count(), self.channels], self.size.sizes()].concat();
        let planes =
            ArrayD::from_shape_vec(shape, self.values.clone()).expect("the shape matches the number of values");
        Array::from_planes(planes, 1, self.is_complex, self.precision)
    }

    /// Returns the number of filters, K.
    pub fn count(&self) -> usize {
        self.values.len() / self.filter_length()
    }

    /// Returns the number of channels of each filter, J.
    pub fn channels(&self) -> usize {
        self.channels / self.parts()
    }

    /// Returns whether the filters are complex.
    pub fn is_complex(&self) -> bool {
        self.is_complex
    }

    /// The planes of one channel: 2 for complex filters, and otherwise 1.
    pub fn parts(&self) -> usize {
        1 + usize::from(self.is_complex)
    }

    /// Returns the size at which the filters are stored, which is large enough for every filter.
    pub fn size(&self) -> Shape {
        self.size
    }

    /// Returns the size of each filter, without padding.
    pub fn sizes(&self) -> Vec<Shape> {
        if self.sizes.is_empty() { vec![self.size; self.count()] } else { self.sizes.clone() }
    }

    /// Returns the record of how the dictionary was learned, or `None` if the dictionary came from a plain array.
    pub fn training(&self) -> Option<&Training> {
        self.training.as_ref()
    }

    /// The indices of the filters, from the one that explains most of the training data to the one that explains least.
    pub fn order(&self) -> Vec<usize> {
        let share =
            |filter: usize| self.training().and_then(|training| training.explained_variance.get(filter).copied());
        let mut order: Vec<usize> = (0..self.count()).collect();
        order.sort_by(|&a, &b| share(b).unwrap_or(0.0).total_cmp(&share(a).unwrap_or(0.0)));
        order
    }

    pub fn filter(&self, index: usize) -> &[f64] {
        &self.values[index * self.filter_length()..][..self.filter_length()]
    }

    /// Whether all taps of a filter are zero.
    pub fn is_empty(&self, filter: usize) -> bool {
        self.filter(filter).iter().all(|&tap| tap == 0.0)
    }

    /// The shape of [`Self::to_array`].
    pub fn array_shape(&self) -> Vec<usize> {
        [&[self.count(), self.channels()], self.size.sizes()].concat()
    }

    pub fn filter_length(&self) -> usize {
        self.channels * self.size.volume()
    }

    /// The root mean square of the filters' norms.
    pub fn filter_norm(&self) -> f64 {
        norm(&self.values) / (self.count() as f64).sqrt()
    }

    pub fn filters(&self) -> std::slice::ChunksExact<'_, f64> {
        self.values.chunks_exact(self.filter_length())
    }

    /// The SHA-256 hash of the shape (u64) and the values (f32), both little-endian, with the two parts of a complex
    /// value side by side. Codes store this hash to identify their dictionary.
    pub fn fingerprint(&self) -> String {
        use sha2::{Digest, Sha256};
        let mut hash = Sha256::new();
        self.array_shape().iter().for_each(|&size| hash.update((size as u64).to_le_bytes()));
        let mut add = |value: f64| hash.update((value as f32).to_le_bytes());
        match self.is_complex {
            true => self.size.complex_values(&self.values).flat_map(|value| [value.re, value.im]).for_each(add),
            false => self.values.iter().for_each(|&value| add(value)),
        }
        hex::encode(hash.finalize())
    }
}

pub fn check_filters(count: usize, taps_per_filter: usize) -> std::result::Result<(), Message> {
    if count > MAX_FILTERS || (count as u64).saturating_mul(taps_per_filter as u64) > MAX_TAPS {
        return Err(format!(
            "{count} filters of {taps_per_filter} taps are beyond the limit of {MAX_FILTERS} filters and {MAX_TAPS} taps in all; use fewer or smaller ones"
        ).into());
    }
    Ok(())
}
