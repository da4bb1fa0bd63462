//! The two matrix-vector products of the dictionary step, computed over the lists of nonzero codes.

use super::lists::TileLists;
use super::shape::TileShape;
use crate::gpu::device_limits::{MAX_GROUP_SIZE, MAX_LOOPS, MAX_MULTIPLIES, block, split};
use crate::gpu::dispatch::{BufferId, Buffers, Dispatch};

/// S Zᵀγ gets as many partial sums as give it this many invocations, which fill a large card.
const WANTED_INVOCATIONS: usize = 1 << 18;
/// With fewer tiles in each, adding up the partial sums would take as long as computing them.
const MIN_TILES_PER_PARTIAL_SUM: usize = 4;
/// The most sums that an invocation of `correlate_codes` keeps in registers.
const MAX_PART_TAPS: usize = 36;
const MAX_PART_ROWS: usize = 16;
/// At least this many invocations read neighbouring samples of a row, if the row is that long.
const MIN_COLUMN_PARTS: usize = 8;
/// About this many neighbouring invocations work on the same filter.
const FILTER_INVOCATIONS: usize = 64;
/// The most invocations that share the partial sums of one tap, and the loads that each issues together.
const MAX_SHARES: usize = 8;
const TOTAL_LOADS: usize = 8;

/// A sample vector of one batch, and the batch's mask.
#[derive(Debug, Clone, Copy)]
pub struct SampleBuffers {
    pub batch: usize,
    pub samples: BufferId,
    /// The kernels must bind a mask even if they do not read it. Any buffer that they do not write will do.
    pub mask: BufferId,
}

/// How `correlate_codes` divides a filter among invocations.
struct FilterParts {
    /// The rows and the columns of one part.
    extents: [usize; 2],
    /// The number of parts along t, y and x.
    counts: [usize; 3],
}

impl FilterParts {
    fn of(shape: &TileShape) -> Self {
        let [frames, rows, columns] = shape.dictionary.filter_size.extents();
        let samples = columns * shape.dictionary.channels;
        let part_rows = block(rows, MAX_PART_ROWS);
        let part_columns = block(samples, (samples / MIN_COLUMN_PARTS).clamp(1, MAX_PART_TAPS / part_rows));
        Self {
            extents: [part_rows, part_columns],
            counts: [frames, rows.div_ceil(part_rows), samples.div_ceil(part_columns)],
        }
    }

    fn count(&self) -> usize {
        self.counts.iter().product()
    }
}

pub struct ListMatvecs {
    partial_sums: BufferId,
    partial_count: usize,
}

impl ListMatvecs {
    pub fn new(shape: &TileShape, tiles: usize, buffers: &mut Buffers) -> Self {
        let dictionary = shape.dictionary;
        let partial_count = (tiles / MIN_TILES_PER_PARTIAL_SUM)
            .min(WANTED_INVOCATIONS / (dictionary.filters * FilterParts::of(shape).count()))
            .clamp(1, MAX_LOOPS);
        let partial_sums = buffers.add("partial sums", 4 * partial_count * dictionary.filters * dictionary.taps());
        Self { partial_sums, partial_count }
    }

    /// output += scale·w·Z Sᵀ filters. With `is_layered`, each colour replaces its own layer of the output instead.
    pub fn convolve_codes(
        lists: &TileLists,
        filters: BufferId,
        scale: f64,
        output: SampleBuffers,
        is_layered: bool,
    ) -> Vec<Dispatch> {
        let shape = &lists.shape;
        let kernel = shape.walk_kernel("working_set/convolve_codes").flag("LAYERED", is_layered);
        let mut out = Vec::new();
        for (_, segment) in lists.of_batch(output.batch) {
            let all = 0..segment.tiles.len();
            for tiles in if is_layered { std::slice::from_ref(&all) } else { &segment.colours } {
                out.extend(lists.walks(segment, tiles.clone(), (&kernel, 1), 2, 1).map(|(dispatch, tiles)| {
                    let region_bytes = 4 * tiles * shape.region_samples();
                    dispatch
                        .float("scale", scale)
                        .reads(segment.table, 0)
                        .reads(segment.starts, 0)
                        .reads(segment.entries, lists.entry_bytes_in(tiles))
                        .reads(filters, 0)
                        .reads(output.mask, region_bytes * usize::from(shape.is_masked))
                        .writes_or_updates(output.samples, region_bytes, !is_layered)
                }));
            }
        }
        out
    }

    /// Adds one batch to the partial sums of S Zᵀ(w·samples). Batch 0 must come first, and [`Self::total`] last.
    pub fn correlate_codes(&self, lists: &TileLists, input: SampleBuffers) -> Vec<Dispatch> {
        let shape = &lists.shape;
        let dictionary = shape.dictionary;
        let parts = FilterParts::of(shape);
        let neighbours = (FILTER_INVOCATIONS / parts.count()).max(1);
        let kernel = shape.kernel("working_set/correlate_codes").counts([
            ("LISTS", MIN_TILES_PER_PARTIAL_SUM),
            ("NEIGHBOURS", neighbours),
            ("PART_ROWS", parts.extents[0]),
            ("PART_COLUMNS", parts.extents[1]),
            ("ROW_PARTS", parts.counts[1]),
            ("COLUMN_PARTS", parts.counts[2]),
        ]);
        let groups = (self.partial_count.next_multiple_of(neighbours) * dictionary.filters * parts.count())
            .div_ceil(kernel.group_size());
        let partial_bytes = 4 * self.partial_count * dictionary.filters * dictionary.taps();
        // An invocation takes at most one iteration for each position of each of its tiles.
        let max_tiles = self.partial_count * (MAX_LOOPS / (shape.positions() + 1));
        let max_tiles = max_tiles.min(MAX_MULTIPLIES / (lists.capacity * dictionary.taps()));
        let mut out = Vec::new();
        for (index, segment) in lists.of_batch(input.batch) {
            out.extend(split(segment.tiles.len(), max_tiles).map(|tiles| {
                let accumulates = index > 0 || tiles.start > 0;
                let sample_bytes = 4 * tiles.len() * shape.positions() * dictionary.channels;
                segment
                    .dispatch(kernel.clone(), groups)
                    .index("first_tile", tiles.start)
                    .index("end_tile", tiles.end)
                    .index("filters", dictionary.filters)
                    .index("partial_count", self.partial_count)
                    .index("accumulate", usize::from(accumulates))
                    .reads(segment.table, 0)
                    .reads(segment.starts, 4 * tiles.len() * shape.starts())
                    .reads(segment.entries, lists.entry_bytes_in(tiles.len()))
                    .reads(input.samples, sample_bytes)
                    .reads(input.mask, sample_bytes * usize::from(shape.is_masked))
                    .writes_or_updates(self.partial_sums, partial_bytes, accumulates)
                    .multiplies(lists.nonzeros_in(tiles.len()) * dictionary.taps())
                    .max_multiplies(tiles.len() * lists.capacity * dictionary.taps())
            }));
        }
        out
    }

    /// Adds up the partial sums into the filter vector `output`.
    pub fn total(&self, shape: &TileShape, output: BufferId) -> Dispatch {
        let count = 4 * shape.quads() * shape.dictionary.taps();
        // The constants depend only on the dictionary, so that all sizes of a problem share the pipeline.
        let most_partial_sums = WANTED_INVOCATIONS / (shape.dictionary.filters * FilterParts::of(shape).count());
        let shares = most_partial_sums.div_ceil(TOTAL_LOADS).next_power_of_two().min(MAX_SHARES);
        let kernel = shape.kernel("working_set/total_filters").with_group_size(MAX_GROUP_SIZE);
        Dispatch::each(kernel.counts([("SHARES", shares), ("LOADS", TOTAL_LOADS)]), count * shares)
            .index("filters", shape.dictionary.filters)
            .index("partial_count", self.partial_count)
            .reads(self.partial_sums, 4 * self.partial_count * count)
            .writes(output, 4 * count)
    }
}
