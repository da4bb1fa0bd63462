//! How inputs and dictionaries are read.

use std::ops::Range;
use std::path::{Path, PathBuf};

use clap::Args;

use super::{choice, count};
use crate::io::{self, Decimal, ForeignArray, MaskSource, ReadOptions};
use crate::{Dictionary, Observer, Result, Shape};

fn frame_range(text: &str) -> std::result::Result<Range<usize>, &'static str> {
    let bound = |text: &str, default: usize| if text.is_empty() { Some(default) } else { text.parse().ok() };
    text.split_once(':')
        .and_then(|(start, end)| Some(bound(start, 0)?..bound(end, usize::MAX)?))
        .filter(|range| !range.is_empty())
        .ok_or("give A:B with A below B, as in 0:10 for the first ten frames")
}

#[derive(Args)]
#[command(next_help_heading = "Input")]
pub struct InputFlags {
    /// Turn colour into luma
    #[arg(long, visible_alias = "gray")]
    grey: bool,
    /// A folder's pictures, or a TIFF's pages, are the frames of one example
    #[arg(long, visible_alias = "volume")]
    video: bool,
    /// Keep frames A to B − 1, counting from 0
    #[arg(long, value_name = "A:B", value_parser = frame_range)]
    frames: Option<Range<usize>>,
    /// Scale to HEIGHTxWIDTH, or to TIMExHEIGHTxWIDTH
    #[arg(long, value_name = "SIZE")]
    resize: Option<Shape>,
    /// Shrink until neither height nor width exceeds N
    #[arg(long, value_name = "N", value_parser = count)]
    max_side: Option<usize>,
    /// A letter for each axis of an array: n examples, c channels, t or z, y, x
    #[arg(long, value_name = "LETTERS")]
    axes: Option<String>,
    /// Each sample's weight, from 0 (missing) to 1: a picture, clip or array; or the input's alpha or NaNs
    #[arg(long, value_name = "FILE|alpha|nan")]
    pub mask: Option<PathBuf>,
    /// An array of an .npz or .mat file [default: the only one], or a table's columns, as 2,3 or by name
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
    /// A table's decimal mark, where its numbers do not tell
    #[arg(long, value_parser = choice::<Decimal>())]
    decimal: Option<Decimal>,
    /// Read a folder's subfolders too
    #[arg(short, long)]
    pub recursive: bool,
    /// Pass over files that are damaged or of a format that cannot be read
    #[arg(long)]
    skip_unreadable: bool,
    #[command(flatten)]
    pub foreign: ForeignFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Other tools' filters")]
pub struct ForeignFlags {
    /// A letter for each axis of another tool's filters: k filters, c channels, t or z, y, x
    #[arg(long, value_name = "LETTERS")]
    dictionary_axes: Option<String>,
    /// The array of an .npz or .mat file that holds those filters [default: the only one]
    #[arg(long, value_name = "NAME")]
    dictionary_key: Option<String>,
}

impl ForeignFlags {
    pub fn are_given(&self) -> bool {
        self.dictionary_axes.is_some() || self.dictionary_key.is_some()
    }

    pub fn read_dictionary(&self, path: &Path, observer: Observer<'_>) -> Result<Dictionary> {
        let foreign = ForeignArray { axes: self.dictionary_axes.clone(), key: self.dictionary_key.clone() };
        io::read_dictionary(path, &foreign, observer)
    }
}

impl InputFlags {
    pub fn options(&self) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.grey = self.grey;
        options.video = self.video;
        options.frames = self.frames.clone();
        options.resize = self.resize;
        options.max_side = self.max_side;
        options.axes = self.axes.clone();
        options.key = self.key.clone();
        options.recursive = self.recursive;
        options.skip_unreadable = self.skip_unreadable;
        options.decimal = self.decimal;
        options.mask = self.mask.clone().map(|mask| match mask.to_str() {
            Some("alpha") => MaskSource::Alpha,
            Some("nan" | "NaN") => MaskSource::Nan,
            _ => MaskSource::File(mask),
        });
        options
    }
}
