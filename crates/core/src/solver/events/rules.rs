//! What may be an event: it stands out of the noise, and is not just a correction to a neighbour.
//!
//! No occurrence has exactly its filter's shape, and other atoms can fit the difference. That misfit grows with the
//! occurrence's amplitude, and lies where its filter does. So an event's gain is compared with its *cover*: the largest
//! product of a neighbour's strength and the share of their envelopes that they have in common.

use dcsc_base::Complex;

use super::atoms::{Atom, modulus};

/// An occurrence may reach beyond its filter's large taps, so any overlap counts as this share.
const MIN_SHARED_ENVELOPE: f64 = 0.05;
/// An event is small below this fraction of its filter's usual amplitude.
const SMALL: f64 = 0.6;
/// The least ratios of gain to cover: for an event of the usual size, for one whose filter has no usual amplitude, and
/// for a small one.
const MIN_RATIO_IF_USUAL: f64 = 0.2;
const MIN_RATIO_IF_UNKNOWN: f64 = 0.6;
const MIN_RATIO_IF_SMALL: f64 = 3.0;

pub struct Levels {
    /// For each filter at a norm of 1, the standard deviation of its correlation with what the events leave of the signal.
    pub noise: Vec<f64>,
    /// The usual amplitude of each filter, if it has enough events.
    pub usual: Vec<Option<f64>>,
    /// For each filter, the least ratio of an event's gain to the noise.
    pub min_scores: Vec<f64>,
}

pub struct Rules<'a> {
    pub levels: &'a Levels,
    /// The least correlation at which each filter gets a code.
    pub thresholds: &'a [f64],
    pub is_non_negative: bool,
}

/// A candidate with its least-squares fit.
#[derive(Clone, Copy)]
pub struct Fitted {
    pub atom: Atom,
    /// The factor of the atom at a norm of 1.
    pub value: Complex<f64>,
    /// The norm of what the atom adds to the fit when its neighbours are refitted.
    pub gain: f64,
    pub cover: f64,
}

impl Fitted {
    pub fn amplitude(&self) -> f64 {
        modulus(self.value) / self.atom.norm
    }

    /// Whether it is an event even if nothing is known about its filter.
    pub fn is_clear(&self) -> bool {
        self.gain > MIN_RATIO_IF_UNKNOWN * self.cover
    }
}

pub fn cover(strength: f64, shared_envelope: f64) -> f64 {
    strength * shared_envelope.max(MIN_SHARED_ENVELOPE)
}

impl Rules<'_> {
    pub fn stands_out(&self, atom: &Atom, gain: f64) -> bool {
        gain > self.levels.min_scores[atom.filter] * self.levels.noise[atom.filter]
    }

    pub fn admit(&self, event: &Fitted) -> bool {
        let Fitted { atom, value, gain, cover } = event;
        let min_ratio = match self.levels.usual[atom.filter] {
            Some(usual) if event.amplitude() < SMALL * usual => MIN_RATIO_IF_SMALL,
            Some(_) => MIN_RATIO_IF_USUAL,
            None => MIN_RATIO_IF_UNKNOWN,
        };
        let size = if self.is_non_negative { value.re } else { modulus(*value) };
        self.stands_out(atom, *gain) && *gain > min_ratio * cover && size * atom.norm > self.thresholds[atom.filter]
    }
}
