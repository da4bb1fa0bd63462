//! Signal-sized arrays on their way between the grid of the codes and the signal's own size.
//! Where the two are the same, nothing needs to move.

use std::ops::Range;

use super::{Batch, Group, Plan};
use crate::backend::SampleVector;
use crate::backend::gpu::dispatch::{BufferId, Dispatch};
use crate::backend::gpu::fft::Pass;
use crate::backend::gpu::kernel::{Element, Kernel};

/// Spectra whose real parts are wanted, each a sum of chunks: what `partials.wgsl` reads.
#[derive(Clone, Copy)]
pub struct Partials {
    buffer: BufferId,
    mirror: BufferId,
    chunks: usize,
    planes: usize,
    volume: usize,
}

impl Partials {
    /// What every kernel built on `partials.wgsl` starts with.
    pub fn dispatch(&self, kernel: Kernel, invocations: usize, frequencies: &Range<usize>) -> Dispatch {
        Dispatch::each(kernel, invocations)
            .index("chunks", self.chunks)
            .index("chunk_stride", self.planes * self.volume)
            .index("volume", self.volume)
            .index("first", frequencies.start)
            .index("count", frequencies.len())
            .reads(self.buffer, 8 * self.chunks * self.planes * frequencies.len())
            .reads(self.mirror, 4 * frequencies.len())
    }

    /// The planes from `first_plane` on, at these frequencies, to element `start` of `out`.
    pub fn real_part(&self, first_plane: usize, frequencies: &Range<usize>, out: BufferId, start: usize) -> Dispatch {
        let planes = self.planes - first_plane;
        self.dispatch(Kernel::RealPart, planes * frequencies.len(), frequencies)
            .index("first_plane", first_plane)
            .index("planes", planes)
            .index("start", start)
            .writes(out, 8 * planes * frequencies.len())
    }

    pub fn whole_real_part(&self, out: BufferId) -> Dispatch {
        self.real_part(0, &(0..self.volume), out, 0)
    }
}

impl Plan {
    /// x̂ from the samples just written to [`SampleVector::Data`].
    pub fn transform_data(&self, group: &Group, batch: &Batch) -> Vec<Dispatch> {
        group.signal.transform(
            batch.samples[SampleVector::Data as usize],
            self.planes(batch),
            self.scratch.bluestein,
            false,
        )
    }

    /// Leaves the samples of these spectra, times their volume, in `scratch.own_size`.
    pub fn to_samples(&self, group: &Group, spectra: BufferId, planes: usize) -> Vec<Dispatch> {
        let own_size = self.scratch.own_size;
        let count = planes * group.signal.shape.volume();
        let copy = (spectra != own_size).then(|| self.algebra.copy(own_size, spectra, count));
        copy.into_iter().chain(group.signal.transform(own_size, planes, self.scratch.bluestein, true)).collect()
    }

    /// Queues the spectra of w times these signals, into `output` or else a scratch buffer, and says
    /// where they then are.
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
        out.push(mask.apply(self.scratch.own_size, output, 1.0 / group.signal.shape.volume() as f64));
        out.extend(group.signal.transform(output, planes, self.scratch.bluestein, false));
        output
    }

    /// Brings `scratch.partials` to the signal's own size. They reach `lead` places before position 0.
    pub(super) fn gather(
        &self,
        group: &Group,
        planes: usize,
        chunks: usize,
        lead: [usize; 3],
        out: &mut Vec<Dispatch>,
    ) -> Partials {
        let scratch = &self.scratch;
        let volume = group.grid.shape.volume();
        let partials = Partials { buffer: scratch.partials, mirror: group.grid.mirror, chunks, planes, volume };
        if !group.is_padded() {
            return partials;
        }
        out.push(partials.whole_real_part(scratch.on_grid));
        out.extend(Pass::all(&group.grid.passes, scratch.on_grid, planes * volume, Element::Complex, true));
        out.push(self.regrid(group, planes, lead, true));
        out.extend(group.signal.transform(scratch.own_size, planes, scratch.bluestein, false));
        Partials {
            buffer: scratch.own_size,
            mirror: group.signal_mirror,
            chunks: 1,
            planes,
            volume: group.signal.shape.volume(),
        }
    }

    /// Brings spectra at the signal's own size to the grid, and says where they then are.
    pub(super) fn spread(&self, group: &Group, spectra: BufferId, planes: usize, out: &mut Vec<Dispatch>) -> BufferId {
        if !group.is_padded() {
            return spectra;
        }
        let on_grid = self.scratch.on_grid;
        out.extend(self.to_samples(group, spectra, planes));
        out.push(self.regrid(group, planes, self.filter_size.origin(), false));
        out.extend(Pass::all(&group.grid.passes, on_grid, planes * group.grid.shape.volume(), Element::Complex, false));
        on_grid
    }

    fn regrid(&self, group: &Group, planes: usize, lead: [usize; 3], down: bool) -> Dispatch {
        let size = group.signal.shape;
        let grid = group.grid.shape;
        let own_size = (self.scratch.own_size, size.volume());
        let on_grid = (self.scratch.on_grid, grid.volume());
        let ((source, from), (output, to)) = if down { (on_grid, own_size) } else { (own_size, on_grid) };
        Dispatch::each(Kernel::Regrid, planes * to)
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
