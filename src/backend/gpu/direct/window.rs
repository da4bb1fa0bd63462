//! The constants that the direct kernels are compiled with. `shaders/direct/include/window.wgsl` explains the terms.

use crate::backend::gpu::kernel::Kernel;
use crate::backend::gpu::sizes::{TEXTURE_WIDTH, block};
use crate::model::Shape;

/// Signals and filters with one axis are cut into rows of this many columns.
pub const ONE_AXIS_COLUMNS: usize = 16;
/// The number of columns of codes that one invocation of `convolve_codes` takes. No chunk is longer.
pub const BLOCK: usize = ONE_AXIS_COLUMNS;
/// The number of rows of codes that one invocation of `correlate_codes` takes at a time.
pub const PIECE: usize = 128;
/// The largest number of taps of a row that an invocation keeps in registers.
const MAX_CHUNK: usize = 16;
/// The largest number of texels of sums that an invocation keeps in registers.
const MAX_PART_TEXELS: usize = 13;
/// With fewer invocations than this, `project` would leave a large card idle.
pub const ENOUGH_INVOCATIONS: usize = 16_384;

/// The filter's window, and how the direct kernels slide it over the signals of one group.
#[derive(Debug, Clone, Copy)]
pub struct Window {
    pub channels: usize,
    pub size: Shape,
    /// The number of positions along x that one invocation of `project` owns.
    pub strip: usize,
    /// Whether the group has a single example, whose even and odd samples fill the two parts of each complex number.
    pub halved: bool,
}

impl Window {
    /// Chooses the longest strips that waste little work and still leave enough invocations.
    pub fn new(channels: usize, size: Shape, signal: Shape, quads: usize, examples: usize) -> Self {
        let halved = examples == 1 && signal.extents()[2] > 2 && signal.extents()[2].is_multiple_of(2);
        let with = |strip: usize| Self { channels, size, strip, halved };
        let [frames, height, width] = with(4).grid(signal);
        let cost = |strip: &usize| {
            let invocations = quads * examples * frames * height * width.div_ceil(*strip);
            // Loading a row of taps costs about as much as using the row on twelve positions.
            invocations.max(ENOUGH_INVOCATIONS) * (strip + 12)
        };
        with([8, 12, 16, 20, 24, 28].into_iter().min_by_key(cost).expect("there are strips"))
    }

    pub fn has_one_axis(&self) -> bool {
        self.size.axes() == 1
    }

    /// The frames, rows and columns of a signal or of the filter.
    pub fn grid(&self, shape: Shape) -> [usize; 3] {
        if self.has_one_axis() {
            [1, shape.volume().div_ceil(ONE_AXIS_COLUMNS), ONE_AXIS_COLUMNS]
        } else {
            shape.extents()
        }
    }

    pub fn taps(&self) -> [usize; 3] {
        self.grid(self.size)
    }

    pub fn filter_rows(&self) -> usize {
        self.channels * self.taps()[0] * self.taps()[1]
    }

    /// The number of a row's taps that are processed at a time. Every chunk must start at the start of a texel.
    fn chunk(&self) -> usize {
        let columns = self.taps()[2];
        if columns <= MAX_CHUNK { columns } else { block(columns, MAX_CHUNK).next_multiple_of(4) }
    }

    pub fn padded_columns(&self) -> usize {
        self.taps()[2].next_multiple_of(self.chunk())
    }

    pub fn chunks(&self) -> usize {
        self.padded_columns() / self.chunk()
    }

    /// The number of texels of one filter, as `arrange_rows` writes it.
    pub fn filter_texels(&self) -> usize {
        self.filter_rows() * self.padded_columns().div_ceil(4)
    }

    /// The number of texels that one invocation of `convolve_codes` writes.
    pub fn block_texels(&self) -> usize {
        self.channels * (BLOCK + self.chunk()).div_ceil(4)
    }

    /// The number of rows of a column that one list covers. No filter reaches over more than two lists.
    pub fn segment(&self) -> usize {
        self.taps()[1].max(16)
    }

    /// The number of lags at which two filters overlap.
    pub fn lags(&self) -> usize {
        self.size.extents().iter().map(|size| 2 * size - 1).product()
    }

    /// Returns the number of invocations that compute one filter's sums, and the number of texels that each owns.
    pub fn parts_and_texels(&self) -> (usize, usize) {
        let texels = self.filter_rows() * self.taps()[2].div_ceil(4);
        let parts = texels.div_ceil(MAX_PART_TEXELS).next_multiple_of(4);
        (parts, texels.div_ceil(parts))
    }

    /// The shader `shaders/{name}.wgsl`, with the constants that `window.wgsl` describes.
    pub fn kernel(&self, name: &'static str) -> Kernel {
        let [frames, rows, columns] = self.taps();
        let (parts, part_texels) = self.parts_and_texels();
        Kernel::new(name).flag("ONE_AXIS", self.has_one_axis()).flag("HALVED", self.halved).counts([
            ("TEXTURE_WIDTH", TEXTURE_WIDTH),
            ("FOUR", 4),
            ("SEVEN", 7),
            ("CHANNELS", self.channels),
            ("TAPS", self.size.volume()),
            ("FRAMES", frames),
            ("ROWS", rows),
            ("COLUMNS", columns),
            ("SIDES", 1 + usize::from(self.halved)),
            ("CHUNK", self.chunk()),
            ("CHUNKS", self.chunks()),
            ("CHUNK_TEXELS", self.chunk().div_ceil(4)),
            ("BLOCK", BLOCK),
            ("SEGMENT", self.segment()),
            ("STRIP", self.strip),
            ("STRIP_TEXELS", (self.strip + self.chunk() - 1).div_ceil(4)),
            ("ROW_TEXELS", columns.div_ceil(4)),
            ("PARTS", parts),
            ("PART_TEXELS", part_texels),
            ("PIECE", PIECE),
        ])
    }
}
