//! The operator of `deblur`: blur a scene that is larger than the signal, crop it, and weight its samples.

use dcsc_base::{Result, Shape, Signal};
use dcsc_core::backend::RealFft;
use dcsc_core::model::Border;
use rayon::prelude::*;
use rustfft::num_complex::Complex;

use super::data_step::Operator;
use crate::data::preprocess;

pub struct Blur {
    border: Border,
    fft: RealFft<f64>,
    /// The half-spectrum of the kernel.
    spectrum: Vec<Complex<f64>>,
    /// The weight of each sample of the signal.
    weights: Option<Vec<f64>>,
}

impl Blur {
    /// The scene reaches far enough beyond the signal that no sample of the signal is blurred round its edge.
    pub fn border(signal: Shape, kernel: Shape) -> Border {
        Border::with_margins(signal, kernel.origin())
    }

    /// `noise_weights` make the noise equally strong in all samples.
    pub fn new(signal: &Signal, kernel: &Signal, noise_weights: Option<Vec<f64>>) -> Self {
        let border = Self::border(signal.shape, kernel.shape);
        let fft = RealFft::new(border.outer);
        let mut spectrum = vec![Complex::default(); fft.frequencies()];
        fft.forward_each(&mut spectrum, |_, plane| {
            border.outer.footprint(kernel.shape, 0).zip(&kernel.samples).for_each(|(index, tap)| plane[index] += tap);
        });
        let with_mask = |weights: Vec<f64>| weights.iter().zip(signal.weights()).map(|(a, b)| a * b).collect();
        Self { border, fft, spectrum, weights: noise_weights.map(with_mask).or_else(|| signal.mask.clone()) }
    }

    /// A first guess of the scene.
    pub fn scene(&self, signal: &Signal) -> Vec<Signal> {
        vec![Signal {
            shape: self.border.outer,
            ..signal.with_samples(self.border.extend(&preprocess::fill(signal), None))
        }]
    }

    pub fn crop(&self, scene: &[f64]) -> Vec<f64> {
        self.border.crop(scene)
    }

    pub fn weighted(&self, samples: &[f64]) -> Vec<f64> {
        let weight = |index: usize| self.weights.as_ref().map_or(1.0, |weights| weights[index]);
        samples.iter().enumerate().map(|(index, sample)| sample * weight(index)).collect()
    }

    /// Multiplies the spectrum of each plane by a function of the kernel's spectrum.
    fn filter(&self, mut planes: Vec<f64>, gain: impl Fn(Complex<f64>) -> Complex<f64> + Sync) -> Vec<f64> {
        planes.par_chunks_exact_mut(self.border.outer.volume()).for_each(|plane| {
            let mut spectrum = vec![Complex::default(); self.spectrum.len()];
            self.fft.forward(plane, &mut spectrum);
            spectrum.iter_mut().zip(&self.spectrum).for_each(|(value, &kernel)| *value *= gain(kernel));
            self.fft.inverse(&mut spectrum, plane);
        });
        planes
    }
}

impl Operator for Blur {
    fn forward(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        Ok(self.weighted(&self.crop(&self.filter(x.to_vec(), |kernel| kernel))))
    }

    fn adjoint(&mut self, y: &[f64]) -> Result<Vec<f64>> {
        Ok(self.filter(self.border.extend(&self.weighted(y), Some(0.0)), |kernel| kernel.conj()))
    }

    /// This is the exact inverse for a blur that has no border and no weights.
    fn precondition(&self, x: &[f64], mu: f64) -> Vec<f64> {
        self.filter(x.to_vec(), |kernel| (kernel.norm_sqr() + mu).recip().into())
    }
}
