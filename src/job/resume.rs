//! The way from a learner to a checkpoint and back.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::keeper::{Keeper, Resumed};
use super::prepare::scaled;
use super::run::Run;
use crate::backend::{FilterVector, Method, Problem};
use crate::error::Result;
use crate::event::Observer;
use crate::io::checkpoint::SolverArrays;
use crate::model::{Code, CoderState, Codes, Dictionary};
use crate::solver::learn::{Learner, Tuning};
use crate::solver::rho::Rho;

/// Codes that are found anew have caught up once a round gains less than this share of the objective.
const CAUGHT_UP: f64 = 1e-4;

/// [`crate::io::checkpoint::Run::solver`].
#[derive(Serialize, Deserialize)]
struct Solver {
    is_working_set: bool,
    tuning: Tuning,
    /// The tolerance and the target.
    goal: (f64, Option<f64>),
}

impl Solver {
    fn of(learner: &Learner<'_>, run: &Run<'_>) -> Self {
        let goal = (run.options.solve.tolerance, run.options.solve.target_objective);
        Self { is_working_set: run.setup.method == Method::WorkingSet, tuning: learner.tuning.clone(), goal }
    }
}

/// With `codes` to fill, it saves those and the coder's state too.
pub fn save(
    keeper: &mut Keeper<'_>,
    learner: &mut Learner<'_>,
    run: &Run<'_>,
    mut codes: Option<&mut Codes>,
    observer: Observer<'_>,
) -> Result<()> {
    let dictionary = run.dictionary(learner.backend)?;
    let mut arrays =
        SolverArrays { previous: learner.backend.read_filters(FilterVector::Previous)?, ..SolverArrays::default() };
    if let Some(codes) = &mut codes {
        run.fill(codes, learner.backend.read_codes()?, &dictionary);
        arrays.state = learner.backend.read_state()?;
    }
    let state = (serde_json::json!(Solver::of(learner, run)), learner.coding_iterations);
    keeper.save(run, state, (&dictionary, codes.as_deref()), &arrays, observer);
    Ok(())
}

/// Puts a learner, whose back end is using the saved dictionary, where the saved run was.
pub fn take_up(saved: Resumed, learner: &mut Learner<'_>, run: &mut Run<'_>, problem: Problem<'_>) -> Result<()> {
    let own = Solver::of(learner, run);
    let last = run.last();
    learner.iteration = last.iteration;
    learner.coding_iterations = saved.run.coding_iterations.max(1);
    let solver = saved.solver::<Solver>().filter(|solver| solver.is_working_set == own.is_working_set);
    let is_same_coder = solver.is_some();
    if let Some(solver) = solver.filter(|_| !saved.previous.is_empty()) {
        learner.tuning = solver.tuning;
        learner.tuning.converged &= solver.goal == own.goal;
        learner.backend.write_filters(FilterVector::Previous, &saved.previous);
    } else {
        // The bold ρ of a start would undo a run that is well on.
        learner.tuning.rho = Rho::new(&run.settings());
    }
    if let Some((dictionary, codes, state)) = saved.codes {
        let codes: Vec<Vec<Code>> =
            codes.examples.into_iter().map(|maps| scaled(maps.codes, 1.0 / run.scale)).collect();
        let state = if is_same_coder { state } else { CoderState::default() };
        let needs_split = problem.is_masked() && !own.is_working_set;
        if !state.lambda.is_empty()
            && state.earlier.iter().any(|codes| !codes.is_empty())
            && needs_split != state.split.is_empty()
        {
            learner.resume(&codes, &state)?;
        } else {
            learner.resume(&codes, &as_if_optimal(problem, &dictionary, &codes, state.lambda))?;
            learner.recode()?;
        }
    } else {
        learner.catch_up(last.objective / run.scale.powi(2), CAUGHT_UP)?;
    }
    run.history.last_mut().expect("it has a last record").objective = learner.objective.times(run.scale).total();
    Ok(())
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
    let sigma = problem.sigma();
    let is_masked = problem.is_masked();
    let split = images
        .iter()
        .flatten()
        .zip(&lambda)
        .filter(|_| is_masked)
        .map(|(image, lambda)| lambda + image / sigma)
        .collect();
    CoderState { earlier: codes.to_vec(), lambda, split, gamma: Vec::new() }
}
