//! Tests that a run says `converged` only near its optimum.

use dcsc_gpu::{Beta, StopReason};
use ndarray::Axis;

use crate::support::*;

#[test]
fn small_gains_at_the_start_do_not_end_a_run() {
    // The filters' sums are small, so a large offset needs large codes, which grow slowly.
    let x = noise(&[1, 1, 256], 1) + 1000.0;
    let filters = noise(&[8, 1, 32], 2);
    let filters = unit_filters(&filters - &filters.mean_axis(Axis(2)).unwrap().insert_axis(Axis(2))) + 0.1 / 32.0;
    let report = |device: Device, tolerance: f64| {
        let mut options = device.options(1.0);
        options.beta = Some(Beta::Ratio(0.5));
        options.tolerance = tolerance;
        options.max_iterations = (tolerance == 0.0).then_some(3000);
        encode(&x, &filters, &options).report
    };
    let optimum = report(Device::Cpu64, 0.0).objective;
    for found in [Device::WorkingSet, Device::Cpu].map(|device| report(device, 1e-3)) {
        assert!(found.stop_reason == StopReason::Converged && found.objective < 1.005 * optimum, "{}", found.objective);
    }
}

#[test]
fn an_optimum_of_zero_codes_under_a_group_penalty_is_found() {
    let mut options = Device::Cpu.options(0.5);
    options.group_weight = Some(10.0);
    let report = encode(&noise(&[1, 1, 200], 1), &unit_filters(noise(&[4, 1, 8], 2)), &options).report;
    assert_eq!((report.nonzeros, report.stop_reason), (0, StopReason::ZeroCodes));
}
