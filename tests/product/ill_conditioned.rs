//! Ill-conditioned problems, on which an aggressive solver could return a poor result without a warning.

use dcsc_gpu::{Beta, Event, LearnOptions, Report, Shape, StopReason};
use ndarray::ArrayD;

use crate::support::*;

fn learn(x: &ArrayD<f64>, change: impl FnOnce(&mut dcsc_gpu::SolveOptions)) -> (Report, String) {
    let mut options = LearnOptions::default();
    let mut warnings = String::new();
    options.solve = Device::Cpu.options(0.5);
    options.filters = Some(6);
    options.filter_size = Shape::new(&[5]);
    change(&mut options.solve);
    let mut observer = |event| {
        if let Event::Warning(text) = event {
            warnings += &text.to_string();
        }
    };
    (dcsc_gpu::learn(signals(x), &options, &mut observer).unwrap().report, warnings)
}

#[test]
fn dense_codes_do_not_destabilise_learning() {
    for seed in 0..4 {
        let spikes = noise(&[2, 1, 32, 32], seed).mapv(|x| if x.abs() > 2.0 { 10.0 * x } else { 0.1 * x });
        let (report, _) =
            learn(&spikes, |solve| (solve.beta, solve.max_iterations) = (Some(Beta::Ratio(0.003)), Some(40)));
        let highest = report.history[6..].iter().map(|record| record.objective).fold(0.0, f64::max);
        assert!(highest < report.history[0].objective, "seed {seed}: {:?}", report.history);
    }
}

#[test]
fn a_run_stalled_by_a_bad_rho_is_not_reported_as_converged() {
    for rho in [100.0, 1000.0] {
        let (report, warnings) = learn(&noise(&[1, 1, 32, 32], 1), |solve| solve.rho = Some(rho));
        assert!(report.stop_reason == StopReason::Stalled && warnings.contains("`rho`"), "{rho}: {warnings}");
    }
}

#[test]
fn an_offset_much_larger_than_beta_gets_a_warning() {
    let (_, warnings) = learn(&(noise(&[1, 1, 32, 32], 2) + 1e4), |solve| solve.max_iterations = Some(1));
    assert!(warnings.contains("`beta_ratio=0.1`"), "{warnings}");
}

#[test]
fn the_default_tolerance_holds_for_smooth_filters() {
    let bump = |at: ndarray::IxDyn| (-((at[2] as f64 - 16.0) / (2.0 + at[0] as f64)).powi(2)).exp();
    let filters = unit_filters(ArrayD::from_shape_fn(vec![4, 1, 33], bump));
    let x = reconstruct(&filters, &noise(&[1, 4, 600], 3).mapv(|z| if z > 2.0 { z } else { 0.0 }));
    let mut exact = Device::Cpu64.options(0.05);
    exact.tolerance = 1e-7;
    let optimum = encode(&x, &filters, &exact).report.objective;
    for device in DEVICES {
        let excess = encode(&x, &filters, &device.options(0.05)).report.objective / optimum - 1.0;
        assert!(excess < 1e-3, "{device:?}: {excess}");
    }
}
