//! `GpuWorkingSet`: sequences the steps of a plan, and grows the lists when they fill up.

use dcsc_base::{Error, Result, Signal, message};
use dcsc_core::backend::sweep_schedule::{self, FIXED_SWEEPS_PER_VISIT};
use dcsc_core::backend::{
    Backend, CodeChange, CodeMove, CodeStats, CodingStep, ExampleBatch, ExampleSums, FilterVector, Offload, Purpose,
    ResidentBackend, SampleVector, ScheduleParams, VectorOps,
};
use dcsc_core::model::{Blob, BlobReader, Code, CodeWeights, CoderState, Components, Penalty, Problem};

use super::layout::{STATE_WORDS, WorkingSetPlan};
use super::steps::{Extrapolation, Round, Search};
use crate::gpu::Context;
use crate::gpu::algebra::Algebra;
use crate::gpu::executor::Executor;
use crate::gpu::tiles::{HostLists, Segment};
use crate::gpu::vectors::{GpuVectors, Measurement, impl_vector_ops};

/// Each check waits for the device, so a GPU takes two steps between checks.
pub const SCHEDULE_PARAMS: ScheduleParams =
    ScheduleParams { steps_between_checks: 2, ..sweep_schedule::SCHEDULE_PARAMS };

/// When a list has overflowed, the new capacity is this multiple of the length that the list needed.
const GROWTH: usize = 2;
/// While learning, a scan is exact once in this many steps. The others only propose entries, so they may be rough.
const STEPS_PER_EXACT_SCAN: usize = 16;

/// What the last coding step left on the device for its codes, if nothing has happened since.
#[derive(Clone, Copy, PartialEq)]
enum LeftByStep {
    Nothing,
    Residual,
    /// Each signal's objective. The residual may be that of a round which was undone.
    Objectives,
}

pub struct GpuWorkingSet {
    plan: WorkingSetPlan,
    executor: Executor,
    weights: CodeWeights,
    penalty: Penalty,
    /// The number of coding steps taken so far.
    steps: usize,
    /// Whether the dictionary has changed since the last coding step.
    has_new_dictionary: bool,
    left_by_step: LeftByStep,
    /// Whether the search for the largest correlations has also found the candidates of the first step.
    has_candidates: bool,
    /// Whether the momentum on the device belongs to the present codes, dictionary and penalty.
    has_momentum: bool,
    /// The largest length that any list had needed at the last measurement.
    longest_list: usize,
    /// For each set of joined signals, whether the tables of tiles mark it as paused.
    is_paused: Vec<bool>,
}

impl GpuWorkingSet {
    pub fn new(context: &Context, plan: WorkingSetPlan) -> Result<Self> {
        Ok(Self {
            executor: Executor::new(context, &plan.buffers, &plan.pipeline_variants())?,
            is_paused: vec![false; plan.lists.signals.len() / plan.lists.shape.blocks.joined],
            plan,
            weights: CodeWeights::Uniform,
            penalty: Penalty::default(),
            steps: 0,
            has_new_dictionary: false,
            left_by_step: LeftByStep::Nothing,
            has_candidates: false,
            has_momentum: false,
            longest_list: 0,
        })
    }

    /// Whether one buffer holds all samples, so that they can come from the device and stay there.
    pub fn has_one_batch(&self) -> bool {
        self.plan.batches.len() == 1
    }

    /// As [`ResidentBackend::load`] on a new backend, for a problem without a mask or components.
    pub fn load_buffer(&mut self, data: wgpu::Buffer, weights: &CodeWeights) {
        self.executor.copy_shared(data, self.plan.batches[0].vector(SampleVector::Data));
        self.begin(weights);
    }

    pub fn share_residual(&mut self) -> wgpu::Buffer {
        self.executor.share(self.plan.batches[0].vector(SampleVector::Residual))
    }

    fn begin(&mut self, weights: &CodeWeights) {
        self.weights = weights.clone();
        self.write_weights();
        self.plan.lists.clear(&mut self.executor);
        self.restart(Penalty::default(), 0);
    }

    fn write_tiles(&mut self) {
        for segment in &self.plan.lists.segments {
            let joined = self.plan.lists.shape.blocks.joined;
            self.executor.write(segment.table, &segment.table_with(|signal| self.is_paused[signal / joined]));
        }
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
                positions.for_each(|position| add_position(tile.on_gpu.signal as usize, position.unwrap_or(0)));
            }
        } else {
            add_position(0, 0);
        }
        weights
    }

    /// Makes room for lists of `needed` entries. Their contents are lost, unless `keeps_lists`.
    fn grow_lists(&mut self, needed: usize, keeps_lists: bool) -> Result<()> {
        if needed > self.plan.max_capacity() {
            return Err(Error::Memory(message!(
                "the codes are too dense for the GPU's working set, with {needed} in one tile; pass ",
                [coder = "admm"],
                " or a larger ",
                [beta]
            )));
        }
        if needed <= self.plan.lists.capacity {
            return Ok(());
        }
        // Longer lists only add pages at the end of their buffer, unless the tiles must be divided anew.
        if self.plan.can_grow_in_place(GROWTH * needed) {
            self.plan.set_capacity(GROWTH * needed);
            return self.executor.replace_buffers(&self.plan.buffers, self.plan.buffers.0.len());
        }
        let lists = keeps_lists.then(|| self.plan.lists.read(&mut self.executor)).transpose()?;
        self.plan.set_capacity(GROWTH * needed);
        self.executor.replace_buffers(&self.plan.buffers, self.plan.fixed_buffers)?;
        self.write_tiles();
        self.write_weights();
        lists.inspect(|lists| self.plan.lists.write(&mut self.executor, lists));
        Ok(())
    }

    /// Every measurement calls this method, so no run can end without a check for overflow.
    fn after_measurement(&mut self, longest_list: u32, nonzeros: f64) -> Result<()> {
        self.longest_list = self.longest_list.max(longest_list as usize);
        self.grow_lists(self.longest_list, true).inspect_err(|error| self.executor.fail(error.clone()))?;
        self.plan.lists.set_nonzeros(nonzeros as usize);
        Ok(())
    }

    fn replace_codes(&mut self, lists: &HostLists, penalty: Penalty, steps: usize) {
        self.longest_list = self.longest_list.max(lists.longest());
        match self.grow_lists(lists.longest(), false) {
            Ok(()) => self.plan.lists.write(&mut self.executor, lists),
            Err(error) => self.executor.fail(error),
        }
        self.restart(penalty, steps);
    }

    fn restart(&mut self, penalty: Penalty, steps: usize) {
        self.penalty = penalty;
        self.steps = steps;
        self.has_new_dictionary = false;
        self.drop_candidates();
        self.left_by_step = LeftByStep::Nothing;
        self.has_momentum = false;
    }

    /// Extrapolates the codes, and finds their residual. Before a scan, it also drops the zero entries.
    fn begin_round(&mut self, extrapolation: Extrapolation, scans: bool, is_rough: bool) {
        self.executor.run(self.plan.extrapolate(extrapolation, scans));
        self.executor.run(self.plan.find_residual());
        self.fit_components();
        if scans {
            if !std::mem::take(&mut self.has_candidates) {
                self.executor
                    .run(self.plan.search(SampleVector::Residual, Search::for_candidates(self.penalty, is_rough)));
            }
            self.executor.run(self.plan.admit());
        }
    }

    fn fit_components(&mut self) {
        self.executor.run(self.plan.update_components(true));
    }

    fn drop_candidates(&mut self) {
        if std::mem::take(&mut self.has_candidates) {
            self.plan.segments.iter().for_each(|own| self.executor.clear(own.candidates));
        }
    }

    fn sweep(&mut self, sweeps: usize, per_visit: usize, step: CodingStep) {
        sweep_schedule::visits(sweeps, per_visit).for_each(|visit| self.executor.run(self.plan.sweep(visit, step)));
    }

    fn step_with_new_dictionary(&mut self, step: CodingStep) {
        let extrapolation = Extrapolation::Given(sweep_schedule::learning_momentum(step));
        let is_rough = !self.steps.is_multiple_of(STEPS_PER_EXACT_SCAN);
        self.begin_round(extrapolation, sweep_schedule::scans_while_learning(self.steps), is_rough);
        self.sweep(step.iterations, 1, step);
        self.fit_components();
        self.left_by_step = LeftByStep::Residual;
    }

    /// Except at the start of learning the scan is exact, so that a run cannot converge while a constraint is violated. The
    /// device undoes any round that raises a signal's objective, so the objective never rises.
    fn step_with_fixed_dictionary(&mut self, step: CodingStep) {
        for (index, sweeps) in sweep_schedule::rounds(step).enumerate() {
            let (extrapolation, round) = match std::mem::replace(&mut self.has_momentum, true) {
                true => (Extrapolation::Adaptive, Round::Later),
                false => (Extrapolation::Given(0.0), Round::First),
            };
            self.begin_round(extrapolation, index == 0, self.plan.learns && self.steps == 0);
            self.sweep(sweeps, FIXED_SWEEPS_PER_VISIT, step);
            self.executor.run(self.plan.judge_round(step.penalty, round));
        }
        if self.has_momentum {
            self.executor.run(self.plan.extrapolate(Extrapolation::Undo, false));
        }
        self.left_by_step = if step.iterations > 0 { LeftByStep::Objectives } else { LeftByStep::Nothing };
    }

    fn commit_residual(&mut self) {
        let left = std::mem::replace(&mut self.left_by_step, LeftByStep::Nothing);
        if left != LeftByStep::Residual {
            self.executor.run(self.plan.find_residual());
        }
        // The components were fitted before the last sweeps, or to codes that have been undone.
        if left == LeftByStep::Objectives {
            self.fit_components();
        }
    }

    /// The largest value that a scan of these samples finds in each set of joined signals.
    fn search_largest(&mut self, samples: SampleVector, penalty: Penalty, finds_candidates: bool) -> Result<Vec<f64>> {
        self.complete_measurement();
        self.plan.segments.iter().for_each(|own| self.executor.clear(own.candidates));
        self.executor
            .run(self.plan.search(samples, Search { penalty, finds_candidates, finds_largest: true, is_rough: false }));
        self.has_candidates = finds_candidates;
        if finds_candidates {
            self.penalty = penalty;
        }
        let segments = &self.plan.lists.segments;
        let parts =
            segments.iter().zip(&self.plan.segments).map(|(segment, own)| (own.candidates, segment.tiles.len()));
        let of_tiles = self.executor.read(&Vec::from_iter(parts))?;
        let mut of_signals = vec![0.0; self.is_paused.len()];
        for (tile, largest) in segments.iter().flat_map(|segment| &segment.tiles).zip(of_tiles) {
            let of_signal = &mut of_signals[tile.on_gpu.signal as usize / self.plan.lists.shape.blocks.joined];
            *of_signal = f64::from(largest).max(*of_signal);
        }
        Ok(of_signals)
    }

    /// `measure_examples` leaves the residual to those who need it.
    fn complete_measurement(&mut self) {
        if self.left_by_step == LeftByStep::Objectives {
            self.commit_residual();
        }
    }

    /// Writes one value for each sample. `value` takes a signal, and an index into the signal's samples.
    fn write_samples(&mut self, problem: Problem<'_>, mask: bool, value: impl Fn(&Signal, usize) -> f64 + Sync) {
        let channels = self.plan.algebra.dictionary.channels;
        for batch in &self.plan.batches {
            let Some(buffer) = (if mask { batch.mask } else { Some(batch.vector(SampleVector::Data)) }) else {
                continue;
            };
            self.executor.write_with(buffer, 2 * batch.layout.pairs(), &|first, out| {
                let value = |signal: usize, index: usize| value(&problem.signals[signal], index);
                batch.layout.lay_out(&self.plan.lists.signals, channels, first, out, value);
            });
        }
    }

    /// Each signal's values, with axes `c [t] [y] x`.
    fn read_samples(&mut self, vector: SampleVector) -> Result<Vec<Vec<f64>>> {
        let signals = &self.plan.lists.signals;
        let channels = self.plan.algebra.dictionary.channels;
        let mut values: Vec<Vec<f64>> = signals.iter().map(|shape| vec![0.0; channels * shape.volume()]).collect();
        for batch in &self.plan.batches {
            let floats = self.executor.read(&[(batch.vector(vector), batch.layout.floats)])?;
            batch.layout.extract(&floats, signals, channels, &mut values);
        }
        Ok(values)
    }

    /// [`SampleVector::Product`] ← λ = −w²(x − Dz), from the committed residual.
    fn find_lambda(&mut self) {
        self.complete_measurement();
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

impl_vector_ops!(GpuWorkingSet);

impl Backend for GpuWorkingSet {
    fn schedule_params(&self) -> ScheduleParams {
        SCHEDULE_PARAMS
    }

    fn use_dictionary(&mut self) {
        self.executor.run([self.plan.use_dictionary()]);
        self.has_new_dictionary = self.steps > 0;
        self.drop_candidates();
        self.left_by_step = LeftByStep::Nothing;
        self.has_momentum = false;
    }

    fn use_dictionary_and_move_codes(
        &mut self,
        moves: &[CodeMove],
        last: CodingStep,
        steps_taken: usize,
    ) -> Result<()> {
        if !self.plan.move_codes(&mut self.executor, moves, self.longest_list) {
            return self.move_codes_on_host(&self.plan.lists.signals.clone(), moves, last, steps_taken);
        }
        self.restart(last.penalty, steps_taken);
        self.use_dictionary();
        Ok(())
    }

    fn largest_correlation(&mut self) -> Result<f64> {
        Ok(self.largest_correlations(None)?.into_iter().fold(0.0, f64::max))
    }

    fn improve_codes(&mut self, step: CodingStep) {
        if std::mem::replace(&mut self.penalty, step.penalty) != step.penalty {
            self.has_momentum = false;
            self.drop_candidates();
        }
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
        self.commit_residual();
        self.executor.run(self.plan.sum_codes(self.penalty));
    }

    fn code_stats(&mut self) -> Result<CodeStats> {
        let Measurement { stats, extra_words } = self.measure(&[self.plan.longest_list])?;
        self.after_measurement(extra_words[0], stats.nonzeros)?;
        Ok(CodeStats { component_penalty: self.plan.components.read_penalty(&mut self.executor)?, ..stats })
    }

    /// The working set's λ is −w²(x − Dz) by definition.
    fn measure_mismatch(&mut self) -> Result<f64> {
        Ok(0.0)
    }

    fn residual_patches(&mut self, count: usize) -> Result<Vec<Vec<f64>>> {
        self.plan.residual_patches(&mut self.executor, count)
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
        self.write_samples(problem, false, Signal::weighted_at);
        self.write_samples(problem, true, Signal::weight);
        self.pause(&vec![false; self.is_paused.len()]);
        self.plan.components.load(&mut self.executor, problem);
        if !self.plan.components.runs.is_empty() {
            self.copy(SampleVector::Residual.into(), SampleVector::Data.into());
            self.fit_components();
        }
        for batch in self.plan.batches.iter().filter(|batch| batch.mask.is_some()) {
            self.executor.run(self.plan.copy_overlap(
                batch,
                |batch| batch.mask.expect("all batches have masks"),
                false,
            ));
        }
        self.begin(problem.weights);
    }

    fn read_codes(&mut self) -> Result<Vec<Vec<Code>>> {
        self.plan.lists.read_nonzero_codes(&mut self.executor)
    }

    fn read_residual(&mut self) -> Result<Vec<Vec<f64>>> {
        self.complete_measurement();
        self.read_samples(SampleVector::Residual)
    }

    fn read_state(&mut self) -> Result<CoderState> {
        let lists = self.plan.lists.read(&mut self.executor)?;
        let earlier = self.plan.lists.to_codes(&lists, |entry| Some(entry.previous));
        self.find_lambda();
        Ok(CoderState { earlier, lambda: self.read_samples(SampleVector::Product)?.concat(), ..CoderState::default() })
    }

    fn write_state(&mut self, codes: &[Vec<Code>], state: &CoderState, step: CodingStep, steps_taken: usize) {
        let codes = self.plan.lists.shape.blocks.completed(codes, &state.earlier);
        let [codes, earlier] =
            [&codes[..], &state.earlier].map(|signals| signals.iter().map(Vec::as_slice).collect::<Vec<_>>());
        self.replace_codes(&self.plan.lists.to_lists(&codes, &earlier), step.penalty, steps_taken);
    }

    fn read_components(&mut self) -> Result<Vec<Components>> {
        if !self.plan.components.runs.is_empty() {
            self.complete_measurement();
        }
        self.plan.components.read(&mut self.executor)
    }

    fn write_components(&mut self, components: &[Components]) {
        self.plan.components.write(&mut self.executor, components);
        self.executor.run(self.plan.update_components(false));
    }

    fn largest_of_residuals(&mut self, penalty: Penalty) -> Result<Option<Vec<f64>>> {
        self.search_largest(SampleVector::Residual, penalty, false).map(Some)
    }

    fn as_offload(&mut self) -> Option<&mut dyn Offload> {
        Some(self)
    }

    fn as_example_batch(&mut self) -> Option<&mut dyn ExampleBatch> {
        Some(self)
    }
}

impl ExampleBatch for GpuWorkingSet {
    fn pause(&mut self, is_paused: &[bool]) {
        if self.is_paused != is_paused {
            is_paused.clone_into(&mut self.is_paused);
            self.write_tiles();
        }
    }

    fn largest_correlations(&mut self, first_penalty: Option<Penalty>) -> Result<Vec<f64>> {
        // The value of a block depends on the penalty, and the first step fits the components before its scan.
        let shares_scan = !self.plan.lists.shape.has_blocks && self.plan.components.runs.is_empty();
        let first_penalty = first_penalty.filter(|_| shares_scan);
        self.search_largest(SampleVector::Data, first_penalty.unwrap_or_default(), first_penalty.is_some())
    }

    fn measure_examples(&mut self) -> Result<Vec<ExampleSums>> {
        if self.left_by_step != LeftByStep::Objectives {
            self.commit_residual();
            self.executor.run(self.plan.judge_round(self.penalty, Round::None));
        }
        let parts = [(self.plan.longest_list, 1), (self.plan.states, STATE_WORDS * self.is_paused.len())];
        let words = self.executor.read_words(&parts)?;
        let of_state = |state: &[u32]| {
            let [data_term, penalty, nonzeros] = [0, 1, 2].map(|field| f32::from_bits(state[field]).into());
            ExampleSums { data_term, penalty, nonzeros }
        };
        let sums: Vec<ExampleSums> = words[1..].chunks_exact(STATE_WORDS).map(of_state).collect();
        self.after_measurement(words[0], sums.iter().map(|sums| sums.nonzeros).sum()).map(|()| sums)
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
