//! `GpuAdmm`: sequences the steps of a plan, and tracks the ρ that the device's arrays belong to.

use dcsc_base::{Result, Shape};
use dcsc_core::backend::{
    Backend, CodeChange, CodeMove, CodeStats, CodingStep, FilterVector, Offload, ResidentBackend, SampleVector, Scalar,
    ScheduleParams, VectorOps,
};
use dcsc_core::model::{Code, CoderState, Components, Penalty, Problem, strongest_patches_of_samples};

use super::plan::{AdmmPlan, Update};
use super::transfer::{as_complex, weights_on_grid};
use crate::gpu::algebra::Algebra;
use crate::gpu::context::Context;
use crate::gpu::executor::Executor;
use crate::gpu::vectors::{GpuVectors, Measurement, impl_vector_ops};

/// Each check waits for the device, so a GPU takes two steps between checks.
pub const SCHEDULE_PARAMS: ScheduleParams = ScheduleParams { steps_between_checks: 2, ..ScheduleParams::ADMM };

/// One problem on one GPU.
pub struct GpuAdmm {
    plan: AdmmPlan,
    executor: Executor,
    shapes: Vec<Shape>,
    sigma: f64,
    /// The last step, or `None` while u = 0.
    last: Option<CodingStep>,
    /// The ρ/σ that the present dictionary has been factored with.
    factored: Option<f64>,
}

impl GpuAdmm {
    pub fn new(context: &Context, shapes: &[Shape], plan: AdmmPlan) -> Result<Self> {
        Ok(Self {
            executor: Executor::new(context, &plan.buffers, &plan.pipeline_variants())?,
            plan,
            shapes: shapes.to_vec(),
            sigma: 1.0,
            last: None,
            factored: None,
        })
    }

    fn clear_codes(&mut self) {
        for (_, batch) in self.plan.batches() {
            let arrays = batch.maps.iter().flat_map(|maps| [maps.state, maps.work, maps.joints]);
            arrays.chain([batch.groups]).for_each(|array| self.executor.clear(array));
        }
        self.last = None;
    }

    /// Each signal's part of a vector that holds all signals one after another. An empty vector has empty parts.
    fn of_each_signal<'a>(&self, mut values: &'a [f64]) -> Vec<&'a [f64]> {
        let part = |shape: &Shape| values.split_off(..self.plan.channels * shape.volume()).unwrap_or_default();
        self.shapes.iter().map(part).collect()
    }
}

impl GpuVectors for GpuAdmm {
    fn algebra_and_executor(&mut self) -> (&Algebra, &mut Executor) {
        (&self.plan.algebra, &mut self.executor)
    }
}

impl_vector_ops!(GpuAdmm);

impl Backend for GpuAdmm {
    fn schedule_params(&self) -> ScheduleParams {
        SCHEDULE_PARAMS
    }

    fn use_dictionary(&mut self) {
        self.executor.run(self.plan.dictionary_spectra());
        self.factored = None;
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
        self.executor.run(self.plan.correlate_data());
        self.clear_codes();
        Ok(self.read_code_sums()?.iter().map(|sums| sums.largest.into()).fold(0.0, f64::max))
    }

    fn improve_codes(&mut self, step: CodingStep) {
        if let Some(last) = self.last.replace(step).filter(|last| last.rho != step.rho) {
            self.executor.run(self.plan.change_rho(last, step.rho));
        }
        if self.factored.replace(step.rho / self.sigma) != Some(step.rho / self.sigma) {
            self.executor.run(self.plan.factor(step.rho / self.sigma));
        }
        for _ in 0..step.iterations {
            self.executor.run(self.plan.iteration(step, self.sigma));
            self.executor.run(self.plan.update_components(Update::FromLambda));
        }
    }

    fn improve_codes_and_compare(&mut self, step: CodingStep) -> Result<CodeChange> {
        self.improve_codes(CodingStep { iterations: step.iterations - 1, ..step });
        for maps in self.plan.batches().flat_map(|(_, batch)| &batch.maps) {
            self.executor.copy(maps.state, maps.codes);
        }
        self.improve_codes(CodingStep { iterations: 1, ..step });
        self.executor.run(self.plan.code_norms(step, true));
        let sums = self.read_code_sums()?;
        let change: f64 = sums.iter().map(|sums| f64::from(sums.change)).sum();
        let energy: f64 = sums.iter().flat_map(|sums| sums.energy).map(f64::from).sum();
        Ok(CodeChange { change, energy })
    }

    fn commit_codes(&mut self) {
        self.executor.run(self.plan.commit_codes(self.last.expect("coding comes before any use of the codes")));
    }

    fn code_stats(&mut self) -> Result<CodeStats> {
        let Measurement { stats, .. } = self.measure(&[])?;
        Ok(CodeStats { component_penalty: self.plan.components.read_penalty(&mut self.executor)?, ..stats })
    }

    fn measure_mismatch(&mut self) -> Result<f64> {
        self.executor.run(self.plan.mismatch());
        self.dot(&[(SampleVector::Product.into(), SampleVector::Product.into())], Scalar::Energy);
        Ok(0.5 * self.read_scalar(Scalar::Energy)?)
    }

    fn residual_patches(&mut self, count: usize) -> Result<Vec<Vec<f64>>> {
        let residuals = self.read_residual()?;
        Ok(strongest_patches_of_samples(&self.shapes, residuals, self.plan.filter_size, count))
    }

    fn convolve_codes(&mut self, filters: FilterVector, out: SampleVector) {
        self.executor.run(self.plan.convolve_codes(filters, out));
    }

    fn correlate_codes(&mut self, samples: SampleVector, out: FilterVector) {
        self.executor.run(self.plan.correlate_codes(samples, out));
    }
}

impl ResidentBackend for GpuAdmm {
    fn load(&mut self, problem: Problem<'_>) {
        self.sigma = problem.spec.sigma();
        let Self { plan, executor, .. } = self;
        for (group, batch) in plan.batches() {
            let samples = as_complex(batch, |signal| problem.signals[signal].weighted());
            executor.write(batch.samples[SampleVector::Data as usize], &samples);
            if let Some((mask, data)) = &batch.mask {
                executor.write(*data, &samples);
                executor.write(mask.weights, &as_complex(batch, |signal| problem.signals[signal].weights()));
                executor.clear(mask.state);
            }
            for (slab, maps) in group.parts(batch).filter(|_| plan.lookups.weighted) {
                executor.write(maps.l1_weights, &weights_on_grid(problem, group, batch, slab));
            }
            if plan.components.runs.is_empty() {
                executor.run(plan.transform_data(group, batch));
            }
            executor.clear(batch.samples[SampleVector::Gamma as usize]);
        }
        plan.components.load(executor, problem);
        executor.run(plan.update_components(Update::FromData));
        self.clear_codes();
    }

    fn read_codes(&mut self) -> Result<Vec<Vec<Code>>> {
        match self.last {
            Some(last) => self.plan.read_codes(&mut self.executor, last),
            None => Ok(vec![Vec::new(); self.shapes.len()]),
        }
    }

    fn read_residual(&mut self) -> Result<Vec<Vec<f64>>> {
        self.plan.read_samples(&mut self.executor, |batch| batch.samples[SampleVector::Residual as usize])
    }

    fn read_state(&mut self) -> Result<CoderState> {
        let mut split = vec![Vec::new(); self.shapes.len()];
        for (group, batch) in self.plan.batches() {
            if let Some((mask, _)) = &batch.mask {
                self.plan.read_real_parts(&mut self.executor, (group, batch), mask.state, 1.0, &mut split)?;
            }
        }
        let lambda = self.plan.read_samples(&mut self.executor, |batch| batch.lambda)?;
        Ok(CoderState { lambda: lambda.concat(), split: split.concat(), ..CoderState::default() })
    }

    fn write_state(&mut self, _: &[Vec<Code>], state: &CoderState, step: CodingStep, _: usize) {
        let [lambda, split] = [&state.lambda, &state.split].map(|values| self.of_each_signal(values));
        for (_, batch) in self.plan.batches() {
            let pairs = as_complex(batch, |signal| lambda[signal].iter().copied());
            self.executor.write(batch.lambda, &pairs);
            if let Some((mask, _)) = &batch.mask {
                self.executor.write(mask.state, &as_complex(batch, |signal| split[signal].iter().copied()));
            }
        }
        self.plan.write_codes(&mut self.executor, &state.earlier, step.rho);
        self.executor.run(self.plan.add_lambda(step));
        self.last = Some(step);
    }

    fn read_components(&mut self) -> Result<Vec<Components>> {
        self.plan.components.read(&mut self.executor)
    }

    fn write_components(&mut self, components: &[Components]) {
        self.plan.components.write(&mut self.executor, components);
        self.executor.run(self.plan.update_components(Update::None));
    }

    fn largest_of_residuals(&mut self, _: Penalty) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    fn as_offload(&mut self) -> Option<&mut dyn Offload> {
        None
    }
}
