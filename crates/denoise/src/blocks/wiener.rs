//! A Wiener filter on stacks of similar blocks, as in the last step of Lebrun, Buades and Morel's non-local Bayes.
//!
//! A guide, which is an earlier estimate, decides which blocks are similar and gives their mean and covariance. Let the
//! n rows of G be the guide's blocks less their mean, R the noisy blocks less the guide's, and N the noise's covariance.
//! With H = GN⁻¹ and c = (n − 1)·`noise_fraction`, the filter changes the guide's blocks by (RHᵀ − c)(GHᵀ + c)⁻¹G. So it
//! inverts a matrix of n rows, however large a block is.

use std::ops::Range;

use dcsc_base::Shape;
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use super::matrix::{self, MAX_WIDTH, Row, TILE_COLUMNS, load, multiply, store, trace};
use super::search::Search;
use super::sums::PatchSums;
use super::{Grid, Sums, cube, offsets};

/// The blocks in a stack.
pub const STACK: usize = 32;
/// This fraction of a matrix's trace is added to its diagonal, so that its inverse is accurate in f32.
pub const RIDGE: f32 = 2e-6;

/// The settings of one pass of the filter.
#[derive(Debug, Clone, Copy)]
pub struct WienerPass {
    /// The side of a block, which is even. A block has at most 64 samples.
    pub side: usize,
    /// The step between reference blocks. Each reference block gets one stack.
    pub step: usize,
    /// The noise variance that the filter assumes, as a fraction of the true one. It is usually below 1, because the guide
    /// varies less than the signal.
    pub noise_fraction: f32,
    /// How far along t, y and x to search for similar blocks.
    pub radii: [usize; 3],
    /// The guide gains this multiple of the change that the filter makes to it.
    pub relaxation: f32,
}

impl WienerPass {
    pub fn grid(&self, plane: Shape, origin: [usize; 3]) -> Grid {
        Grid::new(plane, cube(self.side, plane.axes()), [self.step; 3], origin)
    }
}

/// N⁻¹ of each channel for blocks of this size, given each channel's N.
pub fn precisions(covariances: Vec<Vec<f64>>, size: Shape) -> Vec<f32> {
    let length = size.volume();
    let mut inverses = Vec::new();
    for own in covariances {
        let entry = |i: usize, j: usize| if i.max(j) < length { own[i * length + j] } else { f64::from(i == j) };
        let mut rows = matrix::from_fn(MAX_WIDTH, MAX_WIDTH, entry);
        dispatch!(Level::new(), simd => matrix::invert::<_, { MAX_WIDTH / 16 }>(simd, &mut rows));
        inverses.extend(rows[..length].iter().flat_map(|row| &row.0[..length]));
    }
    inverses
}

struct StackFilter<'a> {
    grid: &'a Grid,
    pass: WienerPass,
    noisy: &'a [f32],
    guide: &'a [f32],
    channels: usize,
    precisions: Vec<Vec<Row>>,
}

/// One thread's matrices.
struct Stack {
    guide: Vec<Row>,
    residual: Vec<Row>,
    transposed: Vec<Row>,
    whitened: Vec<Row>,
    gram: Vec<Row>,
    products: Vec<Row>,
}

/// Improves the guide. Blocks are compared in its first channel. `precisions` has N⁻¹ of each channel, or is empty if
/// the noise is white.
pub fn filter(grid: &Grid, pass: WienerPass, noisy: &[f32], guide: &mut [f32], precisions: &[f32], sums: &mut Sums) {
    let length = grid.size.volume();
    let as_rows = |entries: &[f32]| matrix::from_fn(length, length, |i, j| entries[i * length + j].into());
    let precisions = precisions.chunks_exact(length * length).map(as_rows).collect();
    let channels = (guide.len() - super::SPARE_FLOATS) / grid.plane.volume();
    let filter = StackFilter { grid, pass, noisy, guide, channels, precisions };
    sums.gather(grid, pass.radii, &|ranges, sums| match pass.side {
        side if side % 8 == 0 => dispatch!(Level::new(), simd => filter.add::<_, 8>(simd, ranges, sums)),
        6 => dispatch!(Level::new(), simd => filter.add::<_, 6>(simd, ranges, sums)),
        _ => dispatch!(Level::new(), simd => filter.add::<_, 4>(simd, ranges, sums)),
    });
    sums.apply(grid, pass.relaxation, guide);
}

impl StackFilter<'_> {
    /// A block's rows are copied in runs of `RUN` samples.
    #[inline(always)]
    fn add<S: Simd, const RUN: usize>(&self, simd: S, ranges: [Range<usize>; 3], sums: &mut PatchSums) {
        let (plane, size) = (self.grid.plane, self.grid.size);
        let runs = |plane: Shape| Vec::from_iter(offsets(plane, size).into_iter().step_by(RUN));
        let (in_plane, in_sums) = (runs(plane), runs(sums.shape));
        let mut search = Search::new(self.grid, self.pass.radii, self.guide, &in_plane);
        let mut corners = Vec::new();
        let [guide, residual, gram, products] = [(); 4].map(|()| matrix::zeros(STACK));
        let [transposed, whitened] = [(); 2].map(|()| matrix::zeros(size.volume()));
        let mut stack = Stack { guide, residual, transposed, whitened, gram, products };
        for reference in self.grid.corners(ranges) {
            search.find::<S, RUN>(simd, reference, STACK, &mut corners);
            for channel in 0..self.channels {
                for (planes, rows) in [(self.guide, &mut stack.guide), (self.noisy, &mut stack.residual)] {
                    for (row, &corner) in rows.iter_mut().zip(&corners) {
                        let block = &planes[channel * plane.volume() + plane.index(corner)..];
                        for (run, &offset) in row.0.as_chunks_mut::<RUN>().0.iter_mut().zip(&in_plane) {
                            run.copy_from_slice(&block[offset..offset + RUN]);
                        }
                    }
                }
                let (count, precision) = (corners.len(), self.precisions.get(channel));
                let weight = simd.vectorize(
                    #[inline(always)]
                    || stack.filter(simd, count, size.volume(), self.pass.noise_fraction, precision),
                );
                for (row, &corner) in stack.residual.iter().zip(&corners) {
                    let start = sums.index(channel, corner);
                    sums.weights[start] += weight;
                    for (run, offset) in row.0.as_chunks::<RUN>().0.iter().zip(&in_sums) {
                        let sums = &mut sums.changes[start + offset..start + offset + RUN];
                        let added: [f32; RUN] = std::array::from_fn(|x| sums[x] + weight * run[x]);
                        sums.copy_from_slice(&added);
                    }
                }
            }
        }
    }
}

impl Stack {
    /// Takes `count` blocks of the guide and of the noisy signal. Replaces `residual` by the changes, and returns their
    /// weight: a stack that lets less of the noise pass counts for more.
    #[inline(always)]
    fn filter<S: Simd>(
        &mut self,
        simd: S,
        count: usize,
        length: usize,
        fraction: f32,
        precision: Option<&Vec<Row>>,
    ) -> f32 {
        let Self { guide, residual, transposed, whitened, gram, products } = self;
        let width = length.next_multiple_of(TILE_COLUMNS);
        for column in (0..width).step_by(S::f32s::LEN) {
            let mut sum = S::f32s::splat(simd, 0.0);
            for (guide, noisy) in guide[..count].iter().zip(residual.iter_mut()) {
                sum += load(simd, &guide.0, column);
                store::<S>(load(simd, &noisy.0, column) - load(simd, &guide.0, column), &mut noisy.0, column);
            }
            let mean = sum / count as f32;
            for guide in &mut guide[..count] {
                store::<S>(load(simd, &guide.0, column) - mean, &mut guide.0, column);
            }
        }
        // In a signal with too few blocks, the rest of the stack has no effect.
        guide[count..].iter_mut().chain(&mut residual[count..]).for_each(|row| row.0.fill(0.0));
        matrix::transpose(simd, guide, transposed);
        if let Some(precision) = precision {
            multiply(simd, precision, transposed, [length, STACK], whitened);
            std::mem::swap(transposed, whitened);
        }
        multiply(simd, guide, transposed, [length, STACK], gram);
        multiply(simd, residual, transposed, [length, STACK], products);
        let noise = fraction * (count - 1).max(1) as f32;
        let diagonal = noise + RIDGE * trace(gram);
        for (i, (gram, products)) in gram.iter_mut().zip(products.iter_mut()).enumerate() {
            gram.0[i] += diagonal;
            products.0[i] -= noise;
        }
        matrix::invert::<S, { STACK / 16 }>(simd, gram);
        let passed = STACK as f32 - diagonal * trace(gram);
        multiply(simd, products, gram, [STACK; 2], residual);
        std::mem::swap(products, residual);
        multiply(simd, products, guide, [STACK, width], residual);
        (1.0 + passed.max(0.0)).recip()
    }
}
