//! Fits the values of codes whose filters and positions are given.

use dcsc_base::{Error, Precision, Result, Shape, parallel};

use super::cg::{Matrix, Stop};
use crate::backend::working_set::SparseGram;
use crate::model::{Code, Dictionary, add_scaled, dot};

const MAX_ITERATIONS: usize = 500;
/// CG ends when the gradient has fallen to this fraction of the right-hand side.
const TOLERANCE: f64 = 1e-6;
/// In f32, this fraction of a filter's energy damps the change of the codes, so that no rounding error grows where
/// atoms coincide.
const F32_RIDGE: f64 = 3e-7;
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
        parallel::zip(&mut samples, self.mask.unwrap_or_default(), |sample, weight| *sample *= weight);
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

    /// Improves the values of the codes by CG on the normal equations. Once `must_stop`, they keep the values that they
    /// have reached.
    fn fit(&self, codes: &mut Vec<Code>, weighted_samples: &[f64], precision: Precision, must_stop: &dyn Fn() -> bool) {
        let gram = Gram::new(*self, codes, precision, must_stop);
        let mut right_side = self.correlate(&gram.codes, weighted_samples.to_vec());
        let threshold = TOLERANCE.powi(2) * dot(&right_side, &right_side);
        codes.clone_from(&gram.codes);
        add_scaled(&mut right_side, -1.0, &self.correlate(codes, self.synthesize(codes)));
        let mut values: Vec<f64> = codes.iter().map(|code| code.value).collect();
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
        precision: Precision,
        must_stop: &dyn Fn() -> bool,
    ) {
        for _ in 0..MAX_ROUNDS {
            self.fit(codes, weighted_samples, precision, must_stop);
            let count = codes.len();
            codes.retain(|code| code.value > 0.0 || (code.value < 0.0 && !non_negative));
            if codes.len() == count || codes.is_empty() || must_stop() {
                break;
            }
        }
        parallel::sort_by_key(codes, |code| (code.filter, code.position));
    }
}

/// Dᵀw²D + `ridge`·I at the places of `codes`.
pub(super) struct Gram<'a> {
    matrix: MaskedDictionary<'a>,
    /// In the order of the matrix. A product may overwrite their values.
    pub codes: Vec<Code>,
    in_f32: Option<SparseGram>,
    pub ridge: f64,
    must_stop: &'a dyn Fn() -> bool,
}

impl<'a> Gram<'a> {
    /// In f64, the codes keep their order.
    pub fn new(
        matrix: MaskedDictionary<'a>,
        codes: &[Code],
        precision: Precision,
        must_stop: &'a dyn Fn() -> bool,
    ) -> Self {
        let (MaskedDictionary { dictionary, shape, mask }, mut codes) = (matrix, codes.to_vec());
        let in_f32 = (precision == Precision::F32).then(|| SparseGram::new(dictionary, shape, mask, &mut codes));
        let ridge = if in_f32.is_some() { F32_RIDGE * dictionary.filter_norm().powi(2) } else { 0.0 };
        Self { matrix, codes, in_f32, ridge, must_stop }
    }
}

impl Matrix for Gram<'_> {
    fn multiply(&mut self, x: &[f64], product: &mut [f64]) -> Result<()> {
        if (self.must_stop)() {
            return Err(Error::Interrupted);
        }
        if let Some(gram) = &mut self.in_f32 {
            gram.multiply(x, product);
        } else {
            self.codes.iter_mut().zip(x).for_each(|(code, &value)| code.value = value);
            product.copy_from_slice(&self.matrix.correlate(&self.codes, self.matrix.synthesize(&self.codes)));
        }
        let ridge = self.ridge;
        parallel::zip(product, x, |product, x| *product += ridge * x);
        Ok(())
    }
}
