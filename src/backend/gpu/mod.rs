//! ADMM on a GPU, through wgpu. `spectral` and `direct` are two ways to take the same iterations:
//! each says what to dispatch, and `executor` runs it.

mod adapter;
mod algebra;
mod coder;
mod context;
mod direct;
mod dispatch;
mod executor;
mod fft;
mod kernel;
mod mask;
mod probe;
mod resource;
mod sizes;
mod spectral;
#[cfg(test)]
mod tests;
mod timer;

pub use adapter::Adapter;
pub use context::Context;
pub use probe::roofline;

use self::algebra::CODE_SUMS;
use self::coder::{Coder, SignalState};
use self::dispatch::{BufferSpec, Texel};
use self::executor::Executor;
use self::sizes::DeviceLimits;
use super::{
    Backend, CodeStats, CodeWeights, CodingStep, Coefficient, FilterVector, FilterWeight, NormConstraint, Offload,
    Problem, Purpose, SCALARS, SampleVector, Scalar, ScheduleParams, Vector,
};
use crate::error::Result;
use crate::model::{Blob, BlobReader, Code, CoderState};

/// `Sums` of `code_sums.wgsl`.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
struct CodeSums {
    multipliers: [f32; 4],
    energy: [f32; 4],
    dual_energy: f32,
    change: f32,
    largest: f32,
    padding: f32,
}

/// The direct kernels if they are allowed and suit the problem, else the spectral ones.
fn coder(problem: Problem<'_>, limits: DeviceLimits, allow_direct: bool) -> Result<Box<dyn Coder>> {
    Ok(match allow_direct.then(|| direct::Plan::new(problem, limits)).flatten() {
        Some(plan) => Box::new(direct::Direct::new(plan)),
        None => Box::new(spectral::Spectral::new(spectral::Plan::new(problem, limits)?)),
    })
}

/// The bytes that a problem takes on the device. Its signals need only their shapes.
pub fn bytes(problem: Problem<'_>, limits: DeviceLimits, allow_direct: bool) -> Result<usize> {
    let rounded = |spec: &BufferSpec| spec.bytes.next_multiple_of(spec.texel.map_or(256, Texel::row_bytes));
    Ok(coder(problem, limits, allow_direct)?.buffers().0.iter().map(rounded).sum())
}

pub struct GpuBackend {
    coder: Box<dyn Coder>,
    executor: Executor,
    /// Of each signal.
    volumes: Vec<usize>,
    filters: usize,
    weights: CodeWeights,
    is_masked: bool,
    last: CodingStep,
}

impl GpuBackend {
    pub fn new(context: &Context, problem: Problem<'_>, allow_direct: bool) -> Result<Self> {
        let coder = coder(problem, context.limits, allow_direct)?;
        let executor = Executor::new(
            context,
            coder.buffers(),
            &[coder.pipeline_variants(), coder.algebra().pipeline_variants()].concat(),
        )?;
        let volumes = problem.signals.iter().map(|signal| signal.shape.volume()).collect();
        let last = CodingStep::new(0, 0.0, 1.0, 1.0);
        let mut backend = Self {
            coder,
            executor,
            volumes,
            filters: problem.filters,
            weights: CodeWeights::Uniform,
            is_masked: problem.is_masked(),
            last,
        };
        backend.restart(problem);
        Ok(backend)
    }

    fn read_code_sums(&mut self) -> Result<Vec<CodeSums>> {
        let algebra = self.coder.algebra();
        Ok(bytemuck::cast_slice(&self.executor.read(&[(algebra.code_sums, CODE_SUMS * algebra.quads)])?).to_vec())
    }

    /// Turns one signal's u into its sorted codes, as the shaders do.
    fn shrink(&self, signal: usize, codes: &mut Vec<Code>) {
        let CodingStep { penalty, rho, .. } = self.last;
        let volume = self.volumes[signal];
        for code in codes.iter_mut() {
            let bound = penalty.beta as f32 * self.weights.at(signal, volume, code.filter, code.position);
            code.value = penalty.shrink(code.value as f32, bound, penalty.damping(rho) as f32).into();
        }
        if penalty.group > 0.0 {
            let mut energies = vec![0.0; volume];
            codes.iter().for_each(|code| energies[code.position] += code.value.powi(2));
            codes.iter_mut().for_each(|code| code.value *= penalty.of_group(energies[code.position], rho));
        }
        codes.iter_mut().for_each(|code| code.value = (-rho as f32 * code.value as f32).into());
        codes.retain(|code| code.value != 0.0);
        codes.sort_unstable_by_key(|code| (code.filter, code.position));
    }

    /// Where a filter's tap lies in a buffer with axes (quad, tap, filter of the quad).
    fn packed_indices(&self) -> impl Iterator<Item = usize> + use<> {
        let taps = self.coder.algebra().taps;
        (0..self.filters).flat_map(move |filter| (0..taps).map(move |tap| (filter / 4 * taps + tap) * 4 + filter % 4))
    }
}

impl Backend for GpuBackend {
    fn restart(&mut self, problem: Problem<'_>) {
        self.weights = problem.weights.clone();
        self.coder.restart(&mut self.executor, problem);
    }

    fn write_filters(&mut self, vector: FilterVector, values: &[f64]) {
        let algebra = self.coder.algebra();
        let mut packed = vec![0.0; 4 * algebra.quads * algebra.taps];
        self.packed_indices().zip(values).for_each(|(index, &value)| packed[index] = value as f32);
        self.executor.write(algebra.filters[vector as usize], &packed);
    }

    fn read_filters(&mut self, vector: FilterVector) -> Result<Vec<f64>> {
        let algebra = self.coder.algebra();
        let packed = self.executor.read(&[(algebra.filters[vector as usize], 4 * algebra.quads * algebra.taps)])?;
        Ok(self.packed_indices().map(|index| packed[index].into()).collect())
    }

    fn use_dictionary(&mut self) {
        self.coder.use_dictionary(&mut self.executor);
    }

    fn largest_correlation(&mut self) -> Result<f64> {
        self.coder.correlate_data(&mut self.executor);
        Ok(self.read_code_sums()?.iter().map(|sums| sums.largest.into()).fold(0.0, f64::max))
    }

    fn improve_codes(&mut self, step: CodingStep) {
        self.last = step;
        self.coder.improve_codes(&mut self.executor, step);
    }

    fn improve_codes_and_compare(&mut self, step: CodingStep) -> Result<[f64; 2]> {
        self.last = step;
        self.coder.improve_codes_and_compare(&mut self.executor, step);
        let sums = self.read_code_sums()?;
        let change: f64 = sums.iter().map(|sums| f64::from(sums.change)).sum();
        let energy: f64 = sums.iter().flat_map(|sums| sums.energy).map(f64::from).sum();
        Ok([change, energy])
    }

    fn commit_codes(&mut self) {
        self.coder.commit_codes(&mut self.executor);
    }

    fn code_stats(&mut self) -> Result<CodeStats> {
        self.dot(&[(SampleVector::Residual.into(), SampleVector::Residual.into())], Scalar::Energy);
        let algebra = self.coder.algebra();
        let values =
            self.executor.read(&[(algebra.scalars, SCALARS), (algebra.code_sums, CODE_SUMS * algebra.quads)])?;
        let sums: &[CodeSums] = bytemuck::cast_slice(&values[SCALARS..]);
        let per_filter =
            |of: fn(&CodeSums) -> [f32; 4]| sums.iter().flat_map(of).take(self.filters).map(f64::from).collect();
        Ok(CodeStats {
            data_term: 0.5 * f64::from(values[Scalar::Energy as usize]),
            multipliers: per_filter(|sums| sums.multipliers),
            energy: per_filter(|sums| sums.energy),
            dual_energy: sums.iter().map(|sums| f64::from(sums.dual_energy)).sum(),
        })
    }

    fn measure_mismatch(&mut self) -> Result<f64> {
        self.coder.find_mismatch(&mut self.executor);
        self.dot(&[(SampleVector::Product.into(), SampleVector::Product.into())], Scalar::Energy);
        Ok(0.5 * self.read_scalar(Scalar::Energy)?)
    }

    fn read_codes(&mut self) -> Result<Vec<Vec<Code>>> {
        let mut codes = vec![Vec::new(); self.volumes.len()];
        let least = self.last.penalty.beta as f32 * self.weights.least() as f32;
        self.coder.read_u(&mut self.executor, least, &mut codes)?;
        codes.iter_mut().enumerate().for_each(|(signal, codes)| self.shrink(signal, codes));
        Ok(codes)
    }

    fn read_residual(&mut self) -> Result<Vec<Vec<f64>>> {
        let mut residuals = vec![Vec::new(); self.volumes.len()];
        self.coder.read_residual(&mut self.executor, &mut residuals).map(|()| residuals)
    }

    fn read_state(&mut self) -> Result<CoderState> {
        let [mut lambda, mut split] = [(); 2].map(|()| vec![Vec::new(); self.volumes.len()]);
        if self.is_masked {
            self.coder.read_split(&mut self.executor, &mut split)?;
        }
        self.coder.read_lambda(&mut self.executor, &mut lambda)?;
        Ok(CoderState { lambda: lambda.concat(), split: split.concat(), ..CoderState::default() })
    }

    fn write_state(&mut self, _: &[Vec<Code>], state: &CoderState, step: CodingStep, _: usize) {
        let channels = state.lambda.len() / self.volumes.iter().sum::<usize>();
        let mut rest = [&state.lambda[..], &state.split];
        let of_signal = |(signal, volume): (usize, &usize)| {
            let [lambda, split] = rest.each_mut().map(|rest| rest.split_off(..channels * volume).unwrap_or_default());
            SignalState { earlier: &state.earlier[signal], lambda, split }
        };
        let signals: Vec<SignalState<'_>> = self.volumes.iter().enumerate().map(of_signal).collect();
        self.last = step;
        self.coder.write_state(&mut self.executor, &signals, step);
    }

    fn as_offload(&mut self) -> Option<&mut dyn Offload> {
        if self.coder.can_offload() { Some(self) } else { None }
    }

    fn convolve_codes(&mut self, filters: FilterVector, out: SampleVector) {
        self.coder.convolve_codes(&mut self.executor, filters, out);
    }

    fn correlate_codes(&mut self, samples: SampleVector, out: FilterVector) {
        self.coder.correlate_codes(&mut self.executor, samples, out);
    }

    fn axpby(&mut self, y: Vector, keep: Coefficient, x: Vector, add: Coefficient) {
        self.executor.run(self.coder.algebra().axpby(y, keep, x, add));
    }

    fn dot(&mut self, pairs: &[(Vector, Vector)], out: Scalar) {
        self.executor.run(self.coder.algebra().dot(pairs, out));
    }

    fn read_scalar(&mut self, scalar: Scalar) -> Result<f64> {
        Ok(self.executor.read(&[(self.coder.algebra().scalars, SCALARS)])?[scalar as usize].into())
    }

    fn set_weights(&mut self, weights: &[f64]) {
        let mut packed: Vec<f32> = weights.iter().map(|&weight| weight as f32).collect();
        packed.resize(weights.len().next_multiple_of(4), 0.0);
        self.executor.write(self.coder.algebra().weights, &packed);
    }

    fn axpby_per_filter(&mut self, y: FilterVector, keep: f64, x: FilterVector, add: f64, weight: FilterWeight) {
        self.executor.run([self.coder.algebra().axpby_per_filter(y, keep, x, add, weight)]);
    }

    fn normalize(&mut self, vector: FilterVector, norm: NormConstraint) {
        self.executor.run([self.coder.algebra().normalize(vector, norm)]);
    }

    fn read_norms(&mut self) -> Result<Vec<f64>> {
        Ok(self.executor.read(&[(self.coder.algebra().norms, self.filters)])?.into_iter().map(f64::from).collect())
    }

    fn zero_unless_positive(&mut self, y: FilterVector, either: [FilterVector; 2]) {
        self.executor.run([self.coder.algebra().zero_unless_positive(y, either)]);
    }

    fn subtract_mean(&mut self, y: FilterVector) {
        self.executor.run([self.coder.algebra().subtract_mean(y)]);
    }

    fn schedule_params(&self) -> ScheduleParams {
        ScheduleParams::GPU
    }
}

impl Offload for GpuBackend {
    fn offload(&mut self, blob: &mut Blob) -> Result<()> {
        self.coder.offload(&mut self.executor, blob)
    }

    fn restore(&mut self, contents: BlobReader<'_>, need: Purpose) {
        (self.last.penalty, self.last.rho) = self.coder.restore(&mut self.executor, contents, need);
    }
}
