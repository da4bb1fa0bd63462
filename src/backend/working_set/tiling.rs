//! Cuts signals into tiles that fit the first-level cache, and colours them so that the codes of two
//! tiles of one colour never touch the same sample. Nothing here depends on the number of threads.

use std::ops::Range;

use crate::backend::Problem;

/// The samples that a tile aims to hold, over all channels.
const TILE_SAMPLES: f64 = 2500.0;
/// Small problems get smaller tiles, to have this many of each colour for the threads to share.
const TILES_OF_A_COLOUR: f64 = 8.0;

/// A box of one signal's code positions. Its region is the samples that those codes touch.
#[derive(Debug, Clone)]
pub struct Tile {
    pub signal: usize,
    /// Where the signal starts in a vector of samples, and its size.
    pub start: usize,
    pub size: [usize; 3],
    pub corner: [usize; 3],
    pub extents: [usize; 3],
    colour: [usize; 3],
}

pub struct Tiling {
    /// Sorted by colour.
    pub tiles: Vec<Tile>,
    pub colours: Vec<Range<usize>>,
    /// The longest that any tile of the whole problem is along each axis. The order of a sweep depends on it.
    pub largest: [usize; 3],
}

impl Tiling {
    pub fn new(problem: Problem<'_>) -> Self {
        let filter = problem.filter_size;
        let axes = problem.filter_size.axes() as f64;
        let volume =
            (TILE_SAMPLES / problem.channels as f64).min(problem.positions as f64 / TILES_OF_A_COLOUR / axes.exp2());
        // Tiles have the filter's proportions, which keeps their margins smallest.
        let multiple = (volume / filter.volume() as f64).powf(1.0 / axes);
        let mut tiles = Vec::new();
        let mut start = 0;
        for (index, signal) in problem.signals.iter().enumerate() {
            let size = signal.shape.extents();
            let [frames, rows, columns] = [0, 1, 2].map(|axis| cut(size[axis], filter.extents()[axis], multiple));
            for (t, y) in frames.iter().flat_map(|t| rows.iter().map(move |y| (t, y))) {
                tiles.extend(columns.iter().map(|x| Tile {
                    signal: index,
                    start,
                    size,
                    corner: [t, y, x].map(|(span, _)| span.start),
                    extents: [t, y, x].map(|(span, _)| span.len()),
                    colour: [t, y, x].map(|(_, colour)| *colour),
                }));
            }
            start += signal.samples.len();
        }
        let shapes = problem.signals.iter().map(|signal| signal.shape).chain(problem.other_shapes.iter().copied());
        let largest = [0, 1, 2].map(|axis| {
            let spans = shapes.clone().flat_map(|shape| cut(shape.extents()[axis], filter.extents()[axis], multiple));
            spans.map(|(span, _)| span.len()).max().unwrap_or(1)
        });
        tiles.sort_by_key(|tile| tile.colour);
        let mut end = 0;
        let range = |same: &[Tile]| {
            end += same.len();
            end - same.len()..end
        };
        Self { colours: tiles.chunk_by(|a, b| a.colour == b.colour).map(range).collect(), tiles, largest }
    }
}

/// The spans along one axis, about `multiple` filters long, each with its colour.
fn cut(size: usize, taps: usize, multiple: f64) -> Vec<(Range<usize>, usize)> {
    let margin = taps - 1;
    // An even count of spans, none shorter than the margin, needs only two colours.
    let pairs = ((size as f64 / (2.0 * multiple * taps as f64)).round() as usize).min(size / (2 * margin.max(1)));
    // A region must not wrap round onto itself.
    let count = (2 * pairs).max(size.div_ceil(size - margin));
    let period = 1 + margin.div_ceil(size / count);
    let whole = count - count % period;
    let colour = |index: usize| if index < whole { index % period } else { period + index - whole };
    (0..count).map(|index| (index * size / count..(index + 1) * size / count, colour(index))).collect()
}

#[cfg(test)]
mod tests {
    use super::cut;

    /// `region::Canvas` is sound only if this holds.
    #[test]
    fn regions_of_one_colour_are_disjoint_and_spans_cover_the_axis() {
        for (size, taps) in (1..70).flat_map(|size| (1..=size).map(move |taps| (size, taps))) {
            for multiple in [0.01, 0.7, 1.0, 2.5, 100.0] {
                let spans = cut(size, taps, multiple);
                let mut touched = std::collections::HashSet::new();
                assert!(spans.iter().flat_map(|(span, _)| span.clone()).eq(0..size));
                for (span, colour) in spans {
                    let mut region = span.start..span.end + taps - 1;
                    assert!(!span.is_empty() && region.all(|at| touched.insert((colour, at % size))), "{size} {taps}");
                }
            }
        }
    }
}
