//! The examples of all epochs as one sequence, with the items in a new seeded order in each epoch.

use std::ops::Range;

use dcsc_base::{Result, Signal};
use dcsc_core::Observer;
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;

use super::DataLoader;

/// Some of the examples of one item.
pub struct ItemSlice {
    pub item: usize,
    examples: Range<usize>,
}

/// An item's place in the order of an epoch. The fields are small, because there may be millions of items.
struct OrderEntry {
    item: u32,
    /// The number of examples up to the end of this item.
    end: u32,
}

struct CachedItem {
    epoch: usize,
    item: usize,
    signals: Vec<Signal>,
}

#[derive(Default)]
pub struct Shuffle {
    seed: u64,
    /// The epoch that `order` is for.
    epoch: Option<usize>,
    order: Vec<OrderEntry>,
    /// The item that was read last. The next batch may continue in it.
    cached: Option<CachedItem>,
}

impl Shuffle {
    pub fn new(seed: u64) -> Self {
        Self { seed, ..Self::default() }
    }

    /// The items that hold a range of the examples of one epoch.
    pub fn slices(&mut self, loader: &DataLoader, epoch: usize, examples: Range<usize>) -> Vec<ItemSlice> {
        let examples_of = |item: u32| loader.examples_of(item as usize..item as usize + 1);
        if self.epoch.replace(epoch) != Some(epoch) {
            let mut random = ChaCha8Rng::seed_from_u64(self.seed);
            random.set_stream((epoch as u64 + 1) << 32);
            self.order.clear();
            self.order.extend((0..loader.inputs.count() as u32).map(|item| OrderEntry { item, end: 0 }));
            self.order.shuffle(&mut random);
            let mut end = 0;
            for entry in &mut self.order {
                end += examples_of(entry.item) as u32;
                entry.end = end;
            }
        }
        let first = self.order.partition_point(|entry| entry.end as usize <= examples.start);
        let slice = |entry: &OrderEntry| {
            let end = entry.end as usize;
            let start = end - examples_of(entry.item);
            (start < examples.end).then(|| ItemSlice {
                item: entry.item as usize,
                examples: examples.start.max(start) - start..examples.end.min(end) - start,
            })
        };
        self.order[first..].iter().map_while(slice).filter(|slice| !slice.examples.is_empty()).collect()
    }

    /// Reads a range of the sequence. Examples that cannot be read are left out.
    pub fn read(
        &mut self,
        loader: &mut DataLoader,
        mut examples: Range<usize>,
        observer: Observer<'_>,
    ) -> Result<Vec<Signal>> {
        let per_epoch = loader.examples();
        let mut batch = Vec::new();
        while !examples.is_empty() {
            let epoch = examples.start / per_epoch;
            let start = examples.start % per_epoch;
            let count = examples.len().min(per_epoch - start);
            let slices = self.slices(loader, epoch, start..start + count);
            let cached = self.cached.take().filter(|cached| cached.epoch == epoch && cached.item == slices[0].item);
            let items: Vec<usize> = slices[usize::from(cached.is_some())..].iter().map(|slice| slice.item).collect();
            let read = loader.read_items(epoch, &items, observer)?;
            for (slice, signals) in slices.into_iter().zip(cached.map(|cached| cached.signals).into_iter().chain(read))
            {
                batch.extend(signals.iter().take(slice.examples.end).skip(slice.examples.start).cloned());
                self.cached = Some(CachedItem { epoch, item: slice.item, signals });
            }
            examples.start += count;
        }
        Ok(batch)
    }
}
