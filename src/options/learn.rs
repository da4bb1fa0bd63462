//! The options that only `learn` has: the filters, their initial values and how large data is batched.

use std::collections::BTreeMap;
use std::str::FromStr;

use super::SolveOptions;
use super::declaration::heading::{FILTERS, LARGE_DATA, MODEL};
use super::declaration::{Declaration, Declared, Flag, check_ranges, declare_options, identity_entries};
use super::range::{COUNT, FILTER_COUNT};
use super::value::{OptionValue, ValueKind};
use crate::error::{Error, Result};
use crate::io::Checkpoint;
use crate::model::{Dictionary, Schedule, Shape};
use crate::ranks::Ranks;
use crate::solver::stopping::StopReason;

/// The dictionary that learning starts from.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "a run has only one, and a box would be inconvenient for callers")]
pub enum Start {
    /// Random filters.
    Random,
    /// Patches of the signals.
    Patches,
    /// A given dictionary, which also sets the number and the size of the filters.
    Dictionary(Dictionary),
}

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
            size => size.parse().map(Self::Size).map_err(|error| Error::Usage(format!("{error}; or auto, or none"))),
        }
    }
}

impl OptionValue for Crop {
    fn kind() -> ValueKind {
        ValueKind::Size
    }

    fn from_text(text: &str) -> Result<Self> {
        text.parse()
    }

    fn to_text(&self) -> Option<String> {
        Some(match self {
            Self::Auto => "auto".into(),
            Self::None => "none".into(),
            Self::Size(size) => size.to_string(),
        })
    }
}

// `--filters` and `--crop` depend on the data, so the job adds their final values to the checkpoint's identity.
declare_options! {
    /// The options of `learn`. A field that is `None` has the command line's default.
    pub struct LearnOptions {
        pub solve: SolveOptions = SolveOptions::default();

        /// The number of filters to learn. Default: 49.
        pub filters: Option<usize> = None
            => Flag::new("--filters", FILTERS).short('k').value_name("K").range(FILTER_COUNT).not_in_identity();

        /// The size of the filters. A size with one axis applies to every axis.
        pub filter_size: Option<Shape> = None;

        /// Several sizes, each with its number of filters. This list replaces `filters` and `filter_size`.
        pub filter_sizes: Vec<(Shape, usize)> = Vec::new();

        /// Filters that come first in the dictionary and are not changed. They do not count towards `filters`.
        pub fixed_filters: Option<Dictionary> = None;

        /// Constrain every tap of the filters to be 0 or more.
        pub non_negative_filters: bool = false => Flag::new("--non-negative-filters", FILTERS).legacy_identity();

        /// Constrain each channel of each filter to have a mean of 0.
        pub zero_mean_filters: bool = false => Flag::new("--zero-mean-filters", FILTERS).legacy_identity();

        /// Make each filter a sum of R products of a pattern over the channels and a waveform.
        pub rank: Option<usize> = None => Flag::new("--rank", FILTERS).value_name("R").range(COUNT);

        /// Learn from N starts with one β, and keep the result with the lowest objective. Such a run has no checkpoint.
        pub restarts: usize = 1 => Flag::new("--restarts", FILTERS).value_name("N").range(COUNT);

        /// Divide each channel by a robust estimate of its spread. The dictionary keeps the factors.
        pub scale_channels: bool = false => Flag::new("--scale-channels", MODEL);

        /// Give weight 0 to stretches of the inputs that are far larger than the rest, and list them.
        pub reject_outliers: bool = false => Flag::new("--reject-outliers", MODEL);

        /// The initial filters. Default: patches, or random filters with the paper's schedule.
        pub start: Option<Start> = None;

        /// The seed for random choices, such as the initial filters and the crops.
        pub seed: u64 = 0 => Flag::new("--seed", FILTERS).legacy_identity();

        /// Learn from random crops of this size. `none` uses every sample. `auto` uses crops if the inputs are
        /// pictures with more than 4 megapixels in total.
        pub crop: Crop = Crop::Auto => Flag::new("--crop", LARGE_DATA).value_name("SIZE|none|auto").not_in_identity();

        /// Learn online, from batches of this many examples.
        pub batch_size: Option<usize> = None => Flag::new("--batch-size", LARGE_DATA).value_name("B").range(COUNT);

        /// The number of passes over the inputs in online learning. Default: enough for 40 batches, or 1 with
        /// `--update`.
        pub epochs: Option<usize> = None
            => Flag::new("--epochs", LARGE_DATA).value_name("N").range(COUNT).not_in_identity();

        /// In online learning, keep what the initial dictionary (`--init`) has learned, as if its training data had
        /// been earlier batches.
        pub update: bool = false => Flag::new("--update", LARGE_DATA);

        /// Stream this many examples at a time through the device, even if all examples would fit in its memory.
        pub stream: Option<usize> = None
            => Flag::new("--stream", LARGE_DATA).value_name("N").range(COUNT).not_in_identity();

        /// The MPI ranks of the run. All ranks must get the same inputs and options. Only the first rank needs a
        /// checkpoint.
        pub(crate) ranks: Ranks = Ranks::default();

        /// The file in which the run saves its state, and from which it can resume.
        pub checkpoint: Option<Checkpoint> = None;

        /// Send the current filters to the observer at each convergence check.
        pub announce_filters: bool = false;

        /// Return no codes. The codes of a large run may not fit in memory.
        pub discard_codes: bool = false;
    }
}

impl LearnOptions {
    /// Whether the checkpoint is kept after a run that stops for `reason`.
    ///
    /// An interrupted run keeps it. A run with both `resume` and a time limit also keeps it, even if the run has
    /// finished: such a run is usually queued several times, and the next one must not start from the beginning.
    pub fn keeps_checkpoint_after(&self, reason: StopReason) -> bool {
        let resumes = self.checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.resume);
        reason == StopReason::Interrupted || (resumes && self.solve.time_limit.is_some())
    }

    /// Finds every mistake in the options that can be found without reading data.
    pub fn check(&self) -> Result<()> {
        let counts = self.filter_sizes.iter().map(|(_, count)| *count);
        let total = counts.clone().reduce(usize::saturating_add);
        for count in counts.chain(total) {
            FILTER_COUNT.check("the number of filters in --filter-size", Some(count as f64))?;
        }
        check_ranges(self)?;
        let is_online = self.batch_size.is_some();
        let resumes = self.checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.resume);
        let conflicts = [
            (
                self.solve.target_error.is_some() || self.solve.debias || self.solve.initial_codes.is_some(),
                "--target-error, --debias and initial codes apply only to encode; leave them out",
            ),
            (
                self.restarts > 1 && (is_online || resumes || matches!(self.start, Some(Start::Dictionary(_)))),
                "--restarts compares whole runs from new starts; leave out --batch-size, --resume and a file as --init",
            ),
            (
                self.non_negative_filters && self.rank.is_some_and(|rank| rank > 1),
                "--non-negative-filters works only with --rank 1; leave one out",
            ),
            (
                total.is_some() && (self.filter_size.is_some() || (self.filters.is_some() && self.filters != total)),
                "--filter-size already gives the number of filters of each size; leave out --filters",
            ),
            (
                self.non_negative_filters && self.zero_mean_filters,
                "only a zero filter satisfies both --non-negative-filters and --zero-mean-filters; leave one out",
            ),
            (self.epochs.is_some() && !is_online, "--epochs applies only to online learning; add --batch-size"),
            (self.update && !is_online, "--update applies only to online learning; add --batch-size"),
            (
                self.solve.schedule == Schedule::Paper && (is_online || self.stream.is_some()),
                "--schedule paper needs all inputs in memory at once; leave out --batch-size and --stream",
            ),
            (
                is_online && self.solve.target_objective.is_some(),
                "--batch-size gives no objective over all inputs; pass --epochs instead of --target-objective",
            ),
        ];
        if let Some((_, problem)) = conflicts.into_iter().find(|(applies, _)| *applies) {
            return Err(Error::Usage(problem.into()));
        }
        // The number of epochs limits online learning.
        self.solve.check_with_limit(is_online || self.solve.has_limit())
    }

    /// The entries of a checkpoint's identity that come directly from declared options, keyed by flag.
    /// Checkpoints store these texts, so they must not change.
    pub(crate) fn identity(&self) -> BTreeMap<String, String> {
        let entries = identity_entries(self).chain(identity_entries(&self.solve));
        entries.chain(identity_entries(&self.solve.device)).collect()
    }
}
