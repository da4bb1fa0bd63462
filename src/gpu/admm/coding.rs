//! The dispatches of a spectral coding iteration, and of a change of the dictionary or of ρ.

use dcsc_core::backend::{CodingStep, FilterVector, SampleVector};

use super::matvec::LeftFactor;
use super::plan::{AdmmPlan, Batch, CodeArrays, Group, Slab};
use super::shrinkage::TransformInput;
use crate::gpu::algebra;
use crate::gpu::device_limits::channel_block;
use crate::gpu::dispatch::{BufferId, Dispatch};
use crate::gpu::fft::FftPass;
use crate::gpu::kernel::{Element, Kernel};

/// Returns the first pass, the middle passes and the last pass.
fn passes(group: &Group) -> (&FftPass, &[FftPass], &FftPass) {
    let [first, between @ .., last] = &group.grid.passes[..] else { unreachable!("a grid has at least two passes") };
    (first, between, last)
}

impl AdmmPlan {
    /// Computes d̂ for [`FilterVector::Dictionary`].
    pub fn dictionary_spectra(&self) -> Vec<Dispatch> {
        let dictionary = self.algebra.filters[FilterVector::Dictionary as usize];
        let slabs = self.groups.iter().flat_map(|group| group.slabs.iter().map(move |slab| (group, slab)));
        slabs.flat_map(|(group, slab)| self.filter_transform(group, slab, dictionary, slab.dictionary, false)).collect()
    }

    /// The Cholesky factor of D̂D̂ᴴ + I/ρ at each frequency.
    pub fn factor(&self, rho: f64) -> Vec<Dispatch> {
        let channels = self.channels;
        let mut out = Vec::new();
        for group in &self.groups {
            let mut entries = 0;
            for column in 0..channels {
                out.extend(
                    group
                        .slabs
                        .iter()
                        .map(|slab| self.products(group, slab, LeftFactor::Channel(column), slab.dictionary)),
                );
                // Two filters correlate at lags of up to size − 1.
                let gram = self.move_to_signal_size(
                    group,
                    channels,
                    1,
                    self.filter_size.extents().map(|size| size - 1),
                    &mut out,
                );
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

    /// One ADMM iteration on every batch, with the factors of ρ/σ.
    pub fn iteration(&self, step: CodingStep, sigma: f64) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (group, batch) in self.batches() {
            for (slab, maps) in group.parts(batch) {
                out.extend(FftPass::all(passes(group).1, maps.work, group.elements(batch, slab), Element::Quad, false));
                out.push(self.synthesize(group, batch, slab, maps));
            }
            let examples = batch.members.len();
            let planes = self.planes(batch);
            let partials = self.move_to_signal_size(group, planes, batch.chunks, self.filter_size.origin(), &mut out);
            let (lambda, mut data) = (batch.lambda, batch.samples[SampleVector::Data as usize]);
            if let Some((mask, samples)) = &batch.mask {
                out.push(mask.split(*samples, sigma, step.relaxation));
                out.extend(group.signal.transform(mask.scratch, planes, self.scratch.bluestein, false));
                data = mask.scratch;
            }
            out.extend(group.factors.iter().map(|(range, factors)| {
                let kernel = Kernel::new("admm/lambda_solve").count("CHANNELS", self.channels);
                partials
                    .dispatch(kernel, examples * range.len(), range)
                    .index("examples", examples)
                    .float("inverse_rho", 1.0 / step.rho)
                    .reads(*factors, self.buffers.0[factors.0].bytes)
                    .reads(data, 8 * planes * range.len())
                    .writes(lambda, 8 * planes * range.len())
            }));
            if let Some((mask, _)) = &batch.mask {
                let alpha = (step.relaxation / group.signal.shape.volume() as f64).into();
                out.extend(self.to_samples(group, lambda, planes));
                out.push(self.algebra.axpby_buffers(
                    mask.state,
                    1.0.into(),
                    self.scratch.at_signal_size,
                    alpha,
                    mask.count,
                ));
            }
            self.analyze_and_project(group, batch, lambda, step, &mut out);
            if self.lookups.grouped || self.lookups.joint {
                out.extend(self.norms(group, batch, step));
                out.extend(group.parts(batch).map(|(slab, maps)| {
                    self.transform_codes(group, batch, slab, maps, step, TransformInput::Reflection)
                }));
            }
        }
        out
    }

    /// Starting from u = 0, sets u = Dᵀ(w²x) and computes the norms of u.
    pub fn correlate_data(&self) -> Vec<Dispatch> {
        let mut out = Vec::new();
        let step = CodingStep::new(1, 0.0, 1.0, 1.0);
        for (group, batch) in self.batches() {
            let data = self.masked(group, batch, batch.samples[SampleVector::Data as usize], None, &mut out);
            self.analyze_and_project(group, batch, data, step, &mut out);
        }
        [out, self.code_norms(step, false)].concat()
    }

    /// u ← u + Dᵀλ for the samples of λ in [`Batch::lambda`]. All other arrays are left as after an iteration.
    pub fn add_lambda(&self, step: CodingStep) -> Vec<Dispatch> {
        // With no penalty, θ is 0.
        let mut out = Vec::new();
        let unpenalised = CodingStep::new(1, 0.0, step.rho, 1.0);
        for (group, batch) in self.batches() {
            let lambda = batch.lambda;
            out.extend(group.signal.transform(lambda, self.planes(batch), self.scratch.bluestein, false));
            out.extend(self.norms(group, batch, unpenalised));
            self.analyze_and_project(group, batch, lambda, unpenalised, &mut out);
            out.extend(self.norms(group, batch, step));
            out.extend(
                group.parts(batch).map(|(slab, maps)| {
                    self.transform_codes(group, batch, slab, maps, step, TransformInput::Reflection)
                }),
            );
        }
        out
    }

    /// Rebuilds the u and the 2θ − u of the `last` step for another ρ.
    pub fn change_rho(&self, last: CodingStep, rho: f64) -> Vec<Dispatch> {
        let mut out = Vec::new();
        let input = TransformInput::Stretched(last.rho / rho - 1.0);
        for (group, batch) in self.batches() {
            out.extend(
                group.parts(batch).map(|(slab, maps)| self.transform_codes(group, batch, slab, maps, last, input)),
            );
            out.extend(self.norms(group, batch, CodingStep { rho, ..last }));
        }
        out
    }

    /// [`SampleVector::Product`] ← λ + w²(x − Dz).
    pub fn mismatch(&self) -> Vec<Dispatch> {
        let mut out = Vec::new();
        for (group, batch) in self.batches() {
            let [sum, residual] =
                [SampleVector::Product, SampleVector::Residual].map(|vector| batch.samples[vector as usize]);
            let residual = self.masked(group, batch, residual, None, &mut out);
            let count = self.planes(batch) * group.signal.shape.volume();
            out.push(self.algebra.axpby_buffers(sum, 0.0.into(), residual, 1.0.into(), count));
            out.push(self.algebra.axpby_buffers(sum, 1.0.into(), batch.lambda, 1.0.into(), count));
        }
        out
    }

    /// Computes ẑ, the norms of the codes, and x̂ − D̂ẑ.
    pub fn commit_codes(&self, last: CodingStep) -> Vec<Dispatch> {
        let mut out = self.code_norms(last, false);
        for (group, batch) in self.batches() {
            for (slab, maps) in group.parts(batch) {
                let elements = group.elements(batch, slab);
                out.push(self.transform_codes(group, batch, slab, maps, last, TransformInput::Codes));
                out.extend(FftPass::all(&group.grid.passes[1..], maps.codes, elements, Element::Quad, false));
                out.push(self.products(group, slab, LeftFactor::Codes(batch, maps), slab.dictionary));
            }
            self.write_signals(group, batch, SampleVector::Residual, &mut out);
        }
        out.extend(self.algebra.axpby(
            SampleVector::Residual.into(),
            (-1.0).into(),
            SampleVector::Data.into(),
            1.0.into(),
        ));
        out
    }

    fn synthesize(&self, group: &Group, batch: &Batch, slab: &Slab, maps: &CodeArrays) -> Dispatch {
        let channels = self.channels;
        let volume = group.grid.shape.volume();
        let pass = passes(group).2;
        let accumulate = slab.quads.start > 0;
        let blocks = channels.div_ceil(channel_block(channels));
        let kernel = Kernel::new("admm/synthesize")
            .count("CHANNELS", channels)
            .count("BLOCK", channel_block(channels))
            .flag("ACCUMULATE", accumulate);
        let mut dispatch = pass.dispatch(kernel, batch.members.len() * volume);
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
        step: CodingStep,
        out: &mut Vec<Dispatch>,
    ) {
        let lambda = self.move_to_grid(group, lambda, self.planes(batch), out);
        let channels = self.channels;
        let volume = group.grid.shape.volume();
        let (first, between, last) = passes(group);
        for (slab, maps) in group.parts(batch) {
            let elements = group.elements(batch, slab);
            out.push(
                last.dispatch(Kernel::new("admm/analyze").count("CHANNELS", channels), elements)
                    .index("volume", volume)
                    .index("quads", slab.quads.len())
                    .writes(maps.work, 16 * elements)
                    .reads(slab.dictionary, 16 * slab.quads.len() * channels * volume)
                    .reads(lambda, 8 * self.planes(batch) * volume),
            );
            out.extend(FftPass::all(between, maps.work, elements, Element::Quad, true));
            let project = first
                .dispatch(self.lookups.kernel("admm/project").flag("PADDED", group.is_padded()), elements)
                .float("relaxation", step.relaxation)
                .float("scale", 1.0 / volume as f64)
                .extents("size", group.signal.shape.extents())
                .extents("grid", group.grid.shape.extents())
                .updates(maps.work, 16 * elements)
                .updates(maps.state, 16 * elements);
            out.push(self.with_shrinkage(project, group, batch, slab, maps, step));
        }
    }
}
