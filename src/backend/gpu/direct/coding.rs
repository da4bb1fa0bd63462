//! The dispatches of a direct coding iteration, which starts from a known residual.

use super::{DirectBatch, DirectGroup, DirectPlan, Iterate};
use crate::backend::SampleVector;
use crate::backend::gpu::algebra::CODE_SUMS;
use crate::backend::gpu::dispatch::{BufferId, Dispatch};
use crate::backend::gpu::kernel::Kernel;
use crate::model::Penalty;

const PROJECT_GROUP_SIZE: usize = 64;

/// The parameters of one iteration.
#[derive(Clone, Copy)]
pub(super) struct Iteration {
    /// The previous iterate, or `None` while u = 0.
    pub from: Option<Iterate>,
    pub to: Iterate,
    pub relaxation: f64,
    pub sigma: f64,
    /// The index of the texture in `DirectPlan::quads` that holds the dictionary.
    pub dictionary: usize,
    /// Du = running_du + work_scale·work.
    pub work_scale: f64,
    /// Whether the iteration also computes the norms of the codes.
    pub measure: bool,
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
                Dispatch::each(group.window.kernel("direct/right_side"), elements)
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
        }
        out
    }

    /// Computes the norms of u = Dᵀx.
    pub(super) fn correlate_data(&self, dictionary: usize) -> Vec<Dispatch> {
        let to = Iterate { buffer_index: 0, penalty: Penalty::default(), rho: 1.0 };
        let iteration =
            Iteration { from: None, to, relaxation: 1.0, sigma: 1.0, dictionary, work_scale: 0.0, measure: true };
        self.project_all(iteration, |_, batch, out| batch.masked(SampleVector::Data, out))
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

    pub(super) fn partial_sums_per_quad(&self) -> usize {
        self.batches().map(|(group, batch)| workgroups_per_quad(group, batch)).sum()
    }

    /// u ← u + α(Dᵀλ − θ) on each batch. `find_lambda` queues the dispatches that compute λ, and returns λ's buffer.
    fn project_all(
        &self,
        Iteration { from, to, relaxation, dictionary, measure, .. }: Iteration,
        find_lambda: impl Fn(&DirectGroup, &DirectBatch, &mut Vec<Dispatch>) -> BufferId,
    ) -> Vec<Dispatch> {
        let mut out = Vec::new();
        let partial_count = self.partial_sums_per_quad();
        let mut done = 0;
        for (group, batch) in self.batches() {
            let lambda = find_lambda(group, batch, &mut out);
            out.push(self.unfold(group, batch, lambda, false));
            let examples = batch.members.len();
            let groups = workgroups_per_quad(group, batch);
            for slab in &batch.slabs {
                let quads = slab.quads.len();
                let strips = group.strips(examples);
                let bytes = 16 * quads * examples * group.fft.shape.volume();
                out.push(
                    Dispatch::groups(project_kernel(group), quads * groups)
                        .extents("codes", group.strip_grid())
                        .extents("halo", [group.halo[0], group.halo[1], group.halo[2] / 4])
                        .index("width", group.codes[2])
                        .index("area", group.fft.shape.volume() / group.codes[0])
                        .index("strips", strips)
                        .index("first_quad", slab.quads.start)
                        .index("quads", quads)
                        .penalty("earlier", from.unwrap_or(to).penalty, from.unwrap_or(to).rho)
                        .penalty("penalty", to.penalty, to.rho)
                        .float("relaxation", relaxation)
                        .float("stretch", from.map_or(0.0, |from| from.rho / to.rho - 1.0))
                        .index("state_is_zero", usize::from(from.is_none()))
                        .index("measure", usize::from(measure))
                        .index("start", slab.quads.start * partial_count + done)
                        .index("quad_stride", partial_count)
                        .reads(self.unfolded, 4 * group.halo_samples(examples))
                        .reads(self.quads[dictionary], 16 * quads * self.algebra.taps)
                        .samples(slab.state[1 - to.buffer_index], bytes)
                        .writes(slab.state[to.buffer_index], bytes)
                        .writes(slab.nonzero_bits[to.buffer_index], 16 * quads * strips)
                        .writes(self.algebra.partial_sums, 4 * CODE_SUMS * quads * groups)
                        .reads(self.l1_weights, 16 * quads)
                        .multiplies(bytes / 4 * self.algebra.taps),
                );
            }
            done += groups;
        }
        out.extend(measure.then(|| self.algebra.total_of_codes(partial_count)));
        out
    }
}

fn project_kernel(group: &DirectGroup) -> Kernel {
    group.window.kernel("direct/project").with_group_size(PROJECT_GROUP_SIZE)
}

/// The number of workgroups of `project` for one quad of a batch.
fn workgroups_per_quad(group: &DirectGroup, batch: &DirectBatch) -> usize {
    group.strips(batch.members.len()).div_ceil(PROJECT_GROUP_SIZE)
}
