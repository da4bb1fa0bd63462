//! ADMM on a GPU, through wgpu. `plan` says what to dispatch, and `executor` runs it.

mod adapter;
mod dispatch;
mod executor;
mod fft;
mod kernel;
mod plan;
mod source;
#[cfg(test)]
mod tests;

pub use adapter::{Adapter, Context};

use self::executor::Executor;
use self::plan::{CODE_SUMS, Plan};
use super::{Backend, CodingStep, Factor, Filters, Measures, Norm, Pace, Problem, SCALARS, Samples, Scalar, Vector, Weight};
use crate::error::Result;
use crate::model::{Code, Signal};

/// `Sums` of `code_sums.wgsl`.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
struct CodeSums {
    l1: [f32; 4],
    energy: [f32; 4],
    dual_energy: f32,
    change: f32,
    largest: f32,
    padding: f32,
}

pub struct GpuBackend {
    plan: Plan,
    executor: Executor,
    signals: usize,
    filters: usize,
    beta: f64,
    /// `None` while u = 0.
    rho: Option<f64>,
    /// The ρ that the present dictionary has been factored with.
    factored: Option<f64>,
}

impl GpuBackend {
    pub fn new(context: &Context, problem: Problem<'_>) -> Result<Self> {
        let plan = Plan::new(problem, context.limits)?;
        let executor = Executor::new(context, &plan.buffers, &plan.repertoire())?;
        let (signals, filters) = (problem.signals.len(), problem.filters);
        let mut backend = Self { plan, executor, signals, filters, beta: 0.0, rho: None, factored: None };
        backend.restart(problem.signals);
        Ok(backend)
    }

    fn clear_codes(&mut self) {
        for maps in self.plan.batches().flat_map(|(_, batch)| &batch.maps) {
            self.executor.clear(maps.state);
            self.executor.clear(maps.work);
        }
        self.rho = None;
    }

    fn read_code_sums(&mut self) -> Result<Vec<CodeSums>> {
        Ok(bytemuck::cast_slice(&self.executor.read(&[(self.plan.code_sums, CODE_SUMS * self.plan.quads)])?).to_vec())
    }

    /// Where a filter's tap lies in a buffer with axes (quad, tap, filter of the quad).
    fn packed_indices(&self) -> impl Iterator<Item = usize> + use<> {
        let taps = self.plan.taps();
        (0..self.filters).flat_map(move |filter| (0..taps).map(move |tap| (filter / 4 * taps + tap) * 4 + filter % 4))
    }
}

impl Backend for GpuBackend {
    fn restart(&mut self, signals: &[Signal]) {
        for (group, batch) in self.plan.batches() {
            let samples = batch.members.iter().flat_map(|&member| &signals[member].samples);
            let samples: Vec<[f32; 2]> = samples.map(|&sample| [sample as f32, 0.0]).collect();
            self.executor.write(batch.samples[Samples::Data as usize], &samples);
            self.executor.run(self.plan.transform_data(group, batch));
            self.executor.clear(batch.samples[Samples::Gamma as usize]);
        }
        self.clear_codes();
    }

    fn write_filters(&mut self, vector: Filters, values: &[f64]) {
        let mut packed = vec![0.0; 4 * self.plan.quads * self.plan.taps()];
        self.packed_indices().zip(values).for_each(|(index, &value)| packed[index] = value as f32);
        self.executor.write(self.plan.filters[vector as usize], &packed);
    }

    fn read_filters(&mut self, vector: Filters) -> Result<Vec<f64>> {
        let packed =
            self.executor.read(&[(self.plan.filters[vector as usize], 4 * self.plan.quads * self.plan.taps())])?;
        Ok(self.packed_indices().map(|index| packed[index].into()).collect())
    }

    fn use_dictionary(&mut self) {
        self.executor.run(self.plan.dictionary_spectra());
        self.factored = None;
    }

    fn largest_correlation(&mut self) -> Result<f64> {
        self.executor.run(self.plan.correlate_data());
        self.clear_codes();
        Ok(self.read_code_sums()?.iter().map(|sums| sums.largest.into()).fold(0.0, f64::max))
    }

    fn improve_codes(&mut self, step: CodingStep) {
        if let Some(old) = self.rho.replace(step.rho).filter(|&old| old != step.rho) {
            self.executor.run(self.plan.change_rho(self.beta, old, step.rho));
        }
        if self.factored.replace(step.rho) != Some(step.rho) {
            self.executor.run(self.plan.factor(step.rho));
        }
        self.beta = step.beta;
        (0..step.iterations).for_each(|_| self.executor.run(self.plan.iteration(step)));
    }

    fn improve_codes_and_compare(&mut self, step: CodingStep) -> Result<f64> {
        self.improve_codes(CodingStep { iterations: step.iterations - 1, ..step });
        for maps in self.plan.batches().flat_map(|(_, batch)| &batch.maps) {
            self.executor.copy(maps.state, maps.codes);
        }
        self.improve_codes(CodingStep { iterations: 1, ..step });
        self.executor.run(self.plan.code_norms(step.beta, step.rho, true));
        let sums = self.read_code_sums()?;
        let change: f64 = sums.iter().map(|sums| f64::from(sums.change)).sum();
        let energy: f64 = sums.iter().flat_map(|sums| sums.energy).map(f64::from).sum();
        Ok(if energy == 0.0 { f64::INFINITY } else { (change / energy).sqrt() })
    }

    fn fix_codes(&mut self) {
        self.executor.run(self.plan.fix_codes(self.beta, self.rho.unwrap_or(1.0)));
    }

    fn measure(&mut self) -> Result<Measures> {
        self.dot(&[(Samples::Residual.into(), Samples::Residual.into())], Scalar::Energy);
        let values =
            self.executor.read(&[(self.plan.scalars, SCALARS), (self.plan.code_sums, CODE_SUMS * self.plan.quads)])?;
        let sums: &[CodeSums] = bytemuck::cast_slice(&values[SCALARS..]);
        let per_filter =
            |of: fn(&CodeSums) -> [f32; 4]| sums.iter().flat_map(of).take(self.filters).map(f64::from).collect();
        Ok(Measures {
            data_term: 0.5 * f64::from(values[Scalar::Energy as usize]),
            l1: per_filter(|sums| sums.l1),
            energy: per_filter(|sums| sums.energy),
            dual_energy: sums.iter().map(|sums| f64::from(sums.dual_energy)).sum(),
        })
    }

    fn read_codes(&mut self) -> Result<Vec<Vec<Code>>> {
        let (beta, rho) = (self.beta as f32, self.rho.unwrap_or(1.0) as f32);
        let mut codes = vec![Vec::new(); self.signals];
        for (group, batch) in self.plan.batches() {
            let (grid, shape) = (group.grid.shape, group.signal.shape);
            for (slab, maps) in group.slabs.iter().zip(&batch.maps) {
                let state = self.executor.read(&[(maps.state, 4 * group.elements(batch, slab))])?;
                for (index, u) in state.into_iter().enumerate().filter(|(_, u)| u.abs() > beta) {
                    let (plane, at) = (index / 4 / grid.volume(), index / 4 % grid.volume());
                    codes[batch.members[plane / slab.quads.len()]].push(Code {
                        filter: 4 * (slab.quads.start + plane % slab.quads.len()) + index % 4,
                        position: shape.index(grid.position(at)),
                        value: (-rho * (u - beta.copysign(u))).into(),
                    });
                }
            }
        }
        codes.iter_mut().for_each(|codes| codes.sort_unstable_by_key(|code| (code.filter, code.position)));
        Ok(codes)
    }

    fn read_residual(&mut self) -> Result<Vec<Vec<f64>>> {
        let mut residuals = vec![Vec::new(); self.signals];
        for (group, batch) in self.plan.batches() {
            let (planes, volume) = (self.plan.planes(batch), group.signal.shape.volume());
            self.executor.run(self.plan.to_samples(group, batch.samples[Samples::Residual as usize], planes));
            let pairs = self.executor.read(&[(self.plan.scratch.own_size, 2 * planes * volume)])?;
            for (&member, pairs) in batch.members.iter().zip(pairs.chunks_exact(2 * self.plan.channels * volume)) {
                residuals[member] = pairs.iter().step_by(2).map(|&real| f64::from(real) / volume as f64).collect();
            }
        }
        Ok(residuals)
    }

    fn convolve_codes(&mut self, filters: Filters, out: Samples) {
        self.executor.run(self.plan.convolve_codes(filters, out));
    }

    fn correlate_codes(&mut self, samples: Samples, out: Filters) {
        self.executor.run(self.plan.correlate_codes(samples, out));
    }

    fn combine(&mut self, y: Vector, keep: Factor, x: Vector, add: Factor) {
        self.executor.run(self.plan.combine(y, keep, x, add));
    }

    fn dot(&mut self, pairs: &[(Vector, Vector)], out: Scalar) {
        self.executor.run(self.plan.dot(pairs, out));
    }

    fn read_scalar(&mut self, scalar: Scalar) -> Result<f64> {
        Ok(self.executor.read(&[(self.plan.scalars, SCALARS)])?[scalar as usize].into())
    }

    fn set_weights(&mut self, weights: &[f64]) {
        let mut packed: Vec<f32> = weights.iter().map(|&weight| weight as f32).collect();
        packed.resize(4 * self.plan.quads, 0.0);
        self.executor.write(self.plan.weights, &packed);
    }

    fn weigh(&mut self, y: Filters, keep: f64, x: Filters, add: f64, weight: Weight) {
        self.executor.run([self.plan.weigh(y, keep, x, add, weight, self.beta)]);
    }

    fn normalize(&mut self, vector: Filters, norm: Norm) {
        self.executor.run([self.plan.normalize(vector, norm)]);
    }

    fn read_norms(&mut self) -> Result<Vec<f64>> {
        Ok(self.executor.read(&[(self.plan.norms, self.filters)])?.into_iter().map(f64::from).collect())
    }

    fn pace(&self) -> Pace {
        Pace { steps_between_checks: 2, ..Pace::admm() }
    }
}
