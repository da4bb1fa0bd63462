use fearless_simd::{Level, Simd};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::WorkingSet;
use crate::backend::cpu::Admm;
use crate::backend::host::HostBackend;
use crate::backend::{Backend, FilterVector, Penalty, Problem, SampleVector};
use crate::model::{Dictionary, Shape, Signal};
use crate::shared::{self, ORACLES, load, value};
use crate::solver::encode::{Encoder, WINDOW};
use crate::solver::stopping::{Record, StopCriteria, StopReason};
use crate::solver::{Schedule, Settings, start};
use crate::verify::{noise, relative_error};

/// Every set of vector instructions that this machine can run.
fn levels() -> Vec<Level> {
    let best = Level::new();
    #[cfg(target_arch = "x86_64")]
    let lesser = [best.as_avx2().map(Simd::level), best.as_sse4_2().map(Simd::level)];
    #[cfg(not(target_arch = "x86_64"))]
    let lesser = [best.as_neon().map(Simd::level)];
    lesser.into_iter().flatten().chain([best, Level::baseline()]).collect()
}

/// Codes as `encode --tolerance 1e-6` does, and returns the objective.
fn solve(backend: &mut dyn Backend, filters: &[f64], beta: f64) -> f64 {
    backend.write_filters(FilterVector::Dictionary, filters);
    backend.use_dictionary();
    let mut encoder = Encoder::new(Settings {
        penalty: Penalty::l1(beta),
        schedule: Schedule::Fast,
        rho: None,
        code_scale: 1.0 / beta,
    });
    let limits = StopCriteria {
        settled: Some((1e-6, StopReason::Converged)),
        floor: 0.0,
        max_iterations: None,
        seconds: None,
        target: None,
    };
    let mut history = Vec::new();
    while limits.reason(&history, WINDOW).is_none() {
        let objective = encoder.advance(backend, &limits).unwrap().total();
        history.push(Record { iteration: encoder.iteration, seconds: 0.0, objective });
    }
    history[history.len() - 1].objective
}

#[test]
fn it_reaches_the_oracles_optimum_at_every_vector_width() {
    let Some(folder) = shared::data("oracle") else { return };
    for (case, level) in ORACLES.iter().flat_map(|case| levels().into_iter().map(|level| (folder.join(*case), level))) {
        let x = load(case.join("signals.npy"));
        let signals: Vec<Signal> = x.outer_iter().map(|x| Signal::from_array("x", x).unwrap()).collect();
        let filters = Dictionary::from_array(load(case.join("filters.npy")).view()).unwrap();
        let problem = Problem::new(&signals, filters.count(), filters.size);
        let mut backend = HostBackend::new(problem, WorkingSet::new(problem, level, None));
        let excess = solve(&mut backend, &filters.values, value(&case, "beta")) / value(&case, "optimum") - 1.0;
        assert!(excess.abs() < 1e-5, "{case:?} {level:?}: {excess}");
    }
}

#[test]
fn it_agrees_with_admm_on_random_shapes_at_every_vector_width() {
    for seed in 0..40 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let axes = random.random_range(1..=3);
        let most = [300, 24, 9][axes - 1];
        let size: Vec<usize> = (0..axes).map(|_| random.random_range(1..=most / 2)).collect();
        let mut shape = || size.iter().map(|&taps| random.random_range(taps..=most)).collect::<Vec<_>>();
        let signals = noise(&[&shape(), &shape()], 1 + seed as usize % 5, seed);
        let filters = [1, 3, 9, 17, 40, 70][random.random_range(0..6)];
        let problem = Problem::new(&signals, filters, Shape::new(&size).unwrap());
        let outcome = |backend: &mut dyn Backend| {
            let objective = solve(backend, &start::gaussian(problem, seed + 100), 1.2);
            backend.correlate_codes(SampleVector::Data, FilterVector::Product);
            (objective, backend.read_residual().unwrap().concat(), backend.read_filters(FilterVector::Product).unwrap())
        };
        let expected = outcome(&mut HostBackend::new(problem, Admm::<f64>::new(problem)));
        for level in levels() {
            let found = outcome(&mut HostBackend::new(problem, WorkingSet::new(problem, level, None)));
            assert!((found.0 / expected.0 - 1.0).abs() < 1e-5, "seed {seed}, {level:?}: {} {}", found.0, expected.0);
            assert!(relative_error(&found.1, &expected.1) < 5e-3, "seed {seed}, {level:?}");
            // Filters of a few taps can be so alike that the codes are not unique.
            if problem.taps() > 8 {
                assert!(relative_error(&found.2, &expected.2) < 2e-2, "seed {seed}, {level:?}");
            }
        }
    }
}
