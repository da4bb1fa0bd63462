//! The dispatches of each step of the working set.

use dcsc_core::backend::sweep_schedule::{
    FIXED_MOMENTUM, MIN_ENERGY_FRACTION, MOMENTUM_GAIN, NEW_ENTRIES_PER_NONZERO, NEW_ENTRIES_PER_SAMPLE, Visit,
};
use dcsc_core::backend::{CodingStep, FilterVector, SampleVector};
use dcsc_core::model::Penalty;

use super::layout::{Batch, Layers, STATE_WORDS, SUM_GROUP_SIZE, SegmentBuffers, WorkingSetPlan};
use crate::gpu::algebra::{Algebra, CODE_SUMS};
use crate::gpu::components::Layout;
use crate::gpu::device_limits::MAX_GROUP_SIZE;
use crate::gpu::dispatch::{BufferId, Dispatch};
use crate::gpu::kernel::Kernel;
use crate::gpu::tiles::{LIST_GROUP_SIZE, ListMatvecs, SampleBuffers, Segment};

/// Without subgroups, a sum over the lanes first adds blocks of this many terms.
const SUM_BLOCK: usize = 8;
/// The second sweep of a visit skips an entry that has moved by less than this fraction of the mean move. Only every
/// second sweep skips, so the fraction is larger than the CPU's. At 1, some problems need more sweeps.
const SETTLED_FRACTION: f64 = 0.75;
/// The loads that an invocation of `sum_tiles` issues together.
const MAX_SUM_LOADS: usize = 8;

/// How the codes are extrapolated.
#[derive(Debug, Clone, Copy)]
pub enum Extrapolation {
    Given(f64),
    /// With the momentum that [`WorkingSetPlan::judge_round`] chose, unless it rejected the last round.
    Adaptive,
    /// Only undoes a round that was rejected.
    Undo,
}

/// What [`WorkingSetPlan::judge_round`] follows.
#[derive(Debug, Clone, Copy)]
pub enum Round {
    /// The first round with this dictionary and penalty.
    First,
    Later,
    /// No round, so the objective is only measured.
    None,
}

/// What a scan looks for.
#[derive(Debug, Clone, Copy)]
pub struct Search {
    pub penalty: Penalty,
    /// Whether the penalty's violated constraints become candidates.
    pub finds_candidates: bool,
    /// Whether each tile's largest correlation is found. The buffers of the candidates must be cleared first.
    pub finds_largest: bool,
    /// A rough search computes on bytes if the adapter is faster that way, and may miss the slightest violations.
    pub is_rough: bool,
}

impl Search {
    pub fn for_candidates(penalty: Penalty, is_rough: bool) -> Self {
        Self { penalty, finds_candidates: true, finds_largest: false, is_rough }
    }
}

impl WorkingSetPlan {
    /// One dispatch of every kernel that the job is likely to run.
    pub fn pipeline_variants(&self) -> Vec<Dispatch> {
        let step = CodingStep::new(1, 1.0, 1.0, 1.0);
        let search = |is_rough| self.search(SampleVector::Residual, Search::for_candidates(step.penalty, is_rough));
        let mut out = [
            vec![self.use_dictionary()],
            self.extrapolate(Extrapolation::Undo, false),
            self.find_residual(),
            self.update_components(true),
            search(false),
            self.admit(),
            self.sweep(Visit { sweeps: 1, visits_zeros: true }, step),
            self.judge_round(step.penalty, Round::First),
        ]
        .concat();
        if self.learns {
            let residual = self.sample_buffers(0, SampleVector::Residual);
            out.extend(search(true));
            out.extend(self.sum_codes(step.penalty));
            out.extend(self.correlate_codes(SampleVector::Data, FilterVector::Product));
            out.extend(self.algebra.pipeline_variants());
            out.extend(self.find_patches());
            out.push(self.copy_patch(residual, &self.lists.segments[0], [0; 3]));
            out.extend(self.moves.into_iter().flat_map(|buffers| self.move_dispatches(buffers)));
            out.extend(self.batches[0].mask.map(|mask| Algebra::apply_mask(mask, mask, mask, 1.0, 1)));
        }
        out
    }

    /// Lays a filter vector out in `for_walks`. The dictionary in use also gets its other copies.
    fn arrange(&self, source: FilterVector, for_walks: BufferId) -> Dispatch {
        let shape = &self.lists.shape;
        let Algebra { quads, taps, .. } = self.algebra;
        let kernel = shape.kernel("working_set/arrange_filters").with_group_size(self.algebra.group_size());
        let kernel = kernel.counts([("LANES", shape.lanes()), ("LANE_VECTORS", shape.lane_taps().div_ceil(4))]);
        Dispatch::groups(kernel, quads)
            .index("is_dictionary", usize::from(for_walks == self.dictionary.for_walks))
            .reads(self.algebra.filters[source as usize], 16 * quads * taps)
            .writes(for_walks, 16 * shape.walk_vectors())
            .writes(self.dictionary.for_scans, 0)
            .writes(self.dictionary.for_rough_scans, 0)
            .writes(self.dictionary.energies, 0)
    }

    pub fn use_dictionary(&self) -> Dispatch {
        self.arrange(FilterVector::Dictionary, self.dictionary.for_walks)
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
    pub fn for_each_batch(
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
    fn convolve(&self, filters: BufferId, [data_scale, sum_scale]: [f64; 2], output: SampleVector) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for batch in self.batches.iter().filter(|batch| batch.layers.is_none()) {
            let [data, output] = [SampleVector::Data, output].map(|vector| batch.vector(vector));
            out.push(self.algebra.axpby_buffers(output, 0.0.into(), data, data_scale.into(), batch.layout.pairs()));
        }
        out.extend(self.for_each_batch(output, true, |output| {
            let batch = &self.batches[output.batch];
            let Some(Layers { buffer, count }) = batch.layers else {
                return ListMatvecs::convolve_codes(&self.lists, filters, sum_scale, output, false);
            };
            let layers = SampleBuffers { samples: buffer, ..output };
            let mut out = ListMatvecs::convolve_codes(&self.lists, filters, sum_scale, layers, true);
            let pairs = batch.layout.pairs();
            out.push(
                Dispatch::each(Kernel::new("working_set/sum_layers").count("LAYERS", count), pairs)
                    .index("count", pairs)
                    .float("data_scale", data_scale)
                    .reads(batch.vector(SampleVector::Data), 8 * pairs)
                    .reads(buffer, 8 * pairs * count)
                    .writes(output.samples, 8 * pairs),
            );
            out
        }));
        out
    }

    /// [`SampleVector::Residual`] ← w·(x − Dz).
    pub fn find_residual(&self) -> Vec<Dispatch> {
        self.convolve(self.dictionary.for_walks, [1.0, -1.0], SampleVector::Residual)
    }

    /// Writes [`SampleVector::Data`] for the components. With `takes_step`, first fits them and updates the residual.
    pub fn update_components(&self, takes_step: bool) -> Vec<Dispatch> {
        let of_run = |(run, &(batch, start)): (_, &(usize, usize))| {
            let vectors = [SampleVector::Residual, SampleVector::Data].map(|vector| self.batches[batch].vector(vector));
            self.components.update(run, Layout::Interleaved { start }, vectors, takes_step)
        };
        self.components.runs.iter().zip(&self.run_starts).flat_map(of_run).collect()
    }

    /// Nothing, unless the codes shrink in blocks.
    fn block_norms(&self, adds_previous: bool) -> Vec<Dispatch> {
        let shape = &self.lists.shape;
        let set_groups = self.lists.capacity.div_ceil(LIST_GROUP_SIZE);
        let of_segment = |(segment, own): (&Segment, &SegmentBuffers)| {
            let tiles = segment.tiles.len();
            segment
                .dispatch(
                    self.kernel("working_set/block_norms", LIST_GROUP_SIZE),
                    tiles / shape.blocks.joined * set_groups,
                )
                .index("set_groups", set_groups)
                .index("adds_previous", usize::from(adds_previous))
                .reads(segment.starts, 0)
                .reads(segment.entries, self.lists.entry_bytes_in(tiles))
                .writes(own.norms, 8 * self.lists.nonzeros_in(tiles))
        };
        self.lists.segments.iter().zip(&self.segments).filter(|_| shape.has_blocks).map(of_segment).collect()
    }

    pub fn convolve_codes(&self, filters: FilterVector, output: SampleVector) -> Vec<Dispatch> {
        let mut out = self.convolve(self.operand, [0.0, 1.0], output);
        out.insert(0, self.arrange(filters, self.operand));
        out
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

    /// Correlates a vector with the dictionary.
    pub fn search(&self, vector: SampleVector, search: Search) -> Vec<Dispatch> {
        let shape = &self.lists.shape;
        let is_rough = search.is_rough && shape.gains_from_rough_scans();
        let kernel = self.with_constants(shape.scan_kernel(is_rough));
        let filters = if is_rough { self.dictionary.for_rough_scans } else { self.dictionary.for_scans };
        let of_segment = |input: SampleBuffers, index: usize, segment: &Segment| {
            let tiles = segment.tiles.len();
            let positions = tiles * shape.positions();
            let sample_bytes = 4 * positions * shape.dictionary.channels;
            let weight_bytes = if self.has_code_weights { 16 * positions * shape.quads() } else { 0 };
            segment
                .dispatch(
                    kernel.clone(),
                    (tiles / shape.blocks.joined * shape.scan_items()).div_ceil(kernel.group_size()),
                )
                .index("finds_candidates", usize::from(search.finds_candidates))
                .index("finds_largest", usize::from(search.finds_largest))
                .index("has_open_edges", usize::from(self.has_open_edges))
                .penalty("penalty", search.penalty, 1.0)
                .reads(segment.table, 0)
                .reads(segment.starts, 4 * tiles * shape.starts())
                .reads(segment.entries, self.lists.entry_bytes_in(tiles))
                .reads(filters, 16 * shape.quads() * self.algebra.taps)
                .reads(input.samples, sample_bytes)
                .reads(input.mask, sample_bytes * usize::from(shape.is_masked))
                .reads(self.segments[index].l1_weights, weight_bytes)
                .writes(self.segments[index].candidates, 4 * positions * self.slices)
                .multiplies(tiles * shape.scan_multiplies() / if is_rough { 4 } else { 1 })
                .max_multiplies(tiles * shape.scan_multiplies())
        };
        self.for_each_batch(vector, false, |input| {
            self.lists.of_batch(input.batch).map(|(index, segment)| of_segment(input, index, segment)).collect()
        })
    }

    /// Adds the candidates of the last search to the lists.
    pub fn admit(&self) -> Vec<Dispatch> {
        let segments = self.lists.segments.iter().zip(&self.segments);
        segments
            .map(|(segment, own)| {
                let tiles = segment.tiles.len();
                segment
                    .dispatch(self.kernel("working_set/admit", LIST_GROUP_SIZE), tiles / self.lists.shape.blocks.joined)
                    .index("capacity", self.lists.capacity)
                    .float("new_per_sample", NEW_ENTRIES_PER_SAMPLE)
                    .float("new_per_entry", NEW_ENTRIES_PER_NONZERO)
                    .writes(segment.starts, 4 * tiles * self.lists.shape.starts())
                    .updates(segment.entries, self.lists.entry_bytes_in(tiles))
                    .updates(own.candidates, 4 * tiles * self.lists.shape.positions() * self.slices)
                    .writes(self.longest_list, 0)
            })
            .collect()
    }

    /// One visit to every tile, colour after colour.
    pub fn sweep(&self, visit: Visit, step: CodingStep) -> Vec<Dispatch> {
        let shape = &self.lists.shape;
        let lanes = shape.lanes();
        let joined = shape.blocks.joined;
        let (kernel, loops) = match shape.has_blocks {
            true => (shape.block_sweep_kernel(), 4 + 7 * joined),
            false => (shape.walk_kernel("working_set/sweep"), 3),
        };
        let kernel = self.with_constants(kernel).flag("HAS_SUBGROUPS", self.limits.subgroup_size.is_some()).counts([
            ("SUBGROUPS", lanes.div_ceil(shape.subgroup_size())),
            ("SUM_BLOCK", SUM_BLOCK),
            ("SUM_BLOCKS", lanes / SUM_BLOCK),
        ]);
        self.for_each_batch(SampleVector::Residual, true, |residual| {
            let mut out = Vec::new();
            for (index, segment) in self.lists.of_batch(residual.batch) {
                let walks =
                    |tiles| self.lists.walks(segment, tiles, (&kernel, joined), loops * visit.sweeps, 2 * visit.sweeps);
                out.extend(segment.colours.iter().cloned().flat_map(walks).map(|(dispatch, tiles)| {
                    let region_bytes = 4 * tiles * shape.region_samples();
                    let dispatch = dispatch
                        .index("sweeps", visit.sweeps)
                        .index("visits_zeros", usize::from(visit.visits_zeros))
                        .float("relaxation", step.relaxation)
                        .float("min_energy_fraction", MIN_ENERGY_FRACTION.into());
                    let dispatch =
                        if shape.has_blocks { dispatch } else { dispatch.float("settled_fraction", SETTLED_FRACTION) };
                    dispatch
                        .penalty("penalty", step.penalty, 1.0)
                        .reads(segment.table, 0)
                        .reads(segment.starts, 0)
                        .updates(segment.entries, self.lists.entry_bytes_in(tiles))
                        .reads(self.dictionary.for_walks, 0)
                        .reads(residual.mask, region_bytes * usize::from(shape.is_masked))
                        .updates(residual.samples, region_bytes)
                        .reads(self.dictionary.energies, 0)
                        .reads(self.segments[index].l1_weights, 0)
                }));
            }
            out
        })
    }

    /// The residual no longer belongs to the codes after this step. With `drops`, the lists lose their zero entries.
    pub fn extrapolate(&self, extrapolation: Extrapolation, drops: bool) -> Vec<Dispatch> {
        let modes = [("GIVEN", 0), ("ADAPTIVE", 1), ("UNDO", 2)];
        let (mode, momentum) = match extrapolation {
            Extrapolation::Given(momentum) => (0, momentum),
            Extrapolation::Adaptive => (1, 0.0),
            Extrapolation::Undo => (2, 0.0),
        };
        let kernel = self.kernel("working_set/extrapolate", LIST_GROUP_SIZE).counts(modes);
        let mut out = if drops { self.block_norms(true) } else { Vec::new() };
        out.extend(self.lists.segments.iter().zip(&self.segments).map(|(segment, own)| {
            segment
                .dispatch(kernel.clone(), segment.tiles.len())
                .index("mode", mode)
                .float("momentum", momentum)
                .index("drops", usize::from(drops))
                .reads(segment.table, 0)
                .writes(segment.starts, 0)
                .updates(segment.entries, self.lists.entry_bytes_in(segment.tiles.len()))
                .reads(self.states, 0)
                .reads(own.norms, 0)
        }));
        out
    }

    /// Fills the algebra's `code_sums`.
    pub fn sum_codes(&self, penalty: Penalty) -> Vec<Dispatch> {
        let quads = self.algebra.quads;
        let partial_count = self.partial_sums_per_quad();
        let mut done = 0;
        let mut out = self.block_norms(false);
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
                    .writes(self.algebra.partial_sums, 4 * CODE_SUMS * quads * partial_sums)
                    .reads(own.norms, 0),
            );
            done += partial_sums;
        }
        out.push(self.algebra.total_of_codes(partial_count));
        out
    }

    /// Computes each signal's objective on the device, and accepts or rejects the signal's last round by it.
    pub fn judge_round(&self, penalty: Penalty, round: Round) -> Vec<Dispatch> {
        let shape = &self.lists.shape;
        let samples = shape.positions() * shape.dictionary.channels;
        let group_size = samples.div_ceil(MAX_SUM_LOADS).next_power_of_two().clamp(LIST_GROUP_SIZE, MAX_GROUP_SIZE);
        let kernel = self.kernel("working_set/sum_tiles", group_size);
        let kernel = kernel.count("LOADS", samples.div_ceil(group_size).min(MAX_SUM_LOADS));
        let mut out = self.block_norms(false);
        for (index, batch) in self.batches.iter().enumerate() {
            out.extend(self.lists.of_batch(index).map(|(index, segment)| {
                let tiles = segment.tiles.len();
                segment
                    .dispatch(kernel.clone(), tiles)
                    .penalty("penalty", penalty, 1.0)
                    .reads(segment.table, 0)
                    .reads(segment.starts, 0)
                    .reads(segment.entries, self.lists.entry_bytes_in(tiles))
                    .reads(self.segments[index].l1_weights, 0)
                    .reads(batch.vector(SampleVector::Residual), 4 * tiles * samples)
                    .writes(self.tile_results, 16 * tiles)
                    .reads(self.segments[index].norms, 0)
            }));
        }
        let signals = self.lists.signals.len() / shape.blocks.joined;
        let modes = [("FIRST", Round::First as usize), ("MEASURE", Round::None as usize)];
        let kernel = Kernel::new("working_set/judge_round").with_group_size(MAX_GROUP_SIZE).counts(modes);
        let kernel = kernel.flag("COMPONENTS", !self.components.runs.is_empty());
        out.push(
            Dispatch::groups(kernel, signals)
                .index("mode", round as usize)
                .float("max_momentum", FIXED_MOMENTUM.into())
                .float("gain", MOMENTUM_GAIN.into())
                .reads(self.first_ranks, 0)
                .reads(self.tile_results, 16 * self.lists.tile_count())
                .updates(self.states, 4 * STATE_WORDS * signals)
                .reads(self.components.penalties, 0),
        );
        out
    }
}
