//! Compares the SIMD kernels with their definitions, in f64.

use dcsc_base::Shape;
use dcsc_core::model::dot;
use dcsc_core::solver::cg::{Matrix, Stop};

use super::wiener::{self, STACK, WienerPass};
use super::{Grid, SPARE_FLOATS, Sums, offsets, threshold};
use crate::cosine;
use crate::noise::{GaussianNoise, Spectrum};

fn plane(shape: Shape, seed: usize) -> Vec<f32> {
    let sample = |index: usize| 4.0 * ((index * index + seed) as f64 * 2f64.sqrt()).fract() as f32;
    (0..shape.volume()).map(sample).chain([0.0; SPARE_FLOATS]).collect()
}

fn block(grid: &Grid, plane: &[f32], corner: [usize; 3]) -> Vec<f64> {
    offsets(grid.plane, grid.size).iter().map(|offset| plane[grid.plane.index(corner) + offset].into()).collect()
}

/// Checks that `found` is `before` plus the weighted mean of the changes, each of which has a corner and a weight.
fn assert_is_mean(grid: &Grid, before: &[f32], found: &[f32], changes: Vec<([usize; 3], f64, Vec<f64>)>) {
    let mut sums = vec![[0.0; 2]; grid.plane.volume()];
    for (corner, weight, change) in changes {
        for (offset, change) in offsets(grid.plane, grid.size).into_iter().zip(change) {
            let [sum, total] = &mut sums[grid.plane.index(corner) + offset];
            (*sum, *total) = (*sum + weight * change, *total + weight);
        }
    }
    for (index, [sum, total]) in sums.into_iter().enumerate() {
        let change = f64::from(found[index] - before[index]);
        assert!((change - sum / total).abs() < 5e-3, "{} at {index}: {change}, {}", grid.plane, sum / total);
    }
}

#[test]
fn the_thresholds_drop_the_small_coefficients() {
    for sizes in [&[32][..], &[2100], &[9, 140], &[61, 9], &[7, 8, 9]] {
        let shape = Shape::new(sizes).unwrap();
        let (grid, noisy) = (threshold::grid(shape, [1, 3, 5]), plane(shape, 0));
        let length = grid.size.volume();
        // Some coefficients of these samples are whole numbers, and rounding would decide a tie.
        let thresholds =
            Vec::from_iter((0..length).map(|index| if index == 0 { -1.0 } else { 1.1 + (index % 3) as f32 }));
        let basis = Vec::from_iter((0..length).map(|k| Vec::from_iter((0..length).map(|at| cosine(grid.size, k, at)))));
        let change = |corner: [usize; 3]| {
            let block = block(&grid, &noisy, corner);
            let all = basis.iter().map(|atom| (atom, dot(atom, &block))).zip(&thresholds);
            let small = Vec::from_iter(all.filter(|((_, value), limit)| value.abs() <= f64::from(**limit)));
            let change = (0..length).map(|at| -small.iter().map(|((atom, value), _)| atom[at] * value).sum::<f64>());
            (corner, 1.0 / (length - small.len()) as f64, change.collect())
        };
        let mut found = noisy.clone();
        threshold::threshold(&grid, &mut found, &thresholds, &mut Sums::new(shape.volume()));
        assert_is_mean(&grid, &noisy, &found, grid.all_corners().map(change).collect());
    }
}

struct Dense<'a>(&'a [f64]);

impl Matrix for Dense<'_> {
    fn multiply(&mut self, x: &[f64], product: &mut [f64]) -> dcsc_base::Result<()> {
        product.iter_mut().zip(self.0.chunks_exact(x.len())).for_each(|(product, row)| *product = dot(row, x));
        Ok(())
    }
}

/// Each block y becomes m + C(C + N)⁻¹(y − m), where m and C belong to the guide's nearest blocks.
#[test]
fn the_wiener_filter_has_the_usual_form() {
    for (sizes, side, radii) in [(&[50][..], 24, [0, 0, 40]), (&[15, 21], 6, [0, 5, 9]), (&[5, 8, 8], 4, [1, 2, 2])] {
        let shape = Shape::new(sizes).unwrap();
        let pass = WienerPass { side, step: side, noise_fraction: 0.8, radii, relaxation: 1.0 };
        let (grid, noisy, guide) = (pass.grid(shape, [0; 3]), plane(shape, 0), plane(shape, 1));
        let (length, every) = (grid.size.volume(), Grid::new(shape, grid.size, [1; 3], [0; 3]));
        let spectrum = Spectrum::new(shape.axes(), |[_, y, x]| 1.0 / (0.5 + y + x));
        let noise = GaussianNoise::correlated(vec![spectrum.clone()], false);
        let mut changes = Vec::new();
        for reference in grid.all_corners() {
            let own = block(&grid, &guide, reference);
            let distance = |corner: &[usize; 3]| {
                let squares = block(&grid, &guide, *corner).into_iter().zip(&own).map(|(a, b)| (a - b).powi(2));
                // The search ignores the last bits of a distance.
                (squares.sum::<f64>() as f32).to_bits() >> super::INDEX_BITS
            };
            let is_near =
                |corner: &[usize; 3]| (0..3).all(|axis| corner[axis].abs_diff(reference[axis]) <= radii[axis]);
            let mut stack = Vec::from_iter(every.all_corners().filter(is_near));
            stack.sort_by_key(distance);
            stack.truncate(STACK);
            let (count, blocks) =
                (stack.len() as f64, Vec::from_iter(stack.iter().map(|&at| block(&grid, &guide, at))));
            let mean = Vec::from_iter((0..length).map(|i| blocks.iter().map(|block| block[i]).sum::<f64>() / count));
            let entry =
                |i: usize, j: usize| blocks.iter().map(|own| (own[i] - mean[i]) * (own[j] - mean[j])).sum::<f64>();
            let covariance =
                Vec::from_iter((0..length * length).map(|at| entry(at / length, at % length) / (count - 1.0)));
            let with_noise = covariance.iter().zip(spectrum.matrix(grid.size));
            let total = Vec::from_iter(with_noise.map(|(signal, own)| signal + 0.8 * own / noise.sigma.powi(2)));
            let filter = |y: Vec<f64>| {
                let mut solution = vec![0.0; length];
                Dense(&total).solve(&mut solution, y, 200, Stop::Relative(1e-14)).unwrap();
                Vec::from_iter(covariance.chunks_exact(length).map(|row| dot(row, &solution)))
            };
            let passed: f64 = (0..length).map(|i| filter((0..length).map(|j| f64::from(i == j)).collect())[i]).sum();
            for (&corner, own) in stack.iter().zip(&blocks) {
                let filtered = filter(block(&grid, &noisy, corner).iter().zip(&mean).map(|(y, m)| y - m).collect());
                changes.push((
                    corner,
                    1.0 / (1.0 + passed),
                    (0..length).map(|i| mean[i] + filtered[i] - own[i]).collect(),
                ));
            }
        }
        let (mut found, precisions) = (guide.clone(), wiener::precisions(noise.covariances(grid.size), grid.size));
        wiener::filter(&grid, pass, &noisy, &mut found, &precisions, &mut Sums::new(shape.volume()));
        assert_is_mean(&grid, &guide, &found, changes);
    }
}
