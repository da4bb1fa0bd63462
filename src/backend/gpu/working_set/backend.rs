//! `GpuWorkingSet`: sequences the steps of a plan, and grows the lists when they fill up.

use super::layout::WorkingSetPlan;
use super::steps::Extrapolation;
use crate::backend::gpu::Context;
use crate::backend::gpu::algebra::Algebra;
use crate::backend::gpu::executor::Executor;
use crate::backend::gpu::tiles::{HostLists, Segment};
use crate::backend::gpu::vectors::{GpuVectors, Measurement};
use crate::backend::sweep_schedule::{self, FIXED_SWEEPS_PER_VISIT};
use crate::backend::{
    Backend, CodeChange, CodeMove, CodeStats, CodingStep, FilterVector, Offload, Purpose, ResidentBackend,
    SampleVector, ScheduleParams,
};
use crate::error::{Error, Result};
use crate::model::{Blob, BlobReader, Code, CodeWeights, CoderState, Penalty, Problem, strongest_patches_of_samples};

/// Each check waits for the device, so a GPU takes two steps between checks.
pub const SCHEDULE_PARAMS: ScheduleParams =
    ScheduleParams { steps_between_checks: 2, ..sweep_schedule::SCHEDULE_PARAMS };

/// When a list has overflowed, the new capacity is this multiple of the length that the list needed.
const GROWTH: usize = 2;

pub struct GpuWorkingSet {
    plan: WorkingSetPlan,
    executor: Executor,
    weights: CodeWeights,
    penalty: Penalty,
    /// The number of coding steps taken so far.
    steps: usize,
    /// Whether the dictionary has changed since the last coding step.
    has_new_dictionary: bool,
    /// Whether the last coding step left the residual of its codes, and nothing has happened since.
    has_residual: bool,
    /// Whether the momentum on the device belongs to the present codes, dictionary and penalty.
    has_momentum: bool,
}

impl GpuWorkingSet {
    pub fn new(context: &Context, plan: WorkingSetPlan) -> Result<Self> {
        let mut backend = Self {
            executor: Executor::new(context, &plan.buffers, &plan.pipeline_variants())?,
            plan,
            weights: CodeWeights::Uniform,
            penalty: Penalty::default(),
            steps: 0,
            has_new_dictionary: false,
            has_residual: false,
            has_momentum: false,
        };
        backend.clear_candidates();
        Ok(backend)
    }

    /// `admit` leaves the candidates cleared, so only new buffers need this.
    fn clear_candidates(&mut self) {
        self.plan.segments.iter().for_each(|segment| self.executor.clear(segment.candidates));
    }

    fn write_weights(&mut self) {
        for (segment, own) in self.plan.lists.segments.iter().zip(&self.plan.segments) {
            let weights = self.weights_of(segment);
            self.executor.write(own.l1_weights, &weights);
        }
    }

    /// The ℓ1 weights, in the layout of `l1_weights.wgsl`.
    fn weights_of(&self, segment: &Segment) -> Vec<f32> {
        let lists = &self.plan.lists;
        let filters = lists.shape.dictionary.filters;
        let mut weights = Vec::new();
        let mut add_position = |signal: usize, position: usize| {
            let volume = lists.signals[signal].volume();
            weights.extend((0..filters).map(|filter| self.weights.at(signal, volume, filter, position)));
            weights.resize(weights.len().next_multiple_of(4), 1.0);
        };
        if self.plan.has_code_weights {
            for tile in &segment.tiles {
                let positions = (0..lists.shape.positions()).map(|position| lists.code_position(tile, position));
                positions.for_each(|position| add_position(tile.signal as usize, position.unwrap_or(0)));
            }
        } else {
            add_position(0, 0);
        }
        weights
    }

    /// Puts `lists` on the device, after making room for lists of `needed` entries.
    fn write_lists(&mut self, lists: &HostLists, needed: usize) {
        if needed > self.plan.max_capacity() {
            return self.executor.fail(Error::Memory(format!(
                "the codes are too dense for the GPU's working set, with {needed} in one tile; pass --coder admm or a larger --beta"
            )));
        }
        if needed > self.plan.lists.capacity {
            self.plan.set_capacity(GROWTH * needed);
            self.executor.replace_buffers(&self.plan.buffers, self.plan.fixed_buffers);
            self.clear_candidates();
            self.write_weights();
        }
        self.plan.lists.write(&mut self.executor, lists);
    }

    fn replace_codes(&mut self, lists: &HostLists, penalty: Penalty, steps: usize) {
        self.write_lists(lists, lists.longest());
        self.restart(penalty, steps);
    }

    fn restart(&mut self, penalty: Penalty, steps: usize) {
        self.penalty = penalty;
        self.steps = steps;
        self.has_new_dictionary = false;
        self.has_residual = false;
        self.has_momentum = false;
    }

    /// Extrapolates the codes, scans if `scans` is set, and runs `sweeps` sweeps.
    fn round(&mut self, extrapolation: Extrapolation, scans: bool, sweeps: usize, per_visit: usize, step: CodingStep) {
        self.executor.run(self.plan.extrapolate(extrapolation));
        self.executor.run(self.plan.find_residual());
        if scans {
            self.executor.run(self.plan.scan(step.penalty));
        }
        sweep_schedule::visits(sweeps, per_visit).for_each(|visit| self.executor.run(self.plan.sweep(visit, step)));
    }

    fn step_with_new_dictionary(&mut self, step: CodingStep) {
        let extrapolation = Extrapolation::Given(sweep_schedule::learning_momentum(step));
        self.round(extrapolation, sweep_schedule::scans_while_learning(self.steps), step.iterations, 1, step);
        self.has_residual = true;
    }

    /// The step starts with a full scan, so that a run cannot converge while a constraint is violated. The device
    /// undoes any round that raises the objective, so the objective never rises.
    fn step_with_fixed_dictionary(&mut self, step: CodingStep) {
        for (index, sweeps) in sweep_schedule::rounds(step).enumerate() {
            let is_first = !std::mem::replace(&mut self.has_momentum, true);
            let extrapolation = if is_first { Extrapolation::Given(0.0) } else { Extrapolation::Adaptive };
            self.round(extrapolation, index == 0, sweeps, FIXED_SWEEPS_PER_VISIT, step);
            self.executor.run(self.plan.adapt_momentum(step.penalty, is_first));
        }
        if self.has_momentum {
            self.executor.run(self.plan.extrapolate(Extrapolation::Undo));
        }
        self.has_residual = false;
    }

    /// Each signal's values, with axes `c [t] [y] x`.
    fn read_samples(&mut self, vector: SampleVector) -> Result<Vec<Vec<f64>>> {
        let signals = &self.plan.lists.signals;
        let channels = self.plan.algebra.dictionary.channels;
        let mut values: Vec<Vec<f64>> = signals.iter().map(|shape| vec![0.0; channels * shape.volume()]).collect();
        for batch in &self.plan.batches {
            let floats = self.executor.read(&[(batch.vector(vector), batch.layout.floats)])?;
            batch.layout.extract(&floats, signals, &mut values);
        }
        Ok(values)
    }

    /// [`SampleVector::Product`] ← λ = −w²(x − Dz), from the committed residual.
    fn find_lambda(&mut self) {
        for batch in &self.plan.batches {
            let [residual, output] = [SampleVector::Residual, SampleVector::Product].map(|vector| batch.vector(vector));
            let pairs = batch.layout.pairs();
            self.executor.run([match batch.mask {
                Some(mask) => Algebra::apply_mask(mask, residual, output, -1.0, pairs),
                None => self.plan.algebra.axpby_buffers(output, 0.0.into(), residual, (-1.0).into(), pairs),
            }]);
        }
    }
}

impl GpuVectors for GpuWorkingSet {
    fn algebra_and_executor(&mut self) -> (&Algebra, &mut Executor) {
        (&self.plan.algebra, &mut self.executor)
    }
}

impl Backend for GpuWorkingSet {
    fn schedule_params(&self) -> ScheduleParams {
        SCHEDULE_PARAMS
    }

    fn use_dictionary(&mut self) {
        self.executor.run(self.plan.use_dictionary());
        self.has_new_dictionary = self.steps > 0;
        self.has_residual = false;
        self.has_momentum = false;
    }

    fn use_dictionary_and_move_codes(
        &mut self,
        moves: &[CodeMove],
        last: CodingStep,
        steps_taken: usize,
    ) -> Result<()> {
        self.move_codes_on_host(&self.plan.lists.signals.clone(), moves, last, steps_taken)
    }

    fn largest_correlation(&mut self) -> Result<f64> {
        let results: Vec<_> = self.plan.segments.iter().map(|segment| (segment.candidates, 1)).collect();
        results.iter().for_each(|&(buffer, _)| self.executor.write(buffer, &[0u32]));
        self.executor.run(self.plan.largest_correlation());
        Ok(self.executor.read(&results)?.into_iter().fold(0.0, f32::max).into())
    }

    fn improve_codes(&mut self, step: CodingStep) {
        self.has_momentum &= std::mem::replace(&mut self.penalty, step.penalty) == step.penalty;
        if std::mem::take(&mut self.has_new_dictionary) {
            self.step_with_new_dictionary(step)
        } else {
            self.step_with_fixed_dictionary(step)
        }
        self.steps += 1;
    }

    fn improve_codes_and_compare(&mut self, step: CodingStep) -> Result<CodeChange> {
        self.improve_codes_and_compare_on_host(step)
    }

    fn commit_codes(&mut self) {
        if !std::mem::take(&mut self.has_residual) {
            self.executor.run(self.plan.find_residual());
        }
        self.executor.run(self.plan.sum_codes(self.penalty));
    }

    /// This method also grows the lists if one has overflowed. So no run can end without a check for overflow.
    fn code_stats(&mut self) -> Result<CodeStats> {
        let Measurement { stats, extra_words } = self.measure(&[self.plan.longest_list])?;
        let needed = extra_words[0] as usize;
        if needed > self.plan.lists.capacity {
            let lists = self.plan.lists.read(&mut self.executor)?;
            self.write_lists(&lists, needed);
            self.executor.check()?;
        }
        self.plan.lists.set_nonzeros(stats.nonzeros as usize);
        Ok(stats)
    }

    /// The working set's λ is −w²(x − Dz) by definition.
    fn measure_mismatch(&mut self) -> Result<f64> {
        Ok(0.0)
    }

    fn residual_patches(&mut self, count: usize) -> Result<Vec<Vec<f64>>> {
        let residuals = self.read_residual()?;
        let filter_size = self.plan.algebra.dictionary.filter_size;
        Ok(strongest_patches_of_samples(&self.plan.lists.signals, residuals, filter_size, count))
    }

    fn convolve_codes(&mut self, filters: FilterVector, out: SampleVector) {
        self.executor.run(self.plan.convolve_codes(filters, out));
    }

    fn correlate_codes(&mut self, samples: SampleVector, out: FilterVector) {
        self.executor.run(self.plan.correlate_codes(samples, out));
    }
}

impl ResidentBackend for GpuWorkingSet {
    fn load(&mut self, problem: Problem<'_>) {
        let shapes = &self.plan.lists.signals;
        for batch in &self.plan.batches {
            let data = batch.layout.lay_out(shapes, |signal| problem.signals[signal].weighted());
            self.executor.write(batch.vector(SampleVector::Data), &data);
            if let Some(mask) = batch.mask {
                self.executor.write(mask, &batch.layout.lay_out(shapes, |signal| problem.signals[signal].weights()));
            }
        }
        for batch in self.plan.batches.iter().filter(|batch| batch.mask.is_some()) {
            self.executor.run(self.plan.copy_overlap(
                batch,
                |batch| batch.mask.expect("all batches have masks"),
                false,
            ));
        }
        self.weights = problem.weights.clone();
        self.write_weights();
        self.plan.lists.clear(&mut self.executor);
        self.restart(Penalty::default(), 0);
    }

    fn read_codes(&mut self) -> Result<Vec<Vec<Code>>> {
        self.plan.lists.read_nonzero_codes(&mut self.executor)
    }

    fn read_residual(&mut self) -> Result<Vec<Vec<f64>>> {
        self.read_samples(SampleVector::Residual)
    }

    fn read_state(&mut self) -> Result<CoderState> {
        let lists = self.plan.lists.read(&mut self.executor)?;
        let earlier = self.plan.lists.to_codes(&lists, |entry| Some(entry.previous));
        self.find_lambda();
        Ok(CoderState { earlier, lambda: self.read_samples(SampleVector::Product)?.concat(), ..CoderState::default() })
    }

    fn write_state(&mut self, codes: &[Vec<Code>], state: &CoderState, step: CodingStep, steps_taken: usize) {
        let [codes, earlier] =
            [codes, &state.earlier].map(|signals| signals.iter().map(Vec::as_slice).collect::<Vec<_>>());
        self.replace_codes(&self.plan.lists.to_lists(&codes, &earlier), step.penalty, steps_taken);
    }

    fn as_offload(&mut self) -> Option<&mut dyn Offload> {
        Some(self)
    }
}

impl Offload for GpuWorkingSet {
    fn offload(&mut self, blob: &mut Blob) -> Result<()> {
        self.plan.lists.read(&mut self.executor)?.offload(blob);
        self.penalty.offload(blob);
        blob.put(&[self.steps]);
        Ok(())
    }

    fn restore(&mut self, mut reader: BlobReader<'_>, _: Purpose) {
        let lists = HostLists::restore(&mut reader);
        self.replace_codes(&lists, Penalty::restore(&mut reader), reader.take()[0]);
    }
}
