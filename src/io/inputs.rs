//! The inputs of a run, which are read only when they are needed.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::mpsc;

use rayon::prelude::*;

use super::options::{MaskSource, ReadOptions};
use super::reader::{Part, Reader, list_parts, nothing_read};
use super::{header, mask};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{Dictionary, InputInfo, InputInfoTable, Signal, digest};
use crate::ranks::Ranks;

/// The items that a rank sizes before it tells the others.
const SURVEYED: usize = 256;

enum Item {
    Unread(Part),
    /// Those whose masks are found by their order.
    Together(Vec<Part>),
    Held(Box<Signal>),
    /// Taken, or skipped.
    Gone,
}

/// Signals in memory or in files. `learn` and `encode` read no more of them at a time than fits.
#[derive(Default)]
pub struct Inputs {
    items: Vec<Item>,
    /// For each item, once they are surveyed. One that was skipped has none.
    infos: InputInfoTable,
    name: String,
    options: ReadOptions,
    dictionary: Option<Dictionary>,
    /// A file may be read many times, but is complained of once.
    warned: HashSet<String>,
}

impl From<Vec<Signal>> for Inputs {
    fn from(signals: Vec<Signal>) -> Self {
        let mut inputs = Self::default();
        inputs.hold(signals);
        inputs
    }
}

/// Reads files and folders. A `dictionary` can settle what an array's axes are.
pub fn read_signals(
    paths: &[PathBuf],
    options: &ReadOptions,
    dictionary: Option<&Dictionary>,
    observer: Observer<'_>,
) -> Result<Vec<Signal>> {
    let mut inputs = Inputs::open(paths, options, dictionary, observer)?;
    inputs.scan_sizes(&Ranks::default(), observer)?;
    let bytes = inputs.infos().map(|info| 8 * info.samples()).sum();
    options.check_room(bytes).map_err(|problem| Error::data(&inputs.name, problem))?;
    let signals = inputs.take(0..inputs.count(), usize::MAX, observer)?;
    if signals.is_empty() && !paths.is_empty() { Err(inputs.none_read()) } else { Ok(signals) }
}

impl Inputs {
    /// Lists files and folders, but reads nothing yet. A `dictionary` can settle what an array's axes are.
    pub fn open(
        paths: &[PathBuf],
        options: &ReadOptions,
        dictionary: Option<&Dictionary>,
        observer: Observer<'_>,
    ) -> Result<Self> {
        let parts = list_parts(paths, options, dictionary, observer)?;
        let items = match options.mask.as_ref().is_none_or(mask::is_for_each_alone) {
            true => parts.into_iter().map(Item::Unread).collect(),
            false => vec![Item::Together(parts)],
        };
        let name = paths.first().map_or(String::new(), |path| path.display().to_string());
        Ok(Self { items, name, options: options.clone(), dictionary: dictionary.cloned(), ..Self::default() })
    }

    fn hold(&mut self, signals: Vec<Signal>) {
        signals.chunks(1).for_each(|signal| self.infos.push(InputInfo::of(signal)));
        self.items = signals.into_iter().map(Box::new).map(Item::Held).collect();
    }

    /// Finds each item's size, from its header or else by reading it.
    pub(crate) fn scan_sizes(&mut self, ranks: &Ranks, observer: Observer<'_>) -> Result<()> {
        if self.infos.count() == self.count() {
            return Ok(());
        }
        let has_alpha = if self.count() == 1 && self.of_header(0).is_none() {
            let (signals, has_alpha) = self.each(&[0], 1, observer, Self::read)?.remove(0);
            self.hold(signals);
            has_alpha
        } else {
            self.find_infos(ranks, observer)?;
            self.infos().any(|info| info.has_alpha)
        };
        match (0..self.count()).find(|&index| self.info(index).is_some()) {
            None => Err(self.none_read()),
            Some(first) if self.options.mask == Some(MaskSource::Alpha) && !has_alpha => {
                Err(Error::data(&self.name_of(first), "it has no alpha channel; pass a file as --mask"))
            }
            Some(_) => Ok(()),
        }
    }

    fn of_header(&self, index: usize) -> Option<InputInfo> {
        let Item::Unread(part) = &self.items[index] else { return None };
        header::input_info(part, &self.options)
    }

    /// The ranks share this work.
    fn find_infos(&mut self, ranks: &Ranks, observer: Observer<'_>) -> Result<()> {
        if ranks.gather(&[self.count()]).iter().any(|count| count[0] != self.count()) {
            return Err(Error::data(&self.name, "the ranks see different files; put them where all can read them"));
        }
        let info = |inputs: &Self, index: usize, warnings: &mpsc::Sender<String>| {
            let read = || {
                inputs
                    .read(index, warnings)
                    .map(|(signals, has_alpha)| InputInfo::of(&signals).map(|own| InputInfo { has_alpha, ..own }))
            };
            Ok(inputs.of_header(index).map_or_else(read, |known| Ok(Some(known)))?.map_or([0; 11], InputInfo::to_words))
        };
        // What has no header may be large, so under a cap such files are read one at a time.
        let at_once = if self.options.max_memory.is_some() { 1 } else { rayon::current_num_threads() };
        for first in (0..self.count()).step_by(SURVEYED * ranks.count()) {
            let own: Vec<usize> = (first..self.count()).skip(SURVEYED * ranks.own()).take(SURVEYED).collect();
            for (words, index) in
                ranks.gather(&self.each(&own, at_once, observer, info)?).concat().into_iter().zip(first..)
            {
                self.infos.push(InputInfo::from_words(words));
                match self.info(index) {
                    Some(own) => self
                        .options
                        .check_room(own.reading)
                        .map_err(|problem| Error::data(&self.name_of(index), problem))?,
                    None => self.items[index] = Item::Gone,
                }
            }
        }
        Ok(())
    }

    pub(crate) fn none_read(&self) -> Error {
        if self.name.is_empty() { Error::Usage("there is no input".into()) } else { nothing_read(&self.name) }
    }

    /// Of the items.
    pub(crate) fn count(&self) -> usize {
        self.items.len()
    }

    pub(crate) fn info(&self, index: usize) -> Option<InputInfo> {
        self.infos.get(index)
    }

    pub(crate) fn infos(&self) -> impl Iterator<Item = InputInfo> + Clone {
        (0..self.count()).filter_map(|index| self.info(index))
    }

    pub(crate) fn name_of(&self, index: usize) -> String {
        match &self.items[index] {
            Item::Unread(Part::File(path)) => path.display().to_string(),
            Item::Unread(Part::Clip(clip)) => clip.0.clone(),
            Item::Unread(Part::Row(rows, _)) => rows.path.display().to_string(),
            Item::Held(signal) => signal.name.clone(),
            Item::Together(_) | Item::Gone => self.name.clone(),
        }
    }

    /// What the signals that are in memory take, and the most that reading another does.
    pub(crate) fn bytes(&self) -> (usize, usize) {
        (0..self.count()).fold((0, 0), |(held, reading), index| match &self.items[index] {
            Item::Held(signal) => (held + signal.bytes(), reading),
            _ => (held, reading.max(self.info(index).map_or(0, |info| info.reading))),
        })
    }

    /// A number, never 0, that changes with an item's outline and the lengths of its files, or with its
    /// samples if it is held. It takes no reading.
    pub(crate) fn fingerprint(&self, index: usize) -> u32 {
        let length = |path: &PathBuf| path.metadata().map_or(0.0, |file| file.len() as f64);
        let own: Cow<'_, [f64]> = match &self.items[index] {
            Item::Unread(Part::File(path)) => vec![length(path)].into(),
            Item::Unread(Part::Clip(clip)) => clip.1.iter().map(length).collect(),
            Item::Held(signal) => signal.samples[..].into(),
            _ => Vec::new().into(),
        };
        let info = self.info(index).into_iter().flat_map(|info| info.to_words().into_iter().take(7));
        let digest = digest(info.map(|word| word as f64).chain(own.iter().copied()));
        u32::from_str_radix(&digest[..8], 16).expect("a digest is hexadecimal").max(1)
    }

    /// An item's signals, and whether any had alpha.
    fn read(&self, index: usize, warnings: &mpsc::Sender<String>) -> Result<(Vec<Signal>, bool)> {
        let parts = match &self.items[index] {
            Item::Unread(part) => std::slice::from_ref(part),
            Item::Together(parts) => parts,
            Item::Held(_) | Item::Gone => &[],
        };
        let options = if self.options.mask.is_some() { &mask::as_stored(&self.options) } else { &self.options };
        let reader = Reader { options, dictionary: self.dictionary.as_ref(), warnings: warnings.clone() };
        let signals = reader.parts(parts, self.count().max(parts.len()) > 1)?;
        let has_alpha = signals.iter().any(|signal| signal.alpha.is_some());
        let Some(source) = &self.options.mask else { return Ok((signals, has_alpha)) };
        let observer = &mut |event| {
            if let Event::Warning(text) = event {
                // Nobody listens to a peek.
                let _ = warnings.send(text);
            }
        };
        Ok((mask::apply(signals, source, &self.options, observer)?, has_alpha))
    }

    /// What `work` makes of the first example that can be read. Any complaint is left for the run to make.
    pub(crate) fn peek<T>(&self, work: impl Fn(&Signal) -> T) -> Option<T> {
        self.items.iter().enumerate().find_map(|(index, item)| match item {
            Item::Held(signal) => Some(work(signal)),
            _ => self.read(index, &mpsc::channel().0).ok()?.0.first().map(&work),
        })
    }

    /// Refuses what would need more than this many bytes just to be read.
    pub(crate) fn limit(&mut self, max_memory: Option<u64>) {
        self.options.max_memory = max_memory;
    }

    /// What `work` makes of each item, with at most `at_once` of them in hand.
    fn each<T: Send>(
        &mut self,
        indices: &[usize],
        at_once: usize,
        observer: Observer<'_>,
        work: impl Fn(&Self, usize, &mpsc::Sender<String>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let (warnings, received) = mpsc::channel();
        let mut all = Vec::with_capacity(indices.len());
        for wave in indices.chunks(at_once) {
            let done: Vec<Result<T>> = wave.par_iter().map(|&index| work(self, index, &warnings)).collect();
            received
                .try_iter()
                .filter(|text| self.warned.insert(text.clone()))
                .map(Event::Warning)
                .for_each(&mut *observer);
            done.into_iter().try_for_each(|done| done.map(|done| all.push(done)))?;
        }
        Ok(all)
    }

    /// What `work` makes of each item's signals. They can be had again.
    pub(crate) fn visit<T: Send>(
        &mut self,
        indices: &[usize],
        at_once: usize,
        observer: Observer<'_>,
        work: impl Fn(usize, &[Signal]) -> T + Sync,
    ) -> Result<Vec<T>> {
        self.each(indices, at_once, observer, |inputs, index, warnings| match &inputs.items[index] {
            Item::Held(signal) => Ok(work(index, std::slice::from_ref(signal))),
            _ => inputs.read(index, warnings).map(|(signals, _)| work(index, &signals)),
        })
    }

    /// The signals of these items, for the last time.
    pub(crate) fn take(&mut self, range: Range<usize>, at_once: usize, observer: Observer<'_>) -> Result<Vec<Signal>> {
        let indices: Vec<usize> = range.clone().collect();
        let read = self.each(&indices, at_once, observer, Self::read)?;
        let own = |(item, (read, _)): (&mut Item, (Vec<Signal>, bool))| match std::mem::replace(item, Item::Gone) {
            Item::Held(signal) => vec![*signal],
            _ => read,
        };
        Ok(self.items[range].iter_mut().zip(read).flat_map(own).collect())
    }

    /// Frees whatever is held of these items.
    pub(crate) fn forget(&mut self, range: Range<usize>) {
        self.items[range].fill_with(|| Item::Gone);
    }
}
