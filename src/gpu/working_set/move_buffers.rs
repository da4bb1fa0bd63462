//! The buffers in which the device moves codes.

use crate::gpu::device_limits::MAX_LOOPS;
use crate::gpu::dispatch::{BufferId, Buffers};
use crate::gpu::tiles::TileLists;

/// The most codes that `sort_codes` holds in workgroup memory.
pub const MAX_ROOM: usize = 1024;

/// The struct `Move` of `move_codes.wgsl`.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
pub struct GpuMove {
    pub offset: [i32; 3],
    pub receiver: u32,
    pub factor: f32,
    pub padding: [u32; 3],
}

#[derive(Clone, Copy)]
pub struct MoveBuffers {
    pub neighbours: BufferId,
    pub moves: BufferId,
    pub counts: BufferId,
    pub moved: BufferId,
    /// The most codes that a tile can receive.
    pub room: usize,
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

pub const SORT_GROUP_SIZE: usize = 128;
