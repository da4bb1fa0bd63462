//! The size of the tiles, and the constants that it gives the kernels.

use dcsc_core::model::{Blocks, DictionaryShape};

use crate::gpu::device_limits::{DeviceLimits, MAX_GROUP_SIZE, MAX_LOOPS, block};
use crate::gpu::kernel::Kernel;

/// The most positions in a tile. An entry's key is filter·MAX_POSITIONS + position.
pub const MAX_POSITIONS: usize = 256;
/// The number of consecutive entries of a list that are adjacent in memory.
pub const PAGE: usize = 32;
/// The longest strip, and the longest chunk of taps, that an invocation of a scan keeps in registers.
const MAX_STRIP: usize = 16;
/// A walk takes more lanes when each would have more taps than this.
const MAX_LANE_TAPS: usize = 8;
/// The most taps that a lane keeps in registers for a block of turns.
const MAX_BLOCK_TAPS: usize = 18;
/// The queue of a walk must hold at least two blocks.
const MIN_LANES: usize = 8;
/// The usual size of a subgroup, and the number of banks of workgroup memory.
const WARP: usize = 32;
/// The workgroup memory of a walk besides its region: the queue, and the sums over the lanes.
const WALK_BYTES: usize = 4608;
/// The codes that a run of `sweep_blocks` keeps in workgroup memory, and all of that kernel's memory besides the regions.
const RUN_CODES: usize = 128;
const BLOCK_WALK_BYTES: usize = 8192;
/// The loads that a lane issues together while it copies a region.
const MAX_COPY_BATCH: usize = 12;
/// A scan stages no more channels than fit in this much workgroup memory for each invocation, so that several
/// workgroups share a compute unit.
const SCAN_BYTES_PER_LANE: usize = 96;
/// The workgroup memory of a scan besides its regions, which is a scale for each tile.
const SCAN_OTHER_BYTES: usize = 4 * MAX_GROUP_SIZE;
/// With fewer taps, a rough scan would save less than it spends on rounding the samples.
const MIN_ROUGH_TAPS: usize = 32;

/// The size of the largest tile of a problem, and how workgroups handle a tile.
#[derive(Debug, Clone, Copy)]
pub struct TileShape {
    pub dictionary: DictionaryShape,
    pub extents: [usize; 3],
    /// Whether the kernels multiply the samples by a mask.
    pub is_masked: bool,
    pub blocks: Blocks,
    /// Whether the codes shrink in blocks, even in blocks of one.
    pub has_blocks: bool,
    pub limits: DeviceLimits,
}

/// The length of the strips or chunks of a row. Each of them must start at a multiple of four.
fn piece_length(row: usize) -> usize {
    if row <= MAX_STRIP { row } else { block(row, MAX_STRIP).next_multiple_of(4) }
}

impl TileShape {
    pub fn positions(&self) -> usize {
        self.extents.iter().product()
    }

    pub fn quads(&self) -> usize {
        self.dictionary.filters.div_ceil(4)
    }

    /// The number of words of one list in the table of starts.
    pub fn starts(&self) -> usize {
        4 * self.quads() + 1
    }

    /// The capacity of a list that can hold every code of its tile.
    pub fn full_capacity(&self) -> usize {
        (self.dictionary.filters * self.positions()).next_multiple_of(PAGE)
    }

    fn region_extents(&self) -> [usize; 3] {
        std::array::from_fn(|axis| self.extents[axis] + self.dictionary.filter_size.extents()[axis] - 1)
    }

    /// The number of rows of the region, and the samples in each.
    fn region_rows(&self) -> [usize; 2] {
        let [frames, rows, columns] = self.region_extents();
        [frames * rows, columns * self.dictionary.channels]
    }

    pub fn region_samples(&self) -> usize {
        self.region_rows().iter().product()
    }

    pub fn subgroup_size(&self) -> usize {
        self.limits.subgroup_size.unwrap_or(WARP)
    }

    /// The number of invocations that share a filter's taps in a walk. It is a power of two.
    pub fn lanes(&self) -> usize {
        let fewest = self.dictionary.taps().div_ceil(MAX_LANE_TAPS).next_power_of_two();
        fewest.clamp(self.subgroup_size().max(MIN_LANES), MAX_GROUP_SIZE)
    }

    pub fn lane_taps(&self) -> usize {
        self.dictionary.taps().div_ceil(self.lanes())
    }

    /// The number of vectors in the filters of a walk, as `arrange_filters.wgsl` lays them out.
    pub fn walk_vectors(&self) -> usize {
        (4 * self.quads() + 1) * self.lane_taps().div_ceil(4) * self.lanes()
    }

    /// The workgroup memory of a walk whose region has rows this far apart.
    pub fn walk_bytes(&self, pitch: usize) -> usize {
        let region = 4 * (1 + usize::from(self.is_masked)) * (self.region_rows()[0] * pitch + self.lanes());
        if self.has_blocks { self.blocks.joined * (region + 32) + BLOCK_WALK_BYTES } else { region + WALK_BYTES }
    }

    /// The distance between the region's rows in workgroup memory, or `None` if the region does not fit there.
    pub fn pitch(&self) -> Option<usize> {
        let [rows, samples] = self.region_rows();
        // If the pitch equals a filter's row modulo the number of banks, consecutive taps lie in consecutive banks.
        let overhang = self.dictionary.channels * (self.extents[2] - 1);
        let padded = if rows == 1 { samples } else { samples - overhang + overhang.next_multiple_of(WARP) };
        [padded, samples].into_iter().find(|&pitch| self.walk_bytes(pitch) <= self.limits.workgroup_bytes)
    }

    /// `COPY_COLUMNS` and `COPY_STEPS` of `staged_region.wgsl`. The columns are chosen for the fewest steps.
    pub fn copy_steps(&self) -> [usize; 2] {
        let [frames, rows, _] = self.region_extents();
        let [_, samples] = self.region_rows();
        let lanes = self.lanes();
        let widths = (0..=lanes.ilog2()).rev().map(|bits| 1 << bits).filter(|&width| width >= lanes.min(8));
        let choices = widths.map(|width| [width, frames * rows.div_ceil(lanes / width) * samples.div_ceil(width)]);
        // With one step for each row, a lane's column never changes, which saves half of the arithmetic.
        choices
            .min_by_key(|&[width, steps]| if width >= samples { steps } else { 2 * steps })
            .expect("there are widths")
    }

    /// The shader `shaders/{name}.wgsl`, with the constants of `tile.wgsl` and `lists.wgsl`.
    pub fn kernel(&self, name: &'static str) -> Kernel {
        let [frames, rows, columns] = self.extents;
        let [filter_frames, filter_rows, filter_columns] = self.dictionary.filter_size.extents();
        Kernel::new(name).flag("MASKED", self.is_masked).flag("BLOCKS_SHRINK", self.has_blocks).counts([
            ("PARTS", self.blocks.parts),
            ("JOINED", self.blocks.joined),
            ("QUAD", 4),
            ("CHANNELS", self.dictionary.channels),
            ("QUADS", self.quads()),
            ("TILE_FRAMES", frames),
            ("TILE_ROWS", rows),
            ("TILE_COLUMNS", columns),
            ("FILTER_FRAMES", filter_frames),
            ("FILTER_ROWS", filter_rows),
            ("FILTER_COLUMNS", filter_columns),
            ("MAX_POSITIONS", MAX_POSITIONS),
            ("PAGE", PAGE),
        ])
    }

    /// A shader that is built on `walk.wgsl`.
    pub fn walk_kernel(&self, name: &'static str) -> Kernel {
        self.with_regions(name, 1)
    }

    pub fn block_sweep_kernel(&self) -> Kernel {
        let run = (RUN_CODES / self.blocks.joined).clamp(1, self.lanes().min(64));
        self.with_regions("working_set/sweep_blocks", self.blocks.joined).count("RUN", run)
    }

    fn with_regions(&self, name: &'static str, regions: usize) -> Kernel {
        let lane_taps = self.lane_taps();
        let [copy_columns, copy_steps] = self.copy_steps();
        self.kernel(name).with_group_size(self.lanes()).flag("STAGED", self.pitch().is_some()).counts([
            ("REGIONS", regions),
            ("LANE_TAPS", lane_taps),
            ("LANE_VECTORS", lane_taps.div_ceil(4)),
            ("CHAINS", lane_taps.div_ceil(4).min(4)),
            ("BLOCK", [4, 2].into_iter().find(|turns| turns * lane_taps <= MAX_BLOCK_TAPS).unwrap_or(1)),
            ("PITCH", self.pitch().unwrap_or(0)),
            ("COPY_COLUMNS", copy_columns),
            ("COPY_STEPS", copy_steps),
            ("COPY_BATCH", block(copy_steps, MAX_COPY_BATCH)),
        ])
    }

    /// `STRIP` of `correlation.wgsl`.
    pub fn strip(&self) -> usize {
        piece_length(self.extents[2])
    }

    /// The number of invocations that a scan has for each tile.
    pub fn scan_items(&self) -> usize {
        self.extents[0] * self.extents[1] * self.extents[2].div_ceil(self.strip()) * self.quads()
    }

    /// The shader `scan.wgsl`, in f32 or on bytes.
    pub fn scan_kernel(&self, is_rough: bool) -> Kernel {
        let [rows, _] = self.region_rows();
        let channels = self.dictionary.channels;
        let filter_columns = self.dictionary.filter_size.extents()[2];
        let strip = self.strip();
        let chunk = piece_length(filter_columns);
        let pack = if is_rough { 4 } else { 1 };
        let columns = self.extents[2].next_multiple_of(strip) + filter_columns.next_multiple_of(chunk) - 1;
        // With an odd number of vectors in a row, the rows start in different memory banks.
        let row_vectors = columns.div_ceil(4) | 1;
        let items = self.scan_items();
        let group_tiles = |size: usize| match size.is_multiple_of(items) || items.is_multiple_of(size) {
            true => size.div_ceil(items),
            false => (size - 1).div_ceil(items) + 1,
        };
        let channel_bytes = |size: usize| 16 * group_tiles(size) * rows * row_vectors;
        let sizes = [128, 256, 64, 32].into_iter().filter(|&size| size >= self.subgroup_size());
        // The lanes that copy one tile's region together, and the iterations of the copies' loops in a rough scan.
        let tile_lanes = |size: usize| (rows * row_vectors).next_power_of_two().min(size);
        let copy_loops = |size: usize| {
            let passes = group_tiles(size).div_ceil(size / tile_lanes(size));
            channels * passes * (2 * (rows * row_vectors).div_ceil(tile_lanes(size)) + 4)
        };
        let max_bytes = self.limits.workgroup_bytes.saturating_sub(SCAN_OTHER_BYTES);
        let max_loops = (MAX_LOOPS / self.blocks.joined).saturating_sub(self.dictionary.taps() + 2 * channels);
        let mut fitting = sizes.filter(|&size| channel_bytes(size) <= max_bytes && copy_loops(size) <= max_loops);
        let staged_size =
            fitting.clone().find(|&size| channel_bytes(size) <= SCAN_BYTES_PER_LANE * size).or_else(|| fitting.next());
        let size = staged_size.unwrap_or(MAX_GROUP_SIZE / 2);
        let room = (SCAN_BYTES_PER_LANE * size).min(max_bytes);
        let staged_channels = staged_size.map_or(channels, |_| block(channels, (room / channel_bytes(size)).max(1)));
        let kernel = self.kernel("working_set/scan").with_group_size(size).flag("ROUGH", is_rough);
        kernel.flag("STAGED", staged_size.is_some()).counts([
            ("STRIP", strip),
            ("PACK", pack),
            ("CHUNK", chunk.div_ceil(pack)),
            ("WINDOW_VECTORS", (strip + chunk.next_multiple_of(pack) - pack).div_ceil(4)),
            ("ROW_VECTORS", row_vectors),
            ("GROUP_TILES", group_tiles(size)),
            ("TILE_LANES", (staged_channels * rows * row_vectors).next_power_of_two().min(size)),
            ("STAGED_CHANNELS", staged_channels),
        ])
    }

    /// Whether a scan on bytes is faster than one in f32.
    pub fn gains_from_rough_scans(&self) -> bool {
        let columns = self.dictionary.filter_size.extents()[2];
        !self.has_blocks && self.limits.has_byte_dots && columns > 2 && self.dictionary.taps() >= MIN_ROUGH_TAPS
    }

    /// The number of vectors in the filters of a rough scan.
    pub fn rough_vectors(&self) -> usize {
        let columns = self.dictionary.filter_size.extents()[2];
        self.quads() * (self.dictionary.taps() / columns * columns.div_ceil(4) + 1)
    }

    /// The multiply-adds of a scan of one tile.
    pub fn scan_multiplies(&self) -> usize {
        self.positions() * self.dictionary.filters * self.dictionary.taps()
    }
}
