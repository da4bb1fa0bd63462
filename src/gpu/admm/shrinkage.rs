//! The dispatches of the kernels that turn u into z and θ.

use dcsc_core::backend::CodingStep;

use super::plan::{AdmmPlan, Batch, CodeArrays, Group, Slab};
use crate::gpu::algebra::CODE_SUMS;
use crate::gpu::device_limits::TILE;
use crate::gpu::dispatch::Dispatch;

/// The array on which `transform_codes` runs the first forward pass.
#[derive(Clone, Copy)]
pub enum TransformInput {
    Codes,
    /// 2θ − u.
    Reflection,
    /// 2θ − u, after u has been rebuilt for a new ρ. The value is ρ_old/ρ_new − 1.
    Stretched(f64),
}

impl AdmmPlan {
    /// Adds the parameters and buffers that come last in every shader that is built on `shrink_maps.wgsl`.
    pub(super) fn with_shrinkage(
        &self,
        dispatch: Dispatch,
        group: &Group,
        batch: &Batch,
        slab: &Slab,
        maps: &CodeArrays,
        step: CodingStep,
    ) -> Dispatch {
        self.with_penalty(dispatch, group, slab, maps, step)
            .reads(batch.groups, self.buffers.0[batch.groups.0].bytes)
            .reads(maps.joints, self.buffers.0[maps.joints.0].bytes)
    }

    /// Adds the same parameters and buffers as [`Self::with_shrinkage`], except for the norms of groups and joint blocks.
    fn with_penalty(
        &self,
        dispatch: Dispatch,
        group: &Group,
        slab: &Slab,
        maps: &CodeArrays,
        step: CodingStep,
    ) -> Dispatch {
        dispatch
            .penalty("penalty", step.penalty, step.rho)
            .float("group", step.penalty.group_weight)
            .index("volume", group.grid.shape.volume())
            .index("quads", slab.quads.len())
            .reads(maps.l1_weights, self.buffers.0[maps.l1_weights.0].bytes)
    }

    pub(super) fn transform_codes(
        &self,
        group: &Group,
        batch: &Batch,
        slab: &Slab,
        maps: &CodeArrays,
        step: CodingStep,
        input: TransformInput,
    ) -> Dispatch {
        let pass = group.grid.passes[0];
        let elements = group.elements(batch, slab);
        let (output, stretch, [state_scale, shrunk_scale]) = match input {
            TransformInput::Codes => (maps.codes, None, [0.0, -step.rho]),
            TransformInput::Reflection => (maps.work, None, [1.0, -2.0]),
            TransformInput::Stretched(stretch) => (maps.work, Some(stretch), [1.0, -2.0]),
        };
        let dispatch = pass
            .dispatch(self.lookups.kernel("admm/transform_codes").flag("STRETCH", stretch.is_some()), elements)
            .float("stretch", stretch.unwrap_or(0.0))
            .float("state_scale", state_scale)
            .float("shrunk_scale", shrunk_scale)
            .writes(output, 16 * elements)
            .writes_or_updates(maps.state, 16 * elements, stretch.is_some());
        self.with_shrinkage(dispatch, group, batch, slab, maps, step)
    }

    /// The norms of the joint blocks, and then of the groups, as far as the penalty has them.
    pub(super) fn norms(&self, group: &Group, batch: &Batch, step: CodingStep) -> Vec<Dispatch> {
        let sets = batch.members.len() / self.lookups.blocks.joined;
        let volume = group.grid.shape.volume();
        let mut out = Vec::new();
        for (slab, maps) in group.parts(batch) {
            let [group_bytes, joint_bytes] = [batch.groups, maps.joints].map(|buffer| self.buffers.0[buffer.0].bytes);
            if self.lookups.joint {
                let dispatch =
                    Dispatch::each(self.lookups.kernel("admm/joint_norms"), sets * slab.quads.len() * volume)
                        .index("sets", sets)
                        .reads(maps.state, 16 * group.elements(batch, slab));
                out.push(
                    self.with_penalty(dispatch, group, slab, maps, step)
                        .reads(batch.groups, 0)
                        .writes(maps.joints, joint_bytes),
                );
            }
            if self.lookups.grouped {
                let dispatch = Dispatch::each(self.lookups.kernel("admm/group_norms"), sets * volume)
                    .index("sets", sets)
                    .index("accumulate", usize::from(slab.quads.start > 0))
                    .reads(maps.state, 16 * group.elements(batch, slab));
                out.push(
                    self.with_penalty(dispatch, group, slab, maps, step)
                        .writes(batch.groups, group_bytes)
                        .reads(maps.joints, joint_bytes),
                );
            }
        }
        out
    }

    /// Fills `code_sums`. With `compare`, each `codes` buffer must hold an earlier u.
    pub fn code_norms(&self, step: CodingStep, compare: bool) -> Vec<Dispatch> {
        let partial_count = self.partial_sums_per_quad();
        let mut done = 0;
        let mut dispatches = Vec::new();
        for (group, batch) in self.batches() {
            let tiles = batch.members.len() * group.grid.shape.volume().div_ceil(TILE);
            dispatches.extend(group.parts(batch).map(|(slab, maps)| {
                let bytes = 16 * group.elements(batch, slab);
                let kernel = self.lookups.kernel("admm/code_norms").with_group_size(64).count("TILE", TILE);
                let dispatch = Dispatch::groups(kernel, tiles * slab.quads.len())
                    .index("start", slab.quads.start * partial_count + done)
                    .index("quad_stride", partial_count)
                    .index("compare", usize::from(compare))
                    .reads(maps.state, bytes)
                    .reads(maps.codes, if compare { bytes } else { 0 })
                    .writes(self.algebra.partial_sums, 4 * CODE_SUMS * tiles * slab.quads.len());
                self.with_shrinkage(dispatch, group, batch, slab, maps, step)
            }));
            done += tiles;
        }
        dispatches.push(self.algebra.total_of_codes(partial_count));
        dispatches
    }

    pub(super) fn partial_sums_per_quad(&self) -> usize {
        self.batches().map(|(group, batch)| batch.members.len() * group.grid.shape.volume().div_ceil(TILE)).sum()
    }
}
