//! Improves the filters for fixed codes: by CG on γ as in the paper, or by a few CG steps in filter space.

use dcsc_base::Result;

use super::cg::{self, LinearSystem, Role, Stop};
use super::constraints::Constraints;
use super::tangent_space::TangentSpace;
use crate::backend::{
    Backend, CodeStats, Coefficient, FilterVector, FilterWeight, NormConstraint, SampleVector, Scalar, Vector,
};
use crate::model::DictionaryShape;

const MAX_CG_ITERATIONS: usize = 1000;
pub const MAX_ROUNDS: usize = 500;

/// A symmetric positive definite system, with the backend's vectors that CG may use for it. The methods are those of
/// [`LinearSystem`].
trait Space {
    const SOLUTION: Vector;
    const RESIDUAL: Vector;
    const DIRECTION: Vector;
    const PRODUCT: Vector;

    fn multiply(&self, backend: &mut dyn Backend);
    fn curvature(&self, backend: &mut dyn Backend) {
        self.multiply(backend);
        backend.dot(&[(Self::DIRECTION, Self::PRODUCT)], Scalar::Curvature);
    }
    fn precondition(&self, backend: &mut dyn Backend) -> Result<Role>;
    fn vector(role: Role) -> Vector {
        [Self::SOLUTION, Self::RESIDUAL, Self::DIRECTION, Self::PRODUCT][role as usize]
    }
}

impl<S: Space> LinearSystem for (S, &mut (dyn Backend + '_)) {
    fn multiply(&mut self) -> Result<()> {
        self.0.multiply(self.1);
        Ok(())
    }

    fn curvature(&mut self) -> Result<()> {
        self.0.curvature(self.1);
        Ok(())
    }

    fn precondition(&mut self) -> Result<Role> {
        self.0.precondition(self.1)
    }

    fn dot(&mut self, x: Role, y: Role, out: Scalar) {
        self.1.dot(&[(S::vector(x), S::vector(y))], out);
    }

    fn axpby(&mut self, y: Role, keep: Coefficient, x: Role, add: Coefficient) {
        self.1.axpby(S::vector(y), keep, S::vector(x), add);
    }

    fn read(&mut self, scalar: Scalar) -> Result<f64> {
        self.1.read_scalar(scalar)
    }
}

/// The penalty ½ Σₖ hₖ‖dₖ − aₖ‖² that stands for the earlier batches of online learning, with a in [`FilterVector::Anchor`].
pub struct AnchorPenalty<'a> {
    /// h.
    weights: &'a [f64],
    /// 1 / (‖zₖ‖² + 2μₖ + hₖ).
    inverse_diagonal: Vec<f64>,
}

impl<'a> AnchorPenalty<'a> {
    pub fn new(weights: &'a [f64], stats: &CodeStats) -> Self {
        let diagonal = stats.energy.iter().zip(&stats.multipliers).zip(weights).map(|((a, b), c)| a + b + c);
        Self { weights, inverse_diagonal: diagonal.map(|sum| if sum > 0.0 { sum.recip() } else { 0.0 }).collect() }
    }
}

/// (S ZᵀZ Sᵀ + 2μ + h) d = S Zᵀx + h·a, with μ at its stationary value, over the directions that are allowed.
struct FilterSpace<'a> {
    constraints: &'a Constraints,
    tangents: TangentSpace,
    anchor: Option<AnchorPenalty<'a>>,
}

impl FilterSpace<'_> {
    /// y ← keep·y + sign·(2μ + h)·x.
    fn add_diagonal(&self, backend: &mut dyn Backend, y: FilterVector, keep: f64, x: FilterVector, sign: f64) {
        backend.axpby_per_filter(y, keep, x, sign, FilterWeight::Multiplier);
        if let Some(anchor) = &self.anchor {
            backend.set_weights(anchor.weights);
            backend.axpby_per_filter(y, 1.0, x, sign, FilterWeight::Given);
        }
    }
}

impl Space for FilterSpace<'_> {
    const SOLUTION: Vector = Vector::Filters(FilterVector::Dictionary);
    const RESIDUAL: Vector = Vector::Filters(FilterVector::Residual);
    const DIRECTION: Vector = Vector::Filters(FilterVector::Direction);
    const PRODUCT: Vector = Vector::Filters(FilterVector::Product);

    fn multiply(&self, backend: &mut dyn Backend) {
        backend.convolve_codes(FilterVector::Direction, SampleVector::Product);
        backend.correlate_codes(SampleVector::Product, FilterVector::Product);
        self.add_diagonal(backend, FilterVector::Product, 1.0, FilterVector::Direction, 1.0);
    }

    /// ‖Z Sᵀp‖² + ⟨p, 2μp⟩ takes one matvec instead of two.
    fn curvature(&self, backend: &mut dyn Backend) {
        let image = SampleVector::Product.into();
        backend.convolve_codes(FilterVector::Direction, SampleVector::Product);
        self.add_diagonal(backend, FilterVector::Product, 0.0, FilterVector::Direction, 1.0);
        backend.dot(&[(image, image), (Self::DIRECTION, Self::PRODUCT)], Scalar::Curvature);
    }

    fn precondition(&self, backend: &mut dyn Backend) -> Result<Role> {
        self.anchor.iter().for_each(|anchor| backend.set_weights(&anchor.inverse_diagonal));
        let weight = if self.anchor.is_some() { FilterWeight::Given } else { FilterWeight::InverseDiagonal };
        backend.axpby_per_filter(FilterVector::Product, 0.0, FilterVector::Residual, 1.0, weight);
        self.constraints.restrict_to(backend, &self.tangents, FilterVector::Product)?;
        Ok(Role::Product)
    }
}

/// The fast schedule's step. It starts from the dictionary with which the committed codes were found. It leaves the
/// improved filters d in `Previous`, and d + ω(d − previous d) in `Dictionary`, both with norm 1.
pub fn interleaved(
    backend: &mut dyn Backend,
    shape: DictionaryShape,
    constraints: &Constraints,
    anchor: Option<AnchorPenalty<'_>>,
    cg_iterations: usize,
    momentum: f64,
) -> Result<()> {
    let dictionary = FilterVector::Dictionary.into();
    let previous = FilterVector::Previous.into();
    let scratch = FilterVector::Direction.into();
    backend.correlate_codes(SampleVector::Residual, FilterVector::Residual);
    let system = FilterSpace { constraints, tangents: TangentSpace::new(backend, shape, constraints.rank())?, anchor };
    system.add_diagonal(backend, FilterVector::Residual, 1.0, FilterVector::Dictionary, -1.0);
    if system.anchor.is_some() {
        backend.axpby_per_filter(FilterVector::Residual, 1.0, FilterVector::Anchor, 1.0, FilterWeight::Given);
    }
    constraints.choose_free_taps(backend);
    cg::solve(&mut (system, &mut *backend), cg_iterations, Stop::Never)?;
    constraints.project(backend, shape)?;
    backend.copy(scratch, dictionary);
    backend.axpby(dictionary, (1.0 + momentum).into(), previous, (-momentum).into());
    backend.copy(previous, scratch);
    constraints.project(backend, shape)
}

/// (I + Σₖ Zₖ SᵀS Zₖᵀ / 2μₖ) γ = −x, with 1/2μ as the given weights.
struct SignalSpace;

impl Space for SignalSpace {
    const SOLUTION: Vector = Vector::Samples(SampleVector::Gamma);
    const RESIDUAL: Vector = Vector::Samples(SampleVector::Residual);
    const DIRECTION: Vector = Vector::Samples(SampleVector::Direction);
    const PRODUCT: Vector = Vector::Samples(SampleVector::Product);

    fn multiply(&self, backend: &mut dyn Backend) {
        backend.correlate_codes(SampleVector::Direction, FilterVector::Product);
        backend.axpby_per_filter(FilterVector::Direction, 0.0, FilterVector::Product, 1.0, FilterWeight::Given);
        backend.convolve_codes(FilterVector::Direction, SampleVector::Product);
        backend.axpby(Self::PRODUCT, 1.0.into(), Self::DIRECTION, 1.0.into());
    }

    fn precondition(&self, _: &mut dyn Backend) -> Result<Role> {
        Ok(Role::Residual)
    }
}

/// The multipliers μ of the norm bounds, during the rounds of one dictionary step of the paper schedule.
pub struct Multipliers {
    pub values: Vec<f64>,
    /// Lower limits on μ. The μ of a slack bound tends to 0, where the system is singular.
    floors: Vec<f64>,
    tolerance: f64,
}

impl Multipliers {
    /// Starts each μₖ at the value that it has at any stationary point.
    pub fn new(stats: &CodeStats, tolerance: f64) -> Self {
        // An unused filter's Zₖ is zero, so any μₖ will do.
        let floor = |&energy: &f64| if energy > 0.0 { 0.05 * tolerance * energy } else { 1.0 };
        let floors: Vec<f64> = stats.energy.iter().map(floor).collect();
        let values = stats.multipliers.iter().zip(&floors).map(|(twice, &floor)| (twice / 2.0).max(floor)).collect();
        Self { values, floors, tolerance }
    }

    /// Solves for γ, starting from its present value. Then sets dₖ ← −S Zₖᵀγ / 2μₖ, projects d, and sets μₖ ← μₖ‖dₖ‖.
    /// Returns whether the norms have converged.
    pub fn round(&mut self, backend: &mut dyn Backend) -> Result<bool> {
        backend.set_weights(&self.values.iter().map(|mu| 0.5 / mu).collect::<Vec<_>>());
        backend.copy(SignalSpace::DIRECTION, SignalSpace::SOLUTION);
        SignalSpace.multiply(backend);
        backend.copy(SignalSpace::RESIDUAL, SignalSpace::PRODUCT);
        backend.axpby(SignalSpace::RESIDUAL, (-1.0).into(), SampleVector::Data.into(), (-1.0).into());
        backend.dot(&[(SampleVector::Data.into(), SampleVector::Data.into())], Scalar::Energy);
        let threshold = self.tolerance.powi(2) * backend.read_scalar(Scalar::Energy)?;
        cg::solve(&mut (SignalSpace, &mut *backend), MAX_CG_ITERATIONS, Stop::Below(threshold))?;

        backend.correlate_codes(SampleVector::Gamma, FilterVector::Product);
        backend.axpby_per_filter(FilterVector::Dictionary, 0.0, FilterVector::Product, -1.0, FilterWeight::Given);
        backend.normalize(FilterVector::Dictionary, NormConstraint::AtMostUnit);
        let mut has_converged = true;
        for ((mu, &floor), norm) in self.values.iter_mut().zip(&self.floors).zip(backend.read_norms()?) {
            has_converged &= (norm - 1.0).abs() <= self.tolerance || (*mu <= floor && norm < 1.0);
            *mu = (*mu * norm).max(floor);
        }
        Ok(has_converged)
    }
}

/// The paper's step. It leaves the old filters in `Previous`. Filters that no code uses do not change.
pub fn to_convergence(backend: &mut dyn Backend, stats: &CodeStats, tolerance: f64) -> Result<()> {
    backend.copy(FilterVector::Previous.into(), FilterVector::Dictionary.into());
    let mut multipliers = Multipliers::new(stats, tolerance);
    for _ in 0..MAX_ROUNDS {
        if multipliers.round(backend)? {
            break;
        }
    }
    backend.axpby_per_filter(FilterVector::Dictionary, 1.0, FilterVector::Previous, 1.0, FilterWeight::Unused);
    Ok(())
}
