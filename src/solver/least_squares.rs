//! Fits the values of codes whose filters and positions are given.

use crate::model::{Code, Dictionary, Shape, add_scaled, dot};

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

    /// Solves Dᵀw²D z = `right_side` by CG, starting from the present values of the codes.
    pub fn solve(&self, codes: &mut [Code], mut right_side: Vec<f64>) {
        let multiply = |codes: &[Code]| self.correlate(codes, self.synthesize(codes));
        let threshold = TOLERANCE.powi(2) * dot(&right_side, &right_side);
        add_scaled(&mut right_side, -1.0, &multiply(codes));
        let mut residual = right_side;
        let mut direction = codes.to_vec();
        let mut before = f64::INFINITY;
        for _ in 0..MAX_ITERATIONS {
            let now = dot(&residual, &residual);
            direction.iter_mut().zip(&residual).for_each(|(code, r)| code.value = r + now / before * code.value);
            let product = multiply(&direction);
            let curvature: f64 = direction.iter().zip(&product).map(|(code, product)| code.value * product).sum();
            if now <= threshold || curvature <= 0.0 {
                break;
            }
            codes.iter_mut().zip(&direction).for_each(|(code, step)| code.value += now / curvature * step.value);
            add_scaled(&mut residual, -now / curvature, &product);
            before = now;
        }
    }

    /// Minimises ‖`weighted_samples` − w·Dz‖ over the values of these codes.
    pub fn refit(&self, codes: &mut Vec<Code>, weighted_samples: &[f64], non_negative: bool) {
        for _ in 0..MAX_ROUNDS {
            let right_side = self.correlate(codes, weighted_samples.to_vec());
            self.solve(codes, right_side);
            let count = codes.len();
            codes.retain(|code| code.value > 0.0 || (code.value < 0.0 && !non_negative));
            if codes.len() == count {
                break;
            }
        }
    }
}
