//! Decides whether a problem suits the direct kernels, splits the problem, and sizes the buffers.

use super::{DirectBatch, DirectGroup, DirectPlan};
use crate::backend::gpu::admm::mask::MaskBuffers;
use crate::backend::gpu::algebra::{Algebra, CODE_SUMS};
use crate::backend::gpu::device_limits::{DeviceLimits, split};
use crate::backend::gpu::dispatch::Buffers;
use crate::backend::gpu::fft::{HalfWidthFft, SignalFft};
use crate::backend::gpu::tiles::{ArrangedFilters, ListMatvecs, Placement, TileLists, TileShape};
use crate::model::{ProblemSpec, Shape, WeightLayout, group_by_shape};

/// The spectral coder is faster for a filter with more taps (over all channels) or with more channels.
const MAX_TAPS: usize = 1200;
const MAX_CHANNELS: usize = 4;
/// This limit keeps the loops of `list_codes` and `place_codes` within `MAX_LOOPS`.
const MAX_FILTERS: usize = 2048;

/// The size of one tile's u.
pub(super) fn state_bytes(shape: &TileShape) -> usize {
    16 * shape.quads() * shape.positions()
}

/// The size of the summary of one tile's u.
pub(super) fn summary_bytes(shape: &TileShape) -> usize {
    16 * shape.quads() * shape.strips()
}

impl DirectPlan {
    /// Returns `None` if the spectral coder is faster for the problem, or if only the spectral coder can fit it.
    pub fn new(spec: &ProblemSpec, shapes: &[Shape], limits: DeviceLimits) -> Option<Self> {
        let dictionary = spec.dictionary;
        let needs_lookups = spec.requirements.penalty.has_groups() || spec.weights == WeightLayout::PerCode;
        let is_large = dictionary.taps() > MAX_TAPS || dictionary.channels > MAX_CHANNELS;
        if needs_lookups || is_large || dictionary.filters > MAX_FILTERS {
            return None;
        }
        let shape = TileShape::new(spec, shapes, false, limits);
        let mut buffers = Buffers::default();
        let lags = shape.quads() * dictionary.channels.pow(2) * Self::lag_count(dictionary.filter_size);
        let mut plan = Self {
            algebra: Algebra::new(dictionary, &mut buffers),
            groups: Vec::new(),
            // ADMM's first iterates can be dense, and no code may be left out, so the lists can hold every code.
            lists: TileLists::new(shape, shape.full_capacity(), shapes),
            matvecs: ListMatvecs::new(&shape, shapes.iter().map(Shape::volume).sum(), &mut buffers),
            states: Vec::new(),
            summaries: Vec::new(),
            dictionaries: [(); 2].map(|()| ArrangedFilters::new(&shape, &mut buffers)),
            l1_weights: buffers.add("weights", 16 * shape.quads()),
            lags: buffers.add("lags", 4 * lags),
            products: buffers.add("products", 0),
            bluestein: buffers.add("Bluestein", 0),
            buffers,
        };
        for (signal, members) in group_by_shape(shapes) {
            plan.add_group(signal, &members, spec.is_masked(), limits);
        }
        for segment in &plan.lists.segments {
            plan.states.push([(); 2].map(|()| plan.buffers.add("u", segment.tiles.len() * state_bytes(&shape))));
            plan.summaries
                .push([(); 2].map(|()| plan.buffers.add("summaries", segment.tiles.len() * summary_bytes(&shape))));
        }
        plan.buffers.reserve(plan.algebra.partial_sums, 4 * CODE_SUMS * shape.quads() * plan.lists.tile_count());
        plan.buffers.too_large(limits).is_none().then_some(plan)
    }

    fn add_group(&mut self, shape: Shape, members: &[usize], is_masked: bool, limits: DeviceLimits) {
        let channels = self.algebra.dictionary.channels;
        let triangle = channels * (channels + 1) / 2;
        let width = shape.extents()[2];
        let is_halved = members.len() == 1 && width > 2 && width.is_multiple_of(2);
        let fft = SignalFft::new(shape, &mut self.buffers);
        self.buffers.reserve(self.products, 8 * channels * channels * shape.volume());
        let mut group = DirectGroup {
            channels,
            halves: is_halved.then(|| HalfWidthFft::new(&fft, &mut self.buffers)),
            fft,
            gram: self.buffers.add("factors", 8 * triangle * shape.volume()),
            factors: self.buffers.add("factors", 8 * triangle * shape.volume()),
            batches: Vec::new(),
        };
        let pair_bytes = 8 * group.elements(1).max(channels * group.scratch());
        for pairs in split(members.len().div_ceil(2), limits.binding_bytes / pair_bytes) {
            let members = &members[2 * pairs.start..members.len().min(2 * pairs.end)];
            let batch = self.add_batch(&group, members, is_masked, limits);
            group.batches.push(batch);
        }
        self.groups.push(group);
    }

    fn add_batch(
        &mut self,
        group: &DirectGroup,
        members: &[usize],
        is_masked: bool,
        limits: DeviceLimits,
    ) -> DirectBatch {
        let shape = group.fft.shape;
        let placement = |(example, &signal): (usize, &usize)| {
            let (start, position_stride) = group.start_and_stride(example);
            let channel_stride = position_stride * shape.volume();
            Placement { signal, shape, first_layer: 0, start, wrap_start: start, position_stride, channel_stride }
        };
        let placements: Vec<Placement> = members.iter().enumerate().map(placement).collect();
        let buffers = &mut self.buffers;
        let index = self.lists.add_batch(&placements, state_bytes(&self.lists.shape), buffers, limits);
        let elements = group.elements(members.len());
        let planes = members.len().div_ceil(2).max(group.channels) * group.channels;
        buffers.reserve(self.bluestein, 8 * planes * group.scratch());
        let [residual, running_du, work, lambda] = [(); 4].map(|()| buffers.add("signals", 8 * elements));
        DirectBatch {
            index,
            members: members.to_vec(),
            samples: self.algebra.add_samples(buffers, elements, 1.0),
            residual,
            running_du,
            work,
            lambda,
            mask: is_masked.then(|| MaskBuffers::new(buffers, elements)),
        }
    }
}
