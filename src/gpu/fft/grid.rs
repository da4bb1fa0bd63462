//! Transforms on a grid whose sizes have only small prime factors.

use dcsc_base::Shape;

use super::{AxisFft, mirror};
use crate::gpu::dispatch::{BufferId, Buffers, Dispatch};
use crate::gpu::kernel::{Element, FftStage, Kernel, LineFft};

/// The cost of an element outside one axis's passes, in the units of [`LineFft::cost`].
const OTHER_COST: f64 = 12.0;
/// The factor by which a padded grid costs more, because signals must then pass through `regrid.wgsl`.
const REGRID_COST: f64 = 1.25;

/// An FFT stage, with its stride in an array and its table of twiddle factors.
#[derive(Debug, Clone, Copy)]
pub struct FftPass {
    pub stage: FftStage,
    stride: usize,
    twiddles: BufferId,
}

impl FftPass {
    /// The passes along an axis whose positions are `inner` elements apart.
    pub fn along(axis: &AxisFft, inner: usize, buffers: &mut Buffers) -> Vec<Self> {
        let pass = |&stage: &FftStage| Self {
            stage,
            stride: stage.span * inner,
            twiddles: buffers.complex_table(&stage.twiddles()),
        };
        axis.stages.iter().map(pass).collect()
    }

    pub fn groups(&self, elements: usize) -> usize {
        (elements / self.stage.line.length()).div_ceil(self.stage.line.lines())
    }

    /// Starts the dispatch of a kernel that is built on `fft.wgsl`, and gives the kernel this pass's stage.
    pub fn dispatch(&self, kernel: Kernel, elements: usize) -> Dispatch {
        let complex_values = elements * kernel.element().bytes() / 8;
        Dispatch::groups(kernel.with_stage(self.stage), self.groups(elements))
            .index("lines", elements / self.stage.line.length())
            .index("stride", self.stride)
            .reads(self.twiddles, 8 * self.stage.line.length() * self.stage.span)
            // The customary count is 5 n log₂ n operations for each complex line, and a multiply-add is two
            // operations.
            .multiplies((2.5 * (self.stage.line.length() as f64).log2() * complex_values as f64) as usize)
    }

    pub fn in_place(&self, array: BufferId, elements: usize, element: Element, inverse: bool) -> Dispatch {
        self.dispatch(Kernel::new("fft_pass").with_element(element).flag("INVERSE", inverse), elements)
            .updates(array, elements * element.bytes())
    }

    /// The dispatches of all `passes`. The inverse transform takes the passes in reverse order.
    pub fn all(passes: &[Self], array: BufferId, elements: usize, element: Element, inverse: bool) -> Vec<Dispatch> {
        let mut dispatches: Vec<Dispatch> =
            passes.iter().map(|pass| pass.in_place(array, elements, element, inverse)).collect();
        if inverse {
            dispatches.reverse();
        }
        dispatches
    }
}

/// The transform of code-sized arrays.
pub struct GridFft {
    pub shape: Shape,
    /// The passes along t, y and x. A leading axis of size 1 has none.
    axes: [Vec<FftPass>; 3],
    /// All passes, in forward order. There are at least two, because the projection is fused with the first pass and
    /// the products with the filters are fused with the last.
    pub passes: Vec<FftPass>,
    pub mirror: BufferId,
}

impl GridFft {
    /// Chooses each axis's length: the signal's size if that size transforms fast, and otherwise a larger size on
    /// which a convolution with the filter does not wrap round.
    pub fn choose(signal: Shape, filter: Shape) -> [AxisFft; 3] {
        std::array::from_fn(|axis| {
            let size = signal.extents()[axis];
            let contiguous = axis == 2;
            let padded = AxisFft::at_least(size + filter.extents()[axis] - 1, contiguous, OTHER_COST);
            let cost = |plan: &AxisFft| plan.length() as f64 * (plan.cost() + OTHER_COST);
            AxisFft::new(size, contiguous).filter(|exact| cost(exact) <= REGRID_COST * cost(&padded)).unwrap_or(padded)
        })
    }

    pub fn new(signal: Shape, plans: &[AxisFft; 3], buffers: &mut Buffers) -> Self {
        let extents = plans.each_ref().map(AxisFft::length);
        let axes: [Vec<FftPass>; 3] = std::array::from_fn(|axis| match extents[axis] {
            1 if axis < 2 => Vec::new(),
            _ => FftPass::along(&plans[axis], extents[axis + 1..].iter().product(), buffers),
        });
        let mut passes: Vec<FftPass> = axes.iter().rev().flatten().copied().collect();
        if passes.len() == 1 {
            let line = LineFft::new(1, true).expect("length 1 has a plan");
            passes.extend(FftPass::along(&AxisFft { stages: vec![FftStage { line, span: 1 }] }, 1, buffers));
        }
        let shape = signal.with_extents(extents);
        let mirror = buffers.table(bytemuck::cast_slice(&mirror(shape, plans.each_ref().map(AxisFft::frequencies))));
        Self { shape, axes, passes, mirror }
    }

    /// The number of elements in each of the two intermediate arrays of a filter's transform, for one plane.
    pub fn pruned_scratch(&self, filter: Shape) -> [usize; 2] {
        let [frames, height, width] = self.shape.extents();
        let [taps_t, taps_y, _] = filter.extents();
        [
            if frames * height > 1 { taps_t * taps_y * width } else { 0 },
            if frames > 1 { taps_t * height * width } else { 0 },
        ]
    }

    /// Transforms `planes` packed filters, which begin at element `start` of `filters`, into `spectra`, or back. Each
    /// axis skips the lines that hold no tap. The inverse is scaled, and overwrites `spectra`.
    #[expect(clippy::too_many_arguments)]
    pub fn pruned(
        &self,
        filter: Shape,
        filters: BufferId,
        start: usize,
        scratch: [BufferId; 2],
        spectra: BufferId,
        planes: usize,
        inverse: bool,
    ) -> Vec<Dispatch> {
        let mut extents = filter.extents();
        let mut support = filters;
        let mut dispatches = Vec::new();
        let axes: Vec<usize> = (0..3).rev().filter(|&axis| !self.axes[axis].is_empty()).collect();
        for (step, &axis) in axes.iter().enumerate() {
            let taps = planes * extents.iter().product::<usize>();
            extents[axis] = self.shape.extents()[axis];
            let elements = planes * extents.iter().product::<usize>();
            let inner = extents[axis + 1..].iter().product::<usize>();
            let lines = if step + 1 == axes.len() { spectra } else { scratch[step] };
            let scale = if inverse { 1.0 / extents[axis] as f64 } else { 1.0 };
            let (first, later) = self.axes[axis].split_first().expect("the axis has a pass");
            let dispatch = first
                .dispatch(Kernel::new("admm/fft_pruned").flag("INVERSE", inverse), elements)
                .index("start", if step == 0 { start } else { 0 })
                .index("extent", filter.extents()[axis] * inner)
                .index("origin", filter.origin()[axis] * inner)
                .float("real_scale", scale)
                .float("imaginary_scale", if step == 0 { -scale } else { scale });
            dispatches.push(dispatch.writes(lines, 16 * elements).writes(support, 16 * taps));
            dispatches.extend(later.iter().map(|pass| pass.in_place(lines, elements, Element::Quad, inverse)));
            support = lines;
        }
        if inverse {
            dispatches.reverse();
        }
        dispatches
    }
}
