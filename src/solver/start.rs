//! Dictionaries to start from. Each filter has norm 1.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::backend::Problem;
use crate::model::{Signal, norm};

/// A patch is the strongest of this many, since a flat one makes a useless filter.
const PATCH_DRAWS: usize = 4;

pub fn unit(mut filter: Vec<f64>) -> Option<Vec<f64>> {
    let length = norm(&filter);
    filter.iter_mut().for_each(|tap| *tap /= length);
    (length > 0.0).then_some(filter)
}

fn noise(problem: Problem<'_>, random: &mut ChaCha8Rng) -> Vec<f64> {
    let taps = problem.taps();
    unit((0..taps).map(|_| random.sample(StandardNormal)).collect()).expect("Gaussian noise is not all zero")
}

pub fn gaussian(problem: Problem<'_>, seed: u64) -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    (0..problem.filters).flat_map(|_| noise(problem, &mut random)).collect()
}

/// Patches of the data; noise where the data is zero, or the patch has been drawn before. The signals
/// may be offered in any order, and by different ranks.
pub struct Patches {
    /// For each filter, a signal, and places in it as shares of 2³².
    draws: Vec<(usize, [u32; PATCH_DRAWS])>,
    /// Zero for the signals that have not been offered.
    pub taps: Vec<f64>,
    random: ChaCha8Rng,
}

impl Patches {
    pub fn new(problem: Problem<'_>, signals: usize, seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let draw = |_| (random.random_range(0..signals), [(); PATCH_DRAWS].map(|()| random.random()));
        let draws = (0..problem.filters).map(draw).collect();
        Self { draws, taps: vec![0.0; problem.filters * problem.taps()], random }
    }

    /// `first` is the index of the first of these signals among all.
    pub fn offer(&mut self, problem: Problem<'_>, first: usize, signals: &[Signal]) {
        for ((index, places), taps) in self.draws.iter().zip(self.taps.chunks_exact_mut(problem.taps())) {
            let Some(signal) = index.checked_sub(first).and_then(|index| signals.get(index)) else { continue };
            let position = |place: u32| ((u128::from(place) * signal.shape.volume() as u128) >> 32) as usize;
            let patches = places.iter().map(|&place| signal.patch(problem.filter_size, position(place)));
            taps.copy_from_slice(&patches.max_by(|a, b| norm(a).total_cmp(&norm(b))).expect("some are drawn"));
        }
    }

    pub fn into_filters(mut self, problem: Problem<'_>) -> Vec<f64> {
        let mut filters: Vec<Vec<f64>> = Vec::new();
        for patch in self.taps.chunks_exact(problem.taps()) {
            let patch = unit(patch.to_vec()).filter(|patch| !filters.contains(patch));
            filters.push(patch.unwrap_or_else(|| noise(problem, &mut self.random)));
        }
        filters.concat()
    }
}
