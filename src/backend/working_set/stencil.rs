//! Filters laid out as the vectors that cover them in a region, and the two loops over those vectors.

use fearless_simd::prelude::*;

use super::region::Layout;

/// Floats that start on a cache line.
#[derive(Clone)]
pub struct Aligned(Vec<Line>);

#[repr(C, align(64))]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
struct Line([f32; 16]);

impl Aligned {
    pub fn zeros(length: usize) -> Self {
        Self(vec![Line([0.0; 16]); length.div_ceil(16)])
    }
}

impl std::ops::Deref for Aligned {
    type Target = [f32];

    fn deref(&self) -> &[f32] {
        bytemuck::cast_slice(&self.0)
    }
}

impl std::ops::DerefMut for Aligned {
    fn deref_mut(&mut self) -> &mut [f32] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

/// A packed filter is its rows, channels interleaved, each filled up with zeros to whole vectors.
pub struct Stencil {
    /// Where each vector of a packed filter lies in a region, from its code.
    pub vectors: Vec<u32>,
    /// The samples from the first vector's start to the last one's end.
    pub span: usize,
    /// The floats of a packed filter.
    pub length: usize,
    /// Where each tap, in the order `c t y x`, lies in a packed filter.
    slots: Vec<usize>,
}

impl Stencil {
    pub fn new(layout: &Layout, lanes: usize) -> Self {
        let size = layout.filter_size;
        let channels = layout.channels;
        let width = size.extents()[2];
        let row = (width * channels).next_multiple_of(lanes);
        let starts = (0..size.volume()).step_by(width).map(|tap| layout.offset(size.position(tap)));
        let vectors: Vec<u32> =
            starts.flat_map(|start| (start..start + row).step_by(lanes)).map(|at| at as u32).collect();
        let slot = |channel: usize, tap: usize| tap / width * row + tap % width * channels + channel;
        Self {
            span: vectors.last().map_or(0, |&last| last as usize + lanes),
            length: vectors.len() * lanes,
            slots: (0..channels).flat_map(|channel| (0..size.volume()).map(move |tap| slot(channel, tap))).collect(),
            vectors,
        }
    }

    pub fn pack(&self, filters: &[f32], packed: &mut [f32]) {
        for (filter, packed) in filters.chunks_exact(self.slots.len()).zip(packed.chunks_exact_mut(self.length)) {
            self.slots.iter().zip(filter).for_each(|(&slot, &tap)| packed[slot] = tap);
        }
    }

    pub fn unpack(&self, packed: &[f32], filters: &mut [f32]) {
        for (filter, packed) in filters.chunks_exact_mut(self.slots.len()).zip(packed.chunks_exact(self.length)) {
            self.slots.iter().zip(filter).for_each(|(&slot, tap)| *tap = packed[slot]);
        }
    }

    #[inline(always)]
    pub fn filter<'a>(&self, packed: &'a [f32], filter: u32) -> &'a [f32] {
        &packed[filter as usize * self.length..][..self.length]
    }

    /// ⟨filter, the samples under it⟩, where `window` starts at its code.
    #[inline(always)]
    pub fn dot<S: Simd>(&self, simd: S, filter: &[f32], window: &[f32]) -> f32 {
        let lanes = S::f32s::LEN;
        let (fours, rest) = self.vectors.as_chunks::<4>();
        let (of_fours, of_rest) = filter.split_at(4 * lanes * fours.len());
        // Four sums hide the latency of a multiply-add.
        let mut sums = [S::f32s::splat(simd, 0.0); 4];
        for (offsets, taps) in fours.iter().zip(of_fours.chunks_exact(4 * lanes)) {
            for part in 0..4 {
                sums[part] =
                    load(simd, taps, part * lanes).mul_add(load(simd, window, offsets[part] as usize), sums[part]);
            }
        }
        let mut tail = S::f32s::splat(simd, 0.0);
        for (&offset, taps) in rest.iter().zip(of_rest.chunks_exact(lanes)) {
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
    pub fn add_masked<S: Simd>(&self, simd: S, filter: &[f32], scale: f32, squares: &[f32], window: &mut [f32]) {
        let lanes = S::f32s::LEN;
        let scale = S::f32s::splat(simd, scale);
        let squares = &squares[..window.len()];
        for (&offset, taps) in self.vectors.iter().zip(filter.chunks_exact(lanes)) {
            let samples = &mut window[offset as usize..offset as usize + lanes];
            let masked = load(simd, taps, 0) * load(simd, squares, offset as usize);
            masked.mul_add(scale, load(simd, samples, 0)).store_slice(samples);
        }
    }
}

#[inline(always)]
pub fn load<S: Simd>(simd: S, values: &[f32], at: usize) -> S::f32s {
    S::f32s::from_slice(simd, &values[at..at + S::f32s::LEN])
}
