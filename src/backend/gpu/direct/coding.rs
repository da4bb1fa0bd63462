//! The coding iteration, once the residual is known.

use super::{Batch, Group, Iterate, Plan, Step};
use crate::backend::gpu::algebra::CODE_SUMS;
use crate::backend::gpu::dispatch::{BufferId, Dispatch};
use crate::backend::gpu::kernel::Kernel;
use crate::backend::{Penalty, SampleVector};

/// What one iteration is told.
#[derive(Clone, Copy)]
pub(super) struct Iteration {
    /// `None` while u = 0.
    pub from: Option<Iterate>,
    pub to: Iterate,
    pub relaxation: f64,
    pub sigma: f64,
    /// The half of `quads` to code with.
    pub dictionary: usize,
    /// Du = carried + this·work.
    pub of_work: f64,
    /// Whether to take the codes' norms.
    pub measure: bool,
}

impl Plan {
    pub(super) fn iteration(&self, iteration: Iteration) -> Vec<Dispatch> {
        let inverse_rho = 1.0 / iteration.to.rho;
        self.project_all(iteration, |group, batch, out| {
            let elements = group.elements(batch.members.len());
            let data = batch.samples[SampleVector::Data as usize];
            let mask = batch.mask.as_ref();
            out.extend(mask.map(|mask| mask.split(data, iteration.sigma, iteration.relaxation)));
            out.push(
                Dispatch::each(Kernel::Direct(Step::RightSide, group.window), elements)
                    .index("count", elements)
                    .float("of_work", iteration.of_work)
                    .float("of_codes", iteration.from.map_or(0.0, |from| 1.0 / from.rho - inverse_rho))
                    .float("inverse_rho", inverse_rho)
                    .float("relaxation", iteration.relaxation)
                    .index("masked", usize::from(mask.is_some()))
                    .reads(data, 8 * elements)
                    .reads(batch.residual, 8 * elements)
                    .reads(mask.map_or(data, |mask| mask.scratch), mask.map_or(0, |_| 8 * elements))
                    .updates(batch.carried, 8 * elements)
                    .updates(batch.work, 8 * elements),
            );
            // The dictionary changes only after α = 1.
            let keep = usize::from(iteration.relaxation == 1.0);
            out.extend(group.transform(batch, self.bluestein, false));
            out.push(
                group
                    .at_each_place(Step::LambdaSolve, batch)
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

    /// The projection alone, with the λ in `work`.
    pub(super) fn project_work(&self, iteration: Iteration) -> Vec<Dispatch> {
        self.project_all(iteration, |_, batch, _| batch.work)
    }

    /// What `lambda_solve` would have kept of the λ in `work`.
    pub(super) fn keep_lambda(&self) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (group, batch) in self.batches() {
            let scale = 1.0 / group.of_samples().shape.volume() as f64;
            let count = group.elements(batch.members.len());
            out.extend(group.transform(batch, self.bluestein, false));
            out.push(self.algebra.axpby_buffers(batch.lambda, 0.0.into(), batch.work, scale.into(), count));
        }
        out
    }

    /// Takes the norms of u = Dᵀx.
    pub(super) fn correlate_data(&self, dictionary: usize) -> Vec<Dispatch> {
        let to = Iterate { half: 0, penalty: Penalty::default(), rho: 1.0 };
        let iteration =
            Iteration { from: None, to, relaxation: 1.0, sigma: 1.0, dictionary, of_work: 0.0, measure: true };
        self.project_all(iteration, |_, batch, out| batch.masked(SampleVector::Data, out))
    }

    /// [`SampleVector::Residual`] ← w·x − w·Dz, from the `residual` w·x − Dz.
    pub(super) fn fix_residual(&self) -> Vec<Dispatch> {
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

    pub(super) fn shares_of_a_quad(&self) -> usize {
        self.batches().map(|(group, batch)| groups_of_a_quad(group, batch)).sum()
    }

    /// u ← u + α(Dᵀλ − θ) on each batch, with the λ that `find_lambda` queues and names.
    fn project_all(
        &self,
        Iteration { from, to, relaxation, dictionary, measure, .. }: Iteration,
        find_lambda: impl Fn(&Group, &Batch, &mut Vec<Dispatch>) -> BufferId,
    ) -> Vec<Dispatch> {
        let mut out = Vec::new();
        let shares = self.shares_of_a_quad();
        let mut done = 0;
        for (group, batch) in self.batches() {
            let lambda = find_lambda(group, batch, &mut out);
            out.push(self.unfold(group, batch, lambda, false));
            let examples = batch.members.len();
            let groups = groups_of_a_quad(group, batch);
            for slab in &batch.slabs {
                let quads = slab.quads.len();
                let strips = group.strips(examples);
                let bytes = 16 * quads * examples * group.fft.shape.volume();
                out.push(
                    Dispatch::groups(Kernel::Direct(Step::Project, group.window), quads * groups)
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
                        .index("fresh", usize::from(from.is_none()))
                        .index("measure", usize::from(measure))
                        .index("start", slab.quads.start * shares + done)
                        .index("quad_stride", shares)
                        .reads(self.unfolded, 4 * group.halo_samples(examples))
                        .reads(self.quads[dictionary], 16 * quads * self.algebra.taps)
                        .samples(slab.state[1 - to.half], bytes)
                        .writes(slab.state[to.half], bytes)
                        .writes(slab.marks[to.half], 16 * quads * strips)
                        .writes(self.algebra.shares, 4 * CODE_SUMS * quads * groups)
                        .reads(self.l1_weights, 16 * quads)
                        .multiplies(bytes / 4 * self.algebra.taps),
                );
            }
            done += groups;
        }
        out.extend(measure.then(|| self.algebra.total_of_codes(shares)));
        out
    }
}

fn groups_of_a_quad(group: &Group, batch: &Batch) -> usize {
    group.strips(batch.members.len()).div_ceil(Kernel::Direct(Step::Project, group.window).group_size())
}
