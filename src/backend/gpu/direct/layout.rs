//! Decides whether a problem suits the direct kernels, splits it, and sizes its buffers.

use std::ops::Range;

use super::transfer::{Record, STRIP_PLACES};
use super::{Batch, Group, Plan, Slab, Window};
use crate::backend::gpu::algebra::{Algebra, CODE_SUMS};
use crate::backend::gpu::dispatch::{Buffers, Texel};
use crate::backend::gpu::fft::{Halves, SignalFft};
use crate::backend::gpu::kernel::window::BLOCK;
use crate::backend::gpu::mask::Mask;
use crate::backend::gpu::sizes::{DeviceLimits, MAX_LOOPS, split};
use crate::backend::{CodeWeights, Problem};
use crate::model::Shape;

/// With more taps a filter, over all channels, or more channels, transforms are faster.
const MAX_TAPS: usize = 1200;
const MAX_CHANNELS: usize = 4;
/// `list_codes` has 64 bits for a slab's filters.
const MAX_QUADS: usize = 16;
/// One code in so many can go to or from the host at a time.
const RECORDED: usize = 16;
/// The rows of a texture that one copy clears.
const CLEARED_ROWS: usize = 8;

impl Plan {
    /// `None` for a problem that is better left to `spectral`, or that only it can fit.
    pub fn new(problem: Problem<'_>, limits: DeviceLimits) -> Option<Self> {
        let window = Window { channels: problem.channels, size: problem.filter_size, strip: 8, halved: false };
        let [frames, rows, _] = window.taps();
        let taps = window.channels * window.size.volume();
        // The loops of `convolve_codes` when every code is nonzero.
        let most_quads = ((MAX_LOOPS / (frames * BLOCK)).saturating_sub(8) / (4 * rows)).min(MAX_QUADS);
        let too_long = most_quads == 0 || 4 * problem.filters > MAX_LOOPS;
        let looks_up = problem.grouped || matches!(problem.weights, CodeWeights::PerCode(_));
        if looks_up || taps > MAX_TAPS || window.channels > MAX_CHANNELS || too_long {
            return None;
        }
        let mut buffers = Buffers::default();
        let algebra = Algebra::new(problem, &mut buffers);
        let of_quads = algebra.quads * window.filter_rows() * window.padded_columns();
        let of_rows = problem.filters * window.filter_texels();
        let mut plan = Self {
            filters: problem.filters,
            groups: Vec::new(),
            quads: [(); 2].map(|()| buffers.texture("filters", Texel::Floats, of_quads)),
            dictionary_rows: buffers.texture("filters", Texel::Floats, of_rows),
            operand_rows: buffers.texture("filters", Texel::Floats, of_rows),
            l1_weights: buffers.add("weights", 16 * algebra.quads),
            lags: buffers.add("lags", 4 * algebra.quads * window.channels.pow(2) * window.lags()),
            unfolded: buffers.texture("unfolded signals", Texel::Floats, 0),
            convolved: buffers.texture("unfolded signals", Texel::Floats, 0),
            filter_shares: buffers.add("shares", 0),
            products: buffers.add("products", 0),
            bluestein: buffers.add("Bluestein", 0),
            records: buffers.add("records", size_of::<Record>() * STRIP_PLACES),
            record_count: buffers.add("records", 4),
            zeros: buffers.table(&vec![0; CLEARED_ROWS * Texel::Floats.row_bytes()]),
            algebra,
            buffers,
        };
        for (shape, members) in problem.by_shape() {
            let window = Window::new(window.channels, window.size, shape, plan.algebra.quads, members.len());
            let mut group = plan.group(window, shape);
            group.batches = plan.batches_of(&group, &members, problem.is_masked(), most_quads, limits);
            plan.groups.push(group);
        }
        plan.buffers.reserve(plan.algebra.shares, 4 * CODE_SUMS * plan.algebra.quads * plan.shares_of_a_quad());
        plan.buffers.too_large(limits).is_none().then_some(plan)
    }

    fn group(&mut self, window: Window, shape: Shape) -> Group {
        let codes = window.grid(shape);
        let taps = window.taps();
        let channels = window.channels;
        // `project` and `correlate_codes` read whole texels past the last tap.
        let width = codes[2].next_multiple_of(window.strip) + window.padded_columns().next_multiple_of(4);
        let triangle = channels * (channels + 1) / 2;
        let fft = SignalFft::new(shape, &mut self.buffers);
        self.buffers.reserve(self.products, 8 * channels * channels * shape.volume());
        Group {
            window,
            halves: window.halved.then(|| Halves::new(&fft, &mut self.buffers)),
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
        group: &Group,
        members: &[usize],
        masked: bool,
        most_quads: usize,
        limits: DeviceLimits,
    ) -> Vec<Batch> {
        let fit = |bytes: usize| limits.binding_bytes / bytes;
        let slabs: Vec<Range<usize>> =
            split(self.algebra.quads, fit(8 * group.entries(1, 1)).min(most_quads)).collect();
        let texels = group.halo_samples(1).max(group.blocks(1) * group.window.block_texels());
        let example_bytes = (8 * group.entries(1, slabs[0].len())).max(16 * texels);
        split(members.len(), fit(example_bytes.max(8 * group.window.channels * group.scratch())))
            .map(|range| self.batch(group, members[range].to_vec(), masked, &slabs))
            .collect()
    }

    fn batch(&mut self, group: &Group, members: Vec<usize>, masked: bool, slabs: &[Range<usize>]) -> Batch {
        let examples = members.len();
        let channels = group.window.channels;
        let (parts, own) = group.window.parts_and_own();
        for quads in slabs {
            let filters = self.filters_of(quads);
            self.buffers.reserve(self.filter_shares, 16 * group.shares(examples, filters) * filters * parts * own);
        }
        let buffers = &mut self.buffers;
        let elements = group.elements(examples);
        buffers.reserve(self.unfolded, 16 * group.halo_samples(examples));
        buffers.reserve(self.convolved, 16 * group.blocks(examples) * group.window.block_texels());
        buffers.reserve(self.bluestein, 8 * examples.div_ceil(2).max(channels) * channels * group.scratch());
        let codes = 4 * slabs[0].len() * examples * group.fft.shape.volume();
        buffers.reserve(self.records, size_of::<Record>() * (codes / RECORDED));
        let slab = |quads: &Range<usize>| {
            let strips = quads.len() * group.strips(examples);
            Slab {
                quads: quads.clone(),
                state: [(); 2].map(|()| buffers.texture("u", Texel::Floats, group.state_texels(examples, quads.len()))),
                marks: [(); 2].map(|()| buffers.texture("marks", Texel::Words, strips)),
                entries: buffers.texture("entries", Texel::Pair, group.entries(examples, quads.len())),
                ranges: buffers.texture("ranges", Texel::Pair, examples * group.codes.iter().product::<usize>()),
            }
        };
        let slabs = slabs.iter().map(slab).collect();
        let [residual, carried, work, lambda] = [(); 4].map(|()| buffers.add("signals", 8 * elements));
        let samples = self.algebra.add_samples(buffers, elements, 1.0);
        Batch {
            members,
            samples,
            residual,
            carried,
            work,
            lambda,
            mask: masked.then(|| Mask::new(buffers, elements)),
            slabs,
        }
    }
}
