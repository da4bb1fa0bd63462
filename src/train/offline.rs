//! Offline learning: every iteration uses all examples.

use dcsc_base::Result;
use dcsc_core::Observer;
use dcsc_core::backend::FilterVector;
use dcsc_core::model::{CoderState, Dictionary, Preprocessing, Problem};
use dcsc_core::solver::learner::{Learner, MIN_RECODING_GAIN};
use dcsc_core::solver::stopping::{Record, StopCriteria, StopReason};
use dcsc_core::solver::warnings::{self, FinishedRun};
use dcsc_core::solver::{Objective, online, reseed, scaled_codes};

use super::pruning::Pruner;
use super::trainer::{LearningMode, LearningStatus, RunStart, SolverConfig, Trainer};
use super::training_set::{ResidentSet, TrainingSet};
use crate::checkpoint::learner_state::{self, LearnerState, StopGoal};
use crate::checkpoint::{SavedRun, Snapshot};
use crate::ranks::Ranks;
use crate::store::SolverArrays;

pub struct OfflineLearning<'a> {
    data: &'a mut dyn TrainingSet,
    learner: Learner,
    config: SolverConfig,
    goal: StopGoal,
    beta: f64,
    /// The positions of all ranks.
    positions: f64,
    /// [`crate::plan::Partition::max_density`].
    max_density: f64,
    /// The objective of all-zero codes, at the inputs' scale.
    zero_objective: f64,
    /// It is set if the run ends before its first step.
    early_stop: Option<StopReason>,
    /// Whether the filters are validated at the end, and whether spare ones are then emptied.
    validates: bool,
    prunes: bool,
    /// The objective before any pruning, at the inputs' scale. It shows whether learning went well.
    unpruned_objective: Option<f64>,
}

impl<'a> OfflineLearning<'a> {
    pub fn new(
        data: &'a mut dyn TrainingSet,
        start: RunStart,
        trainer: &mut Trainer<'_>,
        observer: Observer<'_>,
    ) -> Result<Self> {
        let config = trainer.config.clone();
        let solve = &trainer.setup.options.solve;
        let early_stop = match start {
            RunStart::New { .. } if solve.max_iterations == Some(0) => Some(StopReason::MaxIterations),
            RunStart::New { largest_correlation } => ensure_codes(&mut *data, largest_correlation, trainer, observer)?,
            RunStart::Resumed(_) => None,
        };
        let mut learner = Learner::new(data.backend(), config.dictionary, config.settings, config.constraints.clone());
        // Filters that have been learned before need no continuation.
        if let (RunStart::New { largest_correlation }, false) = (&start, trainer.setup.dictionary.starts_learned()) {
            learner.use_continuation(*largest_correlation);
        }
        learner.positions = Some(trainer.setup.spec.total_positions);
        let blocks = config.settings.penalty.blocks;
        let validates = config.dictionary.filter_size.axes() == 1
            && blocks.parts * blocks.joined == 1
            && !trainer.training.model.components.has_any();
        // These options ask for the minimum of the objective.
        let keeps_all = solve.preprocessing == Some(Preprocessing::None) || solve.target_objective.is_some();
        let mut mode = Self {
            validates,
            unpruned_objective: None,
            prunes: config.constraints.centred && !keeps_all,
            learner,
            data,
            config,
            goal: StopGoal(solve.tolerance, solve.target_objective),
            beta: trainer.training.model.penalty.beta,
            positions: trainer.summary.stats.positions,
            max_density: trainer.setup.partition.max_density,
            zero_objective: trainer.summary.stats.zero_objective(trainer.training.model.components),
            early_stop,
        };
        let scale = mode.config.scale;
        if early_stop.is_some() {
            mode.learner.objective =
                Objective { data_term: trainer.summary.stats.half_energy / scale.powi(2), penalty: 0.0 };
            trainer.record(0, mode.learner.objective);
        }
        if let RunStart::Resumed(saved) = start {
            mode.resume(*saved, trainer.history.last().objective)?;
            mode.learner.keep_if_best(mode.data.backend());
            trainer.history.set_last_objective(mode.learner.objective.scaled(scale).total());
        }
        Ok(mode)
    }

    fn resume(&mut self, saved: SavedRun, saved_objective: f64) -> Result<()> {
        let scale = self.config.scale;
        let is_same_coder = learner_state::restore_schedule(&saved, &mut self.learner, self.data.backend(), self.goal);
        match (saved.codes, self.data.as_resident()) {
            (Some(mut codes), Some(ResidentSet { backend, batch, spec })) => {
                if !is_same_coder {
                    codes.state = CoderState::default();
                }
                let problem = Problem { spec, signals: &batch.signals, weights: &batch.weights };
                learner_state::restore_codes(codes, &mut self.learner, &mut **backend, problem, scale)
            }
            _ => self.learner.recode_until(self.data.backend(), saved_objective / scale.powi(2), MIN_RECODING_GAIN),
        }
    }
}

/// If the initial filters have only zero codes, starts from the strongest patches instead. Returns a reason to stop if
/// no dictionary could have a nonzero code.
fn ensure_codes(
    data: &mut dyn TrainingSet,
    largest_correlation: f64,
    trainer: &Trainer<'_>,
    observer: Observer<'_>,
) -> Result<Option<StopReason>> {
    let SolverConfig { dictionary, settings, constraints, scale, .. } = &trainer.config;
    let beta = settings.penalty.beta * trainer.summary.min_weight;
    if beta < largest_correlation {
        return Ok(None);
    }
    let patches = data.strongest_patches(dictionary.filters)?;
    let Some(largest) = reseed::restart_from_patches(data.backend(), *dictionary, constraints, patches, beta)? else {
        return Ok(None);
    };
    observer(warnings::beta_too_large("the input", trainer.training.model.penalty.beta, largest * scale));
    Ok(Some(StopReason::ZeroCodes))
}

impl LearningMode for OfflineLearning<'_> {
    fn data(&mut self) -> &mut dyn TrainingSet {
        &mut *self.data
    }

    fn step(&mut self, _: Observer<'_>) -> Result<()> {
        let SolverConfig { criteria, scale, .. } = self.config;
        let at_solver_scale = StopCriteria { target: criteria.target.map(|target| target / scale.powi(2)), ..criteria };
        self.learner.advance(self.data.backend(), &at_solver_scale)?;
        self.learner.keep_if_best(self.data.backend());
        Ok(())
    }

    fn restore_best(&mut self, reason: StopReason, history: &[Record], observer: Observer<'_>) -> Result<StopReason> {
        if reason != StopReason::TargetObjective && self.learner.coding_iterations > 0 {
            self.learner.end_continuation(self.data.backend(), self.max_density * self.positions)?;
        }
        let is_far_above =
            self.learner.better_objective().is_some_and(|best| self.learner.objective.total() > 1.02 * best);
        self.learner.restore_best(self.data.backend())?;
        if reason == StopReason::Converged && is_far_above {
            observer(warnings::best_restored(self.config.settings.rho.is_some()));
            return Ok(StopReason::Stalled);
        } else if reason == StopReason::Stalled && self.config.criteria.is_overdue(history) {
            observer(warnings::too_slow());
        }
        Ok(reason)
    }

    fn validate(
        &mut self,
        dictionary: Dictionary,
        reason: StopReason,
        ranks: &Ranks,
        observer: Observer<'_>,
    ) -> Result<Vec<f64>> {
        if !self.validates || self.learner.iteration == 0 {
            return Ok(Vec::new());
        }
        self.unpruned_objective = Some(self.learner.objective.scaled(self.config.scale).total());
        let SolverConfig { constraints, settings, .. } = &self.config;
        let is_non_negative = settings.penalty.non_negative_codes;
        let (data, learner) = (&mut *self.data, &mut self.learner);
        let mut pruner = Pruner { data, learner, dictionary, constraints, is_non_negative, ranks };
        // In a run that was cut short, a filter may just not have found its motif yet.
        let has_finished = matches!(reason, StopReason::Converged | StopReason::Stalled);
        if self.prunes && has_finished { pruner.prune(observer) } else { pruner.held_out_shares() }
    }

    fn status(&self) -> LearningStatus {
        let Learner { iteration, coding_iterations, objective, .. } = self.learner;
        let stiffness = online::stiffness(&self.learner.stats);
        let density = self.learner.stats.nonzeros / self.positions;
        LearningStatus { iteration, coding_iterations, objective, density, stiffness }
    }

    fn fraction_done(&self, history: &[Record]) -> f64 {
        self.config.criteria.fraction_done(history, self.learner.stop_window())
    }

    fn stop_reason(&mut self, history: &[Record]) -> Option<StopReason> {
        self.early_stop.or_else(|| self.learner.stop_reason(&self.config.criteria, history))
    }

    fn snapshot(&mut self, dictionary: &Dictionary, has_room: bool) -> Result<Snapshot<'_>> {
        let previous = self.data.backend().read_filters(FilterVector::Previous)?;
        let mut snapshot = Snapshot {
            solver: serde_json::json!(LearnerState::of(&self.learner, self.data.backend(), self.goal)?),
            coding_iterations: self.learner.coding_iterations,
            arrays: SolverArrays { previous, ..SolverArrays::default() },
            ..Snapshot::default()
        };
        if let Some(ResidentSet { backend, batch, .. }) = self.data.as_resident().filter(|_| has_room) {
            let codes = backend.read_codes()?.into_iter().map(|codes| scaled_codes(codes, self.config.scale));
            batch.codes.fill(codes, dictionary, self.beta);
            snapshot.arrays.state = backend.read_state()?;
            snapshot.codes = Some(&batch.codes);
        }
        Ok(snapshot)
    }

    fn review(&self, reason: StopReason, history: &[Record], nonzeros: usize, observer: Observer<'_>) -> StopReason {
        let has_fixed_rho = self.config.settings.rho.is_some();
        let mut history = history.to_vec();
        history.iter_mut().rev().zip(self.unpruned_objective).for_each(|(last, objective)| last.objective = objective);
        FinishedRun { reason, history: &history, zero_objective: self.zero_objective, nonzeros, has_fixed_rho }
            .review(observer)
    }
}
