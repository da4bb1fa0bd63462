//! The options of `encode`, which `learn` also uses: the objective, the solver and when to stop.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::declaration::heading::{MEMORY, MODEL, SOLVER, STOPPING};
use super::declaration::{Declaration, Declared, Flag, check_ranges, declare_options};
use super::range::{FRACTION, OPEN_FRACTION, POSITIVE, WEIGHT};
use super::{Beta, DeviceOptions};
use crate::backend::{self, Processor, Unsupported};
use crate::error::{Error, Result};
use crate::model::{Boundary, Coder, Codes, L1Weights, Penalty, Precision, Preprocessing, Requirements, Schedule};
use crate::solver::stopping::{F32_NOISE, F64_NOISE, Plateau, StopCriteria, StopReason};

declare_options! {
    /// The options of `encode`, which `learn` also uses. A field that is `None` has the command line's default.
    pub struct SolveOptions {
        pub device: DeviceOptions = DeviceOptions::default();

        /// The weight of ‖z‖₁. Default: the dictionary's β; otherwise 0.5 after contrast normalisation; otherwise a
        /// fraction of the norm of a strong patch of the data.
        pub beta: Option<Beta> = None;

        /// How the signals are preprocessed. Default: as the dictionary was learned; otherwise contrast
        /// normalisation for pictures and video, and none for other signals.
        pub preprocessing: Option<Preprocessing> = None;

        /// How a signal continues beyond its edges: `circular` wraps round to the opposite edge, `reflect` mirrors
        /// the signal, and `masked` treats the samples there as missing.
        pub boundary: Boundary = Boundary::Circular => Flag::new("--boundary", MODEL).legacy_identity();

        /// Constrain the codes to z ≥ 0.
        pub non_negative_codes: bool = false => Flag::new("--non-negative-codes", MODEL).legacy_identity();

        /// Factors that multiply β for each filter, position or example.
        pub l1_weights: Option<L1Weights> = None;

        /// The weight A of the penalty ½A‖z‖², which gives the elastic net.
        pub l2_weight: f64 = 0.0 => Flag::new("--l2-weight", MODEL).value_name("A").range(WEIGHT).legacy_identity();

        /// The weight G of the group penalty G Σₚ‖z(·, p)‖₂. Each norm is over the codes of all filters at one
        /// position p.
        pub group_weight: f64 = 0.0
            => Flag::new("--group-weight", MODEL).value_name("G").range(WEIGHT).legacy_identity();

        /// How the solver's steps alternate: `fast` interleaves short steps, and `paper` is Algorithm 1 as published.
        pub schedule: Schedule = Schedule::Fast => Flag::new("--schedule", SOLVER).legacy_identity();

        /// The algorithm that finds the codes. `auto` takes the one that should be faster. `--precision f64`,
        /// `--group-weight`, `--rho` and `--schedule paper` each need `admm`.
        pub coder: Coder = Coder::Auto => Flag::new("--coder", SOLVER).not_in_identity();

        /// Fix ADMM's step size ρ at this value. Default: chosen by the schedule.
        pub rho: Option<f64> = None => Flag::new("--rho", SOLVER).range(POSITIVE);

        /// Stop when the relative change of the objective falls to this value. 0 turns this test off.
        pub tolerance: f64 = 1e-3 => Flag::new("--tolerance", STOPPING).range(FRACTION).not_in_identity();

        /// Stop after this many iterations. `learn` counts outer iterations, and `encode` counts ADMM iterations or
        /// sweeps of the working set.
        pub max_iterations: Option<usize> = None
            => Flag::new("--max-iterations", STOPPING).value_name("N").not_in_identity();

        /// Stop at the first convergence check after this many seconds.
        pub time_limit: Option<f64> = None
            => Flag::new("--time-limit", STOPPING).value_name("SECONDS").range(POSITIVE).not_in_identity();

        /// Stop when the objective falls to this value. The tolerance is then ignored.
        pub target_objective: Option<f64> = None
            => Flag::new("--target-objective", STOPPING).value_name("F").range(POSITIVE).not_in_identity();

        /// In place of β: find the codes with the smallest ‖z‖₁ for which ‖x − Dz‖ ≤ E‖x‖, over all preprocessed inputs.
        pub target_error: Option<f64> = None
            => Flag::new("--target-error", MODEL).value_name("E").range(OPEN_FRACTION).only_for("encode").not_in_identity();

        /// Refit the nonzero codes by least squares, which undoes their shrinkage.
        pub debias: bool = false => Flag::new("--debias", MODEL).only_for("encode").not_in_identity();

        /// The codes from which `encode` starts. They need the shapes of the inputs, but may be for other filters.
        pub initial_codes: Option<Arc<Codes>> = None;

        /// The memory limit of the process, and also of a GPU, in bytes. The command line takes a unit, as in 500M or
        /// 2G. Default: the free memory.
        pub max_memory: Option<u64> = None
            => Flag::new("--max-memory", MEMORY).value_name("SIZE").bytes().not_in_identity();

        /// The folder for batches that do not fit in memory. Default: the system's temporary folder.
        pub spill_folder: Option<PathBuf> = None;

        /// When this flag is set, the run stops at its next convergence check and returns its current result, with
        /// [`StopReason::Interrupted`].
        pub interrupt: Option<Arc<AtomicBool>> = None;
    }
}

impl SolveOptions {
    /// Finds every mistake in the options that can be found without reading data.
    pub fn check(&self) -> Result<()> {
        self.check_with_limit(self.has_limit())
    }

    /// `has_limit` says whether the run ends even if the objective never settles.
    pub(super) fn check_with_limit(&self, has_limit: bool) -> Result<()> {
        match self.beta {
            Some(Beta::Value(beta)) => POSITIVE.check("--beta", Some(beta))?,
            Some(Beta::Ratio(ratio)) => POSITIVE.check("--beta-ratio", Some(ratio))?,
            None => {}
        }
        if let Some(Preprocessing::Highpass { weight }) = self.preprocessing {
            POSITIVE.check("--highpass-weight", Some(weight))?;
        }
        check_ranges(self)?;
        if self.tolerance == 0.0 && !has_limit && self.target_objective.is_none() {
            return Err(Error::Usage(
                "with --tolerance 0 the run would never end; add --max-iterations, --time-limit or --target-objective"
                    .into(),
            ));
        }
        if self.target_error.is_some() && (self.beta.is_some() || self.target_objective.is_some()) {
            return Err(Error::Usage(
                "--target-error finds β itself; leave out --beta, --beta-ratio and --target-objective".into(),
            ));
        }
        self.check_coder()?;
        self.device.check()
    }

    /// Fails if the chosen coder does not support another option.
    fn check_coder(&self) -> Result<()> {
        let requirements = self.requirements();
        // `auto` can always take the CPU.
        let processor = self.device.required_processor().unwrap_or(Processor::Cpu(Precision::F32));
        backend::check_coder(self.coder, &requirements, processor).map_err(|Unsupported(option)| {
            Error::Usage(format!("--coder {} does not work with {option}; leave out one of them", self.coder))
        })
    }

    pub(crate) fn requirements(&self) -> Requirements {
        Requirements { penalty: self.penalty(0.0), schedule: self.schedule, has_fixed_rho: self.rho.is_some() }
    }

    pub(crate) fn penalty(&self, beta: f64) -> Penalty {
        Penalty { beta, l2: self.l2_weight, group: self.group_weight, non_negative: self.non_negative_codes }
    }

    /// Whether `encode` needs all examples in memory together.
    pub(crate) fn holds_all(&self) -> bool {
        self.target_objective.is_some() || self.target_error.is_some()
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.interrupt.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// Whether the number of iterations or the time is limited.
    pub(super) fn has_limit(&self) -> bool {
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

    /// The run converges when the objective's change over the stopping window is within `fraction` of the tolerance.
    pub(crate) fn stop_criteria(&self, fraction: f64) -> StopCriteria {
        let noise = if self.device.precision == Precision::F64 { F64_NOISE } else { F32_NOISE };
        let plateau = match self.target_objective {
            // A run whose target is below the optimum must still end.
            Some(_) => {
                (!self.has_limit()).then_some(Plateau { tolerance: 5.0 * F32_NOISE, reason: StopReason::Stalled })
            }
            None => (self.tolerance > 0.0).then_some(Plateau {
                tolerance: (fraction * self.tolerance).max(noise),
                reason: StopReason::Converged,
            }),
        };
        // If some codes have no penalty, the optimum may be 0, and the relative change would then never become small.
        let floor = if self.l1_weights.as_ref().is_some_and(L1Weights::has_free_codes) { 0.1 } else { 0.0 };
        StopCriteria {
            plateau,
            floor,
            max_iterations: self.max_iterations,
            seconds: self.time_limit,
            target: self.target_objective,
        }
    }
}
