//! The backend in host memory, which all CPU coders share.

use dcsc_base::parallel::{self, CHUNK};
use dcsc_base::{Result, Shape, Signal};

use super::host_vectors::{dot, to_f64};
use super::{
    Backend, CodeChange, CodeMove, CodeStats, CodingStep, Coefficient, FilterVector, FilterWeight, HostComponents,
    HostVectors, NormConstraint, Offload, Real, ResidentBackend, SampleVector, Scalar, ScheduleParams, Vector,
    VectorOps,
};
use crate::model::{Code, CoderState, Components, DictionaryShape, Penalty, Problem, strongest_patches_of_samples};

/// The part of a CPU backend that works on the codes. Each method serves the backend's method of the same name.
///
/// Filters have axes `k c [t] [y] x`. A vector of samples holds the signals one after another, each with axes
/// `[t] [y] x c`.
pub trait HostCoder: Send + 'static {
    type Real: Real;

    fn schedule_params(&self) -> ScheduleParams;
    /// Takes w·x and the mask w, which is empty if there is none, and sets the codes to zero.
    fn load(&mut self, problem: Problem<'_>, data: &[Self::Real], mask: &[Self::Real]);
    fn use_dictionary(&mut self, filters: &[Self::Real]);
    fn largest_correlation(&mut self) -> f64;
    fn largest_of_residual(&mut self, _: Penalty) -> Option<f64> {
        None
    }
    fn components(&self) -> Option<&HostComponents<Self::Real>>;
    fn write_components(&mut self, components: &[Components]);
    fn improve_codes(&mut self, step: CodingStep);
    /// Writes w·(x − Dz), and adds to every field of `stats` but the data term and the components' penalty.
    fn commit_codes(&mut self, residual: &mut [Self::Real], stats: &mut CodeStats);
    fn copy_lambda(&self, out: &mut [Self::Real]);
    fn read_codes(&self) -> Vec<Vec<Code>>;
    /// The state's vectors are laid out like vectors of samples.
    fn read_state(&self) -> CoderState;
    fn write_state(&mut self, codes: &[Vec<Code>], state: &CoderState, step: CodingStep, steps_taken: usize);
    fn as_offload(&mut self) -> Option<&mut dyn Offload> {
        None
    }
    /// The caller applies any mask, here and in [`Self::correlate_codes`].
    fn convolve_codes(&mut self, filters: &[Self::Real], out: &mut [Self::Real]);
    fn correlate_codes(&mut self, samples: &[Self::Real], out: &mut [Self::Real]);
}

pub struct HostBackend<C: HostCoder> {
    coder: C,
    vectors: HostVectors<C::Real>,
    /// The mask w. It is empty if there is none.
    mask: Vec<C::Real>,
    /// Scratch space for the product of the mask and a vector.
    masked: Vec<C::Real>,
    shapes: Vec<Shape>,
    dictionary: DictionaryShape,
}

/// Where the channel axis of a signal's samples is.
#[derive(Clone, Copy)]
enum ChannelOrder {
    Planar,
    Interleaved,
}

impl<C: HostCoder> HostBackend<C> {
    pub fn new(dictionary: DictionaryShape, shapes: &[Shape], coder: C) -> Self {
        let samples = dictionary.channels * shapes.iter().map(Shape::volume).sum::<usize>();
        Self {
            coder,
            vectors: HostVectors::new(dictionary, samples),
            mask: Vec::new(),
            masked: Vec::new(),
            shapes: shapes.to_vec(),
            dictionary,
        }
    }

    fn take_data_of_components(&mut self) {
        if let Some(components) = self.coder.components() {
            components.write_data(self.vectors.vector_mut(SampleVector::Data), false);
        }
    }

    /// Converts a vector of samples from the other order to `order`. An empty vector stays empty.
    fn reorder(&self, mut samples: &[f64], order: ChannelOrder) -> Vec<f64> {
        let channels = self.dictionary.channels;
        let mut reordered = vec![0.0; samples.len()];
        let mut rest = &mut reordered[..];
        for volume in self.shapes.iter().map(Shape::volume) {
            let length = channels * volume;
            let Some((signal, out)) = samples.split_off(..length).zip(rest.split_off_mut(..length)) else { break };
            match order {
                ChannelOrder::Planar => transpose::transpose(signal, out, channels, volume),
                ChannelOrder::Interleaved => transpose::transpose(signal, out, volume, channels),
            }
        }
        reordered
    }
}

/// Writes `value(signal, index)` for the planar indices of each signal to `out`, with the channels interleaved.
fn interleave<T: Real>(signals: &[Signal], value: impl Fn(&Signal, usize) -> f64 + Sync, mut out: &mut [T]) {
    for signal in signals {
        let target = out.split_off_mut(..signal.samples.len()).expect("the backend was built for these shapes");
        let (channels, volume) = (signal.channels(), signal.shape.volume());
        parallel::for_each_chunk(target, |chunk, range| {
            // One channel at a time is read, so that each cache line of the signal is fetched once.
            for (skipped, first) in range.take(channels).enumerate() {
                let plane = chunk[skipped..].iter_mut().step_by(channels);
                let indices = first % channels * volume + first / channels..;
                plane.zip(indices).for_each(|(out, index)| *out = T::of(value(signal, index)));
            }
        });
    }
}

impl<C: HostCoder> VectorOps for HostBackend<C> {
    fn write_filters(&mut self, vector: FilterVector, values: &[f64]) {
        self.vectors.write_filters(vector, values);
    }

    fn read_filters(&mut self, vector: FilterVector) -> Result<Vec<f64>> {
        Ok(to_f64(self.vectors.vector(vector)))
    }

    fn axpby(&mut self, y: Vector, keep: Coefficient, x: Vector, add: Coefficient) {
        self.vectors.axpby(y, keep, x, add);
    }

    fn dot(&mut self, pairs: &[(Vector, Vector)], out: Scalar) {
        self.vectors.dot(pairs, out);
    }

    fn read_scalar(&mut self, scalar: Scalar) -> Result<f64> {
        Ok(self.vectors.scalars[scalar as usize])
    }

    fn set_weights(&mut self, weights: &[f64]) {
        self.vectors.weights.copy_from_slice(weights);
    }

    fn axpby_per_filter(&mut self, y: FilterVector, keep: f64, x: FilterVector, add: f64, weight: FilterWeight) {
        self.vectors.axpby_per_filter(y, keep, x, add, weight);
    }

    fn normalize(&mut self, vector: FilterVector, constraint: NormConstraint) {
        self.vectors.normalize(vector, constraint);
    }

    fn read_norms(&mut self) -> Result<Vec<f64>> {
        Ok(self.vectors.norms.clone())
    }

    fn zero_unless_positive(&mut self, y: FilterVector, conditions: [FilterVector; 2]) {
        self.vectors.zero_unless_positive(y, conditions);
    }

    fn subtract_mean(&mut self, y: FilterVector) {
        self.vectors.subtract_mean(y);
    }
}

impl<C: HostCoder> Backend for HostBackend<C> {
    fn schedule_params(&self) -> ScheduleParams {
        self.coder.schedule_params()
    }

    fn use_dictionary(&mut self) {
        self.coder.use_dictionary(self.vectors.vector(FilterVector::Dictionary));
    }

    fn use_dictionary_and_move_codes(
        &mut self,
        moves: &[CodeMove],
        last: CodingStep,
        steps_taken: usize,
    ) -> Result<()> {
        self.move_codes_on_host(&self.shapes.clone(), moves, last, steps_taken)
    }

    fn largest_correlation(&mut self) -> Result<f64> {
        Ok(self.coder.largest_correlation())
    }

    fn improve_codes(&mut self, step: CodingStep) {
        self.coder.improve_codes(step);
    }

    fn improve_codes_and_compare(&mut self, step: CodingStep) -> Result<CodeChange> {
        self.coder.improve_codes(CodingStep { iterations: step.iterations - 1, ..step });
        let before = self.coder.read_codes();
        self.coder.improve_codes(CodingStep { iterations: 1, ..step });
        Ok(CodeChange::between(&before, &self.coder.read_codes()))
    }

    fn commit_codes(&mut self) {
        let mut stats = std::mem::take(&mut self.vectors.stats);
        stats.multipliers.fill(0.0);
        stats.energy.fill(0.0);
        stats.dual_energy = 0.0;
        stats.nonzeros = 0.0;
        self.coder.commit_codes(self.vectors.vector_mut(SampleVector::Residual), &mut stats);
        stats.component_penalty = self.coder.components().map_or(0.0, |components| components.penalty);
        self.take_data_of_components();
        self.vectors.stats = stats;
    }

    fn code_stats(&mut self) -> Result<CodeStats> {
        let residual = self.vectors.vector(SampleVector::Residual);
        Ok(CodeStats { data_term: 0.5 * dot(residual, residual), ..self.vectors.stats.clone() })
    }

    fn measure_mismatch(&mut self) -> Result<f64> {
        let (out, residual) = self.vectors.pair(SampleVector::Product, SampleVector::Residual);
        self.coder.copy_lambda(out);
        let weights = self.mask.iter().copied().chain(std::iter::repeat(Real::of(1.0)));
        out.iter_mut().zip(residual).zip(weights).for_each(|((out, &r), weight)| *out += weight * r);
        Ok(0.5 * dot(out, out))
    }

    fn residual_patches(&mut self, count: usize) -> Result<Vec<Vec<f64>>> {
        let residuals = self.read_residual()?;
        Ok(strongest_patches_of_samples(&self.shapes, residuals, self.dictionary.filter_size, count))
    }

    fn convolve_codes(&mut self, filters: FilterVector, out: SampleVector) {
        let (out, filters) = self.vectors.pair(out, filters);
        self.coder.convolve_codes(filters, out);
        parallel::zip(out, &self.mask, |out, weight| *out *= weight);
    }

    fn correlate_codes(&mut self, samples: SampleVector, out: FilterVector) {
        let (out, samples) = self.vectors.pair(out, samples);
        parallel::copy(&mut self.masked, samples);
        parallel::zip(&mut self.masked, &self.mask, |out, weight| *out *= weight);
        self.coder.correlate_codes(if self.mask.is_empty() { samples } else { &self.masked }, out);
    }
}

impl<C: HostCoder> ResidentBackend for HostBackend<C> {
    fn load(&mut self, problem: Problem<'_>) {
        let data = self.vectors.vector_mut(SampleVector::Data);
        interleave(problem.signals, Signal::weighted_at, data);
        if problem.spec.is_masked() {
            self.mask.resize(data.len(), C::Real::default());
            self.masked.resize(data.len(), C::Real::default());
            interleave(problem.signals, Signal::weight, &mut self.mask);
        }
        self.coder.load(problem, data, &self.mask);
        self.take_data_of_components();
    }

    fn read_codes(&mut self) -> Result<Vec<Vec<Code>>> {
        Ok(self.coder.read_codes())
    }

    fn read_residual(&mut self) -> Result<Vec<Vec<f64>>> {
        let channels = self.dictionary.channels;
        let mut rest = self.vectors.vector(SampleVector::Residual);
        let planes = |shape: &Shape| {
            let signal = rest.split_off(..channels * shape.volume()).expect("the vector holds every signal");
            let mut planes = vec![0.0; signal.len()];
            parallel::for_each_band(&mut planes, shape.volume(), CHUNK.div_ceil(channels), &|parts, first| {
                for (channel, part) in parts.iter_mut().enumerate() {
                    let samples = signal[first * channels + channel..].iter().step_by(channels);
                    part.iter_mut().zip(samples).for_each(|(out, &r)| *out = r.into());
                }
            });
            planes
        };
        Ok(self.shapes.iter().map(planes).collect())
    }

    fn read_state(&mut self) -> Result<CoderState> {
        let state = self.coder.read_state();
        let gamma = self.vectors.vector(SampleVector::Gamma);
        let has_gamma = gamma.iter().any(|&value| value != C::Real::default());
        let gamma = if has_gamma { to_f64(gamma) } else { Vec::new() };
        let [lambda, split, gamma] =
            [state.lambda, state.split, gamma].map(|samples| self.reorder(&samples, ChannelOrder::Planar));
        Ok(CoderState { earlier: state.earlier, lambda, split, gamma })
    }

    fn write_state(&mut self, codes: &[Vec<Code>], state: &CoderState, step: CodingStep, steps_taken: usize) {
        let [lambda, split, gamma] =
            [&state.lambda, &state.split, &state.gamma].map(|samples| self.reorder(samples, ChannelOrder::Interleaved));
        let target = self.vectors.vector_mut(SampleVector::Gamma);
        target.iter_mut().zip(&gamma).for_each(|(out, &value)| *out = Real::of(value));
        let state = CoderState { earlier: state.earlier.clone(), lambda, split, gamma };
        self.coder.write_state(codes, &state, step, steps_taken);
    }

    fn read_components(&mut self) -> Result<Vec<Components>> {
        Ok(self.coder.components().map_or(Vec::new(), HostComponents::read))
    }

    fn write_components(&mut self, components: &[Components]) {
        self.coder.write_components(components);
        self.take_data_of_components();
    }

    /// Only `encode` asks, whose backends on the CPU hold one example.
    fn largest_of_residuals(&mut self, penalty: Penalty) -> Result<Option<Vec<f64>>> {
        Ok(self.coder.largest_of_residual(penalty).map(|largest| vec![largest]))
    }

    fn as_offload(&mut self) -> Option<&mut dyn Offload> {
        self.coder.as_offload()
    }
}
