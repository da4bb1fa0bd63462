//! Leave-one-out validation of each filter against its occurrences.
//!
//! A filter d is the direction of g = Σz·p, over its codes z and their patches p. Without the codes of one occurrence it
//! would be d′ ∝ g − Σz·p over those. Each of them would then be z′ = z + ⟨p, d′ − d⟩, or 0 if that changes its sign.

use rayon::prelude::*;

use super::CodedRecording;
use crate::model::{Code, Dictionary, add_scaled, dot, norm};

/// The codes were placed where d fits. So even in pure noise of the variance σ², each adds about σ²·d to g, and up to
/// this many times that once d has been fitted to the noise. That part of g is no evidence for d.
pub const GAIN_IN_NOISE: f64 = 2.0;

pub struct Validation<'a> {
    pub dictionary: &'a Dictionary,
    /// g for all filters, less what their codes would gain in noise.
    pub directions: Vec<f64>,
}

impl Validation<'_> {
    /// Adds Σz′² and Σz² to the two `sums` of each filter.
    pub fn add(&self, recording: &CodedRecording<'_>, sums: &mut [f64]) {
        let validate = |occurrence: &[Code]| {
            let filter = occurrence[0].filter;
            let taps = self.dictionary.filter(filter);
            let patches: Vec<Vec<f64>> = occurrence.iter().map(|code| recording.patch(code, |_, _| false)).collect();
            let all = &self.directions[filter * taps.len()..][..taps.len()];
            let mut others = all.to_vec();
            occurrence.iter().zip(&patches).for_each(|(code, patch)| add_scaled(&mut others, -code.value, patch));
            // Of a filter's only occurrence, nothing but rounding errors remain.
            let length = Some(norm(&others)).filter(|&length| length > 1e-3 * norm(all));
            let mut energies = [0.0; 2];
            for (code, patch) in occurrence.iter().zip(&patches) {
                let held_out =
                    length.map_or(0.0, |length| code.value + dot(patch, &others) / length - dot(patch, taps));
                add_scaled(
                    &mut energies,
                    1.0,
                    &[(held_out * code.value.signum()).max(0.0).powi(2), code.value.powi(2)],
                );
            }
            (filter, energies)
        };
        let occurrences: Vec<_> = recording.occurrences().collect();
        for (filter, terms) in occurrences.into_par_iter().map(validate).collect::<Vec<_>>() {
            add_scaled(&mut sums[2 * filter..][..2], 1.0, &terms);
        }
    }

    /// The share of its codes' energy that each filter keeps on held-out occurrences.
    pub fn shares(sums: &[f64]) -> Vec<f64> {
        sums.chunks_exact(2).map(|sums| (sums[0] / sums[1].max(f64::MIN_POSITIVE)).min(1.0)).collect()
    }
}
