//! Vector arithmetic and reductions. Their scalars stay on the device.

use super::{CODE_SUMS, Plan};
use crate::backend::gpu::dispatch::{BufferId, Dispatch};
use crate::backend::gpu::kernel::{Kernel, TILE};
use crate::backend::{Factor, Filters, Norm, Samples, Scalar, Vector, Weight};

/// One buffer of a vector.
struct Piece {
    buffer: BufferId,
    /// In pairs of floats.
    count: usize,
    /// What makes a dot product of spectra that of their samples (Parseval).
    scale: f64,
}

impl Plan {
    fn pieces(&self, vector: Vector) -> Vec<Piece> {
        match vector {
            Vector::Filters(vector) => {
                vec![Piece { buffer: self.filters[vector as usize], count: 2 * self.quads * self.taps(), scale: 1.0 }]
            }
            Vector::Samples(vector) => (self.batches())
                .map(|(group, batch)| {
                    let volume = group.signal.shape.volume();
                    Piece {
                        buffer: batch.samples[vector as usize],
                        count: self.planes(batch) * volume,
                        scale: 1.0 / volume as f64,
                    }
                })
                .collect(),
        }
    }

    pub fn combine(&self, y: Vector, keep: Factor, x: Vector, add: Factor) -> Vec<Dispatch> {
        let pairs = self.pieces(y).into_iter().zip(self.pieces(x));
        pairs.map(|(y, x)| self.combine_buffers(y.buffer, keep, x.buffer, add, y.count)).collect()
    }

    pub(super) fn combine_buffers(
        &self,
        y: BufferId,
        keep: Factor,
        x: BufferId,
        add: Factor,
        count: usize,
    ) -> Dispatch {
        let ratio = |factor: Factor| factor.ratio.map_or((0, 0), |(above, below)| (above as usize, below as usize));
        Dispatch::each(Kernel::Combine, count)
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
        let (mut dispatches, mut shares) = (Vec::new(), 0);
        for (x, y) in pairs.iter().flat_map(|&(x, y)| self.pieces(x).into_iter().zip(self.pieces(y))) {
            let groups = x.count.div_ceil(TILE);
            dispatches.push(
                Dispatch::groups(Kernel::Dot, groups)
                    .index("count", x.count)
                    .index("start", shares)
                    .float("scale", x.scale)
                    .reads(x.buffer, 8 * x.count)
                    .reads(y.buffer, 8 * x.count)
                    .writes(self.scratch.shares, 4 * groups),
            );
            shares += groups;
        }
        dispatches.push(self.total(false, 1, shares, out as usize));
        dispatches
    }

    pub fn weigh(&self, y: Filters, keep: f64, x: Filters, add: f64, weight: Weight, beta: f64) -> Dispatch {
        let count = self.quads * self.taps();
        Dispatch::each(Kernel::Weigh, count)
            .index("count", count)
            .index("taps", self.taps())
            .float("keep", keep)
            .float("add", add)
            .float("beta", beta)
            .index("weight", weight as usize)
            .reads(self.code_sums, 4 * CODE_SUMS * self.quads)
            .reads(self.weights, 16 * self.quads)
            .reads(self.filters[x as usize], 16 * count)
            .writes_or_updates(self.filters[y as usize], 16 * count, keep != 0.0)
    }

    pub fn normalize(&self, vector: Filters, norm: Norm) -> Dispatch {
        Dispatch::groups(Kernel::Normalize, self.quads)
            .index("quads", self.quads)
            .index("taps", self.taps())
            .float("least", if norm == Norm::Unit { 0.0 } else { 1.0 })
            .updates(self.filters[vector as usize], 16 * self.quads * self.taps())
            .writes(self.norms, 16 * self.quads)
    }

    /// Fills `code_sums`. With `compare`, each `codes` buffer must hold an earlier u.
    pub fn code_norms(&self, beta: f64, rho: f64, compare: bool) -> Vec<Dispatch> {
        let (shares, mut done, mut dispatches) = (self.shares_of_a_quad(), 0, Vec::new());
        for (group, batch) in self.batches() {
            let tiles = batch.members.len() * group.grid.shape.volume().div_ceil(TILE);
            dispatches.extend(group.parts(batch).map(|(slab, maps)| {
                let bytes = 16 * group.elements(batch, slab);
                Dispatch::groups(Kernel::CodeNorms, tiles * slab.quads.len())
                    .index("volume", group.grid.shape.volume())
                    .index("quads", slab.quads.len())
                    .index("examples", batch.members.len())
                    .index("start", slab.quads.start * shares + done)
                    .index("quad_stride", shares)
                    .float("beta", beta)
                    .float("rho", rho)
                    .index("compare", usize::from(compare))
                    .reads(maps.state, bytes)
                    .reads(maps.codes, if compare { bytes } else { 0 })
                    .writes(self.scratch.shares, 4 * CODE_SUMS * tiles * slab.quads.len())
            }));
            done += tiles;
        }
        dispatches.push(self.total(true, self.quads, shares, 0));
        dispatches
    }

    /// The most that any reduction leaves for `total`.
    pub(super) fn share_bytes(&self) -> usize {
        let of_dot = |vector: Vector| self.pieces(vector).iter().map(|piece| piece.count.div_ceil(TILE)).sum::<usize>();
        4 * (CODE_SUMS * self.quads * self.shares_of_a_quad())
            .max(of_dot(Samples::Data.into()) + of_dot(Filters::Product.into()))
    }

    fn shares_of_a_quad(&self) -> usize {
        self.batches().map(|(group, batch)| batch.members.len() * group.grid.shape.volume().div_ceil(TILE)).sum()
    }

    fn total(&self, of_codes: bool, outputs: usize, count: usize, start: usize) -> Dispatch {
        let (totals, bytes) = if of_codes { (self.code_sums, 4 * CODE_SUMS) } else { (self.scalars, 4) };
        Dispatch::groups(Kernel::Total { of_codes }, outputs)
            .index("outputs", outputs)
            .index("count", count)
            .index("start", start)
            .reads(self.scratch.shares, bytes * outputs * count)
            .writes(totals, bytes * outputs)
    }
}
