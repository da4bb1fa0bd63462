//! The derivatives of the sparse codes of one example, by implicit differentiation.
//!
//! On the support S of the solution, with the signs s and the elastic net's weight A, (D_SᵀD_S + A·I) z = D_Sᵀx − βs.

use dcsc_base::{Precision, Result, Shape};

use super::cg::{Matrix, Stop};
use super::least_squares::{Gram, MaskedDictionary};
use crate::model::{Code, Dictionary, Penalty, add_scaled, dot};

const MAX_ITERATIONS: usize = 2000;
/// Near the solution, a few changes of the support reach it.
const MAX_POLISH_ROUNDS: usize = 10;

/// ½‖x − Dz‖² + Σₖ βₖ‖zₖ‖₁ + ½A‖z‖², for circular signals of one shape.
pub struct Layer {
    pub dictionary: Dictionary,
    pub shape: Shape,
    /// One for each filter. They replace the penalty's β.
    pub betas: Vec<f64>,
    pub penalty: Penalty,
    pub precision: Precision,
}

/// The derivatives of a loss.
pub struct Gradients {
    pub samples: Vec<f64>,
    pub filters: Vec<f64>,
    pub betas: Vec<f64>,
}

fn with_values(codes: &[Code], values: &[f64]) -> Vec<Code> {
    codes.iter().zip(values).map(|(code, &value)| Code { value, ..*code }).collect()
}

impl Layer {
    /// Given ∂L/∂z at each of the `codes`, solves (D_SᵀD_S + A·I) v = ∂L/∂z. Then ∂L/∂x = Dv, ∂L/∂βₖ = −⟨sₖ, vₖ⟩, and
    /// ∂L/∂d = corr(v, r) − corr(z, Dv) with the residual r.
    pub fn gradients(
        &self,
        samples: &[f64],
        codes: &[Code],
        of_codes: &[f64],
        must_stop: &dyn Fn() -> bool,
    ) -> Result<Gradients> {
        let Self { dictionary, shape, .. } = self;
        let adjoint = with_values(codes, &self.solve(codes, of_codes.to_vec(), must_stop)?);
        let (residual, of_samples) = (self.residual(samples, codes), dictionary.synthesize(*shape, &adjoint));
        let (mut filters, mut betas) = (vec![0.0; dictionary.values.len()], vec![0.0; self.betas.len()]);
        for (code, Code { value: adjoint, .. }) in codes.iter().zip(adjoint) {
            betas[code.filter] -= code.value.signum() * adjoint;
            let taps = &mut filters[code.filter * dictionary.filter_length()..][..dictionary.filter_length()];
            for (channel, taps) in taps.chunks_exact_mut(dictionary.size.volume()).enumerate() {
                for (tap, index) in taps.iter_mut().zip(shape.footprint(dictionary.size, code.position)) {
                    let index = channel * shape.volume() + index;
                    *tap += adjoint * residual[index] - code.value * of_samples[index];
                }
            }
        }
        Ok(Gradients { samples: of_samples, filters, betas })
    }

    /// Takes codes that are near the solution to its last digits, by Newton's steps on an active set. A coder that stops
    /// by the objective finds only half of the digits. The codes stay as they are unless the objective falls.
    pub fn polish(&self, samples: &[f64], codes: &mut Vec<Code>, must_stop: &dyn Fn() -> bool) -> Result<()> {
        let mut lowest = self.objective(samples, codes);
        let mut active = codes.clone();
        for _ in 0..MAX_POLISH_ROUNDS {
            let mut slopes = self.dictionary.correlate_at(self.shape, &active, &self.residual(samples, &active));
            for (slope, code) in slopes.iter_mut().zip(&active) {
                *slope -= self.betas[code.filter].copysign(code.value) + self.penalty.l2_weight * code.value;
            }
            let (count, mut steps) = (active.len(), self.solve(&active, slopes, must_stop)?.into_iter());
            active.retain_mut(|code| {
                let sign = code.value.signum();
                code.value += steps.next().expect("each code has a step");
                sign * code.value > 0.0
            });
            // An improvement of the last digits is lost in the objective's rounding.
            let objective = self.objective(samples, &active);
            if objective <= lowest * (1.0 + 1e-13) {
                lowest = objective;
                codes.clone_from(&active);
            }
            if active.len() == count {
                self.add_violators(samples, &mut active);
                if active.len() == count {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Adds a vanishing code wherever |Dᵀr| exceeds β. The codes stay sorted.
    fn add_violators(&self, samples: &[f64], codes: &mut Vec<Code>) {
        let (residual, count) = (self.residual(samples, codes), codes.len());
        let place = |code: &Code| (code.filter, code.position);
        for (filter, beta) in self.betas.iter().enumerate() {
            let map = Vec::from_iter((0..self.shape.volume()).map(|position| Code::new(filter, position, 0.0)));
            for (code, correlation) in map.iter().zip(self.dictionary.correlate_at(self.shape, &map, &residual)) {
                let pull = if self.penalty.non_negative_codes { correlation } else { correlation.abs() };
                if pull > beta * (1.0 + 1e-9) && codes[..count].binary_search_by_key(&place(code), place).is_err() {
                    codes.push(Code { value: f64::MIN_POSITIVE.copysign(correlation), ..*code });
                }
            }
        }
        codes.sort_by_key(place);
    }

    /// (D_SᵀD_S + A·I)⁻¹ `right_side`. Atoms that nearly coincide make the matrix singular, so it is damped by about the
    /// accuracy of the codes.
    fn solve(&self, codes: &[Code], right_side: Vec<f64>, must_stop: &dyn Fn() -> bool) -> Result<Vec<f64>> {
        let (damping, tolerance): (f64, f64) = match self.precision {
            Precision::F32 => (1e-4, 1e-3),
            Precision::F64 => (1e-10, 1e-10),
        };
        // CG would stop at once, and training must see that its gradient has overflowed.
        if !dot(&right_side, &right_side).is_finite() {
            return Ok(vec![f64::NAN; codes.len()]);
        }
        let mut solution = vec![0.0; codes.len()];
        let matrix = MaskedDictionary { dictionary: &self.dictionary, shape: self.shape, mask: None };
        let mut gram = Gram::new(matrix, codes, Precision::F64, must_stop);
        gram.ridge = self.penalty.l2_weight.max(damping * self.dictionary.filter_norm().powi(2));
        gram.solve(&mut solution, right_side, MAX_ITERATIONS, Stop::Relative(tolerance.powi(2)))?;
        Ok(solution)
    }

    fn residual(&self, samples: &[f64], codes: &[Code]) -> Vec<f64> {
        let mut residual = samples.to_vec();
        add_scaled(&mut residual, -1.0, &self.dictionary.synthesize(self.shape, codes));
        residual
    }

    fn objective(&self, samples: &[f64], codes: &[Code]) -> f64 {
        let residual = self.residual(samples, codes);
        let cost = |code: &Code| {
            (self.betas[code.filter] + 0.5 * self.penalty.l2_weight * code.value.abs()) * code.value.abs()
        };
        0.5 * dot(&residual, &residual) + codes.iter().map(cost).sum::<f64>()
    }
}
