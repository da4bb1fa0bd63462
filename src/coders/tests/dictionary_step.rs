//! Compares the paper's dictionary step with exact solves.

use dcsc_base::{Precision, Signal};
use dcsc_core::backend::{Backend, CodeStats, CodingStep, FilterVector};
use dcsc_core::model::{Coder, Dictionary, Schedule};
use dcsc_core::solver::dictionary_step::{Multipliers, to_convergence};

use crate::device_selection::open_for_verification;
use crate::options::{DeviceKind, DeviceOptions};
use crate::shared::{self, ORACLES, load, value};
use crate::verify::{TestProblem, relative_error};

/// Calls `check` for each device and oracle case, with the codes of iteration 50 committed and the device's accuracy.
fn after_50_iterations(check: impl Fn(&std::path::Path, &mut dyn Backend, &CodeStats, f64)) {
    let Some(folder) = shared::data("oracle") else { return };
    for (kind, precision, accuracy) in [
        (DeviceKind::Cpu, Precision::F64, 1e-9),
        (DeviceKind::Cpu, Precision::F32, 1e-4),
        (DeviceKind::Vulkan, Precision::F32, 1e-4),
    ] {
        let options = DeviceOptions { kind, precision, ..DeviceOptions::default() };
        let device = open_for_verification(&options, &mut |_| {}).unwrap();
        for case in ORACLES.map(|case| folder.join(case)) {
            let x = load(case.join("signals.npy"));
            let signals: Vec<Signal> = x.outer_iter().map(|x| Signal::from_array("x", x).unwrap()).collect();
            let filters = Dictionary::from_array(load(case.join("filters.npy")).view()).unwrap();
            let problem =
                TestProblem::new(signals, filters.count(), filters.size.sizes()).with_schedule(Schedule::Paper);
            let mut backend = problem.backend(&device, Coder::Admm).unwrap();
            backend.write_filters(FilterVector::Dictionary, &filters.values);
            backend.use_dictionary();
            backend.improve_codes(CodingStep::new(50, value(&case, "beta"), 0.1, 1.0));
            backend.commit_codes();
            let stats = backend.code_stats().unwrap();
            check(&case, &mut *backend, &stats, accuracy);
        }
    }
}

fn assert_close(found: &[f64], case: &std::path::Path, name: &str, accuracy: f64) {
    let error = relative_error(found, &load(case.join(format!("{name}.npy"))).into_iter().collect::<Vec<_>>());
    assert!(error < accuracy, "{case:?} {name}: {error} is above {accuracy}");
}

#[test]
fn one_round_is_an_exact_solve_for_gamma() {
    after_50_iterations(|case, backend, stats, accuracy| {
        let mut multipliers = Multipliers::new(stats, accuracy / 1000.0);
        assert_close(&multipliers.values, case, "mu_start", accuracy);
        multipliers.round(backend).unwrap();
        assert_close(&multipliers.values, case, "mu_after_one_round", accuracy);
        // The oracle's filters are not yet projected.
        let mut filters = backend.read_filters(FilterVector::Dictionary).unwrap();
        let norms = backend.read_norms().unwrap();
        let taps = filters.len() / norms.len();
        filters.iter_mut().enumerate().for_each(|(at, tap)| *tap *= norms[at / taps].max(1.0));
        assert_close(&filters, case, "filters_after_one_round", accuracy);
    });
}

#[test]
fn the_rounds_end_at_the_best_filters() {
    after_50_iterations(|case, backend, stats, accuracy| {
        to_convergence(backend, stats, accuracy / 20.0).unwrap();
        assert_close(&backend.read_filters(FilterVector::Dictionary).unwrap(), case, "filters_optimum", accuracy);
    });
}
