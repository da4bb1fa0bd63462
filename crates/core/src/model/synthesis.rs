//! Dz and its adjoint for a list of codes, in f64.

use std::ops::Range;

use dcsc_base::{Shape, parallel};
use rayon::prelude::*;

use super::{Code, Dictionary, Region};

/// A thread takes a band of layers only if it has this many multiplications, and is this many filters thick.
const MIN_BAND_PRODUCTS: usize = 1 << 19;
const MIN_BAND_FILTERS: usize = 4;

/// Finds the samples under the filter of a code.
struct Footprints<'a> {
    dictionary: &'a Dictionary,
    shape: Shape,
    count: usize,
    /// The distance of each row of a filter from its first tap, unless the filter wraps round an edge.
    rows: Vec<usize>,
}

impl<'a> Footprints<'a> {
    fn new(dictionary: &'a Dictionary, shape: Shape) -> Self {
        let size = dictionary.size;
        let offset =
            |tap: usize| tap / size.volume() * shape.volume() + shape.index(size.position(tap % size.volume()));
        let rows = (0..dictionary.filter_length()).step_by(size.extents()[2]).map(offset).collect();
        Self { dictionary, shape, count: dictionary.count(), rows }
    }

    /// Calls `visit` with each run of consecutive samples under a code, and with the taps that lie on it.
    #[inline(always)]
    fn for_each_run(&self, code: &Code, mut visit: impl FnMut(Range<usize>, &[f64])) {
        let Self { dictionary, shape, count, .. } = *self;
        let (size, taps, origin) = (shape.extents(), dictionary.size.extents(), dictionary.size.origin());
        let position = shape.position(code.position);
        let wrap = |axis: usize, at: usize| at.checked_sub(size[axis]).unwrap_or(at);
        let corner: [usize; 3] = std::array::from_fn(|axis| wrap(axis, position[axis] + size[axis] - origin[axis]));
        let start = code.filter / count * dictionary.channels * shape.volume();
        let filter = dictionary.filter(code.filter % count);
        if (0..3).all(|axis| corner[axis] + taps[axis] <= size[axis]) {
            let start = start + shape.index(corner);
            for (index, row) in self.rows.iter().enumerate() {
                visit(start + row..start + row + taps[2], &filter[index * taps[2]..][..taps[2]]);
            }
            return;
        }
        let (mut rows, ahead) = (filter.chunks_exact(taps[2]), taps[2].min(size[2] - corner[2]));
        for channel in 0..dictionary.channels {
            for t in 0..taps[0] {
                for (y, row) in (0..taps[1]).zip(&mut rows) {
                    let line = [wrap(0, corner[0] + t), wrap(1, corner[1] + y), 0];
                    let line = start + channel * shape.volume() + shape.index(line);
                    visit(line + corner[2]..line + corner[2] + ahead, &row[..ahead]);
                    visit(line..line + taps[2] - ahead, &row[ahead..]);
                }
            }
        }
    }
}

impl Dictionary {
    /// Returns Dz, with axes `c [t] [y] x`. The maps' `shape` must be at least as large as the filters. Codes whose filter
    /// lies beyond the last are those of further joined channels, whose planes follow.
    pub fn synthesize(&self, shape: Shape, codes: &[Code]) -> Vec<f64> {
        let joined = 1 + codes.iter().map(|code| code.filter).max().unwrap_or(0) / self.count();
        let (planes, layers) = (joined * self.channels, shape.sizes()[0]);
        let bands = (codes.len() * self.filter_length() / MIN_BAND_PRODUCTS)
            .min(layers / (MIN_BAND_FILTERS * self.size.sizes()[0]))
            .min(rayon::current_thread_index().map_or(1, |_| rayon::current_num_threads()));
        if bands < 2 {
            return self.synthesize_planes(planes, shape, codes.iter().copied());
        }
        let mut samples = vec![0.0; planes * shape.volume()];
        let layer = shape.volume() / layers;
        // Each sample adds up the same codes in the same order, however many bands there are.
        parallel::for_each_band(&mut samples, shape.volume(), layers.div_ceil(bands) * layer, &|parts, first| {
            let margin = self.size.sizes()[0];
            let widened = Region::layers(shape, 0..parts[0].len() / layer + 2 * margin).shape;
            let shift = (margin * layer + shape.volume() - first) % shape.volume();
            let inside = |code: &Code| {
                let position = (code.position + shift).checked_sub(shape.volume()).unwrap_or(code.position + shift);
                (position < widened.volume()).then_some(Code { position, ..*code })
            };
            let own = self.synthesize_planes(planes, widened, codes.iter().filter_map(inside));
            for (part, plane) in parts.iter_mut().zip(own.chunks_exact(widened.volume())) {
                part.copy_from_slice(&plane[margin * layer..][..part.len()]);
            }
        });
        samples
    }

    fn synthesize_planes(&self, planes: usize, shape: Shape, codes: impl Iterator<Item = Code>) -> Vec<f64> {
        let mut samples = vec![0.0; planes * shape.volume()];
        let footprints = Footprints::new(self, shape);
        for code in codes {
            footprints.for_each_run(
                &code,
                #[inline(always)]
                |run, taps| {
                    let ((blocks, rest), (tap_blocks, other_taps)) =
                        (samples[run].as_chunks_mut::<4>(), taps.as_chunks::<4>());
                    for (block, taps) in blocks.iter_mut().zip(tap_blocks) {
                        *block = std::array::from_fn(|lane| block[lane] + code.value * taps[lane]);
                    }
                    rest.iter_mut().zip(other_taps).for_each(|(sample, tap)| *sample += code.value * tap);
                },
            );
        }
        samples
    }

    /// Returns Dᵀ`samples` at the places of these codes. This is the adjoint of [`Self::synthesize`].
    pub fn correlate_at(&self, shape: Shape, codes: &[Code], samples: &[f64]) -> Vec<f64> {
        let footprints = Footprints::new(self, shape);
        let correlate = |code: &Code| {
            // The rows are short, so the lanes are added up only once for the whole filter.
            let (mut lanes, mut sum) = ([0.0; 4], 0.0);
            footprints.for_each_run(
                code,
                #[inline(always)]
                |run, taps| {
                    let ((blocks, rest), (tap_blocks, other_taps)) =
                        (samples[run].as_chunks::<4>(), taps.as_chunks::<4>());
                    for (block, taps) in blocks.iter().zip(tap_blocks) {
                        lanes = std::array::from_fn(|lane| lanes[lane] + block[lane] * taps[lane]);
                    }
                    sum += rest.iter().zip(other_taps).map(|(sample, tap)| sample * tap).sum::<f64>();
                },
            );
            sum + lanes.iter().sum::<f64>()
        };
        codes.par_iter().with_min_len((1usize << 17).div_ceil(self.filter_length())).map(correlate).collect()
    }
}

#[cfg(test)]
mod tests {
    use dcsc_base::Array;

    use super::*;

    #[test]
    fn bands_give_the_same_bits_as_one_thread() {
        for (sizes, filter) in [(&[5003][..], &[40][..]), (&[71, 30], &[5, 6]), (&[37, 9, 8], &[2, 4, 4])] {
            let taps = (0..6 * filter.iter().product::<usize>()).map(|at| (at as f64).sin()).collect();
            let dictionary = Dictionary::from_array(Array::new(&[&[3, 2], filter].concat(), taps).unwrap()).unwrap();
            let shape = Shape::new(sizes).unwrap();
            let codes =
                Vec::from_iter((0..30_000).map(|at| Code::new(at % 6, at * 7 % shape.volume(), (at as f64).cos())));
            let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
            assert!(pool.install(|| dictionary.synthesize(shape, &codes)) == dictionary.synthesize(shape, &codes));
        }
    }
}
