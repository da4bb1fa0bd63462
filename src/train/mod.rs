//! Runs a planned job of learning: loads the data, chooses the start, runs the one training loop, and collects the codes.

mod attempt;
mod batch_packer;
mod dictionary_spec;
mod held_codes;
mod history;
mod offline;
mod online;
mod pruning;
mod restarts;
mod setup;
mod trainer;
mod training_set;

use std::cell::Cell;
use std::time::Instant;

use dcsc_base::{Error, Message, Result, message};
use dcsc_core::model::{Codes, CodesSink};
use dcsc_core::solver::divide_signals;
use dcsc_core::{Event, Observer};

use crate::checkpoint::{Checkpointer, RunIdentity};
use crate::coders::BackendBuilder;
use crate::data::{BatchSampler, DataLoader, PreparedBatch, Preprocessor, too_large_to_learn_whole};
use crate::plan::{Partition, PlanInputs};
use crate::streaming::BatchStore;
use attempt::{Attempt, LoadedExamples};
use batch_packer::BatchPacker;
use held_codes::HeldCodes;
use restarts::BestRun;
use training_set::DataSummary;

pub use dictionary_spec::DictionarySpec;
pub use setup::{TrainingInputs, TrainingJob, TrainingSetup};
pub use trainer::TrainingResult;

/// Learns the dictionary. The codes go to `sink`, if there is one.
///
/// If a GPU runs out of memory, or the codes become too dense for the memory, the job is planned again with smaller
/// batches. It then continues from its checkpoint, or starts again if it has none yet.
pub fn train(job: TrainingJob<'_>, mut sink: Option<CodesSink<'_>>, observer: Observer<'_>) -> Result<TrainingResult> {
    let TrainingJob { mut setup, mut inputs, first_batch, mut sampler } = job;
    let mut packer = BatchPacker::new(&setup, sink.is_some());
    let (mut examples, mut summary) = match sampler {
        Some(_) => in_batches(packer.pack([Ok(first_batch)])?),
        None => load_all(&setup, &mut inputs, first_batch, &packer, observer)?,
    };
    let checkpointer = Checkpointer::new(inputs.identity.clone(), setup.options, setup.checkpoint, setup.ranks);
    // A new attempt would put the ranks out of step, or would repeat the codes that the sink already has.
    let can_retry = Cell::new(setup.ranks.count() == 1);
    let has_sink = sink.is_some();
    let mut best = BestRun::new(&examples, setup.options);
    loop {
        let is_streamed = matches!(examples, LoadedExamples::Batches(_));
        let mut held_codes = HeldCodes::new(is_streamed.then(|| setup.options.solve.spill_folder()));
        let mut watched_sink = |codes: Codes| {
            if setup.options.restarts > 1 {
                return held_codes.push(codes);
            }
            can_retry.set(false);
            sink.as_mut().map_or(Ok(()), |sink| sink(codes))
        };
        let attempt = Attempt { setup: &setup, summary: &summary, checkpointer: &checkpointer, packer: &packer };
        let watched_sink = has_sink.then_some(&mut watched_sink as CodesSink<'_>);
        let (result, mut unused) = attempt.run(examples, &mut inputs, sampler.as_mut(), watched_sink, observer);
        let Some(shortage) = result.as_ref().err().and_then(Error::shortage).filter(|_| can_retry.get()) else {
            if !best.add(result?, held_codes, &mut unused, &checkpointer, observer) {
                return best.finish(sink);
            }
            setup.dictionary.seed = setup.options.seed.wrapping_add(checkpointer.start() as u64);
            setup.time_left = best.time_left();
            setup.start_time = Instant::now();
            examples = unused;
            continue;
        };
        let smaller = match setup.plan_inputs.smaller_partition(&setup.spec, &setup.partition, shortage) {
            Err(Error::Memory(problem)) => {
                let resume = if checkpointer.has_saved() {
                    message!("; ", [resume], " continues from the checkpoint")
                } else {
                    Message::default()
                };
                return Err(Error::Memory(message!("{shortage}, so ", (problem), (resume))));
            }
            smaller => smaller?,
        };
        observer(Event::Note(message!("{shortage}, so the run goes on with ", (smaller.memory))));
        // The old batches take their share of the memory until the new ones have been packed.
        let is_repacked = sampler.is_none() && matches!(unused, LoadedExamples::Batches(_));
        setup.partition = if is_repacked { Partition { spill_memory_bytes: 0, ..smaller } } else { smaller };
        if checkpointer.has_saved() {
            setup.start_time = Instant::now();
        }
        packer = BatchPacker::new(&setup, has_sink);
        (examples, summary) = in_batches(match (&mut sampler, unused) {
            (Some(sampler), _) => {
                let batch = sampler.read(&mut inputs.loader, 0, observer)?;
                packer.pack([inputs.preprocessor.prepare(batch, observer)])?
            }
            (None, LoadedExamples::Whole(mut batch)) => {
                divide_signals(&mut batch.signals, summary.stats.scale().recip());
                packer.pack([Ok(*batch)])?
            }
            (None, LoadedExamples::Batches(store)) => packer.repack(store, setup.spec.learned_dictionary())?,
        });
    }
}

/// Reads the remaining inputs. A job that fits on one device stays there, if need be as a single batch.
fn load_all(
    setup: &TrainingSetup<'_>,
    inputs: &mut TrainingInputs<'_>,
    mut first_batch: PreparedBatch,
    packer: &BatchPacker,
    observer: Observer<'_>,
) -> Result<(LoadedExamples, DataSummary)> {
    let read_samples = match setup.partition.batch_positions {
        None if setup.ranks.count() == 1 && !setup.spec.learns_in_batches() => {
            while let Some(rest) = inputs.next_batch(f64::INFINITY, observer)? {
                first_batch.append(rest);
            }
            let summary = DataSummary::of(&first_batch);
            divide_signals(&mut first_batch.signals, summary.stats.scale());
            return Ok((LoadedExamples::Whole(first_batch.into()), summary));
        }
        None => setup.read_samples,
        Some(positions) => {
            observer(Event::Note(message!("streaming, with ", (setup.partition.memory))));
            (positions * setup.spec.dictionary.channels) as f64
        }
    };
    let rest = std::iter::from_fn(|| inputs.next_batch(read_samples, observer).transpose());
    packer.pack(std::iter::once(Ok(first_batch)).chain(rest)).map(in_batches)
}

fn in_batches((store, summary): (BatchStore, DataSummary)) -> (LoadedExamples, DataSummary) {
    (LoadedExamples::Batches(store.divided_by(summary.stats.scale())), summary)
}
