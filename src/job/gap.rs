//! The duality gap. The residual, scaled into the dual's feasible set, proves a bound on the optimum.
//! The bound lags far behind the real error, so no run stops on it.

use crate::backend::{Backend, Penalty, Problem, cpu};
use crate::error::Result;
use crate::model::{Dictionary, Signal};

/// The dual objective at a multiple of w·(x − Dz), for a problem of one signal. It restarts the back end.
pub fn lower_bound(
    backend: &mut dyn Backend,
    problem: Problem<'_>,
    dictionary: &Dictionary,
    penalty: Penalty,
    residual: &[f64],
) -> Result<f64> {
    let signal = &problem.signals[0];
    let unweighted =
        residual.iter().zip(signal.weights()).map(|(r, weight)| if weight > 0.0 { r / weight } else { 0.0 });
    let rest = [Signal { mask: signal.mask.clone(), ..signal.with_samples(unweighted.collect()) }];
    let (share, conjugate) = if penalty == Penalty::l1(penalty.beta) && problem.weights.is_uniform() {
        backend.restart(Problem { signals: &rest, ..problem });
        ((penalty.beta / backend.largest_correlation()?).min(1.0), 0.0)
    } else {
        share_and_conjugate(Problem { signals: &rest, ..problem }, dictionary, penalty)
    };
    let with_data: f64 = residual.iter().zip(signal.weighted()).map(|(r, x)| r * x).sum();
    Ok(share * with_data - share * share * rest[0].half_energy() - conjugate)
}

/// The multiple of c = Dᵀ(w²r) at which the penalty's conjugate is finite, and its value there.
fn share_and_conjugate(problem: Problem<'_>, dictionary: &Dictionary, penalty: Penalty) -> (f64, f64) {
    let signal = &problem.signals[0];
    let mut share = 1.0f64;
    let mut excesses = vec![0.0; signal.shape.volume()];
    let samples: Vec<f64> = signal.weighted().zip(signal.weights()).map(|(r, weight)| r * weight).collect();
    for (filter, map) in (0..dictionary.count()).map(cpu::correlator(dictionary, signal.shape, &samples)).enumerate() {
        for (position, (correlation, sum)) in map.into_iter().zip(&mut excesses).enumerate() {
            let bound = penalty.beta * f64::from(problem.weights.at(0, signal.shape.volume(), filter, position));
            let excess = penalty.shrink(-correlation, bound, 1.0).abs();
            *sum += excess * excess;
            if excess > 0.0 {
                share = share.min(bound / (bound + excess));
            }
        }
    }
    if penalty.l2 > 0.0 {
        return (
            1.0,
            excesses.iter().map(|sum| (sum.sqrt() - penalty.group).max(0.0).powi(2)).sum::<f64>() / (2.0 * penalty.l2),
        );
    }
    let largest = excesses.into_iter().fold(f64::MIN_POSITIVE, f64::max).sqrt();
    (share.max((penalty.group / largest).min(1.0)), 0.0)
}
