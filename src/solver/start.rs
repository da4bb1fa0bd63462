//! Dictionaries to start from. Each filter has norm 1.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::backend::Problem;
use crate::model::norm;

/// A patch is the strongest of this many, since a flat one makes a useless filter.
const PATCH_DRAWS: usize = 4;

pub fn unit(mut filter: Vec<f64>) -> Option<Vec<f64>> {
    let length = norm(&filter);
    filter.iter_mut().for_each(|tap| *tap /= length);
    (length > 0.0).then_some(filter)
}

fn noise(problem: Problem<'_>, random: &mut ChaCha8Rng) -> Vec<f64> {
    let taps = problem.channels() * problem.filter_size.volume();
    unit((0..taps).map(|_| random.sample(StandardNormal)).collect()).expect("Gaussian noise is not all zero")
}

pub fn gaussian(problem: Problem<'_>, seed: u64) -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    (0..problem.filters).flat_map(|_| noise(problem, &mut random)).collect()
}

/// Patches of the data; noise where the data is zero, or the patch has been drawn before.
pub fn patches(problem: Problem<'_>, seed: u64) -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut filters: Vec<Vec<f64>> = Vec::new();
    for _ in 0..problem.filters {
        let signal = &problem.signals[random.random_range(0..problem.signals.len())];
        let patch = (0..PATCH_DRAWS)
            .map(|_| signal.patch(problem.filter_size, random.random_range(0..signal.shape.volume())))
            .max_by(|a, b| norm(a).total_cmp(&norm(b)))
            .and_then(unit)
            .filter(|patch| !filters.contains(patch));
        filters.push(patch.unwrap_or_else(|| noise(problem, &mut random)));
    }
    filters.concat()
}
