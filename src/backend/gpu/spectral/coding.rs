//! The coding iteration, and what it needs when the dictionary or ρ changes.

use super::matvec::Left;
use super::{Batch, Group, Maps, Plan, Slab};
use crate::backend::gpu::algebra::{self, CODE_SUMS};
use crate::backend::gpu::dispatch::{BufferId, Dispatch};
use crate::backend::gpu::fft::Pass;
use crate::backend::gpu::kernel::{Element, Kernel, TILE, channel_block};
use crate::backend::{CodingStep, Filters, Samples};

/// The first pass, those between, and the last.
fn passes(group: &Group) -> (&Pass, &[Pass], &Pass) {
    let [first, between @ .., last] = &group.grid.passes[..] else { unreachable!("a grid has two passes") };
    (first, between, last)
}

impl Plan {
    /// d̂ of [`Filters::Dictionary`].
    pub fn dictionary_spectra(&self) -> Vec<Dispatch> {
        let dictionary = self.algebra.filters[Filters::Dictionary as usize];
        let slabs = self.groups.iter().flat_map(|group| group.slabs.iter().map(move |slab| (group, slab)));
        slabs.flat_map(|(group, slab)| self.filter_transform(group, slab, dictionary, slab.dictionary, false)).collect()
    }

    /// The Cholesky factor of D̂D̂ᴴ + I/ρ at each frequency.
    pub fn factor(&self, rho: f64) -> Vec<Dispatch> {
        let (channels, mut out) = (self.channels, Vec::new());
        for group in &self.groups {
            let mut entries = 0;
            for column in 0..channels {
                out.extend(
                    group.slabs.iter().map(|slab| self.products(group, slab, Left::Channel(column), slab.dictionary)),
                );
                // Two filters correlate at lags of up to size − 1.
                let gram = self.gather(group, channels, 1, self.filter_size.extents().map(|size| size - 1), &mut out);
                out.extend(
                    group
                        .factors
                        .iter()
                        .map(|(range, factors)| gram.real_part(column, range, *factors, entries * range.len())),
                );
                entries += channels - column;
            }
            for (range, factors) in &group.factors {
                out.extend(algebra::factor(*factors, channels, range.len(), rho));
            }
        }
        out
    }

    /// One ADMM iteration on every batch.
    pub fn iteration(&self, step: CodingStep) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (group, batch) in self.batches() {
            for (slab, maps) in group.parts(batch) {
                out.extend(Pass::all(passes(group).1, maps.work, group.elements(batch, slab), Element::Quad, false));
                out.push(self.synthesize(group, batch, slab, maps));
            }
            let (examples, planes) = (batch.members.len(), self.planes(batch));
            let partials = self.gather(group, planes, batch.chunks, self.filter_size.origin(), &mut out);
            let lambda = batch.samples[Samples::Product as usize];
            out.extend(group.factors.iter().map(|(range, factors)| {
                partials
                    .dispatch(Kernel::LambdaSolve { channels: self.channels }, examples * range.len(), range)
                    .index("examples", examples)
                    .float("inverse_rho", 1.0 / step.rho)
                    .reads(*factors, self.buffers.0[factors.0].bytes)
                    .reads(batch.samples[Samples::Data as usize], 8 * planes * range.len())
                    .writes(lambda, 8 * planes * range.len())
            }));
            self.analyze_and_project(group, batch, lambda, step.beta, step.relaxation, &mut out);
        }
        out
    }

    /// From u = 0, sets u = Dᵀx and takes its norms.
    pub fn correlate_data(&self) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (group, batch) in self.batches() {
            self.analyze_and_project(group, batch, batch.samples[Samples::Data as usize], 0.0, 1.0, &mut out);
        }
        [out, self.code_norms(0.0, 1.0, false)].concat()
    }

    /// Rebuilds u and 2θ − u for another ρ.
    pub fn change_rho(&self, beta: f64, old: f64, new: f64) -> Vec<Dispatch> {
        let of_batch = |(group, batch): (&Group, &Batch)| -> Vec<Dispatch> {
            let of_slab = |(slab, maps): (&Slab, &Maps)| {
                transform_codes(
                    group,
                    group.elements(batch, slab),
                    maps.state,
                    maps.work,
                    beta,
                    Some(old / new - 1.0),
                    [1.0, -2.0],
                )
            };
            group.parts(batch).map(of_slab).collect()
        };
        self.batches().flat_map(of_batch).collect()
    }

    /// ẑ, the codes' norms, and x̂ − D̂ẑ.
    pub fn fix_codes(&self, beta: f64, rho: f64) -> Vec<Dispatch> {
        let mut out = self.code_norms(beta, rho, false);
        for (group, batch) in self.batches() {
            for (slab, maps) in group.parts(batch) {
                let elements = group.elements(batch, slab);
                out.push(transform_codes(group, elements, maps.state, maps.codes, beta, None, [0.0, -rho]));
                out.extend(Pass::all(&group.grid.passes[1..], maps.codes, elements, Element::Quad, false));
                out.push(self.products(group, slab, Left::Codes(batch, maps), slab.dictionary));
            }
            self.gather_into(group, batch, Samples::Residual, &mut out);
        }
        out.extend(self.algebra.combine(Samples::Residual.into(), (-1.0).into(), Samples::Data.into(), 1.0.into()));
        out
    }

    /// Fills `code_sums`. With `compare`, each `codes` buffer must hold an earlier u.
    pub fn code_norms(&self, beta: f64, rho: f64, compare: bool) -> Vec<Dispatch> {
        let (shares, mut done, mut dispatches) = (self.shares_of_a_quad(), 0, Vec::new());
        for (group, batch) in self.batches() {
            let tiles = batch.members.len() * group.grid.shape.volume().div_ceil(TILE);
            dispatches.extend(group.parts(batch).map(|(slab, maps)| {
                let bytes = 16 * group.elements(batch, slab);
                Dispatch::groups(Kernel::CodeNorms, tiles * slab.quads.len())
                    .index("volume", group.grid.shape.volume())
                    .index("quads", slab.quads.len())
                    .index("examples", batch.members.len())
                    .index("start", slab.quads.start * shares + done)
                    .index("quad_stride", shares)
                    .float("beta", beta)
                    .float("rho", rho)
                    .index("compare", usize::from(compare))
                    .reads(maps.state, bytes)
                    .reads(maps.codes, if compare { bytes } else { 0 })
                    .writes(self.algebra.shares, 4 * CODE_SUMS * tiles * slab.quads.len())
            }));
            done += tiles;
        }
        dispatches.push(self.algebra.total_of_codes(shares));
        dispatches
    }

    pub(super) fn shares_of_a_quad(&self) -> usize {
        self.batches().map(|(group, batch)| batch.members.len() * group.grid.shape.volume().div_ceil(TILE)).sum()
    }

    fn synthesize(&self, group: &Group, batch: &Batch, slab: &Slab, maps: &Maps) -> Dispatch {
        let (channels, volume, pass) = (self.channels, group.grid.shape.volume(), passes(group).2);
        let (accumulate, blocks) = (slab.quads.start > 0, channels.div_ceil(channel_block(channels)));
        let mut dispatch =
            pass.dispatch(Kernel::Synthesize { stage: pass.stage, channels, accumulate }, batch.members.len() * volume);
        dispatch.groups *= batch.chunks * blocks;
        dispatch
            .index("volume", volume)
            .index("quads", slab.quads.len())
            .index("chunks", batch.chunks)
            .index("chunk_stride", self.planes(batch) * volume)
            .reads(maps.work, 16 * group.elements(batch, slab))
            .reads(slab.dictionary, 16 * slab.quads.len() * channels * volume)
            .writes_or_updates(self.scratch.partials, 8 * batch.chunks * self.planes(batch) * volume, accumulate)
    }

    /// u ← u + α(Dᵀλ − θ), and the first forward pass of 2θ − u.
    fn analyze_and_project(
        &self,
        group: &Group,
        batch: &Batch,
        lambda: BufferId,
        beta: f64,
        alpha: f64,
        out: &mut Vec<Dispatch>,
    ) {
        let lambda = self.spread(group, lambda, self.planes(batch), out);
        let (channels, volume, (first, between, last)) = (self.channels, group.grid.shape.volume(), passes(group));
        for (slab, maps) in group.parts(batch) {
            let elements = group.elements(batch, slab);
            out.push(
                last.dispatch(Kernel::Analyze { stage: last.stage, channels }, elements)
                    .index("volume", volume)
                    .index("quads", slab.quads.len())
                    .writes(maps.work, 16 * elements)
                    .reads(slab.dictionary, 16 * slab.quads.len() * channels * volume)
                    .reads(lambda, 8 * self.planes(batch) * volume),
            );
            out.extend(Pass::all(between, maps.work, elements, Element::Quad, true));
            out.push(
                first
                    .dispatch(Kernel::Project { stage: first.stage, padded: group.is_padded() }, elements)
                    .float("beta", beta)
                    .float("relaxation", alpha)
                    .float("scale", 1.0 / volume as f64)
                    .extents("size", group.signal.shape.extents())
                    .extents("grid", group.grid.shape.extents())
                    .updates(maps.work, 16 * elements)
                    .updates(maps.state, 16 * elements),
            );
        }
    }
}

fn transform_codes(
    group: &Group,
    elements: usize,
    state: BufferId,
    out: BufferId,
    beta: f64,
    stretch: Option<f64>,
    [of_state, of_shrunk]: [f64; 2],
) -> Dispatch {
    let pass = passes(group).0;
    pass.dispatch(Kernel::TransformCodes { stage: pass.stage, stretch: stretch.is_some() }, elements)
        .float("beta", beta)
        .float("stretch", stretch.unwrap_or(0.0))
        .float("of_state", of_state)
        .float("of_shrunk", of_shrunk)
        .writes(out, 16 * elements)
        .writes_or_updates(state, 16 * elements, stretch.is_some())
}
