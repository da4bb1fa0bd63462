//! Cuts signals into tiles that fit the cache, and colours the tiles for parallel updates.
//!
//! The codes of two tiles of one colour never touch the same sample. The tiling does not depend on the number of
//! threads.

use std::ops::Range;

use dcsc_base::Shape;

use crate::backend::tile_colours::{Span, coloured_spans, min_spans};
use crate::model::ProblemSpec;

/// The target number of samples in a tile, over all channels.
const TILE_SAMPLES: f64 = 7500.0;
/// The target number of samples in the tiles of all joined signals together.
const JOINED_SAMPLES: f64 = 30_000.0;
/// With two or three axes, tiles with more positions than this were slower.
const MAX_TILE_POSITIONS: f64 = 2500.0;
/// Small problems get smaller tiles, so that the threads have about this many tiles of each colour to work on.
const TILES_PER_COLOUR: f64 = 8.0;

/// A box of code positions in one signal. The tile's region is the set of samples that those codes touch.
#[derive(Debug, Clone)]
pub struct CacheTile {
    pub signal: usize,
    /// The index of the signal's first sample in a vector of all samples.
    pub start: usize,
    /// The extents of the whole signal.
    pub size: [usize; 3],
    pub corner: [usize; 3],
    pub extents: [usize; 3],
    colour: [usize; 3],
}

pub struct CacheTiling {
    /// Sorted by colour. The tiles at one place of joined signals are consecutive.
    pub tiles: Vec<CacheTile>,
    /// For each colour, the range of `tiles` that have that colour.
    pub colours: Vec<Range<usize>>,
    /// The largest extent of any tile of the whole problem, along each axis. The order of a sweep depends on it.
    pub max_extents: [usize; 3],
}

impl CacheTiling {
    pub fn new(spec: &ProblemSpec, shapes: &[Shape]) -> Self {
        let filter = spec.dictionary.filter_size;
        let channels = spec.dictionary.channels;
        let axes = filter.axes() as f64;
        let joined = spec.blocks().joined;
        let volume = (TILE_SAMPLES / channels as f64).min(spec.total_positions as f64 / TILES_PER_COLOUR / axes.exp2());
        let volume = if joined > 1 { volume.min(JOINED_SAMPLES / (joined * channels) as f64) } else { volume };
        let volume = if axes > 1.0 { volume.min(MAX_TILE_POSITIONS) } else { volume };
        // Tiles have the same proportions as the filter, which minimises their margins.
        let filters_per_span = (volume / filter.volume() as f64).powf(1.0 / axes);
        let mut tiles = Vec::new();
        let mut start = 0;
        for (index, shape) in shapes.iter().enumerate() {
            let size = shape.extents();
            let [frames, rows, columns] =
                [0, 1, 2].map(|axis| split_axis(size[axis], filter.extents()[axis], filters_per_span));
            for (t, y) in frames.iter().flat_map(|t| rows.iter().map(move |y| (t, y))) {
                tiles.extend(columns.iter().map(|x| CacheTile {
                    signal: index,
                    start,
                    size,
                    corner: [t, y, x].map(|span| span.positions.start),
                    extents: [t, y, x].map(|span| span.positions.len()),
                    colour: [t, y, x].map(|span| span.colour),
                }));
            }
            start += channels * shape.volume();
        }
        let shapes = shapes.iter().chain(&spec.all_shapes);
        let max_extents = [0, 1, 2].map(|axis| {
            let spans = shapes
                .clone()
                .flat_map(|shape| split_axis(shape.extents()[axis], filter.extents()[axis], filters_per_span));
            spans.map(|span| span.positions.len()).max().unwrap_or(1)
        });
        tiles.sort_by_key(|tile| (tile.colour, tile.signal / joined, tile.corner));
        let mut end = 0;
        let range = |same_colour: &[CacheTile]| {
            end += same_colour.len();
            end - same_colour.len()..end
        };
        Self { colours: tiles.chunk_by(|a, b| a.colour == b.colour).map(range).collect(), tiles, max_extents }
    }
}

/// Splits one axis into spans that are about `filters_per_span` filters long.
fn split_axis(size: usize, taps: usize, filters_per_span: f64) -> Vec<Span> {
    let margin = taps - 1;
    // An even number of spans needs only two colours, if no span is shorter than the margin.
    let pairs =
        ((size as f64 / (2.0 * filters_per_span * taps as f64)).round() as usize).min(size / (2 * margin.max(1)));
    coloured_spans(size, margin, (2 * pairs).max(min_spans(size, margin)))
}
