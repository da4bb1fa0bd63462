//! The steps that the solver asks of a device. The trait is cut at whole steps, so that a back end
//! may fuse what lies inside one, or code by another method altogether.

pub mod cpu;
pub mod gpu;
pub mod host;
mod host_algebra;
mod penalty;
mod problem;
pub mod profile;
pub mod spread;
pub mod working_set;

pub use self::penalty::{CodeWeights, Penalty};
pub use self::problem::Problem;
use crate::error::Result;
use crate::model::{Blob, BlobReader, Code, CoderState, Signal, strongest_patches};

/// How the codes are improved.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// ADMM by transforms of the codes, which alone has all that the paper schedule needs.
    Published,
    /// The same iterates, in whatever way is fastest.
    Admm,
    WorkingSet,
}

/// The back end's vectors of K·J·M values.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FilterVector {
    Dictionary,
    Previous,
    Residual,
    Direction,
    Product,
    /// Under constraints: 1 for each tap that may be learned, and for each that this step may move.
    Support,
    Free,
    /// The filters that are held fixed, and zeros.
    Fixed,
    /// While learning online, the filters that the earlier batches left.
    Anchor,
}

/// The back end's vectors with a value for each sample of each signal. Under a mask w, x stands for
/// w·x here, and D and Z for w·D and w·Z.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SampleVector {
    /// x.
    Data,
    /// x − Dz after [`Backend::commit_codes`].
    Residual,
    Gamma,
    Direction,
    Product,
}

pub const FILTER_VECTORS: usize = 9;
pub const SAMPLE_VECTORS: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Vector {
    Filters(FilterVector),
    Samples(SampleVector),
}

impl From<FilterVector> for Vector {
    fn from(vector: FilterVector) -> Self {
        Self::Filters(vector)
    }
}

impl From<SampleVector> for Vector {
    fn from(vector: SampleVector) -> Self {
        Self::Samples(vector)
    }
}

/// The back end's scalars.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scalar {
    ResidualEven,
    ResidualOdd,
    Curvature,
    Energy,
}

pub const SCALARS: usize = 4;

/// A constant, times a ratio of two scalars that never leave the back end.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Coefficient {
    pub constant: f64,
    /// Taken as 0 where the denominator is not positive.
    pub ratio: Option<(Scalar, Scalar)>,
}

impl Coefficient {
    pub fn ratio(sign: f64, numerator: Scalar, denominator: Scalar) -> Self {
        Self { constant: sign, ratio: Some((numerator, denominator)) }
    }
}

impl From<f64> for Coefficient {
    fn from(constant: f64) -> Self {
        Self { constant, ratio: None }
    }
}

/// A number for each filter, from the codes last fixed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FilterWeight {
    /// As in [`CodeStats::multipliers`].
    Multiplier,
    /// 1 / (‖zₖ‖² + 2μₖ), and 0 for a filter that no code uses.
    InverseDiagonal,
    /// 1 for a filter that no code uses, else 0.
    Unused,
    /// As [`Backend::set_weights`] gave them.
    Given,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NormConstraint {
    /// Scale each filter to norm 1. A zero filter stays zero.
    Unit,
    /// Scale only the filters whose norm exceeds 1.
    AtMostUnit,
}

/// A run of coding iterations.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct CodingStep {
    pub iterations: usize,
    pub penalty: Penalty,
    /// When it differs from the last step's, z and θ are kept and u is rebuilt.
    pub rho: f64,
    /// ADMM's α, or a sweep's w.
    pub relaxation: f64,
    /// The ω that the filters were just extrapolated with. A coder may do the like with its codes.
    pub momentum: f64,
}

impl CodingStep {
    pub fn new(iterations: usize, beta: f64, rho: f64, relaxation: f64) -> Self {
        Self { iterations, penalty: Penalty::l1(beta), rho, relaxation, momentum: 0.0 }
    }
}

/// How the fast schedule divides the work, given what each step costs a back end.
#[derive(Debug, Clone, Copy)]
pub struct ScheduleParams {
    /// Coding iterations before the first dictionary step, and after each.
    pub first_coding: usize,
    pub coding: usize,
    /// CG iterations in a dictionary step.
    pub cg: usize,
    /// How many outer iterations to queue before the next [`Backend::measure`] stalls the device.
    pub steps_between_checks: usize,
    /// The fewest iterations between measurements of `encode`.
    pub least_encoding: usize,
    /// With a fixed dictionary.
    pub relaxation: f64,
    /// While learning: at first, and what that falls towards each time the objective rises.
    pub bold_relaxation: f64,
    pub safe_relaxation: f64,
    /// The ω that the filters are extrapolated with, until the objective rises.
    pub momentum: f64,
    /// The α of the last iteration before a dictionary step.
    pub last_relaxation: Option<f64>,
}

impl ScheduleParams {
    pub const ADMM: Self = Self {
        first_coding: 5,
        coding: 2,
        cg: 3,
        steps_between_checks: 1,
        least_encoding: 2,
        relaxation: 1.9,
        // A pair of iterations at α and 1 expands no error while α ≤ 1 + √2. Beyond that it is
        // faster for as long as the filters are still moving.
        bold_relaxation: 3.2,
        safe_relaxation: 2.4,
        momentum: 0.9,
        last_relaxation: Some(1.0),
    };
    pub const GPU: Self = Self { steps_between_checks: 2, ..Self::ADMM };
}

/// What the solver knows of the codes.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct CodeStats {
    /// ½‖x − Dz‖².
    pub data_term: f64,
    /// −⟨θₖ, zₖ⟩ for each filter, which is 2μₖ at a stationary point. Under plain ℓ1 it is β‖zₖ‖₁.
    pub multipliers: Vec<f64>,
    /// ‖zₖ‖² for each filter.
    pub energy: Vec<f64>,
    /// ‖θ‖².
    pub dual_energy: f64,
}

/// What the codes are wanted for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    Matvecs,
    Coding,
}

/// Takes a coder's state off its device after a step of learning, in its own sparse form.
pub trait Offload {
    fn offload(&mut self, blob: &mut Blob) -> Result<()>;
    /// After a restart with the same signals, and for coding with the same dictionary in use.
    fn restore(&mut self, contents: BlobReader<'_>, need: Purpose);
}

/// One problem on one device. Methods that return nothing may only queue their work; a device's
/// failure comes out of the next method that returns a `Result`.
pub trait Backend: Send {
    /// Takes a problem that differs only in its values, and sets the codes to zero.
    fn restart(&mut self, problem: Problem<'_>);
    /// Axes `k c [t] [y] x`.
    fn write_filters(&mut self, vector: FilterVector, values: &[f64]);
    fn read_filters(&mut self, vector: FilterVector) -> Result<Vec<f64>>;
    /// Codes with [`FilterVector::Dictionary`], as it now stands, from here on. If ADMM has run, its last
    /// iteration must have had α = 1.
    fn use_dictionary(&mut self);
    /// ‖Dᵀx‖∞, the least β at which all codes are zero. Call it before any coding.
    fn largest_correlation(&mut self) -> Result<f64>;

    fn improve_codes(&mut self, step: CodingStep);
    /// As [`Self::improve_codes`], and returns ‖Δz‖² and ‖z‖² of the last iteration.
    fn improve_codes_and_compare(&mut self, step: CodingStep) -> Result<[f64; 2]>;
    /// Takes the present codes as Z for all that follows, and sets [`SampleVector::Residual`].
    fn commit_codes(&mut self);
    fn code_stats(&mut self) -> Result<CodeStats>;
    /// ½‖λ + w²(x − Dz)‖², which is 0 at the optimum. Call it straight after [`Self::commit_codes`].
    /// It overwrites [`SampleVector::Product`].
    fn measure_mismatch(&mut self) -> Result<f64>;
    /// The nonzero codes of each signal, sorted by filter and position.
    fn read_codes(&mut self) -> Result<Vec<Vec<Code>>>;
    /// [`SampleVector::Residual`] of each signal, with axes `c [t] [y] x`.
    fn read_residual(&mut self) -> Result<Vec<Vec<f64>>>;

    /// Up to `count` patches of the residual, or else of the data, the strongest first.
    fn strongest_patches(&mut self, problem: Problem<'_>, of_residual: bool, count: usize) -> Result<Vec<Vec<f64>>> {
        if !of_residual {
            return Ok(strongest_patches(problem.signals, problem.filter_size, count));
        }
        let residuals = problem.signals.iter().zip(self.read_residual()?);
        let residuals: Vec<Signal> = residuals.map(|(signal, residual)| signal.with_samples(residual)).collect();
        Ok(strongest_patches(&residuals, problem.filter_size, count))
    }

    /// After a step of learning. A GPU does not give the earlier codes.
    fn read_state(&mut self) -> Result<CoderState>;
    /// Takes up the codes of the dictionary in use, as if `step` had just ended a run of `steps`
    /// steps. ADMM sets u ← Dᵀλ − earlier/ρ, as an iteration with α = 1 does.
    fn write_state(&mut self, codes: &[Vec<Code>], state: &CoderState, step: CodingStep, steps: usize);
    /// A quicker way than those two, if there is one.
    fn as_offload(&mut self) -> Option<&mut dyn Offload> {
        None
    }

    /// out ← Z Sᵀ filters.
    fn convolve_codes(&mut self, filters: FilterVector, out: SampleVector);
    /// out ← S Zᵀ samples, summed over all signals.
    fn correlate_codes(&mut self, samples: SampleVector, out: FilterVector);

    /// y ← keep·y + add·x, for two different vectors of one kind. A `keep` of 0 ignores y.
    fn axpby(&mut self, y: Vector, keep: Coefficient, x: Vector, add: Coefficient);
    /// out ← Σ⟨x, y⟩ over all signals, and over at most one pair of each kind of vector.
    fn dot(&mut self, pairs: &[(Vector, Vector)], out: Scalar);
    fn read_scalar(&mut self, scalar: Scalar) -> Result<f64>;
    fn set_weights(&mut self, weights: &[f64]);
    /// yₖ ← keep·yₖ + add·weightₖ·xₖ, for two different vectors. A `keep` of 0 ignores y.
    fn axpby_per_filter(&mut self, y: FilterVector, keep: f64, x: FilterVector, add: f64, weight: FilterWeight);
    fn normalize(&mut self, vector: FilterVector, norm: NormConstraint);
    /// Each filter's norm before the last [`Self::normalize`].
    fn read_norms(&mut self) -> Result<Vec<f64>>;
    /// Zeroes each tap of y at which neither of the two other vectors is above 0.
    fn zero_unless_positive(&mut self, y: FilterVector, either: [FilterVector; 2]);
    /// Takes from each channel of each filter its mean over [`FilterVector::Support`].
    fn subtract_mean(&mut self, y: FilterVector);

    fn schedule_params(&self) -> ScheduleParams;

    /// y ← x.
    fn copy(&mut self, y: Vector, x: Vector) {
        self.axpby(y, 0.0.into(), x, 1.0.into());
    }
}
