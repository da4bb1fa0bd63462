//! Leave-one-out validation of each filter against its occurrences.
//!
//! A filter d is the direction of g = Σz·p, over its codes z and their patches p. Without the codes of one occurrence it
//! would be d′ ∝ g − Σz·p over those, and would explain Σ⟨p, d′⟩² of them.

use rayon::prelude::*;

use super::CodedRecording;
use crate::model::{Code, Dictionary, add_scaled, dot};

pub struct Validation<'a> {
    pub dictionary: &'a Dictionary,
    /// g for all filters.
    pub directions: Vec<f64>,
}

impl Validation<'_> {
    /// Adds Σ⟨p, d′⟩² and Σ⟨p, d⟩² to the two `sums` of each filter.
    pub fn add(&self, recording: &CodedRecording<'_>, sums: &mut [f64]) {
        let validate = |occurrence: &[Code]| {
            let filter = occurrence[0].filter;
            let taps = self.dictionary.filter(filter);
            let patches: Vec<Vec<f64>> = occurrence.iter().map(|code| recording.patch(code, |_, _| false)).collect();
            let all = &self.directions[filter * taps.len()..][..taps.len()];
            let mut others = all.to_vec();
            occurrence.iter().zip(&patches).for_each(|(code, patch)| add_scaled(&mut others, -code.value, patch));
            let explained = |direction: &[f64]| patches.iter().map(|patch| dot(patch, direction).powi(2)).sum::<f64>();
            // Of a filter's only occurrence, nothing but rounding errors remain.
            let energy = Some(dot(&others, &others)).filter(|&energy| energy > 1e-6 * dot(all, all));
            (filter, [energy.map_or(0.0, |energy| explained(&others) / energy), explained(taps)])
        };
        let occurrences: Vec<_> = recording.occurrences().collect();
        for (filter, terms) in occurrences.into_par_iter().map(validate).collect::<Vec<_>>() {
            add_scaled(&mut sums[2 * filter..][..2], 1.0, &terms);
        }
    }

    /// The share of its energy that each filter keeps on held-out occurrences.
    pub fn shares(sums: &[f64]) -> Vec<f64> {
        sums.chunks_exact(2).map(|sums| (sums[0] / sums[1].max(f64::MIN_POSITIVE)).min(1.0)).collect()
    }
}
