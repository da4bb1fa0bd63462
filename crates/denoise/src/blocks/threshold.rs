//! Denoises without a dictionary, by dropping the cosine coefficients of each block that are not well above the noise.

use std::ops::Range;

use dcsc_base::Shape;
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch};

use super::matrix::{self, Row, TILE_COLUMNS, TILE_ROWS, load, product, store};
use super::sums::PatchSums;
use super::{Grid, SPARE_FLOATS, Sums, cube, offsets};
use crate::cosine;

/// The side of a block, for signals with one, two and three axes.
const SIDES: [usize; 3] = [32, 8, 6];
/// The blocks of a row that are transformed together.
const STRIP: usize = 64;
/// The floats of a row of a strip, with room for the last block.
const PITCH: usize = STRIP + 32;

pub fn block_size(axes: usize) -> Shape {
    cube(SIDES[axes - 1], axes)
}

pub fn grid(plane: Shape, origin: [usize; 3]) -> Grid {
    Grid::new(plane, block_size(plane.axes()), [2, 2, 1], origin)
}

/// The DCT of part of a block's axes, and its transpose.
struct Transform {
    length: usize,
    forward: Vec<Row>,
    inverse: Vec<Row>,
}

impl Transform {
    fn new(size: Shape) -> Self {
        let length = size.volume();
        let [mut forward, mut inverse] = [false, true].map(|is_inverse| {
            matrix::from_fn(length, length, |i, j| if is_inverse { cosine(size, j, i) } else { cosine(size, i, j) })
        });
        [&mut forward, &mut inverse].into_iter().for_each(|rows| rows.truncate(length.next_multiple_of(TILE_ROWS)));
        Self { length, forward, inverse }
    }
}

/// The blocks of a row overlap, so they share the transform across their rows.
struct Thresholder<'a> {
    grid: Grid,
    planes: &'a [f32],
    thresholds: &'a [f32],
    across: Transform,
    along: Transform,
}

/// `thresholds` has one value for each channel and frequency. A block that keeps fewer coefficients gets more weight.
pub fn threshold(grid: &Grid, planes: &mut [f32], thresholds: &[f32], sums: &mut Sums) {
    let [frames, height, width] = grid.size.extents();
    let [across, along] = [[frames, height, 1], [1, 1, width]].map(|size| Transform::new(grid.size.with_extents(size)));
    let thresholder = Thresholder { grid: *grid, planes, thresholds, across, along };
    sums.gather(grid, [0; 3], &|ranges, sums| dispatch!(Level::new(), simd => thresholder.add(simd, ranges, sums)));
    sums.apply(grid, 1.0, planes);
}

/// Filters a line that is at least one block long. `limit` gives the threshold of each frequency above 0.
pub fn of_line(samples: &[f64], limit: impl Fn(usize) -> f32) -> Vec<f64> {
    let grid = grid(Shape::new(&[samples.len()]).expect("the line holds a block"), [0; 3]);
    let mut line: Vec<f32> = samples.iter().map(|&sample| sample as f32).chain([0.0; SPARE_FLOATS]).collect();
    let thresholds = Vec::from_iter((0..grid.size.volume()).map(|index| if index == 0 { -1.0 } else { limit(index) }));
    threshold(&grid, &mut line, &thresholds, &mut Sums::new(samples.len()));
    line[..samples.len()].iter().map(|&sample| sample.into()).collect()
}

impl Thresholder<'_> {
    #[inline(always)]
    fn add<S: Simd>(&self, simd: S, [frames, rows, columns]: [Range<usize>; 3], sums: &mut PatchSums) {
        let Self { grid, across, along, .. } = self;
        let row_offsets = |plane: Shape| Vec::from_iter(offsets(plane, grid.size).into_iter().step_by(along.length));
        let (in_plane, in_sums) = (row_offsets(grid.plane), row_offsets(sums.shape));
        let mut lines = vec![[0.0; PITCH]; across.forward.len()];
        let mut dropped = vec![matrix::zeros(along.forward.len()); across.length];
        let mut samples = vec![[0.0; PITCH + 32]; along.forward.len()];
        let width = (STRIP + along.length - 1).next_multiple_of(TILE_COLUMNS);
        for (channel, thresholds) in self.thresholds.chunks_exact(grid.size.volume()).enumerate() {
            for x in columns.clone().step_by(STRIP) {
                let count = STRIP.min(columns.end - x);
                for corner in grid.corners([frames.clone(), rows.clone(), x..x + 1]) {
                    let source = &self.planes[channel * grid.plane.volume() + grid.plane.index(corner)..];
                    product(
                        simd,
                        &across.forward,
                        [across.length, width],
                        #[inline(always)]
                        |row| &source[in_plane[row]..],
                        #[inline(always)]
                        |row, column, values| store::<S>(values, &mut lines[row], column),
                    );
                    let mut weights = self.drop_small(simd, &lines, thresholds, &mut dropped);
                    weights[count..].fill(0.0);
                    for (line, dropped) in lines.iter_mut().zip(&dropped) {
                        self.sum_along(simd, dropped, &weights, &mut samples, &mut line[..width]);
                    }
                    let start = sums.index(channel, corner);
                    let used = (count + along.length - 1).next_multiple_of(TILE_COLUMNS);
                    product(
                        simd,
                        &across.inverse,
                        [across.length, used],
                        #[inline(always)]
                        |row| &lines[row],
                        #[inline(always)]
                        |row, column, values| {
                            if let Some(at) = in_sums.get(row).map(|offset| start + offset + column) {
                                store::<S>(load(simd, &sums.changes, at) - values, &mut sums.changes, at);
                            }
                        },
                    );
                    sums.weights[start..][..count].iter_mut().zip(weights).for_each(|(sum, weight)| *sum += weight);
                }
            }
        }
    }

    /// Writes the coefficients that are below their thresholds, and returns each block's weight.
    #[inline(always)]
    fn drop_small<S: Simd>(
        &self,
        simd: S,
        lines: &[[f32; PITCH]],
        thresholds: &[f32],
        dropped: &mut [Vec<Row>],
    ) -> [f32; STRIP] {
        let mut kept = [0.0; STRIP];
        let (zero, one) = (S::f32s::splat(simd, 0.0), S::f32s::splat(simd, 1.0));
        for ((line, thresholds), dropped) in lines.iter().zip(thresholds.chunks_exact(self.along.length)).zip(dropped) {
            product(
                simd,
                &self.along.forward,
                [self.along.length, STRIP],
                #[inline(always)]
                |sample| &line[sample..],
                #[inline(always)]
                |frequency, column, values| {
                    let is_kept = values.abs().simd_gt(thresholds.get(frequency).copied().unwrap_or(f32::INFINITY));
                    store::<S>(is_kept.select(zero, values), &mut dropped[frequency].0, column);
                    store::<S>(load(simd, &kept, column) + is_kept.select(one, zero), &mut kept, column);
                },
            );
        }
        kept.map(f32::recip)
    }

    /// Inverts the transform along one row of each block, and writes the weighted sum of the blocks to `line`.
    #[inline(always)]
    fn sum_along<S: Simd>(
        &self,
        simd: S,
        coefficients: &[Row],
        weights: &[f32; STRIP],
        samples: &mut [[f32; PITCH + 32]],
        line: &mut [f32],
    ) {
        product(
            simd,
            &self.along.inverse,
            [self.along.length, STRIP],
            #[inline(always)]
            |frequency| &coefficients[frequency].0,
            #[inline(always)]
            |sample, column, values| {
                store::<S>(values * load(simd, weights, column), &mut samples[sample], 32 + column)
            },
        );
        for column in (0..line.len()).step_by(S::f32s::LEN) {
            let mut sum = S::f32s::splat(simd, 0.0);
            for (sample, row) in samples[..self.along.length].iter().enumerate() {
                sum += load(simd, row, 32 + column - sample);
            }
            store::<S>(sum, line, column);
        }
    }
}
