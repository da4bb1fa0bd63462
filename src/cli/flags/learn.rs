//! The flags that only `learn` has, and their conversion to `LearnOptions`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::{DeclaredFlags, ForeignFlags, parse_count};
use crate::options::declaration::heading::FILTERS;
use crate::{LearnOptions, Observer, Result, Shape, SolveOptions, Start};

#[derive(Args)]
#[command(next_help_heading = FILTERS)]
pub struct LearnFlags {
    /// The size of the filters, such as 8, 8x12 or 3x11x11. For several sizes, give each size its number of filters,
    /// as in 8:16,12:32 [default: 11x11, or 3x11x11 for inputs with three axes]
    #[arg(long, value_name = "SIZE", value_parser = parse_filter_sizes)]
    filter_size: Option<FilterSizeArg>,
    #[command(flatten)]
    declared: DeclaredFlags<LearnOptions>,
    /// The initial filters: random values, patches of the inputs, or a dictionary file [default: patches, or random
    /// with `--schedule paper`]
    #[arg(long, value_name = "random|patches|FILE")]
    init: Option<PathBuf>,
    /// A dictionary whose filters come first in the result and are not changed. K more filters are learned
    #[arg(long, value_name = "FILE")]
    fixed_filters: Option<PathBuf>,
}

impl LearnFlags {
    /// Checks the options, and then reads the dictionaries that the flags name.
    pub fn to_options(
        &self,
        solve: SolveOptions,
        foreign: &ForeignFlags,
        observer: Observer<'_>,
    ) -> Result<LearnOptions> {
        let mut options = LearnOptions { solve, ..self.declared.options.clone() };
        match self.filter_size.clone() {
            Some(FilterSizeArg::One(size)) => options.filter_size = Some(size),
            Some(FilterSizeArg::Several(sizes)) => options.filter_sizes = sizes,
            None => {}
        }
        options.check()?;
        options.fixed_filters =
            self.fixed_filters.as_ref().map(|path| foreign.read_dictionary(path, observer)).transpose()?;
        options.start = match self.init.as_deref() {
            None => None,
            Some(name) if name == "random" => Some(Start::Random),
            Some(name) if name == "patches" => Some(Start::Patches),
            Some(path) => Some(Start::Dictionary(foreign.read_dictionary(path, observer)?)),
        };
        Ok(options)
    }

    /// The files that `--init` and `--fixed-filters` name.
    pub fn dictionary_files(&self) -> impl Iterator<Item = &PathBuf> {
        self.init.iter().filter(|name| *name != "random" && *name != "patches").chain(&self.fixed_filters)
    }
}

/// The value of `--filter-size`.
#[derive(Clone)]
enum FilterSizeArg {
    One(Shape),
    /// Each size with its number of filters.
    Several(Vec<(Shape, usize)>),
}

fn parse_filter_sizes(text: &str) -> std::result::Result<FilterSizeArg, String> {
    let parse_size = |text: &str| text.parse::<Shape>().map_err(|error| error.to_string());
    if !text.contains([':', ',']) {
        return parse_size(text).map(FilterSizeArg::One);
    }
    let parse_pair = |pair: &str| {
        let (size, count) = pair.split_once(':').ok_or("give each size its number of filters, as in 8:16,12:32")?;
        Ok((parse_size(size)?, parse_count(count.trim())?))
    };
    text.split(',').map(parse_pair).collect::<std::result::Result<_, String>>().map(FilterSizeArg::Several)
}

#[derive(Args)]
#[command(next_help_heading = "Checkpoints")]
pub struct CheckpointFlags {
    /// The time between checkpoints. The checkpoint is saved next to the output
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = parse_seconds, allow_hyphen_values = true)]
    pub checkpoint_every: Duration,
    /// Continue from the checkpoint next to -o. If there is no checkpoint, start from the beginning
    #[arg(long)]
    pub resume: bool,
}

fn parse_seconds(text: &str) -> std::result::Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| *seconds >= 0.0).ok_or("give a number of seconds, 0 or more")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}
