//! Compares each step of every coder of a device with plain ADMM in f64.

mod check;
mod filters;
mod first_use;
mod steps;
mod test_problem;
mod working_set;

pub use check::Check;
#[cfg(test)]
pub use check::relative_error;
pub use first_use::{check_before_first_use, check_filters_before_first_use};

use dcsc_base::{Precision, Result};
use dcsc_core::Observer;
use dcsc_core::model::{Blocks, Coder, ComponentWeights, Penalty, ProblemSpec, Requirements, Schedule, WeightLayout};
use serde::Serialize;

use crate::coders::{Device, DeviceInfo, usable_coders};
use crate::device_selection::open_for_verification;
use crate::options::DeviceOptions;
use steps::{StepRecorder, StepResult};

pub use test_problem::{TestProblem, masked, noise};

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
    // Each kind of block is checked once, and each kind of noise at least once.
    for (axes, is_correlated) in
        [(1, true), (2, false), (3, false)].into_iter().filter(|_| device.gpu_context().is_some())
    {
        checks.extend(filters::compare(&device, axes, is_correlated)?);
    }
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
    for problem in [problem.clone().with_schedule(Schedule::Paper), problem, widest_problem()] {
        checks.extend(compare_all_coders(&device, &problem)?);
    }
    Ok(checks.into_iter().map(|check| Check { problem: format!("{}, split", check.problem), ..check }).collect())
}

fn compare_all_coders(device: &Device, problem: &TestProblem) -> Result<Vec<Check>> {
    let factories = usable_coders(Coder::Auto, &problem.spec.requirements, device.processor())?.into_iter();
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
    for (is_complex, joined, background_weight, outlier_weight) in [(true, 1, 0.0, 1.0), (false, 3, 1.0, 0.0)] {
        let problem = TestProblem::new(noise(&[&[23, 18][..]; 6], 1 + usize::from(is_complex), 1), 6, &[5, 4]);
        problems.push(problem.with_wider_model(&wider_model(
            is_complex,
            joined,
            ComponentWeights { background_weight, outlier_weight },
        )));
    }
    problems.push(widest_problem().with_groups());
    problems
}

fn wider_model(is_complex: bool, joined: usize, components: ComponentWeights) -> Requirements {
    let penalty = Penalty {
        blocks: Blocks::new(1, is_complex, joined),
        joint_weight: f64::from(joined > 1),
        ..Penalty::default()
    };
    Requirements { penalty, components, ..Requirements::default() }
}

/// A problem with every part of the model that both coders have.
pub fn widest_problem() -> TestProblem {
    let model = wider_model(true, 2, ComponentWeights { background_weight: 1.0, outlier_weight: 1.0 });
    TestProblem::new(masked(noise(&[&[20, 17][..]; 4], 2, 1)), 6, &[4, 5])
        .with_wider_model(&model)
        .with_weights(WeightLayout::PerCode)
}

/// The parts of a problem that choose among the kernels, each after a comma.
fn features_of(spec: &ProblemSpec) -> String {
    let Requirements { penalty, components, .. } = spec.requirements;
    let features = [
        (spec.is_masked(), ", mask"),
        (spec.weights == WeightLayout::PerFilter, ", filter weights"),
        (spec.weights == WeightLayout::PerCode, ", code weights"),
        (penalty.has_groups(), ", groups"),
        (penalty.blocks.is_complex(), ", complex"),
        (penalty.joint_weight > 0.0, ", joint"),
        (components.has_background(), ", background"),
        (components.has_outliers(), ", outliers"),
    ];
    features.into_iter().filter_map(|(is_present, name)| is_present.then_some(name)).collect()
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
    let features = features_of(spec);
    let name = format!("{}, {} channel(s), {method}{features}", problem.signals[0].shape, spec.dictionary.channels);
    let mut checks: Vec<Check> =
        found.iter().zip(expected).map(|(found, expected)| found.compare(&expected.values, &name)).collect();
    if coder == Coder::WorkingSet && device.gpu_context().is_some() {
        checks.extend(working_set::compare(device, &problem.clone().with_unit_weights(spec.weights), &name)?);
    }
    Ok(checks)
}
