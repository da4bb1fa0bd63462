//! The working-set coder, which is the fast coder on the CPU.
//!
//! At the optimum, only about 1% of the dual constraints |Dᵀλ| ≤ β are tight, so the coder keeps a working set of
//! constraints. A scan adds violated constraints to the set, and a sweep runs coordinate descent over the set. The
//! coder's whole state is the residual r = −λ and the entries of the set.

mod block_scan;
mod blocks;
mod correlator;
mod dual_constraints;
mod entries;
mod gram;
mod kernel_runner;
mod matvec;
mod region;
mod roofline;
mod rough;
mod scan;
mod simd;
mod stencil;
mod sweep;
mod tile_grid;
mod tiling;
mod vector_fft;

use std::ops::Range;

use dcsc_base::parallel::{self, CHUNK};
use dcsc_base::{Result, Shape};
use fearless_simd::Level;
use rayon::prelude::*;

use self::entries::Entry;
use self::kernel_runner::KernelRunner;
use self::tile_grid::TileState;
use self::tiling::CacheTile;
use super::host_vectors::dot;
use super::profile::Profile;
use super::sweep_schedule::{
    self, FIXED_MOMENTUM, FIXED_SWEEPS_PER_VISIT, MOMENTUM_GAIN, SCHEDULE_PARAMS, SWEEPS_PER_ROUND,
};
use crate::backend::{CodeStats, CodingStep, HostCoder, HostComponents, Offload, Purpose, ScheduleParams};
use crate::model::{Blob, BlobReader, Code, CoderState, Components, Penalty, Problem, ProblemSpec};

pub use correlator::Correlator;
pub use gram::SparseGram;
pub use roofline::roofline;

/// With a fixed dictionary most entries hardly move, so the sweeps skip them. Larger fractions took more steps in learning,
/// and at tight tolerances.
const FIXED_SETTLED_FRACTION: f32 = 0.3;
const LEARNING_SETTLED_FRACTION: f32 = 0.1;
/// Each visit copies the tile's region, which a GPU does at less cost.
const LEARNING_SWEEPS_PER_VISIT: usize = 2;

pub struct WorkingSet {
    kernels: KernelRunner,
    signals: usize,
    /// w²x, where w is the mask, and x is the signal less its components.
    data: Vec<f32>,
    components: Option<HostComponents<f32>>,
    /// w²(x − Dz).
    residual: Vec<f32>,
    /// w²Dz for the entries' previous values. It is kept only within a step with a fixed dictionary.
    previous_fit: Vec<f32>,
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
        let samples = spec.dictionary.channels * shapes.iter().map(Shape::volume).sum::<usize>();
        Self {
            kernels,
            signals,
            data: vec![0.0; samples],
            components: None,
            residual: vec![0.0; samples],
            previous_fit: Vec::new(),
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
            parallel::copy(&mut self.residual, &self.data);
            return self.kernels.convolve_codes(None, -1.0, &mut self.residual);
        }
        parallel::fill(&mut self.residual, 0.0);
        self.kernels.convolve_codes(None, -1.0, &mut self.residual);
        parallel::zip(&mut self.residual, &self.kernels.squared_mask, |residual, square| *residual *= square);
        parallel::zip(&mut self.residual, &self.data, |residual, data| *residual += data);
    }

    /// Fits the background and the outliers to the present codes.
    fn fit_components(&mut self) {
        if let Some(components) = &mut self.components {
            components.fit(&mut self.residual);
            components.write_data(&mut self.data, true);
        }
    }

    fn extrapolate(&mut self, momentum: f32) {
        let is_complex = self.kernels.blocks.is_complex();
        self.change_codes(|entry| entry.extrapolate(momentum, is_complex));
        self.fit_components();
    }

    /// As [`Self::extrapolate`], and starts `previous_fit`. The residual is exact afterwards.
    fn extrapolate_first(&mut self, momentum: f32) {
        if self.previous_fit.is_empty() {
            self.previous_fit = vec![0.0; self.data.len()];
        }
        parallel::for_each_chunk(&mut self.previous_fit, |fits, range| {
            let samples = self.data[range.clone()].iter().zip(&self.residual[range]);
            fits.iter_mut().zip(samples).for_each(|(fit, (data, residual))| *fit = data - residual);
        });
        self.extrapolate(momentum);
    }

    /// If codes may change sign, the extrapolation is linear, and Dz follows from its last two values without a
    /// convolution. The next sweep visits every entry, and corrects the signs.
    fn extrapolate_linearly(&mut self, momentum: f32) {
        self.kernels.for_each_entry(|entry| {
            entry.value += momentum * (entry.value - std::mem::replace(&mut entry.previous, entry.value));
        });
        let chunks =
            (self.residual.par_chunks_mut(CHUNK), self.previous_fit.par_chunks_mut(CHUNK), self.data.par_chunks(CHUNK));
        chunks.into_par_iter().for_each(|(residuals, previous, data)| {
            for ((residual, previous), data) in residuals.iter_mut().zip(previous).zip(data) {
                let fit = data - *residual;
                *residual -= momentum * (fit - std::mem::replace(previous, fit));
            }
        });
        self.fit_components();
    }

    /// Runs one round of `count` sweeps with a fixed dictionary.
    fn sweep_round(&mut self, count: usize, step: CodingStep) {
        for visit in sweep_schedule::visits(count, FIXED_SWEEPS_PER_VISIT) {
            self.kernels.sweep(&mut self.residual, visit, step, FIXED_SETTLED_FRACTION);
        }
    }

    /// ‖W·z‖₁ and ‖z‖² of some of a tile's entries.
    fn norms(&self, tile: &CacheTile, entries: &[Entry]) -> [f64; 2] {
        let KernelRunner { grid, weights, .. } = &self.kernels;
        if weights.is_uniform() {
            entries::norms(entries, |_| 1.0)
        } else {
            entries::norms(entries, |entry| grid.layout.weight(tile, entry, weights))
        }
    }

    /// −⟨θ, z⟩ and ‖z‖² of some of each filter's codes, in a fixed order.
    fn sums_of_filters(&self) -> impl Iterator<Item = (usize, [f64; 2])> {
        let KernelRunner { grid, weights, blocks, .. } = &self.kernels;
        let of_tiles = |states: &[TileState]| {
            let mut sums: Vec<(usize, [f64; 2])> = Vec::new();
            if !self.penalty.has_blocks() {
                for run in states[0].entries.chunk_by(|a, b| a.filter == b.filter) {
                    let [l1, energy] = self.norms(&states[0].tile, run);
                    sums.push((run[0].filter as usize, [self.penalty.multiplier(l1, energy), energy]));
                }
                return sums;
            }
            blocks::for_each_multiplier(states, &grid.layout, self.penalty, weights, |filter, multiplier, value| {
                match sums.iter_mut().rev().take(2).find(|(own, _)| *own == filter) {
                    Some((_, sums)) => *sums = [sums[0] + multiplier, sums[1] + value * value],
                    None => sums.push((filter, [multiplier, value * value])),
                }
            });
            sums
        };
        grid.states.par_chunks_exact(blocks.joined).map(of_tiles).collect::<Vec<_>>().into_iter().flatten()
    }

    fn objective(&self) -> f64 {
        let unmasked = |range: Range<usize>| {
            let samples = self.residual[range.clone()].iter().zip(&self.inverse_mask[range]);
            samples.map(|(r, inverse)| f64::from(r * inverse).powi(2)).sum()
        };
        let squares = if self.inverse_mask.is_empty() {
            dot(&self.residual, &self.residual)
        } else {
            parallel::sum(self.residual.len(), &unmasked)
        };
        let value = |[multiplier, energy]: [f64; 2]| self.penalty.value_from_sums(multiplier, energy);
        let penalty: f64 = if self.penalty.has_blocks() {
            self.sums_of_filters().map(|(_, sums)| value(sums)).sum()
        } else {
            let norms = self.kernels.grid.map(|state| self.norms(&state.tile, &state.entries));
            norms.into_iter().map(|[l1, energy]| value([self.penalty.multiplier(l1, energy), energy])).sum()
        };
        0.5 * squares + penalty + self.components.as_ref().map_or(0.0, |components| components.penalty)
    }

    /// Takes a coding step just after the dictionary has changed.
    fn step_with_new_dictionary(&mut self, step: CodingStep) {
        (self.previous_fit, self.momentum) = (Vec::new(), 0.0);
        self.extrapolate(sweep_schedule::learning_momentum(step) as f32);
        if sweep_schedule::scans_while_learning(self.steps) {
            self.kernels.scan(&self.residual, step.penalty);
        }
        for visit in sweep_schedule::visits(step.iterations, LEARNING_SWEEPS_PER_VISIT) {
            self.kernels.sweep(&mut self.residual, visit, step, LEARNING_SETTLED_FRACTION);
        }
        // The next scan would drop the zero entries, and until then they would only slow the matvecs.
        if sweep_schedule::scans_while_learning(self.steps + 1) {
            self.kernels.drop_zero_entries();
        }
    }

    /// Takes a coding step with an unchanged dictionary. The step starts with a full scan, so that a run cannot
    /// converge while a constraint is violated. If a round raises the objective, the round is repeated without
    /// momentum, so the objective never rises.
    fn step_with_fixed_dictionary(&mut self, step: CodingStep) {
        self.kernels.scan(&self.residual, step.penalty);
        let mut objective = self.objective();
        for (round, count) in sweep_schedule::rounds(step).enumerate() {
            let momentum = self.momentum;
            match round {
                _ if step.iterations <= SWEEPS_PER_ROUND => self.extrapolate(momentum),
                0 => self.extrapolate_first(momentum),
                _ => self.extrapolate_linearly(momentum),
            }
            self.sweep_round(count, step);
            let before = std::mem::replace(&mut objective, self.objective());
            if objective > before * (1.0 + f64::from(f32::EPSILON)) && momentum > 0.0 {
                self.change_codes(|entry| entry.value = entry.previous);
                self.fit_components();
                self.sweep_round(count, step);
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
        parallel::copy(&mut self.data, data);
        parallel::zip(&mut self.data, mask, |data, weight| *data *= weight);
        parallel::copy(&mut self.residual, &self.data);
        self.inverse_mask = parallel::collect(mask.len(), |at| if mask[at] > 0.0 { mask[at].recip() } else { 0.0 });
        self.kernels.squared_mask = parallel::collect(mask.len(), |at| mask[at] * mask[at]);
        self.components = HostComponents::new(problem, data, mask);
        self.fit_components();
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
        self.kernels
            .largest_correlation(&self.data, Penalty { blocks: self.kernels.blocks, ..Penalty::default() })
            .into()
    }

    fn largest_of_residual(&mut self, penalty: Penalty) -> Option<f64> {
        Some(self.kernels.largest_correlation(&self.residual, penalty).into())
    }

    fn components(&self) -> Option<&HostComponents<f32>> {
        self.components.as_ref()
    }

    fn write_components(&mut self, all: &[Components]) {
        if let Some(components) = &mut self.components {
            components.write(all);
            components.write_data(&mut self.data, true);
        }
    }

    fn improve_codes(&mut self, step: CodingStep) {
        self.penalty = step.penalty;
        if std::mem::take(&mut self.has_new_dictionary) {
            self.step_with_new_dictionary(step)
        } else {
            self.step_with_fixed_dictionary(step)
        }
        self.fit_components();
        self.steps += 1;
    }

    fn commit_codes(&mut self, residual: &mut [f32], stats: &mut CodeStats) {
        if self.has_new_dictionary {
            self.change_codes(|_| {});
        }
        parallel::copy(residual, &self.residual);
        parallel::zip(residual, &self.inverse_mask, |residual, inverse| *residual *= inverse);
        for (filter, [multiplier, energy]) in self.sums_of_filters() {
            stats.multipliers[filter] += multiplier;
            stats.energy[filter] += energy;
        }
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
        self.kernels.grid.set_codes(&self.kernels.blocks.completed(codes, &state.earlier), &state.earlier);
        self.residual.iter_mut().zip(&state.lambda).for_each(|(r, &lambda)| *r = -lambda as f32);
        if self.components.is_some() {
            // A λ that was estimated from the codes alone does not belong to the present components.
            self.change_codes(|_| {});
        }
        self.penalty = step.penalty;
        self.steps = steps;
        self.has_new_dictionary = false;
    }

    fn as_offload(&mut self) -> Option<&mut dyn Offload> {
        Some(self)
    }

    fn convolve_codes(&mut self, filters: &[f32], out: &mut [f32]) {
        parallel::fill(out, 0.0);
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
