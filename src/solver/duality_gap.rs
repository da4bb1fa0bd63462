//! A lower bound on the optimum, from a dual point that is scaled into the feasible set of the dual problem.

use crate::backend::{ResidentBackend, cpu};
use crate::error::Result;
use crate::model::{Conjugate, Correlation, Dictionary, Penalty, Problem, Signal};

/// Plain ℓ1 needs only the largest correlation of the residual, which the device finds faster than the host.
pub fn reloads_backend(problem: Problem<'_>, penalty: Penalty) -> bool {
    penalty.is_plain_l1() && problem.weights.is_uniform()
}

/// The two dual points of the committed codes of one signal.
pub struct DualPoints {
    /// w·(x − Dz).
    pub residual: Vec<f64>,
    /// ADMM's λ, which is much nearer to the feasible set while the codes oscillate. It is empty for other coders.
    pub lambda: Vec<f64>,
}

impl DualPoints {
    pub fn read(backend: &mut dyn ResidentBackend) -> Result<Self> {
        let residual = backend.read_residual()?.remove(0);
        let lambda = if backend.schedule_params().uses_rho { backend.read_state()?.lambda } else { Vec::new() };
        Ok(Self { residual, lambda })
    }

    /// The better bound of the two points. If [`reloads_backend`], this loads other data into the backend.
    pub fn lower_bound(
        &self,
        backend: &mut dyn ResidentBackend,
        problem: Problem<'_>,
        dictionary: &Dictionary,
        penalty: Penalty,
    ) -> Result<f64> {
        let bound = bound_at(backend, problem, dictionary, penalty, &self.residual)?;
        if self.lambda.is_empty() {
            return Ok(bound);
        }
        let weighted = self.lambda.iter().zip(problem.signals[0].weights());
        let as_residual: Vec<f64> = weighted.map(|(lambda, w)| if w > 0.0 { -lambda / w } else { 0.0 }).collect();
        Ok(bound.max(bound_at(backend, problem, dictionary, penalty, &as_residual)?))
    }
}

/// The dual objective at a multiple of `residual`, for a problem of one signal.
fn bound_at(
    backend: &mut dyn ResidentBackend,
    problem: Problem<'_>,
    dictionary: &Dictionary,
    penalty: Penalty,
    residual: &[f64],
) -> Result<f64> {
    let signal = &problem.signals[0];
    let unweighted =
        residual.iter().zip(signal.weights()).map(|(r, weight)| if weight > 0.0 { r / weight } else { 0.0 });
    let as_signal = [Signal { mask: signal.mask.clone(), ..signal.with_samples(unweighted.collect()) }];
    let of_residual = Problem { signals: &as_signal, ..problem };
    let Conjugate { scale, value } = if reloads_backend(problem, penalty) {
        backend.load(of_residual);
        Conjugate { scale: (penalty.beta / backend.largest_correlation()?).min(1.0), value: 0.0 }
    } else {
        conjugate(of_residual, dictionary, penalty)
    };
    let with_data: f64 = residual.iter().zip(signal.weighted()).map(|(r, x)| r * x).sum();
    Ok(scale * with_data - scale * scale * as_signal[0].half_energy() - value)
}

/// The penalty's conjugate at Dᵀ(w²r), where r is the signal of `problem`.
fn conjugate(problem: Problem<'_>, dictionary: &Dictionary, penalty: Penalty) -> Conjugate {
    let signal = &problem.signals[0];
    let volume = signal.shape.volume();
    let samples: Vec<f64> = signal.weighted().zip(signal.weights()).map(|(r, weight)| r * weight).collect();
    let correlate = cpu::correlator(dictionary, signal.shape, &samples);
    let of_filter = |filter: usize| {
        correlate(filter).into_iter().enumerate().map(move |(position, value)| Correlation {
            position,
            value,
            weight: problem.weights.at(0, volume, filter, position).into(),
        })
    };
    penalty.conjugate((0..dictionary.count()).flat_map(of_filter), volume)
}
