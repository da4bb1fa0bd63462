//! Keeps the best of several runs on the same examples.

use dcsc_base::{Result, message};
use dcsc_core::model::{CodeMaps, Codes, CodesSink};
use dcsc_core::solver::stopping::StopReason;
use dcsc_core::{Event, Observer};

use super::TrainingResult;
use super::attempt::LoadedExamples;
use crate::options::LearnOptions;

pub struct BestRun {
    starts: usize,
    finished: usize,
    seconds: f64,
    best: Option<(TrainingResult, Vec<Codes>)>,
    /// The maps of examples that stay on the device. Each run moves its copy into the codes that it returns.
    empty_maps: Vec<CodeMaps>,
}

fn objective(result: &TrainingResult) -> f64 {
    result.history.last().map_or(f64::INFINITY, |last| last.objective)
}

impl BestRun {
    pub fn new(examples: &LoadedExamples, options: &LearnOptions) -> Self {
        let empty_maps = match examples {
            LoadedExamples::Whole(batch) if options.restarts > 1 => batch.codes.examples.clone(),
            _ => Vec::new(),
        };
        Self { starts: options.restarts, finished: 0, seconds: 0.0, best: None, empty_maps }
    }

    /// Takes a finished run. If another run is to follow, makes the examples ready for it and returns true.
    pub fn add(
        &mut self,
        result: TrainingResult,
        codes: Vec<Codes>,
        examples: &mut LoadedExamples,
        observer: Observer<'_>,
    ) -> bool {
        self.finished += 1;
        self.seconds += result.seconds;
        if self.starts > 1 {
            observer(Event::Note(message!(
                "start ",
                (self.finished),
                " of ",
                (self.starts),
                " ends at an objective of ",
                (format!("{:.6e}", objective(&result)))
            )));
        }
        let reason = result.reason;
        if self.best.as_ref().is_none_or(|(best, _)| objective(&result) < objective(best)) {
            self.best = Some((result, codes));
        }
        if let Some((best, _)) = self.best.as_mut().filter(|_| reason == StopReason::Interrupted) {
            best.reason = reason;
        }
        if let LoadedExamples::Whole(batch) = examples {
            batch.codes.examples.clone_from(&self.empty_maps);
        }
        self.finished < self.starts && !matches!(reason, StopReason::Interrupted | StopReason::TargetObjective)
    }

    /// Passes the codes that the best run has held back to `sink`.
    pub fn finish(self, sink: Option<CodesSink<'_>>) -> Result<TrainingResult> {
        let (result, codes) = self.best.expect("a run has finished");
        sink.map_or(Ok(()), |sink| codes.into_iter().try_for_each(sink))?;
        Ok(TrainingResult { seconds: self.seconds, ..result })
    }
}
