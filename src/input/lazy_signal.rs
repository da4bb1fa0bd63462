//! A signal whose samples are either in memory, or in a file from which they are read in pieces.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use dcsc_base::{Error, Medium, Result, Signal, limits, message, parallel};
use dcsc_core::model::{InputInfo, Region};
use dcsc_formats::FormatResult;

use super::sample_file::{SampleFile, SampleLayout};
use super::{missing, resize_and_grey, stretch};
use crate::options::ReadOptions;

/// The samples that are read at a time to count the missing ones.
const COUNTED_SAMPLES: usize = 1 << 18;

/// Returns the samples of a recording at these positions, with the axes `c x`.
type ReadPositions = dyn Fn(Range<usize>) -> FormatResult<Vec<f64>> + Send + Sync;

#[derive(Clone)]
pub(super) enum SampleSource {
    Strided(Arc<SampleFile>, SampleLayout),
    /// The signal begins at the position `first` of the recording.
    Recording {
        read: Arc<ReadPositions>,
        first: usize,
    },
}

/// A signal whose samples are in a file.
#[derive(Clone)]
pub struct StoredSignal {
    /// The signal without its samples.
    pub header: Signal,
    pub channels: usize,
    pub(super) source: SampleSource,
    /// Whether the file holds NaN, which marks a missing sample.
    pub masks_nan: bool,
    /// The most samples of such a signal that are held in memory.
    pub max_samples: usize,
}

impl StoredSignal {
    pub(super) fn new(header: Signal, channels: usize, source: SampleSource, options: &ReadOptions) -> Self {
        Self { max_samples: options.max_held_samples(header.shape.axes()), header, channels, source, masks_nan: false }
    }

    /// Applies `seconds`. Also returns the positions that are left.
    pub(super) fn cut(mut self, options: &ReadOptions) -> Result<(Self, Range<usize>)> {
        let kept = stretch::choose(&mut self.header, options)?.unwrap_or(Region::all(self.header.shape));
        let start = kept.corner[2];
        match &mut self.source {
            SampleSource::Strided(_, layout) => layout.first += start * layout.strides[3],
            SampleSource::Recording { first, .. } => *first += start,
        }
        self.header.shape = kept.shape;
        Ok((self, start..start + kept.shape.volume()))
    }

    /// Reads the signal into memory, unless it is large and the options allow pieces.
    pub(super) fn hold_if_small(self, options: &ReadOptions) -> Result<LazySignal> {
        if self.is_large() && !options.resamples() {
            return Ok(LazySignal::Stored(self));
        }
        limits::check_values(&[self.channels as u64, self.header.shape.volume() as u64])
            .and_then(|count| options.check_memory(16 * count))
            .map_err(|problem| Error::data(&self.header.name, problem))?;
        resize_and_grey::adjust_signal(self.read(Region::all(self.header.shape))?, options).map(LazySignal::InMemory)
    }

    /// Whether the signal itself is too large for memory. Otherwise it is one of many in a large file.
    pub fn is_large(&self) -> bool {
        self.channels * self.header.shape.volume() > self.max_samples
    }

    fn read_samples(&self, region: Region) -> Result<Vec<f64>> {
        let (read, first) = match &self.source {
            SampleSource::Strided(file, layout) => return file.read(*layout, 0..self.channels, region),
            SampleSource::Recording { read, first } => (read, first),
        };
        let read = |positions: Range<usize>| {
            let read = read(first + positions.start..first + positions.end);
            read.map_err(|problem| Error::unreadable(Path::new(&self.header.name), problem))
        };
        let (start, length) = (region.corner[2], region.shape.volume());
        let unwrapped = length.min(region.whole.volume() - start);
        let head = read(start..start + unwrapped)?;
        if unwrapped == length {
            return Ok(head);
        }
        let tail = read(0..length - unwrapped)?;
        let channels = head.chunks(unwrapped).zip(tail.chunks(length - unwrapped));
        Ok(channels.flat_map(|(head, tail)| head.iter().chain(tail)).copied().collect())
    }

    pub fn read(&self, region: Region) -> Result<Signal> {
        let samples = self.read_samples(region)?;
        let mut signal = Signal { shape: region.shape, ..self.header.with_samples(samples) };
        if self.masks_nan {
            signal.mask_nan();
        }
        let samples = &signal.samples;
        if let Some(index) = parallel::position(samples, |sample| !(sample as f32).is_finite()) {
            let shape = region.shape;
            let at = &region.whole_coordinates(shape.position(index % shape.volume()))[3 - shape.axes()..];
            let sample = samples[index];
            let problem =
                message!("the sample at {at:?} is {sample:e}; replace infinite and overflowing values by NaN");
            return Err(Error::data(&self.header.name, problem));
        }
        Ok(signal)
    }
}

#[derive(Clone)]
pub enum LazySignal {
    InMemory(Signal),
    Stored(StoredSignal),
}

impl LazySignal {
    /// The name, the shape and the format. The samples may be missing.
    pub fn header(&self) -> &Signal {
        let (Self::InMemory(header) | Self::Stored(StoredSignal { header, .. })) = self;
        header
    }

    pub(super) fn header_mut(&mut self) -> &mut Signal {
        let (Self::InMemory(header) | Self::Stored(StoredSignal { header, .. })) = self;
        header
    }

    pub fn as_stored(&self) -> Option<&StoredSignal> {
        if let Self::Stored(stored) = self { Some(stored) } else { None }
    }

    pub fn read(&self, region: Region) -> Result<Signal> {
        match self {
            Self::InMemory(signal) => Ok(region.of(signal)),
            Self::Stored(stored) => stored.read(region),
        }
    }

    /// The number of missing samples, and of all samples. A stored signal without any is no longer treated as masked.
    pub(super) fn count_missing(&mut self) -> Result<[usize; 2]> {
        let stored = match self {
            Self::InMemory(signal) => return Ok([missing::count(signal), signal.samples.len() / signal.parts()]),
            Self::Stored(stored) => stored,
        };
        let shape = stored.header.shape;
        let (layers, samples) = (shape.sizes()[0], stored.channels * shape.volume());
        let step = (COUNTED_SAMPLES.min(stored.max_samples / 4) / (samples / layers)).max(1);
        let mut count = 0;
        for start in (0..layers).step_by(step).take_while(|_| stored.masks_nan) {
            count += missing::count(&stored.read(Region::layers(shape, start..layers.min(start + step)))?);
        }
        stored.masks_nan = count > 0;
        Ok([count, samples / stored.header.parts()])
    }

    /// A stored signal is read frame by frame.
    pub fn looks_grey(&self) -> bool {
        let whole = self.header().shape;
        let [frames, height, width] = whole.extents();
        let frame =
            |frame: usize| Region { whole, corner: [frame, 0, 0], shape: whole.with_extents([1, height, width]) };
        match self {
            Self::InMemory(signal) => signal.looks_grey(),
            Self::Stored(stored) => {
                stored.header.medium == Medium::Picture
                    && (0..frames).all(|index| stored.read(frame(index)).map_or(true, |frame| frame.looks_grey()))
            }
        }
    }

    pub fn into_signal(self) -> Result<Signal> {
        match self {
            Self::InMemory(signal) => Ok(signal),
            Self::Stored(stored) => stored.read(Region::all(stored.header.shape)),
        }
    }

    /// Describes one input. Its signals are either all in memory or all stored.
    pub(super) fn info(signals: &[Self]) -> Option<InputInfo> {
        let info = InputInfo::of(signals.iter().map(Self::header))?;
        let stored = || signals.iter().filter_map(Self::as_stored);
        let Some(first) = stored().next() else { return Some(info) };
        let held = stored().filter(|signal| !signal.is_large()).map(|signal| signal.header.shape.volume());
        Some(InputInfo {
            channels: stored().map(|signal| signal.channels).max()?,
            held_positions: held.max().unwrap_or(0),
            reading: 8 * first.max_samples,
            is_masked: stored().any(|signal| signal.masks_nan),
            ..info
        })
    }
}
