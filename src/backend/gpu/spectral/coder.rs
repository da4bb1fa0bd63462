//! Knows which ρ the device's arrays were made for, and moves data in and out of their layout.

use super::Plan;
use crate::backend::gpu::Coder;
use crate::backend::gpu::algebra::Algebra;
use crate::backend::gpu::dispatch::{Buffers, Dispatch};
use crate::backend::gpu::executor::Executor;
use crate::backend::{CodingStep, Filters, Samples};
use crate::error::Result;
use crate::model::{Code, Signal};

pub struct Spectral {
    plan: Plan,
    beta: f64,
    /// `None` while u = 0.
    rho: Option<f64>,
    /// The ρ that the present dictionary has been factored with.
    factored: Option<f64>,
}

impl Spectral {
    pub fn new(plan: Plan) -> Self {
        Self { plan, beta: 0.0, rho: None, factored: None }
    }

    fn clear_codes(&mut self, executor: &mut Executor) {
        for maps in self.plan.batches().flat_map(|(_, batch)| &batch.maps) {
            executor.clear(maps.state);
            executor.clear(maps.work);
        }
        self.rho = None;
    }
}

impl Coder for Spectral {
    fn algebra(&self) -> &Algebra {
        &self.plan.algebra
    }

    fn buffers(&self) -> &Buffers {
        &self.plan.buffers
    }

    fn repertoire(&self) -> Vec<Dispatch> {
        self.plan.repertoire()
    }

    fn restart(&mut self, executor: &mut Executor, signals: &[Signal]) {
        for (group, batch) in self.plan.batches() {
            let samples = batch.members.iter().flat_map(|&member| &signals[member].samples);
            let samples: Vec<[f32; 2]> = samples.map(|&sample| [sample as f32, 0.0]).collect();
            executor.write(batch.samples[Samples::Data as usize], &samples);
            executor.run(self.plan.transform_data(group, batch));
            executor.clear(batch.samples[Samples::Gamma as usize]);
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
        if let Some(old) = self.rho.replace(step.rho).filter(|&old| old != step.rho) {
            executor.run(self.plan.change_rho(self.beta, old, step.rho));
        }
        if self.factored.replace(step.rho) != Some(step.rho) {
            executor.run(self.plan.factor(step.rho));
        }
        self.beta = step.beta;
        (0..step.iterations).for_each(|_| executor.run(self.plan.iteration(step)));
    }

    fn improve_codes_and_compare(&mut self, executor: &mut Executor, step: CodingStep) {
        self.improve_codes(executor, CodingStep { iterations: step.iterations - 1, ..step });
        for maps in self.plan.batches().flat_map(|(_, batch)| &batch.maps) {
            executor.copy(maps.state, maps.codes);
        }
        self.improve_codes(executor, CodingStep { iterations: 1, ..step });
        executor.run(self.plan.code_norms(step.beta, step.rho, true));
    }

    fn fix_codes(&mut self, executor: &mut Executor) {
        executor.run(self.plan.fix_codes(self.beta, self.rho.unwrap_or(1.0)));
    }

    /// Each iteration leaves it there.
    fn copy_lambda(&self, _: &mut Executor) {}

    fn read_codes(&self, executor: &mut Executor, codes: &mut [Vec<Code>]) -> Result<()> {
        let (beta, rho) = (self.beta as f32, self.rho.unwrap_or(1.0) as f32);
        for (group, batch) in self.plan.batches() {
            let (grid, shape) = (group.grid.shape, group.signal.shape);
            for (slab, maps) in group.parts(batch) {
                let state = executor.read(&[(maps.state, 4 * group.elements(batch, slab))])?;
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
        Ok(())
    }

    fn read_residual(&self, executor: &mut Executor, residuals: &mut [Vec<f64>]) -> Result<()> {
        for (group, batch) in self.plan.batches() {
            let (planes, volume) = (self.plan.planes(batch), group.signal.shape.volume());
            executor.run(self.plan.to_samples(group, batch.samples[Samples::Residual as usize], planes));
            let pairs = executor.read(&[(self.plan.scratch.own_size, 2 * planes * volume)])?;
            for (&member, pairs) in batch.members.iter().zip(pairs.chunks_exact(2 * self.plan.channels * volume)) {
                residuals[member] = pairs.iter().step_by(2).map(|&real| f64::from(real) / volume as f64).collect();
            }
        }
        Ok(())
    }

    fn convolve_codes(&mut self, executor: &mut Executor, filters: Filters, out: Samples) {
        executor.run(self.plan.convolve_codes(filters, out));
    }

    fn correlate_codes(&mut self, executor: &mut Executor, samples: Samples, out: Filters) {
        executor.run(self.plan.correlate_codes(samples, out));
    }
}
