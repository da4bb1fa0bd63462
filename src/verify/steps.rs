//! The sequences of steps that `verify` runs on a device and on the f64 path.

use dcsc_base::{Result, Signal};
use dcsc_core::backend::{
    CodeChange, CodingStep, FilterVector, FilterWeight, NormConstraint, ResidentBackend, SampleVector, Scalar,
};
use dcsc_core::model::{Code, Penalty, Problem, Schedule, WeightLayout};
use dcsc_core::solver::constraints::Constraints;
use dcsc_core::solver::dictionary_step;

use super::test_problem::{test_filters, test_penalty};

/// The relative error that one step may have.
const STEP_TOLERANCE: f64 = 2e-5;
/// The relative error of many steps, each of which inherits the rounding of the steps before.
pub const SOLVE_TOLERANCE: f64 = 1e-3;

/// What one step computed.
pub struct StepResult {
    pub name: &'static str,
    pub tolerance: f64,
    pub values: Vec<f64>,
}

pub struct StepRecorder<'a> {
    backend: &'a mut dyn ResidentBackend,
    problem: Problem<'a>,
    results: Vec<StepResult>,
}

impl<'a> StepRecorder<'a> {
    /// Runs all steps. A coder with ADMM's iterates is compared step by step, and any other coder at the optimum.
    pub fn run(backend: &'a mut dyn ResidentBackend, problem: Problem<'a>, is_admm: bool) -> Result<Vec<StepResult>> {
        let mut recorder = Self { backend, problem, results: Vec::new() };
        let largest_correlation = recorder.first_steps()?;
        if problem.spec.requirements.schedule == Schedule::Paper {
            recorder.paper_steps(largest_correlation)?;
        }
        if is_admm { recorder.admm_steps(largest_correlation) } else { recorder.optimum_steps(largest_correlation) }?;
        Ok(recorder.results)
    }

    fn record(
        &mut self,
        name: &'static str,
        tolerance: f64,
        read: impl FnOnce(&mut dyn ResidentBackend) -> Result<Vec<f64>>,
    ) -> Result<()> {
        let values = read(self.backend)?;
        self.results.push(StepResult { name, tolerance, values });
        Ok(())
    }

    fn record_codes(&mut self, name: &'static str, tolerance: f64) -> Result<()> {
        let problem = self.problem;
        self.record(name, tolerance, |backend| Ok(dense_codes(backend.read_codes()?, problem)))
    }

    /// Returns ‖Dᵀx‖∞.
    fn first_steps(&mut self) -> Result<f64> {
        if self.problem.spec.requirements.components.has_any() {
            self.record("fit_background, smooth, fit_outliers", STEP_TOLERANCE, read_components)?;
        }
        self.backend.copy(SampleVector::Residual.into(), SampleVector::Data.into());
        self.record("upload, axpby, download", STEP_TOLERANCE, |backend| Ok(backend.read_residual()?.concat()))?;
        self.backend.dot(&[(SampleVector::Data.into(), SampleVector::Residual.into())], Scalar::Energy);
        self.record("dot, total", STEP_TOLERANCE, |backend| Ok(vec![backend.read_scalar(Scalar::Energy)?]))?;
        let unit_filters = test_filters(self.problem.spec);
        self.backend
            .write_filters(FilterVector::Dictionary, &unit_filters.iter().map(|tap| 3.0 * tap).collect::<Vec<_>>());
        self.backend.normalize(FilterVector::Dictionary, NormConstraint::AtMostUnit);
        self.record("normalize", STEP_TOLERANCE, |backend| {
            Ok([backend.read_filters(FilterVector::Dictionary)?, backend.read_norms()?].concat())
        })?;
        self.backend.copy(FilterVector::Previous.into(), FilterVector::Dictionary.into());
        self.backend.use_dictionary();
        let largest = self.backend.largest_correlation()?;
        self.record("the largest correlation", STEP_TOLERANCE, |_| Ok(vec![largest]))?;
        Ok(largest)
    }

    fn paper_steps(&mut self, largest_correlation: f64) -> Result<()> {
        self.record("the codes' change", STEP_TOLERANCE, |backend| {
            let step = CodingStep::new(3, 0.02 * largest_correlation, 0.5, 1.8);
            let CodeChange { change, energy } = backend.improve_codes_and_compare(step)?;
            Ok(vec![(change / energy).sqrt()])
        })?;
        self.backend.load(self.problem);
        Ok(())
    }

    fn admm_steps(&mut self, largest_correlation: f64) -> Result<()> {
        let (penalty, constraints) = self.penalty_and_constraints(0.02 * largest_correlation);
        let step = |rho: f64, relaxation: f64| CodingStep { iterations: 1, penalty, rho, relaxation, momentum: 0.0 };
        for (name, step) in [
            ("factor, lambda_solve, project", step(0.5, 1.8)),
            ("a second iteration", step(0.5, 1.8)),
            ("a change of ρ", step(0.8, 1.0)),
        ] {
            self.backend.improve_codes(step);
            self.record_codes(name, STEP_TOLERANCE)?;
        }
        self.backend.commit_codes();
        // The mismatch is a difference, so its rounding error is relative to the residual.
        self.record("the mismatch", STEP_TOLERANCE, |backend| {
            Ok(vec![backend.measure_mismatch()?.sqrt(), backend.code_stats()?.data_term.sqrt()])
        })?;
        self.matvec_steps(STEP_TOLERANCE)?;
        constraints.load(self.backend, self.problem.spec.dictionary);
        self.record("‖θ‖", STEP_TOLERANCE, |backend| Ok(vec![backend.code_stats()?.dual_energy]))?;
        for rho in [0.8, 0.6, 0.6, 0.9] {
            self.backend.commit_codes();
            dictionary_step::interleaved(self.backend, self.problem.spec.dictionary, &constraints, None, 3, 0.5)?;
            self.backend.use_dictionary();
            self.backend.improve_codes(step(rho, 1.8));
            self.backend.improve_codes(step(rho, 1.0));
        }
        self.record("a short solve: filters", SOLVE_TOLERANCE, |backend| {
            backend.read_filters(FilterVector::Dictionary)
        })?;
        self.record_codes("a short solve: codes", SOLVE_TOLERANCE)?;
        self.backend.commit_codes();
        self.record("a short solve: objective", SOLVE_TOLERANCE, |backend| {
            backend.code_stats().map(|stats| vec![stats.data_term + stats.multipliers.iter().sum::<f64>()])
        })
    }

    fn optimum_steps(&mut self, largest_correlation: f64) -> Result<()> {
        let (penalty, _) = self.penalty_and_constraints(0.4 * largest_correlation);
        let step = CodingStep { iterations: 20, penalty, rho: 0.3, relaxation: 1.5, momentum: 0.0 };
        (0..30).for_each(|_| self.backend.improve_codes(step));
        self.matvec_steps(SOLVE_TOLERANCE)
    }

    fn matvec_steps(&mut self, tolerance: f64) -> Result<()> {
        self.backend.commit_codes();
        self.record("the codes' norms", tolerance, |backend| {
            backend
                .code_stats()
                .map(|stats| [stats.multipliers, stats.energy, vec![stats.data_term, stats.component_penalty]].concat())
        })?;
        self.backend.convolve_codes(FilterVector::Previous, SampleVector::Residual);
        self.record("convolve_codes", tolerance, |backend| Ok(backend.read_residual()?.concat()))?;
        self.backend.correlate_codes(SampleVector::Data, FilterVector::Residual);
        self.record("correlate_codes", tolerance, |backend| backend.read_filters(FilterVector::Residual))?;
        self.backend.axpby_per_filter(
            FilterVector::Product,
            0.0,
            FilterVector::Residual,
            1.0,
            FilterWeight::InverseDiagonal,
        );
        self.record("axpby_per_filter", tolerance, |backend| backend.read_filters(FilterVector::Product))
    }

    /// A problem with ℓ1 weights is also checked with all other penalties, and with constraints on the filters.
    fn penalty_and_constraints(&self, beta: f64) -> (Penalty, Constraints) {
        let spec = self.problem.spec;
        if spec.weights == WeightLayout::Uniform {
            return (test_penalty(spec, beta), Constraints::default());
        }
        let group = if spec.requirements.penalty.has_groups() { beta } else { 0.0 };
        let non_negative = spec.weights == WeightLayout::PerFilter && !spec.blocks().is_complex();
        let constraints = Constraints { fixed: 1, non_negative, zero_mean: !non_negative, ..Constraints::default() };
        (
            Penalty {
                l2_weight: 0.2,
                group_weight: group,
                non_negative_codes: non_negative,
                ..test_penalty(spec, beta)
            },
            constraints,
        )
    }
}

/// The components of all signals, one after another.
pub fn read_components(backend: &mut dyn ResidentBackend) -> Result<Vec<f64>> {
    Ok(backend.read_components()?.into_iter().flat_map(|own| [own.background, own.outliers]).flatten().collect())
}

/// All maps of all signals, one after another.
fn dense_codes(codes: Vec<Vec<Code>>, problem: Problem<'_>) -> Vec<f64> {
    let maps = |(codes, signal): (Vec<Code>, &Signal)| {
        let mut maps = vec![0.0; problem.spec.dictionary.filters * signal.shape.volume()];
        codes.iter().for_each(|code| maps[code.filter * signal.shape.volume() + code.position] = code.value);
        maps
    };
    codes.into_iter().zip(problem.signals).flat_map(maps).collect()
}
