//! Runs learning with one plan: gives the examples a backend, and starts the offline or the online mode.

use dcsc_base::Result;
use dcsc_core::Observer;
use dcsc_core::backend::BackendSource;
use dcsc_core::model::{CodesSink, Problem};

use super::batch_packer::BatchPacker;
use super::offline::OfflineLearning;
use super::online::{BatchSource, OnlineLearning};
use super::trainer::{Trainer, TrainingResult};
use super::training_set::{DataSummary, ResidentSet, TrainingSet};
use super::{TrainingInputs, TrainingSetup};
use crate::checkpoint::Checkpointer;
use crate::data::{BatchSampler, PreparedBatch};
use crate::streaming::{BatchStore, StreamingBackend};

/// The examples of a run, while they have no backend. They are at the solver's scale.
pub enum LoadedExamples {
    Whole(Box<PreparedBatch>),
    Batches(BatchStore),
}

/// A run of learning with one plan.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub setup: &'a TrainingSetup<'a>,
    pub summary: &'a DataSummary,
    pub checkpointer: &'a Checkpointer<'a>,
    pub packer: &'a BatchPacker,
}

impl Attempt<'_> {
    /// Gives the examples a backend, and learns. The examples come back with the result.
    pub fn run(
        self,
        examples: LoadedExamples,
        inputs: &mut TrainingInputs<'_>,
        sampler: Option<&mut BatchSampler>,
        sink: Option<CodesSink<'_>>,
        observer: Observer<'_>,
    ) -> (Result<TrainingResult>, LoadedExamples) {
        let TrainingSetup { builder, ranks, .. } = self.setup;
        let mut spec = self.setup.spec.clone().with_stats(&self.summary.stats);
        spec.requirements.components = spec.requirements.components.divided_by(self.summary.stats.scale());
        match examples {
            LoadedExamples::Whole(batch) => {
                match builder.build(Problem { spec: &spec, signals: &batch.signals, weights: &batch.weights }) {
                    Ok(backend) => {
                        let mut data = ResidentSet { backend, batch: *batch, spec };
                        (
                            self.learn_offline(&mut data, inputs, sink, observer),
                            LoadedExamples::Whole(data.batch.into()),
                        )
                    }
                    Err(error) => (Err(error), LoadedExamples::Whole(batch)),
                }
            }
            LoadedExamples::Batches(store) => {
                let mut data = StreamingBackend::new(spec, store, builder.clone(), ranks);
                let result = match sampler {
                    Some(sampler) => self.learn_online(&mut data, inputs, sampler, sink, observer),
                    None => self.learn_offline(&mut data, inputs, sink, observer),
                };
                (result, LoadedExamples::Batches(data.into_store()))
            }
        }
    }

    fn learn_offline(
        self,
        data: &mut dyn TrainingSet,
        inputs: &mut TrainingInputs<'_>,
        sink: Option<CodesSink<'_>>,
        observer: Observer<'_>,
    ) -> Result<TrainingResult> {
        let (mut trainer, start) = Trainer::start(self.setup, inputs, self.summary, self.checkpointer, data, observer)?;
        let mode = OfflineLearning::new(data, start, &mut trainer, observer)?;
        trainer.run(mode, sink, observer)
    }

    fn learn_online(
        self,
        data: &mut StreamingBackend,
        inputs: &mut TrainingInputs<'_>,
        sampler: &mut BatchSampler,
        sink: Option<CodesSink<'_>>,
        observer: Observer<'_>,
    ) -> Result<TrainingResult> {
        let (mut trainer, start) = Trainer::start(self.setup, inputs, self.summary, self.checkpointer, data, observer)?;
        let source = BatchSource { inputs, sampler, packer: self.packer };
        let mode = OnlineLearning::new(data, source, start, &mut trainer, observer)?;
        trainer.run(mode, sink, observer)
    }
}
