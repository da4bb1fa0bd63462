//! The two matrix-vector products of the dictionary step, computed by FFT.

use dcsc_core::backend::{FilterVector, SampleVector};

use super::plan::{AdmmPlan, Batch, CodeArrays, Group, Slab};
use crate::gpu::device_limits::{block, channel_block};
use crate::gpu::dispatch::{BufferId, Dispatch};
use crate::gpu::kernel::Kernel;

/// The largest number of examples or quads whose sums one invocation keeps in registers.
const MAX_ROWS: usize = 5;

/// The array that `convolve_codes.wgsl` multiplies by the filters' spectra.
pub enum LeftFactor<'a> {
    Codes(&'a Batch, &'a CodeArrays),
    /// The conjugate of this channel of the filters' spectra.
    Channel(usize),
}

impl AdmmPlan {
    /// out ← Z Sᵀ filters.
    pub fn convolve_codes(&self, filters: FilterVector, out: SampleVector) -> Vec<Dispatch> {
        let filters = self.algebra.filters[filters as usize];
        let spectra = self.scratch.spectra;
        let mut dispatches = Vec::new();
        for group in &self.groups {
            for (index, batch) in group.batches.iter().enumerate() {
                for (slab, maps) in group.parts(batch) {
                    // If there is only one slab, its spectra are still there from the previous batch.
                    if index == 0 || group.slabs.len() > 1 {
                        dispatches.extend(self.filter_transform(group, slab, filters, spectra, false));
                    }
                    dispatches.push(self.products(group, slab, LeftFactor::Codes(batch, maps), spectra));
                }
                self.write_signals(group, batch, out, &mut dispatches);
            }
        }
        dispatches
    }

    /// out ← S Zᵀ samples.
    pub fn correlate_codes(&self, samples: SampleVector, out: FilterVector) -> Vec<Dispatch> {
        let out = self.algebra.filters[out as usize];
        let channels = self.channels;
        let mut dispatches = Vec::new();
        for (index, group) in self.groups.iter().enumerate() {
            let group_sum = if index == 0 { out } else { self.scratch.filters };
            let volume = group.grid.shape.volume();
            let mut on_grid = None;
            for (slab_index, slab) in group.slabs.iter().enumerate() {
                let quads = slab.quads.len();
                let rows = block(slab.quads.len(), MAX_ROWS);
                for (batch_index, batch) in group.batches.iter().enumerate() {
                    // If there is only one batch, its signals are still on the grid from the previous slab.
                    let signals = on_grid.filter(|_| group.batches.len() == 1).unwrap_or_else(|| {
                        let masked = self.masked(group, batch, batch.samples[samples as usize], None, &mut dispatches);
                        self.move_to_grid(group, masked, self.planes(batch), &mut dispatches)
                    });
                    on_grid = Some(signals);
                    let parts = quads.div_ceil(rows) * channels.div_ceil(channel_block(channels));
                    dispatches.push(
                        Dispatch::each(self.matvec_kernel("admm/correlate_codes", rows), parts * volume)
                            .index("volume", volume)
                            .index("quads", quads)
                            .index("examples", batch.members.len())
                            .index("accumulate", usize::from(batch_index > 0))
                            .reads(batch.maps[slab_index].codes, 16 * group.elements(batch, slab))
                            .reads(signals, 8 * self.planes(batch) * volume)
                            .writes_or_updates(self.scratch.spectra, 16 * quads * channels * volume, batch_index > 0),
                    );
                }
                dispatches.extend(self.filter_transform(group, slab, group_sum, self.scratch.spectra, true));
            }
            if group_sum != out {
                dispatches.push(self.algebra.axpby_buffers(
                    out,
                    1.0.into(),
                    group_sum,
                    1.0.into(),
                    2 * self.algebra.quads * self.algebra.taps,
                ));
            }
        }
        dispatches
    }

    /// A kernel whose invocations each sum `rows` examples or quads, for one block of channels.
    fn matvec_kernel(&self, shader: &'static str, rows: usize) -> Kernel {
        Kernel::new(shader)
            .count("CHANNELS", self.channels)
            .count("BLOCK", channel_block(self.channels))
            .count("ROWS", rows)
    }

    /// Transforms one slab of `filters` into `spectra`, or back.
    pub(super) fn filter_transform(
        &self,
        group: &Group,
        slab: &Slab,
        filters: BufferId,
        spectra: BufferId,
        inverse: bool,
    ) -> Vec<Dispatch> {
        let start = slab.quads.start * self.algebra.taps;
        let planes = slab.quads.len() * self.channels;
        group.grid.pruned(self.filter_size, filters, start, self.scratch.pruned, spectra, planes, inverse)
    }

    /// Accumulates one slab's terms of Σₖ left·spectra in `scratch.partials`.
    pub(super) fn products(&self, group: &Group, slab: &Slab, left: LeftFactor<'_>, spectra: BufferId) -> Dispatch {
        let channels = self.channels;
        let volume = group.grid.shape.volume();
        let quads = slab.quads.len();
        let (buffer, examples, start, quad_stride, sign) = match left {
            LeftFactor::Codes(batch, maps) => (maps.codes, batch.members.len(), 0, volume, 1.0),
            LeftFactor::Channel(channel) => (spectra, 1, channel * volume, channels * volume, -1.0),
        };
        let rows = block(examples, MAX_ROWS);
        let accumulate = slab.quads.start > 0;
        let parts = examples.div_ceil(rows) * channels.div_ceil(channel_block(channels));
        Dispatch::each(self.matvec_kernel("admm/convolve_codes", rows), parts * volume)
            .index("volume", volume)
            .index("quads", quads)
            .index("examples", examples)
            .index("start", start)
            .index("quad_stride", quad_stride)
            .float("sign", sign)
            .index("accumulate", usize::from(accumulate))
            .reads(buffer, if buffer == spectra { 0 } else { 16 * examples * quads * volume })
            .reads(spectra, 16 * quads * channels * volume)
            .writes_or_updates(self.scratch.partials, 8 * examples * channels * volume, accumulate)
    }

    /// Writes the signals that [`Self::products`] has summed, times the mask, into a sample vector.
    pub(super) fn write_signals(&self, group: &Group, batch: &Batch, vector: SampleVector, out: &mut Vec<Dispatch>) {
        let partials = self.move_to_signal_size(group, self.planes(batch), 1, self.filter_size.origin(), out);
        let vector = batch.samples[vector as usize];
        out.push(partials.whole_real_part(vector));
        self.masked(group, batch, vector, Some(vector), out);
    }
}
