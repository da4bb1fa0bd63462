//! The spectral coder. The coder tracks the ρ that the device's arrays belong to, and converts data to and from the
//! layout of those arrays.

use super::{SpectralBatch, SpectralGroup, SpectralPlan, SpectralSlab};
use crate::backend::gpu::admm::coder::{AdmmKernels, GpuCompare, SignalState};
use crate::backend::gpu::algebra::Algebra;
use crate::backend::gpu::dispatch::{Buffers, Dispatch};
use crate::backend::gpu::executor::Executor;
use crate::backend::{CodingStep, FilterVector, SampleVector};
use crate::error::Result;
use crate::model::{Code, CodeWeights, Problem};

pub struct Spectral {
    plan: SpectralPlan,
    sigma: f64,
    weights: CodeWeights,
    /// The last step, or `None` while u = 0.
    last: Option<CodingStep>,
    /// The ρ/σ that the present dictionary has been factored with.
    factored: Option<f64>,
    /// Whether the residual has been added to λ̂.
    has_mismatch: bool,
}

impl Spectral {
    pub fn new(plan: SpectralPlan) -> Self {
        Self { plan, sigma: 1.0, weights: CodeWeights::Uniform, last: None, factored: None, has_mismatch: false }
    }

    fn read_samples(&self, executor: &mut Executor, vector: SampleVector, signals: &mut [Vec<f64>]) -> Result<()> {
        for (group, batch) in self.plan.batches() {
            let planes = self.plan.planes(batch);
            let volume = group.signal.shape.volume();
            executor.run(self.plan.to_samples(group, batch.samples[vector as usize], planes));
            let pairs = executor.read(&[(self.plan.scratch.at_signal_size, 2 * planes * volume)])?;
            for (&member, pairs) in batch.members.iter().zip(pairs.chunks_exact(2 * self.plan.channels * volume)) {
                signals[member] = pairs.iter().step_by(2).map(|&real| f64::from(real) / volume as f64).collect();
            }
        }
        Ok(())
    }

    /// Turns one signal's u into sorted codes, with the same arithmetic as the shaders.
    fn shrink(&self, CodingStep { penalty, rho, .. }: CodingStep, signal: usize, volume: usize, codes: &mut Vec<Code>) {
        for code in codes.iter_mut() {
            let bound = penalty.beta as f32 * self.weights.at(signal, volume, code.filter, code.position);
            code.value = penalty.shrink(code.value as f32, bound, penalty.damping(rho) as f32).into();
        }
        if penalty.has_groups() {
            let mut energies = vec![0.0; volume];
            codes.iter().for_each(|code| energies[code.position] += code.value.powi(2));
            codes.iter_mut().for_each(|code| code.value *= penalty.group_factor(energies[code.position], rho));
        }
        codes.iter_mut().for_each(|code| code.value = (-rho as f32 * code.value as f32).into());
        codes.retain(|code| code.value != 0.0);
        codes.sort_unstable_by_key(|code| (code.filter, code.position));
    }

    fn clear_codes(&mut self, executor: &mut Executor) {
        for (_, batch) in self.plan.batches() {
            let arrays = batch.maps.iter().flat_map(|maps| [maps.state, maps.work]);
            arrays.chain([batch.groups]).for_each(|array| executor.clear(array));
        }
        self.last = None;
    }
}

/// Arranges one value for each sample of a batch's signals as the real parts of complex numbers.
fn as_complex<I: Iterator<Item = f64>>(batch: &SpectralBatch, signal_values: impl Fn(usize) -> I) -> Vec<[f32; 2]> {
    batch.members.iter().flat_map(|&member| signal_values(member)).map(|value| [value as f32, 0.0]).collect()
}

/// The ℓ1 weights of one slab's codes, in the layout of the codes.
fn on_grid(problem: Problem<'_>, group: &SpectralGroup, batch: &SpectralBatch, slab: &SpectralSlab) -> Vec<[f32; 4]> {
    let grid = group.grid.shape;
    let shape = group.signal.shape;
    let mut weights = vec![[1.0; 4]; group.elements(batch, slab)];
    for (plane, weights) in weights.chunks_exact_mut(grid.volume()).enumerate() {
        let signal = batch.members[plane / slab.quads.len()];
        let first = 4 * (slab.quads.start + plane % slab.quads.len());
        for position in 0..shape.volume() {
            for (out, filter) in
                weights[grid.index(shape.position(position))].iter_mut().zip(first..problem.spec.dictionary.filters)
            {
                *out = problem.weights.at(signal, shape.volume(), filter, position);
            }
        }
    }
    weights
}

impl AdmmKernels for Spectral {
    fn algebra(&self) -> &Algebra {
        &self.plan.algebra
    }

    fn buffers(&self) -> &Buffers {
        &self.plan.buffers
    }

    fn pipeline_variants(&self) -> Vec<Dispatch> {
        self.plan.pipeline_variants()
    }

    fn load(&mut self, executor: &mut Executor, problem: Problem<'_>) {
        self.sigma = problem.spec.sigma();
        self.weights = problem.weights.clone();
        for (group, batch) in self.plan.batches() {
            let samples = as_complex(batch, |signal| problem.signals[signal].weighted());
            executor.write(batch.samples[SampleVector::Data as usize], &samples);
            if let Some((mask, data)) = &batch.mask {
                executor.write(*data, &samples);
                executor.write(mask.weights, &as_complex(batch, |signal| problem.signals[signal].weights()));
                executor.clear(mask.state);
            }
            for (slab, maps) in group.parts(batch).filter(|_| self.plan.lookups.weighted) {
                executor.write(maps.l1_weights, &on_grid(problem, group, batch, slab));
            }
            executor.run(self.plan.transform_data(group, batch));
            executor.clear(batch.samples[SampleVector::Gamma as usize]);
        }
        self.clear_codes(executor);
    }

    fn use_dictionary(&mut self, executor: &mut Executor) {
        executor.run(self.plan.dictionary_spectra());
        self.factored = None;
    }

    fn correlate_data(&mut self, executor: &mut Executor) {
        executor.run(self.plan.correlate_data());
        self.clear_codes(executor);
    }

    fn improve_codes(&mut self, executor: &mut Executor, step: CodingStep) {
        if let Some(last) = self.last.replace(step).filter(|last| last.rho != step.rho) {
            executor.run(self.plan.change_rho(last, step.rho));
        }
        if self.factored.replace(step.rho / self.sigma) != Some(step.rho / self.sigma) {
            executor.run(self.plan.factor(step.rho / self.sigma));
        }
        (0..step.iterations).for_each(|_| executor.run(self.plan.iteration(step, self.sigma)));
        self.has_mismatch = false;
    }

    fn commit_codes(&mut self, executor: &mut Executor) {
        executor.run(self.plan.commit_codes(self.last.expect("coding comes before any use of the codes")));
    }

    fn find_mismatch(&mut self, executor: &mut Executor) {
        executor.run(self.plan.add_residual(1.0));
        self.has_mismatch = true;
    }

    fn read_codes(&mut self, executor: &mut Executor) -> Result<Vec<Vec<Code>>> {
        let mut codes = vec![Vec::new(); self.plan.batches().map(|(_, batch)| batch.members.len()).sum()];
        let Some(last) = self.last else { return Ok(codes) };
        let threshold = last.penalty.beta as f32 * self.weights.min() as f32;
        for (group, batch) in self.plan.batches() {
            let grid = group.grid.shape;
            let shape = group.signal.shape;
            for (slab, maps) in group.parts(batch) {
                let state = executor.read(&[(maps.state, 4 * group.elements(batch, slab))])?;
                for (index, u) in state.into_iter().enumerate().filter(|(_, u)| u.abs() > threshold) {
                    let plane = index / 4 / grid.volume();
                    let at = index / 4 % grid.volume();
                    codes[batch.members[plane / slab.quads.len()]].push(Code {
                        filter: 4 * (slab.quads.start + plane % slab.quads.len()) + index % 4,
                        position: shape.index(grid.position(at)),
                        value: u.into(),
                    });
                }
            }
            batch.members.iter().for_each(|&signal| self.shrink(last, signal, shape.volume(), &mut codes[signal]));
        }
        Ok(codes)
    }

    fn write_state(&mut self, executor: &mut Executor, signals: &[SignalState<'_>], step: CodingStep) {
        for (group, batch) in self.plan.batches() {
            let grid = group.grid.shape;
            let shape = group.signal.shape;
            let lambda = as_complex(batch, |signal| signals[signal].lambda.iter().copied());
            executor.write(batch.samples[SampleVector::Product as usize], &lambda);
            if let Some((mask, _)) = &batch.mask {
                executor.write(mask.state, &as_complex(batch, |signal| signals[signal].split.iter().copied()));
            }
            for (slab, maps) in group.parts(batch) {
                let mut state = vec![[0.0; 4]; group.elements(batch, slab)];
                for (example_state, &member) in
                    state.chunks_exact_mut(slab.quads.len() * grid.volume()).zip(&batch.members)
                {
                    for code in signals[member].earlier.iter().filter(|code| slab.quads.contains(&(code.filter / 4))) {
                        let at = (code.filter / 4 - slab.quads.start) * grid.volume()
                            + grid.index(shape.position(code.position));
                        example_state[at][code.filter % 4] = (-code.value / step.rho) as f32;
                    }
                }
                executor.write(maps.state, &state);
            }
        }
        executor.run(self.plan.add_lambda(step));
        self.last = Some(step);
    }

    fn read_lambda(&mut self, executor: &mut Executor, lambda: &mut [Vec<f64>]) -> Result<()> {
        if std::mem::take(&mut self.has_mismatch) {
            executor.run(self.plan.add_residual(-1.0));
        }
        self.read_samples(executor, SampleVector::Product, lambda)
    }

    fn read_split(&self, executor: &mut Executor, split: &mut [Vec<f64>]) -> Result<()> {
        for (batch, (mask, _)) in self.plan.batches().filter_map(|(_, batch)| Some((batch, batch.mask.as_ref()?))) {
            let pairs = executor.read(&[(mask.state, 2 * mask.count)])?;
            for (&member, pairs) in batch.members.iter().zip(pairs.chunks_exact(pairs.len() / batch.members.len())) {
                split[member] = pairs.iter().step_by(2).map(|&real| real.into()).collect();
            }
        }
        Ok(())
    }

    fn read_residual(&self, executor: &mut Executor, residuals: &mut [Vec<f64>]) -> Result<()> {
        self.read_samples(executor, SampleVector::Residual, residuals)
    }

    fn convolve_codes(&mut self, executor: &mut Executor, filters: FilterVector, out: SampleVector) {
        executor.run(self.plan.convolve_codes(filters, out));
    }

    fn correlate_codes(&mut self, executor: &mut Executor, samples: SampleVector, out: FilterVector) {
        executor.run(self.plan.correlate_codes(samples, out));
    }

    fn as_comparing(&mut self) -> Option<&mut dyn GpuCompare> {
        Some(self)
    }
}

impl GpuCompare for Spectral {
    fn improve_codes_and_compare(&mut self, executor: &mut Executor, step: CodingStep) {
        self.improve_codes(executor, CodingStep { iterations: step.iterations - 1, ..step });
        for maps in self.plan.batches().flat_map(|(_, batch)| &batch.maps) {
            executor.copy(maps.state, maps.codes);
        }
        self.improve_codes(executor, CodingStep { iterations: 1, ..step });
        executor.run(self.plan.code_norms(step, true));
    }
}
