//! Complex filters as real ones. The filter a + ib acts on the two parts of its code as the real filters (a, b) and
//! (−b, a) do, whose planes are the real and the imaginary part of a channel.

use dcsc_base::Signal;

use super::Dictionary;

/// The 2K real filters of K complex ones, which have `length` taps in planes of `volume`.
pub fn real_filters(complex: &[f64], length: usize, volume: usize) -> Vec<f64> {
    let mut real = Vec::with_capacity(2 * complex.len());
    for filter in complex.chunks_exact(length) {
        real.extend_from_slice(filter);
        for (re, im) in filter.chunks_exact(2 * volume).map(|channel| channel.split_at(volume)) {
            real.extend(im.iter().map(|tap| -tap).chain(re.iter().copied()));
        }
    }
    real
}

/// The adjoint of [`real_filters`], which turns a gradient for the real filters into one for the complex filters.
pub fn fold_real_filters(real: &[f64], length: usize, volume: usize) -> Vec<f64> {
    let mut complex = Vec::with_capacity(real.len() / 2);
    for (filter, turned) in real.chunks_exact(2 * length).map(|pair| pair.split_at(length)) {
        for (channel, turned) in filter.chunks_exact(2 * volume).zip(turned.chunks_exact(2 * volume)) {
            complex.extend((0..volume).map(|tap| channel[tap] + turned[volume + tap]));
            complex.extend((0..volume).map(|tap| channel[volume + tap] - turned[tap]));
        }
    }
    complex
}

/// Follows each plane of `volume` values with a plane of zeros, as its imaginary part.
fn with_imaginary_planes(planes: &[f64], volume: usize) -> Vec<f64> {
    planes
        .chunks_exact(volume)
        .flat_map(|plane| plane.iter().copied().chain(std::iter::repeat_n(0.0, volume)))
        .collect()
}

/// A complex matrix of channels by `taps` as a real one of twice the size. It has each singular value twice, and the first
/// half of each of its rows is a plane of the filter.
pub fn real_matrix(filter: &[f64], taps: usize) -> Vec<f64> {
    let rows = |channel: &[f64]| {
        let (re, im) = channel.split_at(taps);
        [re, &Vec::from_iter(im.iter().map(|tap| -tap)), im, re].concat()
    };
    filter.chunks_exact(2 * taps).flat_map(rows).collect()
}

/// The same signal, with imaginary parts of zero.
pub fn to_complex(mut signal: Signal) -> Signal {
    let volume = signal.shape.volume();
    signal.samples = with_imaginary_planes(&signal.samples, volume);
    signal.mask = signal.mask.map(|mask| mask.chunks_exact(volume).flat_map(|plane| plane.repeat(2)).collect());
    signal.levels = with_imaginary_planes(&signal.levels, 1);
    signal.storage.is_complex = true;
    signal
}

impl Dictionary {
    /// The same filters as complex ones.
    pub fn to_complex(&self) -> Self {
        if self.is_complex {
            return self.clone();
        }
        let values = with_imaginary_planes(&self.values, self.size.volume());
        Self { channels: 2 * self.channels, values, is_complex: true, ..self.clone() }
    }

    /// The real dictionary of 2K filters that [`super::Codes`] with complex values refer to.
    pub fn real_form(&self) -> Self {
        let complex = self.to_complex();
        let values = real_filters(&complex.values, complex.filter_length(), self.size.volume());
        Self { values, sizes: Vec::new(), is_complex: false, training: None, ..complex }
    }
}
