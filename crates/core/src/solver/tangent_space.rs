//! The directions in which the filters can move without raising their rank, to first order.

use dcsc_base::Result;

use crate::backend::{Backend, FilterVector};
use crate::model::{DictionaryShape, SingularPair, add_scaled, dot, singular_pairs};

/// The singular vectors of each filter. It has no filters if the rank is free.
#[derive(Default)]
pub struct TangentSpace(Vec<Vec<SingularPair>>);

impl TangentSpace {
    /// The space at the backend's present dictionary.
    pub fn new(backend: &mut dyn Backend, dictionary: DictionaryShape, rank: Option<usize>) -> Result<Self> {
        let Some(rank) = rank else { return Ok(Self::default()) };
        let pairs = |filter| singular_pairs(filter, dictionary.filter_size.volume()).take(rank).collect();
        Ok(Self(backend.read_filters(FilterVector::Dictionary)?.chunks_exact(dictionary.taps()).map(pairs).collect()))
    }

    pub fn is_everything(&self) -> bool {
        self.0.is_empty()
    }

    pub fn project(&self, directions: &mut [f64]) {
        let length = directions.len() / self.0.len();
        directions.chunks_exact_mut(length).zip(&self.0).for_each(|(direction, pairs)| keep_rank(direction, pairs));
    }
}

/// G ← G − (I − UUᵀ) G (I − VVᵀ), where U and V are the singular vectors.
fn keep_rank(direction: &mut [f64], pairs: &[SingularPair]) {
    let mut normal = direction.to_vec();
    for SingularPair { left, right, .. } in pairs {
        let mut along_left = vec![0.0; right.len()];
        for (row, &left) in normal.chunks_exact_mut(right.len()).zip(left) {
            add_scaled(row, -dot(row, right), right);
            add_scaled(&mut along_left, left, row);
        }
        normal.chunks_exact_mut(right.len()).zip(left).for_each(|(row, left)| add_scaled(row, -left, &along_left));
    }
    add_scaled(direction, -1.0, &normal);
}
