//! New filters, cut from the residual, for those that no code uses.

use serde::{Deserialize, Serialize};

use super::constraints::Constraints;
use crate::backend::{Backend, FilterVector, Problem};
use crate::error::Result;
use crate::model::norm;

/// The iterations that a new filter has to find codes. Each reseeding doubles it.
const FIRST_GRACE: usize = 4;

#[derive(Clone, Serialize, Deserialize)]
pub struct Reseeder {
    /// For each filter, the iteration from which it may be replaced, and its next grace.
    turns: Vec<(usize, usize)>,
}

/// Filters to replace, each with its new taps.
pub type Seeds = Vec<(usize, Vec<f64>)>;

impl Reseeder {
    pub fn new(filters: usize) -> Self {
        Self { turns: vec![(0, FIRST_GRACE); filters] }
    }

    /// Reads the residual back only if some filter is unused and has had its time.
    pub fn choose(
        &mut self,
        backend: &mut dyn Backend,
        (problem, constraints): (Problem<'_>, &Constraints),
        is_unused: impl Fn(usize) -> bool,
        beta: f64,
        iteration: usize,
    ) -> Result<Seeds> {
        let due: Vec<usize> = (constraints.fixed..problem.filters.min(self.turns.len()))
            .filter(|&k| is_unused(k) && self.turns[k].0 <= iteration)
            .collect();
        if due.is_empty() {
            return Ok(Vec::new());
        }
        for &filter in &due {
            let grace = self.turns[filter].1;
            self.turns[filter] = (iteration + grace, grace * 2);
        }
        let patches = backend.strongest_patches(problem, true, due.len())?;
        // No code would use a patch whose norm is below β.
        Ok(seeds(problem, constraints, due, patches.into_iter().filter(|patch| norm(patch) > beta).collect()))
    }
}

pub fn seeds(
    problem: Problem<'_>,
    constraints: &Constraints,
    filters: impl IntoIterator<Item = usize>,
    patches: Vec<Vec<f64>>,
) -> Seeds {
    let seed = |(filter, patch)| Some((filter, constraints.conform(problem, filter, patch)?));
    filters.into_iter().zip(patches).filter_map(seed).collect()
}

pub fn plant(backend: &mut dyn Backend, seeds: &Seeds) -> Result<()> {
    if seeds.is_empty() {
        return Ok(());
    }
    for vector in [FilterVector::Dictionary, FilterVector::Previous] {
        let mut values = backend.read_filters(vector)?;
        for (filter, taps) in seeds {
            values[filter * taps.len()..][..taps.len()].copy_from_slice(taps);
        }
        backend.write_filters(vector, &values);
    }
    Ok(())
}
