//! Converts between u and the lists of nonzero codes, and runs the shared matrix-vector products on those lists.

use super::layout::summary_bytes;
use super::{DirectBatch, DirectPlan, Iterate};
use crate::backend::gpu::algebra::CODE_SUMS;
use crate::backend::gpu::dispatch::{BufferId, Dispatch};
use crate::backend::gpu::tiles::{ArrangedFilters, LIST_GROUP_SIZE};
use crate::backend::{FilterVector, SampleVector};

impl DirectBatch {
    /// Queues w·samples, and returns the buffer that holds the product.
    pub(super) fn masked(&self, samples: SampleVector, out: &mut Vec<Dispatch>) -> BufferId {
        let Some(mask) = &self.mask else { return self.samples[samples as usize] };
        out.push(mask.apply(self.samples[samples as usize], mask.scratch, 1.0));
        mask.scratch
    }
}

impl DirectPlan {
    pub(super) fn list_codes(&self, codes: Iterate) -> Vec<Dispatch> {
        let shape = &self.lists.shape;
        let kernel = shape.kernel("direct/list_codes").with_group_size(LIST_GROUP_SIZE).count("STRIP", shape.strip());
        let tile_count = self.lists.tile_count();
        let mut done = 0;
        let mut out = Vec::new();
        for (index, segment) in self.lists.segments.iter().enumerate() {
            let tiles = segment.tiles.len();
            out.push(
                segment
                    .dispatch(kernel.clone(), tiles)
                    .index("start", done)
                    .index("quad_stride", tile_count)
                    .penalty("penalty", codes.penalty, codes.rho)
                    .writes(segment.starts, 4 * tiles * shape.starts())
                    .writes(segment.entries, self.lists.entry_bytes_in(tiles))
                    .reads(self.l1_weights, 16 * shape.quads())
                    .reads(self.states[index][codes.buffer_index], 16 * self.lists.nonzeros_in(tiles))
                    .reads(self.summaries[index][codes.buffer_index], tiles * summary_bytes(shape))
                    .writes(self.algebra.partial_sums, 4 * CODE_SUMS * shape.quads() * tiles),
            );
            done += tiles;
        }
        out
    }

    /// As [`Self::list_codes`], and fills the algebra's `code_sums`.
    pub(super) fn list_and_sum_codes(&self, codes: Iterate) -> Vec<Dispatch> {
        [self.list_codes(codes), vec![self.algebra.total_of_codes(self.lists.tile_count())]].concat()
    }

    /// u ← −z/ρ at the listed codes.
    pub(super) fn place_codes(&self, buffer_index: usize, rho: f64) -> Vec<Dispatch> {
        let kernel = self.lists.shape.kernel("direct/place_codes").with_group_size(LIST_GROUP_SIZE);
        let segments = self.lists.segments.iter().zip(&self.states);
        segments
            .map(|(segment, state)| {
                let tiles = segment.tiles.len();
                segment
                    .dispatch(kernel.clone(), tiles)
                    .float("scale", -1.0 / rho)
                    .reads(segment.starts, 0)
                    .reads(segment.entries, self.lists.entry_bytes_in(tiles))
                    .writes(state[buffer_index], 4 * self.lists.nonzeros_in(tiles))
            })
            .collect()
    }

    /// output ← data_scale·x + sum_scale·Z Sᵀ filters, with the codes that were last listed.
    pub(super) fn convolve_codes(
        &self,
        filters: ArrangedFilters,
        [data_scale, sum_scale]: [f64; 2],
        output: impl Fn(&DirectBatch) -> BufferId,
    ) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (group, batch) in self.batches() {
            let data = batch.samples[SampleVector::Data as usize];
            let elements = group.elements(batch.members.len());
            out.push(self.algebra.axpby_buffers(output(batch), 0.0.into(), data, data_scale.into(), elements));
            out.extend(self.matvecs.convolve_codes(
                &self.lists,
                filters,
                sum_scale,
                self.unmasked(batch, output(batch)),
            ));
        }
        out
    }

    /// output ← w·Z Sᵀ filters.
    pub(super) fn convolve_masked(&self, filters: FilterVector, output: SampleVector) -> Vec<Dispatch> {
        let unmasked_output =
            |batch: &DirectBatch| batch.mask.as_ref().map_or(batch.samples[output as usize], |mask| mask.scratch);
        let operand = self.matvecs.operand;
        let mut out = vec![operand.arrange(&self.lists.shape, self.algebra.filters[filters as usize])];
        out.extend(self.convolve_codes(operand, [0.0, 1.0], unmasked_output));
        for (_, batch) in self.batches() {
            out.extend(batch.mask.as_ref().map(|mask| mask.apply(mask.scratch, batch.samples[output as usize], 1.0)));
        }
        out
    }

    /// output ← S Zᵀ(w·samples).
    pub(super) fn correlate_codes(&self, samples: SampleVector, output: FilterVector) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (_, batch) in self.batches() {
            let samples = batch.masked(samples, &mut out);
            out.extend(self.matvecs.correlate_codes(&self.lists, self.unmasked(batch, samples)));
        }
        out.push(self.matvecs.total(&self.lists.shape, self.algebra.filters[output as usize]));
        out
    }
}
