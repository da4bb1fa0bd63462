//! ADMM for small filters, with no transform of anything code-sized. Dᵀλ is a matrix product with the
//! projection fused on, Dz and CG's matvecs visit only the nonzero codes, and Du is carried along.
//!
//! As in `spectral`, a plan is a value that needs no device, signals of one shape form a group, and
//! a group's examples are split into batches and its filters into slabs.

mod coder;
mod coding;
mod gram;
mod layout;
mod matvec;
mod transfer;

use std::ops::Range;

pub use coder::Direct;

use super::algebra::Algebra;
use super::dispatch::{BufferId, Buffers, COUNTED_DENSITY, Dispatch};
use super::fft::{Halves, SignalFft};
use super::kernel::{Kernel, Step, Window, window};
use super::mask::Mask;
use crate::backend::{Penalty, SAMPLE_VECTORS};

pub struct Plan {
    pub buffers: Buffers,
    algebra: Algebra,
    filters: usize,
    groups: Vec<Group>,
    /// By quads: the dictionary of the last iteration, and a newer one.
    quads: [BufferId; 2],
    /// By rows: the dictionary, and the filters of a matvec.
    dictionary_rows: BufferId,
    operand_rows: BufferId,
    /// One for each filter.
    l1_weights: BufferId,
    // The rest hold nothing from one step to the next.
    lags: BufferId,
    /// Signals over their halo, on their way to the codes and back.
    unfolded: BufferId,
    convolved: BufferId,
    filter_shares: BufferId,
    /// D̂_new D̂_oldᴴ.
    products: BufferId,
    bluestein: BufferId,
    /// Codes on their way to or from the host, and their number.
    records: BufferId,
    record_count: BufferId,
    /// What textures are cleared from.
    zeros: BufferId,
}

struct Group {
    window: Window,
    fft: SignalFft,
    /// The transform of the samples, if the window is halved.
    halves: Option<Halves>,
    /// Frames, rows and columns, of the codes and of the samples that they reach.
    codes: [usize; 3],
    halo: [usize; 3],
    /// The lower triangle of D̂D̂ᴴ, and its Cholesky factor.
    gram: BufferId,
    factors: BufferId,
    batches: Vec<Batch>,
}

struct Batch {
    /// The indices of its signals in the problem.
    members: Vec<usize>,
    samples: [BufferId; SAMPLE_VECTORS],
    /// x − Dz, Du but for its part in λ, λ, and λ̂.
    residual: BufferId,
    carried: BufferId,
    work: BufferId,
    lambda: BufferId,
    mask: Option<Mask>,
    slabs: Vec<Slab>,
}

/// The code-sized arrays of some filters.
struct Slab {
    quads: Range<usize>,
    /// u and the marks of its nonzero codes, now and one iteration ago.
    state: [BufferId; 2],
    marks: [BufferId; 2],
    entries: BufferId,
    ranges: BufferId,
}

/// Which half of `state` and `marks` is meant, and what turns its u into z.
#[derive(Debug, Clone, Copy)]
struct Iterate {
    half: usize,
    penalty: Penalty,
    rho: f64,
}

impl Group {
    /// The codes' frames, rows, and strips in a row.
    fn strip_grid(&self) -> [usize; 3] {
        [self.codes[0], self.codes[1], self.codes[2].div_ceil(self.window.strip)]
    }

    fn strips(&self, examples: usize) -> usize {
        examples * self.strip_grid().iter().product::<usize>()
    }

    /// The elements of a vector of samples.
    fn elements(&self, examples: usize) -> usize {
        examples.div_ceil(2) * self.window.channels * self.of_samples().shape.volume()
    }

    /// Where the samples of one of a batch's examples lie among the floats of such a vector.
    fn floats_of(&self, example: usize) -> impl Iterator<Item = usize> {
        let length = 2 * self.elements(1);
        let step = if self.window.halved { 1 } else { 2 };
        (example / 2 * length + example % 2..(example / 2 + 1) * length).step_by(step)
    }

    fn of_samples(&self) -> &SignalFft {
        self.halves.as_ref().map_or(&self.fft, |halves| &halves.fft)
    }

    /// The elements of Bluestein's scratch for one plane.
    fn scratch(&self) -> usize {
        self.fft.scratch().max(self.of_samples().scratch())
    }

    /// The transform of a batch's `work`.
    fn transform(&self, batch: &Batch, scratch: BufferId, inverse: bool) -> Vec<Dispatch> {
        self.of_samples().transform(
            batch.work,
            batch.members.len().div_ceil(2) * self.window.channels,
            scratch,
            inverse,
        )
    }

    /// What every kernel built on `halves.wgsl` starts with.
    fn at_each_place(&self, step: Step, batch: &Batch) -> Dispatch {
        let volume = self.fft.shape.volume();
        let pairs = batch.members.len().div_ceil(2);
        let (table, places) = self.halves.as_ref().map_or((self.gram, volume), |halves| (halves.places, halves.count));
        Dispatch::each(Kernel::Direct(step, self.window), pairs * places)
            .index("count", volume)
            .index("length", self.of_samples().shape.volume())
            .index("places", places)
            .index("pairs", pairs)
            .reads(table, if self.window.halved { Halves::PLACE_BYTES * places } else { 0 })
    }

    fn halo_samples(&self, examples: usize) -> usize {
        examples * self.window.channels * self.halo.iter().product::<usize>()
    }

    /// The lists of nonzero codes: one for each segment of each column.
    fn lists(&self, examples: usize) -> usize {
        examples * self.codes[0] * self.codes[1].div_ceil(self.window.segment()) * self.codes[2]
    }

    /// The entries that the lists need room for.
    fn entries(&self, examples: usize, quads: usize) -> usize {
        self.lists(examples) * (4 * quads * self.window.segment().min(self.codes[1])).next_multiple_of(16)
    }

    /// The invocations of `convolve_codes`.
    fn blocks(&self, examples: usize) -> usize {
        examples * self.halo[0] * self.halo[1] * self.window.chunks() * self.codes[2].div_ceil(window::BLOCK)
    }

    /// The texels of u, whose strips are stored in eights.
    fn state_texels(&self, examples: usize, quads: usize) -> usize {
        (quads * self.strips(examples)).next_multiple_of(8) * self.window.strip
    }

    /// The twin of `state_texel` in `window.wgsl`, for a plane that counts (quad, example).
    fn state_texel(&self, plane: usize, position: usize) -> usize {
        let [frames, height, width] = self.codes;
        let length = self.window.strip;
        let frame = position / (self.fft.shape.volume() / frames);
        let at = position % (self.fft.shape.volume() / frames);
        let strip = ((plane * frames + frame) * self.strip_grid()[2] + at % width / length) * height + at / width;
        (strip / 8 * length + at % width % length) * 8 + strip % 8
    }

    fn nonzeros(&self, batch: &Batch, slab: &Slab) -> usize {
        (COUNTED_DENSITY * (4 * slab.quads.len() * batch.members.len() * self.fft.shape.volume()) as f64) as usize
    }
}

impl Plan {
    fn batches(&self) -> impl Iterator<Item = (&Group, &Batch)> {
        self.groups.iter().flat_map(|group| group.batches.iter().map(move |batch| (group, batch)))
    }

    fn slabs(&self) -> impl Iterator<Item = (&Group, &Batch, &Slab)> {
        self.batches().flat_map(|(group, batch)| batch.slabs.iter().map(move |slab| (group, batch, slab)))
    }
}
