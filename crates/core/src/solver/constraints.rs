//! Constraints on the filters besides their norm: a smaller support, a zero mean, no negative taps, a low rank, or fixed
//! values.

use dcsc_base::{Result, Shape};

use super::initial_filters::unit_norm;
use super::tangent_space::{Rank, TangentSpace};
use crate::backend::{Backend, FilterVector, FilterWeight, NormConstraint};
use crate::model::{Border, DictionaryShape, norm, singular_pairs};

/// A tap leaves 0 only for a gradient above this fraction of 2μ. Under a mask some gradients are exactly 0, and the sign
/// of their rounding errors must not choose the step, even in f32.
const MIN_GRADIENT: f64 = 1e-3;

#[derive(Debug, Clone, Default)]
pub struct Constraints {
    /// The size of each filter. It is empty if all filters have the dictionary's size.
    pub sizes: Vec<Shape>,
    /// The number of filters, at the start of the dictionary, that are not learned.
    pub fixed: usize,
    /// It cannot be combined with `non_negative`.
    pub zero_mean: bool,
    pub non_negative: bool,
    /// The largest rank of a filter, as a matrix of channels by taps. With `non_negative` it must be 1.
    pub rank: Option<usize>,
    /// Whether the rank is that of a complex matrix.
    pub is_complex: bool,
    /// Whether learning centres the filters and replaces shifted copies.
    pub centred: bool,
}

impl Constraints {
    pub fn is_empty(&self) -> bool {
        self.sizes.is_empty() && self.fixed == 0 && !self.zero_mean && !self.non_negative && self.rank.is_none()
    }

    /// For each tap of one channel of this filter: 1 if the tap may be learned, else 0.
    fn support(&self, dictionary: DictionaryShape, filter: usize) -> Vec<f64> {
        let size = self.sizes.get(filter).copied().unwrap_or(dictionary.filter_size);
        Border::centred(size, dictionary.filter_size)
            .extend(&vec![f64::from(filter >= self.fixed); size.volume()], Some(0.0))
    }

    /// The nearest taps that meet this filter's constraints, scaled to norm 1. `None` if they are all zero.
    pub fn project_filter(&self, dictionary: DictionaryShape, filter: usize, mut taps: Vec<f64>) -> Option<Vec<f64>> {
        let support = self.support(dictionary, filter);
        let before = norm(&taps);
        for plane in taps.chunks_exact_mut(support.len()) {
            let sum: f64 = plane.iter().zip(&support).map(|(tap, support)| tap * support).sum();
            let mean = if self.zero_mean { sum / support.iter().sum::<f64>().max(1.0) } else { 0.0 };
            plane.iter_mut().zip(&support).for_each(|(tap, support)| *tap = (*tap - mean) * support);
        }
        if self.non_negative {
            taps.iter_mut().for_each(|tap| *tap = tap.max(0.0));
        }
        self.reduce_rank(&mut taps, support.len());
        // After the mean is removed from a constant filter, only rounding errors remain.
        Some(taps).filter(|taps| norm(taps) > 1e-9 * before).and_then(unit_norm)
    }

    /// The best approximation keeps a zero mean and a smaller support. At rank 1 it also keeps the taps non-negative.
    fn reduce_rank(&self, filter: &mut [f64], taps: usize) {
        self.rank().as_matrix(filter, taps, |matrix, columns, rank| {
            let pairs = singular_pairs(matrix, columns).take(rank);
            matrix.fill(0.0);
            pairs.for_each(|pair| pair.add_to(matrix, 1.0));
        });
    }

    pub(super) fn rank(&self) -> Rank {
        Rank { limit: self.rank, is_complex: self.is_complex }
    }

    /// As [`Self::restrict`], and then onto the tangent space. The host does that part, because the filters are small.
    pub(super) fn restrict_to(
        &self,
        backend: &mut dyn Backend,
        tangents: &TangentSpace,
        direction: FilterVector,
    ) -> Result<()> {
        self.restrict(backend, direction);
        if !tangents.is_everything() {
            let mut values = backend.read_filters(direction)?;
            tangents.project(&mut values);
            backend.write_filters(direction, &values);
            self.restrict(backend, direction);
        }
        Ok(())
    }

    /// Writes the constraints to the backend, which must hold the starting dictionary.
    pub fn load(&self, backend: &mut dyn Backend, dictionary: DictionaryShape) {
        if self.is_empty() {
            return;
        }
        let of_filter = |filter: usize| self.support(dictionary, filter).repeat(dictionary.channels);
        let support: Vec<f64> = (0..dictionary.filters).flat_map(of_filter).collect();
        backend.write_filters(FilterVector::Support, &support);
        backend.write_filters(FilterVector::Free, &support.iter().map(|support| 1.0 - support).collect::<Vec<_>>());
        backend.copy(FilterVector::Fixed.into(), FilterVector::Dictionary.into());
        backend.zero_unless_positive(FilterVector::Fixed, [FilterVector::Free; 2]);
        backend.copy(FilterVector::Free.into(), FilterVector::Support.into());
    }

    /// Freezes the taps that the descent direction in [`FilterVector::Residual`] would take below 0. It overwrites
    /// [`FilterVector::Direction`].
    pub(super) fn choose_free_taps(&self, backend: &mut dyn Backend) {
        if self.non_negative {
            backend.copy(FilterVector::Free.into(), FilterVector::Support.into());
            let excess = FilterVector::Direction;
            backend.copy(excess.into(), FilterVector::Residual.into());
            backend.axpby_per_filter(excess, 1.0, FilterVector::Support, -MIN_GRADIENT, FilterWeight::Multiplier);
            backend.zero_unless_positive(FilterVector::Free, [FilterVector::Dictionary, excess]);
        }
    }

    /// Projects a direction onto the changes that the linear constraints allow.
    fn restrict(&self, backend: &mut dyn Backend, direction: FilterVector) {
        if !self.is_empty() {
            backend.zero_unless_positive(direction, [FilterVector::Free; 2]);
        }
        if self.zero_mean {
            backend.subtract_mean(direction);
        }
    }

    /// Projects the dictionary onto the constraints. It overwrites [`FilterVector::Product`].
    pub(super) fn project(&self, backend: &mut dyn Backend, shape: DictionaryShape) -> Result<()> {
        let dictionary = FilterVector::Dictionary;
        if self.non_negative {
            backend.copy(FilterVector::Product.into(), dictionary.into());
            backend.zero_unless_positive(dictionary, [FilterVector::Product; 2]);
        }
        self.restrict(backend, dictionary);
        if self.rank.is_some() {
            let mut values = backend.read_filters(dictionary)?;
            values
                .chunks_exact_mut(shape.taps())
                .for_each(|filter| self.reduce_rank(filter, shape.filter_size.volume()));
            backend.write_filters(dictionary, &values);
        }
        backend.normalize(dictionary, NormConstraint::Unit);
        if self.fixed > 0 {
            backend.axpby(dictionary.into(), 1.0.into(), FilterVector::Fixed.into(), 1.0.into());
        }
        Ok(())
    }
}
