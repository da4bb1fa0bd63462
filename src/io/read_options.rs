//! The options that control how inputs are read.

use std::ops::Range;
use std::path::PathBuf;

use super::formats::table::Decimal;
use super::lazy_signal::PieceOptions;
use crate::error::Error;
use crate::memory::Bytes;
use crate::model::{Array, Shape};

/// How inputs are read. Each field corresponds to the command-line flag of the same name.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// Converts RGB to grey.
    pub grey: bool,
    /// Reads the pictures of a folder, the pictures that are listed separately, or the pages of a TIFF as one clip. A
    /// stack with both time and depth gives one volume for each time point.
    pub video: bool,
    /// The frames of a clip to keep, counted from 0.
    pub frames: Option<Range<usize>>,
    /// The size to which each input is resampled.
    pub resize: Option<Shape>,
    /// Shrinks each picture or frame so that its longer side has at most this many pixels.
    pub max_side: Option<usize>,
    /// A letter for each axis of an array: `n`, `c`, `t` or `z`, `y`, `x`.
    pub axes: Option<String>,
    /// The name of an array in a file of several arrays, or the columns of a table.
    pub key: Option<String>,
    /// The decimal mark of a table whose numbers are ambiguous.
    pub decimal: Option<Decimal>,
    /// Also reads the subfolders of a folder.
    pub recursive: bool,
    /// Skips an unreadable file with a warning, instead of failing.
    pub skip_unreadable: bool,
    pub mask: Option<MaskSource>,
    /// The samples or frames per second, in hertz, of inputs that state no rate themselves.
    pub sample_rate: Option<f64>,
    /// The memory limit, in bytes. An input that needs more than this just to be read is refused.
    pub(crate) max_memory: Option<u64>,
    /// If this is set, a large input is read in pieces.
    pub(crate) pieces: Option<PieceOptions>,
}

impl ReadOptions {
    pub(crate) fn check(&self) -> crate::error::Result<()> {
        match self.sample_rate {
            Some(rate) if !(1e-30..=1e30).contains(&rate) => {
                Err(Error::Usage("--sample-rate must be a number of hertz above 0".into()))
            }
            _ => Ok(()),
        }
    }

    /// Whether the options mix samples.
    pub(super) fn resamples(&self) -> bool {
        self.grey || self.resize.is_some() || self.max_side.is_some()
    }

    pub(super) fn check_memory(&self, bytes: usize) -> Result<(), String> {
        match self.max_memory.filter(|&limit| bytes as u64 > limit) {
            Some(limit) => Err(format!(
                "reading the input takes {} or more, but --max-memory is {}; raise --max-memory, or split the input",
                Bytes(bytes as u64),
                Bytes(limit)
            )),
            None => Ok(()),
        }
    }
}

/// Where the samples' weights come from.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum MaskSource {
    /// A file or folder with one mask for all inputs, or one mask for each input.
    File(PathBuf),
    /// Masks in an array. The array has the input's axes, but may leave out `n`, `c` or `t`.
    Array(Array),
    /// Each picture's opacity.
    Alpha,
    /// 0 for each NaN, else 1.
    Nan,
}
