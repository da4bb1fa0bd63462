//! Online learning: each iteration reads one batch, and learns from that batch alone.

use dcsc_base::Result;
use dcsc_core::Observer;
use dcsc_core::model::{Dictionary, Training};
use dcsc_core::solver::online::OnlineLearner;
use dcsc_core::solver::stopping::{Record, StopCriteria, StopReason, StopWindow};
use dcsc_core::solver::{Objective, warnings};

use super::TrainingInputs;
use super::batch_packer::BatchPacker;
use super::trainer::{LearningMode, LearningStatus, RunStart, SolverConfig, Trainer};
use super::training_set::TrainingSet;
use crate::checkpoint::{ItemFingerprints, Snapshot};
use crate::data::BatchSampler;
use crate::streaming::StreamingBackend;

/// The objectives of different batches cannot be compared, so no criterion looks back.
const NO_WINDOW: StopWindow = StopWindow { min_iterations: 1, fraction: 0.0 };

/// Where the batches come from.
pub struct BatchSource<'a, 'b> {
    pub inputs: &'a mut TrainingInputs<'b>,
    pub sampler: &'a mut BatchSampler,
    pub packer: &'a BatchPacker,
}

pub struct OnlineLearning<'a, 'b> {
    data: &'a mut StreamingBackend,
    source: BatchSource<'a, 'b>,
    learner: OnlineLearner,
    config: SolverConfig,
    /// The objective of the last batch.
    objective: Objective,
    /// Only a rank that writes checkpoints keeps them.
    fingerprints: Option<ItemFingerprints>,
}

impl<'a, 'b> OnlineLearning<'a, 'b> {
    /// `data` holds the very first batch, even for a resumed run, because that batch sets the scale and the channels.
    pub fn new(
        data: &'a mut StreamingBackend,
        source: BatchSource<'a, 'b>,
        start: RunStart,
        trainer: &mut Trainer<'_>,
        observer: Observer<'_>,
    ) -> Result<Self> {
        let criteria = StopCriteria { plateau: None, ..trainer.config.criteria };
        let config = SolverConfig { criteria, ..trainer.config.clone() };
        // In an update, the starting dictionary's training data count as earlier batches.
        let has_stiffness = |training: &&Training| {
            training.stiffness.len() == config.dictionary.filters && training.stiffness.iter().all(|&h| h >= 0.0)
        };
        let stiffness = |training: Option<&Training>| {
            training
                .filter(has_stiffness)
                .iter()
                .flat_map(|training| &training.stiffness)
                .map(|h| h / config.scale.powi(2))
                .collect()
        };
        let prior = trainer.setup.dictionary.prior_training().filter(has_stiffness);
        let mut learner = OnlineLearner::default();
        learner.stiffness = stiffness(prior);
        let mut fingerprints = ItemFingerprints::default();
        if let RunStart::Resumed(saved) = start {
            learner = saved.solver_state().unwrap_or_default();
            learner.stiffness = stiffness(Some(&saved.training));
            learner.batches = trainer.history.last().iteration;
            learner.coding_iterations = saved.meta.coding_iterations;
            fingerprints = ItemFingerprints(saved.meta.fingerprints);
            trainer.checkpointer.check_items(&fingerprints, &source.inputs.loader.inputs)?;
        }
        learner.prior_batches = prior.map_or(0.0, |prior| prior.examples as f64 / source.sampler.batch_size as f64);
        let objective = Objective { data_term: trainer.summary.stats.half_energy / config.scale.powi(2), penalty: 0.0 };
        if criteria.max_iterations == Some(0) && trainer.history.records.is_empty() {
            trainer.record(0, objective);
        }
        let fingerprints = trainer.checkpointer.is_active().then_some(fingerprints);
        let mut mode = Self { data, source, learner, config, objective, fingerprints };
        if mode.learner.batches > 0 && mode.stop_reason(&trainer.history.records).is_some() {
            // The run has already finished. Its checkpoint has no codes, but the report needs those of the last batch.
            mode.load_batch(mode.learner.batches - 1, observer)?;
            let SolverConfig { dictionary, settings, constraints, .. } = &mode.config;
            mode.objective = mode.learner.code_batch(mode.data, *dictionary, *settings, constraints)?;
        }
        Ok(mode)
    }

    /// Returns false, and keeps the previous batch, if no example of this batch could be read.
    fn load_batch(&mut self, index: usize, observer: Observer<'_>) -> Result<bool> {
        let BatchSource { inputs, sampler, packer } = &mut self.source;
        let batch = sampler.read(&mut inputs.loader, index, observer)?;
        let (store, summary) = packer.pack([inputs.preprocessor.prepare(batch, observer)])?;
        let has_examples = summary.stats.examples > 0.0;
        if has_examples {
            self.data.replace_signals(store.divided_by(self.config.scale), &summary.stats);
        }
        Ok(has_examples)
    }
}

impl LearningMode for OnlineLearning<'_, '_> {
    fn data(&mut self) -> &mut dyn TrainingSet {
        self.data
    }

    fn step(&mut self, observer: Observer<'_>) -> Result<()> {
        let batch = self.learner.batches;
        if batch == 0 || self.load_batch(batch, observer)? {
            let SolverConfig { dictionary, settings, constraints, .. } = &self.config;
            self.objective = self.learner.learn_batch(self.data, *dictionary, *settings, constraints)?;
        }
        self.learner.batches = batch + 1;
        if let Some(fingerprints) = &mut self.fingerprints {
            let loader = &self.source.inputs.loader;
            fingerprints.add(&self.source.sampler.new_items(loader, batch), &loader.inputs);
        }
        Ok(())
    }

    fn status(&self) -> LearningStatus {
        LearningStatus {
            iteration: self.learner.batches,
            coding_iterations: self.learner.coding_iterations,
            objective: self.objective,
            density: self.data.density(),
            stiffness: self.learner.stiffness.clone(),
        }
    }

    fn fraction_done(&self, history: &[Record]) -> f64 {
        let of_batches = self.learner.batches as f64 / self.source.sampler.batch_count() as f64;
        of_batches.max(self.config.criteria.fraction_done(history, NO_WINDOW))
    }

    fn stop_reason(&mut self, history: &[Record]) -> Option<StopReason> {
        let has_finished = history.last().is_some_and(|last| last.iteration >= self.source.sampler.batch_count());
        self.config.criteria.reason(history, NO_WINDOW).or(has_finished.then_some(StopReason::Epochs))
    }

    fn snapshot(&mut self, _: &Dictionary, _: bool) -> Result<Snapshot<'_>> {
        Ok(Snapshot {
            solver: serde_json::json!(self.learner),
            coding_iterations: self.learner.coding_iterations,
            fingerprints: self.fingerprints.as_ref().map_or(Vec::new(), |fingerprints| fingerprints.0.clone()),
            ..Snapshot::default()
        })
    }

    fn review(&self, reason: StopReason, _: &[Record], nonzeros: usize, observer: Observer<'_>) -> StopReason {
        if nonzeros == 0 && self.learner.batches > 0 {
            observer(warnings::no_codes("the last batch"));
        }
        reason
    }
}
