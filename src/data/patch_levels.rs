//! Robust measures of the norms of filter-sized patches. They set the default β and the threshold for outliers.

use dcsc_base::{Shape, Signal};
use dcsc_core::model::patch_energies;
use rayon::prelude::*;

use crate::ranks::Ranks;

/// The quantiles of the norms that stand for noise alone, and for a typical event.
const WEAK: f64 = 0.1;
pub const STRONG: f64 = 0.9;
/// An event whose norm is below this fraction of a strong patch gets no code.
const FRACTION_OF_STRONG: f64 = 0.1;
/// β is also at least this multiple of the noise's RMS, so that noise alone gets few codes.
const NOISE_MULTIPLE: f64 = 3.0;
/// Where events fill the signal, the weak patches are not noise. So that floor ends at this fraction of a strong patch.
const MAX_FRACTION_OF_STRONG: f64 = 0.35;
/// With many taps, noise makes up most of every norm, while a filter still detects much weaker events. So β ends at this
/// multiple of the RMS of a strong patch.
const MAX_RMS_MULTIPLE: f64 = 10.0;

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct ExampleLevels {
    positions: f64,
    weak: f64,
    strong: f64,
}

/// The levels of some examples. They do not depend on how the examples are divided into batches or among ranks.
#[derive(Default)]
pub struct PatchLevels(Vec<ExampleLevels>);

impl PatchLevels {
    pub fn of(signals: &[Signal], size: Shape) -> Self {
        let mut levels = Self::default();
        levels.add(signals, size);
        levels
    }

    /// Adds preprocessed signals. Silence and missing samples do not count.
    pub fn add(&mut self, signals: &[Signal], size: Shape) {
        let levels = |signal: &Signal| {
            let mut energies = patch_energies(signal, size);
            let mut is_silent = (0..energies.len()).map(|at| signal.planes().all(|plane| plane[at] == 0.0));
            energies.retain(|_| is_silent.next() == Some(false));
            let last = energies.len().checked_sub(1)? as f64;
            let [weak, strong] = [WEAK, STRONG].map(|quantile| {
                energies.select_nth_unstable_by((quantile * last).round() as usize, f64::total_cmp).1.max(0.0).sqrt()
            });
            Some(ExampleLevels { positions: last + 1.0, weak, strong })
        };
        self.0.par_extend(signals.par_iter().filter_map(levels));
    }

    /// The norms of a weak and of a strong patch: medians over the examples of all ranks, weighted by their sizes.
    pub fn norms(&self, ranks: &Ranks) -> [f64; 2] {
        let mut examples = ranks.gather(&self.0).concat();
        let half = examples.iter().map(|example| example.positions).sum::<f64>() / 2.0;
        let levels: [fn(&ExampleLevels) -> f64; 2] = [|example| example.weak, |example| example.strong];
        levels.map(|level| {
            examples.sort_by(|a, b| level(a).total_cmp(&level(b)));
            let mut below = 0.0;
            let is_median = |example: &&ExampleLevels| {
                below += example.positions;
                below >= half
            };
            examples.iter().find(is_median).map_or(0.0, level)
        })
    }

    /// The default β for filters with this many taps over all channels. `None` if the data are all zero.
    pub fn beta(&self, taps: usize, ranks: &Ranks) -> Option<f64> {
        let [weak, strong] = self.norms(ranks);
        let rms = |norm: f64| norm / (taps as f64).sqrt();
        let floor = (NOISE_MULTIPLE * rms(weak)).min(MAX_FRACTION_OF_STRONG * strong);
        Some((FRACTION_OF_STRONG * strong).max(floor).min(MAX_RMS_MULTIPLE * rms(strong))).filter(|&beta| beta > 0.0)
    }
}
