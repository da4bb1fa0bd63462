//! Vector arithmetic and reductions, whose scalar results stay on the device.

use super::device_limits::TILE;
use super::dispatch::{BufferId, Buffers, Dispatch};
use super::kernel::{Element, Kernel};
use crate::backend::{
    Coefficient, FILTER_VECTORS, FilterVector, FilterWeight, NormConstraint, SAMPLE_VECTORS, SCALARS, SampleVector,
    Scalar, Vector,
};
use crate::model::DictionaryShape;

/// The number of floats in the struct `Sums` of `code_sums.wgsl`.
pub const CODE_SUMS: usize = 12;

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
    /// The filter vectors, with axes (quad, channel, tap).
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
        Self {
            quads,
            taps,
            dictionary,
            filters: std::array::from_fn(|_| buffers.add("filters", 16 * quads * taps)),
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
        let parts = self.samples[vector].iter().copied().chain(self.parts_of(FilterVector::Product.into()));
        buffers.reserve(self.partial_sums, parts.map(|part| 4 * part.count.div_ceil(TILE)).sum());
        buffer
    }

    fn parts_of(&self, vector: Vector) -> Vec<VectorPart> {
        match vector {
            Vector::Filters(vector) => {
                vec![VectorPart {
                    buffer: self.filters[vector as usize],
                    count: 2 * self.quads * self.taps,
                    scale: 1.0,
                }]
            }
            Vector::Samples(vector) => self.samples[vector as usize].clone(),
        }
    }

    pub fn copy(&self, y: BufferId, x: BufferId, count: usize) -> Dispatch {
        self.axpby_buffers(y, 0.0.into(), x, 1.0.into(), count)
    }

    pub fn axpby(&self, y: Vector, keep: Coefficient, x: Vector, add: Coefficient) -> Vec<Dispatch> {
        let pairs = self.parts_of(y).into_iter().zip(self.parts_of(x));
        pairs.map(|(y, x)| self.axpby_buffers(y.buffer, keep, x.buffer, add, y.count)).collect()
    }

    pub fn axpby_buffers(
        &self,
        y: BufferId,
        keep: Coefficient,
        x: BufferId,
        add: Coefficient,
        count: usize,
    ) -> Dispatch {
        let ratio = |factor: Coefficient| {
            factor.ratio.map_or((0, 0), |(numerator, denominator)| (numerator as usize, denominator as usize))
        };
        Dispatch::each(Kernel::new("axpby"), count)
            .index("count", count)
            .float("keep", keep.constant)
            .index("keep_numerator", ratio(keep).0)
            .index("keep_denominator", ratio(keep).1)
            .float("add", add.constant)
            .index("add_numerator", ratio(add).0)
            .index("add_denominator", ratio(add).1)
            .reads(self.scalars, 0)
            .reads(x, 8 * count)
            .writes_or_updates(y, 8 * count, keep.constant != 0.0)
    }

    pub fn dot(&self, pairs: &[(Vector, Vector)], out: Scalar) -> Vec<Dispatch> {
        let mut dispatches = Vec::new();
        let mut partial_count = 0;
        for (x, y) in pairs.iter().flat_map(|&(x, y)| self.parts_of(x).into_iter().zip(self.parts_of(y))) {
            let groups = x.count.div_ceil(TILE);
            dispatches.push(
                Dispatch::groups(reduction("dot").count("TILE", TILE), groups)
                    .index("count", x.count)
                    .index("start", partial_count)
                    .float("scale", x.scale)
                    .reads(x.buffer, 8 * x.count)
                    .reads(y.buffer, 8 * x.count)
                    .writes(self.partial_sums, 4 * groups),
            );
            partial_count += groups;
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

    pub fn axpby_per_filter(
        &self,
        y: FilterVector,
        keep: f64,
        x: FilterVector,
        add: f64,
        weight: FilterWeight,
    ) -> Dispatch {
        let count = self.quads * self.taps;
        let kernel = Kernel::new("axpby_per_filter")
            .count("MULTIPLIER", FilterWeight::Multiplier as usize)
            .count("INVERSE_DIAGONAL", FilterWeight::InverseDiagonal as usize)
            .count("UNUSED", FilterWeight::Unused as usize);
        Dispatch::each(kernel, count)
            .index("count", count)
            .index("taps", self.taps)
            .float("keep", keep)
            .float("add", add)
            .index("weight", weight as usize)
            .reads(self.code_sums, 4 * CODE_SUMS * self.quads)
            .reads(self.weights, 16 * self.quads)
            .reads(self.filters[x as usize], 16 * count)
            .writes_or_updates(self.filters[y as usize], 16 * count, keep != 0.0)
    }

    pub fn normalize(&self, vector: FilterVector, norm: NormConstraint) -> Dispatch {
        Dispatch::groups(reduction("normalize"), self.quads)
            .index("quads", self.quads)
            .index("taps", self.taps)
            .float("min_norm", if norm == NormConstraint::Unit { 0.0 } else { 1.0 })
            .updates(self.filters[vector as usize], 16 * self.quads * self.taps)
            .writes(self.norms, 16 * self.quads)
    }

    pub fn zero_unless_positive(&self, y: FilterVector, [a, b]: [FilterVector; 2]) -> Dispatch {
        let count = self.quads * self.taps;
        Dispatch::each(Kernel::new("zero_unless_positive"), count)
            .index("count", count)
            .reads(self.filters[a as usize], 16 * count)
            .reads(self.filters[b as usize], 16 * count)
            .updates(self.filters[y as usize], 16 * count)
    }

    pub fn subtract_mean(&self, y: FilterVector) -> Dispatch {
        let planes = self.quads * self.dictionary.channels;
        let bytes = 16 * self.quads * self.taps;
        Dispatch::groups(reduction("subtract_mean"), planes)
            .index("planes", planes)
            .index("taps", self.taps / self.dictionary.channels)
            .reads(self.filters[FilterVector::Support as usize], bytes)
            .updates(self.filters[y as usize], bytes)
    }

    /// Fills `code_sums` by adding `partial_count` partial sums for each quad.
    pub fn total_of_codes(&self, partial_count: usize) -> Dispatch {
        self.total(true, self.quads, partial_count, 0)
    }

    /// Returns one dispatch of every kernel that the algebra can run.
    pub fn pipeline_variants(&self) -> Vec<Dispatch> {
        let x = FilterVector::Residual;
        let y = FilterVector::Product;
        let others = vec![
            self.axpby_per_filter(y, 0.0, x, 1.0, FilterWeight::Given),
            self.normalize(y, NormConstraint::Unit),
            self.zero_unless_positive(y, [x; 2]),
            self.subtract_mean(y),
        ];
        [
            self.axpby(y.into(), 1.0.into(), x.into(), 1.0.into()),
            self.dot(&[(x.into(), y.into())], Scalar::Energy),
            others,
        ]
        .concat()
    }

    fn total(&self, of_codes: bool, outputs: usize, count: usize, start: usize) -> Dispatch {
        let (totals, bytes) = if of_codes { (self.code_sums, 4 * CODE_SUMS) } else { (self.scalars, 4) };
        Dispatch::groups(reduction("total").flag("CODE_SUMS", of_codes), outputs)
            .index("outputs", outputs)
            .index("count", count)
            .index("start", start)
            .reads(self.partial_sums, bytes * outputs * count)
            .writes(totals, bytes * outputs)
    }
}

/// The kernel of a shader that is built on `reduce.wgsl`.
fn reduction(shader: &'static str) -> Kernel {
    Kernel::new(shader).with_group_size(64)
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
