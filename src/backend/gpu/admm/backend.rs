//! `GpuAdmm`: implements the backend traits with one set of ADMM's kernels and an executor.

use super::coder::{AdmmKernels, GpuOffload, SignalState};
use crate::backend::gpu::algebra::Algebra;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::executor::Executor;
use crate::backend::gpu::vectors::{GpuVectors, Measurement};
use crate::backend::{
    Backend, CodeChange, CodeMove, CodeStats, CodingStep, FilterVector, Offload, Purpose, ResidentBackend,
    SampleVector, Scalar, ScheduleParams, VectorOps,
};
use crate::error::Result;
use crate::model::{
    Blob, BlobReader, Code, CoderState, DictionaryShape, Problem, ProblemSpec, Shape, strongest_patches_of_samples,
};

/// Each check waits for the device, so a GPU takes two steps between checks.
pub(super) const SCHEDULE_PARAMS: ScheduleParams = ScheduleParams { steps_between_checks: 2, ..ScheduleParams::ADMM };

/// One problem on one GPU.
pub struct GpuAdmm {
    coder: Box<dyn AdmmKernels>,
    executor: Executor,
    shapes: Vec<Shape>,
    dictionary: DictionaryShape,
    is_masked: bool,
}

impl GpuAdmm {
    pub fn new(context: &Context, spec: &ProblemSpec, shapes: &[Shape], coder: Box<dyn AdmmKernels>) -> Result<Self> {
        let executor = Executor::new(
            context,
            coder.buffers(),
            &[coder.pipeline_variants(), coder.algebra().pipeline_variants()].concat(),
        )?;
        Ok(Self { coder, executor, shapes: shapes.to_vec(), dictionary: spec.dictionary, is_masked: spec.is_masked() })
    }

    fn offloading_coder(&mut self) -> (&mut dyn GpuOffload, &mut Executor) {
        let coder = self.coder.as_offload().expect("`as_offload` returns the backend only if the coder can offload");
        (coder, &mut self.executor)
    }
}

impl GpuVectors for GpuAdmm {
    fn algebra_and_executor(&mut self) -> (&Algebra, &mut Executor) {
        (self.coder.algebra(), &mut self.executor)
    }
}

impl Backend for GpuAdmm {
    fn schedule_params(&self) -> ScheduleParams {
        SCHEDULE_PARAMS
    }

    fn use_dictionary(&mut self) {
        self.coder.use_dictionary(&mut self.executor);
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
        self.coder.correlate_data(&mut self.executor);
        Ok(self.read_code_sums()?.iter().map(|sums| sums.largest.into()).fold(0.0, f64::max))
    }

    fn improve_codes(&mut self, step: CodingStep) {
        self.coder.improve_codes(&mut self.executor, step);
    }

    fn improve_codes_and_compare(&mut self, step: CodingStep) -> Result<CodeChange> {
        let Some(coder) = self.coder.as_comparing() else { return self.improve_codes_and_compare_on_host(step) };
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
        let Measurement { stats, .. } = self.measure(&[])?;
        self.coder.set_nonzeros(stats.nonzeros as usize);
        Ok(stats)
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

impl ResidentBackend for GpuAdmm {
    fn load(&mut self, problem: Problem<'_>) {
        self.coder.load(&mut self.executor, problem);
    }

    fn read_codes(&mut self) -> Result<Vec<Vec<Code>>> {
        self.coder.read_codes(&mut self.executor)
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
        self.coder.write_state(&mut self.executor, &signals, step);
    }

    fn as_offload(&mut self) -> Option<&mut dyn Offload> {
        if self.coder.as_offload().is_some() { Some(self) } else { None }
    }
}

impl Offload for GpuAdmm {
    fn offload(&mut self, blob: &mut Blob) -> Result<()> {
        let (coder, executor) = self.offloading_coder();
        coder.offload(executor, blob)
    }

    fn restore(&mut self, contents: BlobReader<'_>, purpose: Purpose) {
        let (coder, executor) = self.offloading_coder();
        coder.restore(executor, contents, purpose);
    }
}
