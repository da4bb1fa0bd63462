//! Checks the traffic of ADMM's plans and their limits, and runs the plans beside the f64 path.

use dcsc_base::Precision;
use dcsc_core::backend::{CodeChange, CodingStep, FilterVector};
use dcsc_core::model::{Coder, Schedule, WeightLayout, shapes};
use dcsc_core::solver::initial_filters;

use super::super::admm::AdmmPlan;
use super::*;
use crate::verify::{TestProblem, compare, masked, noise, relative_error};

/// The size of the codes of ten 100×100 pictures and 49 filters.
const ARRAY_BYTES: f64 = 4.0 * 49.0 * 1e5;

fn ten_pictures() -> TestProblem {
    TestProblem::new(noise(&[&[100, 100][..]; 10], 1, 1), 49, &[11, 11])
}

fn assert_follows_f64(device: &Device, problem: &TestProblem) {
    let checks = compare(device, Coder::Admm, problem).unwrap();
    assert!(checks.iter().all(|check| check.passed), "{checks:#?}");
}

#[test]
fn an_iteration_moves_at_most_7_arrays_in_10_dispatches() {
    let problem = ten_pictures();
    let plan = AdmmPlan::new(&problem.spec, &shapes(&problem.signals), DEFAULT_LIMITS).unwrap();
    let dispatches = plan.iteration(CodingStep::new(1, 0.5, 0.4, 1.8), 1.0);
    let arrays = dispatches.iter().map(|dispatch| dispatch.traffic).sum::<usize>() as f64 / ARRAY_BYTES;
    assert!(arrays <= 7.0 && dispatches.len() <= 10, "{arrays} arrays in {} dispatches", dispatches.len());
}

#[test]
fn large_jobs_are_split_to_the_default_limits() {
    let signals = noise(&[&[720, 1280][..]; 3], 3, 1);
    let problem = TestProblem::new(signals, 100, &[11, 11]);
    let plan = AdmmPlan::new(&problem.spec, &shapes(&problem.signals), DEFAULT_LIMITS).unwrap();
    assert!(plan.buffers.0.iter().all(|buffer| buffer.bytes <= DEFAULT_LIMITS.binding_bytes));
}

#[test]
fn work_split_by_tiny_limits_gives_the_same_results() {
    let signals = noise(&[&[20, 18], &[17, 19], &[20, 18], &[20, 18]], 3, 2);
    let mut device = device();
    let problem = TestProblem::new(signals, 9, &[4, 5]);
    let limits = DeviceLimits { binding_bytes: 12_000, max_groups: 7, ..context(&mut device).limits };
    context(&mut device).limits = limits;
    for problem in [problem.clone().with_schedule(Schedule::Paper), problem] {
        let buffers = |limits| AdmmPlan::new(&problem.spec, &shapes(&problem.signals), limits).unwrap().buffers.0.len();
        assert!(buffers(limits) > buffers(DEFAULT_LIMITS) + 20);
        assert_follows_f64(&device, &problem);
    }
}

#[test]
fn masks_and_penalties_follow_the_f64_path_in_split_work() {
    let signals = masked(noise(&[&[20, 18], &[17, 19], &[20, 18], &[20, 18]], 3, 2));
    let mut device = device();
    context(&mut device).limits = DeviceLimits { binding_bytes: 12_000, max_groups: 7, ..DEFAULT_LIMITS };
    let problem = TestProblem::new(signals, 9, &[4, 5]).with_weights(WeightLayout::PerFilter);
    assert_follows_f64(&device, &problem);
    assert_follows_f64(&device, &problem.clone().with_schedule(Schedule::Paper));
    assert_follows_f64(&device, &problem.with_weights(WeightLayout::PerCode).with_groups());
}

#[test]
fn awkward_shapes_follow_the_f64_path() {
    let device = device();
    let cases: [(&[usize], &[usize], usize, usize); 9] = [
        (&[200, 5], &[90, 2], 1, 3),
        (&[40, 50], &[17, 16], 1, 3),
        (&[300, 9], &[13, 2], 1, 5),
        (&[5, 70], &[3, 37], 2, 3),
        (&[7, 9], &[7, 9], 4, 70),
        (&[3, 4, 5], &[3, 1, 4], 1, 2),
        (&[4099], &[130], 1, 4),
        (&[21], &[20], 3, 1),
        (&[5], &[3], 1, 2),
    ];
    for (sizes, size, channels, filters) in cases {
        let signals = noise(&[sizes; 3], channels, 3);
        let problem = TestProblem::new(signals, filters, size);
        assert_follows_f64(&device, &problem);
    }
}

#[test]
fn a_single_example_follows_the_f64_path() {
    let device = device();
    let cases: [(&[usize], &[usize], usize); 4] =
        [(&[4], &[3], 1), (&[2 * 17 * 61], &[20], 2), (&[17, 38], &[4, 5], 3), (&[3, 4, 6], &[2, 3, 4], 1)];
    for (sizes, size, channels) in cases {
        let signals = if channels == 3 { masked(noise(&[sizes], channels, 3)) } else { noise(&[sizes], channels, 3) };
        assert_follows_f64(&device, &TestProblem::new(signals, 3, size));
    }
}

#[test]
fn both_schedules_start_with_no_codes_and_measure_the_change_of_the_codes() {
    let signals = noise(&[&[20, 18], &[20, 18]], 1, 2);
    let problem = TestProblem::new(signals, 5, &[4, 5]);
    let changes = |device: &Device, schedule| {
        let mut backend = problem.clone().with_schedule(schedule).backend(device, Coder::Admm).unwrap();
        backend.write_filters(FilterVector::Dictionary, &initial_filters::gaussian(problem.spec.dictionary, 0));
        backend.use_dictionary();
        assert_eq!(backend.read_codes().unwrap().iter().map(Vec::len).collect::<Vec<_>>(), [0, 0]);
        let steps = [(1, 0.5), (3, 0.5), (1, 0.8)].map(|(iterations, rho)| CodingStep::new(iterations, 0.1, rho, 1.8));
        let changes = steps.map(|step| backend.improve_codes_and_compare(step).unwrap());
        changes.map(|CodeChange { change, energy }| [change, energy]).concat()
    };
    let expected = changes(&Device::cpu(Precision::F64), Schedule::Paper);
    for schedule in [Schedule::Paper, Schedule::Fast] {
        let found = changes(&device(), schedule);
        let is_close = |(&found, &expected): (&f64, &f64)| relative_error(&[found], &[expected]) <= 1e-4;
        assert!(found.iter().zip(&expected).all(is_close), "{schedule:?}: {found:?}, {expected:?}");
    }
}
