//! A tile's region as a small array of its own, with axes `t y x c` and nothing to wrap round. All
//! tiles share one layout, so a filter's taps lie at the same offsets from every code.

use std::marker::PhantomData;

use super::entries::Entry;
use super::tiling::Tile;
use crate::backend::CodeWeights;
use crate::model::Shape;

pub struct Layout {
    pub channels: usize,
    pub filter_size: Shape,
    /// In samples, for t, y and x.
    strides: [usize; 3],
    pub length: usize,
}

impl Layout {
    /// The last code's vectors may reach `lanes` samples past its filter.
    pub fn new(largest: [usize; 3], filter_size: Shape, channels: usize, lanes: usize) -> Self {
        let [frames, height, width] = [0, 1, 2].map(|axis| largest[axis] + filter_size.extents()[axis] - 1);
        let strides = [height * width * channels, width * channels, channels];
        Self { channels, filter_size, strides, length: frames * strides[0] + lanes }
    }

    /// Of a tap from its code, or of a code's first tap from the region's start.
    pub fn offset(&self, [t, y, x]: [usize; 3]) -> usize {
        t * self.strides[0] + y * self.strides[1] + x * self.strides[2]
    }

    /// The offset of each of a tile's positions, in order.
    pub fn offsets(&self, tile: &Tile) -> impl Iterator<Item = usize> {
        let [frames, height, width] = tile.extents;
        (0..frames).flat_map(move |t| (0..height).flat_map(move |y| (0..width).map(move |x| self.offset([t, y, x]))))
    }

    /// The row-major index, in its signal, of the code at this offset.
    pub fn position(&self, tile: &Tile, offset: usize) -> usize {
        let [frame, row, pixel] = self.strides;
        let local = [offset / frame, offset % frame / row, offset % row / pixel];
        (0..3).fold(0, |index, axis| index * tile.size[axis] + tile.corner[axis] + local[axis])
    }

    #[inline]
    pub fn weight(&self, tile: &Tile, entry: &Entry, weights: &CodeWeights) -> f32 {
        let position =
            if let CodeWeights::PerCode(_) = weights { self.position(tile, entry.offset as usize) } else { 0 };
        weights.at(tile.signal, tile.size.iter().product(), entry.filter as usize, position)
    }

    /// Calls `run` with the start in the signals, the start in the region, and the length of each
    /// unbroken run of samples.
    #[inline]
    fn for_each_run(&self, tile: &Tile, mut run: impl FnMut(usize, usize, usize)) {
        let origin = self.filter_size.origin();
        let taps = self.filter_size.extents();
        let size = tile.size;
        let first = [0, 1, 2].map(|axis| (tile.corner[axis] + size[axis] - origin[axis]) % size[axis]);
        let [frames, height, width] = [0, 1, 2].map(|axis| tile.extents[axis] + taps[axis] - 1);
        let wrap =
            |axis: usize, step: usize| (first[axis] + step).checked_sub(size[axis]).unwrap_or(first[axis] + step);
        let channels = self.channels;
        let unwrapped = width.min(size[2] - first[2]);
        for t in 0..frames {
            for y in 0..height {
                let row = tile.start + (wrap(0, t) * size[1] + wrap(1, y)) * size[2] * channels;
                run(row + first[2] * channels, self.offset([t, y, 0]), unwrapped * channels);
                if unwrapped < width {
                    run(row, self.offset([t, y, unwrapped]), (width - unwrapped) * channels);
                }
            }
        }
    }

    pub fn read(&self, tile: &Tile, samples: &[f32], region: &mut [f32]) {
        self.for_each_run(tile, |from, to, length| region[to..][..length].copy_from_slice(&samples[from..][..length]));
    }
}

/// Samples that the tiles of one colour change at the same time. Relaxed atomics would need no
/// `unsafe`, but their extra copies made whole runs 7% to 12% slower.
pub struct Canvas<'a> {
    samples: *mut f32,
    length: usize,
    borrow: PhantomData<&'a mut [f32]>,
}

// SAFETY: the samples are reached only through `for_each_run`, whose callers keep threads apart.
unsafe impl Sync for Canvas<'_> {}

impl<'a> Canvas<'a> {
    pub fn new(samples: &'a mut [f32]) -> Self {
        Self { samples: samples.as_mut_ptr(), length: samples.len(), borrow: PhantomData }
    }

    /// Calls `run` with each run of the tile's samples, and its twin in `region`.
    ///
    /// # Safety
    /// Calls that overlap in time must be for different tiles of one colour.
    #[inline]
    pub unsafe fn for_each_run(
        &self,
        layout: &Layout,
        tile: &Tile,
        region: &mut [f32],
        mut run: impl FnMut(&mut [f32], &mut [f32]),
    ) {
        layout.for_each_run(tile, |start, twin, length| {
            assert!(start + length <= self.length);
            // SAFETY: the run is in bounds, and regions of one colour are disjoint.
            run(
                unsafe { std::slice::from_raw_parts_mut(self.samples.add(start), length) },
                &mut region[twin..][..length],
            );
        });
    }
}
