//! The two matrix-vector products of the dictionary step, computed over the lists of nonzero codes.

use super::lists::TileLists;
use super::shape::TileShape;
use crate::backend::gpu::device_limits::{MAX_LOOPS, MAX_MULTIPLIES, split};
use crate::backend::gpu::dispatch::{BufferId, Buffers, Dispatch};

/// S Zᵀγ gets as many partial sums as give it this many invocations, which fill a large card.
const WANTED_INVOCATIONS: usize = 1 << 17;
/// With fewer tiles in each, adding up the partial sums would take as long as computing them.
const MIN_TILES_PER_PARTIAL_SUM: usize = 16;
/// The most vectors of sums that an invocation of `correlate_codes` keeps in registers.
const MAX_PART_VECTORS: usize = 9;

/// `TAP_VECTORS` of `filter_parts.wgsl`.
fn tap_vectors(shape: &TileShape) -> usize {
    let [frames, rows, columns] = shape.dictionary.filter_size.extents();
    frames * rows * (columns * shape.dictionary.channels).div_ceil(4)
}

fn parts(shape: &TileShape) -> usize {
    tap_vectors(shape).div_ceil(MAX_PART_VECTORS)
}

/// Two copies of a filter vector, in the layouts that `arrange_filters.wgsl` writes.
#[derive(Debug, Clone, Copy)]
pub struct ArrangedFilters {
    pub shifted: BufferId,
    pub for_correlation: BufferId,
}

impl ArrangedFilters {
    pub fn new(shape: &TileShape, buffers: &mut Buffers) -> Self {
        Self {
            shifted: buffers.add("filters", 16 * (1 + shape.shifted_vectors())),
            for_correlation: buffers.add("filters", 16 * shape.correlation_vectors()),
        }
    }

    /// Fills both copies from the filter vector `source`.
    pub fn arrange(&self, shape: &TileShape, source: BufferId) -> Dispatch {
        let shifted = shape.shifted_vectors();
        let for_correlation = shape.correlation_vectors();
        Dispatch::each(shape.kernel("lists/arrange_filters"), shifted.max(for_correlation))
            .index("filters", shape.dictionary.filters)
            .reads(source, 16 * for_correlation)
            .writes(self.shifted, 16 * shifted)
            .writes(self.for_correlation, 16 * for_correlation)
    }
}

/// A sample vector of one batch, and the batch's mask.
#[derive(Debug, Clone, Copy)]
pub struct SampleBuffers {
    pub batch: usize,
    pub samples: BufferId,
    /// The kernels must bind a mask even if they do not read it. Any buffer that they do not write will do.
    pub mask: BufferId,
}

pub struct ListMatvecs {
    /// The filters of a product Z Sᵀd.
    pub operand: ArrangedFilters,
    partial_sums: BufferId,
    partial_count: usize,
}

impl ListMatvecs {
    /// `positions` are those of all signals.
    pub fn new(shape: &TileShape, positions: usize, buffers: &mut Buffers) -> Self {
        let filters = shape.dictionary.filters;
        let partial_count = (positions / shape.positions() / MIN_TILES_PER_PARTIAL_SUM)
            .min(WANTED_INVOCATIONS / (filters * parts(shape)))
            .clamp(1, MAX_LOOPS);
        Self {
            operand: ArrangedFilters::new(shape, buffers),
            partial_sums: buffers.add("partial sums", 16 * partial_count * filters * tap_vectors(shape)),
            partial_count,
        }
    }

    /// output += scale·w·Z Sᵀ filters.
    pub fn convolve_codes(
        &self,
        lists: &TileLists,
        filters: ArrangedFilters,
        scale: f64,
        output: SampleBuffers,
    ) -> Vec<Dispatch> {
        let shape = &lists.shape;
        let kernel = shape.region_kernel("lists/convolve_codes");
        let mut out = Vec::new();
        for (_, segment) in lists.of_batch(output.batch) {
            out.extend(lists.for_each_colour(segment, &kernel, 2, 1).into_iter().map(|(dispatch, tiles)| {
                let region_bytes = 4 * tiles * shape.region_samples();
                dispatch
                    .float("scale", scale)
                    .reads(segment.table, 0)
                    .reads(segment.starts, 0)
                    .reads(segment.entries, lists.entry_bytes_in(tiles))
                    .reads(filters.shifted, 0)
                    .reads(output.mask, region_bytes * usize::from(shape.is_masked))
                    .updates(output.samples, region_bytes)
            }));
        }
        out
    }

    /// Adds one batch to the partial sums of S Zᵀ(w·samples). Batch 0 must come first, and [`Self::total`] last.
    pub fn correlate_codes(&self, lists: &TileLists, input: SampleBuffers) -> Vec<Dispatch> {
        let shape = &lists.shape;
        let dictionary = shape.dictionary;
        let partial_bytes = 16 * self.partial_count * dictionary.filters * tap_vectors(shape);
        // An invocation takes at most three iterations for each position of each of its tiles.
        let max_tiles = self.partial_count * (MAX_LOOPS / (3 * shape.positions() + 1));
        let max_tiles = max_tiles.min(MAX_MULTIPLIES / (lists.capacity * dictionary.taps()));
        let mut out = Vec::new();
        for (index, segment) in lists.of_batch(input.batch) {
            out.extend(split(segment.tiles.len(), max_tiles).map(|tiles| {
                let accumulates = index > 0 || tiles.start > 0;
                let counts = [("PARTS", parts(shape)), ("PART_VECTORS", tap_vectors(shape).div_ceil(parts(shape)))];
                let kernel = shape.kernel("lists/correlate_codes").counts(counts);
                let groups = (self.partial_count * dictionary.filters * parts(shape)).div_ceil(kernel.group_size());
                let sample_bytes = 4 * tiles.len() * shape.positions() * dictionary.channels;
                segment
                    .dispatch(kernel, groups)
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
        Dispatch::each(shape.kernel("lists/total_filters"), 4 * shape.quads() * tap_vectors(shape))
            .index("filters", shape.dictionary.filters)
            .index("partial_count", self.partial_count)
            .reads(self.partial_sums, 4 * self.partial_count * count)
            .writes(output, 4 * count)
    }
}
