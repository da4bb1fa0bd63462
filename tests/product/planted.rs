//! Tests that learning recovers the dictionary that generated the data.

use dcsc_gpu::{LearnOptions, Start};
use ndarray::{ArrayD, ArrayViewD, Dimension};

use crate::support::*;

const FILTERS: usize = 4;

/// The largest |⟨a, b shifted⟩|.
fn best_correlation(a: ArrayViewD<'_, f64>, b: ArrayViewD<'_, f64>) -> f64 {
    let lags: Vec<usize> = a.shape()[1..].iter().map(|size| 2 * size - 1).collect();
    let at_lag = |lag: ndarray::IxDyn| {
        let product = |(tap, value): (ndarray::IxDyn, &f64)| {
            let shifted = (1..a.ndim()).map(|axis| (tap[axis] + lag[axis - 1] + 1).wrapping_sub(a.shape()[axis]));
            b.get(&[tap.slice()[0]].into_iter().chain(shifted).collect::<Vec<_>>()[..]).map_or(0.0, |b| b * value)
        };
        a.indexed_iter().map(product).sum::<f64>().abs()
    };
    ndarray::indices(lags).into_iter().map(at_lag).fold(0.0, f64::max)
}

fn recover(shape: &[usize], size: &[usize], device: Device) {
    for (channels, seed) in [1, 3].into_iter().flat_map(|channels| (0..5).map(move |seed| (channels, 10 * seed))) {
        let planted = unit_filters(noise(&[&[FILTERS, channels], size].concat(), seed));
        // About one code in 200 is nonzero.
        let codes: ArrayD<f64> =
            noise(&[&[2, FILTERS], shape].concat(), seed + 1).mapv(|z| if z.abs() > 2.8 { z / 3.0 } else { 0.0 });
        let start = &planted + 0.3 * unit_filters(noise(planted.shape(), seed + 2));
        let mut options = LearnOptions::default();
        options.solve = device.options(0.1);
        options.start = Some(Start::Dictionary(dictionary(&start)));
        let learned = dcsc_gpu::learn(signals(&reconstruct(&planted, &codes)), &options, &mut |_| {}).unwrap();
        let learned = learned.dictionary.values();
        for filter in planted.outer_iter() {
            let best = learned.outer_iter().map(|found| best_correlation(filter.view(), found)).fold(0.0, f64::max);
            // The starting filters already have a correlation of 0.96.
            assert!(best > 0.99, "{shape:?}, {channels} channels, seed {seed}, {device:?}: {best}");
        }
    }
}

#[test]
fn in_one_dimension() {
    [Device::WorkingSet, Device::Cpu, Device::Vulkan, Device::VulkanWorkingSet]
        .into_iter()
        .for_each(|device| recover(&[2000], &[24], device));
}

#[test]
fn in_two_dimensions() {
    [Device::WorkingSet, Device::Cpu, Device::VulkanWorkingSet]
        .into_iter()
        .for_each(|device| recover(&[40, 48], &[5, 5], device));
}

#[test]
fn in_three_dimensions() {
    [Device::WorkingSet, Device::Cpu, Device::VulkanWorkingSet]
        .into_iter()
        .for_each(|device| recover(&[8, 16, 16], &[3, 3, 4], device));
}
