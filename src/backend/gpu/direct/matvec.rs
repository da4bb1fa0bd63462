//! The two matrix-vector products of the dictionary step, computed over the nonzero codes.

use std::ops::Range;

use super::window::{BLOCK, ENOUGH_INVOCATIONS, PIECE};
use super::{DirectBatch, DirectGroup, DirectPlan, Iterate};
use crate::backend::gpu::dispatch::{BufferId, Dispatch};
use crate::backend::gpu::sizes::MAX_LOOPS;
use crate::backend::{FilterVector, SampleVector};

impl DirectGroup {
    fn pieces(&self, examples: usize) -> usize {
        self.strips(examples) / self.codes[1] * self.codes[1].div_ceil(PIECE)
    }

    /// The number of partial sums of S Zᵀγ. There are enough to occupy a card, and to keep each invocation's loops
    /// short.
    pub(super) fn partial_count(&self, examples: usize, filters: usize) -> usize {
        let pieces = self.pieces(examples);
        let max_pieces = MAX_LOOPS / (PIECE * (2 * self.window.strip + 2));
        pieces
            .div_ceil(max_pieces)
            .max(pieces.min(2 * ENOUGH_INVOCATIONS / (filters * self.window.parts_and_texels().0)))
    }
}

impl DirectBatch {
    /// Queues w·samples, and returns the buffer that holds the product.
    pub(super) fn masked(&self, samples: SampleVector, out: &mut Vec<Dispatch>) -> BufferId {
        let Some(mask) = &self.mask else { return self.samples[samples as usize] };
        out.push(mask.apply(self.samples[samples as usize], mask.scratch, 1.0));
        mask.scratch
    }
}

impl DirectPlan {
    /// The number of filters in these quads, without the zero filters that pad the last quad.
    pub(super) fn filters_of(&self, quads: &Range<usize>) -> usize {
        self.filters.min(4 * quads.end) - 4 * quads.start
    }

    pub(super) fn arrange_rows(&self, filters: FilterVector, rows: BufferId) -> Dispatch {
        let window = self.groups[0].window;
        let count = self.filters * window.filter_texels();
        Dispatch::each(window.kernel("direct/arrange_rows"), count)
            .index("count", count)
            .reads(self.algebra.filters[filters as usize], 4 * self.filters * self.algebra.taps)
            .writes(rows, 16 * count)
    }

    /// Unfolds `samples` into `unfolded`. A texel starts at each sample if `every` is set, and otherwise at every
    /// fourth sample.
    pub(super) fn unfold(&self, group: &DirectGroup, batch: &DirectBatch, samples: BufferId, every: bool) -> Dispatch {
        let count = group.halo_samples(batch.members.len()) / 4;
        Dispatch::each(group.window.kernel("direct/unfold"), count)
            .extents("size", group.fft.shape.extents())
            .extents("origin", group.window.size.origin())
            .extents("halo", [group.halo[0], group.halo[1], group.halo[2] / 4])
            .index("every", usize::from(every))
            .index("count", count)
            .reads(samples, 8 * group.elements(batch.members.len()))
            .writes(self.unfolded, 16 * count * if every { 4 } else { 1 })
    }

    pub(super) fn list_codes(&self, codes: Iterate) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (group, batch) in self.batches() {
            let lists = group.lists(batch.members.len());
            let strips = group.strips(batch.members.len());
            out.extend(batch.slabs.iter().map(|slab| {
                Dispatch::each(group.window.kernel("direct/list_codes").with_group_size(64), lists)
                    .extents("codes", group.strip_grid())
                    .index("width", group.codes[2])
                    .index("lists", lists)
                    .index("strips", strips)
                    .index("first_quad", slab.quads.start)
                    .index("quads", slab.quads.len())
                    .penalty("penalty", codes.penalty, codes.rho)
                    .reads(slab.state[codes.buffer_index], 16 * group.nonzeros(batch, slab))
                    .reads(slab.nonzero_bits[codes.buffer_index], 16 * slab.quads.len() * strips)
                    .writes(slab.entries, 8 * group.nonzeros(batch, slab))
                    .writes(slab.ranges, self.buffers.0[slab.ranges.0].bytes)
                    .reads(self.l1_weights, 16 * slab.quads.len())
            }));
        }
        out
    }

    /// output ← data_scale·x + sum_scale·Z Sᵀ rows, with the codes that were last listed.
    pub(super) fn convolve_codes(
        &self,
        rows: BufferId,
        [data_scale, sum_scale]: [f64; 2],
        output: impl Fn(&DirectBatch) -> BufferId,
    ) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (group, batch, slab) in self.slabs() {
            let examples = batch.members.len();
            let accumulate = slab.quads.start > 0;
            let bytes = 16 * group.blocks(examples) * group.window.block_texels();
            let elements = group.elements(examples);
            out.extend([
                Dispatch::each(
                    group.window.kernel("direct/convolve_codes").with_group_size(64).sparse(),
                    group.blocks(examples),
                )
                .extents("codes", group.codes)
                .index("lists", group.lists(examples))
                .index("examples", examples)
                .reads(slab.entries, 8 * group.nonzeros(batch, slab))
                .reads(slab.ranges, self.buffers.0[slab.ranges.0].bytes)
                .reads(rows, 16 * slab.quads.len() * self.algebra.taps)
                .writes(self.convolved, bytes)
                .multiplies(group.nonzeros(batch, slab) * self.algebra.taps),
                Dispatch::each(group.window.kernel("direct/fold"), elements)
                    .extents("size", group.fft.shape.extents())
                    .extents("filter_size", group.window.size.extents())
                    .extents("halo", [group.halo[0], group.halo[1], group.codes[2].div_ceil(BLOCK)])
                    .index("examples", examples)
                    .index("count", elements)
                    .float("data_scale", data_scale)
                    .float("sum_scale", sum_scale)
                    .index("accumulate", usize::from(accumulate))
                    .reads(self.convolved, bytes)
                    .reads(batch.samples[SampleVector::Data as usize], if data_scale == 0.0 { 0 } else { 8 * elements })
                    .writes_or_updates(output(batch), 8 * elements, accumulate),
            ]);
        }
        out
    }

    /// output ← w·Z Sᵀ filters.
    pub(super) fn convolve_masked(&self, filters: FilterVector, output: SampleVector) -> Vec<Dispatch> {
        let unmasked_output =
            |batch: &DirectBatch| batch.mask.as_ref().map_or(batch.samples[output as usize], |mask| mask.scratch);
        let mut out = vec![self.arrange_rows(filters, self.operand_rows)];
        out.extend(self.convolve_codes(self.operand_rows, [0.0, 1.0], unmasked_output));
        for (_, batch) in self.batches() {
            out.extend(batch.mask.as_ref().map(|mask| mask.apply(mask.scratch, batch.samples[output as usize], 1.0)));
        }
        out
    }

    /// out ← S Zᵀ(w·samples).
    pub(super) fn correlate_codes(&self, codes: Iterate, samples: SampleVector, output: FilterVector) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (index, (group, batch)) in self.batches().enumerate() {
            let examples = batch.members.len();
            let (parts, part_texels) = group.window.parts_and_texels();
            let samples = batch.masked(samples, &mut out);
            out.push(self.unfold(group, batch, samples, true));
            for slab in &batch.slabs {
                let filters = self.filters_of(&slab.quads);
                let taps = slab.quads.len() * self.algebra.taps;
                let partial_count = group.partial_count(examples, filters);
                let nonzeros = group.nonzeros(batch, slab);
                out.extend([
                    Dispatch::each(
                        group.window.kernel("direct/correlate_codes").with_group_size(64).sparse(),
                        partial_count * filters * parts,
                    )
                    .extents("codes", group.strip_grid())
                    .extents("halo", group.halo)
                    .index("strips", group.strips(examples))
                    .index("filters", filters)
                    .index("pieces", group.pieces(examples))
                    .index("partial_count", partial_count)
                    .index("first_quad", slab.quads.start)
                    .penalty("penalty", codes.penalty, codes.rho)
                    .reads(slab.state[codes.buffer_index], 16 * nonzeros)
                    .reads(slab.nonzero_bits[codes.buffer_index], 16 * slab.quads.len() * group.strips(examples))
                    .reads(self.unfolded, 16 * group.halo_samples(examples))
                    .writes(self.filter_partial_sums, 16 * partial_count * filters * parts * part_texels)
                    .reads(self.l1_weights, 4 * filters)
                    .multiplies(nonzeros * self.algebra.taps),
                    Dispatch::each(group.window.kernel("direct/total_filters"), taps)
                        .index("first_quad", slab.quads.start)
                        .index("filters", filters)
                        .index("partial_count", partial_count)
                        .index("accumulate", usize::from(index > 0))
                        .reads(self.filter_partial_sums, 16 * partial_count * taps)
                        .writes_or_updates(self.algebra.filters[output as usize], 16 * taps, index > 0),
                ]);
            }
        }
        out
    }
}
