//! The kernels that turn u into z and θ.

use super::{Batch, Group, Maps, Plan, Slab};
use crate::backend::CodingStep;
use crate::backend::gpu::algebra::CODE_SUMS;
use crate::backend::gpu::dispatch::Dispatch;
use crate::backend::gpu::kernel::Kernel;
use crate::backend::gpu::sizes::TILE;

type Part<'a> = (&'a Slab, &'a Maps);

/// What `transform_codes` starts to transform.
#[derive(Clone, Copy)]
pub enum Of {
    Codes,
    /// 2θ − u.
    Reflection,
    /// The same, once u has been rebuilt for a ρ that is 1 + this times smaller.
    Stretched(f64),
}

impl Plan {
    /// What every kernel built on `shrink_maps.wgsl` ends with.
    pub(super) fn shrinking(
        &self,
        dispatch: Dispatch,
        group: &Group,
        batch: &Batch,
        (slab, maps): Part<'_>,
        step: CodingStep,
    ) -> Dispatch {
        let [weights, groups] = [maps.l1_weights, batch.groups].map(|id| self.buffers.0[id.0].bytes);
        let dispatch = dispatch
            .penalty("penalty", step.penalty, step.rho)
            .float("group", step.penalty.group)
            .index("volume", group.grid.shape.volume())
            .index("quads", slab.quads.len())
            .reads(maps.l1_weights, weights);
        match dispatch.kernel {
            Kernel::GroupNorms(_) => dispatch.writes(batch.groups, groups),
            _ => dispatch.reads(batch.groups, groups),
        }
    }

    pub(super) fn transform_codes(
        &self,
        group: &Group,
        batch: &Batch,
        (slab, maps): Part<'_>,
        step: CodingStep,
        of: Of,
    ) -> Dispatch {
        let pass = group.grid.passes[0];
        let elements = group.elements(batch, slab);
        let (output, stretch, [of_state, of_shrunk]) = match of {
            Of::Codes => (maps.codes, None, [0.0, -step.rho]),
            Of::Reflection => (maps.work, None, [1.0, -2.0]),
            Of::Stretched(stretch) => (maps.work, Some(stretch), [1.0, -2.0]),
        };
        let dispatch = pass
            .dispatch(
                Kernel::TransformCodes { stage: pass.stage, stretch: stretch.is_some(), lookups: self.lookups },
                elements,
            )
            .float("stretch", stretch.unwrap_or(0.0))
            .float("of_state", of_state)
            .float("of_shrunk", of_shrunk)
            .writes(output, 16 * elements)
            .writes_or_updates(maps.state, 16 * elements, stretch.is_some());
        self.shrinking(dispatch, group, batch, (slab, maps), step)
    }

    pub(super) fn group_norms(&self, group: &Group, batch: &Batch, step: CodingStep) -> Vec<Dispatch> {
        let of_slab = |(slab, maps): Part<'_>| {
            let dispatch =
                Dispatch::each(Kernel::GroupNorms(self.lookups), batch.members.len() * group.grid.shape.volume())
                    .index("examples", batch.members.len())
                    .index("accumulate", usize::from(slab.quads.start > 0))
                    .reads(maps.state, 16 * group.elements(batch, slab));
            self.shrinking(dispatch, group, batch, (slab, maps), step)
        };
        group.parts(batch).map(of_slab).collect()
    }

    /// Fills `code_sums`. With `compare`, each `codes` buffer must hold an earlier u.
    pub fn code_norms(&self, step: CodingStep, compare: bool) -> Vec<Dispatch> {
        let shares = self.shares_of_a_quad();
        let mut done = 0;
        let mut dispatches = Vec::new();
        for (group, batch) in self.batches() {
            let tiles = batch.members.len() * group.grid.shape.volume().div_ceil(TILE);
            dispatches.extend(group.parts(batch).map(|(slab, maps)| {
                let bytes = 16 * group.elements(batch, slab);
                let dispatch = Dispatch::groups(Kernel::CodeNorms(self.lookups), tiles * slab.quads.len())
                    .index("examples", batch.members.len())
                    .index("start", slab.quads.start * shares + done)
                    .index("quad_stride", shares)
                    .index("compare", usize::from(compare))
                    .reads(maps.state, bytes)
                    .reads(maps.codes, if compare { bytes } else { 0 })
                    .writes(self.algebra.shares, 4 * CODE_SUMS * tiles * slab.quads.len());
                self.shrinking(dispatch, group, batch, (slab, maps), step)
            }));
            done += tiles;
        }
        dispatches.push(self.algebra.total_of_codes(shares));
        dispatches
    }

    pub(super) fn shares_of_a_quad(&self) -> usize {
        self.batches().map(|(group, batch)| batch.members.len() * group.grid.shape.volume().div_ceil(TILE)).sum()
    }
}
