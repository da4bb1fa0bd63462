//! Names for the vectors and scalars that a backend holds for the solver.

/// A vector of K·J·M values, one for each tap of each filter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FilterVector {
    Dictionary,
    /// The dictionary before its last extrapolation.
    Previous,
    // The next three are the vectors of CG.
    Residual,
    Direction,
    Product,
    /// Under constraints: 1 for each tap that may be learned, else 0.
    Support,
    /// Under constraints: 1 for each tap that the present step may change, else 0.
    Free,
    /// The fixed filters, with zeros in place of the learned ones.
    Fixed,
    /// In online learning: the filters after the earlier batches. Otherwise the best filters so far.
    Anchor,
}

/// A vector with one value for each sample of each signal. Under a mask w, x stands for w·x here, and D and Z stand
/// for w·D and w·Z.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SampleVector {
    /// x, less the background and the outliers of the committed codes.
    Data,
    /// x − Dz, after [`super::Backend::commit_codes`].
    Residual,
    /// γ, the dual variable of the paper's dictionary step.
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

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scalar {
    /// CG's squared residual norm, in its even and odd iterations.
    ResidualEven,
    ResidualOdd,
    /// CG's ⟨p, Ap⟩.
    Curvature,
    Energy,
}

pub const SCALARS: usize = 4;

/// A constant, optionally times a ratio of two scalars. The scalars stay on the device, so CG need not wait for it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Coefficient {
    pub constant: f64,
    /// The numerator and the denominator. The ratio counts as 0 if the denominator is not positive.
    pub ratio: Option<(Scalar, Scalar)>,
}

impl Coefficient {
    pub fn ratio(sign: f64, numerator: Scalar, denominator: Scalar) -> Self {
        Self { constant: sign, ratio: Some((numerator, denominator)) }
    }

    /// The coefficient, given the value of each [`Scalar`].
    pub fn value(self, scalars: &[f64; SCALARS]) -> f64 {
        match self.ratio.map(|(numerator, denominator)| (scalars[numerator as usize], scalars[denominator as usize])) {
            None => self.constant,
            Some((numerator, denominator)) if denominator > 0.0 => self.constant * numerator / denominator,
            Some(_) => 0.0,
        }
    }
}

impl From<f64> for Coefficient {
    fn from(constant: f64) -> Self {
        Self { constant, ratio: None }
    }
}

/// One number for each filter. All but `Given` come from the committed codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FilterWeight {
    /// [`super::CodeStats::multipliers`].
    Multiplier,
    /// 1 / (‖zₖ‖² + 2μₖ), and 0 for a filter that no code uses.
    InverseDiagonal,
    /// 1 for a filter that no code uses, else 0.
    Unused,
    /// The values of [`super::VectorOps::set_weights`].
    Given,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NormConstraint {
    /// Scale each filter to norm 1. A zero filter stays zero.
    Unit,
    /// Scale only the filters whose norm exceeds 1.
    AtMostUnit,
}
