//! A signal whose samples are either in memory, or in a file from which they are read in pieces.

use std::sync::Arc;

use dcsc_base::{Error, Medium, Result, Signal, message};
use dcsc_core::model::{InputInfo, Region};

use super::sample_file::{SampleFile, SampleLayout};

/// A signal whose samples are in a file.
#[derive(Clone)]
pub struct StoredSignal {
    /// The signal without its samples.
    pub header: Signal,
    pub channels: usize,
    pub(super) file: Arc<SampleFile>,
    pub(super) layout: SampleLayout,
    /// Whether NaN marks a missing sample.
    pub masks_nan: bool,
    /// [`PieceOptions::max_samples`].
    pub max_samples: usize,
}

impl StoredSignal {
    /// Whether the signal itself is too large for memory. Otherwise it is one of many in a large file.
    pub fn is_large(&self) -> bool {
        self.channels * self.header.shape.volume() > self.max_samples
    }

    pub fn read(&self, region: Region) -> Result<Signal> {
        let samples = self.file.read(self.layout, 0..self.channels, region)?;
        let mut signal = Signal { shape: region.shape, ..self.header.with_samples(samples) };
        if self.masks_nan {
            signal.mask_nan();
        }
        let samples = &signal.samples;
        if let Some(index) = samples.iter().position(|&sample| !(sample as f32).is_finite()) {
            let shape = region.shape;
            let at = &region.whole_coordinates(shape.position(index % shape.volume()))[3 - shape.axes()..];
            let fix = message!("replace infinite and overflowing values, and pass ", [mask = "nan"], " for NaN");
            let sample = samples[index];
            return Err(Error::data(&self.header.name, message!("the sample at {at:?} is {sample:e}; ", (fix))));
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
            is_masked: first.masks_nan,
            ..info
        })
    }
}
