//! Splits a problem to fit a device's limits, and sizes the buffers.

use std::ops::Range;

use dcsc_base::{Error, Result, Shape, message};
use dcsc_core::model::{ProblemSpec, WeightLayout, group_by_shape};

use super::mask::MaskBuffers;
use super::plan::{AdmmPlan, Batch, CodeArrays, Group, Lookups, Scratch, Slab};
use crate::gpu::algebra::{Algebra, CODE_SUMS};
use crate::gpu::components::ComponentsPlan;
use crate::gpu::device_limits::{DeviceLimits, TILE, channel_block, split};
use crate::gpu::dispatch::Buffers;
use crate::gpu::fft::{GridFft, SignalFft};

// These limits keep every kernel below `MAX_LOOPS`.
const MAX_CHANNELS: usize = 224;
const MAX_TAPS: usize = 2_000_000;
const MAX_LOOP_COUNT: usize = 4096;
const MAX_CHUNKS: usize = 16;
/// The list of codes for transfers is this many times smaller than u. Denser codes move in parts.
const LISTED_SHARE: usize = 8;
/// Enough workgroups to occupy a large card.
const ENOUGH_GROUPS: usize = 256;

impl AdmmPlan {
    pub fn new(spec: &ProblemSpec, shapes: &[Shape], limits: DeviceLimits) -> Result<Self> {
        let channels = spec.dictionary.channels;
        let quads = spec.dictionary.filters.div_ceil(4);
        let taps = channels * spec.dictionary.filter_size.volume();
        if channels > MAX_CHANNELS || taps > MAX_TAPS {
            return Err(Error::Device(message!(
                "a GPU takes at most {MAX_CHANNELS} channels and {MAX_TAPS} samples per filter, but the problem has {channels} and {taps}; pass ",
                [device = "cpu"]
            )));
        }
        let mut buffers = Buffers::default();
        let mut shared = |label: &'static str| buffers.add(label, 0);
        let scratch = Scratch {
            partials: shared("partial sums"),
            on_grid: shared("signals on the grid"),
            at_signal_size: shared("signals"),
            bluestein: shared("Bluestein"),
            spectra: shared("filter spectra"),
            pruned: [shared("pruned spectra"), shared("pruned spectra")],
            listed: shared("listed codes"),
            listed_count: shared("listed codes"),
            filters: buffers.add("filters", 16 * quads * taps),
        };
        let mut plan = Self {
            groups: Vec::new(),
            channels,
            filter_size: spec.dictionary.filter_size,
            lookups: Lookups {
                weighted: spec.weights != WeightLayout::Uniform,
                grouped: spec.requirements.penalty.has_groups(),
                joint: spec.requirements.penalty.joint_weight > 0.0,
                blocks: spec.blocks(),
            },
            algebra: Algebra::new(spec.dictionary, &mut buffers),
            components: ComponentsPlan::new(spec, &mut buffers),
            scratch,
            buffers,
        };
        for (shape, members) in group_by_shape(shapes) {
            let group = plan.group(shape, &members, spec.is_masked(), limits);
            for batch in &group.batches {
                let chunks = (channels * shape.volume()).div_ceil(TILE);
                plan.components.add_run(&batch.members, shape, chunks, &mut plan.buffers);
            }
            plan.groups.push(group);
            if let Some(buffer) = plan.buffers.too_large(limits) {
                return Err(Error::Device(message!(
                    "an input of {shape} needs a buffer of ",
                    (buffer.bytes.div_ceil(1 << 20)),
                    " MiB (",
                    (buffer.label),
                    "), but the GPU allows ",
                    (limits.largest_binding_bytes >> 20),
                    " MiB; shrink the input with ",
                    [max_side],
                    " or ",
                    [frames],
                    ", or pass ",
                    [device = "cpu"]
                )));
            }
        }
        plan.buffers.reserve(plan.algebra.partial_sums, 4 * CODE_SUMS * quads * plan.partial_sums_per_quad());
        Ok(plan)
    }

    fn group(&mut self, shape: Shape, members: &[usize], masked: bool, limits: DeviceLimits) -> Group {
        let buffers = &mut self.buffers;
        let scratch = &self.scratch;
        let channels = self.channels;
        let grid = GridFft::new(shape, &GridFft::choose(shape, self.filter_size), buffers);
        let signal = SignalFft::new(shape, buffers);
        let volume = grid.shape.volume();
        let joined = self.lookups.blocks.joined;
        let fit = |bytes: usize| (limits.binding_bytes / bytes).max(1);

        let slab = |quads: Range<usize>| Slab {
            dictionary: buffers.add("filter spectra", 16 * quads.len() * channels * volume),
            quads,
        };
        let slabs: Vec<Slab> =
            split(self.algebra.quads, fit(16 * channels.max(joined) * volume).min(MAX_LOOP_COUNT / joined))
                .map(slab)
                .collect();
        let quads = slabs[0].quads.len();
        buffers.reserve(scratch.spectra, 16 * quads * channels * volume);
        for (buffer, elements) in scratch.pruned.into_iter().zip(grid.pruned_scratch(self.filter_size)) {
            buffers.reserve(buffer, 16 * quads * channels * elements);
        }

        let triangle = 8 * channels * (channels + 1) / 2;
        let factors = split(shape.volume(), fit(triangle))
            .map(|range| (range.clone(), buffers.add("factors", triangle * range.len())))
            .collect();

        let last_pass = *grid.passes.last().expect("a grid has passes");
        let batch = |sets: Range<usize>| {
            let range = joined * sets.start..joined * sets.end;
            let examples = range.len();
            let planes = range.len() * channels;
            let groups = last_pass.groups(examples * volume) * channels.div_ceil(channel_block(channels));
            let chunks = ENOUGH_GROUPS.div_ceil(groups).min(quads).min(MAX_CHUNKS).min(fit(8 * planes * volume));
            buffers.reserve(scratch.partials, 8 * chunks * planes * volume);
            buffers.reserve(scratch.on_grid, 8 * planes * volume);
            buffers.reserve(scratch.at_signal_size, 8 * planes * shape.volume());
            buffers.reserve(scratch.bluestein, 8 * planes * signal.scratch());
            buffers.reserve(scratch.listed, 16 * examples * quads * volume / LISTED_SHARE / 8 * 8);
            let maps = |slab: &Slab| {
                let [state, work, codes] =
                    ["u", "work", "codes"].map(|label| buffers.add(label, 16 * examples * slab.quads.len() * volume));
                let weights = if self.lookups.weighted { 16 * examples * slab.quads.len() * volume } else { 0 };
                let joints = buffers.add(
                    "joint norms",
                    if self.lookups.joint { 16 * sets.len() * slab.quads.len() * volume } else { 0 },
                );
                CodeArrays { state, work, codes, l1_weights: buffers.add("weights", weights), joints }
            };
            let count = planes * shape.volume();
            Batch {
                members: members[range].to_vec(),
                maps: slabs.iter().map(maps).collect(),
                samples: self.algebra.add_samples(buffers, count, 1.0 / shape.volume() as f64),
                lambda: buffers.add("signals", 8 * count),
                mask: masked.then(|| (MaskBuffers::new(buffers, count), buffers.add("signals", 8 * count))),
                groups: buffers.add("groups", if self.lookups.grouped { 4 * examples * volume } else { 0 }),
                chunks,
            }
        };
        let example_bytes = (16 * quads * volume).max(8 * channels * volume.max(signal.scratch()));
        let example_bytes = example_bytes.max(self.components.bytes_per_position() * volume);
        let batches =
            split(members.len() / joined, fit(example_bytes).min(MAX_LOOP_COUNT) / joined).map(batch).collect();
        let signal_mirror = buffers.table(bytemuck::cast_slice(&signal.mirror()));
        Group { grid, signal, signal_mirror, slabs, factors, batches }
    }
}
