//! The solver's vectors and scalars in host memory. Each operation is described in [`super::VectorOps`].

use dcsc_base::parallel;
use num_traits::Float;

use super::{
    CodeStats, Coefficient, FILTER_VECTORS, FilterVector, FilterWeight, NormConstraint, SAMPLE_VECTORS, SCALARS,
    Scalar, Vector,
};
use crate::model::DictionaryShape;

/// f32 or f64.
pub trait Real: Float + rustfft::FftNum + rustfft::num_traits::NumAssign + Default + Into<f64> + bytemuck::Pod {
    fn of(value: f64) -> Self;
}

impl Real for f32 {
    fn of(value: f64) -> Self {
        value as f32
    }
}

impl Real for f64 {
    fn of(value: f64) -> Self {
        value
    }
}

pub struct HostVectors<T> {
    /// The filter vectors, then the sample vectors.
    vectors: [Vec<T>; FILTER_VECTORS + SAMPLE_VECTORS],
    channels: usize,
    filter_length: usize,
    pub scalars: [f64; SCALARS],
    pub stats: CodeStats,
    pub weights: Vec<f64>,
    pub norms: Vec<f64>,
}

fn index_of(vector: impl Into<Vector>) -> usize {
    match vector.into() {
        Vector::Filters(vector) => vector as usize,
        Vector::Samples(vector) => FILTER_VECTORS + vector as usize,
    }
}

/// The inner product in f64.
pub fn dot<T: Real>(x: &[T], y: &[T]) -> f64 {
    parallel::sum(x.len(), &|range| serial_dot(&x[range.clone()], &y[range]))
}

/// Eight interleaved sums let the compiler vectorise the loop.
fn serial_dot<T: Real>(x: &[T], y: &[T]) -> f64 {
    let (x, x_tail) = x.as_chunks::<8>();
    let (y, y_tail) = y.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for (x, y) in x.iter().zip(y) {
        (0..8).for_each(|lane| sums[lane] += x[lane].into() * y[lane].into());
    }
    sums.iter().sum::<f64>() + x_tail.iter().zip(y_tail).map(|(&x, &y)| x.into() * y.into()).sum::<f64>()
}

pub fn to_f64<T: Real>(values: &[T]) -> Vec<f64> {
    parallel::collect(values.len(), |index| values[index].into())
}

fn axpby<T: Real>(y: &mut [T], keep: f64, x: &[T], add: f64) {
    let keep = T::of(keep);
    let add = T::of(add);
    parallel::zip(y, x, |y, x| *y = keep * *y + add * x);
}

/// Borrows one vector for writing and another for reading.
fn pair<T>(vectors: &mut [Vec<T>], written: usize, read: usize) -> (&mut [T], &[T]) {
    let [written, read] = vectors.get_disjoint_mut([written, read]).expect("two different vectors");
    (written, read)
}

impl<T: Real> HostVectors<T> {
    /// Each vector of samples gets `samples` values.
    pub fn new(dictionary: DictionaryShape, samples: usize) -> Self {
        let lengths = [dictionary.filters * dictionary.taps(), samples];
        let zeros = vec![0.0; dictionary.filters];
        Self {
            vectors: std::array::from_fn(|index| vec![T::default(); lengths[usize::from(index >= FILTER_VECTORS)]]),
            channels: dictionary.channels,
            filter_length: dictionary.taps(),
            scalars: [0.0; SCALARS],
            stats: CodeStats { multipliers: zeros.clone(), energy: zeros.clone(), ..CodeStats::default() },
            weights: zeros.clone(),
            norms: zeros,
        }
    }

    pub fn vector(&self, vector: impl Into<Vector>) -> &[T] {
        &self.vectors[index_of(vector)]
    }

    pub fn vector_mut(&mut self, vector: impl Into<Vector>) -> &mut [T] {
        &mut self.vectors[index_of(vector)]
    }

    pub fn pair(&mut self, written: impl Into<Vector>, read: impl Into<Vector>) -> (&mut [T], &[T]) {
        pair(&mut self.vectors, index_of(written), index_of(read))
    }

    pub fn write_filters(&mut self, vector: FilterVector, values: &[f64]) {
        self.vector_mut(vector).iter_mut().zip(values).for_each(|(out, &value)| *out = T::of(value));
    }

    fn weight(&self, weight: FilterWeight, filter: usize) -> f64 {
        let multiplier = self.stats.multipliers[filter];
        let energy = self.stats.energy[filter];
        match weight {
            FilterWeight::Multiplier => multiplier,
            FilterWeight::InverseDiagonal if energy > 0.0 => 1.0 / (energy + multiplier),
            FilterWeight::InverseDiagonal => 0.0,
            FilterWeight::Unused => f64::from(energy == 0.0),
            FilterWeight::Given => self.weights[filter],
        }
    }

    pub fn axpby(&mut self, y: Vector, keep: Coefficient, x: Vector, add: Coefficient) {
        let keep = keep.value(&self.scalars);
        let add = add.value(&self.scalars);
        let (y, x) = pair(&mut self.vectors, index_of(y), index_of(x));
        axpby(y, keep, x, add);
    }

    pub fn dot(&mut self, pairs: &[(Vector, Vector)], out: Scalar) {
        self.scalars[out as usize] =
            pairs.iter().map(|&(x, y)| dot(&self.vectors[index_of(x)], &self.vectors[index_of(y)])).sum();
    }

    pub fn axpby_per_filter(&mut self, y: FilterVector, keep: f64, x: FilterVector, add: f64, weight: FilterWeight) {
        for filter in 0..self.weights.len() {
            let add = add * self.weight(weight, filter);
            let taps = filter * self.filter_length..(filter + 1) * self.filter_length;
            let (y, x) = pair(&mut self.vectors, index_of(y), index_of(x));
            axpby(&mut y[taps.clone()], keep, &x[taps], add);
        }
    }

    pub fn normalize(&mut self, vector: FilterVector, norm: NormConstraint) {
        let min_norm = if norm == NormConstraint::Unit { 0.0 } else { 1.0 };
        for (filter, length) in self.vectors[index_of(vector)].chunks_exact_mut(self.filter_length).zip(&mut self.norms)
        {
            *length = dot(filter, filter).sqrt();
            if *length > min_norm {
                let scale = T::of(1.0 / *length);
                filter.iter_mut().for_each(|tap| *tap *= scale);
            }
        }
    }

    pub fn zero_unless_positive(&mut self, y: FilterVector, conditions: [FilterVector; 2]) {
        let zero = T::default();
        for tap in 0..self.vectors[index_of(y)].len() {
            if !conditions.iter().any(|&other| self.vectors[index_of(other)][tap] > zero) {
                self.vectors[index_of(y)][tap] = zero;
            }
        }
    }

    pub fn subtract_mean(&mut self, y: FilterVector) {
        let (y, support) = pair(&mut self.vectors, index_of(y), index_of(FilterVector::Support));
        let taps = self.filter_length / self.channels;
        for (y, support) in y.chunks_exact_mut(taps).zip(support.chunks_exact(taps)) {
            axpby(y, 1.0, support, -dot(y, support) / dot(support, support).max(1.0));
        }
    }
}
