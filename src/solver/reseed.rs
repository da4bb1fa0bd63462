//! New filters, cut from the residual, for those that no code uses.

use serde::{Deserialize, Serialize};

use super::constraints::Constraints;
use crate::backend::{Backend, Filters, Measures, Problem};
use crate::error::Result;
use crate::model::{Shape, Signal, norm};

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
        measures: &Measures,
        beta: f64,
        iteration: usize,
    ) -> Result<Seeds> {
        let unused = |filter: &usize| measures.energy[*filter] == 0.0;
        let due: Vec<usize> = (constraints.fixed..problem.filters.min(self.turns.len()))
            .filter(unused)
            .filter(|&k| self.turns[k].0 <= iteration)
            .collect();
        if due.is_empty() {
            return Ok(Vec::new());
        }
        for &filter in &due {
            let grace = self.turns[filter].1;
            self.turns[filter] = (iteration + grace, grace * 2);
        }
        let residual = backend.read_residual()?.into_iter();
        let residual: Vec<Signal> = problem.signals.iter().zip(residual).map(|(x, r)| x.with_samples(r)).collect();
        let patches = strongest_patches(&residual, problem.filter_size, due.len());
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
    for vector in [Filters::Dictionary, Filters::Previous] {
        let mut values = backend.read_filters(vector)?;
        for (filter, taps) in seeds {
            values[filter * taps.len()..][..taps.len()].copy_from_slice(taps);
        }
        backend.write_filters(vector, &values);
    }
    Ok(())
}

/// Up to `count` patches, strongest first, none centred inside another.
pub fn strongest_patches(signals: &[Signal], size: Shape, count: usize) -> Vec<Vec<f64>> {
    let mut energies: Vec<Vec<f64>> = signals.iter().map(|signal| patch_energies(signal, size)).collect();
    let peak = |energies: &[f64]| (0..energies.len()).max_by(|&a, &b| energies[a].total_cmp(&energies[b])).unwrap_or(0);
    let mut peaks: Vec<usize> = energies.iter().map(|energies| peak(energies)).collect();
    let next = || {
        let height = |signal: usize| energies[signal][peaks[signal]];
        let signal =
            (0..signals.len()).max_by(|&a, &b| height(a).total_cmp(&height(b))).filter(|&s| height(s) > 0.0)?;
        let position = peaks[signal];
        signals[signal].shape.footprint(size, position).for_each(|index| energies[signal][index] = 0.0);
        peaks[signal] = peak(&energies[signal]);
        Some(signals[signal].patch(size, position))
    };
    std::iter::from_fn(next).take(count).collect()
}

/// ‖patch‖² at every position, by a running sum along each axis.
fn patch_energies(signal: &Signal, size: Shape) -> Vec<f64> {
    let volume = signal.shape.volume();
    let mut energies: Vec<f64> = (0..volume).map(|at| signal.planes().map(|plane| plane[at].powi(2)).sum()).collect();
    for axis in (0..3).filter(|&axis| size.extents()[axis] > 1) {
        let (taps, origin) = (size.extents()[axis], size.origin()[axis]);
        signal.shape.map_lines(axis, &mut energies, |line, out| {
            let at = |index: usize| line[(index + line.len() - origin) % line.len()];
            let mut sum: f64 = (0..taps).map(at).sum();
            for (index, out) in out.iter_mut().enumerate() {
                *out = sum;
                sum += at(index + taps) - at(index);
            }
        });
    }
    energies
}
