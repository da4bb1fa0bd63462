//! The two matvecs of the dictionary step, by FFT.

use super::{Batch, Group, Maps, Plan, Slab};
use crate::backend::gpu::dispatch::{BufferId, Dispatch};
use crate::backend::gpu::kernel::Kernel;
use crate::backend::gpu::sizes::{block, channel_block};
use crate::backend::{FilterVector, SampleVector};

/// The most examples or quads whose sums one invocation keeps in registers.
const MAX_ROWS: usize = 5;

/// What `convolve_codes.wgsl` multiplies the filters' spectra by.
pub enum Left<'a> {
    Codes(&'a Batch, &'a Maps),
    /// The conjugate of this channel of the same spectra.
    Channel(usize),
}

impl Plan {
    /// out ← Z Sᵀ filters.
    pub fn convolve_codes(&self, filters: FilterVector, out: SampleVector) -> Vec<Dispatch> {
        let filters = self.algebra.filters[filters as usize];
        let spectra = self.scratch.spectra;
        let mut dispatches = Vec::new();
        for group in &self.groups {
            for (index, batch) in group.batches.iter().enumerate() {
                for (slab, maps) in group.parts(batch) {
                    // A lone slab's spectra are still there from the batch before.
                    if index == 0 || group.slabs.len() > 1 {
                        dispatches.extend(self.filter_transform(group, slab, filters, spectra, false));
                    }
                    dispatches.push(self.products(group, slab, Left::Codes(batch, maps), spectra));
                }
                self.gather_into(group, batch, out, &mut dispatches);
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
            let share = if index == 0 { out } else { self.scratch.filters };
            let volume = group.grid.shape.volume();
            let mut on_grid = None;
            for (slab_index, slab) in group.slabs.iter().enumerate() {
                let quads = slab.quads.len();
                let rows = block(slab.quads.len(), MAX_ROWS);
                for (batch_index, batch) in group.batches.iter().enumerate() {
                    // A lone batch is still on the grid from the slab before.
                    let signals = on_grid.filter(|_| group.batches.len() == 1).unwrap_or_else(|| {
                        let masked = self.masked(group, batch, batch.samples[samples as usize], None, &mut dispatches);
                        self.spread(group, masked, self.planes(batch), &mut dispatches)
                    });
                    on_grid = Some(signals);
                    let parts = quads.div_ceil(rows) * channels.div_ceil(channel_block(channels));
                    dispatches.push(
                        Dispatch::each(Kernel::CorrelateCodes { channels, rows }, parts * volume)
                            .index("volume", volume)
                            .index("quads", quads)
                            .index("examples", batch.members.len())
                            .index("accumulate", usize::from(batch_index > 0))
                            .reads(batch.maps[slab_index].codes, 16 * group.elements(batch, slab))
                            .reads(signals, 8 * self.planes(batch) * volume)
                            .writes_or_updates(self.scratch.spectra, 16 * quads * channels * volume, batch_index > 0),
                    );
                }
                dispatches.extend(self.filter_transform(group, slab, share, self.scratch.spectra, true));
            }
            if share != out {
                dispatches.push(self.algebra.axpby_buffers(
                    out,
                    1.0.into(),
                    share,
                    1.0.into(),
                    2 * self.algebra.quads * self.algebra.taps,
                ));
            }
        }
        dispatches
    }

    /// Between one slab of `filters` and its `spectra`.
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
        group.grid.pruned(self.filter_size, (filters, start), self.scratch.pruned, spectra, planes, inverse)
    }

    /// One slab's share of Σₖ left·spectra, into `scratch.partials`.
    pub(super) fn products(&self, group: &Group, slab: &Slab, left: Left<'_>, spectra: BufferId) -> Dispatch {
        let channels = self.channels;
        let volume = group.grid.shape.volume();
        let quads = slab.quads.len();
        let (buffer, examples, start, quad_stride, sign) = match left {
            Left::Codes(batch, maps) => (maps.codes, batch.members.len(), 0, volume, 1.0),
            Left::Channel(channel) => (spectra, 1, channel * volume, channels * volume, -1.0),
        };
        let rows = block(examples, MAX_ROWS);
        let accumulate = slab.quads.start > 0;
        let parts = examples.div_ceil(rows) * channels.div_ceil(channel_block(channels));
        Dispatch::each(Kernel::ConvolveCodes { channels, rows }, parts * volume)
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

    /// The signals that [`Self::products`] summed up, times the mask, into a vector.
    pub(super) fn gather_into(&self, group: &Group, batch: &Batch, vector: SampleVector, out: &mut Vec<Dispatch>) {
        let partials = self.gather(group, self.planes(batch), 1, self.filter_size.origin(), out);
        let vector = batch.samples[vector as usize];
        out.push(partials.whole_real_part(vector));
        self.masked(group, batch, vector, Some(vector), out);
    }
}
