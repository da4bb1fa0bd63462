//! Computes Dᵀr on a tile: by FFT along x, and directly along the channels, t and y.
//!
//! Each row of the region is cut into overlapping segments of the FFT's length (overlap-save). At one frequency, a row
//! of a filter is then a single complex number. So a row costs two multiply-adds for each position, however long it is.

use std::any::Any;

use fearless_simd::prelude::*;

use super::region::RegionLayout;
use super::rough::{RoughFilters, RoughSegments};
use super::simd::{AlignedVec, load};
use super::tiling::CacheTile;
use super::vector_fft::{ComplexVector, VectorFft};
use crate::model::{DictionaryShape, is_product_of};

/// The number of segments whose sums are held in registers at the same time. It is even, because one complex FFT
/// inverts the spectra of two real segments.
const SEGMENTS: usize = 6;
/// AVX-512 has the registers for twice as many segments, but those fit in the cache only up to this length.
const MAX_LENGTH_FOR_TWICE: usize = 72;
/// The cost of an FFT for each sample and each doubling of its length, in multiply-adds.
const FFT_WORK: f64 = 2.5;

/// With fewer rows in a filter, rounding the spectra to integers costs more than it saves.
const MIN_ROUGH_ROWS: usize = 4;

/// The longest FFT for filters of this width. It bounds the memory of the filters' spectra.
fn max_length(width: usize) -> usize {
    (6 * width).max(32)
}

fn multiplies_per_sample(rows: usize, length: usize) -> f64 {
    2.0 * rows as f64 + FFT_WORK * (length as f64).log2()
}

/// The correlations of one vector of filters at consecutive positions of a row.
#[derive(Clone, Copy)]
pub struct CorrelationRow<'a, S: Simd> {
    pub first_filter: usize,
    /// The offset of the first position in the region.
    pub offset: usize,
    points: &'a [ComplexVector<S>],
    is_real_part: bool,
}

impl<S: Simd> CorrelationRow<'_, S> {
    /// The same row with other values, which are the real parts of `points`.
    #[inline(always)]
    pub fn with_values<'b>(self, points: &'b [ComplexVector<S>]) -> CorrelationRow<'b, S> {
        CorrelationRow { first_filter: self.first_filter, offset: self.offset, points, is_real_part: true }
    }

    #[inline(always)]
    pub fn positions(&self) -> usize {
        self.points.len()
    }

    #[inline(always)]
    pub fn at(&self, x: usize) -> S::f32s {
        *if self.is_real_part { &self.points[x].re } else { &self.points[x].im }
    }
}

pub trait CorrelationSink<S: Simd> {
    fn accept(&mut self, row: CorrelationRow<'_, S>);
}

/// A thread's working memory for [`Correlator::run`].
pub struct CorrelatorScratch {
    spectra: AlignedVec,
    rough: RoughSegments,
    /// A `Vec<ComplexVector<S>>`, whose `S` is known only when the first tile runs. It is kept between tiles, because
    /// glibc seldom reuses the space of an aligned allocation, and one for each tile left up to 9 MiB of holes.
    points: Option<Box<dyn Any + Send>>,
}

/// The spectra of a region's segments.
#[derive(Clone, Copy)]
enum Spectra<'a> {
    Exact(&'a [f32]),
    Rough(&'a RoughSegments),
}

pub struct Correlator {
    layout: RegionLayout,
    fft: VectorFft,
    /// The number of positions whose correlations one segment gives.
    hop: usize,
    /// The sizes of a region's segments along c, t, y and x.
    segments: [usize; 4],
    /// For each row of a filter, the distance in segments from the filter's first row.
    row_distances: Vec<u32>,
    /// The filters' spectra, with axes (vector of filters, frequency, row, real or imaginary part, filter).
    filter_spectra: AlignedVec,
    rough: RoughFilters,
    /// The number of floats that a region's spectra have at one frequency.
    frequency_stride: usize,
    /// The number of SIMD vectors of filters.
    pub vectors: usize,
}

impl Correlator {
    pub fn new(layout: &RegionLayout, max_extents: [usize; 3], filters: usize, lanes: usize) -> Self {
        let [frames, height, width] = layout.filter_size.extents();
        let rows = layout.channels * frames * height;
        let segments_in_row = |length: usize| max_extents[2].div_ceil(length - width + 1);
        let work = |&length: &usize| {
            let samples = (max_extents[1] * segments_in_row(length)).next_multiple_of(2) * (length + 2);
            (samples as f64 * multiplies_per_sample(rows, length)) as u64
        };
        let lengths = (width..=max_length(width)).filter(|&length| is_product_of(&VectorFft::PRIMES, length));
        let length = lengths.min_by_key(work).expect("the range holds a power of two");
        let segments =
            [layout.channels, max_extents[0] + frames - 1, max_extents[1] + height - 1, segments_in_row(length)];
        let distance = |row: usize| {
            ((row / height / frames * segments[1] + row / height % frames) * segments[2] + row % height) * segments[3]
        };
        let vectors = filters.div_ceil(lanes);
        Self {
            layout: layout.clone(),
            fft: VectorFft::new(length),
            hop: length - width + 1,
            segments,
            row_distances: (0..rows).map(|row| distance(row) as u32).collect(),
            filter_spectra: AlignedVec::zeros(vectors * (length / 2 + 1) * rows * 2 * lanes),
            rough: RoughFilters::new(vectors, length / 2 + 1, rows, lanes),
            // The last segment may be paired with the one after it.
            frequency_stride: 2 * (segments.iter().product::<usize>() + 1).next_multiple_of(lanes),
            vectors,
        }
    }

    /// An upper bound on the bytes of the filters' spectra, and of the points that the threads transform.
    pub fn max_bytes(dictionary: DictionaryShape, threads: usize) -> usize {
        let width = dictionary.filter_size.extents()[2];
        let rows = dictionary.filters.next_multiple_of(16) * dictionary.taps() / width;
        4 * (2 * rows + threads * 16 * (SEGMENTS + 2)) * (max_length(width) + 2)
    }

    /// The multiply-adds for one filter at one position.
    pub fn multiplies_per_code(&self) -> f64 {
        multiplies_per_sample(self.row_distances.len(), self.fft.length()) * self.fft.length() as f64 / self.hop as f64
    }

    fn frequencies(&self) -> usize {
        self.fft.length() / 2 + 1
    }

    fn spectra_length(&self) -> usize {
        self.frequencies() * self.frequency_stride
    }

    pub fn scratch(&self) -> CorrelatorScratch {
        CorrelatorScratch {
            spectra: AlignedVec::zeros(self.spectra_length()),
            rough: RoughSegments::default(),
            points: None,
        }
    }

    #[inline(always)]
    pub fn use_dictionary<S: Simd>(&mut self, simd: S, filters: &[f32]) {
        let lanes = S::f32s::LEN;
        let rows = self.row_distances.len();
        let width = self.layout.filter_size.extents()[2];
        let frequencies = self.frequencies();
        let scale = (self.fft.length() as f32).recip();
        let mut points = vec![ComplexVector::zero(simd); self.fft.length()];
        for (vector, filters) in filters.chunks(lanes * rows * width).enumerate() {
            for row in 0..rows {
                points.fill(ComplexVector::zero(simd));
                for (lane, filter) in filters.chunks_exact(rows * width).enumerate() {
                    for (tap, &index) in filter[row * width..][..width].iter().zip(&self.fft.input_indices) {
                        points[index].re.as_mut_slice()[lane] = scale * tap;
                    }
                }
                self.fft.run(&mut points);
                for (frequency, point) in points[..frequencies].iter().enumerate() {
                    let out = &mut self.filter_spectra[((vector * frequencies + frequency) * rows + row) * 2 * lanes..];
                    point.re.store_slice(&mut out[..lanes]);
                    point.im.store_slice(&mut out[lanes..2 * lanes]);
                }
            }
        }
        self.rough.round(simd, &self.filter_spectra[..self.vectors * frequencies * rows * 2 * lanes]);
    }

    /// Gives `sink` the correlations of every vector of filters at every position of the tile. The filters that pad the
    /// last vector are zero. Besides the rounding of f32, the correlations may err by `max_error`.
    #[inline(always)]
    pub fn run<S: Simd>(
        &self,
        simd: S,
        tile: &CacheTile,
        region: &[f32],
        max_error: f32,
        CorrelatorScratch { spectra, rough, points }: &mut CorrelatorScratch,
        sink: &mut impl CorrelationSink<S>,
    ) {
        let length = self.fft.length();
        let takes_twice = S::f32s::LEN == 16 && length <= MAX_LENGTH_FOR_TWICE;
        let pairs = if takes_twice { SEGMENTS } else { SEGMENTS / 2 };
        let points = points.get_or_insert_with(|| Box::new(vec![ComplexVector::zero(simd); pairs * length]));
        let points: &mut [_] = points.downcast_mut::<Vec<ComplexVector<S>>>().expect("a coder keeps its instructions");
        self.transform_region(simd, tile, region, &mut points[..length], spectra);
        let spectra = &spectra[..self.spectra_length()];
        let is_rough = max_error > 0.0
            && self.row_distances.len() >= MIN_ROUGH_ROWS
            && self.rough.round_segments(spectra, rough) <= max_error;
        let spectra = if is_rough { Spectra::Rough(rough) } else { Spectra::Exact(spectra) };
        let [frames, height, width] = tile.extents;
        let [_, _, rows, in_row] = self.segments;
        let in_frame = (height - 1) * in_row + width.div_ceil(self.hop);
        for vector in 0..self.vectors {
            for t in 0..frames {
                let mut first = 0;
                while first < in_frame {
                    let is_twice = takes_twice && in_frame - first >= 2 * SEGMENTS;
                    let count = if is_twice { 2 * SEGMENTS } else { SEGMENTS.min(in_frame - first) };
                    let start = t * rows * in_row + first;
                    match count.div_ceil(2) {
                        _ if is_twice => self.multiply::<S, { 2 * SEGMENTS }>(simd, vector, start, spectra, points),
                        1 => self.multiply::<S, 2>(simd, vector, start, spectra, points),
                        2 => self.multiply::<S, 4>(simd, vector, start, spectra, points),
                        _ => self.multiply::<S, SEGMENTS>(simd, vector, start, spectra, points),
                    }
                    for index in 0..count {
                        let pair = &mut points[index / 2 * length..][..length];
                        if index % 2 == 0 {
                            self.fft.run(pair);
                        }
                        let x = (first + index) % in_row * self.hop;
                        sink.accept(CorrelationRow {
                            first_filter: vector * S::f32s::LEN,
                            offset: self.layout.offset([t, (first + index) / in_row, x]),
                            points: &pair[..self.hop.min(width.saturating_sub(x))],
                            is_real_part: index % 2 == 0,
                        });
                    }
                    first += count;
                }
            }
        }
    }

    /// Writes the spectra of the region's segments, with axes (frequency, segment, real or imaginary part). Samples
    /// beyond the tile's own region count as zero: they are left from other tiles, and would change the rounding.
    #[inline(always)]
    fn transform_region<S: Simd>(
        &self,
        simd: S,
        tile: &CacheTile,
        region: &[f32],
        points: &mut [ComplexVector<S>],
        spectra: &mut [f32],
    ) {
        let lanes = S::f32s::LEN;
        let [channels, frames, rows, in_row] = self.segments;
        let extents = [0, 1, 2].map(|axis| tile.extents[axis] + self.layout.filter_size.extents()[axis] - 1);
        for first in (0..self.frequency_stride / 2).step_by(lanes) {
            points.fill(ComplexVector::zero(simd));
            for lane in 0..lanes {
                let row = (first + lane) / in_row;
                let [channel, t, y] = [row / rows / frames, row / rows % frames, row % rows];
                let x = (first + lane) % in_row * self.hop;
                if channel < channels && t < extents[0] && y < extents[1] && x < extents[2] {
                    let mut offset = self.layout.offset([t, y, x]) + channel;
                    for &index in self.fft.input_indices.iter().take(extents[2] - x) {
                        points[index].re.as_mut_slice()[lane] = region[offset];
                        offset += channels;
                    }
                }
            }
            self.fft.run(points);
            for (point, out) in points.iter().zip(spectra[..self.spectra_length()].chunks_mut(self.frequency_stride)) {
                let (low, high) = point.re.interleave(point.im);
                low.store_slice(&mut out[2 * first..][..lanes]);
                high.store_slice(&mut out[2 * first + lanes..][..lanes]);
            }
        }
    }

    /// Sums filter·conjugate(segment) over the filters' rows, for `COUNT` segments from `first` on. Writes each pair of
    /// sums a and b to `points` as the whole spectrum a + i·b, in the FFT's input order.
    #[inline(always)]
    fn multiply<S: Simd, const COUNT: usize>(
        &self,
        simd: S,
        vector: usize,
        first: usize,
        spectra: Spectra<'_>,
        points: &mut [ComplexVector<S>],
    ) {
        let length = self.fft.length();
        for frequency in 0..self.frequencies() {
            let place = [vector, frequency, first];
            let sums: [_; COUNT] = match spectra {
                Spectra::Exact(spectra) => self.exact_sums(simd, place, spectra),
                Spectra::Rough(segments) => self.rough.sums(simd, place, &self.row_distances, segments),
            };
            let positive = self.fft.input_indices[frequency];
            let negative = self.fft.input_indices[if frequency == 0 { 0 } else { length - frequency }];
            for pair in 0..COUNT / 2 {
                let [plus, minus] = sums[2 * pair].plus_and_minus_i(sums[2 * pair + 1]);
                points[pair * length + negative] = minus.conjugate();
                points[pair * length + positive] = plus;
            }
        }
    }

    /// [`RoughFilters::sums`] in f32.
    #[inline(always)]
    fn exact_sums<S: Simd, const COUNT: usize>(
        &self,
        simd: S,
        [vector, frequency, first]: [usize; 3],
        spectra: &[f32],
    ) -> [ComplexVector<S>; COUNT] {
        let lanes = S::f32s::LEN;
        let stride = self.row_distances.len() * 2 * lanes;
        let filters = &self.filter_spectra[(vector * self.frequencies() + frequency) * stride..][..stride];
        let spectra = &spectra[frequency * self.frequency_stride + 2 * first..];
        let mut sums = [ComplexVector::zero(simd); COUNT];
        for (&distance, row) in self.row_distances.iter().zip(filters.chunks_exact(2 * lanes)) {
            let filter = ComplexVector::<S> { re: load(simd, row, 0), im: load(simd, row, lanes) };
            let segments = &spectra[2 * distance as usize..2 * distance as usize + 2 * COUNT];
            for (index, sum) in sums.iter_mut().enumerate() {
                let re = S::f32s::splat(simd, segments[2 * index]);
                let im = S::f32s::splat(simd, segments[2 * index + 1]);
                sum.re = filter.im.mul_add(im, filter.re.mul_add(re, sum.re));
                sum.im = (-filter.re).mul_add(im, filter.im.mul_add(re, sum.im));
            }
        }
        sums
    }
}
