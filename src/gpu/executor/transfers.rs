//! Uploads and downloads. Large ones are copied on all threads.

use std::sync::mpsc;

use dcsc_base::{Result, parallel};
use rayon::prelude::*;

use super::{Executor, FIRST_SUBMISSION};
use crate::gpu::dispatch::BufferId;

/// wgpu copies uploads to temporary buffers, which count against the memory budget, and it loses the device if one of
/// them cannot be allocated. So an upload is submitted whenever this many bytes are waiting.
const MAX_UPLOAD_BYTES: usize = 1 << 25;
/// The bytes of an upload that one thread makes at a time.
const TASK_BYTES: usize = 1 << 17;

impl Executor {
    pub fn write<T: bytemuck::Pod>(&mut self, buffer: BufferId, values: &[T]) {
        let bytes: &[u8] = bytemuck::cast_slice(values);
        self.upload(buffer, bytes.len(), &|first, mut out| out.copy_from_slice(&bytes[first..][..out.len()]));
    }

    /// Writes `count` floats. `fill` gets the index of the first float of a part, and that part, which is zero.
    pub fn write_with(&mut self, buffer: BufferId, count: usize, fill: &(dyn Fn(usize, &mut [f32]) + Sync)) {
        self.upload(buffer, 4 * count, &|first, mut out| {
            let mut floats = vec![0.0; out.len() / 4];
            fill(first / 4, &mut floats);
            out.copy_from_slice(bytemuck::cast_slice(&floats));
        });
    }

    fn upload(&mut self, buffer: BufferId, bytes: usize, fill: &(dyn Fn(usize, wgpu::WriteOnly<'_, [u8]>) + Sync)) {
        self.flush();
        for first in (0..bytes).step_by(MAX_UPLOAD_BYTES) {
            let size = MAX_UPLOAD_BYTES.min(bytes - first);
            if self.uploaded_bytes + size > MAX_UPLOAD_BYTES {
                self.submit(|_, _| {});
            }
            let offset = (buffer.offset() + first) as u64;
            let size_if_usable = wgpu::BufferSize::new(size as u64).filter(|_| self.check().is_ok());
            let view = size_if_usable
                .and_then(|size| self.context.queue.write_buffer_with(&self.buffers[buffer.0], offset, size));
            let Some(mut view) = view else { return };
            let mut rest = view.slice(..);
            let starts = (0..size).step_by(TASK_BYTES);
            let parts: Vec<_> = starts
                .filter_map(|start| Some((first + start, rest.split_off(..TASK_BYTES.min(size - start))?)))
                .collect();
            parts.into_par_iter().for_each(|(start, part)| fill(start, part));
            self.uploaded_bytes += size;
        }
    }

    /// Waits for all earlier work, and returns the first `count` floats of each buffer, concatenated.
    pub fn read(&mut self, parts: &[(BufferId, usize)]) -> Result<Vec<f32>> {
        self.read_words(parts).map(bytemuck::allocation::cast_vec)
    }

    pub fn read_words(&mut self, parts: &[(BufferId, usize)]) -> Result<Vec<u32>> {
        let mut values = vec![0; parts.iter().map(|(_, count)| count).sum()];
        // The staging buffer also takes the count of submissions.
        let capacity = self.staging.size() as usize / 4 - 1;
        for (index, out) in values.chunks_mut(capacity).enumerate() {
            let wanted = index * capacity..index * capacity + out.len();
            self.read_staging(out, |executor, encoder| {
                let mut start = 0;
                for &(buffer, count) in parts {
                    let from = start.max(wanted.start);
                    let to = (start + count).min(wanted.end);
                    if from < to {
                        let [source, target, size] =
                            [from - start, from - wanted.start, to - from].map(|words| 4 * words as u64);
                        let source = buffer.offset() as u64 + source;
                        encoder.copy_buffer_to_buffer(
                            &executor.buffers[buffer.0],
                            source,
                            &executor.staging,
                            target,
                            size,
                        );
                    }
                    start += count;
                }
            })?;
        }
        Ok(values)
    }

    /// Submits the queue and the `copies` to the start of the staging buffer, waits, and fills `out` from there.
    pub(super) fn read_staging(
        &mut self,
        out: &mut [u32],
        copies: impl FnOnce(&Self, &mut wgpu::CommandEncoder),
    ) -> Result<()> {
        let bytes = 4 * out.len() as u64;
        self.submit(|executor, encoder| {
            copies(executor, encoder);
            encoder.copy_buffer_to_buffer(
                &executor.buffers[executor.buffers.len() - 1],
                0,
                &executor.staging,
                bytes,
                4,
            );
        });
        self.check()?;
        let (done, mapped) = mpsc::channel::<()>();
        self.staging.map_async(wgpu::MapMode::Read, ..bytes + 4, move |_| drop(done));
        // A poll on another thread may map the buffer, so the loop waits for the callback.
        while self.context.check().is_ok() && mapped.try_recv() == Err(mpsc::TryRecvError::Empty) {
            self.context.wait(self.in_flight.back().cloned());
        }
        self.context.check()?;
        self.in_flight.clear();
        self.max_queued = FIRST_SUBMISSION;
        match self.staging.get_mapped_range(..bytes + 4) {
            Ok(view) => {
                let words: &[u32] = bytemuck::cast_slice(&view);
                parallel::copy(out, words);
                if words[out.len()] != self.submitted {
                    self.context.fail("the driver dropped work without an error, as happens after a reset");
                }
            }
            Err(error) => {
                // If the device was lost, the wait records that as the fault.
                self.context.wait(None);
                self.context.fail(error);
            }
        }
        self.staging.unmap();
        self.context.check()
    }
}
