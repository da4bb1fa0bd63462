//! ADMM for small filters, with no transform of any code-sized array.
//!
//! Dᵀλ is a matrix product that is fused with the projection. Dz and the matrix-vector products of CG visit only the
//! nonzero codes. Du is updated from one iteration to the next instead of being computed from u.
//!
//! A plan is a value that needs no device. The parent module defines groups, batches and slabs.

mod coder;
mod coding;
mod gram;
mod layout;
mod matvec;
mod transfer;
mod window;

use std::ops::Range;

use self::coder::Direct;
use self::window::Window;
use super::algebra::Algebra;
use super::coder::GpuCoder;
use super::dispatch::{BufferId, Buffers, COUNTED_DENSITY, Dispatch};
use super::fft::{HalfWidthFft, SignalFft};
use super::kernel::Element;
use super::mask::MaskBuffers;
use super::sizes::DeviceLimits;
use crate::backend::SAMPLE_VECTORS;
use crate::model::{Penalty, ProblemSpec, Shape};

/// The direct coder for a problem, or `None` if the direct kernels do not suit the problem.
pub fn coder(spec: &ProblemSpec, shapes: &[Shape], limits: DeviceLimits) -> Option<Box<dyn GpuCoder>> {
    Some(Box::new(Direct::new(DirectPlan::new(spec, shapes, limits)?)))
}

/// The buffers of a problem. The methods return the dispatches of each step.
pub struct DirectPlan {
    pub buffers: Buffers,
    algebra: Algebra,
    filters: usize,
    groups: Vec<DirectGroup>,
    /// The dictionary of the last iteration and a newer dictionary, as `arrange_quads` writes them.
    quads: [BufferId; 2],
    /// The dictionary, as `arrange_rows` writes it.
    dictionary_rows: BufferId,
    /// The filters of a matrix-vector product, in the same layout.
    operand_rows: BufferId,
    /// The ℓ1 weight of each filter.
    l1_weights: BufferId,
    // All buffers from here on are scratch space, and hold nothing from one step to the next.
    lags: BufferId,
    /// Signals extended over their halo, as the input of a correlation.
    unfolded: BufferId,
    /// The blocks that `convolve_codes` writes and `fold` adds up.
    convolved: BufferId,
    filter_partial_sums: BufferId,
    /// D̂_new D̂_oldᴴ.
    products: BufferId,
    bluestein: BufferId,
    /// Nonzero codes that are being moved to or from the host.
    records: BufferId,
    record_count: BufferId,
    /// Rows of zeros, which are copied into a texture to clear it.
    zeros: BufferId,
}

/// All signals of one shape.
struct DirectGroup {
    window: Window,
    fft: SignalFft,
    /// The half-width transform of the samples, if the window is halved.
    halves: Option<HalfWidthFft>,
    /// The frames, rows and columns of the codes.
    codes: [usize; 3],
    /// The frames, rows and columns of the samples that the codes' filters cover.
    halo: [usize; 3],
    /// The lower triangle of D̂D̂ᴴ.
    gram: BufferId,
    /// The Cholesky factor of D̂D̂ᴴ + I/ρ.
    factors: BufferId,
    batches: Vec<DirectBatch>,
}

/// Some of a group's signals, whose arrays each fit in one binding.
struct DirectBatch {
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
    slabs: Vec<DirectSlab>,
}

/// The code-sized arrays of a range of quads.
struct DirectSlab {
    quads: Range<usize>,
    /// u of this iteration and of the previous one. The two textures swap roles in each iteration.
    state: [BufferId; 2],
    /// One bit for each value of `state`, which is set where the code is nonzero.
    nonzero_bits: [BufferId; 2],
    /// The lists of nonzero codes, and each position's range in its list, as `list_codes` writes them.
    entries: BufferId,
    ranges: BufferId,
}

/// One iterate: the index of its textures in `state` and `nonzero_bits`, and the values that turn its u into z.
#[derive(Debug, Clone, Copy)]
struct Iterate {
    buffer_index: usize,
    penalty: Penalty,
    rho: f64,
}

impl DirectGroup {
    /// The number of frames, of rows, and of strips in a row of the codes.
    fn strip_grid(&self) -> [usize; 3] {
        [self.codes[0], self.codes[1], self.codes[2].div_ceil(self.window.strip)]
    }

    fn strips(&self, examples: usize) -> usize {
        examples * self.strip_grid().iter().product::<usize>()
    }

    /// The number of complex elements in a sample vector.
    fn elements(&self, examples: usize) -> usize {
        examples.div_ceil(2) * self.window.channels * self.sample_fft().shape.volume()
    }

    /// The indices of one example's samples among the floats of a sample vector.
    fn floats_of(&self, example: usize) -> impl Iterator<Item = usize> {
        let length = 2 * self.elements(1);
        let step = if self.window.halved { 1 } else { 2 };
        (example / 2 * length + example % 2..(example / 2 + 1) * length).step_by(step)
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
        self.sample_fft().transform(
            batch.work,
            batch.members.len().div_ceil(2) * self.window.channels,
            scratch,
            inverse,
        )
    }

    /// Starts the dispatch of a shader that is built on `halves.wgsl`, with the parameters that all such shaders have.
    fn for_each_mirror_pair(&self, shader: &'static str, batch: &DirectBatch) -> Dispatch {
        let volume = self.fft.shape.volume();
        let pairs = batch.members.len().div_ceil(2);
        let (table, mirror_pairs) =
            self.halves.as_ref().map_or((self.gram, volume), |halves| (halves.mirror_pairs, halves.count));
        Dispatch::each(self.window.kernel(shader).with_element(Element::Complex), pairs * mirror_pairs)
            .index("count", volume)
            .index("length", self.sample_fft().shape.volume())
            .index("mirror_pairs", mirror_pairs)
            .index("pairs", pairs)
            .reads(table, if self.window.halved { HalfWidthFft::MIRROR_PAIR_BYTES * mirror_pairs } else { 0 })
    }

    fn halo_samples(&self, examples: usize) -> usize {
        examples * self.window.channels * self.halo.iter().product::<usize>()
    }

    /// The number of lists of nonzero codes. Each segment of each column has one list.
    fn lists(&self, examples: usize) -> usize {
        examples * self.codes[0] * self.codes[1].div_ceil(self.window.segment()) * self.codes[2]
    }

    /// The total capacity of the lists, in entries.
    fn entries(&self, examples: usize, quads: usize) -> usize {
        self.lists(examples) * (4 * quads * self.window.segment().min(self.codes[1])).next_multiple_of(16)
    }

    /// The number of invocations of `convolve_codes`.
    fn blocks(&self, examples: usize) -> usize {
        examples * self.halo[0] * self.halo[1] * self.window.chunks() * self.codes[2].div_ceil(window::BLOCK)
    }

    /// The number of texels of u. The strips are stored in sets of eight.
    fn state_texels(&self, examples: usize, quads: usize) -> usize {
        (quads * self.strips(examples)).next_multiple_of(8) * self.window.strip
    }

    /// The same mapping as `state_texel` in `window.wgsl`. `plane` is an index over the axes (quad, example).
    fn state_texel(&self, plane: usize, position: usize) -> usize {
        let [frames, height, width] = self.codes;
        let length = self.window.strip;
        let frame = position / (self.fft.shape.volume() / frames);
        let at = position % (self.fft.shape.volume() / frames);
        let strip = ((plane * frames + frame) * self.strip_grid()[2] + at % width / length) * height + at / width;
        (strip / 8 * length + at % width % length) * 8 + strip % 8
    }

    fn nonzeros(&self, batch: &DirectBatch, slab: &DirectSlab) -> usize {
        (COUNTED_DENSITY * (4 * slab.quads.len() * batch.members.len() * self.fft.shape.volume()) as f64) as usize
    }
}

impl DirectPlan {
    fn batches(&self) -> impl Iterator<Item = (&DirectGroup, &DirectBatch)> {
        self.groups.iter().flat_map(|group| group.batches.iter().map(move |batch| (group, batch)))
    }

    fn slabs(&self) -> impl Iterator<Item = (&DirectGroup, &DirectBatch, &DirectSlab)> {
        self.batches().flat_map(|(group, batch)| batch.slabs.iter().map(move |slab| (group, batch, slab)))
    }
}
