//! A back end in host memory: what every CPU coder shares.

use super::host_algebra::HostAlgebra;
pub use super::host_algebra::{Real, dot, widened};
use super::{
    Backend, CodeStats, CodingStep, Coefficient, FilterVector, FilterWeight, NormConstraint, Offload, Problem,
    SampleVector, Scalar, ScheduleParams, Vector,
};
use crate::error::Result;
use crate::model::{Code, CoderState, Signal};

/// The code-sized half of a CPU back end. Filters have axes `k c [t] [y] x`; samples are the
/// signals one after another, each with axes `[t] [y] x c`.
pub trait HostCoder: Send {
    type Real: Real;

    fn schedule_params(&self) -> ScheduleParams;
    /// Takes w·x and w, which is empty without a mask, and sets the codes to zero.
    fn restart(&mut self, problem: Problem<'_>, data: &[Self::Real], mask: &[Self::Real]);
    fn use_dictionary(&mut self, filters: &[Self::Real]);
    fn largest_correlation(&mut self) -> f64;
    fn improve_codes(&mut self, step: CodingStep);
    fn improve_codes_and_compare(&mut self, step: CodingStep) -> [f64; 2];
    /// Writes w·(x − Dz), and adds to all measures but the data term.
    fn commit_codes(&mut self, residual: &mut [Self::Real], measures: &mut CodeStats);
    fn copy_lambda(&self, out: &mut [Self::Real]);
    fn read_codes(&self) -> Vec<Vec<Code>>;
    /// Its vectors are laid out like samples.
    fn read_state(&self) -> CoderState;
    fn write_state(&mut self, codes: &[Vec<Code>], state: &CoderState, step: CodingStep, steps: usize);
    fn as_offload(&mut self) -> Option<&mut dyn Offload> {
        None
    }
    /// The two matvecs leave the mask out.
    fn convolve_codes(&mut self, filters: &[Self::Real], out: &mut [Self::Real]);
    fn correlate_codes(&mut self, samples: &[Self::Real], out: &mut [Self::Real]);
}

pub struct HostBackend<C: HostCoder> {
    coder: C,
    algebra: HostAlgebra<C::Real>,
    /// w, and room for its product with a vector. Both are empty without a mask.
    mask: Vec<C::Real>,
    masked: Vec<C::Real>,
    signal_lengths: Vec<usize>,
    channels: usize,
}

impl<C: HostCoder> HostBackend<C> {
    pub fn new(problem: Problem<'_>, coder: C) -> Self {
        let mut host = Self {
            coder,
            algebra: HostAlgebra::new(problem),
            mask: Vec::new(),
            masked: Vec::new(),
            signal_lengths: problem.signals.iter().map(|signal| signal.samples.len()).collect(),
            channels: problem.channels,
        };
        host.restart(problem);
        host
    }

    /// Moves the channels of each signal outermost, or with `back` innermost again.
    fn planar(&self, mut samples: &[f64], back: bool) -> Vec<f64> {
        let mut all = vec![0.0; samples.len()];
        let mut rest = &mut all[..];
        for &length in &self.signal_lengths {
            let Some((own, out)) = samples.split_off(..length).zip(rest.split_off_mut(..length)) else { break };
            let channels = self.channels;
            let volume = length / self.channels;
            if back {
                transpose::transpose(own, out, volume, channels)
            } else {
                transpose::transpose(own, out, channels, volume)
            }
        }
        all
    }
}

/// Lays out one value for each sample of each signal, with the channels innermost.
fn interleave<'a, T: Real, I: Iterator<Item = f64>>(signals: &'a [Signal], of: fn(&'a Signal) -> I, mut out: &mut [T]) {
    for signal in signals {
        let own = out.split_off_mut(..signal.samples.len()).expect("the shapes are the problem's");
        let mut values = of(signal);
        let channels = signal.channels();
        for channel in 0..channels {
            own.chunks_exact_mut(channels).zip(&mut values).for_each(|(out, value)| out[channel] = T::of(value));
        }
    }
}

impl<C: HostCoder> Backend for HostBackend<C> {
    fn restart(&mut self, problem: Problem<'_>) {
        let data = self.algebra.vector_mut(SampleVector::Data);
        interleave(problem.signals, Signal::weighted, data);
        if problem.is_masked() {
            self.mask.resize(data.len(), C::Real::default());
            self.masked.resize(data.len(), C::Real::default());
            interleave(problem.signals, Signal::weights, &mut self.mask);
        }
        self.coder.restart(problem, data, &self.mask);
    }

    fn write_filters(&mut self, vector: FilterVector, values: &[f64]) {
        self.algebra.write_filters(vector, values);
    }

    fn read_filters(&mut self, vector: FilterVector) -> Result<Vec<f64>> {
        Ok(widened(self.algebra.vector(vector)))
    }

    fn use_dictionary(&mut self) {
        self.coder.use_dictionary(self.algebra.vector(FilterVector::Dictionary));
    }

    fn largest_correlation(&mut self) -> Result<f64> {
        Ok(self.coder.largest_correlation())
    }

    fn improve_codes(&mut self, step: CodingStep) {
        self.coder.improve_codes(step);
    }

    fn improve_codes_and_compare(&mut self, step: CodingStep) -> Result<[f64; 2]> {
        Ok(self.coder.improve_codes_and_compare(step))
    }

    fn commit_codes(&mut self) {
        let mut measures = std::mem::take(&mut self.algebra.measures);
        measures.multipliers.fill(0.0);
        measures.energy.fill(0.0);
        measures.dual_energy = 0.0;
        self.coder.commit_codes(self.algebra.vector_mut(SampleVector::Residual), &mut measures);
        self.algebra.measures = measures;
    }

    fn code_stats(&mut self) -> Result<CodeStats> {
        let residual = self.algebra.vector(SampleVector::Residual);
        Ok(CodeStats { data_term: 0.5 * dot(residual, residual), ..self.algebra.measures.clone() })
    }

    fn measure_mismatch(&mut self) -> Result<f64> {
        let (out, residual) = self.algebra.pair(SampleVector::Product, SampleVector::Residual);
        self.coder.copy_lambda(out);
        let weights = self.mask.iter().copied().chain(std::iter::repeat(Real::of(1.0)));
        out.iter_mut().zip(residual).zip(weights).for_each(|((out, &r), weight)| *out += weight * r);
        Ok(0.5 * dot(out, out))
    }

    fn read_codes(&mut self) -> Result<Vec<Vec<Code>>> {
        Ok(self.coder.read_codes())
    }

    fn read_residual(&mut self) -> Result<Vec<Vec<f64>>> {
        let mut rest = self.algebra.vector(SampleVector::Residual);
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
        let state = self.coder.read_state();
        let gamma = self.algebra.vector(SampleVector::Gamma);
        let is_used = gamma.iter().any(|&value| value != C::Real::default());
        let gamma = if is_used { widened(gamma) } else { Vec::new() };
        let [lambda, split, gamma] = [state.lambda, state.split, gamma].map(|samples| self.planar(&samples, false));
        Ok(CoderState { earlier: state.earlier, lambda, split, gamma })
    }

    fn write_state(&mut self, codes: &[Vec<Code>], state: &CoderState, step: CodingStep, steps: usize) {
        let [lambda, split, gamma] =
            [&state.lambda, &state.split, &state.gamma].map(|samples| self.planar(samples, true));
        self.algebra
            .vector_mut(SampleVector::Gamma)
            .iter_mut()
            .zip(&gamma)
            .for_each(|(out, &value)| *out = Real::of(value));
        self.coder.write_state(
            codes,
            &CoderState { earlier: state.earlier.clone(), lambda, split, gamma },
            step,
            steps,
        );
    }

    fn as_offload(&mut self) -> Option<&mut dyn Offload> {
        self.coder.as_offload()
    }

    fn convolve_codes(&mut self, filters: FilterVector, out: SampleVector) {
        let (out, filters) = self.algebra.pair(out, filters);
        self.coder.convolve_codes(filters, out);
        out.iter_mut().zip(&self.mask).for_each(|(out, &weight)| *out *= weight);
    }

    fn correlate_codes(&mut self, samples: SampleVector, out: FilterVector) {
        let (out, samples) = self.algebra.pair(out, samples);
        self.masked.iter_mut().zip(samples).zip(&self.mask).for_each(|((out, &x), &weight)| *out = weight * x);
        self.coder.correlate_codes(if self.mask.is_empty() { samples } else { &self.masked }, out);
    }

    fn axpby(&mut self, y: Vector, keep: Coefficient, x: Vector, add: Coefficient) {
        self.algebra.axpby(y, keep, x, add);
    }

    fn dot(&mut self, pairs: &[(Vector, Vector)], out: Scalar) {
        self.algebra.dot(pairs, out);
    }

    fn read_scalar(&mut self, scalar: Scalar) -> Result<f64> {
        Ok(self.algebra.scalars[scalar as usize])
    }

    fn set_weights(&mut self, weights: &[f64]) {
        self.algebra.weights.copy_from_slice(weights);
    }

    fn axpby_per_filter(&mut self, y: FilterVector, keep: f64, x: FilterVector, add: f64, weight: FilterWeight) {
        self.algebra.axpby_per_filter(y, keep, x, add, weight);
    }

    fn normalize(&mut self, vector: FilterVector, norm: NormConstraint) {
        self.algebra.normalize(vector, norm);
    }

    fn read_norms(&mut self) -> Result<Vec<f64>> {
        Ok(self.algebra.norms.clone())
    }

    fn zero_unless_positive(&mut self, y: FilterVector, either: [FilterVector; 2]) {
        self.algebra.zero_unless_positive(y, either);
    }

    fn subtract_mean(&mut self, y: FilterVector) {
        self.algebra.subtract_mean(y);
    }

    fn schedule_params(&self) -> ScheduleParams {
        self.coder.schedule_params()
    }
}
