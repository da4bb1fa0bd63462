//! Compares the working-set coder with the oracle and with ADMM, at every SIMD width.

use dcsc_base::{Precision, Signal};
use dcsc_core::backend::working_set::WorkingSet;
use dcsc_core::backend::{Backend, CodingStep, FilterVector, HostBackend, ResidentBackend, SampleVector, VectorOps};
use dcsc_core::model::{Code, Coder, Dictionary, Penalty, Schedule, shapes};
use dcsc_core::solver::encode::{CodingState, STOP_WINDOW};
use dcsc_core::solver::stopping::{Plateau, Record, StopCriteria, StopReason};
use dcsc_core::solver::{SolverSettings, initial_filters};
use fearless_simd::{Level, Simd};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use crate::coders::Device;
use crate::shared::{self, ORACLES, load, value};
use crate::verify::{TestProblem, masked, noise, relative_error};

/// Every set of vector instructions that this machine can run.
fn levels() -> Vec<Level> {
    let best = Level::new();
    #[cfg(target_arch = "x86_64")]
    let lesser = [best.as_avx2().map(Simd::level), best.as_sse4_2().map(Simd::level)];
    #[cfg(not(target_arch = "x86_64"))]
    let lesser = [best.as_neon().map(Simd::level)];
    lesser.into_iter().flatten().chain([best, Level::baseline()]).collect()
}

fn working_set(problem: &TestProblem, level: Level) -> HostBackend<WorkingSet> {
    let shapes = shapes(&problem.signals);
    let mut backend =
        HostBackend::new(problem.spec.dictionary, &shapes, WorkingSet::new(&problem.spec, &shapes, level, None));
    backend.load(problem.problem());
    backend
}

/// Codes as `encode --tolerance 1e-6` does, and returns the objective.
fn solve(backend: &mut dyn Backend, filters: &[f64], beta: f64) -> f64 {
    backend.write_filters(FilterVector::Dictionary, filters);
    backend.use_dictionary();
    let mut state = CodingState::new(SolverSettings {
        penalty: Penalty::l1(beta),
        schedule: Schedule::Fast,
        rho: None,
        code_scale: 1.0 / beta,
    });
    let criteria = StopCriteria {
        plateau: Some(Plateau { tolerance: 1e-6, reason: StopReason::Converged }),
        ..StopCriteria::NONE
    };
    let mut history = Vec::new();
    while criteria.reason(&history, STOP_WINDOW).is_none() {
        let length = state.step_length(backend.schedule_params(), &criteria);
        backend.improve_codes(state.step(backend, length));
        state.iteration += length;
        let objective = state.measure(backend, true).unwrap().total();
        history.push(Record { iteration: state.iteration, seconds: 0.0, objective });
    }
    history[history.len() - 1].objective
}

#[test]
fn the_working_set_reaches_the_oracles_optimum_at_every_vector_width() {
    let Some(folder) = shared::data("oracle") else { return };
    for (case, level) in ORACLES.iter().flat_map(|case| levels().into_iter().map(|level| (folder.join(*case), level))) {
        let x = load(case.join("signals.npy"));
        let signals: Vec<Signal> = x.outer_iter().map(|x| Signal::from_array("x", x).unwrap()).collect();
        let filters = Dictionary::from_array(load(case.join("filters.npy")).view()).unwrap();
        let problem = TestProblem::new(signals, filters.count(), filters.size.sizes());
        let mut backend = working_set(&problem, level);
        let excess = solve(&mut backend, &filters.values, value(&case, "beta")) / value(&case, "optimum") - 1.0;
        assert!(excess.abs() < 1e-5, "{case:?} {level:?}: {excess}");
    }
}

/// The sizes cover windows in registers, windows in memory and aligned windows, and FFTs of each radix.
#[test]
fn each_kernel_agrees_with_the_reference_for_every_kind_of_window() {
    let cases: [(&[usize], &[usize], usize); 8] = [
        (&[700], &[300], 1),
        (&[90], &[1], 2),
        (&[61, 130], &[11, 11], 1),
        (&[33, 29], &[15, 4], 1),
        (&[40, 37], &[11, 11], 3),
        (&[20, 13], &[9, 13], 5),
        (&[5, 17, 16], &[3, 7, 12], 3),
        (&[120], &[9], 40),
    ];
    for (index, (shape, size, channels)) in cases.into_iter().enumerate() {
        let signals = noise(&[shape, shape], channels, index as u64);
        let problem = TestProblem::new(if index % 2 == 0 { masked(signals) } else { signals }, 19, size);
        let filters = initial_filters::gaussian(problem.spec.dictionary, 100);
        let dictionary = problem.spec.dictionary;
        let mut reference = problem.backend(&Device::cpu(Precision::F64), Coder::Admm).unwrap();
        reference.write_filters(FilterVector::Dictionary, &filters);
        reference.use_dictionary();
        let largest = reference.largest_correlation().unwrap();
        for level in levels() {
            let mut backend = working_set(&problem, level);
            backend.write_filters(FilterVector::Dictionary, &filters);
            backend.use_dictionary();
            assert!((backend.largest_correlation().unwrap() / largest - 1.0).abs() < 1e-5, "case {index}, {level:?}");
            backend.improve_codes(CodingStep::new(8, 0.3 * largest, 1.0, 1.0));
            backend.commit_codes();
            backend.correlate_codes(SampleVector::Residual, FilterVector::Product);

            let mut residuals = Vec::new();
            let mut gradient = vec![0.0; filters.len()];
            for (signal, codes) in problem.signals.iter().zip(backend.read_codes().unwrap()) {
                assert!(codes.len() > 10, "case {index}, {level:?}");
                let mut residual = signal.samples.clone();
                let volume = signal.shape.volume();
                let taps = |code: &Code| {
                    let footprint: Vec<usize> = signal.shape.footprint(dictionary.filter_size, code.position).collect();
                    let samples =
                        (0..channels).flat_map(|channel| footprint.iter().map(move |at| channel * volume + at));
                    (code.filter * dictionary.taps()..).zip(samples).collect::<Vec<_>>()
                };
                codes.iter().for_each(|code| {
                    taps(code).into_iter().for_each(|(tap, at)| residual[at] -= code.value * filters[tap])
                });
                let weights: Vec<f64> = signal.weights().collect();
                residual.iter_mut().zip(&weights).for_each(|(r, weight)| *r *= weight);
                for code in &codes {
                    taps(code)
                        .into_iter()
                        .for_each(|(tap, at)| gradient[tap] += code.value * weights[at] * residual[at]);
                }
                residuals.extend(residual);
            }
            assert!(
                relative_error(&backend.read_residual().unwrap().concat(), &residuals) < 1e-5,
                "case {index}, {level:?}"
            );
            assert!(
                relative_error(&backend.read_filters(FilterVector::Product).unwrap(), &gradient) < 1e-4,
                "case {index}, {level:?}"
            );
        }
    }
}

#[test]
fn the_working_set_agrees_with_admm_on_random_shapes_at_every_vector_width() {
    for seed in 0..40 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let axes = random.random_range(1..=3);
        let max_size = [300, 24, 9][axes - 1];
        let size: Vec<usize> = (0..axes).map(|_| random.random_range(1..=max_size / 2)).collect();
        let mut shape = || size.iter().map(|&taps| random.random_range(taps..=max_size)).collect::<Vec<_>>();
        let signals = noise(&[&shape(), &shape()], 1 + seed as usize % 5, seed);
        let filters = [1, 3, 9, 17, 40, 70][random.random_range(0..6)];
        let problem = TestProblem::new(signals, filters, &size);
        let outcome = |backend: &mut dyn ResidentBackend| {
            let objective = solve(backend, &initial_filters::gaussian(problem.spec.dictionary, seed + 100), 1.2);
            backend.correlate_codes(SampleVector::Data, FilterVector::Product);
            (objective, backend.read_residual().unwrap().concat(), backend.read_filters(FilterVector::Product).unwrap())
        };
        let expected = outcome(&mut *problem.backend(&Device::cpu(Precision::F64), Coder::Admm).unwrap());
        for level in levels() {
            let found = outcome(&mut working_set(&problem, level));
            assert!((found.0 / expected.0 - 1.0).abs() < 1e-5, "seed {seed}, {level:?}: {} {}", found.0, expected.0);
            assert!(relative_error(&found.1, &expected.1) < 5e-3, "seed {seed}, {level:?}");
            // Filters of a few taps can be so alike that the codes are not unique.
            if problem.spec.dictionary.taps() > 8 {
                assert!(relative_error(&found.2, &expected.2) < 2e-2, "seed {seed}, {level:?}");
            }
        }
    }
}
