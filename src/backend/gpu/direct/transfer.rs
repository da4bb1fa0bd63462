//! Moves the nonzero codes between the device and the host, without copying any code-sized array.

use std::ops::Range;

use super::{DirectBatch, DirectGroup, DirectPlan, DirectSlab};
use crate::backend::gpu::dispatch::Dispatch;
use crate::backend::gpu::executor::Executor;
use crate::error::Result;
use crate::model::Code;

/// A code's index and the bits of its u, as `pack_codes.wgsl` writes them.
pub type CodeRecord = [u32; 2];

/// The number of code indices in one strip: 32 positions of 4 filters.
pub const STRIP_INDICES: usize = 128;

impl DirectGroup {
    /// Returns a record's example within the batch, and a `Code` whose value is u. This is the inverse of
    /// `state_texel`.
    pub(super) fn locate(
        &self,
        batch: &DirectBatch,
        slab: &DirectSlab,
        [code_index, bits]: CodeRecord,
    ) -> (usize, Code) {
        let [frames, height, width] = self.codes;
        let across = self.strip_grid()[2];
        let examples = batch.members.len();
        let strip = code_index as usize / STRIP_INDICES;
        let along = code_index as usize / 4 % 32;
        let lane = code_index as usize % 4;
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

impl DirectPlan {
    fn capacity(&self) -> usize {
        self.buffers.0[self.records.0].bytes / size_of::<CodeRecord>()
    }

    pub(super) fn pack_codes(
        &self,
        group: &DirectGroup,
        slab: &DirectSlab,
        buffer_index: usize,
        strips: &Range<usize>,
    ) -> Dispatch {
        Dispatch::each(group.window.kernel("direct/pack_codes"), strips.len())
            .index("first", strips.start)
            .index("end", strips.end)
            .index("capacity", self.capacity())
            .reads(slab.state[buffer_index], 0)
            .reads(slab.nonzero_bits[buffer_index], 16 * strips.len())
            .updates(self.record_count, 4)
            .writes(self.records, 0)
    }

    pub(super) fn place_codes(
        &self,
        group: &DirectGroup,
        slab: &DirectSlab,
        buffer_index: usize,
        count: usize,
    ) -> Dispatch {
        Dispatch::each(group.window.kernel("direct/place_codes"), count)
            .index("count", count)
            .reads(self.records, 8 * count)
            .writes(slab.state[buffer_index], 16 * count)
            .writes(slab.nonzero_bits[buffer_index], 16 * count)
    }

    /// Reads the nonzero codes of `slab.state[buffer_index]`. The records of each strip are adjacent.
    pub(super) fn download(
        &self,
        executor: &mut Executor,
        group: &DirectGroup,
        batch: &DirectBatch,
        slab: &DirectSlab,
        buffer_index: usize,
    ) -> Result<Vec<CodeRecord>> {
        let strips = slab.quads.len() * group.strips(batch.members.len());
        let mut records = Vec::new();
        let mut done = 0;
        let mut strips_per_read = strips;
        while done < strips {
            let range = done..strips.min(done + strips_per_read);
            executor.clear(self.record_count);
            executor.run([self.pack_codes(group, slab, buffer_index, &range)]);
            let count = executor.read_words(&[(self.record_count, 1)])?[0] as usize;
            if count > self.capacity() {
                strips_per_read = (range.len() / (2 * count).div_ceil(self.capacity())).max(1);
                continue;
            }
            records.extend_from_slice(executor.read_words(&[(self.records, 2 * count)])?.as_chunks().0);
            done = range.end;
        }
        Ok(records)
    }

    /// The inverse of [`Self::download`]. Where there is no code, u keeps its old value.
    pub(super) fn upload(
        &self,
        executor: &mut Executor,
        group: &DirectGroup,
        slab: &DirectSlab,
        buffer_index: usize,
        mut records: &[CodeRecord],
    ) {
        executor.clear_texture(slab.nonzero_bits[buffer_index], self.zeros);
        while !records.is_empty() {
            let strip = |at: usize| records.get(at).map(|[code_index, _]| *code_index as usize / STRIP_INDICES);
            let count = (1..=records.len().min(self.capacity())).rfind(|&end| strip(end) != strip(end - 1));
            let part = records
                .split_off(..count.expect("the buffer holds at least one strip"))
                .expect("the count is at most the number of records");
            executor.write(self.records, part);
            executor.run([self.place_codes(group, slab, buffer_index, part.len())]);
        }
    }
}
