//! The correlations of the filters with each other at every lag, which are computed when they are first needed.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use dcsc_base::Shape;

use crate::model::{Dictionary, dot};

/// The bits of a value that has not been computed. They are those of a NaN.
const UNKNOWN: u64 = u64::MAX;

/// Calls `visit` for each row in which a filter of this `size` overlaps another one that lies `lag` further on. It gets
/// the row's taps in the first filter, and the first of its taps in the second.
pub fn for_each_shared_row(size: Shape, lag: [isize; 3], mut visit: impl FnMut(Range<usize>, usize)) {
    let extents = size.extents();
    let [first, second] = [1, -1].map(|sign| lag.map(|lag| (sign * lag).max(0) as usize));
    let [frames, rows, columns] = [0, 1, 2].map(|axis| extents[axis] - lag[axis].unsigned_abs());
    for (t, y) in (0..frames).flat_map(|t| (0..rows).map(move |y| (t, y))) {
        let [own, other] = [first, second].map(|start| size.index([start[0] + t, start[1] + y, start[2]]));
        visit(own..own + columns, other);
    }
}

pub struct Correlations {
    pub dictionary: Dictionary,
    lags: usize,
    /// Empty if the table would be too large.
    known: Vec<AtomicU64>,
}

impl Correlations {
    pub fn new(dictionary: Dictionary, max_bytes: f64) -> Self {
        let lags = dictionary.size.extents().iter().map(|size| 2 * size - 1).product();
        let length = (dictionary.count() as f64).powi(2) * lags as f64;
        let length = if length * size_of::<u64>() as f64 <= max_bytes { length as usize } else { 0 };
        Self { dictionary, lags, known: (0..length).map(|_| AtomicU64::new(UNKNOWN)).collect() }
    }

    /// The inner product of two filters, of which the second lies `lag` further on. They must overlap.
    pub fn at(&self, first: usize, second: usize, lag: [isize; 3]) -> f64 {
        if self.known.is_empty() {
            return self.compute(first, second, lag);
        }
        let sizes = self.dictionary.size.extents().map(|size| size as isize);
        let offset = (0..3).fold(0, |index, axis| index * (2 * sizes[axis] - 1) + lag[axis] + sizes[axis] - 1);
        let count = self.dictionary.count();
        let slot = &self.known[(first * count + second) * self.lags + offset as usize];
        match slot.load(Ordering::Relaxed) {
            UNKNOWN => {
                // Threads that race here store the same value.
                let value = self.compute(first, second, lag);
                slot.store(value.to_bits(), Ordering::Relaxed);
                value
            }
            bits => f64::from_bits(bits),
        }
    }

    fn compute(&self, first: usize, second: usize, lag: [isize; 3]) -> f64 {
        let size = self.dictionary.size;
        let [first, second] = [first, second].map(|filter| self.dictionary.filter(filter).chunks_exact(size.volume()));
        let mut sum = 0.0;
        for (first, second) in first.zip(second) {
            for_each_shared_row(size, lag, |own, other| sum += dot(&first[own], &second[other..]));
        }
        sum
    }
}
