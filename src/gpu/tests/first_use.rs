//! A driver that computes wrong results is found out before a job, and a pass is remembered.

use std::collections::BTreeSet;
use std::sync::Arc;

use dcsc_core::model::shapes;

use super::super::record::RecordFile;
use super::super::working_set::WorkingSetPlan;
use super::*;
use crate::coders::{BackendBuilder, GpuWorkingSetFactory};
use crate::verify::{TestProblem, check_before_first_use, noise};
use crate::{Error, LearnOptions};

fn problem() -> TestProblem {
    TestProblem::new(noise(&[&[30, 28]], 1, 1), 5, &[4, 5])
}

#[test]
fn the_check_notices_any_kernel_of_the_working_set_that_does_nothing() {
    let problem = problem();
    let plan = WorkingSetPlan::new(&problem.spec, &shapes(&problem.signals), context(&mut device()).limits).unwrap();
    let names: BTreeSet<&str> = plan.pipeline_variants().iter().map(|dispatch| dispatch.kernel.name()).collect();
    let passes = |name: &&'static str| {
        check_before_first_use(
            &BackendBuilder { factory: &GpuWorkingSetFactory, device: faulty_device(name) },
            &problem.spec,
        )
        .is_ok()
    };
    assert!(passes(&"no kernel"));
    // A job this small does not use `axpby`, and without `extrapolate` the codes only converge more slowly.
    assert_eq!(names.into_iter().filter(passes).collect::<Vec<_>>(), ["axpby", "working_set/extrapolate"]);
}

#[test]
fn a_job_on_a_faulty_device_is_an_error() {
    let options = LearnOptions { filters: Some(5), filter_size: Some(shape(&[4, 5])), ..LearnOptions::default() };
    let device = faulty_device("working_set/correlate_codes");
    let result = learn_on(device, problem().signals, &options, None, &mut |_| {});
    assert!(
        matches!(result, Err(Error::Device(text)) if text.to_string().contains("computes wrong results (correlate_codes"))
    );
}

#[test]
fn a_pass_is_remembered_for_the_same_driver_and_kernels() {
    let folder = tempfile::tempdir().unwrap();
    let passes = |skipped, driver, problem: TestProblem| {
        let mut device = faulty_device(skipped);
        context(&mut device).record = Arc::new(RecordFile::open(Some(folder.path().into()), driver));
        check_before_first_use(&BackendBuilder { factory: &GpuWorkingSetFactory, device }, &problem.spec).is_ok()
    };
    let sweep = "working_set/sweep";
    assert!(!passes(sweep, "old", problem()) && !passes(sweep, "old", problem()));
    assert!(passes("no kernel", "old", problem()) && passes(sweep, "old", problem()));
    assert!(!passes(sweep, "new", problem()));
    assert!(!passes(sweep, "old", TestProblem::new(problem().signals, 5, &[4, 6])));
}
