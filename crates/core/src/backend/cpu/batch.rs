//! The ADMM iteration and the dictionary step's matrix-vector products, for signals of one shape.

use dcsc_base::Shape;
use rayon::prelude::*;
use rustfft::num_complex::Complex;

use super::lambda_solve::{factor, lambda_solve};
use crate::backend::real_fft::RealFft;
use crate::backend::{CodingStep, Real};
use crate::model::{Blocks, CodeWeights, DictionaryShape, Penalty};

type Spectra<T> = Vec<Complex<T>>;

/// The ADMM state of all signals that have one shape.
pub struct AdmmBatch<T: Real> {
    /// The indices of this batch's signals in the problem.
    pub signal_indices: Vec<usize>,
    pub shape: Shape,
    /// θ − z/ρ, with axes (signal, filter, position).
    pub u: Vec<T>,
    /// The shrinkage S(u). The codes are z = −ρ·S(u).
    pub shrunk: Vec<T>,
    /// The nonzero codes before the last iteration with α = 1, each with its index in `u`.
    pub previous_codes: Vec<(usize, f64)>,
    /// The dual variable λ, with axes (signal, channel, position).
    pub lambda: Vec<T>,
    filters: usize,
    channels: usize,
    /// The index of each tap of a filter in a plane.
    taps: Vec<usize>,
    fft: RealFft<T>,
    /// The spectra of w²x, with axes (signal, channel, frequency).
    data: Spectra<T>,
    mask: Option<MaskSplit<T>>,
    /// The spectra of the filters, with axes (filter, channel, frequency).
    dictionary: Spectra<T>,
    /// The Cholesky factors for the λ solve.
    factors: Spectra<T>,
    /// The spectra of 2θ − u while coding, and of z after `commit_codes`. The axes are (signal, filter, frequency).
    maps: Spectra<T>,
}

/// The extra ADMM splitting that handles a mask w.
struct MaskSplit<T> {
    /// w·x.
    data: Vec<T>,
    /// The mask w.
    weights: Vec<T>,
    /// The splitting's variable v.
    state: Vec<T>,
}

impl<T: Real> MaskSplit<T> {
    /// Returns σ(v − 2ν), which replaces x in the λ solve, and sets v ← v − αν.
    fn update(&mut self, sigma: T, alpha: T) -> Vec<T> {
        let split = |((v, &data), &w): ((&mut T, &T), &T)| {
            let nu = w * (sigma * w * *v - data) / (T::one() + sigma * w * w);
            sigma * (std::mem::replace(v, *v - alpha * nu) - nu - nu)
        };
        self.state.iter_mut().zip(&self.data).zip(&self.weights).map(split).collect()
    }
}

impl<T: Real> AdmmBatch<T> {
    pub fn new(dictionary: DictionaryShape, shape: Shape, signal_indices: Vec<usize>) -> Self {
        let fft = RealFft::new(shape);
        let maps = signal_indices.len() * dictionary.filters;
        Self {
            shape,
            u: vec![T::zero(); maps * shape.volume()],
            shrunk: vec![T::zero(); maps * shape.volume()],
            mask: None,
            filters: dictionary.filters,
            channels: dictionary.channels,
            taps: shape.footprint(dictionary.filter_size, 0).collect(),
            data: Vec::new(),
            previous_codes: Vec::new(),
            lambda: Vec::new(),
            dictionary: Vec::new(),
            factors: Vec::new(),
            maps: vec![Complex::default(); maps * fft.frequencies()],
            fft,
            signal_indices,
        }
    }

    /// Resets the state for the data w·x and the mask w. Like all samples here, they have axes (signal, channel,
    /// position).
    pub fn load(&mut self, data: Vec<T>, weights: Option<Vec<T>>) {
        let split = |weights| MaskSplit { state: vec![T::zero(); data.len()], data: Vec::new(), weights };
        self.mask = weights.map(split);
        self.set_data(data);
        self.u.fill(T::zero());
        self.shrunk.fill(T::zero());
    }

    /// Replaces w·x, and keeps the state.
    pub fn set_data(&mut self, data: Vec<T>) {
        let masked = |mask: &MaskSplit<T>| data.iter().zip(&mask.weights).map(|(&x, &w)| w * x).collect::<Vec<_>>();
        self.data = self.signal_spectra(self.mask.as_ref().map(masked).as_ref().unwrap_or(&data));
        if let Some(mask) = &mut self.mask {
            mask.data = data;
        }
    }

    pub fn use_dictionary(&mut self, filters: &[T]) {
        self.dictionary = self.filter_spectra(filters);
    }

    pub fn factor(&mut self, rho: f64) {
        self.factors = factor(&self.dictionary, self.channels, self.fft.frequencies(), rho);
    }

    pub fn largest_correlation(&self, is_complex: bool) -> f64 {
        let largest = |map: usize| {
            let imaginary = if is_complex { self.analyze(&self.data, map + 1) } else { Vec::new() };
            let modulus = |(at, re): (usize, T)| imaginary.get(at).map_or(re.into().abs(), |&im| re.hypot(im).into());
            self.analyze(&self.data, map).into_iter().enumerate().map(modulus).fold(0.0, f64::max)
        };
        let maps = (0..self.signal_indices.len() * self.filters).into_par_iter().step_by(1 + usize::from(is_complex));
        maps.map(largest).reduce(|| 0.0, f64::max)
    }

    /// Rescales u for a ρ that is `ratio` times smaller, so that z and θ do not change.
    pub fn rescale_for_rho(&mut self, ratio: T) {
        for (u, shrunk) in self.u.iter_mut().zip(&mut self.shrunk) {
            *u += (ratio - T::one()) * *shrunk;
            *shrunk *= ratio;
        }
    }

    /// Runs one ADMM iteration. [`Self::factor`] must have been called with ρ/σ.
    pub fn iterate(&mut self, step: CodingStep, weights: &CodeWeights, sigma: f64) {
        let alpha = T::of(step.relaxation);
        let inverse_rho = T::of(1.0 / step.rho);
        let split = self.mask.as_mut().map(|mask| mask.update(T::of(sigma), alpha));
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
        self.previous_codes = nonzeros.map(|(index, &shrunk)| (index, -rho * shrunk.into())).collect();
        self.rebuild_u(step, weights);
    }

    /// u ← Dᵀλ − (previous codes)/ρ. Uninterrupted and resumed runs both compute u here, so their results are
    /// bit-identical.
    pub fn rebuild_u(&mut self, step: CodingStep, weights: &CodeWeights) {
        let rho: f64 = T::of(step.rho).into();
        self.shrunk.fill(T::zero());
        self.previous_codes.iter().for_each(|&(index, code)| self.shrunk[index] = T::of(-code / rho));
        self.u.copy_from_slice(&self.shrunk);
        self.project(CodingStep { relaxation: 1.0, ..step }, weights);
    }

    /// The variable v of the mask's splitting, if there is a mask.
    pub fn split_state(&self) -> Option<&Vec<T>> {
        self.mask.as_ref().map(|mask| &mask.state)
    }

    pub fn set_split_state(&mut self, state: Vec<T>) {
        if let Some(mask) = &mut self.mask {
            mask.state = state;
        }
    }

    /// Sets u ← u + α(Dᵀλ − θ), and then computes S(u).
    fn project(&mut self, CodingStep { penalty, rho, relaxation, .. }: CodingStep, weights: &CodeWeights) {
        let lambda = self.signal_spectra(&self.lambda);
        let mut u = std::mem::take(&mut self.u);
        let mut shrunk = std::mem::take(&mut self.shrunk);
        let [beta, damping, alpha] = [penalty.beta, penalty.damping(rho), relaxation].map(T::of);
        let volume = self.shape.volume();
        u.par_chunks_exact_mut(volume).zip(shrunk.par_chunks_exact_mut(volume)).enumerate().for_each(
            |(map, (u, shrunk))| {
                let signal = self.signal_indices[map / self.filters];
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
        if penalty.has_blocks() {
            self.shrink_blocks(&u, &mut shrunk, penalty, damping, weights);
        }
        if penalty.has_groups() {
            shrunk
                .par_chunks_exact_mut(penalty.blocks.joined * self.filters * volume)
                .for_each(|maps| shrink_groups(maps, volume, penalty, rho));
        }
        self.u = u;
        self.shrunk = shrunk;
    }

    /// Computes S(u) block by block.
    fn shrink_blocks(&self, u: &[T], shrunk: &mut [T], penalty: Penalty, damping: T, weights: &CodeWeights) {
        let Blocks { parts, joined, .. } = penalty.blocks;
        let volume = self.shape.volume();
        // The maps of each block of each set of joined signals, with their indices.
        let mut blocks: Vec<Vec<(usize, &mut [T])>> = Vec::new();
        blocks.resize_with(shrunk.len() / volume / (parts * joined), Vec::new);
        for (map, values) in shrunk.chunks_exact_mut(volume).enumerate() {
            blocks[(map / self.filters / joined * self.filters + map % self.filters) / parts].push((map, values));
        }
        blocks.into_par_iter().for_each(|mut maps| {
            let first = maps[0].0;
            let signals = &self.signal_indices[first / self.filters..];
            let mut values = vec![T::zero(); maps.len()];
            for position in 0..volume {
                values.iter_mut().zip(&maps).for_each(|(value, (map, _))| *value = -u[map * volume + position]);
                let weight =
                    |channel: usize| T::of(weights.at(signals[channel], volume, first % self.filters, position).into());
                penalty.shrink_block(&mut values, T::one(), damping, weight);
                values.iter().zip(&mut maps).for_each(|(&value, (_, map))| map[position] = -value);
            }
        });
    }

    /// Makes z = −ρ·S(u) the codes Z of the dictionary step, and returns the residual w·(x − Dz).
    pub fn commit_codes(&mut self, rho: T) -> Vec<T> {
        self.transform_maps(|_, shrunk| -rho * shrunk);
        let mut image = self.synthesize(&self.dictionary);
        if let Some(MaskSplit { data, weights, .. }) = &self.mask {
            return self.samples(&image).into_iter().zip(data).zip(weights).map(|((dz, &x), &w)| x - w * dz).collect();
        }
        image.iter_mut().zip(&self.data).for_each(|(image, &x)| *image = x - *image);
        self.samples(&image)
    }

    /// Returns Z Sᵀ filters.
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
                for signal in 0..self.signal_indices.len() {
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

    /// Returns one map of Dᵀλ. `map` counts over (signal, filter).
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

    /// Sets `maps` to the spectra of `value(u, S(u))`.
    fn transform_maps(&mut self, value: impl Fn(T, T) -> T + Sync) {
        self.fft.forward_each(&mut self.maps, |map, plane| {
            let pairs = self.u[map * plane.len()..].iter().zip(&self.shrunk[map * plane.len()..]);
            plane.iter_mut().zip(pairs).for_each(|(out, (&u, &shrunk))| *out = value(u, shrunk));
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

/// Applies the group penalty's shrinkage to the codes of all filters at each position.
fn shrink_groups<T: Real>(maps: &mut [T], volume: usize, penalty: Penalty, rho: f64) {
    let mut scales = vec![0.0; volume];
    for map in maps.chunks_exact(volume) {
        scales.iter_mut().zip(map).for_each(|(energy, &shrunk)| *energy += shrunk.into().powi(2));
    }
    scales.iter_mut().for_each(|scale| *scale = penalty.group_factor(*scale, rho));
    for map in maps.chunks_exact_mut(volume) {
        map.iter_mut().zip(&scales).for_each(|(shrunk, &scale)| *shrunk *= T::of(scale));
    }
}
