//! What ties a checkpoint to its job, and the way from a learner to a checkpoint and back.

use std::collections::BTreeMap;
use std::time::Instant;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::lineup::Lineup;
use super::options::{Beta, LearnOptions, Start};
use crate::backend::{Filters, Method, Problem};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::io::Checkpoint;
use crate::io::checkpoint::{Input, RELEASE, Run, Saved, SolverArrays};
use crate::model::{Code, CoderState, Codes, Dictionary, Preprocessing, Signal, digest};
use crate::solver::learn::{Learner, Tuning};
use crate::solver::stopping::Record;

/// [`Run::solver`].
#[derive(Serialize, Deserialize)]
struct Solver {
    is_working_set: bool,
    tuning: Tuning,
}

pub struct Keeper<'a> {
    checkpoint: &'a Checkpoint,
    inputs: Vec<Input>,
    model: BTreeMap<String, String>,
    last_saved: Instant,
}

impl<'a> Keeper<'a> {
    /// For signals as they were read.
    pub fn new(checkpoint: &'a Checkpoint, signals: &[Signal]) -> Self {
        let input = |signal: &Signal| Input {
            name: signal.name.clone(),
            shape: [&[signal.channels()], signal.shape.sizes()].concat(),
            samples: digest(signal.samples.iter().chain(signal.mask.iter().flatten()).copied()),
            file: signal.storage.digest.clone().filter(|_| signal.mask.is_none()),
        };
        Self {
            checkpoint,
            inputs: signals.par_iter().map(input).collect(),
            model: BTreeMap::new(),
            last_saved: Instant::now(),
        }
    }

    /// Notes the options that shape the model, once their defaults are known. These texts are stored,
    /// so none may change.
    pub fn describe(&mut self, options: &LearnOptions, lineup: &Lineup<'_>, preprocessing: Preprocessing, beta: Beta) {
        let (solve, sizes) = (&options.solve, &lineup.constraints.sizes);
        let switch = |is_on: bool| if is_on { "on" } else { "off" }.to_owned();
        let of_file = |digest: Option<String>| {
            digest.map_or("none".into(), |digest| format!("a file with the digest {digest:.12}"))
        };
        let several: Vec<String> =
            sizes.chunk_by(|a, b| a == b).map(|run| format!("{}:{}", run[0], run.len())).collect();
        let start = match &options.start {
            Some(Start::Dictionary(dictionary)) => of_file(Some(dictionary.fingerprint())),
            _ => if lineup.starts_at_random() { "random" } else { "patches" }.into(),
        };
        let weights =
            solve.l1_weights.as_ref().map(|weights| digest(weights.values.iter().map(|&weight| weight.into())));
        let model = [
            ("--filters", lineup.filters.to_string()),
            ("--filter-size", if several.is_empty() { lineup.size.to_string() } else { several.join(",") }),
            (
                "--beta",
                match beta {
                    Beta::Value(beta) => beta.to_string(),
                    Beta::Ratio(ratio) => format!("a ratio of {ratio}"),
                },
            ),
            (
                "--preprocess",
                match preprocessing {
                    Preprocessing::Highpass { weight } => format!("highpass with the weight {weight}"),
                    other => format!("{other:?}").to_lowercase(),
                },
            ),
            ("--boundary", format!("{:?}", solve.boundary).to_lowercase()),
            ("--schedule", format!("{:?}", solve.schedule).to_lowercase()),
            ("--rho", solve.rho.map_or("none".into(), |rho| rho.to_string())),
            ("--l1-weights", of_file(weights)),
            ("--l2-weight", solve.l2_weight.to_string()),
            ("--group-weight", solve.group_weight.to_string()),
            ("--non-negative-codes", switch(solve.non_negative_codes)),
            ("--non-negative-filters", switch(options.non_negative_filters)),
            ("--zero-mean-filters", switch(options.zero_mean_filters)),
            ("--fixed-filters", of_file(options.fixed_filters.as_ref().map(Dictionary::fingerprint))),
            ("--init", start),
            ("--seed", options.seed.to_string()),
        ];
        self.model = model.map(|(flag, value)| (flag.to_owned(), value)).into();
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
        if let Some(change) = self.changed_input(&saved.run) {
            return refuse(format!("{change}; give the inputs, masks and flags that it was made with"));
        }
        if let Some((flag, then, now)) = saved
            .run
            .model
            .iter()
            .find_map(|(flag, then)| self.model.get(flag).filter(|now| *now != then).map(|now| (flag, then, now)))
        {
            return refuse(format!("{flag} was {then}, but is now {now}; set it as it was"));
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

    /// Files may be renamed or moved.
    fn changed_input(&self, run: &Run) -> Option<String> {
        // Another release may round a JPEG otherwise.
        let is_same = |(then, now): (&Input, &Input)| {
            then.shape == now.shape
                && (then.samples == now.samples
                    || (run.release != RELEASE && then.file.is_some() && then.file == now.file))
        };
        let same = run.inputs.iter().zip(&self.inputs).take_while(|&pair| is_same(pair)).count();
        let has = |inputs: &[Input], input: &Input| {
            inputs.iter().any(|other| other.name == input.name || other.samples == input.samples)
        };
        Some(match (run.inputs.get(same), self.inputs.get(same)) {
            (None, None) => return None,
            (Some(then), Some(now)) if then.name == now.name => format!("the input {} has changed", now.name),
            (Some(then), _) if !has(&self.inputs[same..], then) => format!("the input {} is missing", then.name),
            (_, Some(now)) if !has(&run.inputs[same..], now) => format!("the input {} is new", now.name),
            (then, now) => format!("the input {} has another place in the order", then.or(now)?.name),
        })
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
            inputs: self.inputs.clone(),
            model: self.model.clone(),
            coding_iterations: learner.coding_iterations,
            history: history.iter().map(|record| (record.iteration, record.seconds, record.objective)).collect(),
            solver: serde_json::json!(Solver {
                is_working_set: method == Method::WorkingSet,
                tuning: learner.tuning.clone()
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
    learner: &mut Learner<'_>,
    method: Method,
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
    let codes: Vec<Vec<Code>> =
        codes.examples.into_iter().map(|maps| super::learn::scaled(maps.codes, 1.0 / scale)).collect();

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
