//! The CPU's tuned coder. At the optimum about 1% of the dual's constraints |Dᵀλ| ≤ β are tight, so
//! it keeps a working set of them: a scan finds the violated ones, and sweeps visit them in turn.
//! Its whole state is the residual r = −λ and the entries.

mod board;
mod engine;
mod entries;
mod matvec;
mod probe;
mod region;
mod scan;
mod stencil;
mod sweep;
#[cfg(test)]
mod tests;
mod tiling;

use fearless_simd::Level;
pub use probe::roofline;

use self::engine::Engine;
use self::entries::Entry;
use super::host::{HostCoder, dot};
use super::profile::Profile;
use super::{CodeStats, CodingStep, Offload, Penalty, Problem, Purpose, ScheduleParams};
use crate::error::Result;
use crate::model::{Blob, BlobReader, Code, CoderState};

/// The sweeps between extrapolations. Only the first of them visits the zero entries.
const ROUND: usize = 4;
/// While learning, each of the first steps scans, and then every second one.
const EARLY_STEPS: usize = 3;
/// The codes' momentum: as a share of the filters' while learning, and with a fixed dictionary.
const LEARNING_MOMENTUM: f64 = 0.35;
const FIXED_MOMENTUM: f32 = 0.7;

pub const SCHEDULE_PARAMS: ScheduleParams = ScheduleParams {
    first_coding: ROUND,
    coding: ROUND,
    cg: 2,
    steps_between_checks: 1,
    least_encoding: 4 * ROUND,
    // Over-relaxed sweeps oscillate under as much momentum as a fixed dictionary allows.
    relaxation: 0.95,
    bold_relaxation: 1.4,
    safe_relaxation: 1.0,
    momentum: 0.85,
    last_relaxation: None,
};

pub struct WorkingSet {
    engine: Engine,
    signals: usize,
    /// w²x and w²(x − Dz).
    data: Vec<f32>,
    residual: Vec<f32>,
    /// 1/w, or 0 where w is. It is empty without a mask.
    inverse_mask: Vec<f32>,
    penalty: Penalty,
    /// The coding steps taken, and whether the dictionary has changed since the last.
    steps: usize,
    has_new_dictionary: bool,
    momentum: f32,
}

impl WorkingSet {
    pub fn new(problem: Problem<'_>, level: Level, profile: Option<Profile>) -> Self {
        let engine = Engine::new(problem, level, profile);
        let signals = problem.signals.len();
        Self {
            engine,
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

    /// Changes each entry, and then sets r ← x − Dz.
    fn move_codes(&mut self, change: impl Fn(&mut Entry) + Sync) {
        self.engine.for_each_entry(change);
        if self.inverse_mask.is_empty() {
            self.residual.copy_from_slice(&self.data);
            return self.engine.convolve_codes(None, -1.0, &mut self.residual);
        }
        self.residual.fill(0.0);
        self.engine.convolve_codes(None, -1.0, &mut self.residual);
        let samples = self.residual.iter_mut().zip(&self.data).zip(&self.engine.squares);
        samples.for_each(|((residual, data), square)| *residual = data + square * *residual);
    }

    /// Each tile takes `together` sweeps before its neighbours have their turn.
    fn sweep(&mut self, count: usize, together: usize, step: CodingStep) {
        for done in (0..count).step_by(together) {
            let count = together.min(count - done);
            let zeros = done % ROUND == 0;
            self.engine.sweep(&mut self.residual, count, zeros, step);
        }
    }

    /// Calls `visit` with a filter, and −⟨θ, z⟩ and ‖z‖² of its codes in one tile.
    fn for_each_run(&self, mut visit: impl FnMut(usize, f64, f64)) {
        let Engine { board, weights, .. } = &self.engine;
        for cell in &board.cells {
            for run in cell.entries.chunk_by(|a, b| a.filter == b.filter) {
                let (l1, energy) = run.iter().fold((0.0, 0.0), |(l1, energy), entry| {
                    let value = f64::from(entry.value);
                    let weight = board.layout.weight(&cell.tile, entry, weights);
                    (l1 + f64::from(weight) * value.abs(), energy + value * value)
                });
                visit(run[0].filter as usize, self.penalty.beta * l1 + self.penalty.l2 * energy, energy);
            }
        }
    }

    fn objective(&self) -> f64 {
        let unmasked = self.residual.iter().zip(&self.inverse_mask).map(|(r, inverse)| f64::from(r * inverse).powi(2));
        let mut sum =
            0.5 * if self.inverse_mask.is_empty() { dot(&self.residual, &self.residual) } else { unmasked.sum() };
        self.for_each_run(|_, multiplier, energy| sum += multiplier - 0.5 * self.penalty.l2 * energy);
        sum
    }

    fn follow_dictionary(&mut self, step: CodingStep) {
        self.move_codes(|entry| entry.extrapolate((LEARNING_MOMENTUM * step.momentum) as f32));
        if self.steps < EARLY_STEPS || self.steps.is_multiple_of(2) {
            self.engine.scan(&self.residual, step.penalty);
        }
        self.sweep(step.iterations, 1, step);
    }

    /// A full scan comes first, so no run can settle while a constraint is violated. A round that
    /// ends worse than it began is taken again without momentum, so the objective never rises.
    fn descend(&mut self, step: CodingStep) {
        self.engine.scan(&self.residual, step.penalty);
        let mut objective = self.objective();
        for done in (0..step.iterations).step_by(ROUND) {
            let count = ROUND.min(step.iterations - done);
            let momentum = self.momentum;
            self.move_codes(|entry| entry.extrapolate(momentum));
            self.sweep(count, 2, step);
            let before = std::mem::replace(&mut objective, self.objective());
            if objective > before * (1.0 + f64::from(f32::EPSILON)) && momentum > 0.0 {
                self.move_codes(|entry| entry.value = entry.previous);
                self.sweep(count, 2, step);
                objective = self.objective();
                self.momentum = 0.5 * momentum;
            } else {
                self.momentum += 0.2 * (FIXED_MOMENTUM - momentum);
            }
        }
    }
}

impl HostCoder for WorkingSet {
    type Real = f32;

    fn schedule_params(&self) -> ScheduleParams {
        SCHEDULE_PARAMS
    }

    fn restart(&mut self, problem: Problem<'_>, data: &[f32], mask: &[f32]) {
        data.clone_into(&mut self.data);
        self.data.iter_mut().zip(mask).for_each(|(data, weight)| *data *= weight);
        self.data.clone_into(&mut self.residual);
        self.inverse_mask = mask.iter().map(|&weight| if weight > 0.0 { weight.recip() } else { 0.0 }).collect();
        self.engine.squares = mask.iter().map(|weight| weight * weight).collect();
        self.engine.weights = problem.weights.clone();
        self.engine.board.cells.iter_mut().for_each(|cell| cell.entries.clear());
        self.steps = 0;
        self.has_new_dictionary = false;
        self.momentum = 0.0;
    }

    fn use_dictionary(&mut self, filters: &[f32]) {
        self.engine.use_dictionary(filters);
        self.has_new_dictionary = self.steps > 0;
    }

    fn largest_correlation(&mut self) -> f64 {
        self.engine.largest_correlation(&self.data).into()
    }

    fn improve_codes(&mut self, step: CodingStep) {
        self.penalty = step.penalty;
        if std::mem::take(&mut self.has_new_dictionary) {
            self.follow_dictionary(step)
        } else {
            self.descend(step)
        }
        self.steps += 1;
    }

    fn improve_codes_and_compare(&mut self, _: CodingStep) -> [f64; 2] {
        unreachable!("the paper schedule is ADMM's")
    }

    fn commit_codes(&mut self, residual: &mut [f32], measures: &mut CodeStats) {
        if self.has_new_dictionary {
            self.move_codes(|_| {});
        }
        residual.copy_from_slice(&self.residual);
        residual.iter_mut().zip(&self.inverse_mask).for_each(|(residual, inverse)| *residual *= inverse);
        self.for_each_run(|filter, multiplier, energy| {
            measures.multipliers[filter] += multiplier;
            measures.energy[filter] += energy;
        });
    }

    fn copy_lambda(&self, out: &mut [f32]) {
        out.iter_mut().zip(&self.residual).for_each(|(lambda, r)| *lambda = -r);
    }

    fn read_codes(&self) -> Vec<Vec<Code>> {
        self.engine.board.codes(self.signals, |entry| (entry.value != 0.0).then_some(entry.value))
    }

    fn read_state(&self) -> CoderState {
        let earlier = self.engine.board.codes(self.signals, |entry| Some(entry.previous));
        CoderState { earlier, lambda: self.residual.iter().map(|&r| (-r).into()).collect(), ..CoderState::default() }
    }

    fn write_state(&mut self, codes: &[Vec<Code>], state: &CoderState, step: CodingStep, steps: usize) {
        self.engine.board.place(codes, &state.earlier);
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
        self.engine.convolve_codes(Some(filters), 1.0, out);
    }

    fn correlate_codes(&mut self, samples: &[f32], out: &mut [f32]) {
        self.engine.correlate_codes(samples, out);
    }
}

impl Offload for WorkingSet {
    fn offload(&mut self, blob: &mut Blob) -> Result<()> {
        self.engine.board.cells.iter().for_each(|cell| blob.put(&cell.entries));
        blob.put(&self.residual);
        blob.put(&[self.steps as f64, self.momentum.into()]);
        self.penalty.offload(blob);
        Ok(())
    }

    fn restore(&mut self, mut contents: BlobReader<'_>, need: Purpose) {
        self.engine.board.cells.iter_mut().for_each(|cell| contents.take().clone_into(&mut cell.entries));
        if need == Purpose::Coding {
            self.residual.copy_from_slice(contents.take());
            let scalars: &[f64] = contents.take();
            self.steps = scalars[0] as usize;
            self.momentum = scalars[1] as f32;
            self.penalty = Penalty::restore(&mut contents);
        }
    }
}
