//! Reads a job's inputs in batches.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use dcsc_base::{Result, Shape, Signal};
use dcsc_core::Observer;
use dcsc_core::model::{EXAMPLE_SAMPLES, InputInfo};

use super::{BatchPosition, CropSampler, RawBatch, common_axes, large_input, too_large_to_learn_whole};
use crate::input::LazySignal;
use crate::io::Inputs;
use crate::memory::MemoryBudget;
use crate::ranks::Ranks;

/// The fraction of the memory that files may take while they are being read.
const FRACTION_FOR_READING: f64 = 0.1;

/// An *item* is the unit in which [`Inputs`] are read, such as one file. An item can hold many examples.
pub struct DataLoader {
    pub inputs: Inputs,
    crops: Option<CropSampler>,
    /// The examples of all ranks, after any cropping.
    examples: usize,
    /// The items of this rank.
    own: Range<usize>,
    /// The items that this rank has not read yet.
    unread: Range<usize>,
    /// The examples of opened items that no batch has taken yet.
    pending: VecDeque<LazySignal>,
    /// Whether a batch has had an example that is too large for memory.
    has_met_large: bool,
    /// Whether a batch has had only a part of an example that is in colour. That part may look grey.
    has_cut_colour: bool,
    /// The index of the first unread example among the examples of all ranks.
    next_example: usize,
    /// The number of items that are read at the same time.
    parallel_reads: usize,
    /// The time that opening items for batches has taken so far.
    reading_time: Duration,
}

impl DataLoader {
    /// Finds the size of every input, from its header if possible. Large inputs are read in pieces if there is a
    /// `spill_folder` for their decoded samples.
    pub fn new(
        mut inputs: Inputs,
        budget: MemoryBudget,
        spill_folder: Option<PathBuf>,
        ranks: &Ranks,
        observer: Observer<'_>,
    ) -> Result<Self> {
        inputs.set_memory_limit(budget, spill_folder);
        inputs.scan_sizes(ranks, observer)?;
        let examples = inputs.infos().map(|info| info.examples).sum();
        let threads = rayon::current_num_threads();
        let items_that_fit = (FRACTION_FOR_READING * budget.limit / inputs.bytes().1 as f64) as usize;
        let parallel_reads = if items_that_fit > 8 * threads { 8 } else { 1 } * threads.min(items_that_fit).max(1);
        Ok(Self {
            own: 0..inputs.count(),
            unread: 0..inputs.count(),
            inputs,
            pending: VecDeque::new(),
            has_met_large: false,
            has_cut_colour: false,
            crops: None,
            examples,
            next_example: 0,
            parallel_reads,
            reading_time: Duration::ZERO,
        })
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

    pub fn are_pictures(&self) -> bool {
        self.inputs.infos().all(|info| info.is_picture)
    }

    pub fn crops(&self) -> Option<CropSampler> {
        self.crops
    }

    pub fn set_crops(&mut self, crops: Option<CropSampler>) {
        self.crops = crops;
        self.examples = self.examples_of(0..self.inputs.count());
    }

    /// The sizes of this rank's items, after any cropping.
    pub fn infos(&self) -> impl Iterator<Item = InputInfo> + Clone {
        self.own.clone().filter_map(|item| self.info(item))
    }

    /// The bytes of the inputs that are already in memory.
    pub fn held_bytes(&self) -> f64 {
        self.inputs.bytes().0 as f64
    }

    /// The bytes that reading the next items takes at its peak.
    pub fn reading_bytes(&self) -> f64 {
        (self.inputs.bytes().1 * self.parallel_reads.min(self.unread.len())) as f64
    }

    /// The time to read all items of this rank, as far as the batches so far tell.
    pub fn estimated_reading_seconds(&self) -> f64 {
        self.reading_time.as_secs_f64() * self.own.len() as f64 / (self.own.len() - self.unread.len()).max(1) as f64
    }

    /// Drops the items that belong to other ranks.
    pub fn keep_items_of(&mut self, ranks: &Ranks) {
        let sizes: Vec<usize> = self.unread.clone().map(|item| self.samples_of(item)).collect();
        self.unread = ranks.assigned_range(&sizes);
        self.own = self.unread.clone();
        self.next_example = self.examples_of(0..self.unread.start);
        self.inputs.release(0..self.unread.start);
        self.inputs.release(self.unread.end..sizes.len());
    }

    /// Whether every example that no batch has taken yet is a picture with equal channels.
    pub fn rest_looks_grey(&self) -> bool {
        !self.has_cut_colour && self.pending.iter().all(LazySignal::looks_grey) && self.inputs.rest_looks_grey()
    }

    /// Whether the batches so far have held all samples of all examples.
    pub fn has_read_all(&self) -> bool {
        self.unread.is_empty() && self.pending.is_empty() && !self.has_met_large
    }

    /// Reads the next examples: up to `max_samples`, but at least one. The batch is empty at the end. Of an example that
    /// is too large for memory, only a part is read, which is at least as large as `filter_size`.
    pub fn next_batch(&mut self, max_samples: f64, filter_size: Shape, observer: Observer<'_>) -> Result<RawBatch> {
        let position = Some(BatchPosition { first: self.next_example - self.pending.len(), total: self.examples });
        while self.pending.is_empty() && !self.unread.is_empty() {
            let start_time = Instant::now();
            self.open_items(max_samples, observer)?;
            self.reading_time += start_time.elapsed();
        }
        if let Some(large) =
            self.pending.front().and_then(LazySignal::as_stored).filter(|next| next.is_large()).cloned()
        {
            self.pending.pop_front();
            if !std::mem::replace(&mut self.has_met_large, true) && large.channels > 1 {
                self.has_cut_colour |= !LazySignal::Stored(large.clone()).looks_grey();
            }
            return Ok(RawBatch {
                signals: vec![large_input::sample(&large, filter_size)?],
                position,
                large: Some(large),
            });
        }
        let mut stored_samples = 0;
        let fits = |(index, signal): &(usize, &LazySignal)| {
            signal.as_stored().is_none_or(|stored| {
                stored_samples += stored.channels * stored.header.shape.volume() + EXAMPLE_SAMPLES;
                !stored.is_large() && (*index == 0 || stored_samples as f64 <= max_samples)
            })
        };
        let count = self.pending.iter().enumerate().take_while(fits).count();
        let signals = self.pending.drain(..count).map(LazySignal::into_signal).collect::<Result<_>>()?;
        self.pending.shrink_to_fit();
        Ok(RawBatch { signals, position, large: None })
    }

    /// Opens the next items: up to `max_samples`, but at least one.
    fn open_items(&mut self, max_samples: f64, observer: Observer<'_>) -> Result<()> {
        let mut samples = 0;
        let fits = |&item: &usize| {
            samples += self.samples_of(item) + EXAMPLE_SAMPLES * self.examples_of(item..item + 1);
            samples as f64 <= max_samples
        };
        let items = self.unread.start..self.unread.start + self.unread.clone().take_while(fits).count().max(1);
        self.unread.start = items.end;
        self.pending = match self.crops {
            None => self.inputs.take(items.clone(), self.parallel_reads, observer)?.into(),
            Some(_) => {
                let crops = self.read_items(0, &Vec::from_iter(items.clone()), observer)?;
                self.inputs.release(items.clone());
                crops.into_iter().flatten().map(LazySignal::InMemory).collect()
            }
        };
        self.next_example += self.examples_of(items).max(self.pending.len());
        Ok(())
    }

    /// The examples of each of these items in one epoch. The items can be read again.
    pub(super) fn read_items(
        &mut self,
        epoch: usize,
        items: &[usize],
        observer: Observer<'_>,
    ) -> Result<Vec<Vec<Signal>>> {
        let crops = self.crops;
        let examples =
            |item: usize, signals: &[LazySignal]| match (crops, signals.first().and_then(LazySignal::as_stored)) {
                (Some(crops), _) => crops.cut(signals, epoch, item),
                (None, Some(first)) if first.is_large() || signals.len() > 1 => {
                    Err(too_large_to_learn_whole(&first.header.name))
                }
                (None, _) => signals.iter().cloned().map(LazySignal::into_signal).collect(),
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
