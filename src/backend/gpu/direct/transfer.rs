//! Moves the nonzero codes between device and host, and nothing code-sized.

use std::ops::Range;

use super::{Batch, Group, Plan, Slab, Step};
use crate::backend::gpu::dispatch::Dispatch;
use crate::backend::gpu::executor::Executor;
use crate::backend::gpu::kernel::Kernel;
use crate::error::Result;
use crate::model::Code;

/// A place and the bits of its u, as `pack_codes.wgsl` writes them.
pub type Record = [u32; 2];

/// The places of one strip.
pub const STRIP_PLACES: usize = 128;

impl Group {
    /// A record's example in its batch, and its u as if that were a code. It undoes `state_texel`.
    pub(super) fn locate(&self, batch: &Batch, slab: &Slab, [place, bits]: Record) -> (usize, Code) {
        let [frames, height, width] = self.codes;
        let across = self.strip_grid()[2];
        let examples = batch.members.len();
        let strip = place as usize / STRIP_PLACES;
        let along = place as usize / 4 % 32;
        let lane = place as usize % 4;
        let y = strip % height;
        let x = strip / height % across * self.window.strip + along;
        let frame = strip / height / across;
        let code = Code {
            filter: 4 * (slab.quads.start + frame / frames / examples) + lane,
            position: frame % frames * (self.fft.shape.volume() / frames) + y * width + x,
            value: f32::from_bits(bits).into(),
        };
        (frame / frames % examples, code)
    }
}

impl Plan {
    fn room(&self) -> usize {
        self.buffers.0[self.records.0].bytes / size_of::<Record>()
    }

    pub(super) fn pack_codes(&self, group: &Group, slab: &Slab, half: usize, strips: &Range<usize>) -> Dispatch {
        Dispatch::each(Kernel::Direct(Step::PackCodes, group.window), strips.len())
            .index("first", strips.start)
            .index("end", strips.end)
            .index("room", self.room())
            .reads(slab.state[half], 0)
            .reads(slab.marks[half], 16 * strips.len())
            .updates(self.record_count, 4)
            .writes(self.records, 0)
    }

    pub(super) fn place_codes(&self, group: &Group, slab: &Slab, half: usize, count: usize) -> Dispatch {
        Dispatch::each(Kernel::Direct(Step::PlaceCodes, group.window), count)
            .index("count", count)
            .reads(self.records, 8 * count)
            .writes(slab.state[half], 16 * count)
            .writes(slab.marks[half], 16 * count)
    }

    /// The records of one half of a slab's state. Those of a strip follow one another.
    pub(super) fn download(
        &self,
        executor: &mut Executor,
        (group, batch, slab): (&Group, &Batch, &Slab),
        half: usize,
    ) -> Result<Vec<Record>> {
        let strips = slab.quads.len() * group.strips(batch.members.len());
        let mut records = Vec::new();
        let mut done = 0;
        let mut at_once = strips;
        while done < strips {
            let range = done..strips.min(done + at_once);
            executor.clear(self.record_count);
            executor.run([self.pack_codes(group, slab, half, &range)]);
            let count = executor.read_words(&[(self.record_count, 1)])?[0] as usize;
            if count > self.room() {
                at_once = (range.len() / (2 * count).div_ceil(self.room())).max(1);
                continue;
            }
            records.extend_from_slice(executor.read_words(&[(self.records, 2 * count)])?.as_chunks().0);
            done = range.end;
        }
        Ok(records)
    }

    /// The inverse of [`Self::download`], which leaves u as it was wherever there is no code.
    pub(super) fn upload(
        &self,
        executor: &mut Executor,
        group: &Group,
        slab: &Slab,
        half: usize,
        mut records: &[Record],
    ) {
        executor.clear_texture(slab.marks[half], self.zeros);
        while !records.is_empty() {
            let strip = |at: usize| records.get(at).map(|[place, _]| *place as usize / STRIP_PLACES);
            let count = (1..=records.len().min(self.room())).rfind(|&end| strip(end) != strip(end - 1));
            let part = records.split_off(..count.expect("there is room for a strip")).expect("they are there");
            executor.write(self.records, part);
            executor.run([self.place_codes(group, slab, half, part.len())]);
        }
    }
}
