//! A lower bound on the optimum, from the residual scaled into the feasible set of the dual problem.
//!
//! The gap to this bound lags far behind the real error, so no run stops on it.

use crate::backend::{ResidentBackend, cpu};
use crate::error::Result;
use crate::model::{Conjugate, Correlation, Dictionary, Penalty, Problem, Signal};

/// The dual objective at a multiple of `residual`, which is w·(x − Dz), for a problem of one signal. It may load other
/// data into the backend.
pub fn lower_bound(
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
    let Conjugate { scale, value } = if penalty.is_plain_l1() && problem.weights.is_uniform() {
        // Plain ℓ1 needs only the largest correlation, which the device finds faster.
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
