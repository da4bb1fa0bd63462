//! The tiles of a problem, divided into segments, and the buffers of their lists.

use std::ops::Range;

use super::shape::{PAGE, TileShape, colour_count, cut_axis};
use super::transfer::ListEntry;
use crate::backend::gpu::device_limits::{DeviceLimits, MAX_LOOPS, MAX_MULTIPLIES, split};
use crate::backend::gpu::dispatch::{BufferId, Buffers, Dispatch};
use crate::backend::gpu::kernel::Kernel;
use crate::model::Shape;

/// The workgroup size of the kernels whose invocations divide one list among them.
pub const LIST_GROUP_SIZE: usize = 32;
/// A workgroup walks its list in sequence. So a dispatch with fewer tiles than this is no faster.
const MIN_COUNTED_TILES: usize = 256;
/// Until the codes have been counted, this fraction of them is assumed to be nonzero.
const ASSUMED_DENSITY: f64 = 0.02;

/// The struct `Tile` of `tile.wgsl`. The fields after `channel_stride` are padding there.
#[repr(C)]
#[derive(Debug, Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
pub struct GpuTile {
    pub corner: [u32; 3],
    start: u32,
    size: [u32; 3],
    wrap_start: u32,
    pub extents: [u32; 3],
    position_stride: u32,
    channel_stride: u32,
    pub signal: u32,
    /// [`Placement::first_layer`].
    pub first_layer: u32,
    colour: u32,
}

/// Where a signal, or a band of it, lies in the sample vectors of its batch.
#[derive(Debug, Clone, Copy)]
pub struct Placement {
    pub signal: usize,
    pub shape: Shape,
    /// For a band: the coordinate in the whole signal, along the first axis, at which the band begins.
    pub first_layer: usize,
    // The remaining fields are those of `Tile` in `tile.wgsl`.
    pub start: usize,
    pub wrap_start: usize,
    pub position_stride: usize,
    pub channel_stride: usize,
}

impl Placement {
    fn tiles(&self, tile_shape: &TileShape) -> Vec<GpuTile> {
        let size = self.shape.extents();
        let taps = tile_shape.dictionary.filter_size.extents();
        let [frames, rows, columns] = [0, 1, 2].map(|axis| cut_axis(size[axis], taps[axis], tile_shape.extents[axis]));
        let [row_colours, column_colours] = [&rows, &columns].map(|spans| colour_count(spans));
        let mut tiles = Vec::new();
        for (t, y) in frames.iter().flat_map(|t| rows.iter().map(move |y| (t, y))) {
            tiles.extend(columns.iter().map(|x| GpuTile {
                corner: [t, y, x].map(|span| span.positions.start as u32),
                start: self.start as u32,
                extents: [t, y, x].map(|span| span.positions.len() as u32),
                wrap_start: self.wrap_start as u32,
                size: size.map(|size| size as u32),
                position_stride: self.position_stride as u32,
                channel_stride: self.channel_stride as u32,
                signal: self.signal as u32,
                first_layer: self.first_layer as u32,
                colour: ((t.colour * row_colours + y.colour) * column_colours + x.colour) as u32,
            }));
        }
        tiles
    }
}

/// Some tiles of one batch, sorted by colour.
pub struct Segment {
    pub tiles: Vec<GpuTile>,
    pub table: BufferId,
    pub starts: BufferId,
    pub entries: BufferId,
    /// For each colour, the range of `tiles` that have that colour.
    colours: Vec<Range<usize>>,
}

impl Segment {
    /// Starts a dispatch with `groups` workgroups, and with the parameter that `lists.wgsl` needs.
    pub fn dispatch(&self, kernel: Kernel, groups: usize) -> Dispatch {
        Dispatch::groups(kernel, groups).index("tiles", self.tiles.len())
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

    /// Adds the tiles of one batch, and returns the batch's index. `other_bytes` is the size for one tile of the caller's
    /// largest array of tiles.
    pub fn add_batch(
        &mut self,
        placements: &[Placement],
        other_bytes: usize,
        buffers: &mut Buffers,
        limits: DeviceLimits,
    ) -> usize {
        let mut tiles: Vec<GpuTile> = placements.iter().flat_map(|placement| placement.tiles(&self.shape)).collect();
        tiles.sort_by_key(|tile| tile.colour);
        let list_bytes = size_of::<ListEntry>() * self.capacity;
        let tile_bytes = list_bytes.max(4 * self.shape.starts()).max(other_bytes);
        let first = self.segments.len();
        for range in split(tiles.len(), limits.binding_bytes / tile_bytes) {
            let tiles = &tiles[range];
            let mut end = 0;
            let colour_range = |same_colour: &[GpuTile]| {
                end += same_colour.len();
                end - same_colour.len()..end
            };
            self.segments.push(Segment {
                colours: tiles.chunk_by(|a, b| a.colour == b.colour).map(colour_range).collect(),
                table: buffers.with_contents("tiles", bytemuck::cast_slice(tiles)),
                starts: buffers.add("starts", 4 * self.shape.starts() * tiles.len()),
                entries: buffers.add("entries", list_bytes * tiles.len()),
                tiles: tiles.to_vec(),
            });
        }
        self.batches.push(first..self.segments.len());
        self.batches.len() - 1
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

    /// Starts the dispatches of a kernel whose workgroups walk the lists of one colour. For each entry, the kernel takes
    /// at most `loops` iterations of loops, and multiplies by the entry's filter `filter_uses` times. Each dispatch
    /// comes with its number of tiles.
    pub fn for_each_colour(
        &self,
        segment: &Segment,
        kernel: &Kernel,
        loops: usize,
        filter_uses: usize,
    ) -> Vec<(Dispatch, usize)> {
        let taps = filter_uses * self.shape.dictionary.taps();
        let max_multiplies = filter_uses * self.shape.region_samples();
        // The executor divides a dispatch by its tiles, which does not shorten the walk through one list.
        let max_pages = (MAX_LOOPS / loops).min(MAX_MULTIPLIES / (max_multiplies * MIN_COUNTED_TILES)) / PAGE;
        let mut dispatches = Vec::new();
        for tiles in &segment.colours {
            for pages in split(self.capacity / PAGE, max_pages) {
                // Lists are rarely long enough to reach a second dispatch.
                let counted_tiles = if pages.start == 0 { tiles.len() } else { 0 };
                let dispatch = segment
                    .dispatch(kernel.clone(), tiles.len())
                    .index("first_tile", tiles.start)
                    .index("first_slot", PAGE * pages.start)
                    .index("end_slot", PAGE * pages.end)
                    .multiplies(taps * self.nonzeros_in(counted_tiles))
                    .max_multiplies(max_multiplies * PAGE * pages.len() * tiles.len().max(MIN_COUNTED_TILES));
                dispatches.push((dispatch, counted_tiles));
            }
        }
        dispatches
    }
}
