//! How much each filter contributes to the signals.

use serde::Serialize;

use super::{Blocks, Code};

/// What one filter contributes to the signals of a run.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct FilterUsage {
    /// The number of the filter's nonzero codes.
    pub nonzeros: usize,
    /// The filter's share ⟨x + r, dₖ ∗ zₖ⟩ / ‖x‖², where r is the residual. The shares add up to 1 − ‖r‖² / ‖x‖².
    pub explained_variance: f64,
    /// For offline learning from recordings: the part of that share which remains if each occurrence is explained by the
    /// filter as it would be without that occurrence.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub held_out_variance: Option<f64>,
}

/// The usage of each filter, before its energy is divided by ‖x‖². It is empty until there is a code.
#[derive(Debug, Clone, Default)]
pub struct UsageSums(Vec<FilterUsage>);

impl UsageSums {
    fn of(&mut self, filter: usize) -> &mut FilterUsage {
        self.0.resize(self.0.len().max(filter + 1), FilterUsage::default());
        &mut self.0[filter]
    }

    pub fn count(&mut self, codes: &[Code], blocks: Blocks) {
        blocks.moduli(codes).iter().for_each(|code| self.of(blocks.filter_of(code.filter)).nonzeros += 1);
    }

    /// Adds the energy of these codes, given the correlation of each with w·(x + r).
    pub fn add_energy(&mut self, codes: &[Code], blocks: Blocks, correlations: Vec<f64>) {
        for (code, correlation) in codes.iter().zip(correlations) {
            self.of(blocks.filter_of(code.filter)).explained_variance += code.value * correlation;
        }
    }

    pub fn add(&mut self, other: Self) {
        for (filter, usage) in other.0.into_iter().enumerate() {
            self.of(filter).nonzeros += usage.nonzeros;
            self.of(filter).explained_variance += usage.explained_variance;
        }
    }

    /// `energy` is ‖x‖².
    pub fn finish(mut self, filters: usize, energy: f64) -> Vec<FilterUsage> {
        self.0.resize(filters, FilterUsage::default());
        self.0.iter_mut().for_each(|usage| usage.explained_variance /= energy.max(f64::MIN_POSITIVE));
        self.0
    }
}
