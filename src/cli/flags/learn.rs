//! The flags that only `learn` has.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::count;
use super::input::ForeignFlags;
use crate::{Crop, LearnOptions, Observer, Result, Shape, SolveOptions, Start};

#[derive(Args)]
#[command(next_help_heading = "Filters")]
pub struct FilterFlags {
    /// The number of filters [default: 49]
    #[arg(short = 'k', long, value_name = "K", value_parser = count, allow_negative_numbers = true)]
    filters: Option<usize>,
    /// As 8, 8x12 or 3x11x11, or sizes with counts as 8:16,12:32 [default: 11x11, or 3x11x11 on three axes]
    #[arg(long, value_name = "SIZE", value_parser = sizes)]
    filter_size: Option<Sizes>,
    /// Keep every tap at 0 or above
    #[arg(long)]
    non_negative_filters: bool,
    /// Keep the mean of each filter's channels at 0
    #[arg(long)]
    zero_mean_filters: bool,
    /// A dictionary whose filters come first and stay as they are, while K others are learned
    #[arg(long, value_name = "FILE")]
    fixed_filters: Option<PathBuf>,
    /// The start [default: patches, or random for the paper schedule]
    #[arg(long, value_name = "random|patches|FILE")]
    init: Option<PathBuf>,
    /// The seed of the start
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

#[derive(Args)]
#[command(next_help_heading = "Large data")]
pub struct BatchFlags {
    /// Learn from seeded crops of this size, or from every pixel. `auto` crops above 4 megapixels in all
    #[arg(long, value_name = "SIZE|none|auto", default_value = "auto")]
    crop: Crop,
    /// Learn online, reading B examples at a time
    #[arg(long, value_name = "B", value_parser = count, allow_negative_numbers = true)]
    batch_size: Option<usize>,
    /// How often online learning goes through the inputs [default: enough for 40 batches; 1 with --update]
    #[arg(long, value_name = "N", value_parser = count, allow_negative_numbers = true)]
    epochs: Option<usize>,
    /// Learn online from these inputs, and keep what --init's dictionary has learned from its own
    #[arg(long)]
    update: bool,
    /// Stream N examples at a time through the device, even if all would fit
    #[arg(long, value_name = "N", value_parser = count, allow_negative_numbers = true)]
    stream: Option<usize>,
}

#[derive(Args)]
#[command(next_help_heading = "Checkpoints")]
pub struct CheckpointFlags {
    /// How often the run saves itself, beside the output
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds, allow_hyphen_values = true)]
    pub checkpoint_every: Duration,
    /// Go on from the checkpoint beside -o, or start afresh if there is none
    #[arg(long)]
    pub resume: bool,
}

#[derive(Clone)]
enum Sizes {
    One(Shape),
    Several(Vec<(Shape, usize)>),
}

fn sizes(text: &str) -> std::result::Result<Sizes, String> {
    let size = |text: &str| text.parse::<Shape>().map_err(|error| error.to_string());
    if !text.contains([':', ',']) {
        return size(text).map(Sizes::One);
    }
    let counted = |part: &str| {
        let (own, filters) = part.split_once(':').ok_or("give each size its number of filters, as in 8:16,12:32")?;
        Ok((size(own)?, count(filters.trim())?))
    };
    text.split(',').map(counted).collect::<std::result::Result<_, String>>().map(Sizes::Several)
}

fn seconds(text: &str) -> std::result::Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| *seconds >= 0.0).ok_or("give a number of seconds, 0 or more")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

impl FilterFlags {
    /// The dictionaries that it reads.
    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.init.iter().filter(|name| *name != "random" && *name != "patches").chain(&self.fixed_filters)
    }

    pub fn options(
        &self,
        solve: SolveOptions,
        &BatchFlags { crop, batch_size, epochs, update, stream }: &BatchFlags,
        foreign: &ForeignFlags,
        observer: Observer<'_>,
    ) -> Result<LearnOptions> {
        let Self { filters, non_negative_filters, zero_mean_filters, seed, .. } = *self;
        let (filter_size, filter_sizes) = match self.filter_size.clone() {
            Some(Sizes::One(size)) => (Some(size), Vec::new()),
            Some(Sizes::Several(sizes)) => (None, sizes),
            None => (None, Vec::new()),
        };
        let options = LearnOptions {
            solve,
            filters,
            filter_size,
            filter_sizes,
            non_negative_filters,
            zero_mean_filters,
            seed,
            crop,
            batch_size,
            epochs,
            update,
            stream,
            ..LearnOptions::default()
        };
        options.check()?;
        let fixed_filters =
            self.fixed_filters.as_ref().map(|path| foreign.read_dictionary(path, observer)).transpose()?;
        let start = match self.init.as_deref() {
            None => None,
            Some(name) if name == "random" => Some(Start::Random),
            Some(name) if name == "patches" => Some(Start::Patches),
            Some(path) => Some(Start::Dictionary(foreign.read_dictionary(path, observer)?)),
        };
        Ok(LearnOptions { fixed_filters, start, ..options })
    }
}
