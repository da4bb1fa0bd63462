//! The history of examples that stop together, and the rule that stops them.

use std::ops::Range;

use super::STOP_WINDOW;
use super::optimality::Trend;
use crate::solver::stopping::{Record, StopCriteria, StopReason, StopWindow};

/// Initial codes that do not improve in their first step get a check of optimality at once.
const FIRST_STEP: StopWindow = StopWindow { min_iterations: 1, fraction: 0.0 };
/// The iterations to wait for a first nonzero code. With β just below ‖Dᵀx‖∞, rounding may keep all codes at zero.
const MAX_ITERATIONS_WITHOUT_CODES: usize = 2000;
/// After a check of optimality has failed, the next one waits until the iterations have grown by this factor.
const CHECK_GROWTH: f64 = 1.3;

/// The history of a finished run. Its seconds count from its own start.
pub struct CodingRun {
    pub history: Vec<Record>,
    pub reason: StopReason,
}

impl CodingRun {
    /// The history as if both runs had advanced together, each keeping its last objective after it stopped. The result
    /// has converged only if both runs have.
    pub fn merge(self, other: Self) -> Self {
        let severity = |reason: &StopReason| {
            (*reason != StopReason::ZeroCodes, *reason != StopReason::Converged, *reason == StopReason::Interrupted)
        };
        let sum = |index: usize| {
            let [a, b] = [&self.history, &other.history].map(|history| history[index.min(history.len() - 1)]);
            Record {
                iteration: a.iteration.max(b.iteration),
                seconds: a.seconds + b.seconds,
                objective: a.objective + b.objective,
            }
        };
        let history = (0..self.history.len().max(other.history.len())).map(sum).collect();
        Self { history, reason: std::cmp::max_by_key(self.reason, other.reason, severity) }
    }
}

pub enum Phase {
    Coding,
    /// The objective has become flat, and the codes wait for a check of optimality. If they fail it, the run ends only
    /// for the given reason.
    Checking(Trend, Option<StopReason>),
    /// The run has ended. `has_results` tells whether its codes have been read.
    Done {
        reason: StopReason,
        has_results: bool,
    },
}

/// What the examples of a run have reached.
pub struct Status {
    pub record: Record,
    /// Whether every example that will have codes has some.
    pub has_codes: bool,
    /// A reason to stop that the history does not show.
    pub forced: Option<StopReason>,
}

pub struct Run {
    /// The indices of the run's examples among all that are being coded.
    pub members: Range<usize>,
    pub phase: Phase,
    /// After a change of coder the stopping rules start again, so this history counts from that change.
    pub history: Vec<Record>,
    before_switch: Vec<Record>,
    /// The objective of all-zero codes.
    pub zero_objective: f64,
    /// Whether the initial codes may already be the result.
    may_be_solved: bool,
    next_check: usize,
}

fn last_iteration(history: &[Record]) -> usize {
    history.last().map_or(0, |last| last.iteration)
}

impl Run {
    pub fn new(members: Range<usize>, zero_objective: f64, may_be_solved: bool) -> Self {
        let (history, before_switch) = (Vec::new(), Vec::new());
        Self { members, phase: Phase::Coding, history, before_switch, zero_objective, may_be_solved, next_check: 0 }
    }

    pub fn is_coding(&self) -> bool {
        matches!(self.phase, Phase::Coding)
    }

    pub fn has_switched(&self) -> bool {
        !self.before_switch.is_empty()
    }

    /// The iterations with all coders.
    pub fn iterations(&self) -> usize {
        last_iteration(&self.before_switch) + last_iteration(&self.history)
    }

    /// Adds a measurement, and decides the next phase. With `checks`, a flat objective leads to a check of optimality.
    pub fn record(&mut self, Status { record, has_codes, forced }: Status, criteria: &StopCriteria, checks: bool) {
        self.history.push(record);
        let history = &self.history;
        // The first codes take some iterations to appear, and until then the objective does not change.
        let has_started = has_codes || record.iteration > MAX_ITERATIONS_WITHOUT_CODES;
        let plateau = criteria.plateau.filter(|_| has_started && record.iteration >= self.next_check);
        let is_first_step = history.len() == 2 && !self.has_switched() && self.may_be_solved;
        let window = if is_first_step { FIRST_STEP } else { STOP_WINDOW };
        // No time limit leaves an example without codes.
        let seconds = criteria.seconds.filter(|_| has_started);
        let overdue = criteria.is_overdue(history).then_some(StopReason::Stalled);
        let reason = forced.or(overdue).or(StopCriteria { plateau, seconds, ..*criteria }.reason(history, window));
        self.phase = match (reason, plateau) {
            // Examples stop together only for a target, so a run that converges has one example.
            (Some(StopReason::Converged), Some(plateau)) if checks && self.members.len() == 1 => {
                let scale = record.objective.max(criteria.floor * history[0].objective);
                let trend =
                    if is_first_step { Trend::of_first_step } else { Trend::of }(history, scale, plateau.tolerance);
                self.next_check = (CHECK_GROWTH * record.iteration as f64) as usize;
                Phase::Checking(trend, StopCriteria { plateau: None, ..*criteria }.reason(history, STOP_WINDOW))
            }
            (Some(reason), _) => Phase::Done { reason, has_results: false },
            (None, _) => Phase::Coding,
        };
    }

    /// Starts the stopping rules again, for another coder.
    pub fn switch(&mut self) {
        self.before_switch = std::mem::take(&mut self.history);
        self.history.extend(self.before_switch.last().map(|&last| Record { iteration: 0, ..last }));
        self.next_check = 0;
    }

    /// The records with all coders.
    pub fn into_history(mut self) -> Vec<Record> {
        let offset = last_iteration(&self.before_switch);
        let later = &self.history[usize::from(self.has_switched())..];
        self.before_switch
            .extend(later.iter().map(|&record| Record { iteration: offset + record.iteration, ..record }));
        self.before_switch
    }
}
