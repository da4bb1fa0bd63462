//! Moves signal-sized arrays between the grid of the codes and the signal's size. If the two sizes are equal, nothing
//! is moved.

use std::ops::Range;

use dcsc_core::backend::SampleVector;

use super::plan::{AdmmPlan, Batch, Group};
use crate::gpu::dispatch::{BufferId, Dispatch};
use crate::gpu::fft::FftPass;
use crate::gpu::kernel::{Element, Kernel};

/// The input of `partials.wgsl`: spectra that are sums of chunks, and whose signals' real parts are wanted.
#[derive(Clone, Copy)]
pub struct PartialSpectra {
    buffer: BufferId,
    mirror: BufferId,
    chunks: usize,
    planes: usize,
    volume: usize,
}

impl PartialSpectra {
    /// Starts the dispatch of a kernel that is built on `partials.wgsl`, with the parameters that all such kernels
    /// have.
    pub fn dispatch(&self, kernel: Kernel, invocations: usize, frequencies: &Range<usize>) -> Dispatch {
        Dispatch::each(kernel.with_element(Element::Complex), invocations)
            .index("chunks", self.chunks)
            .index("chunk_stride", self.planes * self.volume)
            .index("volume", self.volume)
            .index("first", frequencies.start)
            .index("count", frequencies.len())
            .reads(self.buffer, 8 * self.chunks * self.planes * frequencies.len())
            .reads(self.mirror, 4 * frequencies.len())
    }

    /// Writes the planes from `first_plane` on, at these frequencies, to `out` from element `start` on.
    pub fn real_part(&self, first_plane: usize, frequencies: &Range<usize>, out: BufferId, start: usize) -> Dispatch {
        let planes = self.planes - first_plane;
        self.dispatch(Kernel::new("admm/real_part"), planes * frequencies.len(), frequencies)
            .index("first_plane", first_plane)
            .index("planes", planes)
            .index("start", start)
            .writes(out, 8 * planes * frequencies.len())
    }

    pub fn whole_real_part(&self, out: BufferId) -> Dispatch {
        self.real_part(0, &(0..self.volume), out, 0)
    }
}

impl AdmmPlan {
    /// Computes x̂ from the samples that were just written to [`SampleVector::Data`].
    pub fn transform_data(&self, group: &Group, batch: &Batch) -> Vec<Dispatch> {
        group.signal.transform(
            batch.samples[SampleVector::Data as usize],
            self.planes(batch),
            self.scratch.bluestein,
            false,
        )
    }

    /// Writes the samples of these spectra, times the signal's volume, to `scratch.at_signal_size`.
    pub fn to_samples(&self, group: &Group, spectra: BufferId, planes: usize) -> Vec<Dispatch> {
        let at_signal_size = self.scratch.at_signal_size;
        let count = planes * group.signal.shape.volume();
        let copy = (spectra != at_signal_size).then(|| self.algebra.copy(at_signal_size, spectra, count));
        copy.into_iter().chain(group.signal.transform(at_signal_size, planes, self.scratch.bluestein, true)).collect()
    }

    /// Queues the spectra of w times these signals, and returns the buffer that holds the result. With a mask, that
    /// buffer is `output` if given, and otherwise a scratch buffer.
    pub(super) fn masked(
        &self,
        group: &Group,
        batch: &Batch,
        spectra: BufferId,
        output: Option<BufferId>,
        out: &mut Vec<Dispatch>,
    ) -> BufferId {
        let Some((mask, _)) = &batch.mask else { return spectra };
        let planes = self.planes(batch);
        let output = output.unwrap_or(mask.scratch);
        out.extend(self.to_samples(group, spectra, planes));
        out.push(mask.apply(self.scratch.at_signal_size, output, 1.0 / group.signal.shape.volume() as f64));
        out.extend(group.signal.transform(output, planes, self.scratch.bluestein, false));
        output
    }

    /// Brings `scratch.partials` from the grid to the signal's size. The sums reach `lead` positions before position
    /// 0.
    pub(super) fn move_to_signal_size(
        &self,
        group: &Group,
        planes: usize,
        chunks: usize,
        lead: [usize; 3],
        out: &mut Vec<Dispatch>,
    ) -> PartialSpectra {
        let scratch = &self.scratch;
        let volume = group.grid.shape.volume();
        let partials = PartialSpectra { buffer: scratch.partials, mirror: group.grid.mirror, chunks, planes, volume };
        if !group.is_padded() {
            return partials;
        }
        out.push(partials.whole_real_part(scratch.on_grid));
        out.extend(FftPass::all(&group.grid.passes, scratch.on_grid, planes * volume, Element::Complex, true));
        out.push(self.regrid(group, planes, lead, true));
        out.extend(group.signal.transform(scratch.at_signal_size, planes, scratch.bluestein, false));
        PartialSpectra {
            buffer: scratch.at_signal_size,
            mirror: group.signal_mirror,
            chunks: 1,
            planes,
            volume: group.signal.shape.volume(),
        }
    }

    /// Brings spectra from the signal's size to the grid, and returns the buffer that holds the result.
    pub(super) fn move_to_grid(
        &self,
        group: &Group,
        spectra: BufferId,
        planes: usize,
        out: &mut Vec<Dispatch>,
    ) -> BufferId {
        if !group.is_padded() {
            return spectra;
        }
        let on_grid = self.scratch.on_grid;
        out.extend(self.to_samples(group, spectra, planes));
        out.push(self.regrid(group, planes, self.filter_size.origin(), false));
        out.extend(FftPass::all(
            &group.grid.passes,
            on_grid,
            planes * group.grid.shape.volume(),
            Element::Complex,
            false,
        ));
        on_grid
    }

    fn regrid(&self, group: &Group, planes: usize, lead: [usize; 3], down: bool) -> Dispatch {
        let size = group.signal.shape;
        let grid = group.grid.shape;
        let at_signal_size = (self.scratch.at_signal_size, size.volume());
        let on_grid = (self.scratch.on_grid, grid.volume());
        let ((source, from), (output, to)) = if down { (on_grid, at_signal_size) } else { (at_signal_size, on_grid) };
        Dispatch::each(Kernel::new("admm/regrid"), planes * to)
            .extents("size", size.extents())
            .extents("grid", grid.extents())
            .extents(
                "lead",
                std::array::from_fn(|axis| if grid.extents()[axis] > size.extents()[axis] { lead[axis] } else { 0 }),
            )
            .index("outputs", planes * to)
            .float("scale", 1.0 / from as f64)
            .index("down", usize::from(down))
            .reads(source, 8 * planes * from)
            .writes(output, 8 * planes * to)
    }
}
