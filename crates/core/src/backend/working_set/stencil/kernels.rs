//! Dot products and scaled additions of a packed filter and its window.
//!
//! These kernels are limited by loads and stores that cross a cache line. So a small window is loaded only once and
//! kept in registers, and for long rows the taps are shifted so that the window is aligned. The bounds are checked once
//! for each window, because a check for each vector made whole runs about 5% slower.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::Stencil;
use crate::backend::working_set::entries::Entry;
use crate::backend::working_set::simd::{FAST_SHIFT_LANES, Shifter, load, max_in_registers};

impl Stencil {
    /// The window of a code at this offset, and the distance by which the taps must be shifted.
    #[inline(always)]
    fn window<S: Simd>(&self, offset: u32) -> (Range<usize>, usize) {
        assert!(self.lanes == S::f32s::LEN);
        let shift = if self.shifts::<S>() { offset as usize % S::f32s::LEN } else { 0 };
        let start = offset as usize - shift;
        (start..start + self.span, shift)
    }

    #[inline(always)]
    fn shifts<S: Simd>(&self) -> bool {
        S::f32s::LEN == FAST_SHIFT_LANES && self.is_aligned
    }

    /// The dot product of a packed filter and the samples under the code at `offset`.
    #[inline(always)]
    pub fn dot<S: Simd>(&self, simd: S, filter: &[f32], region: &[f32], offset: u32) -> f32 {
        match self.shifts::<S>() {
            true => self.dot_with::<S, true>(simd, filter, region, offset),
            false => self.dot_with::<S, false>(simd, filter, region, offset),
        }
    }

    #[inline(always)]
    fn dot_with<S: Simd, const SHIFTS: bool>(&self, simd: S, filter: &[f32], region: &[f32], offset: u32) -> f32 {
        let lanes = S::f32s::LEN;
        let zero = S::f32s::splat(simd, 0.0);
        let (window, shift) = self.window::<S>(offset);
        let window = &region[window];
        let mut shifter = Shifter::new(simd, shift, zero);
        let (fours, rest) = self.vectors.as_chunks::<4>();
        let (taps_of_fours, taps_of_rest) = filter.split_at(4 * lanes * fours.len());
        // Four sums hide the latency of a multiply-add.
        let mut sums = [zero; 4];
        for (offsets, taps) in fours.iter().zip(taps_of_fours.chunks_exact(4 * lanes)) {
            for part in 0..4 {
                let taps = shifter.next_if::<SHIFTS>(load(simd, taps, part * lanes));
                // SAFETY: the offset is one of `vectors`, and the window has `span` samples.
                sums[part] = taps.mul_add(unsafe { load_unchecked(simd, window, offsets[part]) }, sums[part]);
            }
        }
        let mut tail = zero;
        for (&offset, taps) in rest.iter().zip(taps_of_rest.chunks_exact(lanes)) {
            // SAFETY: as above.
            tail = shifter
                .next_if::<SHIFTS>(load(simd, taps, 0))
                .mul_add(unsafe { load_unchecked(simd, window, offset) }, tail);
        }
        ((sums[0] + tail + sums[1]) + (sums[2] + sums[3])).reduce_sum()
    }

    /// Adds scale·w²·filter to the target's window.
    #[inline(always)]
    pub fn add<S: Simd>(&self, simd: S, filter: &[f32], scale: f32, target: Target<'_>) {
        match self.shifts::<S>() {
            true => self.add_with::<S, true>(simd, filter, scale, target),
            false => self.add_with::<S, false>(simd, filter, scale, target),
        }
    }

    #[inline(always)]
    fn add_with<S: Simd, const SHIFTS: bool>(&self, simd: S, filter: &[f32], scale: f32, target: Target<'_>) {
        let lanes = S::f32s::LEN;
        let (range, shift) = self.window::<S>(target.offset);
        let mut window = target.cut(range);
        let mut shifter = Shifter::new(simd, shift, S::f32s::splat(simd, 0.0));
        let (fours, rest) = self.vectors.as_chunks::<4>();
        let (taps_of_fours, taps_of_rest) = filter.split_at(4 * lanes * fours.len());
        for (offsets, taps) in fours.iter().zip(taps_of_fours.chunks_exact(4 * lanes)) {
            for (part, offset) in (*offsets).into_iter().enumerate() {
                let taps = shifter.next_if::<SHIFTS>(load(simd, taps, part * lanes));
                // SAFETY: the offset is one of `vectors`, and the window has `span` samples.
                unsafe { window.add(simd, offset, load_unchecked(simd, window.region, offset), taps, scale) };
            }
        }
        for (&offset, taps) in rest.iter().zip(taps_of_rest.chunks_exact(lanes)) {
            let taps = shifter.next_if::<SHIFTS>(load(simd, taps, 0));
            // SAFETY: as above.
            unsafe { window.add(simd, offset, load_unchecked(simd, window.region, offset), taps, scale) };
        }
    }

    /// [`Self::dot`], and then [`Self::add`] with the scale that `scale_for` gives for the dot product.
    #[inline(always)]
    pub fn dot_and_add<S: Simd>(
        &self,
        simd: S,
        filter: &[f32],
        target: Target<'_>,
        scale_for: impl FnOnce(f32) -> f32,
    ) {
        match self.vectors.len() {
            _ if self.shifts::<S>() => self.dot_and_add_in_memory(simd, filter, target, scale_for),
            ..=4 => self.dot_and_add_in_registers::<S, 4>(simd, filter, target, scale_for),
            5..=8 => self.dot_and_add_in_registers::<S, 8>(simd, filter, target, scale_for),
            9..=12 => self.dot_and_add_in_registers::<S, 12>(simd, filter, target, scale_for),
            13..=16 if max_in_registers(S::f32s::LEN) == 16 => {
                self.dot_and_add_in_registers::<S, 16>(simd, filter, target, scale_for)
            }
            _ => self.dot_and_add_in_memory(simd, filter, target, scale_for),
        }
    }

    #[inline(always)]
    fn dot_and_add_in_memory<S: Simd>(
        &self,
        simd: S,
        filter: &[f32],
        target: Target<'_>,
        scale_for: impl FnOnce(f32) -> f32,
    ) {
        let scale = scale_for(self.dot(simd, filter, target.region, target.offset));
        if scale != 0.0 {
            self.add(simd, filter, scale, target);
        }
    }

    /// The filter has from `MAX` − 3 to `MAX` vectors.
    #[inline(always)]
    fn dot_and_add_in_registers<S: Simd, const MAX: usize>(
        &self,
        simd: S,
        filter: &[f32],
        target: Target<'_>,
        scale_for: impl FnOnce(f32) -> f32,
    ) {
        let lanes = S::f32s::LEN;
        let zero = S::f32s::splat(simd, 0.0);
        let vectors = &self.vectors[..];
        let filter = &filter[..vectors.len() * lanes];
        let range = self.window::<S>(target.offset).0;
        let mut window = target.cut(range);
        let mut samples = [zero; MAX];
        let mut sums = [zero; 2];
        for index in 0..MAX {
            if index < vectors.len() {
                // SAFETY: the offset is one of `vectors`, and the window has `span` samples.
                samples[index] = unsafe { load_unchecked(simd, window.region, vectors[index]) };
                sums[index % 2] = load(simd, filter, index * lanes).mul_add(samples[index], sums[index % 2]);
            }
        }
        let scale = scale_for((sums[0] + sums[1]).reduce_sum());
        for index in 0..MAX {
            if index < vectors.len() {
                // SAFETY: as above.
                unsafe { window.add(simd, vectors[index], samples[index], load(simd, filter, index * lanes), scale) };
            }
        }
    }

    /// packed += Σ value·(the samples under the code), over entries of one filter.
    #[inline(always)]
    pub fn add_windows<S: Simd>(&self, simd: S, entries: &[Entry], region: &[f32], packed: &mut [f32]) {
        let mut first = 0;
        while first < self.vectors.len() {
            first += match self.vectors.len() - first {
                11.. => self.add_part_of_windows::<S, 11>(simd, first, entries, region, packed),
                4.. => self.add_part_of_windows::<S, 4>(simd, first, entries, region, packed),
                2.. => self.add_part_of_windows::<S, 2>(simd, first, entries, region, packed),
                _ => self.add_part_of_windows::<S, 1>(simd, first, entries, region, packed),
            };
        }
    }

    /// Sums `COUNT` vectors from `first` on, which stay in registers throughout. Returns `COUNT`.
    #[inline(always)]
    fn add_part_of_windows<S: Simd, const COUNT: usize>(
        &self,
        simd: S,
        first: usize,
        entries: &[Entry],
        region: &[f32],
        packed: &mut [f32],
    ) -> usize {
        let lanes = S::f32s::LEN;
        let vectors = &self.vectors[first..][..COUNT];
        let following = self.vectors.get(first + COUNT).copied().unwrap_or(0);
        let packed = &mut packed[first * lanes..][..COUNT * lanes];
        let mut sums = [S::f32s::splat(simd, 0.0); COUNT];
        for entry in entries {
            let (window, shift) = self.window::<S>(entry.offset);
            let window = &region[window];
            if self.shifts::<S>() {
                // The end of a row gets samples of the next row, but only in lanes that are padding.
                let mut shifter = Shifter::new(simd, lanes - shift, load(simd, window, vectors[0] as usize));
                for part in 0..COUNT {
                    let next = if part + 1 < COUNT { vectors[part + 1] } else { following };
                    // SAFETY: the offset is one of `vectors`, and the window has `span` samples.
                    sums[part] = shifter
                        .next_if::<true>(unsafe { load_unchecked(simd, window, next) })
                        .mul_add(entry.value, sums[part]);
                }
            } else {
                for part in 0..COUNT {
                    // SAFETY: as above.
                    sums[part] =
                        unsafe { load_unchecked(simd, window, vectors[part]) }.mul_add(entry.value, sums[part]);
                }
            }
        }
        for (part, sum) in sums.into_iter().enumerate() {
            (sum + load(simd, packed, part * lanes)).store_slice(&mut packed[part * lanes..][..lanes]);
        }
        COUNT
    }
}

/// The place at which a filter is added.
pub struct Target<'a> {
    pub region: &'a mut [f32],
    /// w² over the region, where w is the mask.
    pub squared_mask: Option<&'a [f32]>,
    /// The code's offset in the region.
    pub offset: u32,
}

impl Target<'_> {
    #[inline(always)]
    fn cut(self, range: Range<usize>) -> Self {
        let squared_mask = self.squared_mask.map(|mask| &mask[range.clone()]);
        Self { region: &mut self.region[range], squared_mask, offset: 0 }
    }

    /// Stores samples + scale·w²·taps at `index`.
    ///
    /// # Safety
    /// A whole vector from `index` on must lie within the region and the mask.
    #[inline(always)]
    unsafe fn add<S: Simd>(&mut self, simd: S, index: u32, samples: S::f32s, mut taps: S::f32s, scale: f32) {
        // SAFETY: the caller guarantees the bounds.
        unsafe {
            if let Some(squared_mask) = self.squared_mask {
                taps *= load_unchecked(simd, squared_mask, index);
            }
            let out = self.region.get_unchecked_mut(index as usize..index as usize + S::f32s::LEN);
            taps.mul_add(scale, samples).store_slice(out);
        }
    }
}

/// # Safety
/// A whole vector from `index` on must lie within `values`.
#[inline(always)]
unsafe fn load_unchecked<S: Simd>(simd: S, values: &[f32], index: u32) -> S::f32s {
    // SAFETY: the caller guarantees the bounds.
    S::f32s::from_slice(simd, unsafe { values.get_unchecked(index as usize..index as usize + S::f32s::LEN) })
}
