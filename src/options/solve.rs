//! The options of `encode`, which `learn` also uses: the objective, the solver and when to stop.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use dcsc_base::{Result, message};
use dcsc_core::model::{Band, Boundary, Coder, Codes, L1Weights, Preprocessing, Schedule};

use super::FrontEnd;
use super::declaration::heading::{LARGE_DATA, MODEL, SOLVER, STOPPING};
use super::declaration::{Nested, check_ranges, declare_options, flag};
use super::range::{FRACTION, OPEN_FRACTION, POSITIVE, WEIGHT, refuse_first};
use super::value::ValueKind;
use crate::{Beta, DeviceOptions};

declare_options! {
    /// The options of `encode`, which `learn` also uses. A part of the model that is `None` comes from the dictionary.
    pub struct SolveOptions {
        /// The weight β of ‖z‖₁. A larger β gives sparser codes. Default: the dictionary's; otherwise 0.5 after
        /// `contrast` preprocessing without outliers; otherwise chosen from the norms of the input's patches.
        pub beta: Option<Beta> = None => flag(MODEL).range(POSITIVE).not_in_identity(),

            /// Set β to R·‖Dᵀx‖∞, for the initial filters D. At R = 1, all codes are zero.
            beta_ratio: f64 => flag(MODEL).value_name("R").not_in_identity() => |options, ratio| {
                let earlier = options.beta.replace(Beta::Ratio(ratio));
                refuse_first([(earlier.is_some(), message!("pass ", [beta], " or ", [beta_ratio], ", but not both"))])
            };

        /// Keep only these frequencies of a recording, in hertz, as in 300:6000. Either end may be left out. The filter has
        /// zero phase and comes before all else, and `decode` does not undo it. Default: the dictionary's.
        pub band: Option<Band> = None => flag(MODEL).value_name("LOW:HIGH").not_in_identity();

        /// `auto` rids a recording of an offset, a drift, mains hum, unequal channels and gross artefacts, if it has
        /// them. `contrast` normalises the local contrast, `highpass` subtracts a smoothed copy, and `demean` subtracts
        /// the mean of each channel. Default: the dictionary's; otherwise `contrast` for picture and video files and
        /// `auto` for learning from recordings, unless a background is fitted; otherwise `none`.
        pub preprocessing: Option<Preprocessing> = None => flag(MODEL).name("preprocess").not_in_identity(),

            /// The smoothness of the copy that `highpass` subtracts. Default: 5.
            highpass_weight: f64 => flag(MODEL).value_name("W").not_in_identity() => |options, weight| {
                let earlier = options.preprocessing.replace(Preprocessing::Highpass { weight });
                let is_highpass = matches!(earlier, Some(Preprocessing::Highpass { .. }));
                refuse_first([(!is_highpass, message!([highpass_weight], " needs ", [preprocess = "highpass"]))])
            };

        /// What lies beyond an edge: the opposite edge (`circular`), the mirrored signal (`reflect`) or missing samples
        /// (`masked`). The last two add a border, which the codes and the objective also cover. Default: that of the
        /// initial codes or the dictionary; otherwise `circular`.
        pub boundary: Option<Boundary> = None => flag(MODEL).not_in_identity();

        /// Constrain the codes to z ≥ 0. Default: as the dictionary was learned; otherwise off.
        pub non_negative_codes: Option<bool> = None => flag(MODEL).not_in_identity(),

            /// Allow negative codes, although the dictionary was learned without them.
            signed_codes: bool => flag(MODEL).only_in(FrontEnd::CommandLine).not_in_identity() => |options, _| {
                let has_both = options.non_negative_codes.replace(false).is_some();
                refuse_first([(has_both, message!("pass ", [non_negative_codes], " or ", [signed_codes], ", but not both"))])
            };

        /// Factors that multiply β, as an array with the axes `k`, `k [t] [y] x` or `n k [t] [y] x`. Default: the
        /// dictionary's factor for each filter; otherwise 1.
        pub l1_weights: Option<L1Weights> = None => flag(MODEL);

        /// Add ½A‖z‖² to the objective (the elastic net). Default: the dictionary's; otherwise 0.
        pub l2_weight: Option<f64> = None => flag(MODEL).value_name("A").range(WEIGHT).not_in_identity();

        /// Add G Σₚ‖z(·, p)‖₂ to the objective. Each norm is over all filters at one position p. Default: the
        /// dictionary's; otherwise 0.
        pub group_weight: Option<f64> = None => flag(MODEL).value_name("G").range(WEIGHT).not_in_identity();

        /// Add G Σ‖z(·, k, p)‖₂ to the objective. The channels are coded one by one with filters of one channel, and each
        /// norm is over them, for one filter k and position p. Default: the dictionary's; otherwise 0.
        pub joint_weight: Option<f64> = None => flag(MODEL).value_name("G").range(WEIGHT).not_in_identity();

        /// Fit a smooth background b together with the codes, at the cost ½W‖∇b‖². It follows changes that are slower than
        /// about 2π√W samples. 0 means no background. Default: the dictionary's; otherwise 0.
        pub background_weight: Option<f64> = None => flag(MODEL).value_name("W").range(WEIGHT).not_in_identity();

        /// Fit sparse outliers e together with the codes, at the cost G‖e‖₁. What an error has beyond G is an outlier. 0
        /// means no outliers. Default: the dictionary's; otherwise 0.
        pub outlier_weight: Option<f64> = None => flag(MODEL).value_name("G").range(WEIGHT).not_in_identity();

        /// In place of β: find the codes with the smallest ‖z‖₁ for which ‖x − Dz‖ is between 0.99·E‖x‖ and E‖x‖, over
        /// all preprocessed inputs. They must all fit in memory.
        pub target_error: Option<f64> = None
            => flag(MODEL).value_name("E").range(OPEN_FRACTION).only_for(&["encode"]).not_in_identity();

        /// Refit the nonzero codes by least squares, which undoes their shrinkage. Non-negative codes stay so.
        pub debias: bool = false => flag(MODEL).only_for(&["encode"]).not_in_identity();

        /// The codes to start from. They need the shapes of the inputs, but may be for other filters or another β.
        pub initial_codes: Option<Arc<Codes>> = None
            => flag(SOLVER).name("init").value_name("CODES").only_for(&["encode"]).not_in_identity();

        /// `fast` interleaves short steps. `paper` is Algorithm 1 as published, which is much slower.
        pub schedule: Schedule = Schedule::Fast => flag(SOLVER);

        /// The algorithm that finds the codes. Both reach the same optimum, and `auto` takes the one that should be
        /// faster. Only `admm` has f64, the group penalty, a fixed ρ and the paper's schedule.
        pub coder: Coder = Coder::Auto => flag(SOLVER).not_in_identity();

        /// Fix ADMM's step size ρ at this value. Default: chosen by the schedule.
        pub rho: Option<f64> = None => flag(SOLVER).range(POSITIVE);

        /// Stop when the relative change of the objective falls to this value. 0 turns this test off.
        pub tolerance: f64 = 1e-3 => flag(STOPPING).range(FRACTION).not_in_identity();

        /// Stop after this many iterations. `learn` counts outer iterations or online batches, and `encode` counts each
        /// example's ADMM iterations or sweeps.
        pub max_iterations: Option<usize> = None => flag(STOPPING).value_name("N").not_in_identity();

        /// Stop at the first convergence check after this many seconds.
        pub time_limit: Option<f64> = None => flag(STOPPING).value_name("SECONDS").range(POSITIVE).not_in_identity();

        /// Stop when the objective falls to this value, and ignore the tolerance. A run that cannot reach it, and has no
        /// other limit, stops as `stalled`.
        pub target_objective: Option<f64> = None => flag(STOPPING).value_name("F").range(POSITIVE).not_in_identity();

        /// The memory limit of the process, and separately of a GPU, such as 500M or 2G. Default: the free memory.
        pub max_memory: Option<u64> = None => flag(LARGE_DATA).kind(ValueKind::Bytes).not_in_identity();

        pub device: DeviceOptions = DeviceOptions::default() => Nested;

        /// The folder for batches that do not fit in memory. Default: the system's temporary folder.
        pub spill_folder: Option<PathBuf> = None;

        /// When this flag is set, the run stops at its next convergence check and returns its current result.
        pub interrupt: Option<Arc<AtomicBool>> = None;
    }
}

impl SolveOptions {
    /// Finds the mistakes in the options that do not depend on the data or the dictionary.
    pub fn check(&self) -> Result<()> {
        self.check_with_limit(self.has_limit())
    }

    /// `has_limit` says whether the run ends even if the objective never settles.
    pub(super) fn check_with_limit(&self, has_limit: bool) -> Result<()> {
        if let Some(Beta::Ratio(ratio)) = self.beta {
            POSITIVE.check("beta_ratio", Some(ratio))?;
        }
        if let Some(Preprocessing::Highpass { weight }) = self.preprocessing {
            POSITIVE.check("highpass_weight", Some(weight))?;
        }
        check_ranges(self)?;
        refuse_first([
            (
                self.band.is_some_and(|band| !band.is_valid()),
                message!([band], " needs frequencies above 0, with the low one below the high one"),
            ),
            (
                self.tolerance == 0.0 && !has_limit && self.target_objective.is_none(),
                message!(
                    "with ",
                    [tolerance = 0],
                    " the run would never end; add ",
                    [max_iterations],
                    ", ",
                    [time_limit],
                    " or ",
                    [target_objective]
                ),
            ),
            (
                self.target_error.is_some() && (self.beta.is_some() || self.target_objective.is_some()),
                message!(
                    [target_error],
                    " finds β itself; leave out ",
                    [beta],
                    ", ",
                    [beta_ratio],
                    " and ",
                    [target_objective]
                ),
            ),
        ])?;
        self.device.check()
    }

    /// Whether `encode` needs all examples in memory together.
    pub(crate) fn holds_all(&self) -> bool {
        self.target_objective.is_some() || self.target_error.is_some()
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.interrupt.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// Whether the number of iterations or the time is limited.
    pub(crate) fn has_limit(&self) -> bool {
        self.max_iterations.is_some() || self.time_limit.is_some()
    }

    /// The folder for data that do not fit in memory.
    pub(crate) fn spill_folder(&self) -> PathBuf {
        self.spill_folder.clone().unwrap_or_else(std::env::temp_dir)
    }

    /// The folder for inputs that are read in pieces. `None` under maps of weights, which are larger than their input.
    pub(crate) fn piece_folder(&self) -> Option<PathBuf> {
        (!self.l1_weights.as_ref().is_some_and(L1Weights::has_maps)).then(|| self.spill_folder())
    }
}
