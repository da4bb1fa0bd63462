//! Packs examples into the batches of a streamed run, as they are read.

use std::path::PathBuf;

use dcsc_base::{Precision, Result};
use dcsc_core::model::{Codes, DictionaryShape, SignalStats};

use super::TrainingSetup;
use super::training_set::DataSummary;
use crate::data::PreparedBatch;
use crate::ranks::Ranks;
use crate::store::{codes_from_blob, codes_to_blob};
use crate::streaming::{BatchStore, SpillStore};

pub struct BatchPacker {
    max_positions: usize,
    /// Whether each batch keeps what `decode` needs, so that its codes can be saved.
    keeps_metadata: bool,
    spill_memory_bytes: usize,
    spill_folder: PathBuf,
    precision: Precision,
    ranks: Ranks,
}

impl BatchPacker {
    pub fn new(setup: &TrainingSetup<'_>, keeps_metadata: bool) -> Self {
        let solve = &setup.options.solve;
        Self {
            max_positions: setup.partition.batch_positions.unwrap_or(usize::MAX),
            keeps_metadata,
            spill_memory_bytes: setup.partition.spill_memory_bytes,
            spill_folder: solve.spill_folder(),
            precision: solve.device.precision,
            ranks: setup.ranks.clone(),
        }
    }

    /// Regroups this rank's `batches` into batches of the planned size. The summary covers all ranks.
    pub fn pack(&self, batches: impl IntoIterator<Item = Result<PreparedBatch>>) -> Result<(BatchStore, DataSummary)> {
        let spill = SpillStore::new(self.spill_memory_bytes, self.spill_folder.clone());
        let mut store = BatchStore::new(spill, self.precision);
        let mut stats = SignalStats::default();
        let mut min_weight = f64::INFINITY;
        let mut current: Option<PreparedBatch> = None;
        let mut positions = 0;
        for batch in batches {
            let batch = batch?;
            stats.add(&batch.signals);
            min_weight = min_weight.min(batch.weights.min());
            for input in batch.split_by_input() {
                if positions + input.positions() > self.max_positions {
                    current.take().map_or(Ok(()), |full| self.store(full, &mut store))?;
                    positions = 0;
                }
                positions += input.positions();
                match &mut current {
                    Some(current) => current.append(input),
                    none => *none = Some(input),
                }
            }
        }
        current.map_or(Ok(()), |last| self.store(last, &mut store))?;
        self.ranks.sum(stats.as_sums());
        let min_weight = self.ranks.gather(&[min_weight]).concat().into_iter().fold(f64::INFINITY, f64::min);
        let batches = store.batch_count();
        Ok((store, DataSummary { stats, min_weight, batches }))
    }

    /// Regroups the batches of an earlier plan.
    pub fn repack(&self, old: BatchStore, dictionary: DictionaryShape) -> Result<(BatchStore, DataSummary)> {
        let old = old.divided_by(1.0);
        self.pack((0..old.batch_count()).map(|index| {
            let (signals, weights, metadata) = old.read(index)?;
            let codes = match self.keeps_metadata {
                true => codes_from_blob(&metadata)?,
                false => Codes::placeholder(&signals, dictionary),
            };
            Ok(PreparedBatch { signals, codes, weights })
        }))
    }

    fn store(&self, batch: PreparedBatch, store: &mut BatchStore) -> Result<()> {
        let PreparedBatch { signals, codes, weights } = batch;
        let metadata = self.keeps_metadata.then(|| codes_to_blob(&codes)).transpose()?;
        // The metadata is large, so the original is freed before the signals are copied.
        drop(codes);
        store.add(signals, weights, metadata)
    }
}
