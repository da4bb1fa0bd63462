//! Decides when a run ends.

use serde::{Deserialize, Serialize};

/// A relative change of this size is only rounding. A run with a tighter tolerance also ends here.
pub const F32_NOISE: f64 = 2e-7;
pub const F64_NOISE: f64 = 1e-14;

/// A run that is not flat after this many iterations, divided by its tolerance, has stalled. Even an error that falls as
/// 1/iterations needs far fewer.
const PATIENCE: f64 = 20.0;

/// Why a run ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StopReason {
    /// The relative change of the objective fell below the tolerance.
    Converged,
    /// The objective reached the target.
    TargetObjective,
    /// The run took the allowed number of iterations.
    MaxIterations,
    /// The run took the allowed time.
    TimeLimit,
    /// The caller interrupted the run.
    Interrupted,
    /// Online learning completed its epochs.
    Epochs,
    /// The objective stopped falling before it reached the target, or a good value.
    Stalled,
    /// β is so large, or the data so flat, that the best codes are all zero.
    ZeroCodes,
}

/// The objective at one moment of a run.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Record {
    pub iteration: usize,
    pub seconds: f64,
    pub objective: f64,
}

/// The last iterations of a run, over which the objective's change is measured.
#[derive(Debug, Clone, Copy)]
pub struct StopWindow {
    pub min_iterations: usize,
    /// The window's length as a fraction of all iterations. It grows because the steps shrink during a run.
    pub fraction: f64,
}

/// Ends a run whose objective no longer changes.
#[derive(Debug, Clone, Copy)]
pub struct Plateau {
    /// The relative change over the [`StopWindow`].
    pub tolerance: f64,
    pub reason: StopReason,
}

#[derive(Debug, Clone, Copy)]
pub struct StopCriteria {
    pub plateau: Option<Plateau>,
    /// A change is divided by the objective, but by no less than this fraction of the first objective.
    pub floor: f64,
    pub max_iterations: Option<usize>,
    pub seconds: Option<f64>,
    pub target: Option<f64>,
}

impl StopCriteria {
    pub const NONE: Self = Self { plateau: None, floor: 0.0, max_iterations: None, seconds: None, target: None };

    /// Gross outliers add a large constant to the objective, which must not loosen the tolerance. `ordinary` and `all` are
    /// [`crate::model::ComponentWeights::costs_of_samples`].
    pub fn ignoring_gross_outliers(self, [ordinary, all]: [f64; 2]) -> Self {
        let tighten = |Plateau { tolerance, reason }| Plateau {
            tolerance: (tolerance * ordinary / all).max(F32_NOISE).min(tolerance),
            reason,
        };
        Self { plateau: self.plateau.map(|plateau| if ordinary < all { tighten(plateau) } else { plateau }), ..self }
    }

    pub fn reason(&self, history: &[Record], window: StopWindow) -> Option<StopReason> {
        let now = history.last()?;
        if self.target.is_some_and(|target| now.objective <= target) {
            return Some(StopReason::TargetObjective);
        }
        if let Some(Plateau { tolerance, reason }) = self.plateau
            && change(history, window, self.floor).is_some_and(|change| change <= tolerance)
        {
            return Some(reason);
        }
        if self.is_overdue(history) {
            return Some(StopReason::Stalled);
        }
        if self.max_iterations.is_some_and(|max| now.iteration >= max) {
            return Some(StopReason::MaxIterations);
        }
        self.seconds.is_some_and(|limit| now.seconds >= limit).then_some(StopReason::TimeLimit)
    }

    /// Whether the objective falls so slowly that the run would hardly ever become flat.
    pub fn is_overdue(&self, history: &[Record]) -> bool {
        self.plateau
            .zip(history.last())
            .is_some_and(|(plateau, now)| now.iteration as f64 * plateau.tolerance > PATIENCE)
    }

    /// The relative change that [`Plateau::tolerance`] is compared with.
    pub fn change(&self, history: &[Record], window: StopWindow) -> Option<f64> {
        change(history, window, self.floor)
    }

    /// An estimate of the fraction of the run that is done.
    pub fn fraction_done(&self, history: &[Record], window: StopWindow) -> f64 {
        let Some(now) = history.last() else { return 0.0 };
        // The change over a growing window falls about as iterations^−1.5.
        let by_change = |goal: f64| change(history, window, self.floor).map(|change| (goal / change).powf(1.0 / 1.5));
        let fractions = [
            self.plateau.and_then(|plateau| by_change(plateau.tolerance)),
            self.target.and_then(|target| {
                let change = change(history, window, self.floor)?;
                Some(change / (change + (1.0 - target / now.objective) * window.fraction))
            }),
            self.max_iterations.map(|max| now.iteration as f64 / max as f64),
            self.seconds.map(|limit| now.seconds / limit),
        ];
        fractions.into_iter().flatten().fold(0.0, f64::max).min(1.0)
    }

    /// `wanted` further iterations after `done`, or fewer if the limit is nearer.
    pub fn allowed_iterations(&self, done: usize, wanted: usize) -> usize {
        self.max_iterations.map_or(wanted, |max| wanted.min(max - done))
    }
}

/// Whether the last window has gained no more than all earlier iterations. Gains that are small but still growing say
/// nothing about the distance to the optimum.
pub fn gains_have_slowed(history: &[Record], window: StopWindow) -> bool {
    let (Some(first), Some(now)) = (history.first(), history.last()) else { return false };
    let before =
        history.iter().rfind(|record| record.iteration + window.min_iterations <= now.iteration).unwrap_or(first);
    before.objective - now.objective <= (first.objective - before.objective).max(F32_NOISE * now.objective)
}

/// The objective's relative spread over the window. An oscillating run never has a small spread, so its gain over
/// the second half of the run is used if that is smaller. `None` until the window is full.
fn change(history: &[Record], window: StopWindow, floor: f64) -> Option<f64> {
    let now = history.last()?;
    let since = |span: usize| {
        let start = now.iteration.checked_sub(span)?;
        history.iter().rposition(|record| record.iteration <= start)
    };
    let lowest = |records: &[Record]| records.iter().map(|record| record.objective).fold(f64::INFINITY, f64::min);
    let recent = &history[since(window.min_iterations.max((window.fraction * now.iteration as f64) as usize))?..];
    let spread = recent.iter().map(|record| record.objective).fold(0.0, f64::max) - lowest(recent);
    let gain = since((now.iteration / 2).max(20 * window.min_iterations))
        .map_or(f64::INFINITY, |half| lowest(&history[..=half]) - lowest(history));
    Some(spread.min(gain) / now.objective.max(floor * history[0].objective))
}

#[cfg(test)]
mod tests {
    use super::*;

    const WINDOW: StopWindow = StopWindow { min_iterations: 5, fraction: 0.25 };
    const CRITERIA: StopCriteria = StopCriteria {
        plateau: Some(Plateau { tolerance: 1e-3, reason: StopReason::Converged }),
        floor: 0.0,
        max_iterations: None,
        seconds: None,
        target: None,
    };

    fn stops_at(objective: impl Fn(usize) -> f64) -> usize {
        let mut history = Vec::new();
        let stops = |&iteration: &usize| {
            history.push(Record { iteration, seconds: 0.0, objective: objective(iteration) });
            CRITERIA.reason(&history, WINDOW).is_some()
        };
        (0..10_000).find(stops).expect("the run ends")
    }

    #[test]
    fn small_steps_that_add_up_do_not_stop_a_run() {
        let objective = |iteration: usize| 1.0 + 1.0 / (iteration + 1) as f64;
        assert!(objective(stops_at(objective)) < 1.004);
    }

    #[test]
    fn a_run_that_only_oscillates_ends() {
        assert!(stops_at(|iteration| 1.0 + 0.01 * (iteration % 2) as f64) <= 101);
    }
}
