//! Compares results with the problem written as a dense matrix. These tests need no reference data.

use dcsc_gpu::{LearnOptions, Schedule, Shape};
use ndarray::{Array1, Array2, ArrayD, Dimension};

use crate::support::*;

/// The shapes of the signals and of the filters.
const CASES: [(&[usize], &[usize]); 5] = [
    (&[1, 1, 9, 8], &[3, 1, 3, 4]),
    (&[1, 3, 6, 7], &[2, 3, 2, 3]),
    (&[1, 2, 3, 5, 4], &[5, 2, 2, 3, 3]),
    (&[1, 2, 37], &[3, 2, 6]),
    (&[1, 1, 5, 6], &[1, 1, 5, 6]),
];

fn code_shape(x: &[usize], filters: &[usize]) -> Vec<usize> {
    [&[x[0], filters[0]], &x[2..]].concat()
}

/// The dictionary D as a matrix with a column for each code.
fn matrix(x: &ArrayD<f64>, filters: &ArrayD<f64>) -> Array2<f64> {
    let shape = code_shape(x.shape(), filters.shape());
    let mut matrix = Array2::zeros((x.len(), shape.iter().product()));
    for (index, mut column) in matrix.columns_mut().into_iter().enumerate() {
        let mut impulse = ArrayD::zeros(shape.clone());
        impulse.as_slice_mut().unwrap()[index] = 1.0;
        column.assign(&reconstruct(filters, &impulse).flatten());
    }
    matrix
}

/// Solves a·x = b by Gaussian elimination, which needs no pivoting on a positive definite matrix.
fn solve(mut a: Array2<f64>, mut b: Array1<f64>) -> Array1<f64> {
    for pivot in 0..b.len() {
        let row = a.row(pivot).to_owned();
        let right = b[pivot];
        for other in (0..b.len()).filter(|&other| other != pivot) {
            let factor = a[(other, pivot)] / row[pivot];
            a.row_mut(other).scaled_add(-factor, &row);
            b[other] -= factor * right;
        }
    }
    b / a.diag()
}

#[test]
fn the_paper_schedule_is_admm_on_the_dual() {
    let beta = 0.2;
    let rho = 0.1;
    let iterations = 6;
    for (shape, size) in CASES {
        let x = noise(shape, 1);
        let filters = unit_filters(noise(size, 2));
        let d = matrix(&x, &filters);
        let mut theta = Array1::<f64>::zeros(d.ncols());
        let mut z = Array1::<f64>::zeros(d.ncols());
        for _ in 0..iterations {
            let right = d.dot(&theta) + (d.dot(&z) - x.flatten()) / rho;
            let correlation = d.t().dot(&solve(d.dot(&d.t()) + Array2::<f64>::eye(x.len()) / rho, right));
            theta = (&correlation - &z / rho).clamp(-beta, beta);
            z = z + rho * (&theta - correlation);
        }
        let expected = z.into_shape_with_order(code_shape(shape, size)).unwrap();
        for device in ADMM {
            let mut options = device.options(beta);
            options.schedule = Schedule::Paper;
            options.tolerance = 0.0;
            options.max_iterations = Some(iterations);
            let error = error(&dense(&encode(&x, &filters, &options).codes), &expected);
            assert!(error < device.accuracy(), "{shape:?} {device:?}: {error}");
        }
    }
}

#[test]
fn encode_closes_the_duality_gap() {
    let beta = 0.4;
    for ((shape, size), device) in CASES.iter().flat_map(|&case| DEVICES.map(|device| (case, device))) {
        // `encode` must not normalise these filters, whose norms are not 1.
        let x = noise(shape, 3);
        let filters = 0.4 * noise(size, 4);
        let mut options = device.options(beta);
        options.tolerance = 1e-7;
        let encoded = encode(&x, &filters, &options);
        let z = dense(&encoded.codes);
        let residual = (&x - reconstruct(&filters, &z)).flatten().to_owned();
        let largest = matrix(&x, &filters).t().dot(&residual).abs().fold(beta, |max, &c| c.max(max));
        let feasible = residual * (beta / largest);
        let primal = objective(&x, &filters, &z, beta);
        let dual = feasible.dot(&(&x.flatten() - 0.5 * &feasible));
        assert!(primal - dual < 2e-3 * primal, "{shape:?} {device:?}: {primal} above {dual}");
        assert!((encoded.report.objective / primal - 1.0).abs() < 1e-5, "{shape:?} {device:?}");
    }
}

#[test]
fn learning_ends_at_a_stationary_point_of_the_filters() {
    let x = noise(&[2, 2, 10, 9], 5);
    let beta = 0.8;
    for (device, schedule) in DEVICES.map(|d| (d, Schedule::Fast)).into_iter().chain(ADMM.map(|d| (d, Schedule::Paper)))
    {
        let mut options = LearnOptions::default();
        options.solve = device.options(beta);
        options.filters = Some(3);
        options.filter_size = Shape::new(&[3, 2]);
        options.solve.schedule = schedule;
        options.solve.tolerance = 1e-5;
        let learned = dcsc_gpu::learn(signals(&x), &options, &mut |_| {}).unwrap();
        let filters = learned.dictionary.values();
        let z = dense(&learned.codes);
        let residual = &x - reconstruct(&filters, &z);
        let mut descent = ArrayD::<f64>::zeros(filters.shape());
        for (code, value) in z.indexed_iter() {
            for_each_tap(code.slice(), filters.shape(), z.shape(), |tap, at| descent[tap] += value * residual[at]);
        }
        let direction_error = error(&unit_filters(descent), &filters);
        assert!(direction_error < 0.03, "{device:?} {schedule:?}: {direction_error}");
    }
}
