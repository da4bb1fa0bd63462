//! The dispatches of a direct coding iteration, which starts from a known residual.

use super::layout::{state_bytes, summary_bytes};
use super::{DirectBatch, DirectGroup, DirectPlan, Iterate};
use crate::backend::SampleVector;
use crate::backend::gpu::dispatch::{BufferId, Dispatch};
use crate::backend::gpu::kernel::Kernel;
use crate::model::Penalty;

/// The parameters of one iteration.
#[derive(Clone, Copy)]
pub(super) struct Iteration {
    /// The previous iterate, or `None` while u = 0.
    pub from: Option<Iterate>,
    pub to: Iterate,
    pub relaxation: f64,
    pub sigma: f64,
    /// The index of the dictionary in `DirectPlan::dictionaries`.
    pub dictionary: usize,
    /// Du = running_du + work_scale·work.
    pub work_scale: f64,
}

impl DirectPlan {
    pub(super) fn iteration(&self, iteration: Iteration) -> Vec<Dispatch> {
        let inverse_rho = 1.0 / iteration.to.rho;
        self.project_all(iteration, |group, batch, out| {
            let elements = group.elements(batch.members.len());
            let data = batch.samples[SampleVector::Data as usize];
            let mask = batch.mask.as_ref();
            out.extend(mask.map(|mask| mask.split(data, iteration.sigma, iteration.relaxation)));
            out.push(
                Dispatch::each(Kernel::new("direct/right_side"), elements)
                    .index("count", elements)
                    .float("work_scale", iteration.work_scale)
                    .float("codes_scale", iteration.from.map_or(0.0, |from| 1.0 / from.rho - inverse_rho))
                    .float("inverse_rho", inverse_rho)
                    .float("relaxation", iteration.relaxation)
                    .index("masked", usize::from(mask.is_some()))
                    .reads(data, 8 * elements)
                    .reads(batch.residual, 8 * elements)
                    .reads(mask.map_or(data, |mask| mask.scratch), mask.map_or(0, |_| 8 * elements))
                    .updates(batch.running_du, 8 * elements)
                    .updates(batch.work, 8 * elements),
            );
            // Only a change of dictionary needs a copy of λ̂, and the dictionary changes only after α = 1.
            let keep = usize::from(iteration.relaxation == 1.0);
            out.extend(group.transform(batch, self.bluestein, false));
            out.push(
                group
                    .for_each_mirror_pair("direct/lambda_solve", batch)
                    .index("keep", keep)
                    .reads(group.factors, self.buffers.0[group.factors.0].bytes)
                    .updates(batch.work, 8 * elements)
                    .writes(batch.lambda, 8 * elements * keep),
            );
            out.extend(group.transform(batch, self.bluestein, true));
            let alpha = iteration.relaxation.into();
            out.extend(
                mask.map(|mask| self.algebra.axpby_buffers(mask.state, 1.0.into(), batch.work, alpha, elements)),
            );
            batch.work
        })
    }

    /// Runs only the projection, with the λ in `work`.
    pub(super) fn project_work(&self, iteration: Iteration) -> Vec<Dispatch> {
        self.project_all(iteration, |_, batch, _| batch.work)
    }

    /// Stores the scaled transform of the λ in `work`, as `lambda_solve` does when `keep` is set.
    pub(super) fn keep_lambda(&self) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (group, batch) in self.batches() {
            let scale = 1.0 / group.sample_fft().shape.volume() as f64;
            let count = group.elements(batch.members.len());
            out.extend(group.transform(batch, self.bluestein, false));
            out.push(self.algebra.axpby_buffers(batch.lambda, 0.0.into(), batch.work, scale.into(), count));
            // `work` must hold λ again, because the state may be read before the next iteration.
            out.push(self.algebra.axpby_buffers(batch.work, 0.0.into(), batch.lambda, 1.0.into(), count));
            out.extend(group.transform(batch, self.bluestein, true));
        }
        out
    }

    /// Computes the norms of u = Dᵀx.
    pub(super) fn correlate_data(&self, dictionary: usize) -> Vec<Dispatch> {
        // No value exceeds this β, so the lists stay empty.
        let to = Iterate { buffer_index: 0, penalty: Penalty::l1(1e30), rho: 1.0 };
        let iteration = Iteration { from: None, to, relaxation: 1.0, sigma: 1.0, dictionary, work_scale: 0.0 };
        let project = self.project_all(iteration, |_, batch, out| batch.masked(SampleVector::Data, out));
        [project, self.list_and_sum_codes(to)].concat()
    }

    /// [`SampleVector::Residual`] ← w·x − w·Dz, from the `residual` w·x − Dz.
    pub(super) fn commit_residual(&self) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (group, batch) in self.batches() {
            let [data, output] =
                [SampleVector::Data, SampleVector::Residual].map(|vector| batch.samples[vector as usize]);
            let count = group.elements(batch.members.len());
            let from_data = |buffer| self.algebra.axpby_buffers(buffer, (-1.0).into(), data, 1.0.into(), count);
            match &batch.mask {
                None => out.push(self.algebra.copy(output, batch.residual, count)),
                Some(mask) => out.extend([
                    self.algebra.copy(mask.scratch, batch.residual, count),
                    from_data(mask.scratch),
                    mask.apply(mask.scratch, output, 1.0),
                    from_data(output),
                ]),
            }
        }
        out
    }

    pub(super) fn find_mismatch(&self) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (group, batch) in self.batches() {
            let output = batch.samples[SampleVector::Product as usize];
            let count = group.elements(batch.members.len());
            let residual = batch.masked(SampleVector::Residual, &mut out);
            out.push(self.algebra.copy(output, residual, count));
            out.push(self.algebra.axpby_buffers(output, 1.0.into(), batch.work, 1.0.into(), count));
        }
        out
    }

    /// u ← u + α(Dᵀλ − θ) on each batch. `find_lambda` queues the dispatches that compute λ, and returns λ's buffer.
    fn project_all(
        &self,
        Iteration { from, to, relaxation, dictionary, .. }: Iteration,
        find_lambda: impl Fn(&DirectGroup, &DirectBatch, &mut Vec<Dispatch>) -> BufferId,
    ) -> Vec<Dispatch> {
        let shape = &self.lists.shape;
        let (kernel, groups_per_tile) = shape.correlation_kernel("direct/project");
        let before = from.unwrap_or(to);
        let mut out = Vec::new();
        for (group, batch) in self.batches() {
            let lambda = self.unmasked(batch, find_lambda(group, batch, &mut out));
            for (index, segment) in self.lists.of_batch(batch.index) {
                let tiles = segment.tiles.len();
                let state_bytes = tiles * state_bytes(shape);
                out.push(
                    Dispatch::groups(kernel.clone(), tiles * groups_per_tile)
                        .float("relaxation", relaxation)
                        .float("stretch", before.rho / to.rho - 1.0)
                        .index("state_is_zero", usize::from(from.is_none()))
                        .penalty("earlier", before.penalty, before.rho)
                        .penalty("penalty", to.penalty, to.rho)
                        .reads(segment.table, 0)
                        .reads(self.dictionaries[dictionary].for_correlation, 16 * shape.quads() * self.algebra.taps)
                        .reads(lambda.samples, 4 * tiles * shape.positions() * group.channels)
                        .reads(lambda.mask, 0)
                        .reads(self.l1_weights, 16 * shape.quads())
                        .reads(self.states[index][1 - to.buffer_index], state_bytes)
                        .writes(self.states[index][to.buffer_index], state_bytes)
                        .writes(self.summaries[index][to.buffer_index], tiles * summary_bytes(shape))
                        .multiplies(tiles * shape.correlation_multiplies()),
                );
            }
        }
        out
    }
}
