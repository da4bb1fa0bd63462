//! Moves the codes on the device, when filters are centred or merged.

use dcsc_core::backend::CodeMove;

use super::layout::WorkingSetPlan;
use super::move_buffers::{GpuMove, MAX_ROOM, MoveBuffers, SORT_GROUP_SIZE};
use super::steps::Extrapolation;
use crate::gpu::dispatch::Dispatch;
use crate::gpu::executor::Executor;
use crate::gpu::tiles::LIST_GROUP_SIZE;

impl WorkingSetPlan {
    pub fn move_dispatches(&self, buffers: MoveBuffers) -> Vec<Dispatch> {
        let shape = &self.lists.shape;
        let segment = &self.lists.segments[0];
        let tiles = segment.tiles.len();
        let entry_bytes = self.lists.entry_bytes_in(tiles);
        let send = shape.kernel("working_set/move_codes").with_group_size(LIST_GROUP_SIZE).count("AXES", 3);
        let sort = shape.kernel("working_set/sort_codes").with_group_size(SORT_GROUP_SIZE).count("MAX_ROOM", MAX_ROOM);
        let mut out = vec![
            segment
                .dispatch(send, tiles)
                .index("room", buffers.room)
                .reads(segment.table, 0)
                .reads(segment.starts, 0)
                .reads(segment.entries, entry_bytes)
                .reads(buffers.neighbours, 0)
                .reads(buffers.moves, 0)
                .writes(buffers.counts, 0)
                .writes(buffers.moved, entry_bytes),
            segment
                .dispatch(sort, tiles)
                .index("room", buffers.room)
                .reads(buffers.counts, 0)
                .reads(buffers.moved, entry_bytes)
                .writes(segment.starts, 4 * tiles * shape.starts())
                .writes(segment.entries, entry_bytes),
        ];
        out.extend(self.extrapolate(Extrapolation::Given(0.0), true));
        out
    }

    /// Returns false, and does nothing, unless lists of `longest` entries have room to grow by half on the device.
    pub fn move_codes(&self, executor: &mut Executor, moves: &[CodeMove], longest: usize) -> bool {
        let has_room = |buffers: &MoveBuffers| 3 * longest <= 2 * buffers.room;
        let Some(buffers) = self.moves.filter(has_room) else { return false };
        let on_gpu = |change: &CodeMove| GpuMove {
            offset: change.offset.map(|offset| offset as i32),
            receiver: change.filter as u32,
            factor: change.factor as f32,
            padding: [0; 3],
        };
        executor.write(buffers.moves, &moves.iter().map(on_gpu).collect::<Vec<_>>());
        executor.clear(buffers.counts);
        executor.run(self.move_dispatches(buffers));
        true
    }
}
