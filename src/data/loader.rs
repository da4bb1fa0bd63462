//! Reads a job's inputs in batches.

use std::ops::Range;

use super::{BatchPosition, CropSampler, RawBatch, common_axes};
use crate::error::Result;
use crate::event::Observer;
use crate::io::Inputs;
use crate::memory::MemoryBudget;
use crate::model::{InputInfo, Signal};
use crate::ranks::Ranks;

/// The fraction of the memory that files may take while they are being read.
const FRACTION_FOR_READING: f64 = 0.3;

/// An *item* is the unit in which [`Inputs`] are read, such as one file. An item can hold many examples.
pub struct DataLoader {
    pub inputs: Inputs,
    crops: Option<CropSampler>,
    /// The examples of all ranks, after any cropping.
    examples: usize,
    /// The items that this rank has not read yet.
    unread: Range<usize>,
    /// The index of the first unread example among the examples of all ranks.
    next_example: usize,
    /// The number of items that are read at the same time.
    parallel_reads: usize,
}

impl DataLoader {
    /// Finds the size of every input, from its header if possible.
    pub fn new(mut inputs: Inputs, budget: MemoryBudget, ranks: &Ranks, observer: Observer<'_>) -> Result<Self> {
        inputs.set_memory_limit(budget.explicit_limit());
        inputs.scan_sizes(ranks, observer)?;
        let examples = inputs.infos().map(|info| info.examples).sum();
        let threads = rayon::current_num_threads();
        let items_that_fit = (FRACTION_FOR_READING * budget.limit / inputs.bytes().1 as f64) as usize;
        let parallel_reads = if items_that_fit > 8 * threads { 8 } else { 1 } * threads.min(items_that_fit).max(1);
        Ok(Self { unread: 0..inputs.count(), inputs, crops: None, examples, next_example: 0, parallel_reads })
    }

    /// The number of convolved axes, which must be the same for all inputs.
    pub fn axes(&self) -> Result<usize> {
        let shapes = (0..self.inputs.count()).filter_map(|item| Some((item, self.inputs.info(item)?.shape)));
        common_axes(shapes, |item| self.inputs.name_of(item))
    }

    /// The examples of all ranks, after any cropping.
    pub fn examples(&self) -> usize {
        self.examples
    }

    pub fn crops(&self) -> Option<CropSampler> {
        self.crops
    }

    pub fn set_crops(&mut self, crops: Option<CropSampler>) {
        self.crops = crops;
        self.examples = self.examples_of(0..self.inputs.count());
    }

    /// The sizes of the unread items, after any cropping.
    pub fn unread_infos(&self) -> impl Iterator<Item = InputInfo> + Clone {
        self.unread.clone().filter_map(|item| self.info(item))
    }

    /// The bytes of the inputs that are already in memory.
    pub fn held_bytes(&self) -> f64 {
        self.inputs.bytes().0 as f64
    }

    /// The bytes that reading the next items takes at its peak.
    pub fn reading_bytes(&self) -> f64 {
        (self.inputs.bytes().1 * self.parallel_reads.min(self.unread.len())) as f64
    }

    /// Drops the items that belong to other ranks.
    pub fn keep_items_of(&mut self, ranks: &Ranks) {
        let sizes: Vec<usize> = self.unread.clone().map(|item| self.samples_of(item)).collect();
        self.unread = ranks.assigned_range(&sizes);
        self.next_example = self.examples_of(0..self.unread.start);
        self.inputs.release(0..self.unread.start);
        self.inputs.release(self.unread.end..sizes.len());
    }

    pub fn is_done(&self) -> bool {
        self.unread.is_empty()
    }

    /// Reads the next items: up to `max_samples`, but at least one readable item. The batch is empty at the end.
    pub fn next_batch(&mut self, max_samples: f64, observer: Observer<'_>) -> Result<RawBatch> {
        let position = Some(BatchPosition { first: self.next_example, total: self.examples });
        let mut signals = Vec::new();
        while signals.is_empty() && !self.is_done() {
            let mut samples = 0;
            let fits = |&item: &usize| {
                samples += self.samples_of(item);
                samples as f64 <= max_samples
            };
            let items = self.unread.start..self.unread.start + self.unread.clone().take_while(fits).count().max(1);
            self.unread.start = items.end;
            self.next_example += self.examples_of(items.clone());
            signals = match self.crops {
                None => self.inputs.take(items, self.parallel_reads, observer)?,
                Some(_) => {
                    let crops = self.read_items(0, &Vec::from_iter(items.clone()), observer)?;
                    self.inputs.release(items);
                    crops.into_iter().flatten().collect()
                }
            };
        }
        Ok(RawBatch { signals, position })
    }

    /// The examples of each of these items in one epoch. The items can be read again.
    pub(super) fn read_items(
        &mut self,
        epoch: usize,
        items: &[usize],
        observer: Observer<'_>,
    ) -> Result<Vec<Vec<Signal>>> {
        let crops = self.crops;
        let examples = |item: usize, signals: &[Signal]| {
            crops.map_or_else(|| signals.to_vec(), |crops| crops.cut(signals, epoch, item))
        };
        self.inputs.visit(items, self.parallel_reads, observer, examples)
    }

    pub(super) fn examples_of(&self, items: Range<usize>) -> usize {
        items.filter_map(|item| self.info(item)).map(|info| info.examples).sum()
    }

    fn samples_of(&self, item: usize) -> usize {
        self.info(item).map_or(0, |info| info.samples())
    }

    /// The size of an item after any cropping. A skipped item has none.
    fn info(&self, item: usize) -> Option<InputInfo> {
        self.inputs.info(item).map(|whole| self.crops.map_or(whole, |crops| crops.info(whole)))
    }
}
