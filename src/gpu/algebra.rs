//! Vector arithmetic and reductions, whose scalar results stay on the device.

use dcsc_core::backend::{
    Coefficient, FILTER_VECTORS, FilterVector, SAMPLE_VECTORS, SCALARS, SampleVector, Scalar, Vector,
};
use dcsc_core::model::DictionaryShape;

use super::device_limits::{MAX_GROUP_SIZE, TILE};
use super::dispatch::{BINDING_ALIGNMENT, BufferId, Buffers, Dispatch};
use super::filter_step::{FilterStep, ratio_indices};
use super::kernel::{Element, Kernel};

/// The part of a vector that lies in one buffer.
#[derive(Clone, Copy)]
struct VectorPart {
    buffer: BufferId,
    /// The length, in pairs of floats.
    count: usize,
    /// The factor that turns a dot product of spectra into the dot product of their samples (Parseval's theorem).
    scale: f64,
}

pub struct Algebra {
    /// The number of quads, ⌈K/4⌉. The last quad is padded with zero filters.
    pub quads: usize,
    /// The number of taps in one filter, over all channels.
    pub taps: usize,
    pub dictionary: DictionaryShape,
    /// All filter vectors, `filter_stride` bytes apart.
    pub all_filters: BufferId,
    pub filter_stride: usize,
    /// Each filter vector, with axes (quad, channel, tap).
    pub filters: [BufferId; FILTER_VECTORS],
    /// Each sample vector has one part for each batch.
    samples: [Vec<VectorPart>; SAMPLE_VECTORS],
    pub scalars: BufferId,
    /// One `Sums` for each quad.
    pub code_sums: BufferId,
    pub weights: BufferId,
    pub norms: BufferId,
    /// The partial sum of each workgroup of a reduction.
    pub partial_sums: BufferId,
}

impl Algebra {
    pub fn new(dictionary: DictionaryShape, buffers: &mut Buffers) -> Self {
        let quads = dictionary.filters.div_ceil(4);
        let taps = dictionary.taps();
        let filter_stride = (16 * quads * taps).next_multiple_of(BINDING_ALIGNMENT);
        let all_filters = buffers.add("filters", FILTER_VECTORS * filter_stride);
        Self {
            all_filters,
            filter_stride,
            quads,
            taps,
            dictionary,
            filters: std::array::from_fn(|vector| all_filters.part(vector * filter_stride, 16 * quads * taps)),
            samples: Default::default(),
            scalars: buffers.add("scalars", 4 * SCALARS),
            code_sums: buffers.add("code sums", 4 * CODE_SUMS * quads),
            weights: buffers.add("weights", 16 * quads),
            norms: buffers.add("norms", 16 * quads),
            partial_sums: buffers.add("partial sums", 0),
        }
    }

    /// Adds the buffers for one batch of each sample vector. Each buffer holds `count` pairs of floats.
    pub fn add_samples(&mut self, buffers: &mut Buffers, count: usize, scale: f64) -> [BufferId; SAMPLE_VECTORS] {
        std::array::from_fn(|vector| self.add_part(buffers, vector, count, scale))
    }

    /// Adds the buffer for one batch of a single sample vector, for a coder that does not use all vectors.
    pub fn add_samples_of(&mut self, buffers: &mut Buffers, vector: SampleVector, count: usize) -> BufferId {
        self.add_part(buffers, vector as usize, count, 1.0)
    }

    fn add_part(&mut self, buffers: &mut Buffers, vector: usize, count: usize, scale: f64) -> BufferId {
        let buffer = buffers.add("signals", 8 * count);
        self.samples[vector].push(VectorPart { buffer, count, scale });
        let partial_count: usize = self.samples[vector].iter().map(|part| part.count.div_ceil(TILE)).sum();
        buffers.reserve(self.partial_sums, 4 * (partial_count + self.quads));
        buffer
    }

    /// The parts of two sample vectors that belong to the same batches.
    fn paired_parts(&self, a: SampleVector, b: SampleVector) -> impl Iterator<Item = (&VectorPart, &VectorPart)> {
        self.samples[a as usize].iter().zip(&self.samples[b as usize])
    }

    pub fn copy(&self, y: BufferId, x: BufferId, count: usize) -> Dispatch {
        self.axpby_buffers(y, 0.0.into(), x, 1.0.into(), count)
    }

    pub fn axpby(&self, y: Vector, keep: Coefficient, x: Vector, add: Coefficient) -> Vec<Dispatch> {
        match (y, x) {
            (Vector::Filters(y), Vector::Filters(x)) => {
                vec![self.filter_step(FilterStep::Axpby { y, keep, x, add, weight: None })]
            }
            (Vector::Samples(y), Vector::Samples(x)) => self
                .paired_parts(y, x)
                .map(|(y, x)| self.axpby_buffers(y.buffer, keep, x.buffer, add, y.count))
                .collect(),
            _ => unreachable!("the vectors are of one kind"),
        }
    }

    pub fn axpby_buffers(
        &self,
        y: BufferId,
        keep: Coefficient,
        x: BufferId,
        add: Coefficient,
        count: usize,
    ) -> Dispatch {
        Dispatch::each(Kernel::new("axpby"), count)
            .index("count", count)
            .float("keep", keep.constant)
            .index("keep_numerator", ratio_indices(keep)[0])
            .index("keep_denominator", ratio_indices(keep)[1])
            .float("add", add.constant)
            .index("add_numerator", ratio_indices(add)[0])
            .index("add_denominator", ratio_indices(add)[1])
            .reads(self.scalars, 0)
            .reads(x, 8 * count)
            .writes_or_updates(y, 8 * count, keep.constant != 0.0)
    }

    pub fn dot(&self, pairs: &[(Vector, Vector)], out: Scalar) -> Vec<Dispatch> {
        let mut dispatches = Vec::new();
        let mut partial_count = 0;
        // The filters come first, so that their step can join the program before it.
        for pair in pairs {
            if let (Vector::Filters(x), Vector::Filters(y)) = *pair {
                dispatches.push(self.filter_step(FilterStep::Dot { x, y, start: partial_count }));
                partial_count += self.quads;
            }
        }
        for pair in pairs {
            let (Vector::Samples(x), Vector::Samples(y)) = *pair else { continue };
            for (x, y) in self.paired_parts(x, y) {
                let groups = x.count.div_ceil(TILE);
                let kernel = Kernel::new("dot").with_group_size(MAX_GROUP_SIZE).count("TURNS", TILE / MAX_GROUP_SIZE);
                dispatches.push(
                    Dispatch::groups(kernel, groups)
                        .index("count", x.count)
                        .index("start", partial_count)
                        .float("scale", x.scale)
                        .reads(x.buffer, 8 * x.count)
                        .reads(y.buffer, 8 * x.count)
                        .writes(self.partial_sums, 4 * groups),
                );
                partial_count += groups;
            }
        }
        dispatches.push(self.total(false, 1, partial_count, out as usize));
        dispatches
    }

    /// output ← scale·mask·source, for `count` pairs of floats.
    pub fn apply_mask(mask: BufferId, source: BufferId, output: BufferId, scale: f64, count: usize) -> Dispatch {
        Dispatch::each(Kernel::new("mask"), count)
            .index("count", count)
            .float("scale", scale)
            .reads(mask, 8 * count)
            .reads(source, 8 * count)
            .writes(output, 8 * count)
    }

    /// Fills `code_sums` by adding `partial_count` partial sums for each quad.
    pub fn total_of_codes(&self, partial_count: usize) -> Dispatch {
        self.total(true, self.quads, partial_count, 0)
    }

    /// Returns one dispatch of every kernel that the algebra can run.
    pub fn pipeline_variants(&self) -> Vec<Dispatch> {
        let [x, y] = [SampleVector::Data, SampleVector::Residual].map(Vector::from);
        let filters = FilterVector::Product.into();
        [self.axpby(y, 1.0.into(), x, 1.0.into()), self.dot(&[(x, y), (filters, filters)], Scalar::Energy)].concat()
    }

    fn total(&self, of_codes: bool, outputs: usize, count: usize, start: usize) -> Dispatch {
        let (totals, bytes) = if of_codes { (self.code_sums, 4 * CODE_SUMS) } else { (self.scalars, 4) };
        Dispatch::groups(Kernel::new("total").with_group_size(64).flag("CODE_SUMS", of_codes), outputs)
            .index("count", count)
            .index("start", start)
            .reads(self.partial_sums, bytes * outputs * count)
            .writes(totals, bytes * outputs)
    }
}

/// Turns the lower triangle of D̂D̂ᴴ at `count` frequencies into the Cholesky factor of D̂D̂ᴴ + I/ρ.
pub fn factor(factors: BufferId, channels: usize, count: usize, rho: f64) -> impl Iterator<Item = Dispatch> {
    (0..channels).map(move |step| {
        let invocations = if step == 0 { 1 } else { channels - step } * count;
        Dispatch::each(Kernel::new("factor").with_element(Element::Complex).count("CHANNELS", channels), invocations)
            .index("count", count)
            .index("step", step)
            .float("inverse_rho", 1.0 / rho)
            .writes(factors, 8 * (step + 2) * invocations)
    })
}

/// The number of floats in the struct `QuadSums` of `quad_sums.wgsl`.
pub const CODE_SUMS: usize = 12;
