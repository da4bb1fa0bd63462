//! The data term of `deblur`: blur a scene that is larger than the signal, crop it, and weight its samples.
//!
//! Without the crop and the weights w, the step from v would be (HᵀH + μ)⁻¹Hᵀr with r = y − Hv: one division by FFT. With
//! s² = 1 − w² and T = H(HᵀH + μ)⁻¹Hᵀ, Woodbury's identity replaces r by w²r + sq, where (I − sTs)q = sTw²r. So CG works
//! only on the samples whose weight is below 1, and stopping early only leaves their prediction nearer to Hv.

use dcsc_base::{Result, Shape, Signal, parallel};
use dcsc_core::backend::RealFft;
use dcsc_core::model::{Border, fill};
use dcsc_core::solver::cg::{Matrix, Stop};
use rayon::prelude::*;
use rustfft::num_complex::Complex;

use super::splitting::DataTerm;

const MAX_ITERATIONS: usize = 20;
const TOLERANCE: f64 = 1e-2;
/// Under saturated samples the first estimate is far off, which takes this many times the iterations.
const SATURATED_FACTOR: usize = 4;
/// If this many samples have the largest value, the sensor was saturated there.
const MIN_SATURATED: usize = 8;
/// A sample of the scene is too bright for the sensor if this fraction of its light falls on saturated samples.
const MIN_COVERAGE: f32 = 0.2;

pub struct Blur {
    border: Border,
    fft: RealFft<f32>,
    /// The half-spectrum of the kernel.
    spectrum: Vec<Complex<f32>>,
    /// y − `centre` in units of σ, and w², both on the scene's grid. The largest weight is 1.
    measured: Vec<f32>,
    squared_weights: Vec<f32>,
    /// The samples that are only lower bounds. They have the weight 0.
    saturated: Vec<usize>,
    centre: f64,
    sigma: f64,
    /// The weights have been divided by the root of this.
    weight_scale: f64,
}

impl Blur {
    /// The scene reaches far enough beyond the signal that no sample of the signal is blurred round its edge.
    pub fn border(signal: Shape, kernel: Shape) -> Border {
        Border::with_margins(signal, kernel.origin())
    }

    /// The weights make the noise of each sample as strong as `sigma`.
    pub fn new(signal: &Signal, kernel: &Signal, sigma: f64, weights: &[f64]) -> Self {
        let border = Self::border(signal.shape, kernel.shape);
        let fft = RealFft::new(border.outer);
        let mut spectrum = vec![Complex::default(); fft.frequencies()];
        fft.forward_each(&mut spectrum, |_, plane| {
            border
                .outer
                .footprint(kernel.shape, 0)
                .zip(&kernel.samples)
                .for_each(|(index, &tap)| plane[index] += tap as f32);
        });
        let (min, max) = signal.range();
        let centre = min.midpoint(max);
        let weight_scale = weights.iter().fold(0.0, |largest: f64, weight| largest.max(weight * weight));
        let on_scene = |value: &(dyn Fn(usize) -> f64 + Sync)| {
            border.extend(&parallel::collect(weights.len(), |at| value(at) as f32), Some(0.0))
        };
        let measured = on_scene(&|index| (signal.samples[index] - centre) / sigma);
        let mut squared_weights = on_scene(&|index| weights[index].powi(2) / weight_scale);
        let is_saturated =
            |&index: &usize| measured[index] == ((max - centre) / sigma) as f32 && squared_weights[index] > 0.0;
        let saturated =
            Some(Vec::from_iter((0..measured.len()).filter(is_saturated))).filter(|all| all.len() >= MIN_SATURATED);
        let saturated = saturated.filter(|_| min < max).unwrap_or_default();
        saturated.iter().for_each(|&index| squared_weights[index] = 0.0);
        Self { border, fft, spectrum, saturated, measured, squared_weights, centre, sigma, weight_scale }
    }

    pub fn saturated_samples(&self) -> usize {
        self.saturated.len()
    }

    /// A first guess of the scene.
    pub fn scene(&self, signal: &Signal) -> Signal {
        Signal { shape: self.border.outer, ..signal.with_samples(self.border.extend(&fill(signal), None)) }
    }

    /// The part of the scene that the signal shows. Where that was saturated all around, it is at least as bright.
    pub fn crop(&self, mut scene: Vec<f64>) -> Vec<f64> {
        let mut coverage = vec![0.0; if self.saturated.is_empty() { 0 } else { scene.len() }];
        self.saturated.iter().for_each(|&index| coverage[index] = 1.0);
        let mut spectra = vec![Complex::default(); coverage.len() / self.border.outer.volume() * self.spectrum.len()];
        self.filter(&mut coverage, &mut spectra, |kernel| kernel.conj());
        for &index in self.saturated.iter().filter(|&&index| coverage[index] > MIN_COVERAGE) {
            scene[index] = scene[index].max(self.centre + self.sigma * f64::from(self.measured[index]));
        }
        self.border.crop(&scene)
    }

    /// Multiplies the spectrum of each plane by a function of the kernel's spectrum.
    fn filter(
        &self,
        planes: &mut [f32],
        spectra: &mut [Complex<f32>],
        gain: impl Fn(Complex<f32>) -> Complex<f32> + Sync,
    ) {
        let pairs = planes
            .par_chunks_exact_mut(self.border.outer.volume())
            .zip(spectra.par_chunks_exact_mut(self.spectrum.len()));
        pairs.for_each(|(plane, spectrum)| {
            self.fft.forward(plane, spectrum);
            parallel::zip(spectrum, &self.spectrum, |value, kernel| *value *= gain(kernel));
            self.fft.inverse(spectrum, plane);
        });
    }
}

impl DataTerm for Blur {
    fn fit(&mut self, v: &mut [f64], mu: f64) -> Result<()> {
        let mu = (mu / self.weight_scale) as f32;
        let mut spectra = vec![Complex::default(); v.len() / self.border.outer.volume() * self.spectrum.len()];
        let mut residual = parallel::collect(v.len(), |index| ((v[index] - self.centre) / self.sigma) as f32);
        self.filter(&mut residual, &mut spectra, |kernel| kernel);
        parallel::zip(&mut residual, &self.measured, |blurred, measured| *blurred = measured - *blurred);
        parallel::zip(&mut residual, &self.squared_weights, |residual, square| *residual *= square);

        let slack = self.squared_weights.iter().enumerate().filter(|&(_, &square)| square < 1.0);
        let slack: Vec<(usize, f32)> = slack.map(|(index, square)| (index, (1.0 - square).sqrt())).collect();
        let mut system = Woodbury { blur: self, mu, slack: &slack, planes: residual.clone(), spectra: &mut spectra };
        let (right_side, mut q) = (system.predict(), vec![0.0; slack.len()]);
        let iterations = MAX_ITERATIONS * if self.saturated.is_empty() { 1 } else { SATURATED_FACTOR };
        system.solve(&mut q, right_side, iterations, Stop::Relative(TOLERANCE.powi(2)))?;
        slack.iter().zip(q).for_each(|(&(index, s), q)| residual[index] += s * q as f32);
        self.filter(&mut residual, &mut spectra, |kernel| kernel.conj() / (kernel.norm_sqr() + mu));
        parallel::zip(v, &residual, |v, step| *v += self.sigma * f64::from(step));
        Ok(())
    }

    fn noise(&mut self, _: &[f64], _: f64) -> Result<f64> {
        Ok(self.sigma)
    }
}

/// I − sTs.
struct Woodbury<'a> {
    blur: &'a Blur,
    mu: f32,
    /// The index and the s of each sample whose s is above 0.
    slack: &'a [(usize, f32)],
    planes: Vec<f32>,
    spectra: &'a mut [Complex<f32>],
}

impl Woodbury<'_> {
    /// sT times the planes.
    fn predict(&mut self) -> Vec<f64> {
        let Self { blur, mu, slack, planes, spectra } = self;
        blur.filter(planes, spectra, |kernel| (kernel.norm_sqr() / (kernel.norm_sqr() + *mu)).into());
        parallel::collect(slack.len(), |at| f64::from(slack[at].1 * planes[slack[at].0]))
    }
}

impl Matrix for Woodbury<'_> {
    fn multiply(&mut self, q: &[f64], product: &mut [f64]) -> Result<()> {
        parallel::fill(&mut self.planes, 0.0);
        self.slack.iter().zip(q).for_each(|(&(index, s), &q)| self.planes[index] = s * q as f32);
        parallel::copy(product, &self.predict());
        parallel::zip(product, q, |predicted, q| *predicted = q - *predicted);
        Ok(())
    }
}
