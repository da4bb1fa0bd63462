//! Lets the automatic choice of coder change from the working set to ADMM, if the working set converges slowly.
//!
//! The decision counts work and never reads a clock, so a run repeats bit for bit.

use dcsc_base::Result;

use super::loaded::Loaded;
use super::{CodingState, Encoder, Example, FRACTION_OF_TOLERANCE, STOP_WINDOW};
use crate::backend::CpuWork;
use crate::model::DictionaryShape;
use crate::solver::stopping::{Record, StopCriteria};
use crate::{Event, Observer};

/// Before this many sweeps the objective says little about the end of the run.
const MIN_SWEEPS: usize = 32;
/// The tolerance at which [`CpuWork::admm_coding_iterations`] holds.
const FITTED_TOLERANCE: f64 = 1e-3;
/// While codes are still being admitted, the objective falls fast and predicts too long a run. So the working set first
/// gets this fraction of ADMM's work.
const MIN_SPENT: f64 = 0.2;
/// Predictions can fail, so the run also changes once the working set has taken this multiple of ADMM's work.
const MAX_SPENT: f64 = 2.5;

/// The iterations of either coder grow with about the cube root of the accuracy that is wanted.
fn admm_would_end_sooner(work: CpuWork, density: f64, history: &[Record], criteria: &StopCriteria) -> bool {
    let (Some(now), Some(plateau), Some(change)) =
        (history.last(), criteria.plateau, criteria.change(history, STOP_WINDOW))
    else {
        return false;
    };
    let iterations =
        work.admm_coding_iterations(density) * (FRACTION_OF_TOLERANCE * FITTED_TOLERANCE / plateau.tolerance).cbrt();
    let allowed = criteria.allowed_iterations(now.iteration, usize::MAX) as f64;
    if now.iteration < MIN_SWEEPS || allowed < 2.0 * iterations {
        return false;
    }
    let spent = now.iteration as f64 * work.coding_sweep(density);
    let remaining = spent * ((change / plateau.tolerance).cbrt() - 1.0);
    let by_admm = work.coding_by_admm(iterations);
    // A change that includes the continuation says nothing about what is left.
    let remaining = if 3 * history[1].iteration <= 2 * now.iteration { remaining } else { 0.0 };
    spent >= MIN_SPENT * by_admm && remaining.max(spent / MAX_SPENT) > by_admm
}

impl Encoder<'_> {
    pub(super) fn should_switch(
        &self,
        all: &[Loaded],
        examples: &[Example],
        history: &[Record],
        criteria: &StopCriteria,
    ) -> bool {
        let Some(fallback) = &self.settings.fallback else { return false };
        let nonzeros: f64 = all.iter().flat_map(|loaded| &loaded.states).flatten().map(|state| state.nonzeros).sum();
        let positions: usize = all
            .iter()
            .flat_map(|loaded| &examples[loaded.members.clone()])
            .map(|example| self.blocks().joined * example.maps.shape.volume())
            .sum();
        let work = CpuWork(DictionaryShape::of(self.dictionary));
        2.0 * nonzeros <= fallback.max_nonzeros
            && admm_would_end_sooner(work, nonzeros / positions as f64, history, criteria)
    }

    /// Gives each example an ADMM backend that continues from the example's codes.
    pub(super) fn switch_to_admm(
        &mut self,
        all: Vec<Loaded>,
        examples: &mut [Example],
        beta: f64,
        observer: Observer<'_>,
    ) -> Result<Vec<Loaded>> {
        if !std::mem::replace(&mut self.has_switched, true) {
            observer(Event::Note(
                "the working set converges slowly on this problem, so coding goes on with ADMM".into(),
            ));
        }
        self.idle = None;
        let builder = self.settings.fallback.as_ref().expect("only a job with a fallback switches").builder;
        // Only the CPU has a fallback, and its backends hold one example each.
        let switch = |Loaded { members, states, mut backend }| {
            let codes = self.blocks().join_codes(backend.read_codes()?);
            let components = backend.read_components()?;
            // The codes alone give λ only if there are no components.
            let lambda = if components.is_empty() { Vec::new() } else { backend.read_state()?.lambda };
            drop(backend);
            let mut loaded = self.load(examples, members.clone(), Some(builder))?;
            let mut state = CodingState::new(self.solver_settings(&examples[members.start], beta));
            state.nonzeros = states.iter().flatten().map(|state| state.nonzeros).sum();
            loaded.states = vec![Some(state)];
            loaded.backend.write_components(&components);
            self.write_codes(&mut loaded, &examples[members], &codes, lambda);
            Ok(loaded)
        };
        all.into_iter().map(switch).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solver::stopping::{Plateau, StopReason};
    use dcsc_base::Shape;

    fn switches(channels: usize, taps: usize, density: f64, max_iterations: Option<usize>) -> bool {
        let filter_size = Shape::new(&[taps]).unwrap();
        let record =
            |iteration: usize| Record { iteration, seconds: 0.0, objective: 1.0 + 10.0 / (iteration + 1) as f64 };
        let history: Vec<Record> = (0..=160).step_by(16).map(record).collect();
        let plateau = Some(Plateau { tolerance: 4e-4, reason: StopReason::Converged });
        let criteria = StopCriteria { plateau, max_iterations, ..StopCriteria::NONE };
        admm_would_end_sooner(
            CpuWork(DictionaryShape { filters: 16, channels, filter_size }),
            density,
            &history,
            &criteria,
        )
    }

    #[test]
    fn only_slow_and_costly_sweeps_give_way_to_admm() {
        assert!(switches(4, 256, 2.0, None));
        assert!(!switches(4, 256, 2.0, Some(200)), "ADMM would not have enough iterations");
        assert!(!switches(4, 256, 0.02, None));
        assert!(!switches(4, 8, 2.0, None));
        assert!(!switches(128, 32, 2.0, None));
    }
}
