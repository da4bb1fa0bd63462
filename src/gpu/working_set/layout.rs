//! Sizes the buffers of the working set. A plan is a value that is made, and can be tested, without a device.

use dcsc_base::{Error, Result, Shape, message};
use dcsc_core::backend::SampleVector;
use dcsc_core::model::{ProblemSpec, WeightLayout};

use super::batches::{self, BatchLayout};
use super::move_buffers::MoveBuffers;
use crate::gpu::DeviceLimits;
use crate::gpu::algebra::{Algebra, CODE_SUMS};
use crate::gpu::components::ComponentsPlan;
use crate::gpu::device_limits::{MAX_LOOPS, split};
use crate::gpu::dispatch::{BufferId, Buffers};
use crate::gpu::tiles::{ListMatvecs, PAGE, Placement, SampleBuffers, Tile, TileLists, TileShape};

/// With larger filters, a lane's part of a filter is too large for its registers.
const MAX_TAPS: usize = 16_384;
// The next three limits keep the loops of `admit` within `MAX_LOOPS`.
const MAX_FILTERS: usize = 16_384;
const MAX_CAPACITY: usize = 65_536;
const MAX_TILE_CANDIDATES: usize = 512;
/// With more joined signals, the blocks of one page of a list would take more than `MAX_LOOPS`.
const MAX_JOINED: usize = 96;
/// At first a list can hold this many entries for each sample of its tile. Under plain ℓ1, the optimum has no more
/// nonzero codes than samples, but the working set also holds zeros, and the codes are not spread evenly.
const INITIAL_ENTRIES_PER_SAMPLE: usize = 2;
/// Each position has one candidate for this many channels.
const CHANNELS_PER_CANDIDATE: usize = 4;
/// The number of lists that one workgroup of `sum_codes` takes.
pub const SUM_GROUP_SIZE: usize = 64;
/// Layers that are larger than this, or more than this many, cost more to add up than the dispatches that they save.
const MAX_LAYER_BYTES: usize = 32 << 20;
const MAX_LAYERS: usize = 36;
/// The number of words in the struct `SignalState` of `signal_state.wgsl`.
pub const STATE_WORDS: usize = 6;

/// The sample vectors that the fast schedule uses.
const VECTORS: [SampleVector; 3] = [SampleVector::Data, SampleVector::Residual, SampleVector::Product];

pub struct WorkingSetPlan {
    pub buffers: Buffers,
    pub algebra: Algebra,
    pub matvecs: ListMatvecs,
    /// The dictionary in use.
    pub dictionary: ArrangedFilters,
    /// The filters of a product Z Sᵀd, laid out for walks. Between products it is scratch space.
    pub operand: BufferId,
    pub batches: Vec<Batch>,
    pub components: ComponentsPlan,
    /// For each run of `components`, its batch and the index of its first sample there.
    pub run_starts: Vec<(usize, usize)>,
    /// A `SignalState` for each set of joined signals.
    pub states: BufferId,
    /// The rank of each such set's first tile, and then the number of tiles.
    pub first_ranks: BufferId,
    /// Four floats for each tile, by its rank.
    pub tile_results: BufferId,
    /// The largest length that any list has needed.
    pub longest_list: BufferId,
    /// The number of buffers, at the start of `buffers`, that do not depend on the lists' capacity.
    pub fixed_buffers: usize,
    pub lists: TileLists,
    /// One element for each segment of `lists`.
    pub segments: Vec<SegmentBuffers>,
    /// The buffers for moving codes on the device, which needs all tiles in one segment and no blocks.
    pub moves: Option<MoveBuffers>,
    /// The number of candidates for each position.
    pub slices: usize,
    pub has_code_weights: bool,
    pub has_open_edges: bool,
    /// Whether the kernels of learning are needed.
    pub learns: bool,
    pub limits: DeviceLimits,
}

/// The copies of a dictionary that `arrange_filters.wgsl` writes.
pub struct ArrangedFilters {
    pub for_walks: BufferId,
    pub for_scans: BufferId,
    pub for_rough_scans: BufferId,
    pub energies: BufferId,
}

pub struct Batch {
    pub layout: BatchLayout,
    /// The tiles, sorted by colour.
    tiles: Vec<Tile>,
    /// The buffers of [`VECTORS`].
    vectors: [BufferId; VECTORS.len()],
    pub mask: Option<BufferId>,
    pub layers: Option<Layers>,
}

/// A small batch has a sample vector for each colour, so that one dispatch of `convolve_codes` takes all its tiles. The
/// samples that no region of a colour covers stay zero.
#[derive(Clone, Copy)]
pub struct Layers {
    pub buffer: BufferId,
    pub count: usize,
}

pub struct SegmentBuffers {
    /// Each tile's largest correlation, and then the candidates.
    pub candidates: BufferId,
    pub l1_weights: BufferId,
    /// The output of `block_norms`.
    pub norms: BufferId,
}

/// Fails if the kernels cannot take a dictionary of this size.
pub fn check_dictionary(spec: &ProblemSpec) -> Result<()> {
    let (dictionary, joined) = (spec.dictionary, spec.blocks().joined);
    if joined > 1 && (joined > MAX_JOINED || joined * (dictionary.taps() + 64) > MAX_LOOPS) {
        return Err(Error::Usage(message!(
            "on a GPU, ",
            [coder = "working-set"],
            " cannot join {joined} channels under filters of this size; pass ",
            [coder = "admm"],
            " or ",
            [device = "cpu"]
        )));
    }
    if dictionary.taps() <= MAX_TAPS && dictionary.filters <= MAX_FILTERS {
        return Ok(());
    }
    Err(Error::Usage(message!(
        "on a GPU, ",
        [coder = "working-set"],
        " takes at most {MAX_FILTERS} filters of {MAX_TAPS} taps over all channels; pass ",
        [coder = "admm"],
        " or ",
        [device = "cpu"]
    )))
}

fn too_large(what: &str) -> Error {
    Error::Memory(message!(
        "the {what} are too large for this GPU's buffers; pass ",
        [device = "cpu"],
        ", or use smaller inputs or fewer filters"
    ))
}

impl WorkingSetPlan {
    pub fn new(spec: &ProblemSpec, shapes: &[Shape], limits: DeviceLimits) -> Result<Self> {
        let dictionary = spec.dictionary;
        check_dictionary(spec)?;
        let shape = TileShape::new(spec, shapes, limits);
        let mut buffers = Buffers::default();
        let mut algebra = Algebra::new(dictionary, &mut buffers);
        let mut batches = Vec::new();
        let mut first_ranks = vec![0u32; shapes.len() + 1];
        let mut tile_count = 0;
        let mut components = ComponentsPlan::new(spec, &mut buffers);
        let mut run_starts = Vec::new();
        for layout in batches::divide(shapes, spec, limits).ok_or_else(|| too_large("signals"))? {
            let mut tiles = Vec::new();
            for placement in &layout.placements {
                tiles.extend(placement.tiles(&shape, tile_count + tiles.len()));
                first_ranks[placement.signal + 1] = (tile_count + tiles.len()) as u32;
            }
            for alike in
                layout.placements.chunk_by(|a, b| a.shape == b.shape).filter(|_| spec.requirements.components.has_any())
            {
                let Placement { signal, shape, .. } = alike[0];
                let chunks = (first_ranks[signal + 1] - first_ranks[signal]) as usize;
                for run in split(alike.len(), limits.binding_bytes / (components.bytes_per_position() * shape.volume()))
                {
                    run_starts.push((batches.len(), alike[run.start].start));
                    components.add_run(
                        &Vec::from_iter(signal + run.start..signal + run.end),
                        shape,
                        chunks,
                        &mut buffers,
                    );
                }
            }
            tile_count += tiles.len();
            batches.push(Batch::new(layout, tiles, spec, &shape, &mut algebra, &mut buffers));
        }
        // The elastic net makes the codes of similar filters nonzero together.
        let is_dense = spec.requirements.penalty.spreads_codes();
        let first_ranks: Vec<u32> = first_ranks.into_iter().step_by(shape.blocks.joined).collect();
        let slices = if is_dense { usize::MAX } else { dictionary.channels.div_ceil(CHANNELS_PER_CANDIDATE) };
        let mut plan = Self {
            matvecs: ListMatvecs::new(&shape, if spec.learns { tile_count } else { 0 }, &mut buffers),
            dictionary: ArrangedFilters {
                for_walks: buffers.add("filters", 16 * shape.walk_vectors()),
                for_scans: buffers.add("filters", 16 * shape.quads() * dictionary.taps()),
                for_rough_scans: buffers.add("filters", 16 * shape.rough_vectors()),
                energies: buffers.add("energies", 16 * shape.quads()),
            },
            operand: buffers.add("filters", 16 * shape.walk_vectors()),
            states: buffers.add("signals' states", 4 * STATE_WORDS * shapes.len()),
            first_ranks: buffers.with_contents("ranks", bytemuck::cast_slice(&first_ranks)),
            tile_results: buffers.add("tiles' sums", 16 * tile_count),
            longest_list: buffers.zeroed("longest list", 4),
            fixed_buffers: buffers.0.len(),
            lists: TileLists::new(shape, 0, shapes),
            segments: Vec::new(),
            moves: None,
            slices: slices.min(shape.quads()).min(MAX_TILE_CANDIDATES / shape.positions()),
            has_code_weights: spec.weights == WeightLayout::PerCode,
            has_open_edges: spec.has_open_edges,
            learns: spec.learns,
            buffers,
            algebra,
            components,
            run_starts,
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

    /// The bytes of one tile's candidates, and of its ℓ1 weights.
    fn tile_bytes(&self) -> [usize; 2] {
        let shape = &self.lists.shape;
        let weight_bytes = if self.has_code_weights { 16 * shape.quads() * shape.positions() } else { 0 };
        [4 * (1 + self.slices * shape.positions()), weight_bytes]
    }

    fn rounded_capacity(&self, capacity: usize) -> usize {
        capacity.next_multiple_of(PAGE).min(self.max_capacity())
    }

    /// Whether [`Self::set_capacity`] would only lengthen the buffers, so that their contents stay valid.
    pub fn can_grow_in_place(&self, capacity: usize) -> bool {
        self.lists.segments.len() == self.batches.len()
            && self.lists.fit_their_segments(self.rounded_capacity(capacity))
    }

    /// Replaces the lists, and all other buffers of the segments, with buffers for about this capacity.
    pub fn set_capacity(&mut self, capacity: usize) {
        let shape = self.lists.shape;
        let [candidate_bytes, weight_bytes] = self.tile_bytes();
        self.buffers.0.truncate(self.fixed_buffers);
        self.lists = TileLists::new(shape, self.rounded_capacity(capacity), &self.lists.signals);
        // A byte for each item keeps the indices of a scan's invocations within 32 bits.
        let other_bytes = weight_bytes.max(candidate_bytes).max(shape.scan_items());
        self.batches.iter().for_each(|batch| self.lists.add_batch(&batch.tiles, other_bytes, &mut self.buffers));
        self.segments.clear();
        for tiles in self.lists.segments.iter().map(|segment| segment.tiles.len()) {
            self.segments.push(SegmentBuffers {
                // `admit` leaves the candidates cleared.
                candidates: self.buffers.zeroed("candidates", candidate_bytes * tiles),
                l1_weights: self.buffers.add("weights", (weight_bytes * tiles).max(16 * shape.quads())),
                norms: self.buffers.add("block norms", 8 * self.lists.capacity * tiles * usize::from(shape.has_blocks)),
            });
        }
        self.moves =
            (self.learns && !shape.has_blocks).then(|| MoveBuffers::new(&self.lists, &mut self.buffers)).flatten();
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
    fn new(
        layout: BatchLayout,
        mut tiles: Vec<Tile>,
        spec: &ProblemSpec,
        shape: &TileShape,
        algebra: &mut Algebra,
        buffers: &mut Buffers,
    ) -> Self {
        let vectors = VECTORS.map(|vector| {
            let buffer = algebra.add_samples_of(buffers, vector, layout.pairs());
            buffers.reserve(buffer, layout.buffer_bytes());
            buffer
        });
        tiles.sort_by_key(|tile| (tile.colour, tile.on_gpu.signal as usize / shape.blocks.joined, tile.corner));
        let count = tiles.last().map_or(0, |last| last.colour as usize + 1);
        // The whole problem decides, so that the memory of its parts grows in proportion to their size.
        let all_bytes = count * (4 * spec.dictionary.channels * spec.total_positions).max(layout.buffer_bytes());
        let is_small = count <= MAX_LAYERS && all_bytes <= MAX_LAYER_BYTES.min(shape.limits.binding_bytes);
        let layers = (is_small && layout.overlap.is_none() && shape.pitch().is_some()).then(|| {
            tiles.iter_mut().for_each(|tile| tile.on_gpu.layer = tile.colour * 2 * layout.pairs() as u32);
            Layers { buffer: buffers.zeroed("layers", count * layout.buffer_bytes()), count }
        });
        Self {
            vectors,
            mask: spec.is_masked().then(|| buffers.add("mask", layout.buffer_bytes())),
            layers,
            tiles,
            layout,
        }
    }

    pub fn vector(&self, vector: SampleVector) -> BufferId {
        let index = VECTORS.iter().position(|&held| held == vector);
        self.vectors[index.expect("only the paper schedule uses other vectors")]
    }
}
