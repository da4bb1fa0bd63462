//! Vector arithmetic and reductions. Their scalars stay on the device.

use super::dispatch::{BufferId, Buffers, Dispatch};
use super::kernel::Kernel;
use super::sizes::TILE;
use crate::backend::{
    Coefficient, FILTER_VECTORS, FilterVector, FilterWeight, NormConstraint, Problem, SAMPLE_VECTORS, SCALARS,
    SampleVector, Scalar, Vector,
};

/// The floats of `Sums` in `code_sums.wgsl`.
pub const CODE_SUMS: usize = 12;

/// One buffer of a vector.
#[derive(Clone, Copy)]
struct Piece {
    buffer: BufferId,
    /// In pairs of floats.
    count: usize,
    /// What makes a dot product of spectra that of their samples (Parseval).
    scale: f64,
}

pub struct Algebra {
    /// ⌈K/4⌉. The last quad is filled up with zero filters.
    pub quads: usize,
    /// Of one filter, over all channels.
    pub taps: usize,
    channels: usize,
    /// Axes (quad, channel, tap).
    pub filters: [BufferId; FILTER_VECTORS],
    /// For each batch.
    samples: Vec<[Piece; SAMPLE_VECTORS]>,
    pub scalars: BufferId,
    /// One `Sums` for each quad.
    pub code_sums: BufferId,
    pub weights: BufferId,
    pub norms: BufferId,
    /// The workgroups' shares of a reduction.
    pub shares: BufferId,
}

impl Algebra {
    pub fn new(problem: Problem<'_>, buffers: &mut Buffers) -> Self {
        let quads = problem.filters.div_ceil(4);
        let taps = problem.taps();
        Self {
            quads,
            taps,
            channels: problem.channels,
            filters: std::array::from_fn(|_| buffers.add("filters", 16 * quads * taps)),
            samples: Vec::new(),
            scalars: buffers.add("scalars", 4 * SCALARS),
            code_sums: buffers.add("code sums", 4 * CODE_SUMS * quads),
            weights: buffers.add("weights", 16 * quads),
            norms: buffers.add("norms", 16 * quads),
            shares: buffers.add("shares", 0),
        }
    }

    /// Adds a batch's part of each vector of samples, `count` pairs of floats long.
    pub fn add_samples(&mut self, buffers: &mut Buffers, count: usize, scale: f64) -> [BufferId; SAMPLE_VECTORS] {
        let parts = std::array::from_fn(|_| buffers.add("signals", 8 * count));
        self.samples.push(parts.map(|buffer| Piece { buffer, count, scale }));
        let pieces = [SampleVector::Data.into(), FilterVector::Product.into()]
            .into_iter()
            .flat_map(|vector| self.pieces(vector));
        buffers.reserve(self.shares, pieces.map(|piece| 4 * piece.count.div_ceil(TILE)).sum());
        parts
    }

    fn pieces(&self, vector: Vector) -> Vec<Piece> {
        match vector {
            Vector::Filters(vector) => {
                vec![Piece { buffer: self.filters[vector as usize], count: 2 * self.quads * self.taps, scale: 1.0 }]
            }
            Vector::Samples(vector) => self.samples.iter().map(|pieces| pieces[vector as usize]).collect(),
        }
    }

    pub fn copy(&self, y: BufferId, x: BufferId, count: usize) -> Dispatch {
        self.axpby_buffers(y, 0.0.into(), x, 1.0.into(), count)
    }

    pub fn axpby(&self, y: Vector, keep: Coefficient, x: Vector, add: Coefficient) -> Vec<Dispatch> {
        let pairs = self.pieces(y).into_iter().zip(self.pieces(x));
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
        let ratio =
            |factor: Coefficient| factor.ratio.map_or((0, 0), |(above, below)| (above as usize, below as usize));
        Dispatch::each(Kernel::Axpby, count)
            .index("count", count)
            .float("keep", keep.constant)
            .index("keep_above", ratio(keep).0)
            .index("keep_below", ratio(keep).1)
            .float("add", add.constant)
            .index("add_above", ratio(add).0)
            .index("add_below", ratio(add).1)
            .reads(self.scalars, 0)
            .reads(x, 8 * count)
            .writes_or_updates(y, 8 * count, keep.constant != 0.0)
    }

    pub fn dot(&self, pairs: &[(Vector, Vector)], out: Scalar) -> Vec<Dispatch> {
        let mut dispatches = Vec::new();
        let mut shares = 0;
        for (x, y) in pairs.iter().flat_map(|&(x, y)| self.pieces(x).into_iter().zip(self.pieces(y))) {
            let groups = x.count.div_ceil(TILE);
            dispatches.push(
                Dispatch::groups(Kernel::Dot, groups)
                    .index("count", x.count)
                    .index("start", shares)
                    .float("scale", x.scale)
                    .reads(x.buffer, 8 * x.count)
                    .reads(y.buffer, 8 * x.count)
                    .writes(self.shares, 4 * groups),
            );
            shares += groups;
        }
        dispatches.push(self.total(false, 1, shares, out as usize));
        dispatches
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
        Dispatch::each(Kernel::AxpbyPerFilter, count)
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
        Dispatch::groups(Kernel::Normalize, self.quads)
            .index("quads", self.quads)
            .index("taps", self.taps)
            .float("least", if norm == NormConstraint::Unit { 0.0 } else { 1.0 })
            .updates(self.filters[vector as usize], 16 * self.quads * self.taps)
            .writes(self.norms, 16 * self.quads)
    }

    pub fn zero_unless_positive(&self, y: FilterVector, [a, b]: [FilterVector; 2]) -> Dispatch {
        let count = self.quads * self.taps;
        Dispatch::each(Kernel::ZeroUnlessPositive, count)
            .index("count", count)
            .reads(self.filters[a as usize], 16 * count)
            .reads(self.filters[b as usize], 16 * count)
            .updates(self.filters[y as usize], 16 * count)
    }

    pub fn subtract_mean(&self, y: FilterVector) -> Dispatch {
        let planes = self.quads * self.channels;
        let bytes = 16 * self.quads * self.taps;
        Dispatch::groups(Kernel::SubtractMean, planes)
            .index("planes", planes)
            .index("taps", self.taps / self.channels)
            .reads(self.filters[FilterVector::Support as usize], bytes)
            .updates(self.filters[y as usize], bytes)
    }

    /// Fills `code_sums` from this many shares of each quad.
    pub fn total_of_codes(&self, shares: usize) -> Dispatch {
        self.total(true, self.quads, shares, 0)
    }

    /// A dispatch of every kernel that it can run.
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
        Dispatch::groups(Kernel::Total { of_codes }, outputs)
            .index("outputs", outputs)
            .index("count", count)
            .index("start", start)
            .reads(self.shares, bytes * outputs * count)
            .writes(totals, bytes * outputs)
    }
}

/// Turns the lower triangle of D̂D̂ᴴ at `count` frequencies into the Cholesky factor of D̂D̂ᴴ + I/ρ.
pub fn factor(factors: BufferId, channels: usize, count: usize, rho: f64) -> impl Iterator<Item = Dispatch> {
    (0..channels).map(move |step| {
        let invocations = if step == 0 { 1 } else { channels - step } * count;
        Dispatch::each(Kernel::Factor { channels }, invocations)
            .index("count", count)
            .index("step", step)
            .float("inverse_rho", 1.0 / rho)
            .writes(factors, 8 * (step + 2) * invocations)
    })
}
