//! Solves (s + W∇ᵀ∇) y = t with circular differences.
//!
//! An FFT diagonalises the later axes. Along the first axis each frequency is then a cyclic tridiagonal system, which two
//! recursive filters solve. So a recording needs no FFT at all.

use std::f64::consts::TAU;

use dcsc_base::{Shape, parallel};
use rayon::prelude::*;
use rustfft::num_complex::Complex;

use super::Real;
use super::real_fft::RealFft;

/// A *layer* is a slice along the first axis.
pub struct Smoother<T: Real> {
    layers: usize,
    channels: usize,
    /// The transform of one channel of a layer, unless that is a single sample.
    fft: Option<RealFft<T>>,
    /// For each real number of a transformed layer: the pole of its filters, and their gain.
    poles: Vec<f64>,
    gains: Vec<f64>,
}

/// Takes a layer's values from one channel's first on, scratch space for that channel, and its spectrum.
type PlaneTransform<'a, T> = dyn Fn(&mut [T], &mut [T], &mut [Complex<T>]) + Sync + 'a;

/// The eigenvalue of ∇ᵀ∇ at one frequency of an axis.
pub fn eigenvalue(frequency: usize, size: usize) -> f64 {
    (2.0 * (0.5 * TAU * frequency as f64 / size as f64).sin()).powi(2)
}

impl<T: Real> Smoother<T> {
    pub fn new(shape: Shape, channels: usize, shift: f64, weight: f64) -> Self {
        let layer = Shape::new(&shape.sizes()[1..]);
        let [_, rows, columns] = layer.map_or([1; 3], |layer| layer.extents());
        let numbers = if layer.is_some() { 2 } else { 1 };
        let eigenvalues =
            (0..rows).flat_map(|y| (0..=columns / 2).map(move |x| eigenvalue(y, rows) + eigenvalue(x, columns)));
        // d + 2W − 2W·cos ω = (W/a)(1 − a·e^iω)(1 − a·e^−iω).
        let gain = |d: f64| 2.0 / (d + 2.0 * weight + (d * (d + 4.0 * weight)).sqrt());
        let gains = eigenvalues.flat_map(|value| std::iter::repeat_n(gain(shift + weight * value), numbers));
        let gains = gains.collect::<Vec<f64>>().repeat(channels);
        let poles = gains.iter().map(|gain| weight * gain).collect();
        Self { layers: shape.sizes()[0], channels, fft: layer.map(RealFft::new), poles, gains }
    }

    /// `values` has axes `[t] [y] x c`.
    pub fn apply(&self, values: &mut [T]) {
        let Some(fft) = &self.fft else { return self.filter(values) };
        let length = values.len() / self.layers;
        let band = parallel::CHUNK.div_ceil(length);
        let mut spectra = vec![Complex::<T>::default(); self.layers * self.channels * fft.frequencies()];
        let mut for_each_plane = |spectra: &mut [Complex<T>], transform: &PlaneTransform<'_, T>| {
            let bands = values.par_chunks_mut(band * length).zip(spectra.par_chunks_mut(band * self.poles.len() / 2));
            bands.for_each(|(values, spectra)| {
                let mut plane = vec![T::zero(); length / self.channels];
                for (index, spectrum) in spectra.chunks_exact_mut(fft.frequencies()).enumerate() {
                    transform(
                        &mut values[index / self.channels * length + index % self.channels..],
                        &mut plane,
                        spectrum,
                    );
                }
            });
        };
        for_each_plane(&mut spectra, &|values, plane, spectrum| {
            plane.iter_mut().zip(values.iter().step_by(self.channels)).for_each(|(out, &value)| *out = value);
            fft.forward(plane, spectrum);
        });
        self.filter(bytemuck::cast_slice_mut(&mut spectra));
        for_each_plane(&mut spectra, &|values, plane, spectrum| {
            fft.inverse(spectrum, plane);
            plane.iter().zip(values.iter_mut().step_by(self.channels)).for_each(|(&value, out)| *out = value);
        });
    }

    /// Runs yᵢ = tᵢ + a·yᵢ₋₁ round the layers, forwards and then backwards.
    fn filter(&self, values: &mut [T]) {
        let width = self.poles.len();
        // The first pole is the largest. Layers beyond this distance add less than rounding to the starting state.
        let reach =
            ((T::epsilon().into().ln() - 3.0) / self.poles[0].ln()).abs().ceil().min(self.layers as f64) as usize;
        let ones = vec![1.0; width];
        for (is_forward, gains) in [(true, &ones), (false, &self.gains)] {
            let start = |step: usize| width * if is_forward { step } else { self.layers - 1 - step };
            let mut states = vec![0.0; width];
            for step in self.layers - reach..self.layers {
                let terms = states.iter_mut().zip(&self.poles).zip(&values[start(step)..]);
                terms.for_each(|((state, pole), &value)| *state = pole * *state + value.into());
            }
            states.iter_mut().zip(&self.poles).for_each(|(state, pole)| *state /= 1.0 - pole.powf(self.layers as f64));
            for step in 0..self.layers {
                for (((state, pole), gain), value) in
                    states.iter_mut().zip(&self.poles).zip(gains).zip(&mut values[start(step)..])
                {
                    *state = pole * *state + (*value).into();
                    *value = T::of(gain * *state);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::for_each_difference;

    #[test]
    fn the_result_solves_its_system() {
        for sizes in [&[1][..], &[2], &[997], &[1, 6], &[7, 1], &[31, 20], &[3, 9, 14]] {
            for weight in [1e-3, 5.0, 1e6] {
                let shape = Shape::new(sizes).unwrap();
                let given: Vec<f64> = (0..2 * shape.volume()).map(|index| (index as f64).powi(2).sin() + 0.3).collect();
                let mut solved = given.clone();
                Smoother::new(shape, 2, 1.0, weight).apply(&mut solved);
                let mut product = solved.clone();
                for_each_difference(shape, shape.volume(), [true; 3], |from, to| {
                    for channel in 0..2 {
                        let pull = weight * (solved[2 * to + channel] - solved[2 * from + channel]);
                        product[2 * to + channel] += pull;
                        product[2 * from + channel] -= pull;
                    }
                });
                assert!(product.iter().zip(&given).all(|(a, b)| (a - b).abs() < 1e-7), "{sizes:?} {weight}");
            }
        }
    }
}
