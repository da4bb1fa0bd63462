//! The dispatches of each step of the working set.

use super::layout::{Batch, SUM_GROUP_SIZE, WorkingSetPlan};
use crate::backend::gpu::algebra::{Algebra, CODE_SUMS};
use crate::backend::gpu::dispatch::{BufferId, Dispatch};
use crate::backend::gpu::kernel::Kernel;
use crate::backend::gpu::tiles::{ArrangedFilters, LIST_GROUP_SIZE, PAGE, SampleBuffers, Segment};
use crate::backend::sweep_schedule::{
    FIXED_MOMENTUM, MIN_ENERGY_FRACTION, MOMENTUM_GAIN, NEW_ENTRIES_PER_NONZERO, NEW_ENTRIES_PER_SAMPLE, Visit,
};
use crate::backend::{CodingStep, FilterVector, SampleVector, Scalar};
use crate::model::Penalty;

/// Without subgroups, a sum over the lanes first adds blocks of this many terms.
const SUM_BLOCK: usize = 8;

/// How the codes are extrapolated.
#[derive(Debug, Clone, Copy)]
pub enum Extrapolation {
    Given(f64),
    /// With the momentum that [`WorkingSetPlan::adapt_momentum`] chose, unless it rejected the last round.
    Adaptive,
    /// Only undoes a round that was rejected.
    Undo,
}

impl WorkingSetPlan {
    /// One dispatch of every kernel.
    pub fn pipeline_variants(&self) -> Vec<Dispatch> {
        let step = CodingStep::new(1, 1.0, 1.0, 1.0);
        [
            self.use_dictionary(),
            self.extrapolate(Extrapolation::Undo),
            self.find_residual(),
            self.scan(step.penalty),
            self.sweep(Visit { sweeps: 1, visits_zeros: true }, step),
            self.adapt_momentum(step.penalty, true),
            self.correlate_codes(SampleVector::Data, FilterVector::Product),
            self.algebra.pipeline_variants(),
            self.batches
                .iter()
                .filter_map(|batch| batch.mask.map(|mask| Algebra::apply_mask(mask, mask, mask, 1.0, 1)))
                .collect(),
        ]
        .concat()
    }

    pub fn use_dictionary(&self) -> Vec<Dispatch> {
        let source = self.algebra.filters[FilterVector::Dictionary as usize];
        let Algebra { quads, taps, .. } = self.algebra;
        let energies = Dispatch::groups(Kernel::new("working_set/filter_energies").with_group_size(64), quads)
            .index("quads", quads)
            .index("taps", taps)
            .reads(source, 16 * quads * taps)
            .writes(self.energies, 16 * quads);
        vec![self.dictionary.arrange(&self.lists.shape, source), energies]
    }

    /// Copies the next band's first samples into a band's overlap, or with `is_return` copies them back.
    pub fn copy_overlap(
        &self,
        batch: &Batch,
        buffer: impl Fn(&Batch) -> BufferId,
        is_return: bool,
    ) -> Option<Dispatch> {
        let overlap = batch.layout.overlap.filter(|overlap| overlap.floats > 0)?;
        let own = (buffer(batch), 2 * batch.layout.pairs());
        let next = (buffer(&self.batches[overlap.next_batch]), 0);
        let ((source, source_start), (output, output_start)) = if is_return { (own, next) } else { (next, own) };
        let dispatch = Dispatch::each(Kernel::new("working_set/copy_overlap"), overlap.floats)
            .index("count", overlap.floats)
            .index("source_start", source_start)
            .index("output_start", output_start)
            .reads(source, 4 * overlap.floats)
            .writes(output, 4 * overlap.floats);
        Some(dispatch)
    }

    /// Runs `work` on each batch of a vector, with the overlaps up to date.
    fn for_each_batch(
        &self,
        vector: SampleVector,
        changes_vector: bool,
        work: impl Fn(SampleBuffers) -> Vec<Dispatch>,
    ) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (index, batch) in self.batches.iter().enumerate() {
            out.extend(self.copy_overlap(batch, |batch| batch.vector(vector), false));
            out.extend(work(self.sample_buffers(index, vector)));
            out.extend(self.copy_overlap(batch, |batch| batch.vector(vector), true).filter(|_| changes_vector));
        }
        out
    }

    /// output ← data_scale·w·x + sum_scale·w·Z Sᵀ filters.
    fn convolve(
        &self,
        filters: ArrangedFilters,
        [data_scale, sum_scale]: [f64; 2],
        output: SampleVector,
    ) -> Vec<Dispatch> {
        let mut out = self.algebra.axpby(output.into(), 0.0.into(), SampleVector::Data.into(), data_scale.into());
        let add_codes = |buffers| self.matvecs.convolve_codes(&self.lists, filters, sum_scale, buffers);
        out.extend(self.for_each_batch(output, true, add_codes));
        out
    }

    /// [`SampleVector::Residual`] ← w·(x − Dz).
    pub fn find_residual(&self) -> Vec<Dispatch> {
        self.convolve(self.dictionary, [1.0, -1.0], SampleVector::Residual)
    }

    pub fn convolve_codes(&self, filters: FilterVector, output: SampleVector) -> Vec<Dispatch> {
        let operand = self.matvecs.operand;
        let arrange = operand.arrange(&self.lists.shape, self.algebra.filters[filters as usize]);
        [vec![arrange], self.convolve(operand, [0.0, 1.0], output)].concat()
    }

    pub fn correlate_codes(&self, samples: SampleVector, output: FilterVector) -> Vec<Dispatch> {
        let mut out = self.for_each_batch(samples, false, |input| self.matvecs.correlate_codes(&self.lists, input));
        out.push(self.matvecs.total(&self.lists.shape, self.algebra.filters[output as usize]));
        out
    }

    /// Adds the constants of `candidates.wgsl` and `l1_weights.wgsl`.
    fn with_constants(&self, kernel: Kernel) -> Kernel {
        let filter_bits = (4 * self.algebra.quads).next_power_of_two().ilog2() as usize;
        kernel
            .flag("CODE_WEIGHTS", self.has_code_weights)
            .count("SLICES", self.slices)
            .count("FILTER_BITS", filter_bits)
    }

    fn kernel(&self, name: &'static str, group_size: usize) -> Kernel {
        self.with_constants(self.lists.shape.kernel(name)).with_group_size(group_size)
    }

    /// Correlates `input` with the dictionary. With a `penalty` it finds candidates, and without one it leaves the
    /// largest correlation in the first word of each segment's candidates.
    fn correlate(&self, input: SampleBuffers, penalty: Option<Penalty>) -> Vec<Dispatch> {
        let shape = &self.lists.shape;
        let (kernel, groups_per_tile) = shape.correlation_kernel("working_set/scan");
        let kernel = self.with_constants(kernel);
        let of_segment = |(index, segment): (usize, &Segment)| {
            let tiles = segment.tiles.len();
            let positions = tiles * shape.positions();
            let sample_bytes = 4 * positions * shape.dictionary.channels;
            let weight_bytes = if self.has_code_weights { 16 * positions * shape.quads() } else { 0 };
            segment
                .dispatch(kernel.clone(), tiles * groups_per_tile)
                .index("finds_largest", usize::from(penalty.is_none()))
                .penalty("penalty", penalty.unwrap_or_default(), 1.0)
                .reads(segment.table, 0)
                .reads(segment.starts, 4 * tiles * shape.starts())
                .reads(segment.entries, self.lists.entry_bytes_in(tiles))
                .reads(self.dictionary.for_correlation, 16 * shape.quads() * self.algebra.taps)
                .reads(input.samples, sample_bytes)
                .reads(input.mask, sample_bytes * usize::from(shape.is_masked))
                .reads(self.segments[index].l1_weights, weight_bytes)
                .writes(self.segments[index].candidates, 4 * positions * self.slices)
                .multiplies(tiles * shape.correlation_multiplies())
        };
        self.lists.of_batch(input.batch).map(of_segment).collect()
    }

    pub fn largest_correlation(&self) -> Vec<Dispatch> {
        self.for_each_batch(SampleVector::Data, false, |input| self.correlate(input, None))
    }

    /// Checks every dual constraint against the residual, and adds violated ones to the lists.
    pub fn scan(&self, penalty: Penalty) -> Vec<Dispatch> {
        let mut out = self.for_each_batch(SampleVector::Residual, false, |input| self.correlate(input, Some(penalty)));
        out.extend(self.lists.segments.iter().zip(&self.segments).map(|(segment, own)| {
            let tiles = segment.tiles.len();
            segment
                .dispatch(self.kernel("working_set/admit", LIST_GROUP_SIZE), tiles)
                .index("capacity", self.lists.capacity)
                .float("new_per_sample", NEW_ENTRIES_PER_SAMPLE)
                .float("new_per_entry", NEW_ENTRIES_PER_NONZERO)
                .writes(segment.starts, 4 * tiles * self.lists.shape.starts())
                .updates(segment.entries, self.lists.entry_bytes_in(tiles))
                .updates(own.candidates, 4 * tiles * self.lists.shape.positions() * self.slices)
                .writes(self.longest_list, 0)
        }));
        out
    }

    /// One visit to every tile, colour after colour.
    pub fn sweep(&self, visit: Visit, step: CodingStep) -> Vec<Dispatch> {
        let shape = &self.lists.shape;
        let kernel = self
            .with_constants(shape.region_kernel("working_set/sweep"))
            .flag("SUBGROUPS", self.limits.subgroup_sizes.is_some())
            .flag("ONE_SUBGROUP", self.limits.subgroup_sizes.is_some_and(|[smallest, _]| shape.lanes() <= smallest))
            .counts([
                ("QUEUE", shape.lanes().min(PAGE)),
                ("SUM_BLOCK", SUM_BLOCK),
                ("SUM_BLOCKS", shape.lanes() / SUM_BLOCK),
            ]);
        // An entry takes up to two sums, and a sum over subgroups of four takes an iteration for every 16 lanes.
        let loops = visit.sweeps * (6 + shape.lanes() / 8);
        self.for_each_batch(SampleVector::Residual, true, |residual| {
            let mut out = Vec::new();
            for (index, segment) in self.lists.of_batch(residual.batch) {
                let colours = self.lists.for_each_colour(segment, &kernel, loops, 2 * visit.sweeps);
                out.extend(colours.into_iter().map(|(dispatch, tiles)| {
                    let region_bytes = 4 * tiles * shape.region_samples();
                    dispatch
                        .index("sweeps", visit.sweeps)
                        .index("visits_zeros", usize::from(visit.visits_zeros))
                        .float("relaxation", step.relaxation)
                        .float("min_energy_fraction", MIN_ENERGY_FRACTION.into())
                        .penalty("penalty", step.penalty, 1.0)
                        .reads(segment.table, 0)
                        .reads(segment.starts, 0)
                        .updates(segment.entries, self.lists.entry_bytes_in(tiles))
                        .reads(self.dictionary.shifted, 0)
                        .reads(self.energies, 0)
                        .reads(residual.mask, region_bytes * usize::from(shape.is_masked))
                        .reads(self.segments[index].l1_weights, 0)
                        .updates(residual.samples, region_bytes)
                }));
            }
            out
        })
    }

    /// The residual no longer belongs to the codes after this step.
    pub fn extrapolate(&self, extrapolation: Extrapolation) -> Vec<Dispatch> {
        let modes = [("GIVEN", 0), ("ADAPTIVE", 1), ("UNDO", 2)];
        let (mode, momentum) = match extrapolation {
            Extrapolation::Given(momentum) => (0, momentum),
            Extrapolation::Adaptive => (1, 0.0),
            Extrapolation::Undo => (2, 0.0),
        };
        let kernel = self.kernel("working_set/extrapolate", LIST_GROUP_SIZE).counts(modes);
        let segments = self.lists.segments.iter();
        segments
            .map(|segment| {
                segment
                    .dispatch(kernel.clone(), segment.tiles.len())
                    .index("mode", mode)
                    .float("momentum", momentum)
                    .reads(segment.starts, 0)
                    .updates(segment.entries, self.lists.entry_bytes_in(segment.tiles.len()))
                    .reads(self.momentum, 0)
            })
            .collect()
    }

    /// Fills the algebra's `code_sums`.
    pub fn sum_codes(&self, penalty: Penalty) -> Vec<Dispatch> {
        let quads = self.algebra.quads;
        let partial_count = self.partial_sums_per_quad();
        let mut done = 0;
        let mut out = Vec::new();
        for (segment, own) in self.lists.segments.iter().zip(&self.segments) {
            let tiles = segment.tiles.len();
            let partial_sums = tiles.div_ceil(SUM_GROUP_SIZE);
            out.push(
                segment
                    .dispatch(self.kernel("working_set/sum_codes", SUM_GROUP_SIZE), quads * partial_sums)
                    .index("start", done)
                    .index("quad_stride", partial_count)
                    .penalty("penalty", penalty, 1.0)
                    .reads(segment.starts, 4 * tiles * self.lists.shape.starts())
                    .reads(segment.entries, self.lists.entry_bytes_in(tiles))
                    .reads(own.l1_weights, 0)
                    .writes(self.algebra.partial_sums, 4 * CODE_SUMS * quads * partial_sums),
            );
            done += partial_sums;
        }
        out.push(self.algebra.total_of_codes(partial_count));
        out
    }

    /// Computes the objective on the device, and accepts or rejects the last round by it.
    pub fn adapt_momentum(&self, penalty: Penalty, is_first: bool) -> Vec<Dispatch> {
        let residual = SampleVector::Residual.into();
        let judge = Dispatch::groups(Kernel::new("working_set/adapt_momentum").with_group_size(1), 1)
            .index("quads", self.algebra.quads)
            .index("energy", Scalar::Energy as usize)
            .index("is_first", usize::from(is_first))
            .float("max_momentum", FIXED_MOMENTUM.into())
            .float("gain", MOMENTUM_GAIN.into())
            .penalty("penalty", penalty, 1.0)
            .reads(self.algebra.scalars, 0)
            .reads(self.algebra.code_sums, 4 * CODE_SUMS * self.algebra.quads)
            .writes(self.momentum, 0);
        [self.sum_codes(penalty), self.algebra.dot(&[(residual, residual)], Scalar::Energy), vec![judge]].concat()
    }
}
