//! The coding iteration, once the residual is known.

use super::{Batch, Group, Iterate, Plan, Step};
use crate::backend::Samples;
use crate::backend::gpu::algebra::CODE_SUMS;
use crate::backend::gpu::dispatch::{BufferId, Dispatch};
use crate::backend::gpu::kernel::Kernel;

/// What one iteration is told.
#[derive(Clone, Copy)]
pub(super) struct Iteration {
    /// `None` while u = 0.
    pub from: Option<Iterate>,
    pub to: Iterate,
    pub relaxation: f64,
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
            let (examples, volume) = (batch.members.len(), group.fft.shape.volume());
            let (elements, pairs) = (group.elements(examples), examples.div_ceil(2));
            out.push(
                Dispatch::each(Kernel::Direct(Step::RightSide, group.window), elements)
                    .index("count", elements)
                    .float("of_work", iteration.of_work)
                    .float("of_codes", iteration.from.map_or(0.0, |from| 1.0 / from.rho - inverse_rho))
                    .float("inverse_rho", inverse_rho)
                    .float("relaxation", iteration.relaxation)
                    .reads(batch.samples[Samples::Data as usize], 8 * elements)
                    .reads(batch.residual, 8 * elements)
                    .updates(batch.carried, 8 * elements)
                    .updates(batch.work, 8 * elements),
            );
            out.extend(group.fft.transform(batch.work, elements / volume, self.bluestein, false));
            out.push(
                Dispatch::each(Kernel::Direct(Step::LambdaSolve, group.window), pairs * volume)
                    .index("count", volume)
                    .index("pairs", pairs)
                    .reads(group.factors, self.buffers.0[group.factors.0].bytes)
                    .updates(batch.work, 8 * elements)
                    .writes(batch.lambda, 8 * elements),
            );
            out.extend(group.fft.transform(batch.work, elements / volume, self.bluestein, true));
            batch.work
        })
    }

    /// Takes the norms of u = Dᵀx.
    pub(super) fn correlate_data(&self, dictionary: usize) -> Vec<Dispatch> {
        let to = Iterate { half: 0, beta: 0.0, rho: 1.0 };
        let iteration = Iteration { from: None, to, relaxation: 1.0, dictionary, of_work: 0.0, measure: true };
        self.project_all(iteration, |_, batch, _| batch.samples[Samples::Data as usize])
    }

    pub(super) fn copy_to(&self, out: Samples, source: impl Fn(&Batch) -> BufferId) -> Vec<Dispatch> {
        let copy = |(group, batch): (&Group, &Batch)| {
            self.algebra.copy(batch.samples[out as usize], source(batch), group.elements(batch.members.len()))
        };
        self.batches().map(copy).collect()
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
        let (mut out, shares, mut done) = (Vec::new(), self.shares_of_a_quad(), 0);
        for (group, batch) in self.batches() {
            let lambda = find_lambda(group, batch, &mut out);
            out.push(self.unfold(group, batch, lambda, false));
            let (examples, groups) = (batch.members.len(), groups_of_a_quad(group, batch));
            for slab in &batch.slabs {
                let (quads, strips) = (slab.quads.len(), group.strips(examples));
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
                        .float("beta", to.beta)
                        .float("rho", to.rho)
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
