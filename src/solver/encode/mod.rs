//! Coding with a fixed dictionary: the loop that takes examples through a device.

mod coding_state;
mod example;
mod tiled;

use std::time::Instant;

pub use coding_state::CodingState;
pub use example::{Example, SquaredError};
pub use tiled::tile_margins;

use super::stopping::{Record, StopCriteria, StopReason, StopWindow};
use super::warnings::{self, FinishedRun};
use super::{SolverSettings, duality_gap, scaled_codes};
use crate::backend::{BackendBuilder, FilterVector, ResidentBackend};
use crate::error::Result;
use crate::event::{Event, Observer};
use crate::model::{Dictionary, Penalty, ProblemSpec, Requirements, Shape, Signal, Tiling, WeightLayout};

/// The objective's change over the stopping window must be within this fraction of the tolerance. With smooth filters
/// the error may fall as slowly as 1/iterations, and then the remaining error is twice the gain of the last third.
pub const FRACTION_OF_TOLERANCE: f64 = 0.4;
pub const STOP_WINDOW: StopWindow = StopWindow { min_iterations: 10, fraction: 1.0 / 3.0 };
/// The iterations to wait for a first nonzero code. With β just below ‖Dᵀx‖∞, rounding may keep all codes at zero.
const MAX_ITERATIONS_WITHOUT_CODES: usize = 2000;

/// The history of examples that stop together. Its seconds count from its own start.
pub struct CodingRun {
    pub history: Vec<Record>,
    pub reason: StopReason,
}

impl CodingRun {
    /// The history as if both runs had advanced together, each keeping its last objective after it stopped. The result
    /// has converged only if both runs have.
    pub fn merge(self, other: Self) -> Self {
        let severity = |reason: &StopReason| (*reason != StopReason::ZeroCodes, *reason != StopReason::Converged);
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

pub struct EncoderSettings<'a> {
    /// The penalty's β is ignored: each call of the encoder gives its own.
    pub requirements: Requirements,
    pub rho: Option<f64>,
    /// Examples with more positions than this are coded in tiles.
    pub max_tile_positions: usize,
    /// Whether the tiles may shrink when a GPU runs out of memory. Examples that stop together cannot have tiles.
    pub allows_tiles: bool,
    /// Whether to compute each example's `lower_bound` and `error`.
    pub computes_quality: bool,
    pub is_interrupted: &'a dyn Fn() -> bool,
}

/// Examples with equal keys can use the same backend.
#[derive(PartialEq)]
struct BackendKey {
    shape: Shape,
    is_masked: bool,
    weights: WeightLayout,
}

impl BackendKey {
    fn of(example: &Example) -> Self {
        Self { shape: example.maps.shape, is_masked: example.signal.mask.is_some(), weights: example.weights.layout() }
    }
}

/// An example that is being coded.
struct ActiveExample {
    index: usize,
    state: CodingState,
    backend: Box<dyn ResidentBackend>,
}

pub struct Encoder<'a> {
    builder: BackendBuilder,
    dictionary: &'a Dictionary,
    /// The root mean square of the filters' norms.
    filter_norm: f64,
    settings: EncoderSettings<'a>,
    /// The last backend that was used. The next example with the same key reuses it.
    idle: Option<(BackendKey, Box<dyn ResidentBackend>)>,
    /// The most tiles that an example has had.
    pub max_tiles: usize,
}

impl<'a> Encoder<'a> {
    pub fn new(builder: BackendBuilder, dictionary: &'a Dictionary, settings: EncoderSettings<'a>) -> Self {
        Self { builder, dictionary, filter_norm: dictionary.filter_norm(), settings, idle: None, max_tiles: 1 }
    }

    /// ‖Dᵀx‖∞ at the input's scale.
    pub fn largest_correlation(&mut self, example: &Example) -> Result<f64> {
        loop {
            let result = match self.tiling(example) {
                Some(tiling) => self.largest_correlation_in_tiles(example, &tiling),
                None => self.largest_correlation_of_whole(example),
            };
            match result {
                Err(error) => self.shrink_tiles(example, error)?,
                found => return found,
            }
        }
    }

    /// Codes examples that stop together. Only a single example can be cut into tiles.
    pub fn code(
        &mut self,
        examples: &mut [Example],
        beta: f64,
        criteria: StopCriteria,
        observer: Observer<'_>,
    ) -> Result<CodingRun> {
        loop {
            let tiling = self.tiling(&examples[0]);
            self.max_tiles = self.max_tiles.max(tiling.map_or(1, |tiling| tiling.count()));
            let result = match tiling {
                Some(tiling) => self.code_in_tiles(&mut examples[0], &tiling, beta, criteria, observer),
                None => self.code_whole(examples, beta, criteria, self.settings.computes_quality, observer),
            };
            match result {
                Err(error) => self.shrink_tiles(&examples[0], error)?,
                run => return run,
            }
            // Without tiles, the signal has not changed.
            if tiling.is_none() {
                examples[0].maps.codes.clear();
            }
            examples[0].reset(self.dictionary);
            observer(Event::Note("the GPU ran out of memory, so coding goes on in smaller tiles".into()));
        }
    }

    fn tiling(&self, example: &Example) -> Option<Tiling> {
        let margins = tile_margins(self.dictionary.size);
        Some(Tiling::new(example.maps.shape, margins, self.settings.max_tile_positions)).filter(|all| all.count() > 1)
    }

    fn penalty(&self, beta: f64) -> Penalty {
        Penalty { beta, ..self.settings.requirements.penalty }
    }

    fn spec(&self, example: &Example) -> ProblemSpec {
        let spec = ProblemSpec::of_signals(example.signals(), self.dictionary.count(), self.dictionary.size);
        ProblemSpec { weights: example.weights.layout(), requirements: self.settings.requirements, ..spec }
    }

    fn solver_settings(&self, example: &Example, beta: f64) -> SolverSettings {
        let penalty = self.penalty(beta).divided_by(example.scale);
        let code_scale = Signal::rms(example.signals()) / (penalty.beta * self.filter_norm);
        SolverSettings { penalty, schedule: self.settings.requirements.schedule, rho: self.settings.rho, code_scale }
    }

    /// A backend that holds the example and uses the dictionary.
    fn load(&mut self, example: &Example) -> Result<Box<dyn ResidentBackend>> {
        let spec = self.spec(example);
        if let Some((_, mut backend)) = self.idle.take().filter(|(key, _)| *key == BackendKey::of(example)) {
            backend.load(example.problem(&spec));
            return Ok(backend);
        }
        let mut backend = self.builder.build(example.problem(&spec))?;
        backend.write_filters(FilterVector::Dictionary, &self.dictionary.values);
        backend.use_dictionary();
        Ok(backend)
    }

    fn largest_correlation_of_whole(&mut self, example: &Example) -> Result<f64> {
        let mut backend = self.load(example)?;
        let correlation = backend.largest_correlation()? * example.scale;
        self.idle = Some((BackendKey::of(example), backend));
        Ok(correlation)
    }

    fn code_whole(
        &mut self,
        examples: &mut [Example],
        beta: f64,
        criteria: StopCriteria,
        computes_quality: bool,
        observer: Observer<'_>,
    ) -> Result<CodingRun> {
        let start_time = Instant::now();
        let total_objective = |examples: &[Example]| examples.iter().map(|example| example.objective.total()).sum();
        let mut active = self.activate(examples, beta, observer)?;
        let mut history = Vec::new();
        let mut iteration = 0;
        let reason = loop {
            let objective = total_objective(examples);
            history.push(Record { iteration, seconds: start_time.elapsed().as_secs_f64(), objective });
            observer(Event::Progress { iteration, objective, done: criteria.fraction_done(&history, STOP_WINDOW) });
            // The first codes take some iterations to appear, and until then the objective does not change.
            let has_started =
                active.iter().all(|example| example.state.has_codes) || iteration > MAX_ITERATIONS_WITHOUT_CODES;
            let criteria = StopCriteria { plateau: criteria.plateau.filter(|_| has_started), ..criteria };
            let interrupted = (self.settings.is_interrupted)().then_some(StopReason::Interrupted);
            let zero_codes = active.is_empty().then_some(StopReason::ZeroCodes);
            if let Some(reason) = interrupted.or(zero_codes).or(criteria.reason(&history, STOP_WINDOW)) {
                break reason;
            }
            for ActiveExample { index, state, backend } in &mut active {
                let example = &mut examples[*index];
                example.objective = state.advance(&mut **backend, &criteria)?.scaled(example.scale);
                iteration = state.iteration;
            }
        };
        for ActiveExample { index, mut backend, .. } in active {
            let example = &mut examples[index];
            if iteration > 0 {
                example.maps.codes = scaled_codes(backend.read_codes()?.remove(0), example.scale);
                example.objective.penalty =
                    self.penalty(beta).value(&example.maps.codes, example.maps.shape.volume(), &example.weights);
            }
            if computes_quality {
                let residual =
                    if iteration > 0 { backend.read_residual()?.remove(0) } else { example.initial_residual() };
                self.compute_quality(example, &mut *backend, beta, &residual)?;
            }
            self.idle = Some((BackendKey::of(example), backend));
        }
        history.last_mut().expect("the loop has run").objective = total_objective(examples);
        let finished = FinishedRun {
            reason,
            history: &history,
            zero_objective: history[0].objective,
            nonzeros: examples.iter().map(|example| example.maps.codes.len()).sum(),
            has_fixed_rho: self.settings.rho.is_some(),
        };
        Ok(CodingRun { reason: finished.review(observer), history })
    }

    /// Loads the examples that will have a nonzero code, and finishes the others at once.
    fn activate(&mut self, examples: &mut [Example], beta: f64, observer: Observer<'_>) -> Result<Vec<ActiveExample>> {
        let mut active = Vec::new();
        for (index, example) in examples.iter_mut().enumerate() {
            if (self.settings.is_interrupted)() {
                example.set_error(&example.initial_residual());
                continue;
            }
            let mut backend = self.load(example)?;
            let largest = backend.largest_correlation()? * example.scale;
            warnings::beta_too_small(beta, largest).into_iter().for_each(&mut *observer);
            if beta * example.weights.min() < largest {
                let state = CodingState::new(self.solver_settings(example, beta));
                active.push(ActiveExample { index, state, backend });
            } else {
                observer(warnings::beta_too_large(&example.maps.name, beta, largest));
                example.set_error(&example.initial_residual());
                example.lower_bound = example.objective.total();
                self.idle = Some((BackendKey::of(example), backend));
            }
        }
        Ok(active)
    }

    fn compute_quality(
        &self,
        example: &mut Example,
        backend: &mut dyn ResidentBackend,
        beta: f64,
        residual: &[f64],
    ) -> Result<()> {
        let spec = self.spec(example);
        let penalty = self.penalty(beta).divided_by(example.scale);
        let bound = duality_gap::lower_bound(backend, example.problem(&spec), self.dictionary, penalty, residual)?;
        example.lower_bound = bound * example.scale.powi(2);
        example.set_error(residual);
        Ok(())
    }
}
