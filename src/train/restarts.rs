//! Keeps the best of several runs on the same examples.

use dcsc_base::{Result, message};
use dcsc_core::model::{CodeMaps, CodesSink};
use dcsc_core::solver::stopping::StopReason;
use dcsc_core::{Event, Observer};

use super::TrainingResult;
use super::attempt::LoadedExamples;
use super::held_codes::HeldCodes;
use crate::checkpoint::Checkpointer;
use crate::options::LearnOptions;
use crate::store::FinishedStart;

pub struct BestRun<'a> {
    options: &'a LearnOptions,
    /// The seconds of the starts in this invocation, and in earlier ones.
    seconds: f64,
    earlier_seconds: f64,
    best: Option<(TrainingResult, HeldCodes)>,
    /// Why the starts ended before the last one had finished.
    cut_short: Option<StopReason>,
    /// The maps of examples that stay on the device. Each run moves its copy into the codes that it returns.
    empty_maps: Vec<CodeMaps>,
}

fn objective(result: &TrainingResult) -> f64 {
    result.history.last().map_or(f64::INFINITY, |last| last.objective)
}

impl<'a> BestRun<'a> {
    pub fn new(examples: &LoadedExamples, options: &'a LearnOptions) -> Self {
        let empty_maps = match examples {
            LoadedExamples::Whole(batch) if options.restarts > 1 => batch.codes.examples.clone(),
            _ => Vec::new(),
        };
        Self { options, seconds: 0.0, earlier_seconds: 0.0, best: None, cut_short: None, empty_maps }
    }

    pub fn time_left(&self) -> Option<f64> {
        self.options.solve.time_limit.map(|limit| limit - self.seconds)
    }

    /// Takes a finished run. If another run is to follow, makes the examples and the checkpointer ready for it and
    /// returns true. The last run may only find the codes of a start from an earlier invocation again.
    pub fn add(
        &mut self,
        mut result: TrainingResult,
        codes: HeldCodes,
        examples: &mut LoadedExamples,
        checkpointer: &Checkpointer<'_>,
        observer: Observer<'_>,
    ) -> bool {
        if let LoadedExamples::Whole(batch) = examples {
            batch.codes.examples.clone_from(&self.empty_maps);
        }
        self.seconds += result.seconds - result.earlier_seconds;
        self.earlier_seconds += result.earlier_seconds;
        let earlier = checkpointer.best_start();
        if checkpointer.is_replaying() {
            result.reason = earlier.map_or(result.reason, |earlier| earlier.reason);
            self.best = Some((result, codes));
            return false;
        }
        let (finished, starts, reason) = (checkpointer.start() + 1, self.options.restarts, result.reason);
        if starts > 1 {
            let objective = objective(&result);
            observer(Event::Note(message!("start {finished} of {starts} ends at an objective of {objective:.6e}")));
        }
        self.cut_short = match reason {
            StopReason::Interrupted => Some(reason),
            StopReason::TimeLimit if self.options.resume => Some(reason),
            StopReason::TargetObjective => None,
            _ => {
                (finished < starts && self.time_left().is_some_and(|left| left <= 0.0)).then_some(StopReason::TimeLimit)
            }
        };
        let goes_on = finished < starts && self.cut_short.is_none() && reason != StopReason::TargetObjective;
        if earlier.is_none_or(|earlier| objective(&result) < earlier.training.objective) {
            checkpointer.set_best_start(goes_on.then(|| finished_start(&result)));
            self.best = Some((result, codes));
        }
        if goes_on {
            checkpointer.begin_next_start();
        } else if self.best.is_none() {
            checkpointer.replay_best_start();
        }
        goes_on || self.best.is_none()
    }

    /// Passes the codes that the best run has held back to `sink`.
    pub fn finish(self, sink: Option<CodesSink<'_>>) -> Result<TrainingResult> {
        let (result, codes) = self.best.expect("a run has finished");
        sink.map_or(Ok(()), |sink| codes.send_to(sink))?;
        let reason = self.cut_short.unwrap_or(result.reason);
        Ok(TrainingResult { seconds: self.earlier_seconds + self.seconds, reason, ..result })
    }
}

fn finished_start(result: &TrainingResult) -> FinishedStart {
    FinishedStart {
        filters: result.dictionary.values.clone(),
        training: result.dictionary.training.clone().expect("learning records how it went"),
        history: result.history.iter().map(|record| (record.iteration, record.seconds, record.objective)).collect(),
        coding_iterations: result.coding_iterations,
        reason: result.reason,
    }
}
