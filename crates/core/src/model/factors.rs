//! Writes filters as sums of products of a pattern over the channels and a waveform.

use dcsc_base::{Array, Complex};

use super::{Dictionary, real_filters, singular_pairs};

/// A pattern of norm 1 and its waveform.
type Term = (Vec<Complex<f64>>, Vec<Complex<f64>>);

fn real_terms(filter: &[f64], taps: usize) -> impl Iterator<Item = Term> {
    let scaled = |vector: &[f64], factor: f64| vector.iter().map(|entry| (factor * entry).into()).collect();
    singular_pairs(filter, taps).map(move |pair| (scaled(&pair.left, 1.0), scaled(&pair.right, pair.value)))
}

/// The real form of a complex matrix has each singular value twice. So one pair is found at a time, and its complex
/// product is subtracted.
fn complex_terms(filter: &[f64], taps: usize) -> impl Iterator<Item = Term> {
    let mut rest = filter.to_vec();
    let negligible = 1e-12 * super::norm(filter);
    std::iter::from_fn(move || {
        let real_form = real_filters(&rest, 2 * taps, taps);
        let pair = singular_pairs(&real_form, 2 * taps).next().filter(|pair| pair.value > negligible)?;
        let pattern: Vec<_> = pair.left.as_chunks().0.iter().map(|&[re, im]| Complex::new(re, -im)).collect();
        let (real, imaginary) = pair.right.split_at(taps);
        let waveform: Vec<_> = real.iter().zip(imaginary).map(|(&re, &im)| pair.value * Complex::new(re, im)).collect();
        for (channel, weight) in rest.chunks_exact_mut(2 * taps).zip(&pattern) {
            for (tap, product) in waveform.iter().map(|value| weight * value).enumerate() {
                channel[tap] -= product.re;
                channel[taps + tap] -= product.im;
            }
        }
        Some((pattern, waveform))
    })
}

impl Dictionary {
    /// Writes each filter as a sum of R products of a pattern over the channels and a waveform. Returns the patterns,
    /// with axes `k r c`, and the waveforms, with axes `k r [t] [y] x`. Each pattern has norm 1, and its largest entry is
    /// real and positive. R is the rank that the dictionary was learned with, or else the largest possible rank.
    pub fn factors(&self) -> (Array, Array) {
        let (channels, taps) = (self.channels(), self.size.volume());
        let rank = self.training().and_then(|training| training.rank).unwrap_or(usize::MAX).min(channels.min(taps));
        let (mut patterns, mut waveforms) = (Vec::new(), Vec::new());
        for (count, filter) in (1..).zip(self.filters()) {
            let terms: Vec<Term> = match self.is_complex {
                true => complex_terms(filter, taps).take(rank).collect(),
                false => real_terms(filter, taps).take(rank).collect(),
            };
            for (pattern, waveform) in terms {
                let peak = pattern.iter().max_by(|a, b| a.norm().total_cmp(&b.norm()));
                let phase = peak.map_or(Complex::ONE, |peak| peak / peak.norm());
                let numbers = |value: Complex<f64>| [value.re, value.im].into_iter().take(self.parts());
                patterns.extend(pattern.iter().map(|entry| entry * phase.conj()).flat_map(numbers));
                waveforms.extend(waveform.iter().map(|entry| entry * phase).flat_map(numbers));
            }
            patterns.resize(count * rank * channels * self.parts(), 0.0);
            waveforms.resize(count * rank * taps * self.parts(), 0.0);
        }
        let array = |sizes: &[usize], numbers| {
            let shape = [&[self.count(), rank], sizes].concat();
            Array::from_numbers(shape, numbers, self.is_complex, self.precision).expect("the numbers fill the shape")
        };
        (array(&[channels], patterns), array(self.size.sizes(), waveforms))
    }
}
