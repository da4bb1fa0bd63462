//! FFTs of signal-sized arrays at the signal's exact size, whatever the prime factors of that size.

use dcsc_base::Shape;
use rustfft::FftPlanner;
use rustfft::num_complex::Complex;

use super::{AxisFft, FftPass, mirror};
use crate::gpu::dispatch::{BufferId, Buffers, Dispatch};
use crate::gpu::kernel::{Element, Kernel, root};

/// Bluestein's algorithm: a DFT of any length, computed as a convolution with a chirp at a greater length.
struct Bluestein {
    length: usize,
    chirp: BufferId,
    response: BufferId,
}

struct Axis {
    size: usize,
    inner: usize,
    passes: Vec<FftPass>,
    bluestein: Option<Bluestein>,
}

pub struct SignalFft {
    pub shape: Shape,
    /// The axes, in the order of the forward transform.
    axes: Vec<Axis>,
    /// For t, y and x, the frequency at each position of a spectrum.
    pub frequencies: [Vec<usize>; 3],
}

impl Bluestein {
    fn new(size: usize, plan: &AxisFft, buffers: &mut Buffers) -> Self {
        let length = plan.length();
        let chirp: Vec<Complex<f64>> = (0..size).map(|index| root(index * index, 2 * size)).collect();
        let mut response = vec![Complex::default(); length];
        for (index, value) in chirp.iter().enumerate() {
            response[index] = value.conj() / length as f64;
            response[(length - index) % length] = response[index];
        }
        FftPlanner::new().plan_fft_forward(length).process(&mut response);
        let response: Vec<Complex<f64>> = plan.frequencies().into_iter().map(|frequency| response[frequency]).collect();
        Self { length, chirp: buffers.complex_table(&chirp), response: buffers.complex_table(&response) }
    }

    fn transform(
        &self,
        axis: &Axis,
        array: BufferId,
        elements: usize,
        scratch: BufferId,
        inverse: bool,
    ) -> Vec<Dispatch> {
        let padded = elements / axis.size * self.length;
        let stage = |pass: &FftPass, [enters, convolves, leaves]: [bool; 3]| {
            let ends = usize::from(enters) + usize::from(leaves);
            let kernel = Kernel::new("bluestein")
                .with_element(Element::Complex)
                .flag("ENTERS", enters)
                .flag("CONVOLVES", convolves)
                .flag("LEAVES", leaves);
            let dispatch = pass
                .dispatch(kernel, padded)
                .index("extent", axis.size * axis.inner)
                .index("inner", axis.inner)
                .index("parts", self.length / pass.stage.line.length())
                .float("sign", if inverse { -1.0 } else { 1.0 })
                .reads(self.chirp, 8 * axis.size)
                .reads(self.response, 8 * self.length)
                .writes(array, 8 * elements * ends)
                .writes(scratch, 8 * padded * (2 - ends));
            let multiplies = dispatch.multiplies * (1 + usize::from(convolves));
            vec![dispatch.multiplies(multiplies)]
        };
        let [first, between @ .., last] = &axis.passes[..] else { return stage(&axis.passes[0], [true; 3]) };
        let plain = |inverse: bool| FftPass::all(between, scratch, padded, Element::Complex, inverse);
        let enter = stage(first, [true, false, false]);
        let leave = stage(first, [false, false, true]);
        [enter, plain(false), stage(last, [false, true, false]), plain(true), leave].concat()
    }
}

impl SignalFft {
    /// Along an axis that does not need Bluestein's algorithm, the frequencies are in the same order as in a
    /// `GridFft`.
    pub fn new(shape: Shape, buffers: &mut Buffers) -> Self {
        let extents = shape.extents();
        let mut axes = Vec::new();
        let mut frequencies = extents.map(|size| (0..size).collect());
        for axis in (0..3).rev().filter(|&axis| extents[axis] > 1) {
            let size = extents[axis];
            let inner = extents[axis + 1..].iter().product();
            let plan = AxisFft::new(size, axis == 2).unwrap_or_else(|| AxisFft::at_least(2 * size - 1, axis == 2, 4.0));
            let bluestein = (plan.length() > size).then(|| Bluestein::new(size, &plan, buffers));
            if bluestein.is_none() {
                frequencies[axis] = plan.frequencies();
            }
            axes.push(Axis { size, inner, passes: FftPass::along(&plan, inner, buffers), bluestein });
        }
        Self { shape, axes, frequencies }
    }

    /// Returns, for each position of a spectrum, the position of the opposite frequency.
    pub fn mirror(&self) -> Vec<u32> {
        mirror(self.shape, self.frequencies.clone())
    }

    /// The number of scratch elements that one plane needs.
    pub fn scratch(&self) -> usize {
        let padded = |axis: &Axis| Some(self.shape.volume() / axis.size * axis.bluestein.as_ref()?.length);
        self.axes.iter().filter(|axis| axis.passes.len() > 1).filter_map(padded).max().unwrap_or(0)
    }

    /// Transforms `array` in place. The inverse is not scaled.
    pub fn transform(&self, array: BufferId, planes: usize, scratch: BufferId, inverse: bool) -> Vec<Dispatch> {
        let elements = planes * self.shape.volume();
        let along = |axis: &Axis| match &axis.bluestein {
            Some(bluestein) => bluestein.transform(axis, array, elements, scratch, inverse),
            None => FftPass::all(&axis.passes, array, elements, Element::Complex, inverse),
        };
        self.axes.iter().flat_map(along).collect()
    }
}
