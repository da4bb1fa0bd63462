//! The inputs of a run. Each input is read only when it is needed.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::mpsc;

use dcsc_base::{Error, Message, Result, Signal, message};
use dcsc_core::model::{Dictionary, InputInfo, InputInfoTable, Region, digest};
use dcsc_core::{Event, Observer};
use rayon::prelude::*;

use super::borrowed_array::BorrowedRecording;
use super::input_reader::{InputReader, InputSource, list_sources, no_readable_input};
use super::lazy_signal::LazySignal;
use super::{input_size, mask};
use crate::memory::MemoryBudget;
use crate::options::{MaskSource, PieceOptions, ReadOptions};
use crate::ranks::Ranks;

/// The number of inputs whose sizes a rank finds before it exchanges them with the other ranks.
const SCAN_CHUNK: usize = 256;
/// The most samples of a large example that [`Inputs::with_first_example`] reads.
const MAX_PREVIEW_SAMPLES: usize = 1 << 22;

/// One entry of [`Inputs`]: the unit that is read at a time.
enum InputItem {
    Unread(InputSource),
    /// Sources that must be read together, because their masks are matched to them by order.
    MaskGroup(Vec<InputSource>),
    /// A signal that was given in memory, or whose file has been read.
    Opened(Box<LazySignal>),
    /// The input was taken, or was skipped.
    Released,
}

/// Signals in memory or in files. `learn` and `encode` read only as many at a time as fit in memory.
#[derive(Default)]
pub struct Inputs {
    items: Vec<InputItem>,
    /// The size of each item, filled by `scan_sizes`. A skipped item has no size.
    infos: InputInfoTable,
    name: String,
    options: ReadOptions,
    dictionary: Option<Dictionary>,
    /// Whether the job needs its recordings whole, so that only a lack of memory leaves them in their files.
    pub(crate) holds_recordings: bool,
    /// The warnings that were already reported. A file may be read many times, but each warning is shown once.
    warned: HashSet<Message>,
}

impl From<Vec<Signal>> for Inputs {
    fn from(signals: Vec<Signal>) -> Self {
        let mut inputs = Self::default();
        inputs.set_opened(signals.into_iter().map(LazySignal::InMemory).collect());
        inputs
    }
}

/// Reads files and folders. A `dictionary` can determine the axis order of an array.
pub fn read_signals(
    paths: &[PathBuf],
    options: &ReadOptions,
    dictionary: Option<&Dictionary>,
    observer: Observer<'_>,
) -> Result<Vec<Signal>> {
    let mut inputs = Inputs::open(paths, options, dictionary, observer)?;
    inputs.scan_sizes(&Ranks::default(), observer)?;
    let bytes = inputs.infos().map(|info| 8 * info.samples()).sum();
    options.check_memory(bytes).map_err(|problem| Error::data(&inputs.name, problem))?;
    let signals = inputs.take(0..inputs.count(), usize::MAX, observer)?;
    if signals.is_empty() && !paths.is_empty() {
        return Err(inputs.no_input_error());
    }
    signals.into_iter().map(LazySignal::into_signal).collect()
}

impl Inputs {
    /// Lists files and folders, and expands `*` and `?`, but reads nothing yet. A `dictionary` can determine the axis order of an array.
    pub fn open(
        paths: &[PathBuf],
        options: &ReadOptions,
        dictionary: Option<&Dictionary>,
        observer: Observer<'_>,
    ) -> Result<Self> {
        options.check()?;
        let options = &options.without_nan_mask();
        let sources = list_sources(&super::expand_wildcards(paths), options, dictionary, observer)?;
        let items = match options.mask.as_ref().is_none_or(mask::is_per_input) {
            true => sources.into_iter().map(InputItem::Unread).collect(),
            false => vec![InputItem::MaskGroup(sources)],
        };
        let name = paths.first().map_or(String::new(), |path| path.display().to_string());
        Ok(Self { items, name, options: options.clone(), dictionary: dictionary.cloned(), ..Self::default() })
    }

    /// The `options` must be those that `recording` was made with.
    #[doc(hidden)]
    pub fn of_borrowed(recording: BorrowedRecording, options: &ReadOptions) -> Result<Self> {
        options.check()?;
        let name = recording.header.name.clone();
        let items = vec![InputItem::Unread(InputSource::Borrowed(recording.into()))];
        Ok(Self { items, name, options: options.clone(), ..Self::default() })
    }

    fn set_opened(&mut self, signals: Vec<LazySignal>) {
        let info = |signal| LazySignal::info(signal).map(|info| InputInfo { reading: 0, ..info });
        signals.chunks(1).for_each(|signal| self.infos.push(info(signal)));
        self.items = signals.into_iter().map(Box::new).map(InputItem::Opened).collect();
    }

    /// Finds the size of each item from its header or, if that is not possible, by reading the item.
    pub(crate) fn scan_sizes(&mut self, ranks: &Ranks, observer: Observer<'_>) -> Result<()> {
        if self.infos.count() == self.count() {
            return Ok(());
        }
        let has_alpha = if self.count() == 1 && self.info_from_header(0).is_none() {
            let (signals, has_alpha) = self.map_items(&[0], 1, observer, Self::read)?.remove(0);
            self.set_opened(signals);
            has_alpha
        } else {
            self.find_infos(ranks, observer)?;
            self.infos().any(|info| info.has_alpha)
        };
        match (0..self.count()).find(|&index| self.info(index).is_some()) {
            None => Err(self.no_input_error()),
            Some(first) if self.options.mask == Some(MaskSource::Alpha) && !has_alpha => Err(Error::data(
                &self.name_of(first),
                message!("the input has no alpha channel; pass a file as ", [mask]),
            )),
            Some(_) => Ok(()),
        }
    }

    fn info_from_header(&self, index: usize) -> Option<InputInfo> {
        let InputItem::Unread(source) = &self.items[index] else { return None };
        input_size::input_info(source, &self.options)
    }

    /// Fills `infos`. The work is divided among the ranks.
    fn find_infos(&mut self, ranks: &Ranks, observer: Observer<'_>) -> Result<()> {
        if ranks.gather(&[self.count()]).iter().any(|count| count[0] != self.count()) {
            return Err(Error::data(
                &self.name,
                "the ranks see different files; put the inputs where all ranks can read them",
            ));
        }
        let info = |inputs: &Self, index: usize, warnings: &mpsc::Sender<Event>| {
            let read = || {
                inputs
                    .read(index, warnings)
                    .map(|(signals, has_alpha)| LazySignal::info(&signals).map(|info| InputInfo { has_alpha, ..info }))
            };
            Ok(inputs
                .info_from_header(index)
                .map_or_else(read, |known| Ok(Some(known)))?
                .map_or(Default::default(), InputInfo::to_words))
        };
        // A file whose size is unknown may be large, so under a memory limit such files are read one at a time.
        let max_parallel = if self.options.max_memory.is_some() { 1 } else { rayon::current_num_threads() };
        for first_index in (0..self.count()).step_by(SCAN_CHUNK * ranks.count()) {
            let local_indices: Vec<usize> =
                (first_index..self.count()).skip(SCAN_CHUNK * ranks.rank()).take(SCAN_CHUNK).collect();
            for (words, index) in ranks
                .gather(&self.map_items(&local_indices, max_parallel, observer, info)?)
                .concat()
                .into_iter()
                .zip(first_index..)
            {
                self.infos.push(InputInfo::from_words(words));
                match self.info(index) {
                    Some(info) => self
                        .options
                        .check_memory(info.reading)
                        .map_err(|problem| Error::data(&self.name_of(index), problem))?,
                    None => self.items[index] = InputItem::Released,
                }
            }
        }
        Ok(())
    }

    pub(crate) fn no_input_error(&self) -> Error {
        if self.name.is_empty() { Error::Usage("there is no input".into()) } else { no_readable_input(&self.name) }
    }

    /// The number of items, including skipped ones.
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
            InputItem::Unread(InputSource::File(path)) => path.display().to_string(),
            InputItem::Unread(InputSource::Clip(clip)) => clip.name.clone(),
            InputItem::Unread(InputSource::NpyExample(file, _)) => file.path.display().to_string(),
            InputItem::Unread(InputSource::Borrowed(recording)) => recording.header.name.clone(),
            InputItem::Opened(signal) => signal.header().name.clone(),
            InputItem::MaskGroup(_) | InputItem::Released => self.name.clone(),
        }
    }

    /// Returns the bytes that the signals in memory use, and the largest number of bytes needed to read one other item.
    pub(crate) fn bytes(&self) -> (usize, usize) {
        (0..self.count()).fold((0, 0), |(held, reading), index| match &self.items[index] {
            InputItem::Opened(signal) => (held + signal.header().bytes(), reading),
            _ => (held, reading.max(self.info(index).map_or(0, |info| info.reading))),
        })
    }

    /// A nonzero hash of an item's size and of the lengths of its files or, for an item in memory, of its samples. No
    /// file is read.
    pub(crate) fn fingerprint(&self, index: usize) -> u32 {
        let length = |path: &PathBuf| path.metadata().map_or(0.0, |file| file.len() as f64);
        let contents: Cow<'_, [f64]> = match &self.items[index] {
            InputItem::Unread(InputSource::File(path)) => vec![length(path)].into(),
            InputItem::Unread(InputSource::Clip(clip)) => clip.paths.iter().map(length).collect(),
            InputItem::Opened(signal) => signal.header().samples[..].into(),
            _ => Vec::new().into(),
        };
        let info = self.info(index).into_iter().flat_map(|info| info.to_words().into_iter().take(7));
        let digest = digest(info.map(|word| word as f64).chain(contents.iter().copied()));
        u32::from_str_radix(&digest[..8], 16).expect("a digest is hexadecimal").max(1)
    }

    /// Reads an item. Returns its signals, and whether any of them had an alpha channel.
    fn read(&self, index: usize, warnings: &mpsc::Sender<Event>) -> Result<(Vec<LazySignal>, bool)> {
        let sources = match &self.items[index] {
            InputItem::Unread(source) => std::slice::from_ref(source),
            InputItem::MaskGroup(sources) => sources,
            InputItem::Opened(_) | InputItem::Released => &[],
        };
        let options = if self.options.mask.is_some() { &self.options.without_resampling() } else { &self.options };
        let reader = InputReader { options, dictionary: self.dictionary.as_ref(), warnings: warnings.clone() };
        let signals = reader.read_sources(sources, self.count().max(sources.len()) > 1)?;
        let has_alpha = signals.iter().any(|signal| signal.header().alpha.is_some());
        let Some(mask_source) = &self.options.mask else { return Ok((signals, has_alpha)) };
        let signals = signals.into_iter().map(LazySignal::into_signal).collect::<Result<_>>()?;
        let observer = &mut |event| {
            if let Event::Warning(_) = event {
                // The receiver is already closed during `peek`, which discards warnings.
                let _ = warnings.send(event);
            }
        };
        let masked = mask::apply(signals, mask_source, &self.options, observer)?;
        Ok((masked.into_iter().map(LazySignal::InMemory).collect(), has_alpha))
    }

    /// Applies `work` to the first example that can be read or, if that example is too large for memory, to its middle.
    /// It also gets the coordinate x at which that part starts. Errors and warnings are discarded, because
    /// the run reports them later.
    pub(crate) fn with_first_example<T>(&self, work: impl Fn(&Signal, usize) -> T) -> Option<T> {
        let of_signal = |signal: &LazySignal| match signal {
            LazySignal::InMemory(signal) => Some(work(signal, 0)),
            LazySignal::Stored(stored) => {
                let shape = stored.header.shape;
                let fraction =
                    stored.max_samples.min(MAX_PREVIEW_SAMPLES) as f64 / (stored.channels * shape.volume()) as f64;
                let middle = Region::middle(shape, fraction, shape.with_extents([1; 3]));
                stored.read(middle).ok().map(|part| work(&part, middle.corner[2]))
            }
        };
        self.items.iter().enumerate().find_map(|(index, item)| match item {
            InputItem::Opened(signal) => of_signal(signal),
            _ => of_signal(self.read(index, &mpsc::channel().0).ok()?.0.first()?),
        })
    }

    /// Whether each input that is still to be read is a picture whose channels are equal. It reads those of several
    /// channels, until one is in colour. An input that cannot be read is left for the run to report.
    pub(crate) fn rest_looks_grey(&self) -> bool {
        let of_item = |index: usize| match &self.items[index] {
            _ if self.info(index).is_none_or(|info| info.channels == 1) => true,
            InputItem::Opened(signal) => signal.looks_grey(),
            _ => self.read(index, &mpsc::channel().0).map_or(true, |(all, _)| all.iter().all(LazySignal::looks_grey)),
        };
        let at_once = if self.options.max_memory.is_some() { 1 } else { rayon::current_num_threads() };
        Vec::from_iter(0..self.count()).chunks(at_once).all(|chunk| chunk.par_iter().all(|&index| of_item(index)))
    }

    /// The most samples of one input that are held in memory.
    pub(crate) fn max_held_samples(&self) -> usize {
        self.options.pieces.as_ref().map_or(usize::MAX, |pieces| pieces.max_samples)
    }

    /// Sets the memory limit. With a `spill_folder`, a large input is read in pieces if the options allow that. Any
    /// other input that needs more than the limit just to be read is refused.
    pub(crate) fn set_memory_limit(&mut self, budget: MemoryBudget, spill_folder: Option<PathBuf>) {
        let (max_samples, holds_recordings) = (budget.max_held_samples(), self.holds_recordings);
        let pieces = spill_folder.map(|folder| PieceOptions { max_samples, holds_recordings, folder });
        let ReadOptions { mask, resize, .. } = &self.options;
        // Masks are matched to whole inputs before any resampling, and resampling in time needs all frames.
        self.options.pieces = pieces.filter(|_| mask.is_none() && resize.is_none_or(|size| size.axes() < 3));
        self.options.max_memory = budget.explicit_limit();
    }

    /// Applies `work` to each of these items, with at most `max_parallel` items in progress, and reports new warnings.
    fn map_items<T: Send>(
        &mut self,
        indices: &[usize],
        max_parallel: usize,
        observer: Observer<'_>,
        work: impl Fn(&Self, usize, &mpsc::Sender<Event>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let (warnings, received) = mpsc::channel();
        let mut results = Vec::with_capacity(indices.len());
        for chunk in indices.chunks(max_parallel) {
            let outcomes: Vec<Result<T>> = chunk.par_iter().map(|&index| work(self, index, &warnings)).collect();
            received
                .try_iter()
                .filter(|event| event.message().is_some_and(|text| self.warned.insert(text.clone())))
                .for_each(&mut *observer);
            outcomes.into_iter().try_for_each(|outcome| outcome.map(|value| results.push(value)))?;
        }
        Ok(results)
    }

    /// Applies `work` to the signals of each of these items. The items remain available.
    pub(crate) fn visit<T: Send>(
        &mut self,
        indices: &[usize],
        max_parallel: usize,
        observer: Observer<'_>,
        work: impl Fn(usize, &[LazySignal]) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        self.map_items(indices, max_parallel, observer, |inputs, index, warnings| match &inputs.items[index] {
            InputItem::Opened(signal) => work(index, std::slice::from_ref(signal)),
            _ => inputs.read(index, warnings).and_then(|(signals, _)| work(index, &signals)),
        })
    }

    /// Returns the signals of these items, and releases the items so that they cannot be read again.
    pub(crate) fn take(
        &mut self,
        range: Range<usize>,
        max_parallel: usize,
        observer: Observer<'_>,
    ) -> Result<Vec<LazySignal>> {
        let indices: Vec<usize> = range.clone().collect();
        let read = self.map_items(&indices, max_parallel, observer, Self::read)?;
        let take_signals = |(item, (read, _)): (&mut InputItem, (Vec<LazySignal>, bool))| match std::mem::replace(
            item,
            InputItem::Released,
        ) {
            InputItem::Opened(signal) => vec![*signal],
            _ => read,
        };
        Ok(self.items[range].iter_mut().zip(read).flat_map(take_signals).collect())
    }

    /// Releases these items, and frees any of their signals that are in memory.
    pub(crate) fn release(&mut self, range: Range<usize>) {
        self.items[range].fill_with(|| InputItem::Released);
    }
}
