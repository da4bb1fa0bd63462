//! Moves the codes on the device, when filters are centred or merged.

use super::layout::WorkingSetPlan;
use super::steps::Extrapolation;
use crate::backend::CodeMove;
use crate::backend::gpu::device_limits::MAX_LOOPS;
use crate::backend::gpu::dispatch::{BufferId, Buffers, Dispatch};
use crate::backend::gpu::executor::Executor;
use crate::backend::gpu::tiles::{LIST_GROUP_SIZE, TileLists};

/// The most codes that `sort_codes` holds in workgroup memory.
const MAX_ROOM: usize = 1024;
const SORT_GROUP_SIZE: usize = 128;

/// The struct `Move` of `move_codes.wgsl`.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
struct GpuMove {
    offset: [i32; 3],
    receiver: u32,
    factor: f32,
    padding: [u32; 3],
}

#[derive(Clone, Copy)]
pub struct MoveBuffers {
    neighbours: BufferId,
    moves: BufferId,
    counts: BufferId,
    moved: BufferId,
    /// The most codes that a tile can receive.
    room: usize,
}

impl MoveBuffers {
    /// Returns `None` if the lists have several segments, or so many filters that `sort_codes` would loop too long.
    pub fn new(lists: &TileLists, buffers: &mut Buffers) -> Option<Self> {
        let [segment] = &lists.segments[..] else { return None };
        let room = lists.capacity.min(MAX_ROOM);
        if (2 * room + lists.shape.starts()).div_ceil(SORT_GROUP_SIZE) * room > MAX_LOOPS {
            return None;
        }
        let mut list_of_rank = vec![0; segment.tiles.len()];
        segment.tiles.iter().zip(0u32..).for_each(|(tile, list)| list_of_rank[tile.on_gpu.rank as usize] = list);
        let ranks = segment.tiles.iter().flat_map(|tile| tile.neighbours.as_flattened());
        let neighbours: Vec<u32> = ranks.map(|&rank| list_of_rank[rank as usize]).collect();
        Some(Self {
            neighbours: buffers.with_contents("neighbours", bytemuck::cast_slice(&neighbours)),
            moves: buffers.add("moves", size_of::<GpuMove>() * lists.shape.dictionary.filters),
            counts: buffers.add("moved codes", 4 * segment.tiles.len()),
            moved: buffers.add("moved codes", 8 * room * segment.tiles.len()),
            room,
        })
    }
}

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
