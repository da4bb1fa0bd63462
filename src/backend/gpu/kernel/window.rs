//! What the direct kernels are specialised for. `shaders/include/window.wgsl` explains the terms.

use super::source::Source;
use crate::backend::gpu::sizes::{TEXTURE_WIDTH, block};
use crate::model::Shape;

/// The columns that signals and filters of one axis are cut into.
pub const HELIX: usize = 16;
/// The columns of codes that an invocation of `convolve_codes` takes. No chunk is longer.
pub const BLOCK: usize = HELIX;
/// The rows of codes that an invocation of `correlate_codes` takes at a time.
pub const PIECE: usize = 128;
/// The most taps of a row, and texels of sums, that an invocation keeps in registers.
const MAX_CHUNK: usize = 16;
const MAX_OWN: usize = 13;
/// With fewer invocations than this, `project` would leave a large card idle.
pub const ENOUGH_INVOCATIONS: usize = 16_384;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Window {
    pub channels: usize,
    pub size: Shape,
    pub strip: usize,
    /// Whether a lone example fills both parts of each complex number.
    pub halved: bool,
}

impl Window {
    /// With the longest strips that waste little and still leave enough invocations.
    pub fn new(channels: usize, size: Shape, signal: Shape, quads: usize, examples: usize) -> Self {
        let halved = examples == 1 && signal.extents()[2] > 2 && signal.extents()[2].is_multiple_of(2);
        let with = |strip: usize| Self { channels, size, strip, halved };
        let [frames, height, width] = with(4).grid(signal);
        let cost = |strip: &usize| {
            let invocations = quads * examples * frames * height * width.div_ceil(*strip);
            // Loading a row of taps costs about as much as using it on twelve positions.
            invocations.max(ENOUGH_INVOCATIONS) * (strip + 12)
        };
        with([8, 12, 16, 20, 24, 28].into_iter().min_by_key(cost).expect("there are strips"))
    }

    pub fn is_helix(&self) -> bool {
        self.size.axes() == 1
    }

    /// The frames, rows and columns of a signal or of the filter.
    pub fn grid(&self, shape: Shape) -> [usize; 3] {
        if self.is_helix() { [1, shape.volume().div_ceil(HELIX), HELIX] } else { shape.extents() }
    }

    pub fn taps(&self) -> [usize; 3] {
        self.grid(self.size)
    }

    pub fn filter_rows(&self) -> usize {
        self.channels * self.taps()[0] * self.taps()[1]
    }

    /// A row's taps are taken this many at a time. Later chunks must start on a texel.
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

    /// The texels of one filter, by rows.
    pub fn filter_texels(&self) -> usize {
        self.filter_rows() * self.padded_columns().div_ceil(4)
    }

    /// The texels that an invocation of `convolve_codes` writes.
    pub fn block_texels(&self) -> usize {
        self.channels * (BLOCK + self.chunk()).div_ceil(4)
    }

    /// The rows of a column that share a list. No filter reaches over more than two lists.
    pub fn segment(&self) -> usize {
        self.taps()[1].max(16)
    }

    /// The lags at which two filters overlap.
    pub fn lags(&self) -> usize {
        self.size.extents().iter().map(|size| 2 * size - 1).product()
    }

    /// How many invocations share one filter's sums, and the texels that each owns.
    pub fn parts_and_own(&self) -> (usize, usize) {
        let texels = self.filter_rows() * self.taps()[2].div_ceil(4);
        let parts = texels.div_ceil(MAX_OWN).next_multiple_of(4);
        (parts, texels.div_ceil(parts))
    }

    pub(super) fn constants<'a>(&self, source: &'a mut Source) -> &'a mut Source {
        let [frames, rows, columns] = self.taps();
        let (parts, own) = self.parts_and_own();
        source
            .count("TEXTURE_WIDTH", TEXTURE_WIDTH)
            .count("FOUR", 4)
            .count("SEVEN", 7)
            .count("CHANNELS", self.channels)
            .count("TAPS", self.size.volume())
            .count("FRAMES", frames)
            .count("ROWS", rows)
            .count("COLUMNS", columns)
            .flag("HELIX", self.is_helix())
            .flag("HALVED", self.halved)
            .count("SIDES", 1 + usize::from(self.halved))
            .count("CHUNK", self.chunk())
            .count("CHUNKS", self.chunks())
            .count("CHUNK_TEXELS", self.chunk().div_ceil(4))
            .count("BLOCK", BLOCK)
            .count("SEGMENT", self.segment())
            .count("STRIP", self.strip)
            .count("STRIP_TEXELS", (self.strip + self.chunk() - 1).div_ceil(4))
            .count("ROW_TEXELS", columns.div_ceil(4))
            .count("PARTS", parts)
            .count("OWN", own)
            .count("PIECE", PIECE)
            .text(include_str!("../../../../shaders/include/window.wgsl"))
    }
}
