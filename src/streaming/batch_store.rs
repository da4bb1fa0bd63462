//! The batches of one rank, while they are not on the device.

use std::collections::BTreeSet;

use dcsc_base::{Precision, Result, Shape, Signal};
use dcsc_core::model::{Blob, CodeWeights, shapes};

use super::spill_store::{SpillHandle, SpillStore};
use crate::ranks::Ranks;

#[derive(Default)]
pub struct StoredBatch {
    pub shapes: Vec<Shape>,
    pub weights: CodeWeights,
    signals: SpillHandle,
    /// The coder's state. It is empty until the batch has been coded.
    pub(super) coder_state: SpillHandle,
    /// Data that the caller keeps with the batch.
    pub(super) metadata: SpillHandle,
}

/// How the batches are kept.
pub struct BatchStorage {
    pub(super) spill: SpillStore,
    pub(super) precision: Precision,
    /// The signals are divided by this number when they are read.
    scale: f64,
}

impl BatchStorage {
    pub(super) fn read_signals(&self, batch: &StoredBatch, buffer: &mut Blob) -> Result<Vec<Signal>> {
        let mut reader = self.spill.get(&batch.signals, buffer)?.open();
        Ok(batch.shapes.iter().map(|_| reader.take_signal(self.scale.recip())).collect())
    }
}

pub struct BatchStore {
    pub(super) storage: BatchStorage,
    pub(super) batches: Vec<StoredBatch>,
}

impl BatchStore {
    pub fn new(spill: SpillStore, precision: Precision) -> Self {
        Self { storage: BatchStorage { spill, precision, scale: 1.0 }, batches: Vec::new() }
    }

    pub fn add(&mut self, signals: Vec<Signal>, weights: CodeWeights, metadata: Option<Blob>) -> Result<()> {
        let BatchStorage { spill, precision, .. } = &self.storage;
        let mut batch = StoredBatch { shapes: shapes(&signals), weights, ..StoredBatch::default() };
        let mut blob = Blob::default();
        signals.into_iter().for_each(|signal| blob.put_signal(&signal, *precision));
        spill.put(&mut batch.signals, &blob)?;
        metadata.map_or(Ok(()), |metadata| spill.put(&mut batch.metadata, &metadata))?;
        self.batches.push(batch);
        Ok(())
    }

    /// The signals, the weights and the metadata of one batch. The metadata may be empty.
    pub fn read(&self, index: usize) -> Result<(Vec<Signal>, CodeWeights, Blob)> {
        let batch = &self.batches[index];
        let mut buffer = Blob::default();
        let signals = self.storage.read_signals(batch, &mut buffer)?;
        Ok((signals, batch.weights.clone(), self.storage.spill.get(&batch.metadata, &mut buffer)?.clone()))
    }

    pub fn batch_count(&self) -> usize {
        self.batches.len()
    }

    /// From now on the signals are divided by `scale` when they are read.
    pub fn divided_by(mut self, scale: f64) -> Self {
        self.storage.scale = scale;
        self
    }

    /// The distinct shapes of the signals of all ranks.
    pub(super) fn all_shapes(&self, ranks: &Ranks) -> Vec<Shape> {
        let local: BTreeSet<[usize; 3]> =
            self.batches.iter().flat_map(|batch| &batch.shapes).map(Shape::extents).collect();
        let all = BTreeSet::from_iter(ranks.gather(&Vec::from_iter(local)).concat());
        all.iter().filter_map(|extents| Shape::new(extents)).collect()
    }
}
