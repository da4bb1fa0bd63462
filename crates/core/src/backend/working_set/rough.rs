//! The correlator's products of spectra in 16-bit integers, which take half the instructions of those in f32.
//!
//! Each frequency has its own scales. They bound the norms of both factors, so that no 32-bit sum can overflow.

use fearless_simd::prelude::*;

use super::simd::{AlignedVec, load};
use super::vector_fft::ComplexVector;

/// The norm of a filter's rows at one frequency, in integer steps.
const FILTER_NORM: f32 = 32_000.0;
/// The largest norm of the segments under a filter, likewise.
const SEGMENT_NORM: f32 = 64_000.0;
/// The error's bound in units of the rounding step: six deviations of two uniform errors, at a frequency and its negative.
const ERROR_IN_STEPS: f32 = 4.9;

/// The nearest integer of a value within ±2¹⁵. Unlike a cast, the addition vectorises.
#[inline(always)]
fn round(value: f32) -> i16 {
    (value + 12_582_912.0).to_bits() as i16
}

#[inline(always)]
fn inverse_or_zero(step: f32) -> f32 {
    if step.is_normal() { step.recip() } else { 0.0 }
}

pub struct RoughFilters {
    rows: usize,
    frequencies: usize,
    /// With axes (vector of filters, frequency, row, part, filter). Each element is two integers: (re, im) for the real
    /// part of a product, and (im, −re) for its imaginary part.
    pairs: AlignedVec,
    /// The value of an integer step, with axes (vector of filters, frequency, filter).
    steps: AlignedVec,
    /// For each frequency, the largest norm of any filter.
    norms: Vec<f32>,
}

/// The spectra of a region's segments.
#[derive(Default)]
pub struct RoughSegments {
    /// With axes (frequency, segment).
    pairs: Vec<i32>,
    stride: usize,
    /// The value of an integer step at each frequency.
    steps: Vec<f32>,
}

impl RoughFilters {
    pub fn new(vectors: usize, frequencies: usize, rows: usize, lanes: usize) -> Self {
        let count = vectors * frequencies * lanes;
        let (pairs, steps) = (AlignedVec::zeros(2 * rows * count), AlignedVec::zeros(count));
        Self { rows, frequencies, pairs, steps, norms: vec![0.0; frequencies] }
    }

    /// Rounds `spectra`, which have the axes of `pairs`.
    #[inline(always)]
    pub fn round<S: Simd>(&mut self, simd: S, spectra: &[f32]) {
        let lanes = S::f32s::LEN;
        let length = 2 * self.rows * lanes;
        self.norms.fill(0.0);
        let rounded = bytemuck::cast_slice_mut::<_, [i16; 2]>(&mut self.pairs).chunks_exact_mut(length);
        for (index, (spectra, pairs)) in spectra.chunks_exact(length).zip(rounded).enumerate() {
            let mut energy = S::f32s::splat(simd, 0.0);
            for part in spectra.chunks_exact(lanes) {
                energy = load(simd, part, 0).mul_add(load(simd, part, 0), energy);
            }
            let largest = &mut self.norms[index % self.frequencies];
            *largest = largest.max(energy.reduce_max().sqrt());
            let steps = energy.sqrt() / FILTER_NORM;
            steps.store_slice(&mut self.steps[index * lanes..][..lanes]);
            let factors = S::f32s::from_fn(simd, |lane| inverse_or_zero(steps.as_slice()[lane]));
            for (row, pairs) in spectra.chunks_exact(2 * lanes).zip(pairs.chunks_exact_mut(2 * lanes)) {
                let [re, im] = [load(simd, row, 0) * factors, load(simd, row, lanes) * factors];
                for lane in 0..lanes {
                    let [re, im] = [round(re.as_slice()[lane]), round(im.as_slice()[lane])];
                    (pairs[lane], pairs[lanes + lane]) = ([re, im], [im, re.wrapping_neg()]);
                }
            }
        }
    }

    /// Rounds a region's `spectra`, with axes (frequency, segment, real or imaginary part). Returns a bound on the error
    /// of any correlation, if the rounding errors are independent. Equal rows can raise it by the root of their number.
    #[inline(always)]
    pub fn round_segments(&self, spectra: &[f32], segments: &mut RoughSegments) -> f32 {
        let RoughSegments { pairs, stride, steps } = segments;
        *stride = spectra.len() / 2 / self.frequencies;
        pairs.resize(spectra.len() / 2, 0);
        steps.clear();
        let limit = (SEGMENT_NORM / (2.0 * self.rows as f32).sqrt()).min(FILTER_NORM);
        let mut variance = 0.0;
        let parts = bytemuck::cast_slice_mut::<_, i16>(pairs).chunks_exact_mut(2 * *stride);
        for ((spectra, parts), norm) in spectra.chunks_exact(2 * *stride).zip(parts).zip(&self.norms) {
            // Positive floats have the order of their bits.
            let step = f32::from_bits(spectra.iter().fold(0, |most, part| part.abs().to_bits().max(most))) / limit;
            let factor = inverse_or_zero(step);
            parts.iter_mut().zip(spectra).for_each(|(out, part)| *out = round(part * factor));
            steps.push(step);
            variance += (norm * step).powi(2);
        }
        ERROR_IN_STEPS * variance.sqrt()
    }

    /// Σ filter·conjugate(segment) over the rows, for `COUNT` segments from `first` on. A row lies at its `distance` from
    /// the first.
    #[inline(always)]
    pub fn sums<S: Simd, const COUNT: usize>(
        &self,
        simd: S,
        [vector, frequency, first]: [usize; 3],
        distances: &[u32],
        segments: &RoughSegments,
    ) -> [ComplexVector<S>; COUNT] {
        let lanes = S::f32s::LEN;
        let index = vector * self.frequencies + frequency;
        let filters = &self.pairs[index * 2 * self.rows * lanes..][..2 * self.rows * lanes];
        let pairs = &segments.pairs[frequency * segments.stride + first..];
        let mut sums = [[S::i32s::splat(simd, 0); 2]; COUNT];
        for (&distance, row) in distances.iter().zip(filters.chunks_exact(2 * lanes)) {
            let for_re: S::i16s = load(simd, row, 0).bitcast();
            let for_im: S::i16s = load(simd, row, lanes).bitcast();
            let pairs = &pairs[distance as usize..distance as usize + COUNT];
            for index in 0..COUNT {
                let pair: S::i16s = S::i32s::splat(simd, pairs[index]).bitcast();
                sums[index][0] += for_re.pairwise_dot_product(pair);
                sums[index][1] += for_im.pairwise_dot_product(pair);
            }
        }
        let steps = load(simd, &self.steps, index * lanes) * segments.steps[frequency];
        let mut products = [ComplexVector::zero(simd); COUNT];
        for index in 0..COUNT {
            let [re, im] = sums[index];
            products[index] =
                ComplexVector { re: S::f32s::float_from(re) * steps, im: S::f32s::float_from(im) * steps };
        }
        products
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch};

    use super::*;

    /// Equal values give the largest sums that the scales allow.
    fn check<S: Simd>(simd: S, rows: usize, equal_rows: usize, value: fn(usize) -> f32) {
        let lanes = S::f32s::LEN;
        let filters = Vec::from_iter((0..2 * rows * lanes).map(value));
        let spectra = Vec::from_iter((0..2 * (rows + 1)).map(|at| 1e5 * value(at + 7)));
        let (mut rough, mut segments) = (RoughFilters::new(1, 1, rows, lanes), RoughSegments::default());
        rough.round(simd, &filters);
        let bound = rough.round_segments(&spectra, &mut segments) * (equal_rows as f32).sqrt();
        let sums: [_; 2] = rough.sums(simd, [0; 3], &Vec::from_iter(0..rows as u32), &segments);
        for (segment, lane) in (0..2).flat_map(|segment| (0..lanes).map(move |lane| (segment, lane))) {
            let term = |row: usize| {
                let [re, im] = [0, 1].map(|part| f64::from(filters[(2 * row + part) * lanes + lane]));
                let [a, b] = [0, 1].map(|part| f64::from(spectra[2 * (segment + row) + part]));
                dcsc_base::Complex::new(re, im) * dcsc_base::Complex::new(a, -b)
            };
            let [re, im] = [sums[segment].re, sums[segment].im].map(|part| f64::from(part.as_slice()[lane]));
            let error = ((0..rows).map(term).sum::<dcsc_base::Complex<f64>>() - dcsc_base::Complex::new(re, im)).norm();
            assert!(error <= bound.into() && bound < 2e3 * rows as f32, "{rows} rows: {error} against {bound}");
        }
    }

    #[test]
    fn the_sums_neither_overflow_nor_err_beyond_their_bound() {
        for (level, rows) in [Level::new(), Level::baseline()].into_iter().flat_map(|own| [4, 33, 99].map(|n| (own, n)))
        {
            dispatch!(level, simd => check(simd, rows, rows, |_| -3.0));
            dispatch!(level, simd => check(simd, rows, 1, |at| ((at * at) as f32).sin()));
        }
    }
}
