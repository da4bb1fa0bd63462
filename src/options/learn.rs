//! The options that only `learn` has: the filters, their initial values and how large data is batched.

use std::path::PathBuf;
use std::str::FromStr;

use dcsc_base::{Error, Result, Shape, message};
use dcsc_core::model::{Dictionary, Schedule};

use super::FrontEnd;
use super::declaration::heading::{CHECKPOINTS, FILTERS, LARGE_DATA, MODEL};
use super::declaration::{Nested, check_ranges, declare_options, flag};
use super::range::{COUNT, FILTER_COUNT, SECONDS, refuse_first};
use super::value::{OptionValue, ValueKind, text_values};
use crate::{SolveOptions, Start};

/// The part of each example that `learn` uses.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Crop {
    /// Crops if the inputs are pictures with more than 4 megapixels in total, and otherwise every sample.
    #[default]
    Auto,
    /// Every sample.
    None,
    /// Random crops of this size, drawn from the seed. A size with one axis applies to the height and the width.
    Size(Shape),
}

impl FromStr for Crop {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "auto" => Ok(Self::Auto),
            "none" => Ok(Self::None),
            size => size.parse().map(Self::Size).map_err(|error| Error::Usage(message!((error), "; or auto, or none"))),
        }
    }
}

/// One size for all filters, or several sizes with their numbers of filters.
enum FilterSizes {
    One(Shape),
    Several(Vec<(Shape, usize)>),
}

impl OptionValue for FilterSizes {
    fn kind() -> ValueKind {
        ValueKind::Sizes
    }

    fn parse(text: &str) -> Result<Self> {
        if !text.contains([':', ',']) {
            return text.parse().map(Self::One);
        }
        let parse_pair = |pair: &str| {
            let fix = || Error::Usage("give each size its number of filters, as in 8:16,12:32".into());
            let (size, count) = pair.split_once(':').ok_or_else(fix)?;
            Ok((size.parse()?, count.trim().parse().map_err(|_| fix())?))
        };
        text.split(',').map(parse_pair).collect::<Result<_>>().map(Self::Several)
    }
}

text_values! {
    Crop: ValueKind::Size, |text| text.parse(), |value| match value {
        Self::Auto => "auto".into(),
        Self::None => "none".into(),
        Self::Size(size) => size.to_string(),
    };
}

declare_options! {
    /// The options of `learn`.
    pub struct LearnOptions {
        /// The number of filters to learn. Default: 49.
        pub filters: Option<usize> = None => flag(FILTERS).short('k').value_name("K").range(FILTER_COUNT);

        /// The size of the filters. A size with one axis applies to every axis.
        pub filter_size: Option<Shape> = None,

            /// The size of the filters in array order, such as 8x12. One number applies to every axis. `8:16,12:32` gives
            /// several sizes, each with its number of filters. Default: 11x11, or 3x11x11 for three axes; 1-D signals have
            /// no default.
            filter_size: FilterSizes => flag(FILTERS).value_name("SIZE") => |options, sizes| {
                match sizes {
                    FilterSizes::One(size) => options.filter_size = Some(size),
                    FilterSizes::Several(sizes) => options.filter_sizes = sizes,
                }
                Ok(())
            };

        /// Several sizes, each with its number of filters. This list replaces `filters` and `filter_size`.
        pub filter_sizes: Vec<(Shape, usize)> = Vec::new();

        /// Constrain every tap of the filters to be 0 or more.
        pub non_negative_filters: bool = false => flag(FILTERS);

        /// Constrain each channel of each filter to have a mean of 0.
        pub zero_mean_filters: bool = false => flag(FILTERS);

        /// Make each filter a sum of R products of a pattern over the channels and a waveform.
        pub rank: Option<usize> = None => flag(FILTERS).value_name("R").range(COUNT);

        /// A dictionary whose filters come first in the result, and stay as they are. K more filters are learned. It also
        /// gives the defaults of the model.
        pub fixed_filters: Option<Dictionary> = None => flag(FILTERS);

        /// The initial filters: noise, patches of the inputs, or a dictionary. A dictionary also gives the number and the
        /// size of the filters, and the defaults of the model. Default: `patches`, or `random` for the paper's schedule.
        pub start: Option<Start> = None => flag(FILTERS).name("init").value_name("random|patches|FILE");

        /// The seed for random choices, such as the initial filters and the crops.
        pub seed: u64 = 0 => flag(FILTERS);

        /// Learn from N successive seeds with one β, and keep the lowest objective. The starts share the time limit,
        /// unless the run resumes.
        pub restarts: usize = 1 => flag(FILTERS).value_name("N").range(COUNT);

        pub solve: SolveOptions = SolveOptions::default() => Nested;

        /// Divide each channel by a robust estimate of its spread. The dictionary keeps the factors.
        pub scale_channels: bool = false => flag(MODEL);

        /// Give weight 0 to stretches of the training data that are far larger than the rest, and list them.
        pub reject_outliers: bool = false => flag(MODEL);

        /// Learn from random crops of this size. `none` uses every sample. `auto` uses crops if the inputs are pictures
        /// with more than 4 megapixels in total, or recordings with more than 4 million samples in each channel or 16
        /// million in all.
        pub crop: Crop = Crop::Auto => flag(LARGE_DATA).value_name("SIZE|none|auto");

        /// Learn online, from batches of this many examples.
        pub batch_size: Option<usize> = None => flag(LARGE_DATA).value_name("B").range(COUNT);

        /// The number of passes over the inputs in online learning. Default: enough for 40 batches, or 1 for an update.
        pub epochs: Option<usize> = None => flag(LARGE_DATA).value_name("N").range(COUNT).not_in_identity();

        /// In online learning, keep what the initial dictionary has learned, as if its training data had been earlier
        /// batches.
        pub update: bool = false => flag(LARGE_DATA);

        /// Stream this many examples at a time through the device, even if all examples would fit in its memory.
        pub stream: Option<usize> = None => flag(LARGE_DATA).value_name("N").range(COUNT).not_in_identity();

        /// The file in which the run saves its state. It is removed at the end, unless the run was interrupted, or both
        /// resumes and has a time limit. Default: no checkpoint.
        pub checkpoint: Option<PathBuf> = None => flag(CHECKPOINTS).only_in(FrontEnd::Python).not_in_identity();

        /// The time between checkpoints, in seconds.
        pub checkpoint_every: f64 = 60.0 => flag(CHECKPOINTS).value_name("SECONDS").range(SECONDS).not_in_identity();

        /// Continue from the checkpoint. If there is none, start from the beginning.
        pub resume: bool = false => flag(CHECKPOINTS).not_in_identity();

        /// Send the current filters to the observer at each convergence check.
        pub announce_filters: bool = false;

        /// Return no codes. The codes of a large run may not fit in memory.
        pub discard_codes: bool = false;
    }
}

impl LearnOptions {
    /// The dictionary that sets the channels and the defaults of the model, if there is one.
    pub fn given_dictionary(&self) -> Option<&Dictionary> {
        match &self.start {
            Some(Start::Dictionary(dictionary)) => Some(dictionary),
            _ => self.fixed_filters.as_ref(),
        }
    }

    /// Finds the mistakes in the options that do not depend on the data or the dictionary.
    pub fn check(&self) -> Result<()> {
        let counts = self.filter_sizes.iter().map(|(_, count)| *count);
        let total = counts.clone().reduce(usize::saturating_add);
        let is_allowed = |count: usize| (FILTER_COUNT.contains)(count as f64);
        check_ranges(self)?;
        let is_online = self.batch_size.is_some();
        refuse_first([
            (
                !counts.chain(total).all(is_allowed),
                message!("the number of filters in ", [filter_size], " must be ", (FILTER_COUNT.description)),
            ),
            (
                self.solve.target_error.is_some() || self.solve.debias || self.solve.initial_codes.is_some(),
                message!([target_error], ", ", [debias], " and initial codes apply only to encode; leave them out"),
            ),
            (
                self.restarts > 1 && (is_online || matches!(self.start, Some(Start::Dictionary(_)))),
                message!(
                    [restarts],
                    " compares whole runs from new starts; leave out ",
                    [batch_size],
                    " and a dictionary as ",
                    [init]
                ),
            ),
            (
                self.non_negative_filters && self.rank.is_some_and(|rank| rank > 1),
                message!([non_negative_filters], " works only with ", [rank = 1], "; leave one out"),
            ),
            (
                total.is_some() && (self.filter_size.is_some() || (self.filters.is_some() && self.filters != total)),
                message!([filter_size], " already gives the number of filters of each size; leave out ", [filters]),
            ),
            (
                self.non_negative_filters && self.zero_mean_filters,
                message!(
                    "only a zero filter satisfies both ",
                    [non_negative_filters],
                    " and ",
                    [zero_mean_filters],
                    "; leave one out"
                ),
            ),
            (
                self.epochs.is_some() && !is_online,
                message!([epochs], " applies only to online learning; add ", [batch_size]),
            ),
            (self.update && !is_online, message!([update], " applies only to online learning; add ", [batch_size])),
            (
                self.solve.schedule == Schedule::Paper && (is_online || self.stream.is_some()),
                message!(
                    [schedule = "paper"],
                    " needs all inputs in memory at once; leave out ",
                    [batch_size],
                    " and ",
                    [stream]
                ),
            ),
            (
                is_online && self.solve.target_objective.is_some(),
                message!(
                    [batch_size],
                    " gives no objective over all inputs; pass ",
                    [epochs],
                    " instead of ",
                    [target_objective]
                ),
            ),
        ])?;
        // The number of epochs limits online learning.
        self.solve.check_with_limit(is_online || self.solve.has_limit())
    }
}
