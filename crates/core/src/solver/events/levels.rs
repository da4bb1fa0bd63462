//! Measures the noise that each filter sees, and the usual amplitude of its events.

use dcsc_base::Complex;
use rayon::prelude::*;

use super::atoms::{AtomGrid, Atoms, modulus};
use super::rules::{Fitted, Levels};
use crate::model::{median, probe_positions};

/// Gaussian noise passes the least score at fewer than this fraction of the positions, with all filters together.
const FALSE_EVENTS: f64 = 5e-6;
/// The median modulus of a real and of a complex Gaussian, whose parts have a standard deviation of 1.
const MEDIAN_MODULUS: [f64; 2] = [0.6745, 1.1774];
/// A median of n probes is as precise as a standard deviation of this many times n.
const MEDIAN_EFFICIENCY: f64 = 0.37;
/// Few probes raise the least score by this factor at most, so that a very short signal can still have events.
const MAX_WIDENING: f64 = 2.0;
/// A lower held-out share counts as this, so that a strong event that occurred once is still listed.
const MIN_HELD_OUT_SHARE: f64 = 0.16;
/// A probe with less of its filter's energy is left out.
const MIN_VISIBLE_SHARE: f64 = 0.25;
/// Fewer events say nothing about what is usual.
const MIN_EVENTS: usize = 3;

impl Levels {
    /// The levels before anything is known. `probes` are those of all filters.
    pub fn new(atoms: Atoms<'_>, probes: &[f64]) -> Self {
        let norms = &atoms.filters.norms;
        let used = norms.iter().filter(|&&norm| norm > 0.0).count().max(1);
        // The modulus of a real or complex Gaussian exceeds t with a probability of at most exp(−t²/2).
        let square = 2.0 * (used as f64 / FALSE_EVENTS).ln();
        // With a measured noise level the tail is Student's: about (1 + t²/ν)^(−ν/2), for ν degrees of freedom.
        let freedom = MEDIAN_EFFICIENCY * (probes.len() / norms.len()).max(1) as f64;
        let min_score = (freedom * (square / freedom).exp_m1()).sqrt().min(MAX_WIDENING * square.sqrt());
        // A filter that was fitted to noise correlates with that noise more than chance allows.
        let shares = atoms.filters.dictionary().training().map_or(&[][..], |training| &training.held_out_shares);
        let share = |filter: usize| shares.get(filter).map_or(1.0, |share| share.clamp(MIN_HELD_OUT_SHARE, 1.0));
        let min_scores = (0..norms.len()).map(|filter| min_score / share(filter).sqrt()).collect();
        Self { noise: vec![0.0; norms.len()], usual: vec![None; norms.len()], min_scores }
    }

    /// The levels that `events` give. The noise never falls, so that the passes end.
    pub fn updated(&self, atoms: Atoms<'_>, probes: &[f64], events: &[Fitted]) -> Self {
        let parts = atoms.filters.parts;
        let count = probes.len() / parts / self.noise.len();
        let grid = AtomGrid::new(atoms, events.iter().map(|event| event.atom));
        let noise = |(filter, &earlier): (usize, &f64)| {
            let residual = |(probe, position): (usize, usize)| {
                let atom = atoms.atom(filter, position);
                let part =
                    |part: usize| if part < parts { probes[(parts * filter + part) * count + probe] } else { 0.0 };
                let explained =
                    grid.near(&atom).map(|(index, other)| atoms.cosine(&atom, other) * events[*index].value);
                let residual = || Complex::new(part(0), part(1)) / atom.norm - explained.sum::<Complex<f64>>();
                (atoms.visible_share(&atom) > MIN_VISIBLE_SHARE).then(residual).map(modulus)
            };
            let moduli = probe_positions(atoms.shape, count).enumerate().filter_map(residual).collect();
            median(moduli).map_or(earlier, |median| earlier.max(median / MEDIAN_MODULUS[parts - 1]))
        };
        let mut amplitudes = vec![Vec::new(); self.noise.len()];
        for event in events.iter().filter(|event| event.is_clear()) {
            amplitudes[event.atom.filter].push(event.amplitude());
        }
        Self {
            noise: self.noise.par_iter().enumerate().map(noise).collect(),
            usual: amplitudes.into_iter().map(usual_amplitude).collect(),
            min_scores: self.min_scores.clone(),
        }
    }
}

/// The median, with each amplitude as its own weight, so that many small events do not outvote the true ones.
fn usual_amplitude(mut amplitudes: Vec<f64>) -> Option<f64> {
    amplitudes.sort_by(f64::total_cmp);
    let mut rest = amplitudes.iter().sum::<f64>() / 2.0;
    let passes_the_middle = |amplitude: &&f64| {
        rest -= **amplitude;
        rest <= 0.0
    };
    amplitudes.iter().find(passes_the_middle).filter(|_| amplitudes.len() >= MIN_EVENTS).copied()
}
