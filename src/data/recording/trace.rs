//! One channel of a recording.

use std::ops::Range;

use dcsc_base::Signal;
use rayon::prelude::*;

/// The samples of one channel, with their weights.
pub struct Trace<'a> {
    pub samples: &'a mut [f64],
    weights: Option<&'a [f64]>,
}

impl Trace<'_> {
    pub fn is_present(&self, index: usize) -> bool {
        self.weights.is_none_or(|weights| weights[index] > 0.0)
    }

    pub fn present(&self, range: Range<usize>) -> impl Iterator<Item = f64> + Clone {
        range.filter(|&index| self.is_present(index)).map(|index| self.samples[index])
    }

    /// Moves `part` of the sample at `index` to `removed`. A missing sample stays 0.
    pub fn subtract(&mut self, index: usize, part: f64, removed: &mut [f64]) {
        self.samples[index] -= if self.is_present(index) { part } else { 0.0 };
        removed[index] += part;
    }
}

pub fn traces(signal: &mut Signal) -> impl IndexedParallelIterator<Item = Trace<'_>> {
    let (length, mask) = (signal.shape.volume(), signal.mask.as_deref());
    let planes = signal.samples.par_chunks_exact_mut(length).enumerate();
    planes.map(move |(plane, samples)| Trace { samples, weights: mask.map(|mask| &mask[plane * length..][..length]) })
}
