//! The published dictionary step, against exact solves.

use super::dictionary_step::{Multipliers, to_convergence};
use crate::backend::{Backend, CodeStats, CodingStep, FilterVector, Method, Problem};
use crate::device::{Device, DeviceKind, DeviceOptions};
use crate::model::{Dictionary, Precision, Signal};
use crate::shared::{self, ORACLES, load, value};
use crate::verify::relative_error;

/// Gives `check` each device, with the codes after 50 iterations fixed, and that device's accuracy.
fn after_50_iterations(check: impl Fn(&std::path::Path, &mut dyn Backend, &CodeStats, f64)) {
    let Some(folder) = shared::data("oracle") else { return };
    for (kind, precision, accuracy) in [
        (DeviceKind::Cpu, Precision::F64, 1e-9),
        (DeviceKind::Cpu, Precision::F32, 1e-4),
        (DeviceKind::Vulkan, Precision::F32, 1e-4),
    ] {
        let options = DeviceOptions { kind, precision, ..DeviceOptions::default() };
        let device = Device::open_to_check(&options, &mut |_| {}).unwrap();
        for case in ORACLES.map(|case| folder.join(case)) {
            let x = load(case.join("signals.npy"));
            let signals: Vec<Signal> = x.outer_iter().map(|x| Signal::from_array("x", x).unwrap()).collect();
            let filters = Dictionary::from_array(load(case.join("filters.npy")).view()).unwrap();
            let problem = Problem::new(&signals, filters.count(), filters.size);
            let mut backend = device.backend(problem, Method::Published).unwrap();
            backend.write_filters(FilterVector::Dictionary, &filters.values);
            backend.use_dictionary();
            backend.improve_codes(CodingStep::new(50, value(&case, "beta"), 0.1, 1.0));
            backend.commit_codes();
            let measures = backend.code_stats().unwrap();
            check(&case, &mut *backend, &measures, accuracy);
        }
    }
}

fn assert_close(found: &[f64], case: &std::path::Path, name: &str, accuracy: f64) {
    let error = relative_error(found, &load(case.join(format!("{name}.npy"))).into_iter().collect::<Vec<_>>());
    assert!(error < accuracy, "{case:?} {name}: {error} is above {accuracy}");
}

#[test]
fn one_round_is_an_exact_solve_for_gamma() {
    after_50_iterations(|case, backend, measures, accuracy| {
        let mut multipliers = Multipliers::new(measures, accuracy / 1000.0);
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
    after_50_iterations(|case, backend, measures, accuracy| {
        to_convergence(backend, measures, accuracy / 20.0).unwrap();
        assert_close(&backend.read_filters(FilterVector::Dictionary).unwrap(), case, "filters_optimum", accuracy);
    });
}
