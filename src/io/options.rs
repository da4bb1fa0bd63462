use std::ops::Range;
use std::path::PathBuf;

use super::formats::table::Decimal;
use crate::memory::Bytes;
use crate::model::{Array, Shape};

/// How inputs are read. The fields are the command line's flags.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    pub grey: bool,
    /// A folder's pictures, the pictures named one by one, or a TIFF's pages are one clip.
    pub video: bool,
    pub frames: Option<Range<usize>>,
    pub resize: Option<Shape>,
    pub max_side: Option<usize>,
    /// A letter for each axis of an array: `n`, `c`, `t` or `z`, `y`, `x`.
    pub axes: Option<String>,
    /// An array of an archive, or a table's columns.
    pub key: Option<String>,
    /// A table's decimal mark, where its numbers do not tell.
    pub decimal: Option<Decimal>,
    pub recursive: bool,
    pub skip_unreadable: bool,
    pub mask: Option<MaskSource>,
    /// In bytes. What would need more just to be read is refused.
    pub(crate) max_memory: Option<u64>,
}

impl ReadOptions {
    pub(super) fn check_room(&self, bytes: usize) -> Result<(), String> {
        match self.max_memory.filter(|&most| bytes as u64 > most) {
            Some(most) => Err(format!(
                "reading it takes {} or more, but --max-memory is {}; raise that, or pass --frames or --max-side",
                Bytes(bytes as u64),
                Bytes(most)
            )),
            None => Ok(()),
        }
    }
}

/// Where the samples' weights come from.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum MaskSource {
    /// One mask for all inputs, or one for each.
    File(PathBuf),
    /// The same as an array, which has the input's axes, or those without `n`, `c` or `t`.
    Array(Array),
    /// Each picture's opacity.
    Alpha,
    /// 0 for each NaN, else 1.
    Nan,
}
