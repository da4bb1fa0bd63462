//! Coding with a fixed dictionary: the loop that takes examples through a device.

mod coding_state;
mod example;
mod optimality;
mod switch;
mod tally;
mod tiled;

use std::time::Instant;

pub use coding_state::CodingState;
pub use example::{CodingResult, Example};
use optimality::{Evidence, Trend};
pub use switch::Fallback;
use tally::WarningTally;
pub use tiled::{TileSource, TileWindow, tile_margins};

use super::duality_gap::DualPoints;
use super::stopping::{Record, StopCriteria, StopReason, StopWindow};
use super::warnings::{self, FinishedRun};
use super::{SolverSettings, duality_gap, scaled_codes, warm_start};
use crate::backend::{BackendBuilder, FilterVector, ResidentBackend};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{CodesOutput, Dictionary, Penalty, ProblemSpec, Requirements, Shape, Signal, WeightLayout};

/// The objective's change over the stopping window must be within this fraction of the tolerance. With smooth filters
/// the error may fall as slowly as 1/iterations, and then the remaining error is twice the gain of the last third.
pub const FRACTION_OF_TOLERANCE: f64 = 0.4;
pub const STOP_WINDOW: StopWindow = StopWindow { min_iterations: 10, fraction: 1.0 / 3.0 };
/// Initial codes that do not improve in their first step get a check of optimality at once.
const FIRST_STEP: StopWindow = StopWindow { min_iterations: 1, fraction: 0.0 };
/// The iterations to wait for a first nonzero code. With β just below ‖Dᵀx‖∞, rounding may keep all codes at zero.
const MAX_ITERATIONS_WITHOUT_CODES: usize = 2000;
/// After a check of optimality has failed, the next one waits until the iterations have grown by this factor.
const CHECK_GROWTH: f64 = 1.3;
/// The kinds of warning, as [`WarningTally`] takes them.
const ZERO_CODES: &str = "only zero codes";
const SMALL_BETA: &str = "a very small β";
const POOR_RESULT: &str = "a poor result";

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

fn last_iteration(history: &[Record]) -> usize {
    history.last().map_or(0, |last| last.iteration)
}

pub struct EncoderSettings<'a> {
    /// The penalty's β is ignored: each call of the encoder gives its own.
    pub requirements: Requirements,
    pub rho: Option<f64>,
    /// Examples with more positions than this are coded in tiles.
    pub max_tile_positions: usize,
    /// Whether the tiles may shrink when memory runs out. Examples that stop together cannot have tiles.
    pub allows_tiles: bool,
    /// The most nonzero codes that fit in memory at a time.
    pub max_nonzeros: f64,
    pub fallback: Option<Fallback>,
    /// Whether to check the optimality of the codes, and to compute each result's `lower_bound` and `error`.
    pub computes_quality: bool,
    /// Whether to refit the nonzero codes by least squares.
    pub debias: bool,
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
    pub settings: EncoderSettings<'a>,
    /// The last backend that was used. The next example with the same key reuses it.
    idle: Option<(BackendKey, Box<dyn ResidentBackend>)>,
    /// The most tiles that an example has had.
    pub max_tiles: usize,
    /// Whether every result so far has had a lower bound.
    pub has_all_bounds: bool,
    /// Whether any example has changed to the [`Fallback`].
    pub has_switched: bool,
    warnings: WarningTally,
}

impl<'a> Encoder<'a> {
    pub fn new(builder: BackendBuilder, dictionary: &'a Dictionary, settings: EncoderSettings<'a>) -> Self {
        Self {
            builder,
            dictionary,
            filter_norm: dictionary.filter_norm(),
            settings,
            idle: None,
            max_tiles: 1,
            has_all_bounds: true,
            has_switched: false,
            warnings: WarningTally::default(),
        }
    }

    /// Codes examples that stop together, and returns the result of each. A single example may be cut into tiles, and its
    /// codes then go to `output` as runs. All other codes are left in the examples' maps.
    pub fn code(
        &mut self,
        examples: &mut [Example],
        beta: f64,
        criteria: StopCriteria,
        output: &mut dyn CodesOutput,
        observer: Observer<'_>,
    ) -> Result<(CodingRun, Vec<CodingResult>)> {
        let shape = examples[0].maps.shape;
        while self.tiling(shape).count() == 1 {
            match self.code_whole(examples, beta, criteria, false, observer) {
                Ok(run) => return Ok((run, examples.iter_mut().map(Example::result).collect())),
                Err(error) => self.shrink_tiles(shape, error, observer)?,
            }
            examples[0].reset();
        }
        self.code_in_tiles(&examples[0], beta, criteria, output, observer).map(|(run, result)| (run, vec![result]))
    }

    /// One warning of each kind that the examples have had.
    pub fn into_warnings(self) -> impl Iterator<Item = Event> {
        self.warnings.into_warnings()
    }

    /// Forgets the warnings about codes that will not be returned.
    pub fn clear_warnings(&mut self) {
        self.warnings = WarningTally::default();
    }

    /// Refits the codes of a finished example by least squares.
    pub fn debias(&self, example: &mut Example, beta: f64) {
        let residual = example.debias(self.dictionary, self.penalty(beta));
        example.measure(self.dictionary, &residual);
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
        self.build(&self.builder, example)
    }

    fn build(&self, builder: &BackendBuilder, example: &Example) -> Result<Box<dyn ResidentBackend>> {
        let mut backend = builder.build(example.problem(&self.spec(example)))?;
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

    /// A tile gets no warning for zero codes, because a part of a signal may well be flat.
    fn code_whole(
        &mut self,
        examples: &mut [Example],
        beta: f64,
        mut criteria: StopCriteria,
        is_tile: bool,
        observer: Observer<'_>,
    ) -> Result<CodingRun> {
        let start_time = Instant::now();
        let total_objective = |examples: &[Example]| examples.iter().map(|example| example.objective.total()).sum();
        let zero_objective = total_objective(examples);
        let mut active = self.activate(examples, beta, is_tile)?;
        let mut history = Vec::new();
        // After a change of coder the stopping rules start again, so `history` and `iteration` count from that change.
        let mut before_switch: Vec<Record> = Vec::new();
        let mut max_nonzeros = self.settings.max_nonzeros;
        let mut iteration = 0;
        let mut next_check = 0;
        let mut has_results = false;
        let reason = loop {
            let objective = total_objective(examples);
            history.push(Record { iteration, seconds: start_time.elapsed().as_secs_f64(), objective });
            let done = criteria.fraction_done(&history, STOP_WINDOW);
            observer(Event::Progress { iteration: last_iteration(&before_switch) + iteration, objective, done });
            // The first codes take some iterations to appear, and until then the objective does not change.
            let has_started =
                active.iter().all(|example| example.state.nonzeros > 0.0) || iteration > MAX_ITERATIONS_WITHOUT_CODES;
            let plateau = criteria.plateau.filter(|_| has_started && iteration >= next_check);
            let interrupted = (self.settings.is_interrupted)().then_some(StopReason::Interrupted);
            let zero_codes = active.is_empty().then_some(StopReason::ZeroCodes);
            let may_be_solved = history.len() == 2 && before_switch.is_empty() && examples[0].may_be_solved;
            let window = if may_be_solved { FIRST_STEP } else { STOP_WINDOW };
            let mut reason =
                interrupted.or(zero_codes).or(StopCriteria { plateau, ..criteria }.reason(&history, window));
            // Examples stop together only for a target, so a run that converges has one example.
            if let (Some(StopReason::Converged), Some(plateau), [only]) = (reason, plateau, &mut active[..])
                && self.settings.computes_quality
            {
                let scale = objective.max(criteria.floor * history[0].objective);
                let trend =
                    if may_be_solved { Trend::of_first_step } else { Trend::of }(&history, scale, plateau.tolerance);
                let limit = StopCriteria { plateau: None, ..criteria }.reason(&history, STOP_WINDOW);
                reason = self.check_optimality(only, &mut examples[0], beta, &trend)?.or(limit);
                has_results = reason.is_some();
                next_check = (CHECK_GROWTH * iteration as f64) as usize;
            }
            if let Some(reason) = reason {
                break reason;
            }
            if before_switch.is_empty() && self.should_switch(&active, examples, &history, &criteria) {
                active = self.switch_to_admm(active, examples, beta, observer)?;
                criteria.max_iterations = criteria.max_iterations.map(|max| max - iteration);
                max_nonzeros = self.settings.fallback.as_ref().map_or(max_nonzeros, |fallback| fallback.max_nonzeros);
                before_switch = history;
                history = vec![Record { iteration: 0, ..before_switch[before_switch.len() - 1] }];
                next_check = 0;
            }
            for ActiveExample { index, state, backend } in &mut active {
                let example = &mut examples[*index];
                example.objective = state.advance(&mut **backend, &criteria)?.scaled(example.scale);
                iteration = state.iteration;
            }
            if active.iter().map(|example| example.state.nonzeros).sum::<f64>() > max_nonzeros {
                return Err(Error::too_dense());
            }
        };
        for mut finished in active {
            let example = &mut examples[finished.index];
            if !has_results {
                self.read_results(&mut finished, example, beta, self.settings.computes_quality && !is_tile)?;
            }
            if self.settings.debias {
                self.debias(example, beta);
            }
            // The next example begins with the planned coder again.
            self.idle = before_switch.is_empty().then(|| (BackendKey::of(example), finished.backend));
        }
        if !before_switch.is_empty() {
            let offset = last_iteration(&before_switch);
            before_switch
                .extend(history[1..].iter().map(|&record| Record { iteration: offset + record.iteration, ..record }));
            history = before_switch;
        }
        // Debiasing raises the objective on purpose, so the run is reviewed without it.
        let last = history.len() - 1;
        if !self.settings.debias {
            history[last].objective = total_objective(examples);
        }
        let nonzeros = examples.iter().map(|example| example.maps.codes.len()).sum();
        let has_fixed_rho = self.settings.rho.is_some();
        let finished = FinishedRun { reason, history: &history, zero_objective, nonzeros, has_fixed_rho };
        let reason = finished.review(&mut |warning| match nonzeros {
            0 if is_tile => {}
            0 => self.warnings.add(ZERO_CODES, warning),
            _ => self.warnings.add(POOR_RESULT, warning),
        });
        history[last].objective = total_objective(examples);
        Ok(CodingRun { reason, history })
    }

    /// Loads the examples that will have a nonzero code, and finishes the others at once.
    fn activate(&mut self, examples: &mut [Example], beta: f64, is_tile: bool) -> Result<Vec<ActiveExample>> {
        let mut active = Vec::new();
        for (index, example) in examples.iter_mut().enumerate() {
            if (self.settings.is_interrupted)() {
                example.set_error(&example.initial_residual());
                continue;
            }
            let mut backend = self.load(example)?;
            let largest = backend.largest_correlation()? * example.scale;
            if let Some(warning) = warnings::beta_too_small(beta, largest).filter(|_| !is_tile) {
                self.warnings.add(SMALL_BETA, warning);
            }
            if beta * example.weights.min() < largest {
                let mut state = CodingState::new(self.solver_settings(example, beta));
                if !example.start.is_empty() {
                    self.write_start(example, &mut state, &mut *backend)?;
                }
                active.push(ActiveExample { index, state, backend });
                continue;
            }
            if !is_tile {
                self.warnings.add(ZERO_CODES, warnings::beta_too_large(&example.maps.name, beta, largest));
            }
            example.set_error(&example.initial_residual());
            example.lower_bound = example.objective.total();
            self.idle = Some((BackendKey::of(example), backend));
        }
        Ok(active)
    }

    /// Makes the backend continue from the example's initial codes.
    fn write_start(
        &self,
        example: &mut Example,
        state: &mut CodingState,
        backend: &mut dyn ResidentBackend,
    ) -> Result<()> {
        let mut codes = [scaled_codes(std::mem::take(&mut example.start), example.scale.recip())];
        codes[0].retain(|code| code.value > 0.0 || !self.settings.requirements.penalty.non_negative);
        let spec = self.spec(example);
        let coder_state = warm_start::state_from_codes(example.problem(&spec), self.dictionary, &codes, Vec::new());
        backend.write_state(&codes, &coder_state, state.step(backend, 0), 1);
        example.objective = state.measure(backend)?.0.scaled(example.scale);
        Ok(())
    }

    /// Gives the example its codes and, with `computes_quality`, its error and its lower bound. Computing the bound may
    /// replace the backend's data. Returns the dual points if they were needed.
    fn read_results(
        &self,
        active: &mut ActiveExample,
        example: &mut Example,
        beta: f64,
        computes_quality: bool,
    ) -> Result<Option<DualPoints>> {
        let backend = &mut *active.backend;
        let has_run = active.state.iteration > 0 || active.state.nonzeros > 0.0;
        if has_run {
            example.maps.codes = scaled_codes(backend.read_codes()?.remove(0), example.scale);
            example.objective.penalty =
                self.penalty(beta).value(&example.maps.codes, example.maps.shape.volume(), &example.weights);
        }
        if computes_quality {
            let points = match has_run {
                true => DualPoints::read(backend)?,
                false => DualPoints { residual: example.initial_residual(), lambda: Vec::new() },
            };
            let spec = self.spec(example);
            let penalty = self.penalty(beta).divided_by(example.scale);
            let bound = points.lower_bound(backend, example.problem(&spec), self.dictionary, penalty)?;
            example.lower_bound = bound * example.scale.powi(2);
            example.measure(self.dictionary, &points.residual);
            return Ok(Some(points));
        }
        Ok(None)
    }

    /// Reads the results of an example whose objective has become flat, and returns a reason to stop. If there is none,
    /// the backend is ready to go on.
    fn check_optimality(
        &mut self,
        active: &mut ActiveExample,
        example: &mut Example,
        beta: f64,
        trend: &Trend,
    ) -> Result<Option<StopReason>> {
        let DualPoints { residual, lambda } =
            self.read_results(active, example, beta, true)?.expect("quality needs them");
        let penalty = self.penalty(beta).divided_by(example.scale);
        let spec = self.spec(example);
        // The scale is a power of two, so scaling the codes back and forth is exact.
        let codes = [scaled_codes(std::mem::take(&mut example.maps.codes), example.scale.recip())];
        let violation =
            optimality::mean_violation(example.problem(&spec), self.dictionary, penalty, &codes[0], &residual);
        drop(residual);
        // If some codes are free of any penalty, the only lower bound is 0.
        let has_bound = example.weights.min() > 0.0 || !penalty.is_piecewise_linear();
        let gap = has_bound.then(|| 1.0 - example.lower_bound / example.objective.total());
        let verdict = trend.verdict(Evidence { gap, violation });
        if verdict == Some(StopReason::Stalled) {
            self.warnings.add(POOR_RESULT, warnings::gap_stays_open(gap.unwrap_or(1.0)));
        }
        if verdict.is_none() && duality_gap::reloads_backend(example.problem(&spec), penalty) {
            let state = warm_start::state_from_codes(example.problem(&spec), self.dictionary, &codes, lambda);
            let step = active.state.step(&*active.backend, 0);
            active.backend.load(example.problem(&spec));
            active.backend.write_state(&codes, &state, step, 1);
        }
        let [codes] = codes;
        example.maps.codes = verdict.map_or(Vec::new(), |_| scaled_codes(codes, example.scale));
        Ok(verdict)
    }
}
