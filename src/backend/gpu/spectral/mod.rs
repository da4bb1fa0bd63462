//! ADMM by transforms of the codes, whose cost depends on neither the filters' size nor the codes'
//! density. A problem is laid out in buffers, and each of the solver's steps is a list of dispatches.
//! A plan is a value: it is made, and can be tested, without a device.
//!
//! Signals of one shape form a `Group`. To fit the binding limit, a group's examples are split
//! into batches and its quads of filters into slabs.

mod coder;
mod coding;
mod layout;
mod matvec;
mod shrinkage;
mod signal_space;

use std::ops::Range;

pub use coder::Spectral;

use super::algebra::Algebra;
use super::dispatch::{BufferId, Buffers, Dispatch};
use super::fft::{GridFft, SignalFft};
use super::kernel::Lookups;
use super::mask::Mask;
use crate::backend::{CodingStep, FilterVector, SAMPLE_VECTORS, SampleVector};
use crate::model::Shape;

pub struct Plan {
    pub buffers: Buffers,
    pub groups: Vec<Group>,
    pub channels: usize,
    pub filter_size: Shape,
    lookups: Lookups,
    algebra: Algebra,
    pub scratch: Scratch,
}

/// Buffers that hold nothing from one step to the next, and that all batches share.
pub struct Scratch {
    /// Sums over packed filters, on the grid.
    partials: BufferId,
    /// Signal-sized, on the grid and at the signal's own size.
    on_grid: BufferId,
    pub own_size: BufferId,
    bluestein: BufferId,
    /// One slab of some filters' spectra, and those filters between the axes of their transform.
    spectra: BufferId,
    pruned: [BufferId; 2],
    /// One group's share of S Zᵀγ.
    filters: BufferId,
}

pub struct Group {
    pub grid: GridFft,
    pub signal: SignalFft,
    pub signal_mirror: BufferId,
    pub slabs: Vec<Slab>,
    /// The Cholesky factors of each range of frequencies.
    factors: Vec<(Range<usize>, BufferId)>,
    pub batches: Vec<Batch>,
}

pub struct Slab {
    pub quads: Range<usize>,
    /// d̂, with axes (quad, channel, frequency).
    dictionary: BufferId,
}

pub struct Batch {
    /// The indices of its signals in the problem.
    pub members: Vec<usize>,
    /// Spectra at the signal's own size, with axes (example, channel, frequency).
    pub samples: [BufferId; SAMPLE_VECTORS],
    /// With the samples of w·x.
    mask: Option<(Mask, BufferId)>,
    /// What `group_norms` finds, with axes (example, position on the grid).
    groups: BufferId,
    /// For each slab.
    pub maps: Vec<Maps>,
    /// Into how many sums `synthesize` splits the quads, to have enough workgroups.
    chunks: usize,
}

/// The code-sized arrays, with axes (example, quad, position on the grid).
pub struct Maps {
    /// u = θ − z/ρ.
    pub state: BufferId,
    /// Between iterations, 2θ − u after its first forward pass.
    pub work: BufferId,
    /// ẑ once the codes are fixed; an earlier u while they are being compared.
    pub codes: BufferId,
    /// Next to empty where the weights are uniform.
    l1_weights: BufferId,
}

impl Group {
    fn is_padded(&self) -> bool {
        self.grid.shape != self.signal.shape
    }

    /// The elements of one of a batch's arrays for one slab.
    pub fn elements(&self, batch: &Batch, slab: &Slab) -> usize {
        batch.members.len() * slab.quads.len() * self.grid.shape.volume()
    }

    fn parts<'a>(&'a self, batch: &'a Batch) -> impl Iterator<Item = (&'a Slab, &'a Maps)> {
        self.slabs.iter().zip(&batch.maps)
    }
}

impl Plan {
    pub fn batches(&self) -> impl Iterator<Item = (&Group, &Batch)> {
        self.groups.iter().flat_map(|group| group.batches.iter().map(move |batch| (group, batch)))
    }

    /// The planes of a batch's signal-sized arrays.
    pub fn planes(&self, batch: &Batch) -> usize {
        batch.members.len() * self.channels
    }

    /// Every step once, which names every kernel that the plan can run.
    pub fn pipeline_variants(&self) -> Vec<Dispatch> {
        let step = CodingStep::new(1, 1.0, 1.0, 1.0);
        let mut dispatches = [
            self.dictionary_spectra(),
            self.factor(1.0),
            self.correlate_data(),
            self.iteration(step, 1.0),
            self.change_rho(step, 2.0),
            self.commit_codes(step),
            self.convolve_codes(FilterVector::Direction, SampleVector::Product),
            self.correlate_codes(SampleVector::Product, FilterVector::Product),
        ]
        .concat();
        for (group, batch) in self.batches() {
            dispatches.extend(self.transform_data(group, batch));
            dispatches.extend(self.to_samples(group, batch.samples[0], self.planes(batch)));
        }
        dispatches
    }
}
