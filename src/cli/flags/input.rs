//! The flags that say how inputs and dictionaries are read.

use std::ops::Range;
use std::path::{Path, PathBuf};

use clap::Args;

use super::{choice_parser, parse_count};
use crate::io::{self, Decimal, ForeignArray, MaskSource, ReadOptions};
use crate::{Dictionary, Observer, Result, Shape};

fn parse_frame_range(text: &str) -> std::result::Result<Range<usize>, &'static str> {
    let bound = |text: &str, default: usize| if text.is_empty() { Some(default) } else { text.parse().ok() };
    text.split_once(':')
        .and_then(|(start, end)| Some(bound(start, 0)?..bound(end, usize::MAX)?))
        .filter(|range| !range.is_empty())
        .ok_or("give A:B with A below B, as in 0:10 for the first ten frames")
}

#[derive(Args)]
#[command(next_help_heading = "Input")]
pub struct InputFlags {
    /// Convert colour to grey (luma)
    #[arg(long, visible_alias = "gray")]
    grey: bool,
    /// Treat the pictures in a folder, or the pages of a TIFF, as the frames of one example. A stack with time and
    /// depth gives one volume for each time point
    #[arg(long, visible_alias = "volume")]
    video: bool,
    /// Use only frames A to B − 1, counting from 0
    #[arg(long, value_name = "A:B", value_parser = parse_frame_range)]
    frames: Option<Range<usize>>,
    /// Resize each input to HEIGHTxWIDTH, or to TIMExHEIGHTxWIDTH
    #[arg(long, value_name = "SIZE")]
    resize: Option<Shape>,
    /// Shrink each input until its height and its width are at most N
    #[arg(long, value_name = "N", value_parser = parse_count)]
    max_side: Option<usize>,
    /// The axes of an array, one letter each: n (examples), c (channels), t or z (time or depth), y and x
    #[arg(long, value_name = "LETTERS")]
    axes: Option<String>,
    /// The weight of each sample, from 0 (missing) to 1. Give a picture, clip or array, or `alpha` to use the
    /// input's opacity, or `nan` to treat its NaNs as missing
    #[arg(long, value_name = "FILE|alpha|nan")]
    pub mask: Option<PathBuf>,
    /// The array to read from an .npz, .mat or HDF5 file that has several, as in EEG.data. For a table, the
    /// columns to read, by name or by number as in 2,3
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
    /// The decimal mark of a table, if it cannot be detected from the numbers
    #[arg(long, value_parser = choice_parser::<Decimal>())]
    decimal: Option<Decimal>,
    /// The samples or frames per second of inputs that state no rate. Plots and events then show seconds
    #[arg(long, value_name = "HZ", allow_hyphen_values = true)]
    sample_rate: Option<f64>,
    /// Also read the subfolders of each folder
    #[arg(short, long)]
    pub recursive: bool,
    /// Skip files that are damaged or have an unsupported format
    #[arg(long)]
    skip_unreadable: bool,
    #[command(flatten)]
    pub foreign: ForeignFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Filters from other tools")]
pub struct ForeignFlags {
    /// The axes of the array of filters, one letter each: k (filters), c (channels), t or z (time or depth), y and x
    #[arg(long, value_name = "LETTERS")]
    dictionary_axes: Option<String>,
    /// The array that holds the filters in an .npz or .mat file [default: the file's only array]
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
    pub fn to_options(&self) -> ReadOptions {
        ReadOptions {
            grey: self.grey,
            video: self.video,
            frames: self.frames.clone(),
            resize: self.resize,
            max_side: self.max_side,
            axes: self.axes.clone(),
            key: self.key.clone(),
            recursive: self.recursive,
            skip_unreadable: self.skip_unreadable,
            decimal: self.decimal,
            sample_rate: self.sample_rate,
            mask: self.mask.clone().map(|mask| match mask.to_str() {
                Some("alpha") => MaskSource::Alpha,
                Some("nan" | "NaN") => MaskSource::Nan,
                _ => MaskSource::File(mask),
            }),
            ..ReadOptions::default()
        }
    }
}
