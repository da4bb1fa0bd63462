//! Decides whether a problem suits the direct kernels, splits the problem, and sizes the buffers.

use std::ops::Range;

use super::transfer::{CodeRecord, STRIP_INDICES};
use super::window::BLOCK;
use super::{DirectBatch, DirectGroup, DirectPlan, DirectSlab, Window};
use crate::backend::gpu::algebra::{Algebra, CODE_SUMS};
use crate::backend::gpu::dispatch::{Buffers, Texel};
use crate::backend::gpu::fft::{HalfWidthFft, SignalFft};
use crate::backend::gpu::mask::MaskBuffers;
use crate::backend::gpu::sizes::{DeviceLimits, MAX_LOOPS, split};
use crate::model::{ProblemSpec, Shape, WeightLayout, group_by_shape};

/// The spectral coder is faster for a filter with more taps (over all channels) or with more channels.
const MAX_TAPS: usize = 1200;
const MAX_CHANNELS: usize = 4;
/// `list_codes` has one bit for each filter of a slab, and 64 bits in all.
const MAX_QUADS: usize = 16;
/// One transfer to or from the host holds at most the number of a slab's codes divided by this number.
const CODES_PER_RECORD: usize = 16;
/// The number of texture rows that one copy clears.
const CLEARED_ROWS: usize = 8;

impl DirectPlan {
    /// Returns `None` if the spectral coder is faster for the problem, or if only the spectral coder can fit it.
    pub fn new(spec: &ProblemSpec, shapes: &[Shape], limits: DeviceLimits) -> Option<Self> {
        let window =
            Window { channels: spec.dictionary.channels, size: spec.dictionary.filter_size, strip: 8, halved: false };
        let [frames, rows, _] = window.taps();
        let taps = window.channels * window.size.volume();
        // The limit keeps `convolve_codes` within `MAX_LOOPS` even when every code is nonzero.
        let max_quads = ((MAX_LOOPS / (frames * BLOCK)).saturating_sub(8) / (4 * rows)).min(MAX_QUADS);
        let too_long = max_quads == 0 || 4 * spec.dictionary.filters > MAX_LOOPS;
        let needs_lookups = spec.requirements.penalty.has_groups() || spec.weights == WeightLayout::PerCode;
        if needs_lookups || taps > MAX_TAPS || window.channels > MAX_CHANNELS || too_long {
            return None;
        }
        let mut buffers = Buffers::default();
        let algebra = Algebra::new(spec.dictionary, &mut buffers);
        let quad_texels = algebra.quads * window.filter_rows() * window.padded_columns();
        let row_texels = spec.dictionary.filters * window.filter_texels();
        let mut plan = Self {
            filters: spec.dictionary.filters,
            groups: Vec::new(),
            quads: [(); 2].map(|()| buffers.texture("filters", Texel::Floats, quad_texels)),
            dictionary_rows: buffers.texture("filters", Texel::Floats, row_texels),
            operand_rows: buffers.texture("filters", Texel::Floats, row_texels),
            l1_weights: buffers.add("weights", 16 * algebra.quads),
            lags: buffers.add("lags", 4 * algebra.quads * window.channels.pow(2) * window.lags()),
            unfolded: buffers.texture("unfolded signals", Texel::Floats, 0),
            convolved: buffers.texture("unfolded signals", Texel::Floats, 0),
            filter_partial_sums: buffers.add("partial sums", 0),
            products: buffers.add("products", 0),
            bluestein: buffers.add("Bluestein", 0),
            records: buffers.add("records", size_of::<CodeRecord>() * STRIP_INDICES),
            record_count: buffers.add("records", 4),
            zeros: buffers.table(&vec![0; CLEARED_ROWS * Texel::Floats.row_bytes()]),
            algebra,
            buffers,
        };
        for (shape, members) in group_by_shape(shapes) {
            let window = Window::new(window.channels, window.size, shape, plan.algebra.quads, members.len());
            let mut group = plan.group(window, shape);
            group.batches = plan.batches_of(&group, &members, spec.is_masked(), max_quads, limits);
            plan.groups.push(group);
        }
        plan.buffers
            .reserve(plan.algebra.partial_sums, 4 * CODE_SUMS * plan.algebra.quads * plan.partial_sums_per_quad());
        plan.buffers.too_large(limits).is_none().then_some(plan)
    }

    fn group(&mut self, window: Window, shape: Shape) -> DirectGroup {
        let codes = window.grid(shape);
        let taps = window.taps();
        let channels = window.channels;
        // `project` and `correlate_codes` read whole texels past the last tap.
        let width = codes[2].next_multiple_of(window.strip) + window.padded_columns().next_multiple_of(4);
        let triangle = channels * (channels + 1) / 2;
        let fft = SignalFft::new(shape, &mut self.buffers);
        self.buffers.reserve(self.products, 8 * channels * channels * shape.volume());
        DirectGroup {
            window,
            halves: window.halved.then(|| HalfWidthFft::new(&fft, &mut self.buffers)),
            fft,
            codes,
            halo: [codes[0] + taps[0] - 1, codes[1] + taps[1] - 1, width.next_multiple_of(8)],
            gram: self.buffers.add("factors", 8 * triangle * shape.volume()),
            factors: self.buffers.add("factors", 8 * triangle * shape.volume()),
            batches: Vec::new(),
        }
    }

    fn batches_of(
        &mut self,
        group: &DirectGroup,
        members: &[usize],
        masked: bool,
        max_quads: usize,
        limits: DeviceLimits,
    ) -> Vec<DirectBatch> {
        let fit = |bytes: usize| limits.binding_bytes / bytes;
        let slabs: Vec<Range<usize>> = split(self.algebra.quads, fit(8 * group.entries(1, 1)).min(max_quads)).collect();
        let texels = group.halo_samples(1).max(group.blocks(1) * group.window.block_texels());
        let example_bytes = (8 * group.entries(1, slabs[0].len())).max(16 * texels);
        split(members.len(), fit(example_bytes.max(8 * group.window.channels * group.scratch())))
            .map(|range| self.batch(group, members[range].to_vec(), masked, &slabs))
            .collect()
    }

    fn batch(&mut self, group: &DirectGroup, members: Vec<usize>, masked: bool, slabs: &[Range<usize>]) -> DirectBatch {
        let examples = members.len();
        let channels = group.window.channels;
        let (parts, part_texels) = group.window.parts_and_texels();
        for quads in slabs {
            let filters = self.filters_of(quads);
            self.buffers.reserve(
                self.filter_partial_sums,
                16 * group.partial_count(examples, filters) * filters * parts * part_texels,
            );
        }
        let buffers = &mut self.buffers;
        let elements = group.elements(examples);
        buffers.reserve(self.unfolded, 16 * group.halo_samples(examples));
        buffers.reserve(self.convolved, 16 * group.blocks(examples) * group.window.block_texels());
        buffers.reserve(self.bluestein, 8 * examples.div_ceil(2).max(channels) * channels * group.scratch());
        let codes = 4 * slabs[0].len() * examples * group.fft.shape.volume();
        buffers.reserve(self.records, size_of::<CodeRecord>() * (codes / CODES_PER_RECORD));
        let slab = |quads: &Range<usize>| {
            let strips = quads.len() * group.strips(examples);
            DirectSlab {
                quads: quads.clone(),
                state: [(); 2].map(|()| buffers.texture("u", Texel::Floats, group.state_texels(examples, quads.len()))),
                nonzero_bits: [(); 2].map(|()| buffers.texture("nonzero_bits", Texel::Words, strips)),
                entries: buffers.texture("entries", Texel::Pair, group.entries(examples, quads.len())),
                ranges: buffers.texture("ranges", Texel::Pair, examples * group.codes.iter().product::<usize>()),
            }
        };
        let slabs = slabs.iter().map(slab).collect();
        let [residual, running_du, work, lambda] = [(); 4].map(|()| buffers.add("signals", 8 * elements));
        let samples = self.algebra.add_samples(buffers, elements, 1.0);
        DirectBatch {
            members,
            samples,
            residual,
            running_du,
            work,
            lambda,
            mask: masked.then(|| MaskBuffers::new(buffers, elements)),
            slabs,
        }
    }
}
