//! The arguments and the results of a backend's steps.

use crate::model::{Code, Penalty};

/// A run of coding iterations.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct CodingStep {
    pub iterations: usize,
    pub penalty: Penalty,
    /// If ρ differs from that of the last step, ADMM keeps z and θ and rebuilds u.
    pub rho: f64,
    /// The relaxation: α of ADMM, or w of a sweep.
    pub relaxation: f64,
    /// The ω with which the filters were just extrapolated. A coder may extrapolate its codes too.
    pub momentum: f64,
}

impl CodingStep {
    pub fn new(iterations: usize, beta: f64, rho: f64, relaxation: f64) -> Self {
        Self { iterations, penalty: Penalty::l1(beta), rho, relaxation, momentum: 0.0 }
    }
}

/// Where the codes of one filter go when the filter is shifted, or is merged with a copy of itself.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct CodeMove {
    /// The filter that gets the codes.
    pub filter: usize,
    /// The change of position along t, y and x.
    pub offset: [isize; 3],
    pub factor: f64,
    /// The imaginary part of the factor, for complex codes.
    pub imaginary_factor: f64,
}

/// How the fast schedule divides its work for one coder.
#[derive(Debug, Clone, Copy)]
pub struct ScheduleParams {
    /// Whether the coder has ADMM's step ρ, which the solver must then tune.
    pub uses_rho: bool,
    /// The coding iterations before the first dictionary step.
    pub first_coding_iterations: usize,
    /// The coding iterations after each dictionary step.
    pub coding_iterations: usize,
    /// The CG iterations of one dictionary step.
    pub cg_iterations: usize,
    /// The outer iterations between two calls of [`super::Backend::code_stats`], each of which waits for the device.
    pub steps_between_checks: usize,
    /// The fewest iterations between two measurements of `encode`.
    pub min_encode_iterations: usize,
    /// The relaxation with a fixed dictionary.
    pub relaxation: f64,
    /// The relaxation at the start of learning.
    pub initial_relaxation: f64,
    /// The value towards which the relaxation falls each time the objective rises.
    pub safe_relaxation: f64,
    /// The ω with which the filters are extrapolated, until the objective rises.
    pub momentum: f64,
    /// The relaxation of the last iteration before a dictionary step, if the coder needs a particular one.
    pub last_relaxation: Option<f64>,
}

impl ScheduleParams {
    /// The parameters that all ADMM coders start from.
    pub const ADMM: Self = Self {
        uses_rho: true,
        first_coding_iterations: 5,
        coding_iterations: 2,
        cg_iterations: 3,
        steps_between_checks: 1,
        min_encode_iterations: 2,
        relaxation: 1.9,
        // A pair of iterations at α and 1 expands no error while α ≤ 1 + √2. A larger α is faster for as long as the
        // filters are still moving.
        initial_relaxation: 3.2,
        safe_relaxation: 2.4,
        momentum: 0.9,
        last_relaxation: Some(1.0),
    };
}

/// Sums over the committed codes, from which the solver gets the objective.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct CodeStats {
    /// ½‖x − Dz‖².
    pub data_term: f64,
    /// −⟨θₖ, zₖ⟩ for each filter, which is 2μₖ at a stationary point. Under plain ℓ1 it is β‖zₖ‖₁.
    pub multipliers: Vec<f64>,
    /// ‖zₖ‖² for each filter.
    pub energy: Vec<f64>,
    /// ‖θ‖². Only coders with [`ScheduleParams::uses_rho`] need to compute it.
    pub dual_energy: f64,
    /// ½W‖∇b‖² + γ‖e‖₁.
    pub component_penalty: f64,
    pub nonzeros: f64,
}

/// The terms of one example's objective, and its number of nonzero codes.
#[derive(Debug, Clone, Copy)]
pub struct ExampleSums {
    pub data_term: f64,
    pub penalty: f64,
    pub nonzeros: f64,
}

/// How far one iteration moved the codes.
#[derive(Debug, Clone, Copy, Default)]
pub struct CodeChange {
    /// ‖Δz‖².
    pub change: f64,
    /// ‖z‖² after the iteration.
    pub energy: f64,
}

impl CodeChange {
    /// Compares the nonzero codes of each signal, which must be sorted by filter and position.
    pub fn between(before: &[Vec<Code>], after: &[Vec<Code>]) -> Self {
        let key = |code: &Code| (code.filter, code.position);
        let mut sums = Self::default();
        for (before, after) in before.iter().zip(after) {
            let mut before = before.iter().peekable();
            for code in after {
                while let Some(vanished) = before.next_if(|old| key(old) < key(code)) {
                    sums.change += vanished.value.powi(2);
                }
                let old_value = before.next_if(|old| key(old) == key(code)).map_or(0.0, |old| old.value);
                sums.change += (code.value - old_value).powi(2);
                sums.energy += code.value.powi(2);
            }
            before.for_each(|vanished| sums.change += vanished.value.powi(2));
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_change_counts_codes_that_appear_move_and_vanish() {
        let before = [vec![Code::new(0, 1, 1.0), Code::new(0, 5, 2.0), Code::new(2, 0, 3.0)], vec![]];
        let after = [vec![Code::new(0, 5, 2.5), Code::new(1, 0, -1.0)], vec![Code::new(0, 1, 2.0)]];
        let CodeChange { change, energy } = CodeChange::between(&before, &after);
        assert_eq!(change, 1.0 + 0.25 + 1.0 + 9.0 + 4.0);
        assert_eq!(energy, 6.25 + 1.0 + 4.0);
    }
}
