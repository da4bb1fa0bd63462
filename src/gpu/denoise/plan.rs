//! The buffers of the denoiser's filters, and the dispatches of each step.

use dcsc_base::Shape;
use dcsc_denoise::backend::{BACKGROUND_RADII, Planes};
use dcsc_denoise::blocks::wiener::{RIDGE, STACK, WienerPass};
use dcsc_denoise::blocks::{FIXED_POINT, Grid, INDEX_BITS, threshold};
use dcsc_denoise::cosine;
use dcsc_denoise::denoiser::WIENER_PASSES;

use crate::gpu::dispatch::{BufferId, Buffers, Dispatch};
use crate::gpu::kernel::Kernel;

/// The workgroup of `threshold` and of `wiener`, and the one of `average`.
const GROUP: usize = 64;
const AVERAGE_GROUP: usize = 256;
/// The candidates that an invocation of `search` measures.
const RUN: usize = 8;
/// A table holds at most two matrices of this many entries, and one for each channel.
const MAX_MATRIX: usize = 64 * 64;

pub struct FilterPlan {
    pub buffers: Buffers,
    pub shape: Shape,
    pub channels: usize,
    planes: [BufferId; 3],
    /// The detail in the layout of a coder, or half of its blur.
    pub scratch: BufferId,
    pub table: BufferId,
    pub weights: BufferId,
    changes: BufferId,
    stacks: BufferId,
}

impl FilterPlan {
    /// The device's memory for each sample, and the most that any one buffer takes of it.
    pub const BYTES_PER_SAMPLE: usize = 48;
    pub const LARGEST_BYTES_PER_SAMPLE: usize = 24;

    pub fn new(shape: Shape, channels: usize) -> Self {
        let mut buffers = Buffers::default();
        let bytes = 4 * (channels * shape.volume()).next_multiple_of(2);
        let [noisy, guide, detail, scratch] =
            ["noisy", "guide", "detail", "scratch"].map(|label| buffers.add(label, bytes));
        let [changes, weights] = ["changes", "weights"].map(|label| buffers.zeroed(label, bytes));
        let step = WIENER_PASSES[shape.axes() - 1].iter().map(|pass| pass.step).min().expect("there is a pass");
        let blocks: usize = shape.sizes().iter().map(|size| size / step + 2).product();
        let stacks = buffers.add("stacks", 4 * STACK * blocks);
        let table = buffers.add("filter table", 4 * (2 + channels) * MAX_MATRIX);
        Self { buffers, shape, channels, planes: [noisy, guide, detail], scratch, table, weights, changes, stacks }
    }

    pub fn samples(&self) -> usize {
        self.channels * self.shape.volume()
    }

    pub fn plane(&self, planes: Planes) -> BufferId {
        self.planes[planes as usize]
    }

    /// One dispatch of each kernel.
    pub fn pipeline_variants(&self, is_correlated: bool) -> Vec<Dispatch> {
        let passes = WIENER_PASSES[self.shape.axes() - 1].iter();
        let wiener = passes.flat_map(|&pass| self.wiener(&pass.grid(self.shape, [0; 3]), pass, is_correlated));
        let others = self.split_detail().into_iter().chain([self.blend(0.0, 0.0), self.transpose(1, true)]);
        self.threshold(&threshold::grid(self.shape, [0; 3])).into_iter().chain(wiener).chain(others).collect()
    }

    fn kernel(name: &'static str, grid: &Grid, group_size: usize) -> Kernel {
        let [depth, height, width] = grid.size.extents();
        Kernel::new(name).with_group_size(group_size).counts([
            ("DEPTH", depth),
            ("HEIGHT", height),
            ("WIDTH", width),
            ("ROWS", depth * height),
            ("FIXED_POINT", FIXED_POINT as usize),
        ])
    }

    /// A dispatch with the parameters of `grid.wgsl`.
    fn on_grid(&self, kernel: Kernel, groups: usize, grid: &Grid, [noise_fraction, relaxation]: [f32; 2]) -> Dispatch {
        Dispatch::groups(kernel, groups)
            .extents("plane", grid.plane.extents())
            .index("channels", self.channels)
            .extents("steps", grid.steps)
            .float("noise_fraction", noise_fraction.into())
            .extents("phases", grid.phases)
            .float("relaxation", relaxation.into())
            .extents("counts", grid.counts.extents())
    }

    /// The weights must be cleared afterwards.
    fn average(&self, grid: &Grid, relaxation: f32) -> Dispatch {
        let (bytes, owned) = (4 * self.samples(), AVERAGE_GROUP - grid.size.extents()[2] + 1);
        let kernel = Self::kernel("denoise/average", grid, AVERAGE_GROUP);
        self.on_grid(kernel, self.samples().div_ceil(owned), grid, [0.0, relaxation])
            .reads(self.weights, bytes)
            .updates(self.changes, bytes)
            .updates(self.plane(Planes::Guide), bytes)
    }

    /// The contents of the table for [`Self::threshold`].
    pub fn threshold_table(size: Shape, thresholds: &[f32]) -> Vec<f32> {
        let [depth, height, width] = size.extents();
        let matrix = |size: Shape| {
            (0..size.volume().pow(2)).map(move |at| cosine(size, at / size.volume(), at % size.volume()) as f32)
        };
        let matrices =
            [[depth, height, 1], [1, 1, width]].into_iter().flat_map(|extents| matrix(size.with_extents(extents)));
        matrices.chain(thresholds.iter().copied()).collect()
    }

    pub fn threshold(&self, grid: &Grid) -> [Dispatch; 2] {
        let ([frames, rows, columns], width) = (grid.counts.extents(), grid.size.extents()[2]);
        let strips = self.channels * frames * rows * columns.div_ceil(GROUP - width + 1);
        let (bytes, length) = (4 * self.samples(), grid.size.volume());
        let threshold = self
            .on_grid(Self::kernel("denoise/threshold", grid, GROUP), strips, grid, [0.0; 2])
            .reads(self.plane(Planes::Guide), bytes)
            .reads(self.table, 0)
            .updates(self.changes, bytes)
            .updates(self.weights, bytes)
            .multiplies(strips * GROUP * (3 * length * width + 2 * (length / width).pow(2)));
        [threshold, self.average(grid, 1.0)]
    }

    pub fn wiener(&self, grid: &Grid, pass: WienerPass, is_correlated: bool) -> [Dispatch; 3] {
        let (blocks, length, bytes) = (grid.counts.volume(), grid.size.volume(), 4 * self.samples());
        let [frames, rows, columns] = pass.radii.map(|radius| 2 * radius + 1);
        let lanes = (frames * rows * columns.div_ceil(RUN)).next_multiple_of(GROUP);
        let kernel = Self::kernel("denoise/search", grid, lanes).counts([
            ("STACK", STACK),
            ("RADIUS_T", pass.radii[0]),
            ("RADIUS_Y", pass.radii[1]),
            ("RADIUS_X", pass.radii[2]),
            ("RUN", RUN),
            ("SPAN", RUN + grid.size.extents()[2] - 1),
            ("INDEX_BITS", INDEX_BITS as usize),
        ]);
        let search = self
            .on_grid(kernel, blocks, grid, [0.0; 2])
            .reads(self.plane(Planes::Guide), bytes / self.channels)
            .writes(self.stacks, 4 * STACK * blocks)
            .multiplies(2 * blocks * lanes * RUN * length);
        let kernel = Self::kernel("denoise/wiener", grid, GROUP).flag("CORRELATED", is_correlated).counts([
            ("STACK", STACK),
            ("QUADS", STACK / 4),
            ("FOUR", 4),
            ("SAMPLE_LANES", length.next_power_of_two()),
            ("RIDGE_PER_BILLION", (1e9 * RIDGE).round() as usize),
        ]);
        let whitening = if is_correlated { length * length } else { 0 };
        let wiener = self
            .on_grid(kernel, self.channels * blocks, grid, [pass.noise_fraction, 0.0])
            .reads(self.plane(Planes::Noisy), bytes)
            .reads(self.plane(Planes::Guide), bytes)
            .reads(self.stacks, 4 * STACK * blocks)
            .reads(self.table, 0)
            .updates(self.changes, bytes)
            .updates(self.weights, bytes)
            .multiplies(self.channels * blocks * STACK * (STACK * (3 * length + 2 * STACK) + whitening));
        [search, wiener, self.average(grid, pass.relaxation)]
    }

    pub fn split_detail(&self) -> Vec<Dispatch> {
        let (axes, bytes) = (self.shape.axes(), 4 * self.samples());
        let (mut source, mut stride) = (self.plane(Planes::Guide), 1);
        let along = |(axis, &size): (usize, &usize)| {
            // The buffers alternate so that the last axis writes the detail.
            let output = if axis % 2 == 0 { self.plane(Planes::Detail) } else { self.scratch };
            let kernel =
                Kernel::new("denoise/split_detail").count("RADIUS", BACKGROUND_RADII[axes - 1]).flag("LAST", axis == 0);
            let dispatch = Dispatch::each(kernel, self.samples())
                .index("count", self.samples())
                .index("stride", stride)
                .index("size", size);
            stride *= size;
            dispatch
                .reads(self.plane(Planes::Noisy), bytes)
                .reads(std::mem::replace(&mut source, output), bytes)
                .writes(output, bytes)
        };
        self.shape.sizes().iter().enumerate().rev().map(along).collect()
    }

    pub fn blend(&self, kept: f32, limit: f32) -> Dispatch {
        let bytes = 4 * self.samples();
        Dispatch::each(Kernel::new("denoise/blend"), self.samples())
            .index("count", self.samples())
            .float("kept", kept.into())
            .float("limit", limit.into())
            .reads(self.plane(Planes::Noisy), bytes)
            .reads(self.plane(Planes::Detail), bytes)
            .updates(self.plane(Planes::Guide), bytes)
    }

    /// Moves the detail to the scratch buffer with these many channels interleaved, or back.
    pub fn transpose(&self, channels: usize, to_coder: bool) -> Dispatch {
        let mut sides = [(channels, self.plane(Planes::Detail)), (self.samples() / channels, self.scratch)];
        sides.rotate_left(usize::from(!to_coder));
        let [(rows, source), (columns, output)] = sides;
        Dispatch::each(Kernel::new("denoise/transpose"), self.samples() + 1)
            .index("rows", rows)
            .index("columns", columns)
            .reads(source, 4 * self.samples())
            .writes(output, 4 * self.samples())
    }
}
