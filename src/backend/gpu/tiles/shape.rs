//! Chooses the size of the tiles, and gives the kernels their constants.

use crate::backend::gpu::device_limits::{DeviceLimits, block};
use crate::backend::gpu::kernel::Kernel;
use crate::backend::tile_colours::{Span, coloured_spans, min_spans};
use crate::model::{DictionaryShape, ProblemSpec, Shape};

/// The most positions in a tile. An entry's key is filter·MAX_POSITIONS + position.
pub const MAX_POSITIONS: usize = 256;
/// The number of consecutive entries of a list that are adjacent in memory.
pub const PAGE: usize = 32;
/// The longest strip, and the longest chunk of taps, that an invocation of a correlation keeps in registers.
const MAX_STRIP: usize = 16;
/// A region gets more lanes when a lane would keep more vectors of samples, weights and taps than this in registers.
const MAX_LANE_VECTORS: usize = 21;
/// wgpu's default limit on the invocations of a workgroup.
const MAX_GROUP_SIZE: usize = 256;
/// The usual size of a subgroup.
const WARP: usize = 32;
/// The lengths that are tried for each side of a tile.
const SIDES: [usize; 17] = [1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 24, 32, 48, 64, 128, 256];

// The next constants predict the time of a sweep on a large card, in instructions of one subgroup. They are estimates
// from the kernel's text.
/// A further colour also means thinner tiles, which make the scan slower. This time includes that cost.
const DISPATCH_TIME: f64 = 10_000.0;
const ENTRY_TIME: f64 = 50.0;
/// The time in the update of an entry for each stack that a lane owns, and for each vector of those stacks.
const ENTRY_STACK_TIME: f64 = 10.0;
const ENTRY_VECTOR_TIME: f64 = 9.0;
/// The time to load and store one of a lane's vectors.
const TILE_VECTOR_TIME: f64 = 100.0;
const TILE_TIME: f64 = 400.0;
/// The number of subgroups that run at full speed at the same time.
const PARALLEL_SUBGROUPS: f64 = 512.0;
const TYPICAL_NONZEROS_PER_SAMPLE: f64 = 0.2;

/// The size of the largest tile of a problem, and how workgroups handle a tile.
#[derive(Debug, Clone, Copy)]
pub struct TileShape {
    pub dictionary: DictionaryShape,
    pub extents: [usize; 3],
    /// Whether the kernels multiply the samples by a mask.
    pub is_masked: bool,
    pub limits: DeviceLimits,
}

/// Cuts an axis into spans of at most `max_length` positions. The colours count from 0.
pub fn cut_axis(size: usize, taps: usize, max_length: usize) -> Vec<Span> {
    let margin = taps - 1;
    let fewest = size.div_ceil(max_length).max(min_spans(size, margin));
    // A few more spans may complete the last period of the colours, which saves colours.
    let choices = (fewest..=size.min(fewest + 3)).map(|count| coloured_spans(size, margin, count));
    let mut spans = choices.min_by_key(|spans| colour_count(spans)).expect("the range is not empty");
    let first_colour = spans[0].colour;
    spans.iter_mut().for_each(|span| span.colour -= first_colour);
    spans
}

pub fn colour_count(spans: &[Span]) -> usize {
    spans.iter().map(|span| span.colour - spans[0].colour + 1).max().unwrap_or(0)
}

/// The length of the strips or chunks of a row. Each of them must start at a multiple of four.
fn piece_length(row: usize) -> usize {
    if row <= MAX_STRIP { row } else { block(row, MAX_STRIP).next_multiple_of(4) }
}

/// One way to cut one axis of all signals.
#[derive(Clone, Copy)]
struct AxisChoice {
    /// The longest span of any signal.
    length: usize,
    /// The spans and the colours of the largest signal.
    spans: usize,
    colours: usize,
}

fn axis_choices(axis: usize, taps: usize, largest: Shape, shapes: &[Shape]) -> Vec<AxisChoice> {
    // Beyond this size an axis is cut as a longer one would be, and cutting it takes time.
    let shorten = |shape: &Shape| shape.extents()[axis].min(64 * (MAX_POSITIONS + taps));
    let mut sizes: Vec<usize> = shapes.iter().map(shorten).collect();
    sizes.sort_unstable();
    sizes.dedup();
    let choice = |side: usize| {
        let longest = |&size: &usize| size.div_ceil(cut_axis(size, taps, side).len());
        let length = sizes.iter().map(longest).max().expect("there is a shape");
        let spans = cut_axis(shorten(&largest), taps, length);
        let count = spans.len() * largest.extents()[axis] / shorten(&largest);
        AxisChoice { length, spans: count, colours: colour_count(&spans) }
    };
    let mut choices: Vec<AxisChoice> = SIDES.into_iter().map(choice).collect();
    choices.dedup_by_key(|choice| choice.length);
    choices
}

impl TileShape {
    /// Chooses the tiles whose sweep is predicted to be the fastest on a large card. Small tiles give a small problem
    /// enough workgroups, and large tiles have less overlap. All batches of a streamed problem get the same choice.
    pub fn new(spec: &ProblemSpec, shapes: &[Shape], is_masked: bool, limits: DeviceLimits) -> Self {
        let dictionary = spec.dictionary;
        let shapes = [shapes, &spec.all_shapes].concat();
        let largest = *shapes.iter().max_by_key(|shape| (shape.volume(), shape.extents())).expect("there is a shape");
        let taps = dictionary.filter_size.extents();
        let [frames, rows, columns] = [0, 1, 2].map(|axis| axis_choices(axis, taps[axis], largest, &shapes));
        let examples = spec.total_positions as f64 / largest.volume() as f64;
        let mut best = (f64::INFINITY, Self { dictionary, extents: [1; 3], is_masked, limits });
        for (t, y) in frames.iter().flat_map(|t| rows.iter().map(move |y| (t, y))) {
            for axes in columns.iter().map(|x| [t, y, x]) {
                let shape = Self { extents: axes.map(|axis| axis.length), ..best.1 };
                let tiles = examples * axes.iter().map(|axis| axis.spans as f64).product::<f64>();
                let time = shape.sweep_time(tiles, axes.iter().map(|axis| axis.colours as f64).product());
                if shape.positions() <= MAX_POSITIONS && time < best.0 {
                    best = (time, shape);
                }
            }
        }
        best.1
    }

    fn sweep_time(&self, tiles: f64, colours: f64) -> f64 {
        let subgroups = self.lanes().div_ceil(self.lane_step());
        let stacks = self.stacks().div_ceil(self.lanes()) as f64;
        let vectors = stacks * self.folds() as f64;
        let entries = TYPICAL_NONZEROS_PER_SAMPLE * (self.positions() * self.dictionary.channels) as f64;
        let of_entry = ENTRY_TIME + ENTRY_STACK_TIME * stacks + ENTRY_VECTOR_TIME * vectors;
        let of_tile = TILE_TIME + TILE_VECTOR_TIME * vectors + entries * of_entry;
        colours * (DISPATCH_TIME + of_tile * (1.0 + subgroups as f64 * tiles / colours / PARALLEL_SUBGROUPS))
    }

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

    pub fn region_samples(&self) -> usize {
        self.dictionary.channels * self.region_extents().iter().product::<usize>()
    }

    /// The number of vectors of four samples in a row of the region.
    fn row_vectors(&self) -> usize {
        (self.dictionary.channels * self.region_extents()[2]).div_ceil(4)
    }

    /// The number of vectors in a stack. `region.wgsl` defines stacks.
    fn folds(&self) -> usize {
        self.region_extents()[1].div_ceil(self.dictionary.filter_size.extents()[1])
    }

    fn stacks(&self) -> usize {
        self.region_extents()[0] * self.dictionary.filter_size.extents()[1] * self.row_vectors()
    }

    /// The number of invocations that share a region. They fill whole subgroups.
    pub fn lanes(&self) -> usize {
        let stack_vectors = self.folds() * (1 + usize::from(self.is_masked)) + 1;
        let lane_stacks = (MAX_LANE_VECTORS / stack_vectors).max(1);
        self.stacks().div_ceil(lane_stacks).next_multiple_of(self.lane_step()).min(MAX_GROUP_SIZE)
    }

    fn lane_step(&self) -> usize {
        self.limits.subgroup_sizes.map_or(WARP, |[_, largest]| largest)
    }

    /// A code starts at a multiple of this many floats from the start of a vector.
    fn shift_step(&self) -> usize {
        if self.extents[2] == 1 { 4 } else { 1 << self.dictionary.channels.trailing_zeros().min(2) }
    }

    fn filter_row_vectors(&self) -> usize {
        (self.dictionary.channels * self.dictionary.filter_size.extents()[2] + 4 - self.shift_step()).div_ceil(4)
    }

    /// The number of vectors in all shifted copies of all filters.
    pub fn shifted_vectors(&self) -> usize {
        let [frames, rows, _] = self.dictionary.filter_size.extents();
        self.dictionary.filters * (4 / self.shift_step()) * frames * rows * self.filter_row_vectors()
    }

    pub fn correlation_vectors(&self) -> usize {
        self.quads() * self.dictionary.taps()
    }

    /// The shader `shaders/{name}.wgsl`, with the constants of `tile.wgsl`, `lists.wgsl` and `shifts.wgsl`.
    pub fn kernel(&self, name: &'static str) -> Kernel {
        let [frames, rows, columns] = self.extents;
        let [filter_frames, filter_rows, filter_columns] = self.dictionary.filter_size.extents();
        Kernel::new(name).flag("MASKED", self.is_masked).counts([
            ("VECTOR_FLOATS", 4),
            ("CHANNELS", self.dictionary.channels),
            ("QUADS", self.quads()),
            ("FIRST_AXIS", 3 - self.dictionary.filter_size.axes()),
            ("TILE_FRAMES", frames),
            ("TILE_ROWS", rows),
            ("TILE_COLUMNS", columns),
            ("FILTER_FRAMES", filter_frames),
            ("FILTER_ROWS", filter_rows),
            ("FILTER_COLUMNS", filter_columns),
            ("MAX_POSITIONS", MAX_POSITIONS),
            ("PAGE", PAGE),
            ("SHIFT_STEP", self.shift_step()),
            ("FILTER_ROW_VECTORS", self.filter_row_vectors()),
        ])
    }

    /// A shader that is built on `region.wgsl`.
    pub fn region_kernel(&self, name: &'static str) -> Kernel {
        let lanes = self.lanes();
        let counts = [
            ("ROW_VECTORS", self.row_vectors()),
            ("FOLDS", self.folds()),
            ("LANE_STACKS", self.stacks().div_ceil(lanes)),
        ];
        self.kernel(name).with_group_size(lanes).counts(counts)
    }

    /// `STRIP` of `strips.wgsl`.
    pub fn strip(&self) -> usize {
        piece_length(self.extents[2])
    }

    pub fn strips(&self) -> usize {
        self.extents[0] * self.extents[1] * self.extents[2].div_ceil(self.strip())
    }

    /// A shader that is built on `correlation.wgsl`, and its number of workgroups for each tile.
    pub fn correlation_kernel(&self, name: &'static str) -> (Kernel, usize) {
        let columns = self.extents[2];
        let [region_frames, region_rows, _] = self.region_extents();
        let filter_columns = self.dictionary.filter_size.extents()[2];
        let strip = self.strip();
        let chunk = piece_length(filter_columns);
        let row_vectors = (columns.next_multiple_of(strip) + filter_columns.next_multiple_of(chunk) - 1).div_ceil(4);
        let vectors = self.dictionary.channels * region_frames * region_rows * row_vectors;
        let is_staged = 16 * vectors <= self.limits.workgroup_bytes;
        let invocations = self.strips() * self.quads();
        let group_size = block(invocations, MAX_GROUP_SIZE).next_multiple_of(self.lane_step());
        let groups = invocations.div_ceil(group_size);
        let kernel = self.kernel(name).with_group_size(group_size).flag("STAGED", is_staged).counts([
            ("STRIP", strip),
            ("CHUNK", chunk),
            ("WINDOW_VECTORS", (strip + chunk - 1).div_ceil(4)),
            ("STAGED_ROW_VECTORS", row_vectors),
            // An array cannot be empty.
            ("STAGED_VECTORS", if is_staged { vectors } else { 1 }),
            ("GROUPS_PER_TILE", groups),
        ]);
        (kernel, groups)
    }

    /// The multiply-adds of a correlation on one tile.
    pub fn correlation_multiplies(&self) -> usize {
        self.positions() * self.dictionary.filters * self.dictionary.taps()
    }
}
