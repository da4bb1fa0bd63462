//! Packs filters into SIMD vectors. A window is the part of a region that lies under a packed filter.

mod kernels;

pub use kernels::Target;

use super::region::RegionLayout;
use super::simd::aligned_vectors;

/// The layout of a packed filter. A packed filter holds the filter's rows with their channels interleaved, and each
/// row is padded with zeros to whole SIMD vectors.
pub struct Stencil {
    /// For each SIMD vector of a packed filter, its offset in a window. Each vector ends within `span`.
    vectors: Vec<u32>,
    /// The number of samples from the start of the first vector to the end of the last.
    span: usize,
    /// The number of floats in a packed filter.
    pub length: usize,
    lanes: usize,
    is_aligned: bool,
    /// The index of each tap in a packed filter, with the taps in the order `c t y x`.
    packed_indices: Vec<usize>,
}

impl Stencil {
    pub fn new(layout: &RegionLayout, lanes: usize) -> Self {
        let size = layout.filter_size;
        let channels = layout.channels;
        let width = size.extents()[2];
        let is_aligned = layout.is_aligned;
        let row = lanes
            * if is_aligned { aligned_vectors(width * channels, lanes) } else { (width * channels).div_ceil(lanes) };
        let starts = (0..size.volume()).step_by(width).map(|tap| layout.offset(size.position(tap)));
        let vectors: Vec<u32> =
            starts.flat_map(|start| (start..start + row).step_by(lanes)).map(|index| index as u32).collect();
        let packed_index = |channel: usize, tap: usize| tap / width * row + tap % width * channels + channel;
        Self {
            span: vectors.iter().max().map_or(0, |&last| last as usize + lanes),
            length: vectors.len() * lanes,
            lanes,
            is_aligned,
            packed_indices: (0..channels)
                .flat_map(|channel| (0..size.volume()).map(move |tap| packed_index(channel, tap)))
                .collect(),
            vectors,
        }
    }

    pub fn pack(&self, filters: &[f32], packed: &mut [f32]) {
        for (filter, packed) in
            filters.chunks_exact(self.packed_indices.len()).zip(packed.chunks_exact_mut(self.length))
        {
            self.packed_indices.iter().zip(filter).for_each(|(&packed_index, &tap)| packed[packed_index] = tap);
        }
    }

    pub fn unpack(&self, packed: &[f32], filters: &mut [f32]) {
        for (filter, packed) in
            filters.chunks_exact_mut(self.packed_indices.len()).zip(packed.chunks_exact(self.length))
        {
            self.packed_indices.iter().zip(filter).for_each(|(&packed_index, tap)| *tap = packed[packed_index]);
        }
    }

    #[inline(always)]
    pub fn filter<'a>(&self, packed: &'a [f32], filter: u32) -> &'a [f32] {
        &packed[filter as usize * self.length..][..self.length]
    }
}
