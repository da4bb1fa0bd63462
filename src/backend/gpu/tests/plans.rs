use super::super::plan::Plan;
use super::*;
use crate::backend::{CodingStep, Problem};
use crate::verify::{compare, noise};

#[test]
fn a_coding_iteration_moves_at_most_7_arrays_in_10_dispatches() {
    let signals = noise(&[&[100, 100][..]; 10], 1, 1);
    let problem = Problem { signals: &signals, filters: 49, filter_size: shape(&[11, 11]) };
    let step = CodingStep::new(1, 0.5, 0.4, 1.8);
    let dispatches = Plan::new(problem, DEFAULT_LIMITS).unwrap().iteration(step);
    let arrays = dispatches.iter().map(|dispatch| dispatch.traffic).sum::<usize>() as f64 / (4.0 * 49.0 * 1e5);
    assert!(arrays <= 7.0 && dispatches.len() <= 10, "{arrays} arrays in {} dispatches", dispatches.len());
}

#[test]
fn large_jobs_are_split_to_the_default_limits() {
    let signals = noise(&[&[720, 1280][..]; 3], 3, 1);
    let plan = Plan::new(Problem { signals: &signals, filters: 100, filter_size: shape(&[11, 11]) }, DEFAULT_LIMITS);
    let plan = plan.unwrap();
    assert!(plan.buffers.0.iter().all(|buffer| buffer.bytes <= DEFAULT_LIMITS.binding_bytes));
    assert!(plan.groups[0].slabs.len() > 1);
}

#[test]
fn work_split_by_tiny_limits_gives_the_same_results() {
    let mut device = device();
    let limits = &mut context(&mut device).limits;
    (limits.binding_bytes, limits.groups_per_dimension) = (12_000, 7);
    let limits = *limits;
    let signals = noise(&[&[20, 18], &[17, 19], &[20, 18], &[20, 18]], 3, 2);
    let problem = Problem { signals: &signals, filters: 9, filter_size: shape(&[4, 5]) };
    let plan = Plan::new(problem, limits).unwrap();
    assert!(plan.groups[0].slabs.len() > 1 && plan.groups[0].batches.len() > 1);
    assert!(plan.repertoire().iter().any(|dispatch| dispatch.groups > limits.groups_per_dimension));
    let checks = compare(&device, problem).unwrap();
    assert!(checks.iter().all(|check| check.passed), "{checks:#?}");
}
