//! Reads a run's examples in parts: its inputs in order, or for online learning shuffled.

use std::ops::Range;

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;

use super::crops::Crops;
use super::plan::Room;
use super::prepare;
use crate::error::Result;
use crate::event::Observer;
use crate::io::Inputs;
use crate::model::{InputInfo, Signal};
use crate::ranks::Ranks;

/// The share of the memory that files may take while they are being read.
const READING: f64 = 0.3;

pub struct Feed {
    pub inputs: Inputs,
    crops: Option<Crops>,
    /// Of all ranks, after any cropping.
    examples: usize,
    /// The items that this rank has still to read, and the index of their first example among all.
    todo: Range<usize>,
    next_example: usize,
    /// The items that are read at a time.
    readers: usize,
}

/// Some examples, the index of the first of them, and the number of all.
pub type Part = (Vec<Signal>, (usize, usize));

impl Feed {
    pub fn new(mut inputs: Inputs, room: Room, ranks: &Ranks, observer: Observer<'_>) -> Result<Self> {
        inputs.limit(room.given());
        inputs.scan_sizes(ranks, observer)?;
        let examples = inputs.infos().map(|info| info.examples).sum();
        let fit = (READING * room.limit / inputs.bytes().1 as f64) as usize;
        let readers =
            if fit > 8 * rayon::current_num_threads() { 8 } else { 1 } * rayon::current_num_threads().min(fit).max(1);
        Ok(Self { todo: 0..inputs.count(), inputs, crops: None, examples, next_example: 0, readers })
    }

    pub fn axes(&self) -> Result<usize> {
        let shapes = (0..self.inputs.count()).filter_map(|index| Some((index, self.inputs.info(index)?.shape)));
        prepare::axes(shapes, |index| self.inputs.name_of(index))
    }

    /// After any cropping.
    fn info(&self, item: usize) -> Option<InputInfo> {
        self.inputs.info(item).map(|whole| self.crops.map_or(whole, |crops| crops.info(whole)))
    }

    fn examples_of(&self, items: Range<usize>) -> usize {
        items.filter_map(|item| self.info(item)).map(|info| info.examples).sum()
    }

    pub fn examples(&self) -> usize {
        self.examples
    }

    pub fn crops(&self) -> Option<Crops> {
        self.crops
    }

    pub fn crop(&mut self, crops: Option<Crops>) {
        self.crops = crops;
        self.examples = self.examples_of(0..self.inputs.count());
    }

    /// Of the items that are still to be read.
    pub fn infos(&self) -> impl Iterator<Item = InputInfo> + Clone {
        self.todo.clone().filter_map(|item| self.info(item))
    }

    /// The bytes of the inputs that are in memory, and of those that are being read.
    pub fn bytes(&self) -> (f64, f64) {
        let (held, reading) = self.inputs.bytes();
        (held as f64, (reading * self.readers.min(self.todo.len())) as f64)
    }

    /// Keeps to this rank's items.
    pub fn share(&mut self, ranks: &Ranks) {
        let sizes: Vec<usize> = self.todo.clone().map(|item| self.info(item).map_or(0, |own| own.samples())).collect();
        self.todo = ranks.share(&sizes);
        self.next_example = self.examples_of(0..self.todo.start);
        [0..self.todo.start, self.todo.end..sizes.len()].into_iter().for_each(|others| self.inputs.forget(others));
    }

    pub fn is_done(&self) -> bool {
        self.todo.is_empty()
    }

    /// The next items: as many as have `most` samples, but at least one that can be read.
    pub fn next(&mut self, most: f64, observer: Observer<'_>) -> Result<Part> {
        let first = self.next_example;
        let mut signals = Vec::new();
        while signals.is_empty() && !self.is_done() {
            let mut samples = 0;
            let fits = |item: &usize| {
                samples += self.info(*item).map_or(0, |info| info.samples());
                samples as f64 <= most
            };
            let items = self.todo.start..self.todo.start + self.todo.clone().take_while(fits).count().max(1);
            self.todo.start = items.end;
            self.next_example = self.next_example + self.examples_of(items.clone());
            signals = match self.crops {
                None => self.inputs.take(items, self.readers, observer)?,
                Some(_) => {
                    let crops = self.read(0, &Vec::from_iter(items.clone()), observer)?;
                    self.inputs.forget(items);
                    crops.into_iter().flatten().collect()
                }
            };
        }
        Ok((signals, (first, self.examples())))
    }

    fn read(&mut self, epoch: usize, items: &[usize], observer: Observer<'_>) -> Result<Vec<Vec<Signal>>> {
        let crops = self.crops;
        let cut = |item: usize, signals: &[Signal]| {
            crops.map_or_else(|| signals.to_vec(), |crops| crops.cut(signals, epoch, item))
        };
        self.inputs.visit(items, self.readers, observer, cut)
    }
}

/// The examples of all epochs in a row. Each epoch has the items in an order of its own.
#[derive(Default)]
pub struct Shuffle {
    seed: u64,
    epoch: Option<usize>,
    /// Its items, each with the number of examples up to its end.
    order: Vec<(u32, u32)>,
    /// The item that was read last, with its epoch, as the next batch may go on in it.
    last: Option<((usize, usize), Vec<Signal>)>,
}

impl Shuffle {
    pub fn new(seed: u64) -> Self {
        Self { seed, ..Self::default() }
    }

    /// The items that hold some examples of one epoch, each with the indices of those in it.
    pub fn items(&mut self, feed: &Feed, epoch: usize, examples: Range<usize>) -> Vec<(usize, Range<usize>)> {
        if self.epoch.replace(epoch) != Some(epoch) {
            let mut random = ChaCha8Rng::seed_from_u64(self.seed);
            let mut end = 0;
            random.set_stream((epoch as u64 + 1) << 32);
            self.order.clear();
            self.order.extend((0..feed.inputs.count() as u32).map(|item| (item, 0)));
            self.order.shuffle(&mut random);
            for (item, own_end) in &mut self.order {
                end += feed.examples_of(*item as usize..*item as usize + 1) as u32;
                *own_end = end;
            }
        }
        let first = self.order.partition_point(|&(_, end)| end as usize <= examples.start);
        let spans = self.order[first..].iter().map(|&(item, end)| (item as usize, end as usize));
        let spans = spans.map(|(item, end)| (item, end - feed.examples_of(item..item + 1), end));
        let own = |(item, start, end): (usize, usize, usize)| {
            (item, examples.start.max(start) - start..examples.end.min(end) - start)
        };
        spans.take_while(|(_, start, _)| *start < examples.end).map(own).filter(|(_, own)| !own.is_empty()).collect()
    }

    /// These of the examples of all epochs, less any that cannot be had.
    pub fn read(&mut self, feed: &mut Feed, mut examples: Range<usize>, observer: Observer<'_>) -> Result<Vec<Signal>> {
        let each = feed.examples();
        let mut batch = Vec::new();
        while !examples.is_empty() {
            let epoch = examples.start / each;
            let start = examples.start % each;
            let count = examples.len().min(each - start);
            let spans = self.items(feed, epoch, start..start + count);
            let kept = self.last.take().filter(|(own, _)| *own == (epoch, spans[0].0)).map(|(_, signals)| signals);
            let items: Vec<usize> = spans[usize::from(kept.is_some())..].iter().map(|(item, _)| *item).collect();
            for ((item, own), signals) in
                spans.into_iter().zip(kept.into_iter().chain(feed.read(epoch, &items, observer)?))
            {
                batch.extend(signals.iter().take(own.end).skip(own.start).cloned());
                self.last = Some(((epoch, item), signals));
            }
            examples.start += count;
        }
        Ok(batch)
    }
}
