//! Plain ADMM on the CPU, in f32 or f64. Every other backend is checked against this one.

mod batch;

mod lambda_solve;

use std::ops::Range;

use dcsc_base::Shape;

use self::batch::AdmmBatch;
use super::host_vectors::to_f64;
use super::real_fft::RealFft;
use crate::backend::{CodeStats, CodingStep, HostCoder, HostComponents, Real, ScheduleParams};
use crate::model::{Code, CodeWeights, CoderState, Components, Dictionary, DictionaryShape, Problem, group_by_shape};

/// Returns a function that maps an index of the codes to its map of Dᵀx. `samples` has axes `c [t] [y] x`, and may hold
/// several joined channels.
pub fn correlator(dictionary: &Dictionary, shape: Shape, samples: &[f64]) -> impl Fn(usize) -> Vec<f64> + Sync {
    let fft = RealFft::new(shape);
    let taps: Vec<usize> = shape.footprint(dictionary.size, 0).collect();
    let mut spectra = vec![Default::default(); samples.len() / shape.volume() * fft.frequencies()];
    fft.forward_each(&mut spectra, |channel, plane| {
        plane.copy_from_slice(&samples[channel * plane.len()..][..plane.len()])
    });
    move |index| {
        let length = dictionary.channels * fft.frequencies();
        let (filter, spectra) = (index % dictionary.count(), &spectra[index / dictionary.count() * length..]);
        let mut filter_spectra = vec![Default::default(); length];
        fft.forward_each(&mut filter_spectra, |channel, plane| {
            let values = &dictionary.values[(filter * dictionary.channels + channel) * taps.len()..];
            taps.iter().zip(values).for_each(|(&tap, &value)| plane[tap] = value);
        });
        let channels = filter_spectra.chunks_exact(fft.frequencies()).zip(spectra.chunks_exact(fft.frequencies()));
        fft.inverse_of(|sum| channels.for_each(|(filter, signal)| batch::add_correlation(sum, filter, signal)))
    }
}

pub struct Admm<T: Real> {
    batches: Vec<AdmmBatch<T>>,
    /// The range of each signal in a vector of all samples.
    spans: Vec<Range<usize>>,
    filters: usize,
    weights: CodeWeights,
    components: Option<HostComponents<T>>,
    is_complex: bool,
    sigma: f64,
    rho: f64,
    /// Whether the Cholesky factors match the current dictionary and ρ.
    factored: bool,
}

impl<T: Real> Admm<T> {
    pub fn new(dictionary: DictionaryShape, shapes: &[Shape]) -> Self {
        let mut end = 0;
        let span = |length: usize| {
            end += length;
            end - length..end
        };
        Self {
            batches: group_by_shape(shapes)
                .into_iter()
                .map(|(shape, signal_indices)| AdmmBatch::new(dictionary, shape, signal_indices))
                .collect(),
            spans: shapes.iter().map(|shape| dictionary.channels * shape.volume()).map(span).collect(),
            filters: dictionary.filters,
            weights: CodeWeights::Uniform,
            components: None,
            is_complex: false,
            sigma: 1.0,
            rho: 1.0,
            factored: false,
        }
    }

    /// Fits the components to the residual that λ stands for, and gives the batches the data that remain.
    fn fit_components(&mut self) {
        if self.components.is_some() {
            let mut samples = vec![T::zero(); self.length()];
            self.copy_lambda(&mut samples);
            samples.iter_mut().for_each(|lambda| *lambda = -*lambda);
            self.change_components(|components| components.fit(&mut samples));
        }
    }

    fn change_components(&mut self, change: impl FnOnce(&mut HostComponents<T>)) {
        let length = self.length();
        let Some(components) = &mut self.components else { return };
        change(components);
        let mut data = vec![T::zero(); length];
        components.write_data(&mut data, false);
        self.batches.iter_mut().for_each(|batch| batch.set_data(gather(&self.spans, batch, &data)));
    }

    /// The samples of all signals.
    fn length(&self) -> usize {
        self.spans.last().map_or(0, |span| span.end)
    }

    /// Returns the function that maps S(u) to the code z = −ρ·S(u).
    fn code_from_shrunk(&self) -> impl Fn(&T) -> f64 + Copy + use<T> {
        let rho = T::of(self.rho);
        move |&shrunk| (-rho * shrunk).into()
    }
}

/// Copies a batch's signals out of a vector of all samples. The result has axes (signal, channel, position).
fn gather<T: Real>(spans: &[Range<usize>], batch: &AdmmBatch<T>, samples: &[T]) -> Vec<T> {
    let volume = batch.shape.volume();
    let length = spans[batch.signal_indices[0]].len();
    let mut planes = vec![T::zero(); batch.signal_indices.len() * length];
    for (&signal, planes) in batch.signal_indices.iter().zip(planes.chunks_exact_mut(length)) {
        transpose::transpose(&samples[spans[signal].clone()], planes, length / volume, volume);
    }
    planes
}

/// The inverse of [`gather`].
fn scatter<T: Real>(spans: &[Range<usize>], batch: &AdmmBatch<T>, planes: &[T], out: &mut [T]) {
    let volume = batch.shape.volume();
    let length = spans[batch.signal_indices[0]].len();
    for (&signal, planes) in batch.signal_indices.iter().zip(planes.chunks_exact(length)) {
        transpose::transpose(planes, &mut out[spans[signal].clone()], volume, length / volume);
    }
}

impl<T: Real> HostCoder for Admm<T> {
    type Real = T;

    fn schedule_params(&self) -> ScheduleParams {
        ScheduleParams::ADMM
    }

    fn load(&mut self, problem: Problem<'_>, data: &[T], mask: &[T]) {
        for batch in &mut self.batches {
            let mask = problem.spec.is_masked().then(|| gather(&self.spans, batch, mask));
            batch.load(gather(&self.spans, batch, data), mask);
        }
        self.weights = problem.weights.clone();
        self.is_complex = problem.spec.blocks().is_complex();
        self.components = HostComponents::new(problem, data, mask);
        self.change_components(|components| {
            let mut multipliers = data.to_vec();
            components.write_data(&mut multipliers, true);
            components.fit(&mut multipliers);
        });
        self.sigma = problem.spec.sigma();
        self.factored = false;
    }

    fn use_dictionary(&mut self, filters: &[T]) {
        self.batches.iter_mut().for_each(|batch| batch.use_dictionary(filters));
        self.factored = false;
    }

    fn largest_correlation(&mut self) -> f64 {
        self.batches.iter().map(|batch| batch.largest_correlation(self.is_complex)).fold(0.0, f64::max)
    }

    fn components(&self) -> Option<&HostComponents<T>> {
        self.components.as_ref()
    }

    fn write_components(&mut self, all: &[Components]) {
        self.change_components(|components| components.write(all));
    }

    fn improve_codes(&mut self, step: CodingStep) {
        for batch in &mut self.batches {
            if step.rho != self.rho {
                batch.rescale_for_rho(T::of(self.rho / step.rho));
            }
            if step.rho != self.rho || !self.factored {
                batch.factor(step.rho / self.sigma);
            }
        }
        for _ in 0..step.iterations {
            self.batches.iter_mut().for_each(|batch| batch.iterate(step, &self.weights, self.sigma));
            self.fit_components();
        }
        self.rho = step.rho;
        self.factored = true;
    }

    fn commit_codes(&mut self, residual: &mut [T], stats: &mut CodeStats) {
        let code = self.code_from_shrunk();
        for batch in &mut self.batches {
            let samples = batch.commit_codes(T::of(self.rho));
            scatter(&self.spans, batch, &samples, residual);
            let volume = batch.shape.volume();
            let maps = batch.u.chunks_exact(volume).zip(batch.shrunk.chunks_exact(volume));
            for ((u, shrunk), filter) in maps.zip((0..self.filters).cycle()) {
                let mut multiplier = 0.0;
                let mut energy = 0.0;
                let mut dual_energy = 0.0;
                for (&u, shrunk) in u.iter().zip(shrunk) {
                    let theta: f64 = (u - *shrunk).into();
                    multiplier -= theta * code(shrunk);
                    energy += code(shrunk).powi(2);
                    dual_energy += theta * theta;
                }
                stats.multipliers[filter] += multiplier;
                stats.energy[filter] += energy;
                stats.dual_energy += dual_energy;
                stats.nonzeros += shrunk.iter().filter(|&&shrunk| shrunk != T::default()).count() as f64;
            }
        }
    }

    fn copy_lambda(&self, out: &mut [T]) {
        self.batches.iter().for_each(|batch| scatter(&self.spans, batch, &batch.lambda, out));
    }

    fn read_codes(&self) -> Vec<Vec<Code>> {
        let mut codes = vec![Vec::new(); self.spans.len()];
        for batch in &self.batches {
            let volume = batch.shape.volume();
            for (&signal, shrunk) in batch.signal_indices.iter().zip(batch.shrunk.chunks_exact(self.filters * volume)) {
                codes[signal] = (shrunk.iter().map(self.code_from_shrunk()).enumerate())
                    .filter(|&(_, value)| value != 0.0)
                    .map(|(index, value)| Code { filter: index / volume, position: index % volume, value })
                    .collect();
            }
        }
        codes
    }

    fn read_state(&self) -> CoderState {
        let length = self.length();
        let mut earlier = vec![Vec::new(); self.spans.len()];
        let mut lambda = vec![T::zero(); length];
        let mut split = Vec::new();
        self.copy_lambda(&mut lambda);
        for batch in &self.batches {
            let volume = batch.shape.volume();
            for &(index, value) in &batch.previous_codes {
                let code = Code { filter: index / volume % self.filters, position: index % volume, value };
                earlier[batch.signal_indices[index / volume / self.filters]].push(code);
            }
            if let Some(split_state) = batch.split_state() {
                split.resize(length, T::zero());
                scatter(&self.spans, batch, split_state, &mut split);
            }
        }
        CoderState { earlier, lambda: to_f64(&lambda), split: to_f64(&split), gamma: Vec::new() }
    }

    fn write_state(&mut self, _: &[Vec<Code>], state: &CoderState, step: CodingStep, _: usize) {
        let [lambda, split] =
            [&state.lambda, &state.split].map(|samples| samples.iter().map(|&value| T::of(value)).collect::<Vec<T>>());
        for batch in &mut self.batches {
            let volume = batch.shape.volume();
            let filters = self.filters;
            let codes_of_signal = |(index, &signal): (usize, &usize)| {
                state.earlier[signal]
                    .iter()
                    .map(move |code| ((index * filters + code.filter) * volume + code.position, code.value))
            };
            batch.previous_codes = batch.signal_indices.iter().enumerate().flat_map(codes_of_signal).collect();
            batch.lambda = gather(&self.spans, batch, &lambda);
            if batch.split_state().is_some() {
                batch.set_split_state(gather(&self.spans, batch, &split));
            }
            batch.rebuild_u(step, &self.weights);
        }
        self.rho = step.rho;
        self.factored = false;
    }

    fn convolve_codes(&mut self, filters: &[T], out: &mut [T]) {
        for batch in &self.batches {
            scatter(&self.spans, batch, &batch.convolve_codes(filters), out);
        }
    }

    fn correlate_codes(&mut self, samples: &[T], out: &mut [T]) {
        out.fill(T::zero());
        for batch in &self.batches {
            batch.correlate_codes(&gather(&self.spans, batch, samples), out);
        }
    }
}
