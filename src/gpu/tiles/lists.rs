//! The tiles of a problem, divided into segments, and the buffers of their lists.

use std::ops::Range;

use dcsc_base::Shape;

use super::shape::{MAX_POSITIONS, PAGE, TileShape};
use super::tile::{GpuTile, Tile};
use crate::gpu::device_limits::{MAX_LOOPS, MAX_MULTIPLIES, split};
use crate::gpu::dispatch::{BufferId, Buffers, Dispatch};
use crate::gpu::kernel::Kernel;

/// The workgroup size of the kernels whose invocations divide one list among them. `vote.wgsl` allows no more.
pub const LIST_GROUP_SIZE: usize = 64;
/// A workgroup walks its list in sequence. So a dispatch with fewer tiles than this is no faster.
const MIN_COUNTED_TILES: usize = 256;
/// Until the codes have been counted, this fraction of them is assumed to be nonzero.
const ASSUMED_DENSITY: f64 = 0.02;

/// Some tiles of one batch, sorted by colour.
pub struct Segment {
    pub tiles: Vec<Tile>,
    pub table: BufferId,
    pub starts: BufferId,
    pub entries: BufferId,
    /// For each colour, the range of `tiles` that have that colour.
    pub colours: Vec<Range<usize>>,
}

impl Segment {
    /// Starts a dispatch with `groups` workgroups, and with the parameter that `lists.wgsl` needs.
    pub fn dispatch(&self, kernel: Kernel, groups: usize) -> Dispatch {
        Dispatch::groups(kernel, groups).index("tiles", self.tiles.len())
    }

    /// The contents of `table`.
    pub fn table_with(&self, is_paused: impl Fn(usize) -> bool) -> Vec<GpuTile> {
        let stored = |tile: &Tile| tile.on_gpu.paused_if(is_paused(tile.on_gpu.signal as usize));
        self.tiles.iter().map(stored).collect()
    }
}

/// The lists of all tiles of a problem.
pub struct TileLists {
    pub shape: TileShape,
    /// The most entries that a list can hold.
    pub capacity: usize,
    /// The shape of each whole signal.
    pub signals: Vec<Shape>,
    pub segments: Vec<Segment>,
    /// For each batch, its range of `segments`.
    batches: Vec<Range<usize>>,
    /// The mean number of nonzero codes in a tile. It is used only to count the work of a dispatch.
    nonzeros_per_tile: f64,
}

impl TileLists {
    pub fn new(shape: TileShape, capacity: usize, signals: &[Shape]) -> Self {
        let nonzeros_per_tile = ASSUMED_DENSITY * shape.full_capacity() as f64;
        Self {
            shape,
            capacity,
            signals: signals.to_vec(),
            segments: Vec::new(),
            batches: Vec::new(),
            nonzeros_per_tile,
        }
    }

    /// Adds the tiles of one batch, which must be sorted by colour. `other_bytes` is the size for one tile of the
    /// caller's largest array of tiles.
    pub fn add_batch(&mut self, tiles: &[Tile], other_bytes: usize, buffers: &mut Buffers) {
        let list_bytes = size_of::<ListEntry>() * self.capacity;
        let tile_bytes = list_bytes.max(4 * self.shape.starts()).max(other_bytes);
        let first = self.segments.len();
        let joined = self.shape.blocks.joined;
        for sets in split(tiles.len() / joined, self.shape.limits.binding_bytes / tile_bytes / joined) {
            let tiles = &tiles[joined * sets.start..joined * sets.end];
            let mut end = 0;
            let colour_range = |same_colour: &[Tile]| {
                end += same_colour.len();
                end - same_colour.len()..end
            };
            let table: Vec<GpuTile> = tiles.iter().map(|tile| tile.on_gpu).collect();
            self.segments.push(Segment {
                colours: tiles.chunk_by(|a, b| a.colour == b.colour).map(colour_range).collect(),
                table: buffers.with_contents("tiles", bytemuck::cast_slice(&table)),
                starts: buffers.add("starts", 4 * self.shape.starts() * tiles.len()),
                entries: buffers.add("entries", list_bytes * tiles.len()),
                tiles: tiles.to_vec(),
            });
        }
        self.batches.push(first..self.segments.len());
    }

    /// Whether each segment's entries would still fit in one binding at this capacity.
    pub fn fit_their_segments(&self, capacity: usize) -> bool {
        let max_tiles = self.shape.limits.binding_bytes / (size_of::<ListEntry>() * capacity);
        self.segments.iter().all(|segment| segment.tiles.len() <= max_tiles)
    }

    /// The segments of one batch, each with its index among all segments.
    pub fn of_batch(&self, batch: usize) -> impl Iterator<Item = (usize, &Segment)> {
        self.batches[batch].clone().map(|index| (index, &self.segments[index]))
    }

    pub fn tile_count(&self) -> usize {
        self.segments.iter().map(|segment| segment.tiles.len()).sum()
    }

    pub fn set_nonzeros(&mut self, nonzeros: usize) {
        self.nonzeros_per_tile = nonzeros as f64 / self.tile_count() as f64;
    }

    pub fn nonzeros_in(&self, tiles: usize) -> usize {
        (self.nonzeros_per_tile * tiles as f64) as usize
    }

    pub fn entry_bytes_in(&self, tiles: usize) -> usize {
        size_of::<ListEntry>() * self.nonzeros_in(tiles)
    }

    /// Starts the dispatches of a kernel that is built on `walk.wgsl`, for some tiles of a segment. A workgroup takes
    /// `joined` tiles. For each entry, the
    /// kernel takes at most `loops` iterations of loops, and multiplies by the entry's filter `filter_uses` times. Each
    /// dispatch comes with the number of tiles whose traffic counts.
    pub fn walks(
        &self,
        segment: &Segment,
        tiles: Range<usize>,
        (kernel, joined): (&Kernel, usize),
        loops: usize,
        filter_uses: usize,
    ) -> impl Iterator<Item = (Dispatch, usize)> {
        let multiplies = filter_uses * self.shape.dictionary.taps();
        // The executor divides a dispatch by its tiles, which does not shorten the walk through one list.
        let max_pages = (MAX_LOOPS / loops).min(MAX_MULTIPLIES / (joined * multiplies * MIN_COUNTED_TILES)) / PAGE;
        split(self.capacity / PAGE, max_pages).map(move |pages| {
            // Lists are rarely long enough to reach a second dispatch.
            let counted_tiles = if pages.start == 0 { tiles.len() } else { 0 };
            let dispatch = segment
                .dispatch(kernel.clone(), tiles.len() / joined)
                .index("first_tile", tiles.start)
                .index("first_slot", PAGE * pages.start)
                .index("end_slot", PAGE * pages.end)
                .multiplies(multiplies * self.nonzeros_in(counted_tiles))
                .max_multiplies(multiplies * PAGE * pages.len() * tiles.len().max(MIN_COUNTED_TILES));
            (dispatch, counted_tiles)
        })
    }
}

/// The struct `Entry` of `lists.wgsl`.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
pub struct ListEntry {
    pub key: u32,
    pub value: f32,
    pub previous: f32,
}

impl ListEntry {
    pub fn filter(&self) -> usize {
        self.key as usize / MAX_POSITIONS
    }

    pub fn position(&self) -> usize {
        self.key as usize % MAX_POSITIONS
    }
}
