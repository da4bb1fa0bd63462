//! Checks a GPU's working set on a problem of any shape.
//!
//! The two devices sweep in different orders, so their iterates differ. The CPU therefore takes the GPU's codes. It
//! checks that they are optimal, and repeats every other step on them.

use dcsc_base::{Precision, Result};
use dcsc_core::backend::{CodeMove, CodingStep, FilterVector, ResidentBackend, SampleVector};
use dcsc_core::model::{Code, Coder, CoderState, Dictionary, Problem, norm};
use dcsc_core::solver::constraints::Constraints;
use dcsc_core::solver::dictionary_step;
use dcsc_core::solver::encode::mean_violation;

use super::steps::{SOLVE_TOLERANCE, StepResult, read_components};
use super::test_problem::{test_filters, test_penalty};
use super::{Check, TestProblem};
use crate::coders::Device;

/// β is this fraction of the largest correlation with a fixed dictionary, and its square in the steps of learning.
const BETA_RATIO: f64 = 0.8;
/// The relative violation of the optimality conditions that a few steps may leave.
const MAX_VIOLATION: f64 = 0.03;
/// Optimality is checked after every few steps, until it holds or this many checks have failed.
const STEPS_PER_CHECK: usize = 4;
const MAX_CHECKS: usize = 16;

struct Comparison<'a> {
    problem: Problem<'a>,
    dictionary: Dictionary,
    gpu: Box<dyn ResidentBackend>,
    cpu: Box<dyn ResidentBackend>,
    name: &'a str,
    checks: Vec<Check>,
}

/// Every ℓ1 weight of the problem must be 1.
pub fn compare(device: &Device, problem: &TestProblem, name: &str) -> Result<Vec<Check>> {
    let shape = problem.spec.dictionary;
    let values = test_filters(&problem.spec);
    let mut comparison = Comparison {
        problem: problem.problem(),
        dictionary: Dictionary {
            is_complex: false,
            channels: shape.channels,
            size: shape.filter_size,
            sizes: Vec::new(),
            values,
            precision: Precision::F32,
            training: None,
        },
        gpu: problem.backend(device, Coder::WorkingSet)?,
        cpu: problem.backend(&Device::cpu(Precision::F32), Coder::WorkingSet)?,
        name,
        checks: Vec::new(),
    };
    comparison.coding()?;
    Ok(comparison.checks)
}

impl Comparison<'_> {
    /// Runs a step on both devices, compares the results, and returns the CPU's.
    fn both(
        &mut self,
        name: &'static str,
        step: impl Fn(&mut dyn ResidentBackend) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let found = StepResult { name, tolerance: SOLVE_TOLERANCE, values: step(&mut *self.gpu)? };
        let expected = step(&mut *self.cpu)?;
        self.checks.push(found.compare(&expected, self.name));
        Ok(expected)
    }

    /// Gives the CPU the GPU's codes, and returns how far they are from optimal.
    fn violation(&mut self, step: CodingStep) -> Result<f64> {
        let codes = self.gpu.read_codes()?;
        self.cpu.load(self.problem);
        self.cpu.write_components(&self.gpu.read_components()?);
        self.cpu.write_state(&codes, &CoderState { earlier: codes.clone(), ..CoderState::default() }, step, 1);
        self.cpu.use_dictionary();
        self.cpu.commit_codes();
        let blocks = step.penalty.blocks;
        let weights = blocks.join_weights(self.problem.weights.of_signals(0..blocks.joined));
        let residuals = blocks.join_samples(self.cpu.read_residual()?);
        let mut violation: f64 = 0.0;
        for ((signals, codes), residual) in
            self.problem.signals.chunks(blocks.joined).zip(blocks.join_codes(codes.clone())).zip(residuals)
        {
            let alone =
                Problem { signals: &[blocks.join_signals(signals.to_vec())], weights: &weights, ..self.problem };
            violation =
                violation.max(mean_violation(alone, &self.dictionary, step.penalty, &codes, &residual).unwrap_or(0.0));
        }
        let largest = self.cpu.largest_of_residuals(step.penalty)?.expect("a working set finds it")[0];
        let excess = step.penalty.feasible_scale(largest).recip() - 1.0;
        let is_finite = codes.iter().flatten().all(|code| code.value.is_finite());
        Ok(if is_finite { violation.max(excess) } else { f64::INFINITY })
    }

    /// Codes on the GPU until the codes are optimal, and leaves the same codes committed on both devices.
    fn solve(&mut self, name: &'static str, step: CodingStep, as_in_learning: bool) -> Result<()> {
        let mut error = f64::INFINITY;
        for _ in 0..MAX_CHECKS {
            for _ in 0..STEPS_PER_CHECK {
                if as_in_learning {
                    self.gpu.use_dictionary();
                }
                self.gpu.improve_codes(step);
            }
            if as_in_learning {
                self.gpu.commit_codes();
                self.gpu.code_stats()?;
            } else {
                self.gpu.as_example_batch().map(|batch| batch.measure_examples()).transpose()?;
            }
            error = self.violation(step)?;
            if error <= MAX_VIOLATION {
                break;
            }
        }
        self.checks.push(Check::new(self.name, name, error, MAX_VIOLATION));
        self.both("the residual", |backend| Ok(backend.read_residual()?.concat())).map(drop)
    }

    fn coding(&mut self) -> Result<()> {
        let Problem { spec, signals, .. } = self.problem;
        if spec.requirements.components.has_any() {
            self.both("fit_background, smooth, fit_outliers", read_components)?;
        }
        let filters = self.dictionary.values.clone();
        let largest = self.both("the largest correlation", |backend| {
            backend.write_filters(FilterVector::Dictionary, &filters);
            backend.use_dictionary();
            Ok(vec![backend.largest_correlation()?])
        })?[0];
        let step =
            CodingStep { penalty: test_penalty(spec, BETA_RATIO * largest), ..CodingStep::new(4, 0.0, 1.0, 1.0) };
        self.solve("scan, admit, sweep", step, false)?;
        self.both("sum_tiles, judge_round", |backend| match backend.as_example_batch() {
            Some(batch) => {
                let sums = batch.measure_examples()?;
                Ok(sums.iter().fold(vec![0.0; 2], |all, own| vec![all[0] + own.data_term, all[1] + own.penalty]))
            }
            None => {
                let components = backend.read_components()?;
                let penalties = signals
                    .iter()
                    .zip(&components)
                    .map(|(signal, own)| spec.requirements.components.value(signal, own));
                backend
                    .code_stats()
                    .map(|stats| vec![stats.data_term, stats.multipliers.into_iter().chain(penalties).sum()])
            }
        })?;
        // A larger β would leave no excess, which makes the value of every block 0.
        let small = test_penalty(spec, 0.25 * largest);
        self.both("the residual's largest correlation", |backend| {
            Ok(vec![backend.largest_of_residuals(small)?.into_iter().flatten().fold(0.0, f64::max)])
        })?;
        if self.problem.spec.learns {
            self.learning(CodingStep { penalty: test_penalty(spec, BETA_RATIO.powi(2) * largest), ..step })?;
        }
        Ok(())
    }

    fn learning(&mut self, step: CodingStep) -> Result<()> {
        let shape = self.problem.spec.dictionary;
        self.solve("the rough scan", step, true)?;
        self.both("sum_codes", |backend| backend.code_stats().map(|stats| [stats.multipliers, stats.energy].concat()))?;
        self.both("strongest_patches, copy_patch", |backend| Ok(vec![norm(&backend.residual_patches(1)?.concat())]))?;
        self.both("correlate_codes, total_filters", |backend| {
            backend.correlate_codes(SampleVector::Data, FilterVector::Product);
            backend.read_filters(FilterVector::Product)
        })?;
        self.both("a dictionary step", |backend| {
            backend.copy(FilterVector::Previous.into(), FilterVector::Dictionary.into());
            dictionary_step::interleaved(backend, shape, &Constraints::default(), None, 2, 0.5)?;
            backend.read_filters(FilterVector::Dictionary)
        })?;
        // Each pair of filters is merged.
        let reach = shape.filter_size.extents().map(|taps| taps as isize / 2);
        let change = |filter: usize| CodeMove {
            filter: filter / 2 * 2,
            offset: [0, 1, 2].map(|axis| reach[axis] * ((filter + axis) as isize % 3 - 1)),
            factor: 1.0 - 0.5 * (filter % 2) as f64,
            imaginary_factor: 0.0,
        };
        let moves: Vec<CodeMove> = (0..shape.filters).map(change).collect();
        self.both("move_codes, sort_codes", |backend| {
            backend.use_dictionary_and_move_codes(&moves, step, 1)?;
            // Each filter's sum depends on the value and the position of every code.
            let mut sums = vec![0.0; shape.filters];
            let add = |code: Code| sums[code.filter] += code.value * (2.0 + (code.position as f64).sin());
            backend.read_codes()?.into_iter().flatten().for_each(add);
            Ok(sums)
        })
        .map(drop)
    }
}
