//! Sizes the buffers of the working set. A plan is a value that is made, and can be tested, without a device.

use super::batches::{self, BatchLayout};
use crate::backend::SampleVector;
use crate::backend::gpu::DeviceLimits;
use crate::backend::gpu::algebra::{Algebra, CODE_SUMS};
use crate::backend::gpu::dispatch::{BufferId, Buffers};
use crate::backend::gpu::tiles::{ArrangedFilters, ListMatvecs, PAGE, SampleBuffers, TileLists, TileShape};
use crate::error::{Error, Result};
use crate::model::{DictionaryShape, ProblemSpec, Shape, WeightLayout};

/// With larger filters, a lane's part of a region is too large for its registers.
const MAX_TAPS: usize = 16_384;
// The next three limits keep the loops of `admit` within `MAX_LOOPS`.
const MAX_FILTERS: usize = 16_384;
const MAX_CAPACITY: usize = 65_536;
const MAX_TILE_CANDIDATES: usize = 512;
/// At first a list can hold this many entries for each sample of its tile. Under plain ℓ1, the optimum has no more
/// nonzero codes than samples, but the working set also holds zeros, and the codes are not spread evenly.
const INITIAL_ENTRIES_PER_SAMPLE: usize = 2;
/// Each position has one candidate for this many channels.
const CHANNELS_PER_CANDIDATE: usize = 4;
/// The number of lists that one workgroup of `sum_codes` takes.
pub const SUM_GROUP_SIZE: usize = 64;

/// The sample vectors that the fast schedule uses.
const VECTORS: [SampleVector; 3] = [SampleVector::Data, SampleVector::Residual, SampleVector::Product];

pub struct WorkingSetPlan {
    pub buffers: Buffers,
    pub algebra: Algebra,
    pub matvecs: ListMatvecs,
    /// The dictionary in use.
    pub dictionary: ArrangedFilters,
    /// ‖dₖ‖² of that dictionary.
    pub energies: BufferId,
    pub batches: Vec<Batch>,
    /// The struct `Momentum` of `momentum.wgsl`.
    pub momentum: BufferId,
    /// The largest length that any list has needed.
    pub longest_list: BufferId,
    /// The number of buffers, at the start of `buffers`, that do not depend on the lists' capacity.
    pub fixed_buffers: usize,
    pub lists: TileLists,
    /// One element for each segment of `lists`.
    pub segments: Vec<SegmentBuffers>,
    /// The number of candidates for each position.
    pub slices: usize,
    pub has_code_weights: bool,
    pub limits: DeviceLimits,
}

pub struct Batch {
    pub layout: BatchLayout,
    /// The buffers of [`VECTORS`].
    vectors: [BufferId; VECTORS.len()],
    pub mask: Option<BufferId>,
}

pub struct SegmentBuffers {
    pub candidates: BufferId,
    pub l1_weights: BufferId,
}

/// Fails if the kernels cannot take a dictionary of this size.
pub fn check_dictionary(dictionary: DictionaryShape) -> Result<()> {
    if dictionary.taps() <= MAX_TAPS && dictionary.filters <= MAX_FILTERS {
        return Ok(());
    }
    Err(Error::Usage(format!(
        "on a GPU, --coder working-set takes at most {MAX_FILTERS} filters of {MAX_TAPS} taps over all channels; pass --coder admm or --device cpu"
    )))
}

fn too_large(what: &str) -> Error {
    Error::Memory(format!(
        "the {what} are too large for this GPU's buffers; pass --device cpu, or use smaller inputs or fewer filters"
    ))
}

impl WorkingSetPlan {
    pub fn new(spec: &ProblemSpec, shapes: &[Shape], limits: DeviceLimits) -> Result<Self> {
        let dictionary = spec.dictionary;
        check_dictionary(dictionary)?;
        let shape = TileShape::new(spec, shapes, spec.is_masked(), limits);
        let mut buffers = Buffers::default();
        let mut algebra = Algebra::new(dictionary, &mut buffers);
        let layouts = batches::divide(shapes, dictionary, limits).ok_or_else(|| too_large("signals"))?;
        let batches = layouts.into_iter().map(|layout| Batch::new(layout, spec, &mut algebra, &mut buffers)).collect();
        // The elastic net makes the codes of similar filters nonzero together.
        let is_dense = !spec.requirements.penalty.is_piecewise_linear();
        let slices = if is_dense { usize::MAX } else { dictionary.channels.div_ceil(CHANNELS_PER_CANDIDATE) };
        let mut plan = Self {
            matvecs: ListMatvecs::new(&shape, shapes.iter().map(Shape::volume).sum(), &mut buffers),
            dictionary: ArrangedFilters::new(&shape, &mut buffers),
            energies: buffers.add("energies", 16 * shape.quads()),
            momentum: buffers.add("momentum", 12),
            longest_list: buffers.with_contents("longest list", &[0; 4]),
            fixed_buffers: buffers.0.len(),
            lists: TileLists::new(shape, 0, shapes),
            segments: Vec::new(),
            slices: slices.min(shape.quads()).min(MAX_TILE_CANDIDATES / shape.positions()),
            has_code_weights: spec.weights == WeightLayout::PerCode,
            buffers,
            algebra,
            batches,
            limits,
        };
        plan.set_capacity(INITIAL_ENTRIES_PER_SAMPLE * dictionary.channels * shape.positions());
        plan.buffers.too_large(limits).map(|buffer| too_large(buffer.label)).map_or(Ok(plan), Err)
    }

    /// The largest capacity that the lists can have.
    pub fn max_capacity(&self) -> usize {
        self.lists.shape.full_capacity().min(MAX_CAPACITY)
    }

    /// Replaces the lists, and all other buffers of the segments, with buffers for about this capacity.
    pub fn set_capacity(&mut self, capacity: usize) {
        let shape = self.lists.shape;
        let capacity = capacity.next_multiple_of(PAGE).min(self.max_capacity());
        let candidate_bytes = 4 * self.slices * shape.positions();
        let weight_bytes = if self.has_code_weights { 16 * shape.quads() * shape.positions() } else { 0 };
        self.buffers.0.truncate(self.fixed_buffers);
        self.lists = TileLists::new(shape, capacity, &self.lists.signals);
        for batch in &self.batches {
            let other_bytes = weight_bytes.max(candidate_bytes + 4);
            self.lists.add_batch(&batch.layout.placements, other_bytes, &mut self.buffers, self.limits);
        }
        self.segments.clear();
        for tiles in self.lists.segments.iter().map(|segment| segment.tiles.len()) {
            self.segments.push(SegmentBuffers {
                candidates: self.buffers.add("candidates", 4 + candidate_bytes * tiles),
                l1_weights: self.buffers.add("weights", (weight_bytes * tiles).max(16 * shape.quads())),
            });
        }
        self.buffers.reserve(self.algebra.partial_sums, 4 * CODE_SUMS * shape.quads() * self.partial_sums_per_quad());
    }

    pub fn partial_sums_per_quad(&self) -> usize {
        self.lists.segments.iter().map(|segment| segment.tiles.len().div_ceil(SUM_GROUP_SIZE)).sum()
    }

    /// One batch's part of a vector, with the batch's mask.
    pub fn sample_buffers(&self, batch: usize, vector: SampleVector) -> SampleBuffers {
        let own = &self.batches[batch];
        SampleBuffers { batch, samples: own.vector(vector), mask: own.mask.unwrap_or(self.algebra.norms) }
    }
}

impl Batch {
    fn new(layout: BatchLayout, spec: &ProblemSpec, algebra: &mut Algebra, buffers: &mut Buffers) -> Self {
        let vectors = VECTORS.map(|vector| {
            let buffer = algebra.add_samples_of(buffers, vector, layout.pairs());
            buffers.reserve(buffer, layout.buffer_bytes());
            buffer
        });
        Self { vectors, mask: spec.is_masked().then(|| buffers.add("mask", layout.buffer_bytes())), layout }
    }

    pub fn vector(&self, vector: SampleVector) -> BufferId {
        let index = VECTORS.iter().position(|&held| held == vector);
        self.vectors[index.expect("only the paper schedule uses other vectors")]
    }
}
