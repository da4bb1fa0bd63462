//! What the filters must satisfy beside their norm: a smaller support, a zero mean, no negative tap,
//! or no change at all.

use super::start::unit;
use crate::backend::{Backend, FilterVector, NormConstraint, Problem};
use crate::model::{Shape, norm};

#[derive(Debug, Clone, Default)]
pub struct Constraints {
    /// Each filter's own size, or nothing if all have the problem's.
    pub sizes: Vec<Shape>,
    /// How many filters, from the first, are held as they are.
    pub fixed: usize,
    /// These two exclude each other.
    pub zero_mean: bool,
    pub non_negative: bool,
}

impl Constraints {
    pub fn is_empty(&self) -> bool {
        self.sizes.is_empty() && self.fixed == 0 && !self.zero_mean && !self.non_negative
    }

    /// 1 for each tap of one channel of this filter that may be learned, else 0.
    fn support(&self, problem: Problem<'_>, filter: usize) -> Vec<f64> {
        let size = self.sizes.get(filter).copied().unwrap_or(problem.filter_size);
        problem.filter_size.around(size).extend(&vec![f64::from(filter >= self.fixed); size.volume()], Some(0.0))
    }

    /// The nearest taps that this filter may learn, at norm 1. `None` if they are all zero.
    pub fn conform(&self, problem: Problem<'_>, filter: usize, mut taps: Vec<f64>) -> Option<Vec<f64>> {
        let support = self.support(problem, filter);
        let before = norm(&taps);
        for plane in taps.chunks_exact_mut(support.len()) {
            let sum: f64 = plane.iter().zip(&support).map(|(tap, support)| tap * support).sum();
            let mean = if self.zero_mean { sum / support.iter().sum::<f64>().max(1.0) } else { 0.0 };
            plane.iter_mut().zip(&support).for_each(|(tap, support)| *tap = (*tap - mean) * support);
        }
        if self.non_negative {
            taps.iter_mut().for_each(|tap| *tap = tap.max(0.0));
        }
        // What is left of a constant is rounding.
        Some(taps).filter(|taps| norm(taps) > 1e-9 * before).and_then(unit)
    }

    /// Tells the back end, whose dictionary must be the start.
    pub fn load(&self, backend: &mut dyn Backend, problem: Problem<'_>) {
        if self.is_empty() {
            return;
        }
        let of_filter = |filter: usize| self.support(problem, filter).repeat(problem.channels);
        let support: Vec<f64> = (0..problem.filters).flat_map(of_filter).collect();
        backend.write_filters(FilterVector::Support, &support);
        backend.write_filters(FilterVector::Free, &support.iter().map(|support| 1.0 - support).collect::<Vec<_>>());
        backend.copy(FilterVector::Fixed.into(), FilterVector::Dictionary.into());
        backend.zero_unless_positive(FilterVector::Fixed, [FilterVector::Free; 2]);
        backend.copy(FilterVector::Free.into(), FilterVector::Support.into());
    }

    /// Given the way down in [`FilterVector::Residual`], pins the taps that it would take below 0.
    pub(super) fn choose_free_taps(&self, backend: &mut dyn Backend) {
        if self.non_negative {
            backend.copy(FilterVector::Free.into(), FilterVector::Support.into());
            backend.zero_unless_positive(FilterVector::Free, [FilterVector::Dictionary, FilterVector::Residual]);
        }
    }

    /// Keeps of a direction what the filters are free to follow.
    pub(super) fn restrict(&self, backend: &mut dyn Backend, direction: FilterVector) {
        if !self.is_empty() {
            backend.zero_unless_positive(direction, [FilterVector::Free; 2]);
        }
        if self.zero_mean {
            backend.subtract_mean(direction);
        }
    }

    /// Takes the dictionary to the nearest one that is allowed. It overwrites [`FilterVector::Product`].
    pub(super) fn project(&self, backend: &mut dyn Backend) {
        let dictionary = FilterVector::Dictionary;
        if self.non_negative {
            backend.copy(FilterVector::Product.into(), dictionary.into());
            backend.zero_unless_positive(dictionary, [FilterVector::Product; 2]);
        }
        self.restrict(backend, dictionary);
        backend.normalize(dictionary, NormConstraint::Unit);
        if self.fixed > 0 {
            backend.axpby(dictionary.into(), 1.0.into(), FilterVector::Fixed.into(), 1.0.into());
        }
    }
}
