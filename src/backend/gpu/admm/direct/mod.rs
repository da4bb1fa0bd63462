//! ADMM for small filters, with no transform of any code-sized array.
//!
//! Dᵀλ is the working set's correlation, fused with the projection. Dz and the matrix-vector products of CG walk lists of
//! the nonzero codes, as in the working set. Du is updated from one iteration to the next instead of being computed from u.
//!
//! A plan is a value that needs no device. The parent modules define groups and batches.

mod coder;
mod coding;
mod gram;
mod layout;
mod matvec;

use self::coder::Direct;
use super::coder::AdmmKernels;
use super::mask::MaskBuffers;
use crate::backend::SAMPLE_VECTORS;
use crate::backend::gpu::algebra::Algebra;
use crate::backend::gpu::device_limits::DeviceLimits;
use crate::backend::gpu::dispatch::{BufferId, Buffers, Dispatch};
use crate::backend::gpu::fft::{HalfWidthFft, SignalFft};
use crate::backend::gpu::kernel::{Element, Kernel};
use crate::backend::gpu::tiles::{ArrangedFilters, ListMatvecs, SampleBuffers, TileLists};
use crate::model::{Penalty, ProblemSpec, Shape};

/// The direct coder for a problem, or `None` if the direct kernels do not suit the problem.
pub fn coder(spec: &ProblemSpec, shapes: &[Shape], limits: DeviceLimits) -> Option<Box<dyn AdmmKernels>> {
    Some(Box::new(Direct::new(DirectPlan::new(spec, shapes, limits)?)))
}

/// The buffers of a problem. The methods return the dispatches of each step.
pub struct DirectPlan {
    pub buffers: Buffers,
    algebra: Algebra,
    groups: Vec<DirectGroup>,
    lists: TileLists,
    matvecs: ListMatvecs,
    /// For each segment of `lists`: u of this iteration and of the previous one. The two swap roles in each iteration.
    states: Vec<[BufferId; 2]>,
    /// The summary of each buffer of `states`, as `summary.wgsl` describes it.
    summaries: Vec<[BufferId; 2]>,
    /// The dictionary of the last iteration, and a newer dictionary.
    dictionaries: [ArrangedFilters; 2],
    /// The ℓ1 weight of each filter.
    l1_weights: BufferId,
    // All buffers from here on are scratch space, and hold nothing from one step to the next.
    lags: BufferId,
    /// D̂_new D̂_oldᴴ.
    products: BufferId,
    bluestein: BufferId,
}

/// All signals of one shape.
///
/// Sample vectors have axes (pair of examples, channel, t, y, x). Each of the two parts of an element holds one example,
/// so that one complex transform handles two real signals. A single example of even width is *halved* instead: each
/// element holds two neighbouring samples.
struct DirectGroup {
    channels: usize,
    fft: SignalFft,
    /// The half-width transform of the samples, if the example is halved.
    halves: Option<HalfWidthFft>,
    /// The lower triangle of D̂D̂ᴴ.
    gram: BufferId,
    /// The Cholesky factor of D̂D̂ᴴ + I/ρ.
    factors: BufferId,
    batches: Vec<DirectBatch>,
}

/// Some of a group's signals, whose sample vectors each fit in one binding.
struct DirectBatch {
    /// The batch's index among the batches of all groups.
    index: usize,
    /// The indices of the batch's signals in the problem.
    members: Vec<usize>,
    samples: [BufferId; SAMPLE_VECTORS],
    /// x − Dz.
    residual: BufferId,
    /// Du without its term in λ. Each iteration updates this array.
    running_du: BufferId,
    /// The right side of the λ-solve, and then λ.
    work: BufferId,
    /// λ̂, which is kept for a change of dictionary.
    lambda: BufferId,
    mask: Option<MaskBuffers>,
}

/// One iterate: the index of its buffers in `states`, and the values that turn its u into z.
#[derive(Debug, Clone, Copy)]
struct Iterate {
    buffer_index: usize,
    penalty: Penalty,
    rho: f64,
}

impl DirectGroup {
    /// The number of complex elements in a sample vector.
    fn elements(&self, examples: usize) -> usize {
        examples.div_ceil(2) * self.channels * self.sample_fft().shape.volume()
    }

    /// The index of an example's first sample among the floats of a sample vector, and the step between its samples.
    fn start_and_stride(&self, example: usize) -> (usize, usize) {
        (example / 2 * 2 * self.elements(1) + example % 2, if self.halves.is_some() { 1 } else { 2 })
    }

    /// The indices of one example's samples among the floats of a sample vector.
    fn floats_of(&self, example: usize) -> impl Iterator<Item = usize> {
        let (start, stride) = self.start_and_stride(example);
        (start..).step_by(stride).take(self.channels * self.fft.shape.volume())
    }

    fn sample_fft(&self) -> &SignalFft {
        self.halves.as_ref().map_or(&self.fft, |halves| &halves.fft)
    }

    /// The number of scratch elements that Bluestein's algorithm needs for one plane.
    fn scratch(&self) -> usize {
        self.fft.scratch().max(self.sample_fft().scratch())
    }

    /// Transforms a batch's `work` in place.
    fn transform(&self, batch: &DirectBatch, scratch: BufferId, inverse: bool) -> Vec<Dispatch> {
        self.sample_fft().transform(batch.work, batch.members.len().div_ceil(2) * self.channels, scratch, inverse)
    }

    /// Starts the dispatch of a shader that is built on `halves.wgsl`, with the parameters that all such shaders have.
    fn for_each_mirror_pair(&self, shader: &'static str, batch: &DirectBatch) -> Dispatch {
        let volume = self.fft.shape.volume();
        let pairs = batch.members.len().div_ceil(2);
        let (table, mirror_pairs) =
            self.halves.as_ref().map_or((self.gram, volume), |halves| (halves.mirror_pairs, halves.count));
        let kernel = Kernel::new(shader).with_element(Element::Complex).flag("HALVED", self.halves.is_some());
        let kernel = kernel.count("CHANNELS", self.channels).count("SIDES", 1 + usize::from(self.halves.is_some()));
        Dispatch::each(kernel, pairs * mirror_pairs)
            .index("count", volume)
            .index("length", self.sample_fft().shape.volume())
            .index("mirror_pairs", mirror_pairs)
            .index("pairs", pairs)
            .reads(table, if self.halves.is_some() { HalfWidthFft::MIRROR_PAIR_BYTES * mirror_pairs } else { 0 })
    }
}

impl DirectPlan {
    fn batches(&self) -> impl Iterator<Item = (&DirectGroup, &DirectBatch)> {
        self.groups.iter().flat_map(|group| group.batches.iter().map(move |batch| (group, batch)))
    }

    /// The shared kernels apply no mask here, because ADMM needs Dz and Dᵀλ without one.
    fn unmasked(&self, batch: &DirectBatch, samples: BufferId) -> SampleBuffers {
        SampleBuffers { batch: batch.index, samples, mask: self.l1_weights }
    }
}
