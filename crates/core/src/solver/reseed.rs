//! Replaces filters that no code uses with patches of the residual or of the data.

use dcsc_base::Result;
use serde::{Deserialize, Serialize};

use super::constraints::Constraints;
use crate::backend::{Backend, FilterVector};
use crate::model::{DictionaryShape, norm};

/// The iterations that a new filter gets to attract codes. Each further replacement doubles the number.
const FIRST_WAIT: usize = 4;

/// Decides when an unused filter may be replaced.
#[derive(Clone, Serialize, Deserialize)]
pub struct Reseeder {
    /// For each filter: the iteration from which it may be replaced, and the wait after that replacement.
    schedule: Vec<(usize, usize)>,
}

pub struct Replacement {
    pub filter: usize,
    taps: Vec<f64>,
}

impl Replacement {
    /// Writes the new filter into the taps of all filters.
    pub fn write(&self, filters: &mut [f64]) {
        filters[self.filter * self.taps.len()..][..self.taps.len()].copy_from_slice(&self.taps);
    }
}

impl Reseeder {
    pub fn new(filters: usize) -> Self {
        Self { schedule: vec![(0, FIRST_WAIT); filters] }
    }

    /// Returns those of the `unused` filters that may be replaced now, and starts their next wait.
    pub fn take_due(&mut self, unused: impl Iterator<Item = usize>, iteration: usize) -> Vec<usize> {
        let mut due = Vec::new();
        for filter in unused {
            if let Some((next, wait)) = self.schedule.get_mut(filter).filter(|(next, _)| *next <= iteration) {
                *next = iteration + *wait;
                *wait *= 2;
                due.push(filter);
            }
        }
        due
    }
}

/// Replacements for these filters from the strongest patches of the residual. With no filters it reads nothing back.
pub fn from_residual(
    backend: &mut dyn Backend,
    dictionary: DictionaryShape,
    constraints: &Constraints,
    filters: Vec<usize>,
    beta: f64,
) -> Result<Vec<Replacement>> {
    if filters.is_empty() {
        return Ok(Vec::new());
    }
    let mut patches = backend.residual_patches(filters.len())?;
    // No code would use a patch whose norm is below β.
    patches.retain(|patch| norm(patch) > beta);
    Ok(from_patches(dictionary, constraints, filters, patches))
}

/// Pairs filters with patches, and makes each patch meet its filter's constraints.
pub fn from_patches(
    dictionary: DictionaryShape,
    constraints: &Constraints,
    filters: impl IntoIterator<Item = usize>,
    patches: Vec<Vec<f64>>,
) -> Vec<Replacement> {
    let replacement =
        |(filter, patch)| Some(Replacement { filter, taps: constraints.project_filter(dictionary, filter, patch)? });
    filters.into_iter().zip(patches).filter_map(replacement).collect()
}

pub fn replace_filters(backend: &mut dyn Backend, replacements: &[Replacement]) -> Result<()> {
    if replacements.is_empty() {
        return Ok(());
    }
    for vector in [FilterVector::Dictionary, FilterVector::Previous] {
        let mut values = backend.read_filters(vector)?;
        replacements.iter().for_each(|replacement| replacement.write(&mut values));
        backend.write_filters(vector, &values);
    }
    Ok(())
}

/// For a β at which the starting filters have only zero codes: replaces the learned filters with `patches`, the
/// strongest of the data. If no dictionary could have a nonzero code, changes nothing and returns the largest useful β.
pub fn restart_from_patches(
    backend: &mut dyn Backend,
    dictionary: DictionaryShape,
    constraints: &Constraints,
    patches: Vec<Vec<f64>>,
    beta: f64,
) -> Result<Option<f64>> {
    let strongest = patches.first().map_or(0.0, |patch| norm(patch));
    if beta >= strongest {
        return Ok(Some(strongest));
    }
    replace_filters(backend, &from_patches(dictionary, constraints, constraints.fixed..dictionary.filters, patches))?;
    backend.use_dictionary();
    Ok(None)
}
