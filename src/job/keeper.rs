//! Saves a run when that is due, and finds the run to go on from.

use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;

use super::identity::Identity;
use super::options::LearnOptions;
use super::prepare::Recipe;
use super::run::Run;
use super::setup::Survey;
use crate::backend::Problem;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::io::checkpoint::{self, RELEASE, Saved, SolverArrays};
use crate::io::{Checkpoint, Inputs};
use crate::model::{CoderState, Codes, Dictionary};
use crate::solver::stopping::StopReason;

/// A launcher gives the other ranks no time to save when one ends. So they save as they go: this
/// often, or as seldom as takes this share of their time.
const OFTEN: Duration = Duration::from_secs(1);
const SHARE_OF_TIME: f64 = 0.02;

/// A run to go on from.
pub struct Resumed {
    pub run: checkpoint::Run,
    pub beta: f64,
    pub filters: Vec<f64>,
    /// Empty if it is another release's.
    pub previous: Vec<f64>,
    pub codes: Option<(Dictionary, Codes, CoderState)>,
}

impl Resumed {
    /// `None` if it is another release's.
    pub fn solver<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_value(self.run.solver.clone()).ok().filter(|_| self.run.release == RELEASE)
    }
}

pub struct Keeper<'a> {
    options: &'a LearnOptions,
    /// Only the first rank has it.
    checkpoint: Option<&'a Checkpoint>,
    identity: Identity,
    fingerprints: Vec<u32>,
    began: Instant,
    /// When it last saved, and how long that took.
    last: Option<(Instant, Duration)>,
}

impl<'a> Keeper<'a> {
    pub fn new(mut identity: Identity, survey: &Survey<'a>, recipe: &Recipe<'_>) -> Self {
        let options = survey.options;
        identity.gather(&options.ranks);
        identity.describe(survey, recipe.preprocessing, recipe.beta);
        let checkpoint = options.checkpoint.as_ref().filter(|_| options.ranks.is_first());
        Self { options, checkpoint, identity, fingerprints: Vec::new(), began: Instant::now(), last: None }
    }

    /// The run to go on from, if one is asked for and there is one. It is that of this very job. The
    /// first rank reads it for all. A run that starts afresh sets an earlier one's file aside.
    pub fn saved(&self, problem: Problem<'_>, with_codes: bool, observer: Observer<'_>) -> Result<Option<Resumed>> {
        let mut own = self.read(problem, with_codes, observer)?;
        let ranks = &self.options.ranks;
        if ranks.count() == 1 {
            return Ok(own);
        }
        own.iter_mut().for_each(|own| own.run.inputs.clear());
        let text = own.map(|own| serde_json::json!((own.run, own.beta, own.filters, own.previous)).to_string());
        let sent = serde_json::from_slice(&ranks.gather(text.unwrap_or_default().as_bytes())[0]).ok();
        Ok(sent.map(|(run, beta, filters, previous)| Resumed { run, beta, filters, previous, codes: None }))
    }

    fn read(&self, problem: Problem<'_>, with_codes: bool, observer: Observer<'_>) -> Result<Option<Resumed>> {
        let Some(checkpoint) = self.checkpoint else { return Ok(None) };
        let path = checkpoint.path().display();
        if !checkpoint.resume {
            if let Some(aside) = checkpoint.set_aside()? {
                observer(Event::Warning(format!(
                    "starting afresh, so an earlier run's checkpoint is now {}; to go on from it, rename it to {path} and pass --resume",
                    aside.display()
                )));
            }
            return Ok(None);
        } else if !checkpoint.path().exists() {
            observer(Event::Note(format!("there is no {path}, so the run starts afresh")));
            return Ok(None);
        }
        let saved = checkpoint.read(with_codes)?;
        if let Some(change) = self.identity.change_since(&saved.run) {
            return Err(self.refusal(change));
        }
        if !fits(&saved, problem) {
            return Err(self.refusal("its arrays do not fit this job, so it is damaged; restore it".into()));
        }
        let Saved { run, dictionary, codes, arrays: SolverArrays { previous, state } } = saved;
        observer(Event::Note(format!(
            "going on from iteration {} of {path}",
            run.history.last().map_or(0, |last| last.0)
        )));
        let beta = dictionary.training().map_or(0.0, |training| training.beta);
        let filters = dictionary.values.clone();
        Ok(Some(Resumed { run, beta, filters, previous, codes: codes.map(|codes| (dictionary, codes, state)) }))
    }

    fn refusal(&self, problem: String) -> Error {
        let name =
            self.checkpoint.map_or("the checkpoint".into(), |checkpoint| checkpoint.path().display().to_string());
        Error::data(&name, format!("{problem}, or leave out --resume to start afresh"))
    }

    /// For online learning. An input that the saved run had not come to may have been mended since.
    pub fn check_inputs(&mut self, fingerprints: Vec<u32>, inputs: &Inputs) -> Result<()> {
        let has_changed = |&item: &usize| fingerprints[item] != 0 && fingerprints[item] != inputs.fingerprint(item);
        let change = if fingerprints.len() != inputs.count() {
            Some(format!("there were {} inputs, but are now {}", fingerprints.len(), inputs.count()))
        } else {
            let own = (0..inputs.count()).filter(|_| self.checkpoint.is_some()).find(has_changed);
            own.map(|item| format!("the input {} has changed", inputs.name_of(item)))
        };
        self.fingerprints = fingerprints;
        change.map_or(Ok(()), |change| Err(self.refusal(format!("{change}; give the inputs that it was made with"))))
    }

    /// For online learning: notes items that have been read.
    pub fn note_inputs(&mut self, items: impl Iterator<Item = usize>, inputs: &Inputs) {
        if self.checkpoint.is_some() {
            self.fingerprints.resize(inputs.count(), 0);
            items.for_each(|item| self.fingerprints[item] = inputs.fingerprint(item));
        }
    }

    /// After a check, which may have found a `reason` to stop.
    pub fn is_due(&self, reason: Option<StopReason>) -> bool {
        let Some(checkpoint) = self.checkpoint else { return false };
        // A file that online learning cannot read ends it without warning too.
        let is_exposed = self.options.ranks.count() > 1 || self.options.batch_size.is_some();
        match (reason, self.last) {
            (Some(reason), _) => self.options.keeps_checkpoint_after(reason),
            (None, None) => is_exposed || self.began.elapsed() >= checkpoint.every,
            (None, Some((then, took))) if is_exposed => {
                then.elapsed() >= OFTEN.max(took.div_f64(SHARE_OF_TIME)).min(checkpoint.every)
            }
            (None, Some((then, _))) => then.elapsed() >= checkpoint.every,
        }
    }

    /// A full disk is no reason to end a run that may yet be saved, so it is only a warning.
    pub fn save(
        &mut self,
        run: &Run<'_>,
        (solver, coding_iterations): (serde_json::Value, usize),
        (dictionary, codes): (&Dictionary, Option<&Codes>),
        arrays: &SolverArrays,
        observer: Observer<'_>,
    ) {
        let (began, Some(checkpoint)) = (Instant::now(), self.checkpoint) else { return };
        let run = checkpoint::Run {
            release: RELEASE.into(),
            inputs: self.identity.inputs.clone(),
            fingerprints: self.fingerprints.clone(),
            model: self.identity.model.clone(),
            coding_iterations,
            history: run.history.iter().map(|record| (record.iteration, record.seconds, record.objective)).collect(),
            solver,
        };
        if let Err(error) = checkpoint.write(&run, dictionary, codes, arrays) {
            observer(Event::Warning(format!("no new checkpoint was saved: {error}")));
        }
        self.last = Some((Instant::now(), began.elapsed()));
    }
}

fn fits(Saved { run, dictionary, codes, arrays }: &Saved, problem: Problem<'_>) -> bool {
    let state = &arrays.state;
    let samples = problem.signals.iter().map(|signal| signal.samples.len()).sum();
    let fits_codes = |codes: &Codes| {
        codes.filters == problem.filters
            && codes.examples.iter().map(|maps| maps.shape).eq(problem.signals.iter().map(|signal| signal.shape))
    };
    dictionary.array_shape() == [&[problem.filters, problem.channels], problem.filter_size.sizes()].concat()
        && dictionary.training().is_some_and(|training| training.beta > 0.0)
        && (!run.history.is_empty() && codes.iter().all(fits_codes))
        && [0, dictionary.values.len()].contains(&arrays.previous.len())
        && [&state.lambda, &state.split, &state.gamma].iter().all(|values| [0, samples].contains(&values.len()))
}
