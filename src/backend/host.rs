//! A back end in host memory: the vector algebra that every CPU coder shares.

use num_traits::Float;

use super::{
    Backend, CodingStep, Factor, Filters, Measures, Norm, Pace, Problem, SCALARS, Samples, Scalar, VECTORS, Vector,
    Weight,
};
use crate::error::Result;
use crate::model::{Code, Signal};

/// f32 or f64.
pub trait Real: Float + rustfft::FftNum + rustfft::num_traits::NumAssign + Default + Into<f64> {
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

/// The code-sized half of a CPU back end. Filters have axes `k c [t] [y] x`; samples are the
/// signals one after another, each with axes `[t] [y] x c`.
pub trait Coder {
    type Real: Real;

    fn pace(&self) -> Pace;
    /// Takes the data, and sets the codes to zero.
    fn restart(&mut self, data: &[Self::Real]);
    fn use_dictionary(&mut self, filters: &[Self::Real]);
    fn largest_correlation(&mut self) -> f64;
    fn improve_codes(&mut self, step: CodingStep);
    fn improve_codes_and_compare(&mut self, step: CodingStep) -> f64;
    /// Writes x − Dz, and adds to all measures but the data term.
    fn fix_codes(&mut self, residual: &mut [Self::Real], measures: &mut Measures);
    fn copy_lambda(&self, out: &mut [Self::Real]);
    fn read_codes(&self) -> Vec<Vec<Code>>;
    fn convolve_codes(&mut self, filters: &[Self::Real], out: &mut [Self::Real]);
    fn correlate_codes(&mut self, samples: &[Self::Real], out: &mut [Self::Real]);
}

pub struct Host<C: Coder> {
    coder: C,
    /// The filter vectors, then the sample vectors.
    vectors: [Vec<C::Real>; 2 * VECTORS],
    scalars: [f64; SCALARS],
    signal_lengths: Vec<usize>,
    channels: usize,
    filter_length: usize,
    beta: f64,
    measures: Measures,
    weights: Vec<f64>,
    norms: Vec<f64>,
}

fn slot(vector: impl Into<Vector>) -> usize {
    match vector.into() {
        Vector::Filters(vector) => vector as usize,
        Vector::Samples(vector) => VECTORS + vector as usize,
    }
}

/// Sums in f64, in eight interleaved runs so that it vectorises.
pub fn dot<T: Real>(x: &[T], y: &[T]) -> f64 {
    let ((x, x_tail), (y, y_tail)) = (x.as_chunks::<8>(), y.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (x, y) in x.iter().zip(y) {
        (0..8).for_each(|lane| sums[lane] += x[lane].into() * y[lane].into());
    }
    sums.iter().sum::<f64>() + x_tail.iter().zip(y_tail).map(|(&x, &y)| x.into() * y.into()).sum::<f64>()
}

fn combine<T: Real>(y: &mut [T], keep: f64, x: &[T], add: f64) {
    let (keep, add) = (T::of(keep), T::of(add));
    y.iter_mut().zip(x).for_each(|(y, &x)| *y = keep * *y + add * x);
}

impl<C: Coder> Host<C> {
    pub fn new(problem: Problem<'_>, coder: C) -> Self {
        let signal_lengths: Vec<usize> = problem.signals.iter().map(|signal| signal.samples.len()).collect();
        let filter_length = problem.channels() * problem.filter_size.volume();
        let lengths = [problem.filters * filter_length, signal_lengths.iter().sum()];
        let mut host = Self {
            coder,
            vectors: std::array::from_fn(|slot| vec![C::Real::default(); lengths[slot / VECTORS]]),
            scalars: [0.0; SCALARS],
            signal_lengths,
            channels: problem.channels(),
            filter_length,
            beta: 0.0,
            measures: Measures {
                l1: vec![0.0; problem.filters],
                energy: vec![0.0; problem.filters],
                ..Measures::default()
            },
            weights: vec![0.0; problem.filters],
            norms: vec![0.0; problem.filters],
        };
        host.restart(problem.signals);
        host
    }

    fn value(&self, factor: Factor) -> f64 {
        match factor.ratio.map(|(above, below)| (self.scalars[above as usize], self.scalars[below as usize])) {
            None => factor.constant,
            Some((above, below)) if below > 0.0 => factor.constant * above / below,
            Some(_) => 0.0,
        }
    }

    fn weight(&self, weight: Weight, filter: usize) -> f64 {
        let (l1, energy) = (self.measures.l1[filter], self.measures.energy[filter]);
        match weight {
            Weight::Penalty => self.beta * l1,
            Weight::InverseDiagonal if l1 > 0.0 => 1.0 / (energy + self.beta * l1),
            Weight::InverseDiagonal => 0.0,
            Weight::Unused => f64::from(l1 == 0.0),
            Weight::Given => self.weights[filter],
        }
    }
}

/// One vector to write and another to read.
fn pair<T>(vectors: &mut [Vec<T>], written: usize, read: usize) -> (&mut [T], &[T]) {
    let [written, read] = vectors.get_disjoint_mut([written, read]).expect("two different vectors");
    (written, read)
}

impl<C: Coder> Backend for Host<C> {
    fn restart(&mut self, signals: &[Signal]) {
        let data = &mut self.vectors[slot(Samples::Data)];
        let mut rest = &mut data[..];
        for signal in signals {
            let own = rest.split_off_mut(..signal.samples.len()).expect("the shapes are the problem's");
            for (channel, plane) in signal.planes().enumerate() {
                own.chunks_exact_mut(self.channels).zip(plane).for_each(|(out, &x)| out[channel] = Real::of(x));
            }
        }
        self.coder.restart(data);
    }

    fn write_filters(&mut self, vector: Filters, values: &[f64]) {
        self.vectors[slot(vector)].iter_mut().zip(values).for_each(|(out, &value)| *out = Real::of(value));
    }

    fn read_filters(&mut self, vector: Filters) -> Result<Vec<f64>> {
        Ok(self.vectors[slot(vector)].iter().map(|&value| value.into()).collect())
    }

    fn use_dictionary(&mut self) {
        self.coder.use_dictionary(&self.vectors[slot(Filters::Dictionary)]);
    }

    fn largest_correlation(&mut self) -> Result<f64> {
        Ok(self.coder.largest_correlation())
    }

    fn improve_codes(&mut self, step: CodingStep) {
        self.beta = step.beta;
        self.coder.improve_codes(step);
    }

    fn improve_codes_and_compare(&mut self, step: CodingStep) -> Result<f64> {
        self.beta = step.beta;
        Ok(self.coder.improve_codes_and_compare(step))
    }

    fn fix_codes(&mut self) {
        self.measures.l1.fill(0.0);
        self.measures.energy.fill(0.0);
        self.measures.dual_energy = 0.0;
        self.coder.fix_codes(&mut self.vectors[slot(Samples::Residual)], &mut self.measures);
    }

    fn measure(&mut self) -> Result<Measures> {
        let residual = &self.vectors[slot(Samples::Residual)];
        Ok(Measures { data_term: 0.5 * dot(residual, residual), ..self.measures.clone() })
    }

    fn copy_lambda(&mut self) {
        self.coder.copy_lambda(&mut self.vectors[slot(Samples::Product)]);
    }

    fn read_codes(&mut self) -> Result<Vec<Vec<Code>>> {
        Ok(self.coder.read_codes())
    }

    fn read_residual(&mut self) -> Result<Vec<Vec<f64>>> {
        let mut rest = &self.vectors[slot(Samples::Residual)][..];
        let planes = |&length: &usize| {
            let own = rest.split_off(..length).expect("the lengths add up");
            (0..self.channels)
                .flat_map(|channel| own[channel..].iter().step_by(self.channels))
                .map(|&r| r.into())
                .collect()
        };
        Ok(self.signal_lengths.iter().map(planes).collect())
    }

    fn convolve_codes(&mut self, filters: Filters, out: Samples) {
        let (out, filters) = pair(&mut self.vectors, slot(out), slot(filters));
        self.coder.convolve_codes(filters, out);
    }

    fn correlate_codes(&mut self, samples: Samples, out: Filters) {
        let (out, samples) = pair(&mut self.vectors, slot(out), slot(samples));
        self.coder.correlate_codes(samples, out);
    }

    fn combine(&mut self, y: Vector, keep: Factor, x: Vector, add: Factor) {
        let (keep, add) = (self.value(keep), self.value(add));
        let (y, x) = pair(&mut self.vectors, slot(y), slot(x));
        combine(y, keep, x, add);
    }

    fn dot(&mut self, pairs: &[(Vector, Vector)], out: Scalar) {
        self.scalars[out as usize] =
            pairs.iter().map(|&(x, y)| dot(&self.vectors[slot(x)], &self.vectors[slot(y)])).sum();
    }

    fn read_scalar(&mut self, scalar: Scalar) -> Result<f64> {
        Ok(self.scalars[scalar as usize])
    }

    fn set_weights(&mut self, weights: &[f64]) {
        self.weights.copy_from_slice(weights);
    }

    fn weigh(&mut self, y: Filters, keep: f64, x: Filters, add: f64, weight: Weight) {
        for filter in 0..self.weights.len() {
            let add = add * self.weight(weight, filter);
            let taps = filter * self.filter_length..(filter + 1) * self.filter_length;
            let (y, x) = pair(&mut self.vectors, slot(y), slot(x));
            combine(&mut y[taps.clone()], keep, &x[taps], add);
        }
    }

    fn normalize(&mut self, vector: Filters, norm: Norm) {
        let least = if norm == Norm::Unit { 0.0 } else { 1.0 };
        for (filter, length) in self.vectors[slot(vector)].chunks_exact_mut(self.filter_length).zip(&mut self.norms) {
            *length = dot(filter, filter).sqrt();
            if *length > least {
                let scale = C::Real::of(1.0 / *length);
                filter.iter_mut().for_each(|tap| *tap *= scale);
            }
        }
    }

    fn read_norms(&mut self) -> Result<Vec<f64>> {
        Ok(self.norms.clone())
    }

    fn pace(&self) -> Pace {
        self.coder.pace()
    }
}
