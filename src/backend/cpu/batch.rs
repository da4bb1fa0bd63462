//! ADMM and the dictionary step's matvecs for signals of one shape, one equation at a time.

use rayon::prelude::*;
use rustfft::num_complex::Complex;

use super::fft::RealFft;
use super::lambda_solve::{factor, lambda_solve};
use crate::backend::host::Real;
use crate::backend::{CodeWeights, CodingStep, Penalty, Problem};
use crate::model::Shape;

type Spectra<T> = Vec<Complex<T>>;

pub struct Batch<T: Real> {
    /// The indices of this batch's signals in the problem.
    pub members: Vec<usize>,
    pub shape: Shape,
    /// θ − z/ρ, with axes (signal, filter, position).
    pub u: Vec<T>,
    /// S(u), so that z = −ρ·this.
    pub shrunk: Vec<T>,
    /// After an iteration with α = 1, the z before it, by their index in u.
    pub earlier: Vec<(usize, f64)>,
    /// Axes (signal, channel, position).
    pub lambda: Vec<T>,
    filters: usize,
    channels: usize,
    /// Where each tap of a filter lies in a plane.
    taps: Vec<usize>,
    fft: RealFft<T>,
    /// w²x, with axes (signal, channel, frequency).
    data: Spectra<T>,
    mask: Option<Mask<T>>,
    /// Axes (filter, channel, frequency).
    dictionary: Spectra<T>,
    factors: Spectra<T>,
    /// Of 2θ − u while coding, and of z once fixed. Axes (signal, filter, frequency).
    maps: Spectra<T>,
}

/// w·x, w, and the state v of the mask's split.
struct Mask<T> {
    data: Vec<T>,
    weights: Vec<T>,
    state: Vec<T>,
}

impl<T: Real> Mask<T> {
    /// Returns σ(v − 2ν), which takes the place of x, and sets v ← v − αν.
    fn split(&mut self, sigma: T, alpha: T) -> Vec<T> {
        let split = |((v, &data), &w): ((&mut T, &T), &T)| {
            let nu = w * (sigma * w * *v - data) / (T::one() + sigma * w * w);
            sigma * (std::mem::replace(v, *v - alpha * nu) - nu - nu)
        };
        self.state.iter_mut().zip(&self.data).zip(&self.weights).map(split).collect()
    }
}

impl<T: Real> Batch<T> {
    pub fn new(problem: Problem<'_>, shape: Shape, members: Vec<usize>) -> Self {
        let fft = RealFft::new(shape);
        let maps = members.len() * problem.filters;
        Self {
            shape,
            u: vec![T::zero(); maps * shape.volume()],
            shrunk: vec![T::zero(); maps * shape.volume()],
            mask: None,
            filters: problem.filters,
            channels: problem.channels,
            taps: shape.footprint(problem.filter_size, 0).collect(),
            data: Vec::new(),
            earlier: Vec::new(),
            lambda: Vec::new(),
            dictionary: Vec::new(),
            factors: Vec::new(),
            maps: vec![Complex::default(); maps * fft.frequencies()],
            fft,
            members,
        }
    }

    /// Takes w·x and w, with axes (signal, channel, position) as in all that follows.
    pub fn restart(&mut self, data: Vec<T>, weights: Option<Vec<T>>) {
        self.data = match &weights {
            Some(weights) => self.signal_spectra(&data.iter().zip(weights).map(|(&x, &w)| w * x).collect::<Vec<_>>()),
            None => self.signal_spectra(&data),
        };
        self.mask = weights.map(|weights| Mask { state: vec![T::zero(); data.len()], data, weights });
        self.u.fill(T::zero());
        self.shrunk.fill(T::zero());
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

    /// Rebuilds u for a ρ that is `ratio` times smaller, so that z and θ stay as they were.
    pub fn stretch(&mut self, ratio: T) {
        for (u, shrunk) in self.u.iter_mut().zip(&mut self.shrunk) {
            *u += (ratio - T::one()) * *shrunk;
            *shrunk *= ratio;
        }
    }

    /// One iteration, with the factors of ρ/σ.
    pub fn iterate(&mut self, step: CodingStep, weights: &CodeWeights, sigma: f64) {
        let alpha = T::of(step.relaxation);
        let inverse_rho = T::of(1.0 / step.rho);
        let split = self.mask.as_mut().map(|mask| mask.split(T::of(sigma), alpha));
        let split = split.map(|samples| self.signal_spectra(&samples));
        // λ ← (DDᵀ + σI/ρ)⁻¹ (D(2θ − u) − x/ρ)
        self.transform_maps(|u, shrunk| u - shrunk - shrunk);
        let mut lambda = self.synthesize(&self.dictionary);
        lambda.iter_mut().zip(split.as_ref().unwrap_or(&self.data)).for_each(|(lambda, &x)| *lambda -= x * inverse_rho);
        lambda
            .par_chunks_exact_mut(self.channels * self.fft.frequencies())
            .for_each(|lambda| lambda_solve(&self.factors, self.channels, lambda));
        self.lambda = self.samples(&lambda);
        if let Some(mask) = &mut self.mask {
            mask.state.iter_mut().zip(&self.lambda).for_each(|(v, &lambda)| *v += alpha * lambda);
        }
        if step.relaxation != 1.0 {
            return self.project(step, weights);
        }
        let nonzeros = self.shrunk.iter().enumerate().filter(|(_, shrunk)| !shrunk.is_zero());
        let rho: f64 = T::of(step.rho).into();
        self.earlier = nonzeros.map(|(index, &shrunk)| (index, -rho * shrunk.into())).collect();
        self.rebuild(step, weights);
    }

    /// u ← Dᵀλ − earlier/ρ. A run takes this step just as a resumed one does, so that they agree to the bit.
    pub fn rebuild(&mut self, step: CodingStep, weights: &CodeWeights) {
        let rho: f64 = T::of(step.rho).into();
        self.shrunk.fill(T::zero());
        self.earlier.iter().for_each(|&(index, code)| self.shrunk[index] = T::of(-code / rho));
        self.u.copy_from_slice(&self.shrunk);
        self.project(CodingStep { relaxation: 1.0, ..step }, weights);
    }

    /// The state v of the mask's split, if there is one.
    pub fn split(&self) -> Option<&Vec<T>> {
        self.mask.as_ref().map(|mask| &mask.state)
    }

    pub fn set_split(&mut self, state: Vec<T>) {
        if let Some(mask) = &mut self.mask {
            mask.state = state;
        }
    }

    /// u ← u + α(Dᵀλ − θ), and its shrinkage.
    fn project(&mut self, CodingStep { penalty, rho, relaxation, .. }: CodingStep, weights: &CodeWeights) {
        let lambda = self.signal_spectra(&self.lambda);
        let mut u = std::mem::take(&mut self.u);
        let mut shrunk = std::mem::take(&mut self.shrunk);
        let [beta, damping, alpha] = [penalty.beta, penalty.damping(rho), relaxation].map(T::of);
        let volume = self.shape.volume();
        u.par_chunks_exact_mut(volume).zip(shrunk.par_chunks_exact_mut(volume)).enumerate().for_each(
            |(map, (u, shrunk))| {
                let signal = self.members[map / self.filters];
                let filter = map % self.filters;
                for (position, ((u, shrunk), correlation)) in
                    u.iter_mut().zip(shrunk).zip(self.analyze(&lambda, map)).enumerate()
                {
                    *u += alpha * (correlation - (*u - *shrunk));
                    *shrunk =
                        penalty.shrink(*u, beta * T::of(weights.at(signal, volume, filter, position).into()), damping);
                }
            },
        );
        if penalty.group > 0.0 {
            shrunk
                .par_chunks_exact_mut(self.filters * volume)
                .for_each(|maps| shrink_groups(maps, volume, penalty, rho));
        }
        self.u = u;
        self.shrunk = shrunk;
    }

    /// Takes z = −ρ·S(u) as Z, and returns w·(x − Dz).
    pub fn commit_codes(&mut self, rho: T) -> Vec<T> {
        self.transform_maps(|_, shrunk| -rho * shrunk);
        let mut image = self.synthesize(&self.dictionary);
        if let Some(Mask { data, weights, .. }) = &self.mask {
            return self.samples(&image).into_iter().zip(data).zip(weights).map(|((dz, &x), &w)| x - w * dz).collect();
        }
        image.iter_mut().zip(&self.data).for_each(|(image, &x)| *image = x - *image);
        self.samples(&image)
    }

    /// Z Sᵀ filters.
    pub fn convolve_codes(&self, filters: &[T]) -> Vec<T> {
        self.samples(&self.synthesize(&self.filter_spectra(filters)))
    }

    /// out += S Zᵀ samples.
    pub fn correlate_codes(&self, samples: &[T], out: &mut [T]) {
        let spectra = self.signal_spectra(samples);
        out.par_chunks_exact_mut(self.taps.len()).enumerate().for_each(|(plane, out)| {
            let filter = plane / self.channels;
            let channel = plane % self.channels;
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
            let signal = plane / self.channels;
            let channel = plane % self.channels;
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
        let signal = map / self.filters;
        let filter = map % self.filters;
        self.fft.inverse_of(|sum| {
            for channel in 0..self.channels {
                let d = self.spectrum(&self.dictionary, filter * self.channels + channel);
                add_correlation(sum, d, self.spectrum(lambda, signal * self.channels + channel));
            }
        })
    }

    /// `of` takes u and S(u).
    fn transform_maps(&mut self, of: impl Fn(T, T) -> T + Sync) {
        self.fft.forward_each(&mut self.maps, |map, plane| {
            let pairs = self.u[map * plane.len()..].iter().zip(&self.shrunk[map * plane.len()..]);
            plane.iter_mut().zip(pairs).for_each(|(out, (&u, &shrunk))| *out = of(u, shrunk));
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

pub fn add_correlation<T: Real>(sum: &mut [Complex<T>], pattern: &[Complex<T>], signal: &[Complex<T>]) {
    sum.iter_mut().zip(pattern).zip(signal).for_each(|((sum, pattern), signal)| *sum += pattern.conj() * signal);
}

fn shrink_groups<T: Real>(maps: &mut [T], volume: usize, penalty: Penalty, rho: f64) {
    let mut shares = vec![0.0; volume];
    for map in maps.chunks_exact(volume) {
        shares.iter_mut().zip(map).for_each(|(energy, &shrunk)| *energy += shrunk.into().powi(2));
    }
    shares.iter_mut().for_each(|share| *share = penalty.of_group(*share, rho));
    for map in maps.chunks_exact_mut(volume) {
        map.iter_mut().zip(&shares).for_each(|(shrunk, &share)| *shrunk *= T::of(share));
    }
}
