//! Compares the GPU FFT with RustFFT at every length up to 512, and at several longer lengths.

use rustfft::FftPlanner;
use rustfft::num_complex::Complex;

use super::super::dispatch::Buffers;
use super::super::executor::Executor;
use super::super::fft::{AxisFft, SignalFft};
use super::*;
use crate::verify::{noise, relative_error};

/// Checks the forward and inverse transforms of arrays of `length` × `inner` complex numbers.
fn check(context: &Context, length: usize, inner: usize) {
    const PLANES: usize = 3;
    let mut buffers = Buffers::default();
    let volume = length * inner;
    let fft = SignalFft::new(shape(&[length, inner][..inner.min(2)]), &mut buffers);
    let array = buffers.add("array", 8 * PLANES * volume);
    let scratch = buffers.add("scratch", 8 * PLANES * fft.scratch());
    let [forward, inverse] = [false, true].map(|inverse| fft.transform(array, PLANES, scratch, inverse));
    let mut executor = Executor::new(context, &buffers, &[&forward[..], &inverse].concat()).unwrap();

    let samples = noise(&[&[2 * volume]], PLANES, length as u64).remove(0).samples;
    executor.write(array, &samples.iter().map(|&sample| sample as f32).collect::<Vec<_>>());
    let mut run = |dispatches, scale: f64| -> Vec<f64> {
        executor.run(dispatches);
        executor.read(&[(array, samples.len())]).unwrap().into_iter().map(|value| scale * f64::from(value)).collect()
    };

    let mut expected = Vec::new();
    let order = AxisFft::new(length, inner == 1).map_or((0..length).collect(), |plan| plan.frequencies());
    for plane in samples.chunks_exact(2 * volume) {
        let mut rows: Vec<Complex<f64>> = plane.chunks_exact(2).map(|pair| Complex::new(pair[0], pair[1])).collect();
        let mut columns = rows.clone();
        let mut planner = FftPlanner::new();
        planner.plan_fft_forward(inner).process(&mut rows);
        transpose::transpose(&rows, &mut columns, inner, length);
        planner.plan_fft_forward(length).process(&mut columns);
        let spectrum = (0..volume).map(|at| columns[at % inner * length + order[at / inner]]);
        expected.extend(spectrum.flat_map(|value| [value.re, value.im]));
    }
    let errors =
        [relative_error(&run(forward, 1.0), &expected), relative_error(&run(inverse, 1.0 / volume as f64), &samples)];
    assert!(errors.iter().all(|&error| error <= 2e-6), "{length}x{inner}: {errors:?}");
}

fn check_every_length(inner: usize) {
    let mut device = private_device();
    (1..=512).chain([1009, 1080, 1920, 4096, 10007]).for_each(|length| check(context(&mut device), length, inner));
}

#[test]
fn every_length_along_rows() {
    check_every_length(1);
}

#[test]
fn every_length_down_columns() {
    check_every_length(3);
}
