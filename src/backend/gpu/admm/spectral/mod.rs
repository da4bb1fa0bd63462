//! ADMM by FFTs of the codes. The cost depends on neither the size of the filters nor the density of the codes.
//!
//! A plan lays a problem out in buffers, and turns each step of the solver into a list of dispatches. A plan is a
//! value that is made, and can be tested, without a device. The parent modules define groups and batches. A *slab* is
//! a range of quads whose codes fit in one binding. The *grid* is the size at which the codes are transformed, and may
//! be larger than the signal.

mod coder;
mod coding;
mod layout;
mod matvec;
mod shrinkage;
mod signal_space;

use std::ops::Range;

use self::coder::Spectral;
use self::shrinkage::Lookups;
use super::coder::AdmmKernels;
use super::mask::MaskBuffers;
use crate::backend::gpu::algebra::Algebra;
use crate::backend::gpu::device_limits::DeviceLimits;
use crate::backend::gpu::dispatch::{BufferId, Buffers, Dispatch};
use crate::backend::gpu::fft::{GridFft, SignalFft};
use crate::backend::{CodingStep, FilterVector, SAMPLE_VECTORS, SampleVector};
use crate::error::Result;
use crate::model::{ProblemSpec, Shape};

/// The spectral coder for a problem, or an error if the problem exceeds the device's limits.
pub fn coder(spec: &ProblemSpec, shapes: &[Shape], limits: DeviceLimits) -> Result<Box<dyn AdmmKernels>> {
    Ok(Box::new(Spectral::new(SpectralPlan::new(spec, shapes, limits)?)))
}

/// The buffers of a problem. The methods return the dispatches of each step.
pub struct SpectralPlan {
    pub buffers: Buffers,
    pub groups: Vec<SpectralGroup>,
    pub channels: usize,
    pub filter_size: Shape,
    lookups: Lookups,
    algebra: Algebra,
    pub scratch: SpectralScratch,
}

/// Buffers that all batches use, and that hold nothing from one step to the next.
pub struct SpectralScratch {
    /// Sums over packed filters, on the grid.
    partials: BufferId,
    /// Signals, at the size of the grid.
    on_grid: BufferId,
    /// Signals, at their original size.
    pub at_signal_size: BufferId,
    bluestein: BufferId,
    /// The spectra of one slab of filters.
    spectra: BufferId,
    /// The intermediate arrays of the filters' transform.
    pruned: [BufferId; 2],
    /// One group's term of S Zᵀγ.
    filters: BufferId,
}

/// All signals of one shape.
pub struct SpectralGroup {
    pub grid: GridFft,
    pub signal: SignalFft,
    pub signal_mirror: BufferId,
    pub slabs: Vec<SpectralSlab>,
    /// The Cholesky factors of each range of frequencies.
    factors: Vec<(Range<usize>, BufferId)>,
    pub batches: Vec<SpectralBatch>,
}

/// A range of quads, whose spectra fit in one binding.
pub struct SpectralSlab {
    pub quads: Range<usize>,
    /// d̂, with axes (quad, channel, frequency).
    dictionary: BufferId,
}

/// Some of a group's signals, whose arrays each fit in one binding.
pub struct SpectralBatch {
    /// The indices of the batch's signals in the problem.
    pub members: Vec<usize>,
    /// Spectra at the signal's size, with axes (example, channel, frequency).
    pub samples: [BufferId; SAMPLE_VECTORS],
    /// The mask's buffers, and the samples of w·x.
    mask: Option<(MaskBuffers, BufferId)>,
    /// The output of `group_norms`, with axes (example, position on the grid).
    groups: BufferId,
    /// The code-sized arrays of each slab.
    pub maps: Vec<CodeArrays>,
    /// The number of partial sums into which `synthesize` splits the quads, to have enough workgroups.
    chunks: usize,
}

/// The code-sized arrays, with axes (example, quad, position on the grid).
pub struct CodeArrays {
    /// u = θ − z/ρ.
    pub state: BufferId,
    /// Between iterations, this holds 2θ − u after the first forward pass.
    pub work: BufferId,
    /// ẑ once the codes are committed, or an earlier u while two sets of codes are compared.
    pub codes: BufferId,
    /// The ℓ1 weight of each code. With uniform weights, the buffer has the minimum size and is not read.
    l1_weights: BufferId,
}

impl SpectralGroup {
    fn is_padded(&self) -> bool {
        self.grid.shape != self.signal.shape
    }

    /// The number of elements in each code-sized array of a batch and a slab.
    pub fn elements(&self, batch: &SpectralBatch, slab: &SpectralSlab) -> usize {
        batch.members.len() * slab.quads.len() * self.grid.shape.volume()
    }

    fn parts<'a>(&'a self, batch: &'a SpectralBatch) -> impl Iterator<Item = (&'a SpectralSlab, &'a CodeArrays)> {
        self.slabs.iter().zip(&batch.maps)
    }
}

impl SpectralPlan {
    pub fn batches(&self) -> impl Iterator<Item = (&SpectralGroup, &SpectralBatch)> {
        self.groups.iter().flat_map(|group| group.batches.iter().map(move |batch| (group, batch)))
    }

    /// The number of planes in a batch's signal-sized arrays.
    pub fn planes(&self, batch: &SpectralBatch) -> usize {
        batch.members.len() * self.channels
    }

    /// Returns the dispatches of every step, which together use every kernel that the plan can run.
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
