//! The working-set coder, which is the fast coder on the CPU.
//!
//! At the optimum, only about 1% of the dual constraints |Dᵀλ| ≤ β are tight, so the coder keeps a working set of
//! constraints. A scan adds violated constraints to the set, and a sweep runs coordinate descent over the set. The
//! coder's whole state is the residual r = −λ and the entries of the set.

mod entries;
mod factory;
mod kernel_runner;
mod matvec;
mod region;
mod roofline;
mod scan;
mod stencil;
mod sweep;
#[cfg(test)]
mod tests;
mod tile_grid;
mod tiling;

use fearless_simd::Level;
pub use roofline::roofline;

use self::entries::Entry;
pub use self::factory::WorkingSetFactory;
use self::kernel_runner::KernelRunner;
use super::host_vectors::dot;
use super::profile::Profile;
use super::sweep_schedule::{self, FIXED_MOMENTUM, FIXED_SWEEPS_PER_VISIT, MOMENTUM_GAIN, SCHEDULE_PARAMS};
use crate::backend::{CodeStats, CodingStep, HostCoder, Offload, Purpose, ScheduleParams};
use crate::error::Result;
use crate::model::{Blob, BlobReader, Code, CoderState, Penalty, Problem, ProblemSpec, Shape};

pub struct WorkingSet {
    kernels: KernelRunner,
    signals: usize,
    /// w²x, where w is the mask.
    data: Vec<f32>,
    /// w²(x − Dz).
    residual: Vec<f32>,
    /// 1/w, or 0 where w is 0. Empty if there is no mask.
    inverse_mask: Vec<f32>,
    penalty: Penalty,
    /// The number of coding steps taken so far.
    steps: usize,
    /// Whether the dictionary has changed since the last coding step.
    has_new_dictionary: bool,
    momentum: f32,
}

impl WorkingSet {
    pub fn new(spec: &ProblemSpec, shapes: &[Shape], level: Level, profile: Option<Profile>) -> Self {
        let kernels = KernelRunner::new(spec, shapes, level, profile);
        let signals = shapes.len();
        Self {
            kernels,
            signals,
            data: Vec::new(),
            residual: Vec::new(),
            inverse_mask: Vec::new(),
            penalty: Penalty::default(),
            steps: 0,
            has_new_dictionary: false,
            momentum: 0.0,
        }
    }

    /// Applies `change` to each entry, and then recomputes the residual r ← w²(x − Dz).
    fn change_codes(&mut self, change: impl Fn(&mut Entry) + Sync) {
        self.kernels.for_each_entry(change);
        if self.inverse_mask.is_empty() {
            self.residual.copy_from_slice(&self.data);
            return self.kernels.convolve_codes(None, -1.0, &mut self.residual);
        }
        self.residual.fill(0.0);
        self.kernels.convolve_codes(None, -1.0, &mut self.residual);
        let samples = self.residual.iter_mut().zip(&self.data).zip(&self.kernels.squared_mask);
        samples.for_each(|((residual, data), square)| *residual = data + square * *residual);
    }

    /// Runs `count` sweeps. Each tile runs `sweeps_per_visit` sweeps in a row before its neighbours are updated.
    fn sweep(&mut self, count: usize, sweeps_per_visit: usize, step: CodingStep) {
        for visit in sweep_schedule::visits(count, sweeps_per_visit) {
            self.kernels.sweep(&mut self.residual, visit.sweeps, visit.visits_zeros, step);
        }
    }

    /// For each tile and filter, calls `visit` with the filter's index and with −⟨θ, z⟩ and ‖z‖² of its codes.
    fn for_each_filter_in_tile(&self, mut visit: impl FnMut(usize, f64, f64)) {
        let KernelRunner { grid, weights, .. } = &self.kernels;
        for state in &grid.states {
            for run in state.entries.chunk_by(|a, b| a.filter == b.filter) {
                let (l1, energy) = run.iter().fold((0.0, 0.0), |(l1, energy), entry| {
                    let value = f64::from(entry.value);
                    let weight = grid.layout.weight(&state.tile, entry, weights);
                    (l1 + f64::from(weight) * value.abs(), energy + value * value)
                });
                visit(run[0].filter as usize, self.penalty.multiplier(l1, energy), energy);
            }
        }
    }

    fn objective(&self) -> f64 {
        let unmasked = self.residual.iter().zip(&self.inverse_mask).map(|(r, inverse)| f64::from(r * inverse).powi(2));
        let mut sum =
            0.5 * if self.inverse_mask.is_empty() { dot(&self.residual, &self.residual) } else { unmasked.sum() };
        self.for_each_filter_in_tile(|_, multiplier, energy| sum += self.penalty.value_from_sums(multiplier, energy));
        sum
    }

    /// Takes a coding step just after the dictionary has changed.
    fn step_with_new_dictionary(&mut self, step: CodingStep) {
        self.change_codes(|entry| entry.extrapolate(sweep_schedule::learning_momentum(step) as f32));
        if sweep_schedule::scans_while_learning(self.steps) {
            self.kernels.scan(&self.residual, step.penalty);
        }
        self.sweep(step.iterations, 1, step);
    }

    /// Takes a coding step with an unchanged dictionary. The step starts with a full scan, so that a run cannot
    /// converge while a constraint is violated. If a round raises the objective, the round is repeated without
    /// momentum, so the objective never rises.
    fn step_with_fixed_dictionary(&mut self, step: CodingStep) {
        self.kernels.scan(&self.residual, step.penalty);
        let mut objective = self.objective();
        for count in sweep_schedule::rounds(step) {
            let momentum = self.momentum;
            self.change_codes(|entry| entry.extrapolate(momentum));
            self.sweep(count, FIXED_SWEEPS_PER_VISIT, step);
            let before = std::mem::replace(&mut objective, self.objective());
            if objective > before * (1.0 + f64::from(f32::EPSILON)) && momentum > 0.0 {
                self.change_codes(|entry| entry.value = entry.previous);
                self.sweep(count, FIXED_SWEEPS_PER_VISIT, step);
                objective = self.objective();
                self.momentum = 0.5 * momentum;
            } else {
                self.momentum += MOMENTUM_GAIN * (FIXED_MOMENTUM - momentum);
            }
        }
    }
}

impl HostCoder for WorkingSet {
    type Real = f32;

    fn schedule_params(&self) -> ScheduleParams {
        SCHEDULE_PARAMS
    }

    fn load(&mut self, problem: Problem<'_>, data: &[f32], mask: &[f32]) {
        data.clone_into(&mut self.data);
        self.data.iter_mut().zip(mask).for_each(|(data, weight)| *data *= weight);
        self.data.clone_into(&mut self.residual);
        self.inverse_mask = mask.iter().map(|&weight| if weight > 0.0 { weight.recip() } else { 0.0 }).collect();
        self.kernels.squared_mask = mask.iter().map(|weight| weight * weight).collect();
        self.kernels.weights = problem.weights.clone();
        self.kernels.grid.states.iter_mut().for_each(|state| state.entries.clear());
        self.steps = 0;
        self.has_new_dictionary = false;
        self.momentum = 0.0;
    }

    fn use_dictionary(&mut self, filters: &[f32]) {
        self.kernels.use_dictionary(filters);
        self.has_new_dictionary = self.steps > 0;
    }

    fn largest_correlation(&mut self) -> f64 {
        self.kernels.largest_correlation(&self.data).into()
    }

    fn improve_codes(&mut self, step: CodingStep) {
        self.penalty = step.penalty;
        if std::mem::take(&mut self.has_new_dictionary) {
            self.step_with_new_dictionary(step)
        } else {
            self.step_with_fixed_dictionary(step)
        }
        self.steps += 1;
    }

    fn commit_codes(&mut self, residual: &mut [f32], stats: &mut CodeStats) {
        if self.has_new_dictionary {
            self.change_codes(|_| {});
        }
        residual.copy_from_slice(&self.residual);
        residual.iter_mut().zip(&self.inverse_mask).for_each(|(residual, inverse)| *residual *= inverse);
        self.for_each_filter_in_tile(|filter, multiplier, energy| {
            stats.multipliers[filter] += multiplier;
            stats.energy[filter] += energy;
        });
        stats.nonzeros = self.kernels.nonzeros() as f64;
    }

    fn copy_lambda(&self, out: &mut [f32]) {
        out.iter_mut().zip(&self.residual).for_each(|(lambda, r)| *lambda = -r);
    }

    fn read_codes(&self) -> Vec<Vec<Code>> {
        self.kernels.grid.codes(self.signals, |entry| (entry.value != 0.0).then_some(entry.value))
    }

    fn read_state(&self) -> CoderState {
        let earlier = self.kernels.grid.codes(self.signals, |entry| Some(entry.previous));
        CoderState { earlier, lambda: self.residual.iter().map(|&r| (-r).into()).collect(), ..CoderState::default() }
    }

    fn write_state(&mut self, codes: &[Vec<Code>], state: &CoderState, step: CodingStep, steps: usize) {
        self.kernels.grid.set_codes(codes, &state.earlier);
        self.residual.iter_mut().zip(&state.lambda).for_each(|(r, &lambda)| *r = -lambda as f32);
        self.penalty = step.penalty;
        self.steps = steps;
        self.has_new_dictionary = false;
    }

    fn as_offload(&mut self) -> Option<&mut dyn Offload> {
        Some(self)
    }

    fn convolve_codes(&mut self, filters: &[f32], out: &mut [f32]) {
        out.fill(0.0);
        self.kernels.convolve_codes(Some(filters), 1.0, out);
    }

    fn correlate_codes(&mut self, samples: &[f32], out: &mut [f32]) {
        self.kernels.correlate_codes(samples, out);
    }
}

impl Offload for WorkingSet {
    fn offload(&mut self, blob: &mut Blob) -> Result<()> {
        self.kernels.grid.states.iter().for_each(|state| blob.put(&state.entries));
        blob.put(&self.residual);
        blob.put(&[self.steps as f64, self.momentum.into()]);
        self.penalty.offload(blob);
        Ok(())
    }

    fn restore(&mut self, mut reader: BlobReader<'_>, purpose: Purpose) {
        self.kernels.grid.states.iter_mut().for_each(|state| reader.take().clone_into(&mut state.entries));
        if purpose == Purpose::Coding {
            self.residual.copy_from_slice(reader.take());
            let scalars: &[f64] = reader.take();
            self.steps = scalars[0] as usize;
            self.momentum = scalars[1] as f32;
            self.penalty = Penalty::restore(&mut reader);
        }
    }
}
