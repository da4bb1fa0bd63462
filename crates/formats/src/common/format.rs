//! What the table of formats says about each one.

use std::ops::Range;
use std::path::Path;

use dcsc_base::{Array, Message, Signal};

use super::{PictureHeader, Warn};
use crate::{FormatResult, FrameCallback, Probe, Recording, Request, SoundReader, WriteSeek};

pub struct Format {
    pub kind: Kind,
    /// A file with such a name is meant to have this format, so in a folder it is reported if it is damaged. The first
    /// one is the usual extension.
    pub extensions: &'static [&'static str],
    /// Whether many other files have such contents too, so that only those with an extension count in a folder.
    pub needs_extension: bool,
    pub detect: fn(&Probe<'_>) -> bool,
    pub reader: Reader,
    pub writer: Option<Writer>,
    /// Finds the text that may hold an [`super::OutputTag`].
    pub comment: Option<fn(&Path) -> Option<String>>,
}

impl Format {
    pub const fn new(
        kind: Kind,
        extensions: &'static [&'static str],
        detect: fn(&Probe<'_>) -> bool,
        reader: Reader,
    ) -> Self {
        Self { kind, extensions, needs_extension: false, detect, reader, writer: None, comment: None }
    }

    pub fn holds_arrays(&self) -> bool {
        matches!(self.reader, Reader::Array(_))
    }
}

/// A folder is read for one kind only, and the earlier variant wins a tie.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Pictures,
    Clips,
    Sounds,
    Arrays,
    Tables,
    Recordings,
    /// Biosignals and arrays that another program must convert.
    Foreign,
}

#[derive(Clone, Copy)]
pub enum Reader {
    Array(fn(&Path, Request<'_>) -> FormatResult<StoredArray>),
    /// One picture, or the frames of a clip in their order.
    Frames {
        read: fn(&Path, Warn<'_>, FrameCallback<'_>) -> FormatResult<()>,
        /// `None` unless the file holds one still picture, and is not damaged.
        header: fn(&Path) -> Option<PictureHeader>,
    },
    Stack(for<'a> fn(&Path, Request<'a>) -> FormatResult<Box<dyn Stack + 'a>>),
    Sound(fn(&Path) -> FormatResult<SoundReader>),
    Recording(fn(&Path, Request<'_>) -> FormatResult<Box<dyn Recording>>),
    /// The format is recognised, but not read. The function says how to convert the file.
    Refused(fn(&Probe<'_>) -> Message),
}

pub struct StoredArray {
    pub array: Array,
    /// Whether NaN stands for a no-data value that the file declares.
    pub has_no_data: bool,
    /// Whether the format stores a vector as a matrix of one row or one column.
    pub has_no_vectors: bool,
    /// The rate in hertz that a table's column of times gives.
    pub sample_rate: Option<f64>,
}

impl From<Array> for StoredArray {
    fn from(array: Array) -> Self {
        Self { array, has_no_data: false, has_no_vectors: false, sample_rate: None }
    }
}

/// Pictures that can be read in any order.
pub trait Stack {
    fn picture_count(&self) -> usize;
    /// The pictures of each clip or volume.
    fn clips(&self) -> Box<dyn Iterator<Item = Range<usize>>>;
    fn picture(&mut self, number: usize) -> FormatResult<Signal>;
    /// Whether the file says that its pictures are the slices of volumes.
    fn is_volume(&self) -> bool {
        false
    }
}

/// What goes into one file.
#[derive(Clone, Copy)]
pub struct Output<'a> {
    /// There is at least one.
    pub signals: &'a [Signal],
    /// The frame for a format that holds one picture.
    pub frame: usize,
    pub path: &'a Path,
}

#[derive(Clone, Copy)]
pub struct Writer {
    /// Says why one file cannot hold these signals, if it cannot.
    pub check: fn(&[Signal]) -> Option<Message>,
    pub write: fn(&mut dyn WriteSeek, Output<'_>) -> FormatResult<()>,
    pub holds_floats: bool,
    pub holds_complex: bool,
    /// Whether a signal that was read from integers is stored as such.
    pub keeps_integers: bool,
    pub holds_alpha: bool,
    pub holds_sound: bool,
    /// Whether the format has no comment, but readers ignore text after its end.
    pub takes_trailer: bool,
    /// What every file of this format loses.
    pub note: Option<&'static str>,
    /// What else the format would change in this signal.
    pub loss: fn(&Signal) -> Option<&'static str>,
}

impl Writer {
    /// A writer of integers, without alpha.
    pub const fn new(
        check: fn(&[Signal]) -> Option<Message>,
        write: fn(&mut dyn WriteSeek, Output<'_>) -> FormatResult<()>,
    ) -> Self {
        Self {
            check,
            write,
            holds_floats: false,
            holds_complex: false,
            keeps_integers: true,
            holds_alpha: false,
            holds_sound: false,
            takes_trailer: false,
            note: None,
            loss: |_| None,
        }
    }
}
