//! Fits the values of codes whose filters and positions are given.

use dcsc_base::{Error, Result, Shape};

use super::cg::{Matrix, Stop};
use crate::model::{Code, Dictionary, add_scaled, dot};

const MAX_ITERATIONS: usize = 500;
/// CG ends when the gradient has fallen to this fraction of the right-hand side.
const TOLERANCE: f64 = 1e-6;
/// The most fits of non-negative codes. Each drops the codes that the one before made negative.
const MAX_ROUNDS: usize = 8;

/// The matrix w·D on maps of one shape.
#[derive(Clone, Copy)]
pub struct MaskedDictionary<'a> {
    pub dictionary: &'a Dictionary,
    pub shape: Shape,
    /// The weight w of each sample, unless all are 1.
    pub mask: Option<&'a [f64]>,
}

impl MaskedDictionary<'_> {
    fn weighted(&self, mut samples: Vec<f64>) -> Vec<f64> {
        samples.iter_mut().zip(self.mask.unwrap_or_default()).for_each(|(sample, weight)| *sample *= weight);
        samples
    }

    /// w·Dz.
    pub fn synthesize(&self, codes: &[Code]) -> Vec<f64> {
        self.weighted(self.dictionary.synthesize(self.shape, codes))
    }

    /// Dᵀ(w·samples) at the places of these codes.
    pub fn correlate(&self, codes: &[Code], samples: Vec<f64>) -> Vec<f64> {
        self.dictionary.correlate_at(self.shape, codes, &self.weighted(samples))
    }

    /// Solves Dᵀw²D z = `right_side` by CG, starting from the present values of the codes. Once `must_stop`, they
    /// keep the values that they have reached.
    pub fn solve(&self, codes: &mut [Code], mut right_side: Vec<f64>, must_stop: &dyn Fn() -> bool) {
        let threshold = TOLERANCE.powi(2) * dot(&right_side, &right_side);
        add_scaled(&mut right_side, -1.0, &self.correlate(codes, self.synthesize(codes)));
        let mut values: Vec<f64> = codes.iter().map(|code| code.value).collect();
        let gram = Gram { matrix: *self, codes, ridge: 0.0, must_stop };
        // Stopping is the only error.
        let _ = gram.solve(&mut values, right_side, MAX_ITERATIONS, Stop::Below(threshold));
        codes.iter_mut().zip(values).for_each(|(code, value)| code.value = value);
    }

    /// Minimises ‖`weighted_samples` − w·Dz‖ over the values of these codes.
    pub fn refit(
        &self,
        codes: &mut Vec<Code>,
        weighted_samples: &[f64],
        non_negative: bool,
        must_stop: &dyn Fn() -> bool,
    ) {
        for _ in 0..MAX_ROUNDS {
            let right_side = self.correlate(codes, weighted_samples.to_vec());
            self.solve(codes, right_side, must_stop);
            let count = codes.len();
            codes.retain(|code| code.value > 0.0 || (code.value < 0.0 && !non_negative));
            if codes.len() == count || must_stop() {
                break;
            }
        }
    }
}

/// Dᵀw²D + `ridge`·I at the places of `codes`, whose values are scratch.
pub(super) struct Gram<'a> {
    pub matrix: MaskedDictionary<'a>,
    pub codes: &'a mut [Code],
    pub ridge: f64,
    pub must_stop: &'a dyn Fn() -> bool,
}

impl Matrix for Gram<'_> {
    fn multiply(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        if (self.must_stop)() {
            return Err(Error::Interrupted);
        }
        self.codes.iter_mut().zip(x).for_each(|(code, &value)| code.value = value);
        let mut product = self.matrix.correlate(self.codes, self.matrix.synthesize(self.codes));
        add_scaled(&mut product, self.ridge, x);
        Ok(product)
    }
}
