use super::super::{direct, spectral};
use super::*;
use crate::backend::profile::Profile;
use crate::backend::{CodingStep, FilterVector, Method, Problem};
use crate::solver::start;
use crate::verify::{compare, masked, noise, weights};

/// Of the codes of ten 100×100 pictures and 49 filters.
const ARRAY_BYTES: f64 = 4.0 * 49.0 * 1e5;

fn on_ten_pictures<T>(run: impl FnOnce(Problem<'_>) -> T) -> T {
    run(Problem::new(&noise(&[&[100, 100][..]; 10], 1, 1), 49, shape(&[11, 11])))
}

#[test]
fn a_spectral_iteration_moves_at_most_7_arrays_in_10_dispatches() {
    let plan = on_ten_pictures(|problem| spectral::Plan::new(problem, DEFAULT_LIMITS).unwrap());
    let dispatches = plan.iteration(CodingStep::new(1, 0.5, 0.4, 1.8), 1.0);
    let arrays = dispatches.iter().map(|dispatch| dispatch.traffic).sum::<usize>() as f64 / ARRAY_BYTES;
    assert!(arrays <= 7.0 && dispatches.len() <= 10, "{arrays} arrays in {} dispatches", dispatches.len());
}

#[test]
fn the_default_iteration_moves_at_most_four_and_a_half_arrays_with_its_change_of_dictionary() {
    on_ten_pictures(|problem| {
        let profile = Profile::default();
        let mut backend = device().profiled_backend(problem, Method::Admm, Some(&profile)).unwrap();
        backend.write_filters(FilterVector::Dictionary, &start::gaussian(problem, 0));
        let mut arrays = 0.0;
        for _ in 0..2 {
            backend.use_dictionary();
            [2.6, 1.0].into_iter().for_each(|alpha| backend.improve_codes(CodingStep::new(1, 0.5, 0.4, alpha)));
            backend.commit_codes();
            arrays = profile.take().values().map(|cost| cost.bytes).sum::<usize>() as f64 / ARRAY_BYTES / 2.0;
        }
        println!("{arrays} arrays an iteration");
        assert!((2.0..=4.5).contains(&arrays), "{arrays} arrays");
    });
}

#[test]
fn large_jobs_are_split_to_the_default_limits() {
    let signals = noise(&[&[720, 1280][..]; 3], 3, 1);
    let problem = Problem::new(&signals, 100, shape(&[11, 11]));
    let plans = [
        spectral::Plan::new(problem, DEFAULT_LIMITS).unwrap().buffers,
        direct::Plan::new(problem, DEFAULT_LIMITS).unwrap().buffers,
    ];
    assert!(plans.iter().flat_map(|buffers| &buffers.0).all(|buffer| buffer.bytes <= DEFAULT_LIMITS.binding_bytes));
}

#[test]
fn work_split_by_tiny_limits_gives_the_same_results() {
    let signals = noise(&[&[20, 18], &[17, 19], &[20, 18], &[20, 18]], 3, 2);
    let mut device = device();
    let problem = Problem::new(&signals, 9, shape(&[4, 5]));
    let limits = DeviceLimits { binding_bytes: 12_000, groups_per_dimension: 7, ..DEFAULT_LIMITS };
    context(&mut device).limits = limits;
    for (method, direct) in [(Method::Published, false), (Method::Admm, true)] {
        let buffers = |limits| super::super::coder(problem, limits, direct).unwrap().buffers().0.len();
        assert!(buffers(limits) > buffers(DEFAULT_LIMITS) + 20);
        let checks = compare(&device, method, problem).unwrap();
        assert!(checks.iter().all(|check| check.passed), "{checks:#?}");
    }
}

#[test]
fn masks_and_penalties_follow_the_f64_path_in_split_work() {
    let signals = masked(noise(&[&[20, 18], &[17, 19], &[20, 18], &[20, 18]], 3, 2));
    let mut device = device();
    context(&mut device).limits = DeviceLimits { binding_bytes: 12_000, groups_per_dimension: 7, ..DEFAULT_LIMITS };
    for (method, per_code, grouped) in
        [(Method::Admm, false, false), (Method::Published, false, false), (Method::Admm, true, true)]
    {
        let weights = weights(&signals, 9, per_code);
        let problem = Problem { weights: &weights, grouped, ..Problem::new(&signals, 9, shape(&[4, 5])) };
        let checks = compare(&device, method, problem).unwrap();
        assert!(checks.iter().all(|check| check.passed), "{checks:#?}");
    }
}

#[test]
fn the_direct_kernels_follow_the_f64_path_on_awkward_shapes() {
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
        let problem = Problem::new(&signals, filters, shape(size));
        assert!(direct::Plan::new(problem, DEFAULT_LIMITS).is_some(), "{sizes:?}");
        let checks = compare(&device, Method::Admm, problem).unwrap();
        assert!(checks.iter().all(|check| check.passed), "{checks:#?}");
    }
}

#[test]
fn a_lone_example_of_even_width_follows_the_f64_path_at_half_of_it() {
    let device = device();
    let cases: [(&[usize], &[usize], usize); 4] =
        [(&[4], &[3], 1), (&[2 * 17 * 61], &[20], 2), (&[17, 38], &[4, 5], 3), (&[3, 4, 6], &[2, 3, 4], 1)];
    for (sizes, size, channels) in cases {
        let signals = if channels == 3 { masked(noise(&[sizes], channels, 3)) } else { noise(&[sizes], channels, 3) };
        let checks = compare(&device, Method::Admm, Problem::new(&signals, 3, shape(size))).unwrap();
        assert!(checks.iter().all(|check| check.passed), "{sizes:?}: {checks:#?}");
    }
}
