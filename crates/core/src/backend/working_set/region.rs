//! Copies a tile's region between the signal and a small local array.
//!
//! The local array has axes `t y x c` and does not wrap around. All tiles use one layout, so a filter's taps lie at
//! the same offsets from every code.

use std::marker::PhantomData;
use std::ops::Range;

use dcsc_base::Shape;

use super::entries::Entry;
use super::simd::aligns_windows;
use super::tiling::CacheTile;
use crate::model::CodeWeights;

const MAX_SEARCHED_ENTRIES: usize = 64;

/// The memory layout of the local array that holds a region.
#[derive(Clone)]
pub struct RegionLayout {
    pub channels: usize,
    pub filter_size: Shape,
    /// The strides of t, y and x, in samples.
    strides: [usize; 3],
    /// Whether each row starts on a whole SIMD vector.
    pub is_aligned: bool,
    pub length: usize,
}

impl RegionLayout {
    /// Adds padding at the end, because the last code's SIMD vectors may reach past its filter.
    pub fn new(max_extents: [usize; 3], filter_size: Shape, channels: usize, lanes: usize) -> Self {
        let [frames, height, width] = [0, 1, 2].map(|axis| max_extents[axis] + filter_size.extents()[axis] - 1);
        let filter_width = filter_size.extents()[2];
        let is_aligned = aligns_windows(filter_size.volume() / filter_width, filter_width * channels, lanes);
        // The vectors under two rows of a filter must not overlap, because they may all be loaded before any is stored.
        let row = (width * channels).max((filter_width * channels).next_multiple_of(lanes));
        let row = if is_aligned { row.next_multiple_of(lanes) } else { row };
        let strides = [height * row, row, channels];
        Self {
            channels,
            filter_size,
            strides,
            is_aligned,
            length: (frames * strides[0]).next_multiple_of(lanes) + 2 * lanes,
        }
    }

    /// The offset of a tap from its code, or of a code's first tap from the start of the region.
    pub fn offset(&self, [t, y, x]: [usize; 3]) -> usize {
        t * self.strides[0] + y * self.strides[1] + x * self.strides[2]
    }

    /// The inverse of [`Self::offset`].
    fn coordinates(&self, offset: usize) -> [usize; 3] {
        let [frame, row, pixel] = self.strides;
        [offset / frame, offset % frame / row, offset % row / pixel]
    }

    /// The row-major position in the signal of the code at this offset.
    pub fn position(&self, tile: &CacheTile, offset: usize) -> usize {
        let local = self.coordinates(offset);
        (0..3).fold(0, |index, axis| index * tile.size[axis] + tile.corner[axis] + local[axis])
    }

    /// Whether the filter of the code at this offset crosses an edge of the signal.
    pub fn wraps(&self, tile: &CacheTile, offset: usize) -> bool {
        let local = self.coordinates(offset);
        (0..3).any(|axis| {
            let first = (tile.corner[axis] + local[axis]).checked_sub(self.filter_size.origin()[axis]);
            first.is_none_or(|first| first + self.filter_size.extents()[axis] > tile.size[axis])
        })
    }

    #[inline]
    pub fn weight(&self, tile: &CacheTile, entry: &Entry, weights: &CodeWeights) -> f32 {
        let position =
            if let CodeWeights::PerCode(_) = weights { self.position(tile, entry.offset as usize) } else { 0 };
        weights.at(tile.signal, tile.size.iter().product(), entry.filter as usize, position)
    }

    /// A part of the region that holds all samples under these entries. Many entries are not worth the search.
    pub fn touched(&self, entries: &[Entry]) -> Range<usize> {
        if entries.len() > MAX_SEARCHED_ENTRIES {
            return 0..self.length;
        }
        let offsets = || entries.iter().map(|entry| entry.offset as usize);
        let reach = self.offset(self.filter_size.extents().map(|taps| taps - 1)) + self.channels;
        offsets().min().unwrap_or(0)..offsets().max().map_or(0, |last| last + reach)
    }

    /// Calls `run` for each contiguous run of the samples in a `part` of the region, with the run's start in the signals,
    /// its start in the region, and its length.
    #[inline]
    fn for_each_run(&self, tile: &CacheTile, part: Range<usize>, mut run: impl FnMut(usize, usize, usize)) {
        let mut run = |from: usize, to: usize, length: usize| {
            let (start, end) = (to.max(part.start), (to + length).min(part.end));
            if start < end {
                run(from + start - to, start, end - start);
            }
        };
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

    pub fn read(&self, tile: &CacheTile, samples: &[f32], region: &mut [f32]) {
        self.read_part(tile, 0..self.length, samples, region);
    }

    pub fn read_part(&self, tile: &CacheTile, part: Range<usize>, samples: &[f32], region: &mut [f32]) {
        self.for_each_run(tile, part, |from, to, length| {
            region[to..][..length].copy_from_slice(&samples[from..][..length])
        });
    }
}

/// Samples that several threads change at the same time, each for a different tile of one colour. Relaxed atomics
/// would avoid `unsafe`, but their extra copies made whole runs 7% to 12% slower.
pub struct SharedSamples<'a> {
    samples: *mut f32,
    length: usize,
    borrow: PhantomData<&'a mut [f32]>,
}

// SAFETY: the samples are accessed only through `for_each_run`, whose callers give each thread different samples.
unsafe impl Sync for SharedSamples<'_> {}

impl<'a> SharedSamples<'a> {
    pub fn new(samples: &'a mut [f32]) -> Self {
        Self { samples: samples.as_mut_ptr(), length: samples.len(), borrow: PhantomData }
    }

    /// Calls `run` with each contiguous run of the samples in a `part` of the tile's region, and with the matching slice of `region`.
    ///
    /// # Safety
    /// Calls that overlap in time must be for different tiles of one colour.
    #[inline]
    pub unsafe fn for_each_run(
        &self,
        layout: &RegionLayout,
        tile: &CacheTile,
        part: Range<usize>,
        region: &mut [f32],
        mut run: impl FnMut(&mut [f32], &mut [f32]),
    ) {
        layout.for_each_run(tile, part, |start, local_start, length| {
            assert!(start + length <= self.length);
            // SAFETY: the run is in bounds, and regions of one colour are disjoint.
            run(
                unsafe { std::slice::from_raw_parts_mut(self.samples.add(start), length) },
                &mut region[local_start..][..length],
            );
        });
    }
}
