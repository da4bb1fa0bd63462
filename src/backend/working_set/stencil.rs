//! Packs filters into SIMD vectors, and computes dot products and scaled additions with the packed filters.

use fearless_simd::prelude::*;

use super::region::RegionLayout;

/// A vector of floats that starts on a cache line.
#[derive(Clone)]
pub struct AlignedVec(Vec<CacheLine>);

#[repr(C, align(64))]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
struct CacheLine([f32; 16]);

impl AlignedVec {
    pub fn zeros(length: usize) -> Self {
        Self(vec![CacheLine([0.0; 16]); length.div_ceil(16)])
    }
}

impl std::ops::Deref for AlignedVec {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        bytemuck::cast_slice(&self.0)
    }
}

impl std::ops::DerefMut for AlignedVec {
    fn deref_mut(&mut self) -> &mut [f32] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

/// The layout of a packed filter. A packed filter holds the filter's rows with their channels interleaved, and each
/// row is padded with zeros to whole SIMD vectors.
pub struct Stencil {
    /// For each SIMD vector of a packed filter, its offset in a region from the code.
    pub vectors: Vec<u32>,
    /// The number of samples from the start of the first vector to the end of the last.
    pub span: usize,
    /// The number of floats in a packed filter.
    pub length: usize,
    /// The index of each tap in a packed filter, with the taps in the order `c t y x`.
    packed_indices: Vec<usize>,
}

impl Stencil {
    pub fn new(layout: &RegionLayout, lanes: usize) -> Self {
        let size = layout.filter_size;
        let channels = layout.channels;
        let width = size.extents()[2];
        let row = (width * channels).next_multiple_of(lanes);
        let starts = (0..size.volume()).step_by(width).map(|tap| layout.offset(size.position(tap)));
        let vectors: Vec<u32> =
            starts.flat_map(|start| (start..start + row).step_by(lanes)).map(|index| index as u32).collect();
        let packed_index = |channel: usize, tap: usize| tap / width * row + tap % width * channels + channel;
        Self {
            span: vectors.last().map_or(0, |&last| last as usize + lanes),
            length: vectors.len() * lanes,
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

    /// The dot product of a packed filter and the samples under it. `window` starts at the code's offset.
    #[inline(always)]
    pub fn dot<S: Simd>(&self, simd: S, filter: &[f32], window: &[f32]) -> f32 {
        let lanes = S::f32s::LEN;
        let (fours, rest) = self.vectors.as_chunks::<4>();
        let (taps_of_fours, taps_of_rest) = filter.split_at(4 * lanes * fours.len());
        // Four sums hide the latency of a multiply-add.
        let mut sums = [S::f32s::splat(simd, 0.0); 4];
        for (offsets, taps) in fours.iter().zip(taps_of_fours.chunks_exact(4 * lanes)) {
            for part in 0..4 {
                sums[part] =
                    load(simd, taps, part * lanes).mul_add(load(simd, window, offsets[part] as usize), sums[part]);
            }
        }
        let mut tail = S::f32s::splat(simd, 0.0);
        for (&offset, taps) in rest.iter().zip(taps_of_rest.chunks_exact(lanes)) {
            tail = load(simd, taps, 0).mul_add(load(simd, window, offset as usize), tail);
        }
        ((sums[0] + tail + sums[1]) + (sums[2] + sums[3])).reduce_sum()
    }

    /// window += scale·filter.
    #[inline(always)]
    pub fn add<S: Simd>(&self, simd: S, filter: &[f32], scale: f32, window: &mut [f32]) {
        let lanes = S::f32s::LEN;
        let scale = S::f32s::splat(simd, scale);
        for (&offset, taps) in self.vectors.iter().zip(filter.chunks_exact(lanes)) {
            let samples = &mut window[offset as usize..offset as usize + lanes];
            load(simd, taps, 0).mul_add(scale, load(simd, samples, 0)).store_slice(samples);
        }
    }

    /// window += scale·w²·filter.
    #[inline(always)]
    pub fn add_masked<S: Simd>(&self, simd: S, filter: &[f32], scale: f32, squared_mask: &[f32], window: &mut [f32]) {
        let lanes = S::f32s::LEN;
        let scale = S::f32s::splat(simd, scale);
        let squared_mask = &squared_mask[..window.len()];
        for (&offset, taps) in self.vectors.iter().zip(filter.chunks_exact(lanes)) {
            let samples = &mut window[offset as usize..offset as usize + lanes];
            let masked = load(simd, taps, 0) * load(simd, squared_mask, offset as usize);
            masked.mul_add(scale, load(simd, samples, 0)).store_slice(samples);
        }
    }
}

#[inline(always)]
pub fn load<S: Simd>(simd: S, values: &[f32], index: usize) -> S::f32s {
    S::f32s::from_slice(simd, &values[index..index + S::f32s::LEN])
}
