//! A back end in host memory: the vector algebra that every CPU coder shares.

use num_traits::Float;

use super::{
    Backend, CodingStep, FILTER_VECTORS, Factor, Filters, Measures, Norm, Pace, Problem, SAMPLE_VECTORS, SCALARS,
    Samples, Scalar, Vector, Weight,
};
use crate::error::Result;
use crate::model::{Code, CoderState, Signal};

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
    /// Takes w·x and w, which is empty without a mask, and sets the codes to zero.
    fn restart(&mut self, problem: Problem<'_>, data: &[Self::Real], mask: &[Self::Real]);
    fn use_dictionary(&mut self, filters: &[Self::Real]);
    fn largest_correlation(&mut self) -> f64;
    fn improve_codes(&mut self, step: CodingStep);
    fn improve_codes_and_compare(&mut self, step: CodingStep) -> f64;
    /// Writes w·(x − Dz), and adds to all measures but the data term.
    fn fix_codes(&mut self, residual: &mut [Self::Real], measures: &mut Measures);
    fn copy_lambda(&self, out: &mut [Self::Real]);
    fn read_codes(&self) -> Vec<Vec<Code>>;
    /// Its vectors are laid out like samples.
    fn read_state(&self) -> CoderState;
    fn write_state(&mut self, codes: &[Vec<Code>], state: &CoderState, step: CodingStep, steps: usize);
    /// The two matvecs leave the mask out.
    fn convolve_codes(&mut self, filters: &[Self::Real], out: &mut [Self::Real]);
    fn correlate_codes(&mut self, samples: &[Self::Real], out: &mut [Self::Real]);
}

pub struct Host<C: Coder> {
    coder: C,
    /// The filter vectors, then the sample vectors.
    vectors: [Vec<C::Real>; FILTER_VECTORS + SAMPLE_VECTORS],
    /// w, and room for its product with a vector. Both are empty without a mask.
    mask: Vec<C::Real>,
    masked: Vec<C::Real>,
    scalars: [f64; SCALARS],
    signal_lengths: Vec<usize>,
    channels: usize,
    filter_length: usize,
    measures: Measures,
    weights: Vec<f64>,
    norms: Vec<f64>,
}

fn slot(vector: impl Into<Vector>) -> usize {
    match vector.into() {
        Vector::Filters(vector) => vector as usize,
        Vector::Samples(vector) => FILTER_VECTORS + vector as usize,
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

pub fn widened<T: Real>(values: &[T]) -> Vec<f64> {
    values.iter().map(|&value| value.into()).collect()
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
            vectors: std::array::from_fn(|slot| vec![C::Real::default(); lengths[usize::from(slot >= FILTER_VECTORS)]]),
            mask: Vec::new(),
            masked: Vec::new(),
            scalars: [0.0; SCALARS],
            signal_lengths,
            channels: problem.channels(),
            filter_length,
            measures: Measures {
                multipliers: vec![0.0; problem.filters],
                energy: vec![0.0; problem.filters],
                ..Measures::default()
            },
            weights: vec![0.0; problem.filters],
            norms: vec![0.0; problem.filters],
        };
        host.restart(problem);
        host
    }

    fn value(&self, factor: Factor) -> f64 {
        match factor.ratio.map(|(above, below)| (self.scalars[above as usize], self.scalars[below as usize])) {
            None => factor.constant,
            Some((above, below)) if below > 0.0 => factor.constant * above / below,
            Some(_) => 0.0,
        }
    }

    /// Moves the channels of each signal outermost, or with `back` innermost again.
    fn planar(&self, mut samples: &[f64], back: bool) -> Vec<f64> {
        let mut all = vec![0.0; samples.len()];
        let mut rest = &mut all[..];
        for &length in &self.signal_lengths {
            let Some((own, out)) = samples.split_off(..length).zip(rest.split_off_mut(..length)) else { break };
            let (channels, volume) = (self.channels, length / self.channels);
            if back {
                transpose::transpose(own, out, volume, channels)
            } else {
                transpose::transpose(own, out, channels, volume)
            }
        }
        all
    }

    fn weight(&self, weight: Weight, filter: usize) -> f64 {
        let (multiplier, energy) = (self.measures.multipliers[filter], self.measures.energy[filter]);
        match weight {
            Weight::Multiplier => multiplier,
            Weight::InverseDiagonal if energy > 0.0 => 1.0 / (energy + multiplier),
            Weight::InverseDiagonal => 0.0,
            Weight::Unused => f64::from(energy == 0.0),
            Weight::Given => self.weights[filter],
        }
    }
}

/// One vector to write and another to read.
fn pair<T>(vectors: &mut [Vec<T>], written: usize, read: usize) -> (&mut [T], &[T]) {
    let [written, read] = vectors.get_disjoint_mut([written, read]).expect("two different vectors");
    (written, read)
}

/// Lays out one value for each sample of each signal, with the channels innermost.
fn interleave<'a, T: Real, I: Iterator<Item = f64>>(signals: &'a [Signal], of: fn(&'a Signal) -> I, mut out: &mut [T]) {
    for signal in signals {
        let own = out.split_off_mut(..signal.samples.len()).expect("the shapes are the problem's");
        let (mut values, channels) = (of(signal), signal.channels());
        for channel in 0..channels {
            own.chunks_exact_mut(channels).zip(&mut values).for_each(|(out, value)| out[channel] = T::of(value));
        }
    }
}

impl<C: Coder> Backend for Host<C> {
    fn restart(&mut self, problem: Problem<'_>) {
        let data = &mut self.vectors[slot(Samples::Data)];
        interleave(problem.signals, Signal::weighted, data);
        if problem.is_masked() {
            self.mask.resize(data.len(), C::Real::default());
            self.masked.resize(data.len(), C::Real::default());
            interleave(problem.signals, Signal::weights, &mut self.mask);
        }
        self.coder.restart(problem, data, &self.mask);
    }

    fn write_filters(&mut self, vector: Filters, values: &[f64]) {
        self.vectors[slot(vector)].iter_mut().zip(values).for_each(|(out, &value)| *out = Real::of(value));
    }

    fn read_filters(&mut self, vector: Filters) -> Result<Vec<f64>> {
        Ok(widened(&self.vectors[slot(vector)]))
    }

    fn use_dictionary(&mut self) {
        self.coder.use_dictionary(&self.vectors[slot(Filters::Dictionary)]);
    }

    fn largest_correlation(&mut self) -> Result<f64> {
        Ok(self.coder.largest_correlation())
    }

    fn improve_codes(&mut self, step: CodingStep) {
        self.coder.improve_codes(step);
    }

    fn improve_codes_and_compare(&mut self, step: CodingStep) -> Result<f64> {
        Ok(self.coder.improve_codes_and_compare(step))
    }

    fn fix_codes(&mut self) {
        self.measures.multipliers.fill(0.0);
        self.measures.energy.fill(0.0);
        self.measures.dual_energy = 0.0;
        self.coder.fix_codes(&mut self.vectors[slot(Samples::Residual)], &mut self.measures);
    }

    fn measure(&mut self) -> Result<Measures> {
        let residual = &self.vectors[slot(Samples::Residual)];
        Ok(Measures { data_term: 0.5 * dot(residual, residual), ..self.measures.clone() })
    }

    fn find_mismatch(&mut self) {
        let (out, residual) = pair(&mut self.vectors, slot(Samples::Product), slot(Samples::Residual));
        self.coder.copy_lambda(out);
        let weights = self.mask.iter().copied().chain(std::iter::repeat(Real::of(1.0)));
        out.iter_mut().zip(residual).zip(weights).for_each(|((out, &r), weight)| *out += weight * r);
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

    fn read_state(&mut self) -> Result<CoderState> {
        let (state, gamma) = (self.coder.read_state(), &self.vectors[slot(Samples::Gamma)]);
        let is_used = gamma.iter().any(|&value| value != C::Real::default());
        let gamma = if is_used { widened(gamma) } else { Vec::new() };
        let [lambda, split, gamma] = [state.lambda, state.split, gamma].map(|samples| self.planar(&samples, false));
        Ok(CoderState { earlier: state.earlier, lambda, split, gamma })
    }

    fn write_state(&mut self, codes: &[Vec<Code>], state: &CoderState, step: CodingStep, steps: usize) {
        let [lambda, split, gamma] =
            [&state.lambda, &state.split, &state.gamma].map(|samples| self.planar(samples, true));
        self.vectors[slot(Samples::Gamma)].iter_mut().zip(&gamma).for_each(|(out, &value)| *out = Real::of(value));
        self.coder.write_state(
            codes,
            &CoderState { earlier: state.earlier.clone(), lambda, split, gamma },
            step,
            steps,
        );
    }

    fn convolve_codes(&mut self, filters: Filters, out: Samples) {
        let (out, filters) = pair(&mut self.vectors, slot(out), slot(filters));
        self.coder.convolve_codes(filters, out);
        out.iter_mut().zip(&self.mask).for_each(|(out, &weight)| *out *= weight);
    }

    fn correlate_codes(&mut self, samples: Samples, out: Filters) {
        let (out, samples) = pair(&mut self.vectors, slot(out), slot(samples));
        self.masked.iter_mut().zip(samples).zip(&self.mask).for_each(|((out, &x), &weight)| *out = weight * x);
        self.coder.correlate_codes(if self.mask.is_empty() { samples } else { &self.masked }, out);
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

    fn gate(&mut self, y: Filters, either: [Filters; 2]) {
        let zero = C::Real::default();
        for tap in 0..self.vectors[slot(y)].len() {
            if !either.iter().any(|&other| self.vectors[slot(other)][tap] > zero) {
                self.vectors[slot(y)][tap] = zero;
            }
        }
    }

    fn centre(&mut self, y: Filters) {
        let (y, support) = pair(&mut self.vectors, slot(y), slot(Filters::Support));
        let taps = self.filter_length / self.channels;
        for (y, support) in y.chunks_exact_mut(taps).zip(support.chunks_exact(taps)) {
            combine(y, 1.0, support, -dot(y, support) / dot(support, support).max(1.0));
        }
    }

    fn pace(&self) -> Pace {
        self.coder.pace()
    }
}
