//! The way from a learner to a checkpoint and back.

use std::time::Instant;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::identity::Identity;
use super::options::SolveOptions;
use super::prepare::scaled;
use crate::backend::{Filters, Method, Problem};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::io::Checkpoint;
use crate::io::checkpoint::{RELEASE, Run, Saved, SolverArrays};
use crate::model::{Code, CoderState, Codes, Dictionary, Signal};
use crate::solver::learn::{Learner, Tuning};
use crate::solver::stopping::Record;

/// [`Run::solver`].
#[derive(Serialize, Deserialize)]
struct Solver {
    is_working_set: bool,
    tuning: Tuning,
    goal: Goal,
}

/// The tolerance and the target.
type Goal = (f64, Option<f64>);

pub struct Keeper<'a> {
    checkpoint: &'a Checkpoint,
    pub identity: Identity,
    goal: Goal,
    last_saved: Instant,
}

impl<'a> Keeper<'a> {
    /// For signals as they were read.
    pub fn new(checkpoint: &'a Checkpoint, options: &SolveOptions, signals: &[Signal]) -> Self {
        Self {
            checkpoint,
            identity: Identity::of(signals),
            goal: (options.tolerance, options.target_objective),
            last_saved: Instant::now(),
        }
    }

    /// The run to go on from, if one is asked for and there is one. It is that of this very job.
    pub fn saved(&self, problem: Problem<'_>, observer: Observer<'_>) -> Result<Option<Saved>> {
        let path = self.checkpoint.path();
        if !self.checkpoint.resume {
            return Ok(None);
        } else if !path.exists() {
            observer(Event::Note(format!("there is no {}, so the run starts afresh", path.display())));
            return Ok(None);
        }
        let saved = self.checkpoint.read()?;
        let refuse =
            |problem: String| Err(Error::file(path, format!("{problem}, or leave out --resume to start afresh")));
        if let Some(change) = self.identity.change_since(&saved.run) {
            return refuse(change);
        }
        if !fits(&saved, problem) {
            return refuse("its arrays do not fit this job, so it is damaged; restore it".into());
        }
        observer(Event::Note(format!(
            "going on from iteration {} of {}",
            saved.run.history.last().map_or(0, |last| last.0),
            path.display()
        )));
        Ok(Some(saved))
    }

    pub fn is_due(&self) -> bool {
        self.last_saved.elapsed() >= self.checkpoint.every
    }

    /// A full disk is no reason to end a run that may yet be saved, so it is only a warning.
    pub fn save(
        &mut self,
        (learner, method): (&mut Learner<'_>, Method),
        (dictionary, codes): (&Dictionary, &Codes),
        history: &[Record],
        observer: Observer<'_>,
    ) -> Result<()> {
        let arrays = SolverArrays {
            previous: learner.backend.read_filters(Filters::Previous)?,
            state: learner.backend.read_state()?,
        };
        let run = Run {
            release: RELEASE.into(),
            inputs: self.identity.inputs.clone(),
            model: self.identity.model.clone(),
            coding_iterations: learner.coding_iterations,
            history: history.iter().map(|record| (record.iteration, record.seconds, record.objective)).collect(),
            solver: serde_json::json!(Solver {
                is_working_set: method == Method::WorkingSet,
                tuning: learner.tuning.clone(),
                goal: self.goal
            }),
        };
        if let Err(error) = self.checkpoint.write(&run, dictionary, codes, &arrays) {
            observer(Event::Warning(format!("no new checkpoint was saved: {error}")));
        }
        self.last_saved = Instant::now();
        Ok(())
    }
}

fn fits(Saved { run, dictionary, codes, arrays }: &Saved, problem: Problem<'_>) -> bool {
    let (state, samples) = (&arrays.state, problem.signals.iter().map(|signal| signal.samples.len()).sum());
    dictionary.array_shape() == [&[problem.filters, problem.channels()], problem.filter_size.sizes()].concat()
        && (codes.filters == problem.filters && codes.beta > 0.0 && !run.history.is_empty())
        && codes.examples.iter().map(|maps| maps.shape).eq(problem.signals.iter().map(|signal| signal.shape))
        && [0, dictionary.values.len()].contains(&arrays.previous.len())
        && [&state.lambda, &state.split, &state.gamma].iter().all(|values| [0, samples].contains(&values.len()))
}

/// Puts a learner, whose back end is using the saved dictionary, where the saved run was. Returns
/// that run's history. The signals were divided by `scale`.
pub fn take_up(
    saved: Saved,
    (learner, method): (&mut Learner<'_>, Method),
    options: &SolveOptions,
    problem: Problem<'_>,
    scale: f64,
) -> Result<Vec<Record>> {
    let Saved { run, dictionary, codes, arrays: SolverArrays { previous, state } } = saved;
    let mut history: Vec<Record> = run
        .history
        .into_iter()
        .map(|(iteration, seconds, objective)| Record { iteration, seconds, objective })
        .collect();
    let last = history.last_mut().expect("`fits` has checked");
    (learner.iteration, learner.coding_iterations) = (last.iteration, run.coding_iterations.max(1));
    let codes: Vec<Vec<Code>> = codes.examples.into_iter().map(|maps| scaled(maps.codes, 1.0 / scale)).collect();

    let solver = serde_json::from_value::<Solver>(run.solver).ok();
    let solver =
        solver.filter(|solver| run.release == RELEASE && solver.is_working_set == (method == Method::WorkingSet));
    let mut state = if solver.is_some() { state } else { CoderState::default() };
    let needs_split = problem.is_masked() && method != Method::WorkingSet;
    let is_whole = !state.lambda.is_empty()
        && state.earlier.iter().any(|codes| !codes.is_empty())
        && needs_split != state.split.is_empty();
    if let Some(solver) = solver.filter(|_| !previous.is_empty()) {
        learner.tuning = solver.tuning;
        learner.tuning.converged &= solver.goal == (options.tolerance, options.target_objective);
        learner.backend.write_filters(Filters::Previous, &previous);
    }
    if !is_whole {
        state = as_if_optimal(problem, &dictionary, &codes, state.lambda);
    }
    learner.resume(&codes, &state)?;
    if !is_whole {
        learner.recode()?;
    }
    last.objective = learner.objective.times(scale).total();
    Ok(history)
}

/// At the optimum the codes stand still, λ = w²(Dz − x), and v = λ + Dz/σ. A λ that is known is better.
fn as_if_optimal(
    problem: Problem<'_>,
    dictionary: &Dictionary,
    codes: &[Vec<Code>],
    mut lambda: Vec<f64>,
) -> CoderState {
    let images: Vec<Vec<f64>> = problem
        .signals
        .par_iter()
        .zip(codes)
        .map(|(signal, codes)| dictionary.synthesize(signal.shape, codes))
        .collect();
    let samples = problem.signals.iter().flat_map(|signal| signal.samples.iter().zip(signal.weights()));
    if lambda.is_empty() {
        lambda.extend(images.iter().flatten().zip(samples).map(|(image, (x, w))| w * w * (image - x)));
    }
    let (sigma, is_masked) = (problem.sigma(), problem.is_masked());
    let split = images
        .iter()
        .flatten()
        .zip(&lambda)
        .filter(|_| is_masked)
        .map(|(image, lambda)| lambda + image / sigma)
        .collect();
    CoderState { earlier: codes.to_vec(), lambda, split, gamma: Vec::new() }
}
