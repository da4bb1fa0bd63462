//! A lower bound on the optimum, from a dual point that is scaled into the feasible set of the dual problem.

use dcsc_base::{Result, Signal, parallel};

use super::component_dual::FeasiblePoint;
use crate::backend::{ResidentBackend, cpu};
use crate::model::{Conjugate, Dictionary, Penalty, Problem};

/// Some penalties need only the largest correlation of a dual point, which the device finds faster than the host.
pub fn needs_only_largest(problem: Problem<'_>, penalty: Penalty) -> bool {
    !penalty.spreads_codes() && !penalty.non_negative_codes && problem.weights.is_uniform()
}

/// The two dual points of the committed codes of one signal.
#[derive(Default)]
pub struct DualPoints {
    /// w·(x − Dz).
    pub residual: Vec<f64>,
    /// ADMM's λ, which is much nearer to the feasible set while the codes oscillate. It is empty for other coders.
    pub lambda: Vec<f64>,
    /// The largest correlation of each point, if [`needs_only_largest`].
    pub largest: [Option<f64>; 2],
    /// Whether the points have replaced the backend's signal.
    pub were_loaded: bool,
}

impl DualPoints {
    /// Calls `visit` with the index of each point, and with the point in the form of a residual.
    fn each<T>(&self, signal: &Signal, mut visit: impl FnMut(usize, &[f64]) -> T) -> Vec<T> {
        let mut results = vec![visit(0, &self.residual)];
        if !self.lambda.is_empty() {
            let weighted = self.lambda.iter().zip(signal.weights());
            results
                .push(visit(1, &Vec::from_iter(weighted.map(|(lambda, w)| if w > 0.0 { -lambda / w } else { 0.0 }))));
        }
        results
    }

    /// Sets `largest` by loading each point into the backend in place of the problem's one signal.
    pub fn find_largest_by_loading(&mut self, backend: &mut dyn ResidentBackend, problem: Problem<'_>) -> Result<()> {
        let signal = &problem.signals[0];
        self.were_loaded = true;
        let found = self.each(signal, |_, point| {
            backend.load(Problem { signals: &[signal.with_weighted_samples(point)], ..problem });
            backend.largest_correlation()
        });
        self.largest.iter_mut().zip(found).try_for_each(|(largest, found)| found.map(|found| *largest = Some(found)))
    }

    /// The better bound of the two points, for a problem of one signal.
    pub fn lower_bound(&self, problem: Problem<'_>, dictionary: &Dictionary, penalty: Penalty) -> f64 {
        let signal = &problem.signals[0];
        // This is the dual objective at a multiple of the point.
        let bound = |index: usize, point: &[f64]| {
            let feasible = FeasiblePoint::near(point, signal, problem.spec.requirements.components);
            let point = &*feasible.samples;
            let Conjugate { scale, value } = match self.largest[index] {
                Some(largest) => {
                    let largest = largest + feasible.max_change_of_correlation(dictionary, penalty);
                    Conjugate { scale: penalty.feasible_scale(largest), value: 0.0 }
                }
                None => conjugate(problem, point, dictionary, penalty),
            };
            let scale = scale.min(feasible.max_scale);
            let term = |index: usize| {
                let scaled = if signal.weight(index) > 0.0 { scale * point[index] } else { 0.0 };
                scaled * (signal.weighted_at(index) - 0.5 * scaled)
            };
            parallel::sum(point.len(), &|range| range.map(term).sum()) - value - feasible.conjugate(scale)
        };
        self.each(signal, bound).into_iter().fold(f64::NEG_INFINITY, f64::max)
    }
}

/// The penalty's conjugate at Dᵀ(w·residual).
fn conjugate(problem: Problem<'_>, residual: &[f64], dictionary: &Dictionary, penalty: Penalty) -> Conjugate {
    let signal = &problem.signals[0];
    let volume = signal.shape.volume();
    let samples: Vec<f64> = residual.iter().zip(signal.weights()).map(|(r, weight)| r * weight).collect();
    let correlate = cpu::correlator(dictionary, signal.shape, &samples);
    penalty.conjugate(correlate, dictionary.count(), volume, problem.weights)
}
