//! The high-pass filter: a signal minus its Tikhonov low-pass.
//!
//! The frequency response of the low-pass is 1 / (1 + w·Σ (2 − 2cos ω)), where the sum is over the axes.

use std::f64::consts::TAU;

use dcsc_base::{Shape, parallel};
use dcsc_core::model::{Border, Normalization};
use rayon::prelude::*;
use rustfft::num_complex::Complex;
use rustfft::{Fft, FftPlanner};

use super::FramePlane;

/// The padding on each side of a frame before the FFT, in samples.
const MARGIN: usize = 16;

pub(super) fn background(frame: &FramePlane<'_>, weight: f64) -> Normalization {
    let blur = frame.masked_blur(|plane| low_pass(frame.shape, &plane, weight));
    Normalization { background: blur(frame.samples.to_vec()), ..Normalization::default() }
}

fn transform(fft: &dyn Fft<f64>, lines: &mut [Complex<f64>]) {
    lines.par_chunks_mut(parallel::CHUNK.next_multiple_of(fft.len())).for_each(|lines| fft.process(lines));
}

fn low_pass(frame: Shape, plane: &[f64], weight: f64) -> Vec<f64> {
    let [_, height, width] = frame.extents();
    let [top, left] = [height, width].map(|size| if size > 1 { MARGIN } else { 0 });
    let rows = height + 2 * top;
    let columns = width + 2 * left;
    let border = Border { inner: frame, outer: frame.with_extents([1, rows, columns]), before: [0, top, left] };
    let mut by_row: Vec<Complex<f64>> = border.extend(plane, None).into_iter().map(Complex::from).collect();
    let mut by_column = by_row.clone();
    let mut planner = FftPlanner::new();
    transform(&*planner.plan_fft_forward(columns), &mut by_row);
    transpose::transpose(&by_row, &mut by_column, columns, rows);
    transform(&*planner.plan_fft_forward(rows), &mut by_column);

    let laplacian_response =
        |size: usize| (0..size).map(move |index| 2.0 - 2.0 * (TAU * index as f64 / size as f64).cos());
    let vertical: Vec<f64> = laplacian_response(rows).collect();
    for (column, horizontal) in by_column.chunks_exact_mut(rows).zip(laplacian_response(columns)) {
        for (value, vertical) in column.iter_mut().zip(&vertical) {
            *value /= (1.0 + weight * (horizontal + vertical)) * (rows * columns) as f64;
        }
    }

    transform(&*planner.plan_fft_inverse(rows), &mut by_column);
    transpose::transpose(&by_column, &mut by_row, rows, columns);
    transform(&*planner.plan_fft_inverse(columns), &mut by_row);
    border.crop(&by_row).into_iter().map(|low| low.re).collect()
}
