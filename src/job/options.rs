use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::backend::Penalty;
use crate::device::{DeviceKind, DeviceOptions};
use crate::error::{Error, Result};
use crate::io::Checkpoint;
use crate::limits;
use crate::model::{Boundary, Dictionary, L1Weights, Precision, Preprocessing, Shape};
use crate::ranks::Ranks;
use crate::solver::Schedule;
use crate::solver::stopping::{F32_NOISE, F64_NOISE, StopCriteria, StopReason};

/// The weight of ‖z‖₁ in the objective.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Beta {
    Value(f64),
    /// This share of ‖Dᵀx‖∞, the β at which all codes are zero, with the starting dictionary.
    Ratio(f64),
}

impl Beta {
    /// About its share of the signals' `rms`, for filters of norm 1.
    pub(super) fn relative(self, rms: f64) -> f64 {
        match self {
            Self::Value(beta) => beta / rms,
            Self::Ratio(ratio) => 8.0 * ratio,
        }
    }
}

/// How the codes are found. Both ways reach the same optimum.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Coder {
    /// The one that should be faster on the device.
    #[default]
    Auto,
    Admm,
    /// Coordinate descent on the dual's tight constraints: for the CPU, in f32.
    WorkingSet,
}

/// The options of `encode`, which `learn` shares. Each `None` has the command line's default.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SolveOptions {
    pub device: DeviceOptions,
    pub beta: Option<Beta>,
    pub preprocessing: Option<Preprocessing>,
    pub boundary: Boundary,
    pub non_negative_codes: bool,
    pub l1_weights: Option<L1Weights>,
    /// The A of ½A‖z‖².
    pub l2_weight: f64,
    /// The G of G Σₚ‖z(·, p)‖₂, where each norm is over the filters at one position.
    pub group_weight: f64,
    pub schedule: Schedule,
    pub coder: Coder,
    pub rho: Option<f64>,
    /// Relative; 0 turns it off, and so does a target.
    pub tolerance: f64,
    pub max_iterations: Option<usize>,
    /// In seconds.
    pub time_limit: Option<f64>,
    pub target_objective: Option<f64>,
    /// The most bytes that the process, and a GPU, may take. By default, what is free.
    pub max_memory: Option<u64>,
    /// Where that which does not fit waits. By default, the system's temporary folder.
    pub spill_folder: Option<PathBuf>,
    /// Once this is set, the run ends at its next check with what it has, as [`StopReason::Interrupted`].
    pub interrupt: Option<Arc<AtomicBool>>,
}

impl Default for SolveOptions {
    fn default() -> Self {
        Self {
            device: DeviceOptions::default(),
            beta: None,
            preprocessing: None,
            boundary: Boundary::default(),
            non_negative_codes: false,
            l1_weights: None,
            l2_weight: 0.0,
            group_weight: 0.0,
            schedule: Schedule::default(),
            coder: Coder::default(),
            rho: None,
            tolerance: 1e-3,
            max_iterations: None,
            time_limit: None,
            target_objective: None,
            max_memory: None,
            spill_folder: None,
            interrupt: None,
        }
    }
}

/// The dictionary that learning starts from.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "a run has one, and a box would burden its caller")]
pub enum Start {
    Random,
    Patches,
    /// It also sets K and the filter size.
    Dictionary(Dictionary),
}

/// What `learn` takes of each example.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Crop {
    /// Crops, if the inputs are pictures that hold more than 4 megapixels in all.
    #[default]
    Auto,
    /// Every sample.
    None,
    /// Seeded crops of this size. A size of one axis serves the height and the width.
    Size(Shape),
}

/// The options of `learn`. Each `None` has the command line's default.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct LearnOptions {
    pub solve: SolveOptions,
    /// K.
    pub filters: Option<usize>,
    /// A size of one axis serves every axis.
    pub filter_size: Option<Shape>,
    /// In place of those two: several sizes, each with its number of filters.
    pub filter_sizes: Vec<(Shape, usize)>,
    /// Filters that come first in the dictionary and stay as they are, while K others are learned.
    pub fixed_filters: Option<Dictionary>,
    pub non_negative_filters: bool,
    /// In each channel.
    pub zero_mean_filters: bool,
    pub start: Option<Start>,
    pub seed: u64,
    pub crop: Crop,
    /// Learn online, from this many examples at a time.
    pub batch_size: Option<usize>,
    /// How often online learning goes through its inputs.
    pub epochs: Option<usize>,
    /// Online: keep what the starting dictionary has learned, as if its data had been earlier batches.
    pub update: bool,
    /// Stream this many examples at a time, even if all would fit.
    pub stream: Option<usize>,
    /// Each rank must be given the same inputs and options. Only the first needs a checkpoint.
    pub(crate) ranks: Ranks,
    pub checkpoint: Option<Checkpoint>,
    /// Give the observer the filters at each check.
    pub announce_filters: bool,
    /// Return codes of no examples, as those of a large run need not fit in memory.
    pub discard_codes: bool,
}

impl SolveOptions {
    /// Finds every mistake that needs no data, so that it can be reported before any is read.
    pub fn check(&self) -> Result<()> {
        self.check_for(self.is_bounded())
    }

    fn check_for(&self, is_bounded: bool) -> Result<()> {
        let (beta, ratio) = match self.beta {
            Some(Beta::Value(beta)) => (Some(beta), None),
            Some(Beta::Ratio(ratio)) => (None, Some(ratio)),
            None => (None, None),
        };
        let weight = match self.preprocessing {
            Some(Preprocessing::Highpass { weight }) => Some(weight),
            _ => None,
        };
        for (flag, value) in [
            ("--beta", beta),
            ("--beta-ratio", ratio),
            ("--rho", self.rho),
            ("--highpass-weight", weight),
            ("--time-limit", self.time_limit),
            ("--target-objective", self.target_objective),
        ] {
            if let Some(value) = value.filter(|value| !(value.is_finite() && *value > 0.0)) {
                return Err(Error::Usage(format!("{flag} must be a finite number above 0, not {value}")));
            }
        }
        for (flag, value) in [("--l2-weight", self.l2_weight), ("--group-weight", self.group_weight)] {
            if !(0.0..=1e30).contains(&value) {
                return Err(Error::Usage(format!("{flag} must be a number from 0 to 1e30, not {value}")));
            }
        }
        if !(0.0..1.0).contains(&self.tolerance) {
            return Err(Error::Usage(format!("--tolerance must be at least 0 and below 1, not {}", self.tolerance)));
        }
        if self.tolerance == 0.0 && !is_bounded && self.target_objective.is_none() {
            return Err(Error::Usage(
                "with --tolerance 0 the run would never end; add --max-iterations, --time-limit or --target-objective"
                    .into(),
            ));
        }
        let for_admm = [
            (self.rho.is_some(), "--rho"),
            (self.group_weight > 0.0, "--group-weight"),
            (self.schedule == Schedule::Paper, "--schedule paper"),
            (self.device.precision == Precision::F64, "--precision f64"),
            (self.device.adapter.is_some(), "--adapter"),
            (!matches!(self.device.kind, DeviceKind::Auto | DeviceKind::Cpu), "a GPU as --device"),
        ];
        if let Some((_, flag)) = for_admm.iter().find(|(given, _)| *given && self.coder == Coder::WorkingSet) {
            return Err(Error::Usage(format!("{flag} means ADMM; leave out either it or --coder working-set")));
        }
        self.device.check()
    }

    pub(super) fn penalty(&self, beta: f64) -> Penalty {
        Penalty { beta, l2: self.l2_weight, group: self.group_weight, non_negative: self.non_negative_codes }
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.interrupt.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    fn is_bounded(&self) -> bool {
        self.max_iterations.is_some() || self.time_limit.is_some()
    }

    /// The objective's change over the stopping window must be within `share` of the tolerance.
    pub(super) fn limits(&self, share: f64) -> StopCriteria {
        let noise = if self.device.precision == Precision::F64 { F64_NOISE } else { F32_NOISE };
        let settled = match self.target_objective {
            // A target below the optimum must not run for ever.
            Some(_) => (!self.is_bounded()).then_some((5.0 * F32_NOISE, StopReason::Stalled)),
            None => (self.tolerance > 0.0).then_some(((share * self.tolerance).max(noise), StopReason::Converged)),
        };
        // With codes that cost nothing the optimum may be 0, which no relative change would ever reach.
        let floor = if self.l1_weights.as_ref().is_some_and(L1Weights::has_free_codes) { 0.1 } else { 0.0 };
        StopCriteria {
            settled,
            floor,
            max_iterations: self.max_iterations,
            seconds: self.time_limit,
            target: self.target_objective,
        }
    }
}

impl LearnOptions {
    /// Whether a run that stops for this reason leaves a checkpoint. With `resume` and a time limit it
    /// is one turn in a queue, and the next turn must not start afresh even if this one finishes.
    pub fn keeps_checkpoint_after(&self, reason: StopReason) -> bool {
        let resumes = self.checkpoint.as_ref().is_some_and(|checkpoint| checkpoint.resume);
        reason == StopReason::Interrupted || (resumes && self.solve.time_limit.is_some())
    }

    /// As [`SolveOptions::check`].
    pub fn check(&self) -> Result<()> {
        let counts = self.filter_sizes.iter().map(|(_, count)| *count);
        let total = counts.clone().reduce(usize::saturating_add);
        if let Some(filters) =
            counts.chain(total).chain(self.filters).find(|filters| !(1..=limits::FILTERS).contains(filters))
        {
            return Err(Error::Usage(format!(
                "the number of --filters must be from 1 to {}, not {filters}",
                limits::FILTERS
            )));
        }
        if total.is_some() && (self.filter_size.is_some() || self.filters.is_some_and(|filters| Some(filters) != total))
        {
            return Err(Error::Usage(
                "--filter-size already counts the filters of each size; leave out --filters".into(),
            ));
        }
        if self.non_negative_filters && self.zero_mean_filters {
            return Err(Error::Usage(
                "only a zero filter meets both --non-negative-filters and --zero-mean-filters; leave one out".into(),
            ));
        }
        let is_online = self.batch_size.is_some();
        let is_paper = self.solve.schedule == Schedule::Paper;
        let conflicts = [
            (
                [self.batch_size, self.epochs, self.stream].contains(&Some(0)),
                "--batch-size, --epochs and --stream must be at least 1",
            ),
            (self.epochs.is_some() && !is_online, "--epochs is for online learning; add --batch-size"),
            (self.update && !is_online, "--update is for online learning; add --batch-size"),
            (
                is_paper && (is_online || self.stream.is_some()),
                "--schedule paper holds all inputs at once; leave out --batch-size and --stream",
            ),
            (
                is_online && self.solve.target_objective.is_some(),
                "with --batch-size no objective covers all inputs; pass --epochs in place of --target-objective",
            ),
        ];
        if let Some((_, problem)) = conflicts.into_iter().find(|(is_met, _)| *is_met) {
            return Err(Error::Usage(problem.into()));
        }
        // Online learning ends by its epochs.
        self.solve.check_for(is_online || self.solve.is_bounded())
    }
}
