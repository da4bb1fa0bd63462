//! Compares each step of every coder of a device with plain ADMM in f64.

mod first_use;
mod steps;
mod test_problem;
mod working_set;

pub use first_use::check_before_first_use;
use serde::Serialize;
use steps::{StepRecorder, StepResult};
pub use test_problem::{TestProblem, masked, noise};

use crate::backend::{Device, DeviceInfo, usable_coders};
use crate::device_selection::open_for_verification;
use crate::error::Result;
use crate::event::Observer;
use crate::model::{Coder, Precision, Schedule, WeightLayout, norm};
use crate::options::DeviceOptions;

/// One comparison with the f64 path.
#[derive(Debug, Clone, Serialize)]
pub struct Check {
    pub problem: String,
    /// The step that was compared. Its input is the result of the steps before it.
    pub kernels: &'static str,
    /// The relative error, in the Euclidean norm.
    pub error: f64,
    pub tolerance: f64,
    pub passed: bool,
}

impl Check {
    fn new(problem: &str, kernels: &'static str, error: f64, tolerance: f64) -> Self {
        Self { problem: problem.to_owned(), kernels, error, tolerance, passed: error <= tolerance }
    }
}

impl StepResult {
    fn compare(&self, expected: &[f64], problem: &str) -> Check {
        Check::new(problem, self.name, relative_error(&self.values, expected), self.tolerance)
    }
}

/// The result of [`verify`].
#[derive(Debug, Clone, Serialize)]
pub struct Verification {
    pub device: DeviceInfo,
    pub checks: Vec<Check>,
    pub passed: bool,
}

/// Checks the chosen device. Here `auto` means the best adapter, even a software one.
pub fn verify(options: &DeviceOptions, observer: Observer<'_>) -> Result<Verification> {
    let device = open_for_verification(options, observer)?;
    let mut checks = Vec::new();
    for problem in problems() {
        checks.extend(compare_all_coders(&device, &problem)?);
    }
    checks.extend(compare_in_parts(&device)?);
    Ok(Verification { device: device.info(), passed: checks.iter().all(|check| check.passed), checks })
}

/// A GPU divides a very large problem among several buffers, cuts a large signal into bands, and runs a large dispatch
/// in parts. Small limits make each coder do the same with a small problem.
fn compare_in_parts(device: &Device) -> Result<Vec<Check>> {
    let mut device = device.clone();
    let Device::Gpu { context, .. } = &mut device else { return Ok(Vec::new()) };
    context.limits.binding_bytes = 4096;
    context.limits.max_groups = 3;
    // Software adapters would otherwise never run the rough scan.
    context.limits.has_byte_dots = true;
    let problem = TestProblem::new(masked(noise(&[&[40, 36][..]; 3], 1, 1)), 6, &[7, 7]);
    let mut checks = Vec::new();
    for problem in [problem.clone().with_schedule(Schedule::Paper), problem] {
        checks.extend(compare_all_coders(&device, &problem)?);
    }
    Ok(checks.into_iter().map(|check| Check { problem: format!("{}, split", check.problem), ..check }).collect())
}

fn compare_all_coders(device: &Device, problem: &TestProblem) -> Result<Vec<Check>> {
    let factories = usable_coders(Coder::Auto, &problem.spec.requirements, device.processor());
    let checks: Result<Vec<_>> = factories.map(|factory| compare(device, factory.coder(), problem)).collect();
    Ok(checks?.concat())
}

fn problems() -> Vec<TestProblem> {
    // Each case is the shape of the signals, the size of the filters and the channels.
    let cases: [(&[usize], &[usize], usize); 4] =
        [(&[40, 36], &[7, 7], 1), (&[31, 37], &[5, 6], 3), (&[6, 16, 20], &[3, 5, 5], 3), (&[2400], &[33], 2)];
    let mut problems = Vec::new();
    for (shape, filter_size, channels) in cases {
        let problem = TestProblem::new(noise(&[shape, shape], channels, 1), 6, filter_size);
        problems.extend([problem.clone().with_schedule(Schedule::Paper), problem]);
    }
    let (shape, filter_size, channels) = cases[0];
    let with_mask = TestProblem::new(masked(noise(&[shape; 3], channels, 1)), 6, filter_size);
    problems.push(with_mask.clone().with_weights(WeightLayout::PerFilter));
    problems.push(with_mask.clone().with_weights(WeightLayout::PerCode));
    problems.push(with_mask.with_weights(WeightLayout::PerCode).with_groups());
    problems
}

pub fn compare(device: &Device, coder: Coder, problem: &TestProblem) -> Result<Vec<Check>> {
    let is_admm = coder == Coder::Admm;
    let run = |device: &Device, coder: Coder| {
        StepRecorder::run(&mut *problem.backend(device, coder)?, problem.problem(), is_admm)
    };
    let found = run(device, coder)?;
    let expected = run(&Device::cpu(Precision::F64), Coder::Admm)?;

    let spec = &problem.spec;
    let method = match spec.requirements.schedule {
        _ if !is_admm => coder.to_string(),
        Schedule::Paper => "paper schedule".into(),
        Schedule::Fast => "fast schedule".into(),
    };
    let features = match spec.weights {
        _ if spec.requirements.penalty.has_groups() => ", groups",
        WeightLayout::Uniform => "",
        WeightLayout::PerFilter => ", filter weights",
        WeightLayout::PerCode => ", code weights",
    };
    let mask = if spec.is_masked() { ", mask" } else { "" };
    let name =
        format!("{}, {} channel(s), {method}{mask}{features}", problem.signals[0].shape, spec.dictionary.channels);
    let mut checks: Vec<Check> =
        found.iter().zip(expected).map(|(found, expected)| found.compare(&expected.values, &name)).collect();
    if coder == Coder::WorkingSet && device.gpu_context().is_some() {
        checks.extend(working_set::compare(device, &problem.clone().with_unit_weights(spec.weights), &name)?);
    }
    Ok(checks)
}

pub fn relative_error(found: &[f64], expected: &[f64]) -> f64 {
    assert_eq!(found.len(), expected.len());
    norm(&found.iter().zip(expected).map(|(found, expected)| found - expected).collect::<Vec<_>>()) / norm(expected)
}
