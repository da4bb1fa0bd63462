//! The directions in which the filters can move without raising their rank, to first order.

use dcsc_base::Result;

use crate::backend::{Backend, FilterVector};
use crate::model::{DictionaryShape, SingularPair, add_scaled, dot, real_matrix, singular_pairs};

/// The largest rank of a filter, as a real or complex matrix of channels by taps.
#[derive(Clone, Copy)]
pub struct Rank {
    pub limit: Option<usize>,
    pub is_complex: bool,
}

impl Rank {
    /// If there is a limit, lets `change` work on a filter as a real matrix, whose columns and largest rank it gets too.
    pub fn as_matrix(self, filter: &mut [f64], taps: usize, change: impl FnOnce(&mut [f64], usize, usize)) {
        let Some(rank) = self.limit else { return };
        if !self.is_complex {
            return change(filter, taps, rank);
        }
        let mut matrix = real_matrix(filter, taps);
        change(&mut matrix, 2 * taps, 2 * rank);
        filter
            .chunks_exact_mut(taps)
            .zip(matrix.chunks_exact(2 * taps))
            .for_each(|(plane, row)| plane.copy_from_slice(&row[..taps]));
    }
}

/// The singular vectors of each filter. It has no filters if the rank is free.
pub struct TangentSpace {
    pairs: Vec<Vec<SingularPair>>,
    rank: Rank,
    taps: usize,
}

impl TangentSpace {
    /// The space at the backend's present dictionary.
    pub fn new(backend: &mut dyn Backend, dictionary: DictionaryShape, rank: Rank) -> Result<Self> {
        let mut space = Self { pairs: Vec::new(), rank, taps: dictionary.filter_size.volume() };
        if rank.limit.is_some() {
            for filter in backend.read_filters(FilterVector::Dictionary)?.chunks_exact_mut(dictionary.taps()) {
                rank.as_matrix(filter, space.taps, |matrix, columns, rank| {
                    space.pairs.push(singular_pairs(matrix, columns).take(rank).collect())
                });
            }
        }
        Ok(space)
    }

    pub fn is_everything(&self) -> bool {
        self.pairs.is_empty()
    }

    pub fn project(&self, directions: &mut [f64]) {
        for (direction, pairs) in directions.chunks_exact_mut(directions.len() / self.pairs.len()).zip(&self.pairs) {
            self.rank.as_matrix(direction, self.taps, |matrix, _, _| keep_rank(matrix, pairs));
        }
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
