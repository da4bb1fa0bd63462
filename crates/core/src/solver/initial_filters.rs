//! Filters for learning to start from. Each filter has norm 1.

use dcsc_base::Signal;
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use crate::model::{DictionaryShape, norm};

/// Each filter is the strongest of this many random patches, because a flat patch makes a useless filter.
const PATCH_DRAWS: usize = 4;

/// The filter scaled to norm 1, or `None` if it is zero.
pub fn unit_norm(mut filter: Vec<f64>) -> Option<Vec<f64>> {
    let length = norm(&filter);
    filter.iter_mut().for_each(|tap| *tap /= length);
    (length > 0.0).then_some(filter)
}

fn random_filter(taps: usize, random: &mut ChaCha8Rng) -> Vec<f64> {
    unit_norm((0..taps).map(|_| random.sample(StandardNormal)).collect()).expect("Gaussian noise is not all zero")
}

pub fn gaussian(dictionary: DictionaryShape, seed: u64) -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    (0..dictionary.filters).flat_map(|_| random_filter(dictionary.taps(), &mut random)).collect()
}

/// Where the candidates for one filter lie.
struct PatchDraw {
    signal: usize,
    /// Each position is a fraction of the signal's volume, in units of 2⁻³².
    positions: [u32; PATCH_DRAWS],
}

/// Cuts filters from random places in the data. The signals can be added in any order, and by different ranks.
pub struct PatchSampler {
    dictionary: DictionaryShape,
    draws: Vec<PatchDraw>,
    /// The patches so far. A patch is zero until its signal has been added, so the ranks can sum their patches.
    pub taps: Vec<f64>,
    random: ChaCha8Rng,
}

impl PatchSampler {
    pub fn new(dictionary: DictionaryShape, signal_count: usize, seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let draw = |_| PatchDraw {
            signal: random.random_range(0..signal_count),
            positions: [(); PATCH_DRAWS].map(|()| random.random()),
        };
        let draws = (0..dictionary.filters).map(draw).collect();
        Self { dictionary, draws, taps: vec![0.0; dictionary.filters * dictionary.taps()], random }
    }

    /// `first` is the index of the first of these signals among all signals.
    pub fn add_signals(&mut self, first: usize, signals: &[Signal]) {
        for (draw, taps) in self.draws.iter().zip(self.taps.chunks_exact_mut(self.dictionary.taps())) {
            let Some(signal) = draw.signal.checked_sub(first).and_then(|index| signals.get(index)) else { continue };
            let position = |fraction: u32| ((u128::from(fraction) * signal.shape.volume() as u128) >> 32) as usize;
            let size = self.dictionary.filter_size;
            let patches = draw.positions.iter().map(|&fraction| signal.patch(size, position(fraction)));
            taps.copy_from_slice(&patches.max_by(|a, b| norm(a).total_cmp(&norm(b))).expect("there are draws"));
        }
    }

    /// A patch that is zero, or equal to an earlier one, is replaced by noise.
    pub fn into_filters(mut self) -> Vec<f64> {
        let taps = self.dictionary.taps();
        let mut filters: Vec<Vec<f64>> = Vec::new();
        for patch in self.taps.chunks_exact(taps) {
            let patch = unit_norm(patch.to_vec()).filter(|patch| !filters.contains(patch));
            filters.push(patch.unwrap_or_else(|| random_filter(taps, &mut self.random)));
        }
        filters.concat()
    }
}
