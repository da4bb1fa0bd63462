//! Divides the shuffled examples of online learning into batches, and each batch among the ranks.

use std::ops::Range;

use dcsc_base::Result;
use dcsc_core::Observer;
use dcsc_core::model::InputInfo;

use super::shuffle::Shuffle;
use super::{CropSampler, DataLoader, RawBatch};
use crate::options::LearnOptions;
use crate::ranks::Ranks;

/// By default there are enough epochs for this many batches.
const MIN_BATCHES: usize = 40;

pub struct BatchSampler {
    shuffle: Shuffle,
    ranks: Ranks,
    pub batch_size: usize,
    /// The examples of all epochs together.
    examples: usize,
}

impl BatchSampler {
    /// `None` unless the options ask for online learning.
    pub fn new(loader: &DataLoader, options: &LearnOptions, ranks: &Ranks) -> Option<Self> {
        let per_epoch = loader.examples();
        // A batch may hold the same example twice only as two different crops.
        let size = options.batch_size?.min(if loader.crops().is_some() { usize::MAX } else { per_epoch });
        let examples = match (options.epochs, options.solve.max_iterations) {
            (Some(epochs), _) => epochs.saturating_mul(per_epoch),
            (None, None) if options.update => per_epoch,
            (None, Some(batches)) => batches.max(1).saturating_mul(size),
            (None, None) => MIN_BATCHES.saturating_mul(size).div_ceil(per_epoch).saturating_mul(per_epoch),
        };
        let ranks = ranks.clone();
        Some(Self { shuffle: Shuffle::new(options.seed), ranks, batch_size: size.min(examples), examples })
    }

    /// One batch of examples that no seed changes. It is the same on all ranks.
    pub fn read_unseeded(loader: &mut DataLoader, count: usize, observer: Observer<'_>) -> Result<RawBatch> {
        let crops = loader.crops();
        loader.set_crops(crops.map(CropSampler::unseeded));
        let signals = Shuffle::new(0).read(loader, 0..count.min(loader.examples()), observer);
        loader.set_crops(crops);
        Ok(RawBatch { signals: signals?, position: None, large: None })
    }

    pub fn batch_count(&self) -> usize {
        self.examples.div_ceil(self.batch_size)
    }

    /// Reads this rank's part of a batch.
    pub fn read(&mut self, loader: &mut DataLoader, batch: usize, observer: Observer<'_>) -> Result<RawBatch> {
        // The last batch is as large as the others, so it may overlap the batch before it.
        let start = (batch + 1).saturating_mul(self.batch_size).min(self.examples) - self.batch_size;
        let start_of = |rank: usize| start + rank * self.batch_size / self.ranks.count();
        let examples = start_of(self.ranks.rank())..start_of(self.ranks.rank() + 1);
        Ok(RawBatch { signals: self.shuffle.read(loader, examples, observer)?, position: None, large: None })
    }

    /// The sizes of the largest part of a batch that one rank can get.
    pub fn largest_batch(&self, loader: &DataLoader) -> Vec<InputInfo> {
        let infos = loader.infos();
        let largest = infos.clone().max_by_key(|info| info.shape.volume() * info.channels).expect("there is an input");
        let is_masked = infos.clone().any(|info| info.is_masked);
        let is_complex = infos.clone().any(|info| info.is_complex);
        let positions = largest.shape.volume();
        let example = InputInfo { examples: 1, positions, held_positions: positions, is_masked, is_complex, ..largest };
        // One empty entry of another shape tells the planner that the shapes differ.
        let other = infos.clone().find(|info| info.shape != example.shape);
        let other = other.map(|info| InputInfo { examples: 0, positions: 0, held_positions: 0, ..info });
        other.into_iter().chain(std::iter::repeat_n(example, self.batch_size.div_ceil(self.ranks.count()))).collect()
    }

    /// The items that a batch reads in the first epoch.
    pub fn new_items(&mut self, loader: &DataLoader, batch: usize) -> Vec<usize> {
        let start_of = |batch: usize| batch.saturating_mul(self.batch_size).min(loader.examples());
        let examples: Range<usize> = start_of(batch)..start_of(batch + 1);
        if examples.is_empty() {
            return Vec::new();
        }
        self.shuffle.slices(loader, 0, examples).into_iter().map(|slice| slice.item).collect()
    }
}
