//! A planned job of learning, with its inputs.

use std::time::Instant;

use dcsc_base::Result;
use dcsc_core::Observer;
use dcsc_core::model::ProblemSpec;

use super::{
    BackendBuilder, BatchSampler, DataLoader, DictionarySpec, Partition, PlanInputs, PreparedBatch, Preprocessor,
    RunIdentity, too_large_to_learn_whole,
};
use crate::LearnOptions;
use crate::ranks::Ranks;
use crate::store::Checkpoint;

/// The inputs of a job of learning.
pub struct TrainingInputs<'a> {
    pub loader: DataLoader,
    pub preprocessor: Preprocessor<'a>,
    pub identity: RunIdentity,
}

impl TrainingInputs<'_> {
    /// The next batch in the order of the inputs, with up to `max_samples`. `None` at the end.
    pub fn next_batch(&mut self, max_samples: f64, observer: Observer<'_>) -> Result<Option<PreparedBatch>> {
        let batch = self.loader.next_batch(max_samples, self.preprocessor.shape.filter_size, observer)?;
        batch.large.as_ref().map_or(Ok(()), |large| Err(too_large_to_learn_whole(&large.header.name)))?;
        self.identity.add_inputs(&batch.signals);
        (!batch.signals.is_empty()).then(|| self.preprocessor.prepare(batch, observer)).transpose()
    }
}

/// What a job of learning is to do, and on which device.
pub struct TrainingSetup<'a> {
    pub options: &'a LearnOptions,
    pub ranks: &'a Ranks,
    /// Only the first rank has one.
    pub checkpoint: Option<&'a Checkpoint>,
    pub dictionary: DictionarySpec<'a>,
    pub spec: ProblemSpec,
    pub partition: Partition,
    pub plan_inputs: PlanInputs,
    pub builder: BackendBuilder,
    /// The samples that are read at a time, unless the job streams.
    pub read_samples: f64,
    pub start_time: Instant,
    /// The seconds that this start and all later ones may take from `start_time` on.
    pub time_left: Option<f64>,
}

/// A job of learning that has been planned, and has read its first batch.
pub struct TrainingJob<'a> {
    pub setup: TrainingSetup<'a>,
    pub inputs: TrainingInputs<'a>,
    pub first_batch: PreparedBatch,
    /// Only online learning has a sampler.
    pub sampler: Option<BatchSampler>,
}
