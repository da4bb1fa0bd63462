//! Saves a run when a checkpoint is due, and loads the run to resume.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use dcsc_base::{Error, Message, Result, Signal, message};
use dcsc_core::model::{CoderState, Codes, Dictionary, DictionaryShape, Training};
use dcsc_core::solver::stopping::{Record, StopReason};
use dcsc_core::{Event, Observer};
use serde::de::DeserializeOwned;

use super::{ItemFingerprints, RunIdentity};
use crate::io::Inputs;
use crate::options::LearnOptions;
use crate::ranks::Ranks;
use crate::store::{Checkpoint, CheckpointContents, CheckpointMeta, FinishedStart, RELEASE, SolverArrays};

/// When one rank ends, the launcher gives the others no time to save. So a run that can end without warning saves at
/// this interval, unless saving would then take more than [`MAX_FRACTION_OF_TIME`].
const SHORT_INTERVAL: Duration = Duration::from_secs(1);
const MAX_FRACTION_OF_TIME: f64 = 0.02;

/// The solver's part of a checkpoint.
#[derive(Default)]
pub struct Snapshot<'a> {
    /// The schedule's state.
    pub solver: serde_json::Value,
    pub coding_iterations: usize,
    pub arrays: SolverArrays,
    pub codes: Option<&'a Codes>,
    pub fingerprints: Vec<u32>,
}

pub struct SavedCodes {
    pub dictionary: Dictionary,
    pub codes: Codes,
    pub state: CoderState,
}

/// A run to resume.
pub struct SavedRun {
    pub meta: CheckpointMeta,
    pub training: Training,
    pub filters: Vec<f64>,
    /// The filters before their extrapolation. It is empty if another release wrote the checkpoint.
    pub previous_filters: Vec<f64>,
    pub codes: Option<SavedCodes>,
}

impl SavedRun {
    /// `None` if another release wrote the checkpoint.
    pub fn solver_state<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_value(self.meta.solver.clone()).ok().filter(|_| self.meta.release == RELEASE)
    }

    pub fn history(&self) -> Vec<Record> {
        self.meta
            .history
            .iter()
            .map(|&(iteration, seconds, objective)| Record { iteration, seconds, objective })
            .collect()
    }
}

#[derive(Clone, Copy)]
struct LastSave {
    end_time: Instant,
    duration: Duration,
}

pub struct Checkpointer<'a> {
    options: &'a LearnOptions,
    ranks: &'a Ranks,
    /// Only the first rank has the file.
    checkpoint: Option<&'a Checkpoint>,
    identity: RunIdentity,
    start_time: Instant,
    last_save: Cell<Option<LastSave>>,
    /// [`CheckpointMeta::start`]. It is `None` until the first run has looked for a checkpoint.
    start: Cell<Option<usize>>,
    /// The start that the file holds.
    saved_start: Cell<Option<usize>>,
    best_start: RefCell<Option<FinishedStart>>,
    is_replaying: Cell<bool>,
}

impl<'a> Checkpointer<'a> {
    pub fn new(
        mut identity: RunIdentity,
        options: &'a LearnOptions,
        checkpoint: Option<&'a Checkpoint>,
        ranks: &'a Ranks,
    ) -> Self {
        identity.gather_inputs(ranks);
        Self {
            options,
            ranks,
            checkpoint,
            identity,
            start_time: Instant::now(),
            last_save: Cell::default(),
            start: Cell::default(),
            saved_start: Cell::default(),
            best_start: RefCell::default(),
            is_replaying: Cell::default(),
        }
    }

    /// Which of several starts is being learned, counted from 0.
    pub fn start(&self) -> usize {
        self.start.get().unwrap_or(0)
    }

    pub fn begin_next_start(&self) {
        self.start.set(Some(self.start() + 1));
    }

    pub fn best_start(&self) -> Option<FinishedStart> {
        self.best_start.borrow().clone()
    }

    pub fn set_best_start(&self, best: Option<FinishedStart>) {
        self.best_start.replace(best);
    }

    /// Makes the next run resume the best start, only to find its codes again.
    pub fn replay_best_start(&self) {
        self.is_replaying.set(true);
    }

    pub fn is_replaying(&self) -> bool {
        self.is_replaying.get()
    }

    /// Whether this rank writes checkpoints.
    pub fn is_active(&self) -> bool {
        self.checkpoint.is_some()
    }

    /// Whether this run has tried to write a checkpoint.
    pub fn has_saved(&self) -> bool {
        self.last_save.get().is_some()
    }

    /// The run to resume, if this run has saved a checkpoint or the user asked for one. The first rank reads it for all
    /// ranks, and refuses a checkpoint of another job. The codes are loaded only if `resident_signals` are given.
    pub fn load(
        &self,
        dictionary: DictionaryShape,
        resident_signals: Option<&[Signal]>,
        observer: Observer<'_>,
    ) -> Result<Option<SavedRun>> {
        if let Some(FinishedStart { filters, training, history, coding_iterations, .. }) =
            self.best_start().filter(|_| self.is_replaying())
        {
            let meta = CheckpointMeta { history, coding_iterations, ..CheckpointMeta::default() };
            return Ok(Some(SavedRun { meta, training, filters, previous_filters: Vec::new(), codes: None }));
        } else if self.start.get().is_some() && self.start != self.saved_start {
            return Ok(None);
        }
        let saved = self.share(self.read(dictionary, resident_signals, observer)?);
        self.saved_start.set(saved.as_ref().map(|saved| saved.meta.start));
        self.start.set(self.saved_start.get().or(Some(self.start())));
        saved.iter().for_each(|saved| self.set_best_start(saved.meta.best_start.clone()));
        Ok(saved)
    }

    /// Gives all ranks what the first has read.
    fn share(&self, saved: Option<SavedRun>) -> Option<SavedRun> {
        let ranks = self.ranks;
        if ranks.count() == 1 {
            return saved;
        }
        let json = saved.map(|SavedRun { mut meta, training, filters, previous_filters, .. }| {
            meta.inputs.clear();
            serde_json::json!((meta, training, filters, previous_filters)).to_string()
        });
        let received = serde_json::from_slice(&ranks.gather(json.unwrap_or_default().as_bytes())[0]).ok();
        received.map(|(meta, training, filters, previous_filters)| SavedRun {
            meta,
            training,
            filters,
            previous_filters,
            codes: None,
        })
    }

    fn read(
        &self,
        shape: DictionaryShape,
        resident_signals: Option<&[Signal]>,
        observer: Observer<'_>,
    ) -> Result<Option<SavedRun>> {
        let Some(checkpoint) = self.checkpoint else { return Ok(None) };
        let path = checkpoint.path().display();
        if !self.options.resume && !self.has_saved() {
            if let Some(renamed) = checkpoint.set_aside()? {
                observer(Event::Warning(message!(
                    "starting a new run, so an earlier run's checkpoint is now ",
                    (renamed.display()),
                    "; to continue that run, rename the file to {path} and pass ",
                    [resume]
                )));
            }
            return Ok(None);
        } else if !checkpoint.path().exists() {
            observer(Event::Note(message!("there is no {path}, so the run starts from the beginning")));
            return Ok(None);
        }
        let contents = checkpoint.read(resident_signals.is_some())?;
        let damaged = || self.refusal("its arrays do not fit this job, so it is damaged; restore it".into());
        let training = contents.dictionary.training.clone().ok_or_else(damaged)?;
        if let Some(change) = self.identity.change_since(&contents.meta, &training.model) {
            return Err(self.refusal(change));
        }
        if !has_expected_sizes(&contents, shape, resident_signals.unwrap_or_default()) {
            return Err(damaged());
        }
        let CheckpointContents { meta, dictionary, codes, arrays: SolverArrays { previous, state } } = contents;
        let iteration = meta.history.last().map_or(0, |last| last.0);
        observer(Event::Note(message!("resuming from iteration {iteration} of {path}")));
        Ok(Some(SavedRun {
            meta,
            training,
            filters: dictionary.values.clone(),
            previous_filters: previous,
            codes: codes.map(|codes| SavedCodes { dictionary, codes, state }),
        }))
    }

    /// Refuses to resume online learning if an input has changed.
    pub fn check_items(&self, saved: &ItemFingerprints, inputs: &Inputs) -> Result<()> {
        match self.checkpoint.and_then(|_| saved.change(inputs)) {
            Some(change) => Err(self.refusal(change)),
            None => Ok(()),
        }
    }

    fn refusal(&self, problem: Message) -> Error {
        let name =
            self.checkpoint.map_or("the checkpoint".into(), |checkpoint| checkpoint.path().display().to_string());
        Error::data(&name, message!((problem), ", or leave out ", [resume], " to start a new run"))
    }

    /// Whether to save after a step. `reason` is given if the run stops there.
    pub fn is_due(&self, reason: Option<StopReason>) -> bool {
        if !self.is_active() {
            return false;
        }
        let every = Duration::try_from_secs_f64(self.options.checkpoint_every).unwrap_or(Duration::MAX);
        // A failed rank ends a run without warning, and so does an unreadable file in online learning.
        let can_end_suddenly = self.ranks.count() > 1 || self.options.batch_size.is_some();
        match (reason, self.last_save.get()) {
            (Some(reason), _) => keeps_checkpoint(self.options, reason),
            (None, None) => can_end_suddenly || self.start_time.elapsed() >= every,
            (None, Some(last)) if can_end_suddenly => {
                let interval = SHORT_INTERVAL.max(last.duration.div_f64(MAX_FRACTION_OF_TIME));
                last.end_time.elapsed() >= interval.min(every)
            }
            (None, Some(last)) => last.end_time.elapsed() >= every,
        }
    }

    /// A failure is only a warning, because a disk that is full now may have space when the run ends.
    pub fn save(&self, dictionary: &Dictionary, history: &[Record], snapshot: Snapshot<'_>, observer: Observer<'_>) {
        let Some(checkpoint) = self.checkpoint else { return };
        let start_time = Instant::now();
        let meta = CheckpointMeta {
            release: RELEASE.into(),
            inputs: self.identity.inputs.clone(),
            fingerprints: snapshot.fingerprints,
            options: self.identity.options.iter().map(|(&name, text)| (name.into(), text.clone())).collect(),
            coding_iterations: snapshot.coding_iterations,
            history: history.iter().map(|record| (record.iteration, record.seconds, record.objective)).collect(),
            solver: snapshot.solver,
            start: self.start(),
            best_start: self.best_start(),
        };
        match checkpoint.write(&meta, dictionary, snapshot.codes, &snapshot.arrays) {
            Ok(()) => self.saved_start.set(Some(meta.start)),
            Err(error) => observer(Event::Warning(message!("no new checkpoint was saved: ", (error)))),
        }
        self.last_save.set(Some(LastSave { end_time: Instant::now(), duration: start_time.elapsed() }));
    }
}

/// Whether the checkpoint is kept after a run that stops for `reason`.
///
/// A run that resumes and has a time limit keeps it even if it has finished: such a run is usually queued several times,
/// and the next one must not start from the beginning.
pub fn keeps_checkpoint(options: &LearnOptions, reason: StopReason) -> bool {
    reason == StopReason::Interrupted || (options.resume && options.solve.time_limit.is_some())
}

fn has_expected_sizes(contents: &CheckpointContents, shape: DictionaryShape, signals: &[Signal]) -> bool {
    let CheckpointContents { meta, dictionary, codes, arrays: SolverArrays { previous, state } } = contents;
    let samples = signals.iter().map(|signal| signal.samples.len()).sum();
    let fits_signals = |codes: &Codes| {
        codes.filters == shape.filters
            && codes.examples.iter().map(|maps| maps.shape).eq(signals.iter().map(Signal::shape))
    };
    DictionaryShape::of(dictionary) == shape
        && !meta.history.is_empty()
        && meta.best_start.iter().all(|best| best.filters.len() == dictionary.values.len() && !best.history.is_empty())
        && codes.iter().all(fits_signals)
        && [0, dictionary.values.len()].contains(&previous.len())
        && [&state.lambda, &state.split, &state.gamma].iter().all(|values| [0, samples].contains(&values.len()))
}
