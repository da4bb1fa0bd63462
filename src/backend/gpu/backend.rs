//! `GpuBackend`: implements the backend traits with a GPU coder of ADMM, the vector algebra and an executor.

use super::algebra::CODE_SUMS;
use super::coder::{GpuCoder, GpuOffload, SignalState};
use super::context::Context;
use super::executor::Executor;
use crate::backend::{
    Backend, CodeChange, CodeStats, CodingStep, Coefficient, FilterVector, FilterWeight, NormConstraint, Offload,
    Purpose, ResidentBackend, SCALARS, SampleVector, Scalar, ScheduleParams, Vector, VectorOps,
};
use crate::error::Result;
use crate::model::{
    Blob, BlobReader, Code, CodeWeights, CoderState, DictionaryShape, Problem, ProblemSpec, Shape,
    strongest_patches_of_samples,
};

/// Each check waits for the device, so a GPU takes two steps between checks.
pub(super) const SCHEDULE_PARAMS: ScheduleParams = ScheduleParams { steps_between_checks: 2, ..ScheduleParams::ADMM };

/// The host's copy of the struct `Sums` of `code_sums.wgsl`.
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

/// One problem on one GPU.
pub struct GpuBackend {
    coder: Box<dyn GpuCoder>,
    executor: Executor,
    shapes: Vec<Shape>,
    dictionary: DictionaryShape,
    weights: CodeWeights,
    is_masked: bool,
    last: CodingStep,
}

impl GpuBackend {
    pub fn new(context: &Context, spec: &ProblemSpec, shapes: &[Shape], coder: Box<dyn GpuCoder>) -> Result<Self> {
        let executor = Executor::new(
            context,
            coder.buffers(),
            &[coder.pipeline_variants(), coder.algebra().pipeline_variants()].concat(),
        )?;

        let last = CodingStep::new(0, 0.0, 1.0, 1.0);
        Ok(Self {
            coder,
            executor,
            shapes: shapes.to_vec(),
            dictionary: spec.dictionary,
            weights: CodeWeights::Uniform,
            is_masked: spec.is_masked(),
            last,
        })
    }

    fn read_code_sums(&mut self) -> Result<Vec<CodeSums>> {
        let algebra = self.coder.algebra();
        Ok(bytemuck::cast_slice(&self.executor.read(&[(algebra.code_sums, CODE_SUMS * algebra.quads)])?).to_vec())
    }

    /// Reads the codes before and after the last iteration, for a coder that cannot compare them on the device.
    fn improve_codes_and_compare_on_host(&mut self, step: CodingStep) -> Result<CodeChange> {
        // A step of no iterations would replace the penalty and the ρ that the present u belongs to.
        if step.iterations > 1 {
            self.improve_codes(CodingStep { iterations: step.iterations - 1, ..step });
        }
        let before = self.read_codes()?;
        self.improve_codes(CodingStep { iterations: 1, ..step });
        Ok(CodeChange::between(&before, &self.read_codes()?))
    }

    fn offloading_coder(&mut self) -> (&mut dyn GpuOffload, &mut Executor) {
        let coder = self.coder.as_offload().expect("`as_offload` returns the backend only if the coder can offload");
        (coder, &mut self.executor)
    }

    /// Turns one signal's u into sorted codes, with the same arithmetic as the shaders.
    fn shrink(&self, signal: usize, codes: &mut Vec<Code>) {
        let CodingStep { penalty, rho, .. } = self.last;
        let volume = self.shapes[signal].volume();
        for code in codes.iter_mut() {
            let bound = penalty.beta as f32 * self.weights.at(signal, volume, code.filter, code.position);
            code.value = penalty.shrink(code.value as f32, bound, penalty.damping(rho) as f32).into();
        }
        if penalty.has_groups() {
            let mut energies = vec![0.0; volume];
            codes.iter().for_each(|code| energies[code.position] += code.value.powi(2));
            codes.iter_mut().for_each(|code| code.value *= penalty.group_factor(energies[code.position], rho));
        }
        codes.iter_mut().for_each(|code| code.value = (-rho as f32 * code.value as f32).into());
        codes.retain(|code| code.value != 0.0);
        codes.sort_unstable_by_key(|code| (code.filter, code.position));
    }

    /// The index of each tap of each filter, in a buffer with axes (quad, tap, filter of the quad).
    fn packed_indices(&self) -> impl Iterator<Item = usize> + use<> {
        let taps = self.coder.algebra().taps;
        (0..self.dictionary.filters)
            .flat_map(move |filter| (0..taps).map(move |tap| (filter / 4 * taps + tap) * 4 + filter % 4))
    }
}

impl VectorOps for GpuBackend {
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
        Ok(self
            .executor
            .read(&[(self.coder.algebra().norms, self.dictionary.filters)])?
            .into_iter()
            .map(f64::from)
            .collect())
    }

    fn zero_unless_positive(&mut self, y: FilterVector, conditions: [FilterVector; 2]) {
        self.executor.run([self.coder.algebra().zero_unless_positive(y, conditions)]);
    }

    fn subtract_mean(&mut self, y: FilterVector) {
        self.executor.run([self.coder.algebra().subtract_mean(y)]);
    }
}

impl Backend for GpuBackend {
    fn schedule_params(&self) -> ScheduleParams {
        SCHEDULE_PARAMS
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

    fn improve_codes_and_compare(&mut self, step: CodingStep) -> Result<CodeChange> {
        let Some(coder) = self.coder.as_comparing() else { return self.improve_codes_and_compare_on_host(step) };
        self.last = step;
        coder.improve_codes_and_compare(&mut self.executor, step);
        let sums = self.read_code_sums()?;
        let change: f64 = sums.iter().map(|sums| f64::from(sums.change)).sum();
        let energy: f64 = sums.iter().flat_map(|sums| sums.energy).map(f64::from).sum();
        Ok(CodeChange { change, energy })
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
        let per_filter = |of: fn(&CodeSums) -> [f32; 4]| {
            sums.iter().flat_map(of).take(self.dictionary.filters).map(f64::from).collect()
        };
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

    fn residual_patches(&mut self, count: usize) -> Result<Vec<Vec<f64>>> {
        let residuals = self.read_residual()?;
        Ok(strongest_patches_of_samples(&self.shapes, residuals, self.dictionary.filter_size, count))
    }

    fn convolve_codes(&mut self, filters: FilterVector, out: SampleVector) {
        self.coder.convolve_codes(&mut self.executor, filters, out);
    }

    fn correlate_codes(&mut self, samples: SampleVector, out: FilterVector) {
        self.coder.correlate_codes(&mut self.executor, samples, out);
    }
}

impl ResidentBackend for GpuBackend {
    fn load(&mut self, problem: Problem<'_>) {
        self.weights = problem.weights.clone();
        self.coder.load(&mut self.executor, problem);
    }

    fn read_codes(&mut self) -> Result<Vec<Vec<Code>>> {
        let mut codes = vec![Vec::new(); self.shapes.len()];
        let threshold = self.last.penalty.beta as f32 * self.weights.min() as f32;
        self.coder.read_u(&mut self.executor, threshold, &mut codes)?;
        codes.iter_mut().enumerate().for_each(|(signal, codes)| self.shrink(signal, codes));
        Ok(codes)
    }

    fn read_residual(&mut self) -> Result<Vec<Vec<f64>>> {
        let mut residuals = vec![Vec::new(); self.shapes.len()];
        self.coder.read_residual(&mut self.executor, &mut residuals).map(|()| residuals)
    }

    fn read_state(&mut self) -> Result<CoderState> {
        let [mut lambda, mut split] = [(); 2].map(|()| vec![Vec::new(); self.shapes.len()]);
        if self.is_masked {
            self.coder.read_split(&mut self.executor, &mut split)?;
        }
        self.coder.read_lambda(&mut self.executor, &mut lambda)?;
        Ok(CoderState { lambda: lambda.concat(), split: split.concat(), ..CoderState::default() })
    }

    fn write_state(&mut self, _: &[Vec<Code>], state: &CoderState, step: CodingStep, _: usize) {
        let channels = self.dictionary.channels;
        let mut rest = [&state.lambda[..], &state.split];
        let signal_values = |(signal, shape): (usize, &Shape)| {
            let [lambda, split] =
                rest.each_mut().map(|rest| rest.split_off(..channels * shape.volume()).unwrap_or_default());
            SignalState { earlier: &state.earlier[signal], lambda, split }
        };
        let signals: Vec<SignalState<'_>> = self.shapes.iter().enumerate().map(signal_values).collect();
        self.last = step;
        self.coder.write_state(&mut self.executor, &signals, step);
    }

    fn as_offload(&mut self) -> Option<&mut dyn Offload> {
        if self.coder.as_offload().is_some() { Some(self) } else { None }
    }
}

impl Offload for GpuBackend {
    fn offload(&mut self, blob: &mut Blob) -> Result<()> {
        let (coder, executor) = self.offloading_coder();
        coder.offload(executor, blob)
    }

    fn restore(&mut self, contents: BlobReader<'_>, purpose: Purpose) {
        let (coder, executor) = self.offloading_coder();
        (self.last.penalty, self.last.rho) = coder.restore(executor, contents, purpose);
    }
}
