//! Real FFTs over one to three axes, built on `realfft` and `rustfft`.

use std::sync::Arc;

use dcsc_base::Shape;
use rayon::prelude::*;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::num_complex::Complex;
use rustfft::{Fft, FftPlanner};

use crate::backend::Real;

/// One thread transforms about this many samples at a time.
const BAND_SAMPLES: usize = 1 << 15;

/// Transforms planes of one shape to half-spectra and back.
pub struct RealFft<T: Real> {
    shape: Shape,
    rows_forward: Arc<dyn RealToComplex<T>>,
    rows_inverse: Arc<dyn ComplexToReal<T>>,
    /// The complex FFTs of the t and y axes.
    forward: [Arc<dyn Fft<T>>; 2],
    inverse: [Arc<dyn Fft<T>>; 2],
}

impl<T: Real> RealFft<T> {
    pub fn new(shape: Shape) -> Self {
        let [frames, height, width] = shape.extents();
        let mut real = RealFftPlanner::new();
        let mut complex = FftPlanner::new();
        Self {
            shape,
            rows_forward: real.plan_fft_forward(width),
            rows_inverse: real.plan_fft_inverse(width),
            forward: [frames, height].map(|length| complex.plan_fft_forward(length)),
            inverse: [frames, height].map(|length| complex.plan_fft_inverse(length)),
        }
    }

    /// The number of values in a half-spectrum.
    pub fn frequencies(&self) -> usize {
        self.shape.volume() / self.rows_forward.len() * self.rows_forward.complex_len()
    }

    /// Writes the half-spectrum of `plane` to `spectrum`. The contents of `plane` are destroyed.
    pub fn forward(&self, plane: &mut [T], spectrum: &mut [Complex<T>]) {
        let fft = &self.rows_forward;
        let (real, complex) = (fft.len(), fft.complex_len());
        self.for_each_band(plane, spectrum, |rows, out| {
            let mut scratch = fft.make_scratch_vec();
            for (row, out) in rows.chunks_exact_mut(real).zip(out.chunks_exact_mut(complex)) {
                fft.process_with_scratch(row, out, &mut scratch).expect("the lengths match the FFT plan");
            }
        });
        self.transform_leading_axes(&self.forward, spectrum);
    }

    /// The inverse of [`Self::forward`], including the normalisation. The contents of `spectrum` are destroyed.
    pub fn inverse(&self, spectrum: &mut [Complex<T>], plane: &mut [T]) {
        self.transform_leading_axes(&self.inverse, spectrum);
        let fft = &self.rows_inverse;
        let scale = T::of(1.0 / self.shape.volume() as f64);
        self.for_each_band(plane, spectrum, |samples, rows| {
            let mut scratch = fft.make_scratch_vec();
            for (row, out) in rows.chunks_exact_mut(fft.complex_len()).zip(samples.chunks_exact_mut(fft.len())) {
                // The DC and Nyquist values of a real row must be real, but rounding leaves small imaginary parts.
                row[0].im = T::zero();
                if fft.len().is_multiple_of(2) {
                    row[fft.len() / 2].im = T::zero();
                }
                fft.process_with_scratch(row, out, &mut scratch).expect("the lengths match the FFT plan");
            }
            samples.iter_mut().for_each(|sample| *sample *= scale);
        });
    }

    /// Calls `transform` with the same rows of both arrays. A large plane is shared among the threads.
    fn for_each_band(
        &self,
        plane: &mut [T],
        spectrum: &mut [Complex<T>],
        transform: impl Fn(&mut [T], &mut [Complex<T>]) + Sync,
    ) {
        let rows = BAND_SAMPLES.div_ceil(self.rows_forward.len());
        if plane.len() <= BAND_SAMPLES {
            return transform(plane, spectrum);
        }
        let bands = plane.par_chunks_mut(rows * self.rows_forward.len());
        bands.zip(spectrum.par_chunks_mut(rows * self.rows_forward.complex_len())).for_each(|(a, b)| transform(a, b));
    }

    /// Computes each half-spectrum in `spectra`. `fill` gets the spectrum's index and a plane of zeros to write the
    /// input to.
    pub fn forward_each(&self, spectra: &mut [Complex<T>], fill: impl Fn(usize, &mut [T]) + Sync) {
        spectra.par_chunks_exact_mut(self.frequencies()).enumerate().for_each(|(index, spectrum)| {
            let mut plane = vec![T::zero(); self.shape.volume()];
            fill(index, &mut plane);
            self.forward(&mut plane, spectrum);
        });
    }

    /// Returns the inverse transform of a half-spectrum, which starts as zeros and is written by `fill`.
    pub fn inverse_of(&self, fill: impl FnOnce(&mut [Complex<T>])) -> Vec<T> {
        let mut spectrum = vec![Complex::default(); self.frequencies()];
        let mut plane = vec![T::zero(); self.shape.volume()];
        fill(&mut spectrum);
        self.inverse(&mut spectrum, &mut plane);
        plane
    }

    fn transform_leading_axes(&self, plans: &[Arc<dyn Fft<T>>; 2], spectrum: &mut [Complex<T>]) {
        let row = self.rows_forward.complex_len();
        for (fft, stride) in plans.iter().zip([row * plans[1].len(), row]).filter(|(fft, _)| fft.len() > 1) {
            // A band is some neighbouring lines, as its part of each row.
            let width = (BAND_SAMPLES / 2 / fft.len()).max(8);
            let mut bands: Vec<Vec<&mut [Complex<T>]>> = Vec::new();
            for block in spectrum.chunks_exact_mut(fft.len() * stride) {
                let first = bands.len();
                bands.resize_with(first + stride.div_ceil(width), || Vec::with_capacity(fft.len()));
                for row in block.chunks_exact_mut(stride) {
                    bands[first..].iter_mut().zip(row.chunks_mut(width)).for_each(|(band, part)| band.push(part));
                }
            }
            let transform = |band: &mut Vec<&mut [Complex<T>]>| {
                let mut rows = Vec::with_capacity(fft.len() * band[0].len());
                band.iter().for_each(|part| rows.extend_from_slice(part));
                let mut lines = vec![Complex::default(); rows.len()];
                transpose::transpose(&rows, &mut lines, band[0].len(), fft.len());
                fft.process(&mut lines);
                transpose::transpose(&lines, &mut rows, fft.len(), band[0].len());
                let parts = rows.chunks_exact(band[0].len());
                band.iter_mut().zip(parts).for_each(|(part, own)| part.copy_from_slice(own));
            };
            if self.shape.volume() <= BAND_SAMPLES {
                bands.iter_mut().for_each(transform)
            } else {
                bands.par_iter_mut().for_each(transform)
            }
        }
    }
}
