//! ADMM and the dictionary step's matvecs for signals of one shape, one equation at a time.

use rayon::prelude::*;
use rustfft::num_complex::Complex;

use super::fft::RealFft;
use super::lambda_solve::{factor, lambda_solve};
use crate::backend::host::Real;
use crate::backend::{CodingStep, Problem};
use crate::model::Shape;

type Spectra<T> = Vec<Complex<T>>;

/// soft(u, β) = u − clip(u, ±β), so z = −ρ·shrink(u).
pub fn shrink<T: Real>(u: T, beta: T) -> T {
    u - u.max(-beta).min(beta)
}

pub struct Batch<T: Real> {
    /// The indices of this batch's signals in the problem.
    pub members: Vec<usize>,
    pub shape: Shape,
    /// θ − z/ρ, with axes (signal, filter, position).
    pub u: Vec<T>,
    filters: usize,
    channels: usize,
    /// Where each tap of a filter lies in a plane.
    taps: Vec<usize>,
    fft: RealFft<T>,
    /// Axes (signal, channel, frequency).
    data: Spectra<T>,
    lambda: Spectra<T>,
    /// Axes (filter, channel, frequency).
    dictionary: Spectra<T>,
    factors: Spectra<T>,
    /// Of 2θ − u while coding, and of z once fixed. Axes (signal, filter, frequency).
    maps: Spectra<T>,
}

impl<T: Real> Batch<T> {
    pub fn new(problem: Problem<'_>, shape: Shape, members: Vec<usize>) -> Self {
        let fft = RealFft::new(shape);
        let maps = members.len() * problem.filters;
        Self {
            shape,
            u: vec![T::zero(); maps * shape.volume()],
            filters: problem.filters,
            channels: problem.channels(),
            taps: shape.footprint(problem.filter_size, 0).collect(),
            data: Vec::new(),
            lambda: Vec::new(),
            dictionary: Vec::new(),
            factors: Vec::new(),
            maps: vec![Complex::default(); maps * fft.frequencies()],
            fft,
            members,
        }
    }

    /// `samples` has axes (signal, channel, position), as in all that follows.
    pub fn restart(&mut self, samples: &[T]) {
        self.data = self.signal_spectra(samples);
        self.u.fill(T::zero());
    }

    pub fn use_dictionary(&mut self, filters: &[T]) {
        self.dictionary = self.filter_spectra(filters);
    }

    pub fn factor(&mut self, rho: f64) {
        self.factors = factor(&self.dictionary, self.channels, self.fft.frequencies(), rho);
    }

    pub fn largest_correlation(&self) -> f64 {
        let largest = |map: usize| self.analyze(&self.data, map).iter().fold(0.0, |most, &c| c.into().abs().max(most));
        (0..self.members.len() * self.filters).into_par_iter().map(largest).reduce(|| 0.0, f64::max)
    }

    /// One iteration.
    pub fn iterate(&mut self, step: CodingStep) {
        let (beta, alpha, inverse_rho) = (T::of(step.beta), T::of(step.relaxation), T::of(1.0 / step.rho));
        // λ ← (DDᵀ + I/ρ)⁻¹ (D(2θ − u) − x/ρ)
        self.transform_maps(|u| u - T::of(2.0) * shrink(u, beta));
        let mut lambda = self.synthesize(&self.dictionary);
        lambda.iter_mut().zip(&self.data).for_each(|(lambda, &x)| *lambda -= x * inverse_rho);
        lambda
            .par_chunks_exact_mut(self.channels * self.fft.frequencies())
            .for_each(|lambda| lambda_solve(&self.factors, self.channels, lambda));
        self.project(&lambda, beta, alpha);
        self.lambda = lambda;
    }

    pub fn lambda(&self) -> Vec<T> {
        self.samples(&self.lambda)
    }

    /// u ← u + α(Dᵀλ − θ)
    fn project(&mut self, lambda: &[Complex<T>], beta: T, alpha: T) {
        let mut u = std::mem::take(&mut self.u);
        u.par_chunks_exact_mut(self.shape.volume()).enumerate().for_each(|(map, u)| {
            for (u, correlation) in u.iter_mut().zip(self.analyze(lambda, map)) {
                *u += alpha * (correlation - u.max(-beta).min(beta));
            }
        });
        self.u = u;
    }

    /// Takes z = −ρ·shrink(u) as Z, and returns x − Dz.
    pub fn fix_codes(&mut self, beta: T, rho: T) -> Vec<T> {
        self.transform_maps(|u| -rho * shrink(u, beta));
        let mut residual = self.synthesize(&self.dictionary);
        residual.iter_mut().zip(&self.data).for_each(|(residual, &x)| *residual = x - *residual);
        self.samples(&residual)
    }

    /// Z Sᵀ filters.
    pub fn convolve_codes(&self, filters: &[T]) -> Vec<T> {
        self.samples(&self.synthesize(&self.filter_spectra(filters)))
    }

    /// out += S Zᵀ samples.
    pub fn correlate_codes(&self, samples: &[T], out: &mut [T]) {
        let spectra = self.signal_spectra(samples);
        out.par_chunks_exact_mut(self.taps.len()).enumerate().for_each(|(plane, out)| {
            let (filter, channel) = (plane / self.channels, plane % self.channels);
            let lags = self.fft.inverse_of(|sum| {
                for signal in 0..self.members.len() {
                    let codes = self.spectrum(&self.maps, signal * self.filters + filter);
                    add_correlation(sum, codes, self.spectrum(&spectra, signal * self.channels + channel));
                }
            });
            out.iter_mut().zip(&self.taps).for_each(|(out, &tap)| *out += lags[tap]);
        });
    }

    /// Σₖ d̂ₖ · (map k) for each signal and channel.
    fn synthesize(&self, dictionary: &[Complex<T>]) -> Spectra<T> {
        let mut sums = vec![Complex::default(); self.data.len()];
        sums.par_chunks_exact_mut(self.fft.frequencies()).enumerate().for_each(|(plane, sum)| {
            let (signal, channel) = (plane / self.channels, plane % self.channels);
            for filter in 0..self.filters {
                let map = self.spectrum(&self.maps, signal * self.filters + filter);
                let d = self.spectrum(dictionary, filter * self.channels + channel);
                sum.iter_mut().zip(map).zip(d).for_each(|((sum, map), d)| *sum += map * d);
            }
        });
        sums
    }

    /// One map of Dᵀλ.
    fn analyze(&self, lambda: &[Complex<T>], map: usize) -> Vec<T> {
        let (signal, filter) = (map / self.filters, map % self.filters);
        self.fft.inverse_of(|sum| {
            for channel in 0..self.channels {
                let d = self.spectrum(&self.dictionary, filter * self.channels + channel);
                add_correlation(sum, d, self.spectrum(lambda, signal * self.channels + channel));
            }
        })
    }

    fn transform_maps(&mut self, of_u: impl Fn(T) -> T + Sync) {
        self.fft.forward_each(&mut self.maps, |map, plane| {
            let u = &self.u[map * plane.len()..];
            plane.iter_mut().zip(u).for_each(|(out, &u)| *out = of_u(u));
        });
    }

    fn signal_spectra(&self, samples: &[T]) -> Spectra<T> {
        let volume = self.shape.volume();
        let mut spectra = vec![Complex::default(); samples.len() / volume * self.fft.frequencies()];
        self.fft.forward_each(&mut spectra, |index, plane| plane.copy_from_slice(&samples[index * volume..][..volume]));
        spectra
    }

    fn filter_spectra(&self, filters: &[T]) -> Spectra<T> {
        let mut spectra = vec![Complex::default(); self.filters * self.channels * self.fft.frequencies()];
        self.fft.forward_each(&mut spectra, |index, plane| {
            self.taps.iter().zip(&filters[index * self.taps.len()..]).for_each(|(&tap, &value)| plane[tap] = value);
        });
        spectra
    }

    fn samples(&self, spectra: &[Complex<T>]) -> Vec<T> {
        spectra
            .par_chunks_exact(self.fft.frequencies())
            .flat_map_iter(|spectrum| self.fft.inverse_of(|out| out.copy_from_slice(spectrum)))
            .collect()
    }

    fn spectrum<'a>(&self, spectra: &'a [Complex<T>], index: usize) -> &'a [Complex<T>] {
        &spectra[index * self.fft.frequencies()..][..self.fft.frequencies()]
    }
}

fn add_correlation<T: Real>(sum: &mut [Complex<T>], pattern: &[Complex<T>], signal: &[Complex<T>]) {
    sum.iter_mut().zip(pattern).zip(signal).for_each(|((sum, pattern), signal)| *sum += pattern.conj() * signal);
}
