//! Cuts a signal into tiles, and describes each tile for the kernels.

use dcsc_base::Shape;
use dcsc_core::backend::tile_colours::{Span, coloured_spans, min_spans};

use super::shape::TileShape;

/// Where a signal, or a band of it, lies in the sample vectors of its batch.
#[derive(Debug, Clone, Copy)]
pub struct Placement {
    pub signal: usize,
    pub shape: Shape,
    /// For a band: the coordinate in the whole signal, along the first axis, at which the band begins.
    pub first_layer: usize,
    /// The index of the first sample.
    pub start: usize,
    /// The index at which the samples continue after the end of the first axis. This is `start`, except in a band.
    pub wrap_start: usize,
}

/// The struct `Tile` of `tile.wgsl`.
#[repr(C)]
#[derive(Debug, Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
pub struct GpuTile {
    pub extents: [u32; 3],
    start: u32,
    limits: [u32; 3],
    pub signal: u32,
    jumps: [u32; 3],
    pub rank: u32,
    strides: [u32; 2],
    pub layer: u32,
    is_paused: u32,
}

impl GpuTile {
    pub fn paused_if(self, is_paused: bool) -> Self {
        Self { is_paused: is_paused.into(), ..self }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Tile {
    pub on_gpu: GpuTile,
    /// The coordinates of the first position in the whole signal.
    pub corner: [u32; 3],
    pub colour: u32,
    /// For each axis, the ranks of the tile before and of the tile after, within the tile's placement.
    pub neighbours: [[u32; 2]; 3],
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

impl Placement {
    /// The tiles in row-major order, with ranks from `first_rank` on.
    pub fn tiles(&self, tile_shape: &TileShape, first_rank: usize) -> Vec<Tile> {
        let size = self.shape.extents();
        let first_axis = 3 - self.shape.axes();
        let channels = tile_shape.dictionary.channels;
        let taps = tile_shape.dictionary.filter_size.extents();
        let spans = [0, 1, 2].map(|axis| cut_axis(size[axis], taps[axis], tile_shape.extents[axis]));
        let colours = spans.each_ref().map(|spans| colour_count(spans));
        let grid = self.shape.with_extents(spans.each_ref().map(Vec::len));
        let strides = [size[1] * size[2] * channels, size[2] * channels, channels];
        // The kernels add with wrapping, so a jump back is a large number.
        let jumps = [0, 1, 2].map(|axis| {
            let to_next_band = if axis == first_axis { self.wrap_start - self.start } else { 0 };
            to_next_band.wrapping_sub(size[axis] * strides[axis]) as u32
        });
        let tile = |index: usize| {
            let [t, y, x] = grid.position(index);
            let own = [&spans[0][t], &spans[1][y], &spans[2][x]];
            let corner = own.map(|span| span.positions.start);
            let neighbour = |axis: usize, step: isize| {
                (first_rank + grid.moved(index, [0, 1, 2].map(|other| if other == axis { step } else { 0 }))) as u32
            };
            let on_gpu = GpuTile {
                extents: own.map(|span| span.positions.len() as u32),
                start: (self.start + channels * self.shape.index(corner)) as u32,
                limits: [size[0] - corner[0], size[1] - corner[1], channels * (size[2] - corner[2])].map(|n| n as u32),
                signal: self.signal as u32,
                jumps,
                rank: (first_rank + index) as u32,
                strides: [strides[0] as u32, strides[1] as u32],
                layer: 0,
                is_paused: 0,
            };
            Tile {
                on_gpu,
                corner: [0, 1, 2]
                    .map(|axis| (corner[axis] + usize::from(axis == first_axis) * self.first_layer) as u32),
                colour: ((own[0].colour * colours[1] + own[1].colour) * colours[2] + own[2].colour) as u32,
                neighbours: [0, 1, 2].map(|axis| [neighbour(axis, -1), neighbour(axis, 1)]),
            }
        };
        (0..grid.volume()).map(tile).collect()
    }
}
