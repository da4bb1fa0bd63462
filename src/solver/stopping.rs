//! When a run ends.

use serde::Serialize;

/// A relative change this small is rounding in f32. Tighter tolerances end here too.
pub const F32_NOISE: f64 = 2e-7;
pub const F64_NOISE: f64 = 1e-14;

/// Why a run ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StopReason {
    /// The objective settled to within the tolerance.
    Converged,
    TargetObjective,
    MaxIterations,
    TimeLimit,
    Interrupted,
    /// Online learning has been through its inputs as often as it was to.
    Epochs,
    /// The objective stopped falling above the target.
    Stalled,
    /// β is so large, or the data so flat, that the best codes are all zero.
    ZeroCodes,
}

/// The objective at one moment of a run.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Record {
    pub iteration: usize,
    pub seconds: f64,
    pub objective: f64,
}

/// The span of iterations over which a change is judged.
#[derive(Debug, Clone, Copy)]
pub struct StopWindow {
    pub least: usize,
    /// Steps shrink as a run goes on, so the window grows with it.
    pub share: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct StopCriteria {
    /// The relative change of the objective that ends the run, and what to call that.
    pub settled: Option<(f64, StopReason)>,
    /// A change is relative to at least this share of the first objective.
    pub floor: f64,
    pub max_iterations: Option<usize>,
    pub seconds: Option<f64>,
    pub target: Option<f64>,
}

impl StopCriteria {
    pub const NONE: Self = Self { settled: None, floor: 0.0, max_iterations: None, seconds: None, target: None };

    pub fn reason(&self, history: &[Record], window: StopWindow) -> Option<StopReason> {
        let now = history.last()?;
        if self.target.is_some_and(|target| now.objective <= target) {
            return Some(StopReason::TargetObjective);
        }
        if let Some((tolerance, reason)) = self.settled
            && change(history, window, self.floor).is_some_and(|change| change <= tolerance)
        {
            return Some(reason);
        }
        if self.max_iterations.is_some_and(|most| now.iteration >= most) {
            return Some(StopReason::MaxIterations);
        }
        self.seconds.is_some_and(|limit| now.seconds >= limit).then_some(StopReason::TimeLimit)
    }

    /// An estimate of the share of the run that is done.
    pub fn done(&self, history: &[Record], window: StopWindow) -> f64 {
        let Some(now) = history.last() else { return 0.0 };
        // The change over a growing window falls about as iterations^−1.5.
        let by_change = |goal: f64| change(history, window, self.floor).map(|change| (goal / change).powf(1.0 / 1.5));
        let shares = [
            self.settled.and_then(|(tolerance, _)| by_change(tolerance)),
            self.target.and_then(|target| {
                let change = change(history, window, self.floor)?;
                Some(change / (change + (1.0 - target / now.objective) * window.share))
            }),
            self.max_iterations.map(|most| now.iteration as f64 / most as f64),
            self.seconds.map(|limit| now.seconds / limit),
        ];
        shares.into_iter().flatten().fold(0.0, f64::max).min(1.0)
    }

    /// `wanted` more iterations, or as many as are left.
    pub fn allow(&self, done: usize, wanted: usize) -> usize {
        self.max_iterations.map_or(wanted, |most| wanted.min(most - done))
    }
}

/// The objective's relative spread over the window. A run that only wanders has no small spread,
/// so its gain over the whole second half counts too. `None` until the window is full.
fn change(history: &[Record], window: StopWindow, floor: f64) -> Option<f64> {
    let now = history.last()?;
    let since = |span: usize| {
        let start = now.iteration.checked_sub(span)?;
        history.iter().rposition(|record| record.iteration <= start)
    };
    let lowest = |records: &[Record]| records.iter().map(|record| record.objective).fold(f64::INFINITY, f64::min);
    let recent = &history[since(window.least.max((window.share * now.iteration as f64) as usize))?..];
    let spread = recent.iter().map(|record| record.objective).fold(0.0, f64::max) - lowest(recent);
    let gain = since((now.iteration / 2).max(20 * window.least))
        .map_or(f64::INFINITY, |half| lowest(&history[..=half]) - lowest(history));
    Some(spread.min(gain) / now.objective.max(floor * history[0].objective))
}

#[cfg(test)]
mod tests {
    use super::*;

    const WINDOW: StopWindow = StopWindow { least: 5, share: 0.25 };
    const LIMITS: StopCriteria = StopCriteria {
        settled: Some((1e-3, StopReason::Converged)),
        floor: 0.0,
        max_iterations: None,
        seconds: None,
        target: None,
    };

    fn stops_at(objective: impl Fn(usize) -> f64) -> usize {
        let mut history = Vec::new();
        let stops = |&iteration: &usize| {
            history.push(Record { iteration, seconds: 0.0, objective: objective(iteration) });
            LIMITS.reason(&history, WINDOW).is_some()
        };
        (0..10_000).find(stops).expect("the run ends")
    }

    #[test]
    fn small_steps_that_add_up_do_not_stop_a_run() {
        let objective = |iteration: usize| 1.0 + 1.0 / (iteration + 1) as f64;
        assert!(objective(stops_at(objective)) < 1.004);
    }

    #[test]
    fn a_run_that_only_wanders_ends() {
        assert!(stops_at(|iteration| 1.0 + 0.01 * (iteration % 2) as f64) <= 101);
    }
}
