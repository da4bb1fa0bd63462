//! One channel of a signal, and robust figures of its samples.

use dcsc_base::{Shape, Signal, parallel};

/// A quantile is taken from about this many samples.
const MAX_SAMPLES: usize = 1 << 14;
/// Noise with a structure could also be the signal. It counts as noise only if the channel's contrast is this many times
/// as large, so that something else is left.
pub const MIN_CONTRAST: f64 = 1.3;

/// The value below which this fraction of the values lies, or 0 if there are none.
pub fn quantile(values: &mut [f64], fraction: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((fraction * last as f64).round() as usize, f64::total_cmp).1
}

/// The standard deviation of a Gaussian with the same first and last percentile.
pub fn spread(values: &mut [f64]) -> f64 {
    (quantile(values, 0.99) - quantile(values, 0.01)) / 4.65
}

/// At most `count` indices below `length`. They are irregular, so that they meet no pattern at one phase.
pub fn scattered(length: usize, count: usize) -> impl Iterator<Item = usize> + Clone {
    let step = length.div_ceil(count).max(1);
    (0..length / step)
        .map(move |index| index * step + (index.wrapping_mul(index).wrapping_mul(0x9e37_79b1) >> 12) % step)
}

#[derive(Clone, Copy)]
pub struct Channel<'a> {
    pub shape: Shape,
    pub samples: &'a [f64],
    pub mask: Option<&'a [f64]>,
}

impl<'a> Channel<'a> {
    pub fn of(signal: &'a Signal, channel: usize) -> Self {
        let range = channel * signal.shape.volume()..(channel + 1) * signal.shape.volume();
        let mask = signal.mask.as_ref().map(|mask| &mask[range.clone()]);
        Self { shape: signal.shape, samples: &signal.samples[range], mask }
    }

    /// All channels as one, for the figures that do not depend on the shape.
    pub fn all(signal: &'a Signal) -> Self {
        Self { shape: signal.shape, samples: &signal.samples, mask: signal.mask.as_deref() }
    }

    #[inline]
    pub fn is_present(&self, index: usize) -> bool {
        self.mask.is_none_or(|mask| mask[index] > 0.0)
    }

    /// The minimum and the maximum.
    pub fn range(&self) -> [f64; 2] {
        let none = [f64::INFINITY, f64::NEG_INFINITY];
        let widen = |[min, max]: [f64; 2], [low, high]: [f64; 2]| {
            [if low < min { low } else { min }, if high > max { high } else { max }]
        };
        let parts = parallel::of_chunks(self.samples.len(), &|indices| {
            indices.filter(|&index| self.is_present(index)).map(|index| [self.samples[index]; 2]).fold(none, widen)
        });
        Some(parts.fold(none, widen)).filter(|&range| range != none).unwrap_or_default()
    }

    pub fn scattered(&self) -> impl Iterator<Item = usize> {
        scattered(self.samples.len(), MAX_SAMPLES).filter(|&index| self.is_present(index))
    }

    /// The range without rare extremes, and without the minimum and the maximum, which may mark missing data.
    pub fn usual_range(&self) -> [f64; 2] {
        let [min, max] = self.range();
        let samples = self.scattered().map(|index| self.samples[index]);
        let mut inner: Vec<f64> = samples.filter(|&sample| min < sample && sample < max).collect();
        Some([0.001, 0.999].map(|fraction| quantile(&mut inner, fraction)))
            .filter(|[low, high]| low < high)
            .unwrap_or([min, max])
    }

    /// The [`spread`] of the samples, without any that stand alone. For white noise it is 0.67 σ.
    pub fn contrast(&self) -> f64 {
        let is_whole = |index: &usize| (index + 1..index + 3).all(|at| at < self.samples.len() && self.is_present(at));
        let median = |index: usize| {
            let [a, b, c] = [0, 1, 2].map(|step| self.samples[index + step]);
            a.min(b).max(a.max(b).min(c))
        };
        spread(&mut self.scattered().filter(is_whole).map(median).collect::<Vec<_>>())
    }
}
