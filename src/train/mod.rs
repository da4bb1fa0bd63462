//! Runs a planned job of learning: loads the data, chooses the start, runs the one training loop, and collects the codes.

mod batch_packer;
mod dictionary_spec;
mod history;
mod offline;
mod online;
mod trainer;
mod training_set;

use std::time::Instant;

use batch_packer::BatchPacker;
pub use dictionary_spec::DictionarySpec;
use offline::OfflineLearning;
use online::OnlineLearning;
use trainer::Trainer;
pub use trainer::TrainingResult;
use training_set::{DataSummary, ResidentSet, TrainingSet};

use crate::backend::BackendBuilder;
use crate::checkpoint::RunIdentity;
use crate::data::{BatchSampler, DataLoader, PreparedBatch, Preprocessor};
use crate::error::Result;
use crate::event::{Event, Observer};
use crate::model::{CodesSink, ProblemSpec};
use crate::options::LearnOptions;
use crate::plan::Partition;
use crate::streaming::{BatchStore, StreamingBackend};

/// The inputs of a job of learning.
pub struct TrainingInputs<'a> {
    pub loader: DataLoader,
    pub preprocessor: Preprocessor<'a>,
    pub identity: RunIdentity,
}

impl TrainingInputs<'_> {
    /// The next batch in the order of the inputs, with up to `max_samples`. `None` at the end.
    fn next_batch(&mut self, max_samples: f64, observer: Observer<'_>) -> Result<Option<PreparedBatch>> {
        let batch = self.loader.next_batch(max_samples, observer)?;
        self.identity.add_inputs(&batch.signals);
        (!batch.signals.is_empty()).then(|| self.preprocessor.prepare(batch, observer)).transpose()
    }
}

/// What a job of learning is to do, and on which device.
pub struct TrainingSetup<'a> {
    pub options: &'a LearnOptions,
    pub dictionary: DictionarySpec<'a>,
    pub spec: ProblemSpec,
    pub partition: Partition,
    pub builder: BackendBuilder,
    /// The samples that are read at a time, unless the job streams.
    pub read_samples: f64,
    pub start_time: Instant,
}

/// A job of learning that has been planned, and has read its first batch.
pub struct TrainingJob<'a> {
    pub setup: TrainingSetup<'a>,
    pub inputs: TrainingInputs<'a>,
    pub first_batch: PreparedBatch,
    /// Only online learning has a sampler.
    pub sampler: Option<BatchSampler>,
}

/// Learns the dictionary. The codes go to `sink`, if there is one.
pub fn train(job: TrainingJob<'_>, sink: Option<CodesSink<'_>>, observer: Observer<'_>) -> Result<TrainingResult> {
    let TrainingJob { setup, mut inputs, first_batch, sampler } = job;
    let packer = BatchPacker::new(&setup, sink.is_some());
    if let Some(sampler) = sampler {
        let (store, summary) = packer.pack([Ok(first_batch)])?;
        let mut data = streamed(&setup, store, &summary);
        let (mut trainer, start) = Trainer::start(&setup, &mut inputs, &summary, &mut data, observer)?;
        let source = online::BatchSource { inputs, sampler, packer };
        let mode = OnlineLearning::new(data, source, start, &mut trainer, observer)?;
        return trainer.run(mode, sink, observer);
    }
    let (mut data, summary) = load_all(&setup, &mut inputs, first_batch, &packer, observer)?;
    let (mut trainer, start) = Trainer::start(&setup, &mut inputs, &summary, &mut *data, observer)?;
    let mode = OfflineLearning::new(data, start, &mut trainer, observer)?;
    trainer.run(mode, sink, observer)
}

/// Reads the remaining inputs. A job that fits on one device stays there, and all others are streamed.
fn load_all(
    setup: &TrainingSetup<'_>,
    inputs: &mut TrainingInputs<'_>,
    mut first_batch: PreparedBatch,
    packer: &BatchPacker,
    observer: Observer<'_>,
) -> Result<(Box<dyn TrainingSet>, DataSummary)> {
    let read_samples = match setup.partition.batch_positions {
        None if setup.options.ranks.count() == 1 => {
            inputs.next_batch(f64::INFINITY, observer)?.into_iter().for_each(|rest| first_batch.append(rest));
            let summary = DataSummary::of(&first_batch);
            return Ok((Box::new(ResidentSet::new(first_batch, setup, &summary)?), summary));
        }
        None => setup.read_samples,
        Some(positions) => {
            observer(Event::Note(format!("streaming, with {}", setup.partition.memory)));
            (positions * setup.spec.dictionary.channels) as f64
        }
    };
    let rest = std::iter::from_fn(|| inputs.next_batch(read_samples, observer).transpose());
    let (store, summary) = packer.pack(std::iter::once(Ok(first_batch)).chain(rest))?;
    Ok((Box::new(streamed(setup, store, &summary)), summary))
}

fn streamed(setup: &TrainingSetup<'_>, store: BatchStore, summary: &DataSummary) -> StreamingBackend {
    let spec = setup.spec.clone().with_stats(&summary.stats);
    StreamingBackend::new(spec, store.divided_by(summary.stats.scale()), setup.builder.clone(), &setup.options.ranks)
}
