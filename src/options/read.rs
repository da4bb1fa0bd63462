//! The options that control how inputs are read.

use std::ops::Range;
use std::path::PathBuf;

use dcsc_base::{Message, Result, Shape, limits, message};
use dcsc_formats::{ArrayKey, Decimal, Request};

use super::declaration::heading::INPUT;
use super::declaration::{check_ranges, declare_options, flag};
use super::range::{COUNT, DEVIATION, refuse_first};
use super::{MaskSource, RawLayout, Stretch};

/// A longer recording is read in pieces whatever the memory limit, because holding it whole would gain nothing.
pub const MAX_RECORDING_SAMPLES: usize = 1 << 23;

declare_options! {
    /// How inputs are read.
    pub struct ReadOptions {
        /// One letter for each axis of an array: `n` examples, `c` channels, `t` or `z` time or depth, `y` and `x`. A
        /// vector or a table needs none, nor does an array of which only one order fits the dictionary.
        pub axes: Option<String> = None => flag(INPUT).value_name("LETTERS");

        /// The weight of each sample, from 0 (missing) to 1: a picture, a clip or an array. `alpha` takes the input's
        /// opacity. NaN is always missing, so `nan` adds nothing.
        pub mask: Option<MaskSource> = None => flag(INPUT).value_name("FILE|alpha|nan");

        /// Read the mask the other way round, so that nonzero or white marks the missing samples.
        pub invert_mask: bool = false => flag(INPUT);

        /// Convert colour to luma, with the weights 0.299, 0.587 and 0.114.
        pub grey: bool = false => flag(INPUT).alias("gray");

        /// Read the pictures of a folder, or the pages of a TIFF, as the frames of one example. A stack with time and
        /// depth gives one volume for each time point.
        pub video: bool = false => flag(INPUT).alias("volume");

        /// Use only frames A to B − 1, counting from 0. A shorter clip is read to its end.
        pub frames: Option<Range<usize>> = None => flag(INPUT).value_name("A:B");

        /// Read only this stretch of each recording, in seconds from its first sample. Either end may be left out.
        pub seconds: Option<Stretch> = None => flag(INPUT).value_name("A:B");

        /// Read each file as interleaved little-endian samples without a header, such as `int16:32`. The types are
        /// those of NumPy, from `int8` and `uint8` to `float64`.
        pub raw: Option<RawLayout> = None => flag(INPUT).value_name("TYPE:CHANNELS");

        /// Resize each input to a height and a width, or to a time, a height and a width.
        pub resize: Option<Shape> = None => flag(INPUT).value_name("SIZE");

        /// Shrink each input until its height and its width are at most N. The aspect ratio stays.
        pub max_side: Option<usize> = None => flag(INPUT).value_name("N").range(COUNT);

        /// The array to read from an .npz, .mat or HDF5 file that has several, such as `EEG.data`, `data.trial{2}` or
        /// `group/name`. For a table, EDF or BDF, the columns or channels to read, by name or counted from 1, such as
        /// `Fz,Cz` or `2,3`.
        pub key: Option<String> = None => flag(INPUT).value_name("NAME");

        /// The decimal mark of a table, if its numbers are ambiguous.
        pub decimal: Option<Decimal> = None => flag(INPUT);

        /// The samples or frames per second of inputs that state no rate. Plots and events then show seconds. It
        /// overrules a table's column of times.
        pub sample_rate: Option<f64> = None => flag(INPUT).value_name("HZ").range(DEVIATION);

        /// Also read the subfolders of each folder.
        pub recursive: bool = false => flag(INPUT).short('r');

        /// Skip, with a warning, each file that is damaged or has an unsupported format.
        pub skip_unreadable: bool = false => flag(INPUT);

        /// The memory limit, in bytes. An input that needs more than this just to be read is refused.
        pub(crate) max_memory: Option<u64> = None;

        /// Whether the mask was drawn to mark holes, and so is meant to be binary.
        pub(crate) mask_marks_holes: bool = false;

        /// Whether a stack that declares a Z axis is read as a volume.
        pub(crate) wants_volumes: bool = false;

        /// If this is set, a large input is read in pieces.
        pub(crate) pieces: Option<PieceOptions> = None;
    }
}

/// When the samples of an input stay in a file.
#[derive(Debug, Clone)]
pub struct PieceOptions {
    /// The most samples of one input that are held in memory.
    pub max_samples: usize,
    /// Whether a long recording is held too, if the memory allows.
    pub holds_recordings: bool,
    /// The folder for decoded copies of larger inputs.
    pub folder: PathBuf,
}

impl ReadOptions {
    pub(crate) fn check(&self) -> Result<()> {
        check_ranges(self)?;
        let is_raw = self.raw.is_some();
        let conflict =
            |other: Message| message!([raw], " gives the whole layout of a recording, so leave out ", (other));
        refuse_first([
            (
                self.invert_mask && !matches!(self.mask, Some(MaskSource::File(_) | MaskSource::Array(_))),
                message!([invert_mask], " needs a picture or an array as ", [mask]),
            ),
            (is_raw && self.axes.as_ref().is_some_and(|axes| axes != "xc"), conflict(message!([axes]))),
            (is_raw && self.key.is_some(), conflict(message!([key]))),
            (is_raw && self.video, conflict(message!([video]))),
            (is_raw && self.frames.is_some(), conflict(message!([frames]))),
        ])
    }

    /// The most samples that are held in memory of an example with this many axes.
    pub(crate) fn max_held_samples(&self, axes: usize) -> usize {
        match &self.pieces {
            Some(pieces) if axes == 1 && !pieces.holds_recordings => pieces.max_samples.min(MAX_RECORDING_SAMPLES),
            Some(pieces) => pieces.max_samples,
            None => usize::MAX,
        }
    }

    /// These options without the mask `nan`, which asks for what is done anyway.
    pub(crate) fn without_nan_mask(&self) -> Self {
        Self { mask: self.mask.clone().filter(|mask| *mask != MaskSource::Nan), ..self.clone() }
    }

    /// Whether the options mix samples.
    pub(crate) fn resamples(&self) -> bool {
        self.grey || self.resize.is_some() || self.max_side.is_some()
    }

    /// The options for reading inputs that have a mask. Samples are cut and mixed only after the missing ones are
    /// known.
    pub(crate) fn without_resampling(&self) -> Self {
        Self { grey: false, resize: None, max_side: None, seconds: None, ..self.clone() }
    }

    pub(crate) fn check_memory(&self, bytes: usize) -> std::result::Result<(), Message> {
        limits::check_reading(bytes, self.max_memory)
    }

    /// What a format's reader needs to know.
    pub(crate) fn request<'a>(&'a self, warn: &'a dyn Fn(Message)) -> Request<'a> {
        Request {
            key: ArrayKey { name: self.key.as_deref(), option: Some("key") },
            axes: self.axes.as_deref(),
            is_clip: self.video,
            wants_volumes: self.wants_volumes,
            decimal: self.decimal,
            holds_signals: true,
            has_sample_rate: self.sample_rate.is_some(),
            alpha_is_mask: self.mask == Some(MaskSource::Alpha),
            max_memory: self.max_memory,
            warn,
            note: &drop,
        }
    }
}
