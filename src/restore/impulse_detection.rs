//! Finds salt-and-pepper noise and hot pixels, so that they can be filled in like missing samples.

use std::collections::HashMap;

use dcsc_base::{Shape, Signal};
use rayon::prelude::*;

/// A sample is an outlier if it lies outside the range of its neighbours by more than `LOCAL_SPREADS` times the width
/// of that range, plus `MEDIAN_SPREADS` times the median width over the signal.
const LOCAL_SPREADS: f64 = 2.0;
const MEDIAN_SPREADS: f64 = 4.0;
/// A value counts as salt or pepper if at least `MIN_COUNT` outliers, and at least `MIN_FRACTION` of all outliers,
/// have that value.
const MIN_COUNT: usize = 5;
const MIN_FRACTION: f64 = 0.1;
/// So does a value in the outer hundredths of the samples that is this many times as common as the values next to it.
const COMMON_RATIO: usize = 10;

/// The indices of the other samples within `reach` along y and x, in the same frame and channel. If there is only one
/// row, the same number of neighbours is taken along x.
fn neighbours(shape: Shape, index: usize, reach: usize) -> impl Iterator<Item = usize> {
    let [_, height, width] = shape.extents();
    let [_, y, x] = shape.position(index);
    let along = if height == 1 { 2 * reach * (reach + 1) } else { reach };
    let around =
        move |middle: usize, reach: usize, size: usize| middle.saturating_sub(reach)..size.min(middle + reach + 1);
    let corner = index - y * width - x;
    around(y, reach, height)
        .flat_map(move |y| around(x, along, width).map(move |x| corner + y * width + x))
        .filter(move |&other| other != index)
}

/// The indices of the samples that lie far outside the range of their neighbours. The range ignores the lowest and the
/// highest neighbour, which may be impulses too.
fn outliers(signal: &Signal, weights: &[f64]) -> Vec<usize> {
    let range = |around: &mut Vec<f64>, index: usize| {
        around.clear();
        around.extend(
            neighbours(signal.shape, index, 1).filter(|&other| weights[other] > 0.0).map(|other| signal.samples[other]),
        );
        around.sort_by(f64::total_cmp);
        let ignored = usize::from(around.len() >= 5);
        (around.len() >= 3 && weights[index] > 0.0).then(|| (around[ignored], around[around.len() - 1 - ignored]))
    };
    let ranges: Vec<Option<(f64, f64)>> = (0..weights.len()).into_par_iter().map_init(Vec::new, range).collect();
    let spreads = ranges.iter().flatten().map(|(low, high)| high - low).filter(|&spread| spread > 0.0);
    let median_spread = dcsc_core::model::median(spreads.collect()).unwrap_or(0.0);
    let is_outlier = |&index: &usize| {
        let sample = signal.samples[index];
        ranges[index].is_some_and(|(low, high)| {
            (sample - high).max(low - sample) > LOCAL_SPREADS * (high - low) + MEDIAN_SPREADS * median_spread
        })
    };
    (0..weights.len()).filter(is_outlier).collect()
}

/// The values near either end of the range that are far more common than the values next to them. Dense impulses hide
/// each other from [`outliers`], but show in this way.
fn common_extremes(signal: &Signal) -> Vec<f64> {
    let mut samples: Vec<f64> = signal.samples_or_nan().filter(|sample| !sample.is_nan()).collect();
    samples.par_sort_unstable_by(f64::total_cmp);
    let runs: Vec<&[f64]> = samples.chunk_by(|a, b| a == b).collect();
    let end = samples.len() / 100;
    let is_common = |&index: &usize| {
        let next_to = [index.wrapping_sub(1), index + 1].into_iter().filter_map(|other| runs.get(other));
        runs[index].len() >= MIN_COUNT.max(end)
            && next_to.into_iter().all(|other| COMMON_RATIO * other.len() < runs[index].len())
    };
    let is_extreme = |&value: &f64| value <= samples[end] || value >= samples[samples.len() - 1 - end];
    (0..runs.len()).filter(is_common).map(|index| runs[index][0]).filter(is_extreme).collect()
}

/// Returns the signal with a mask weight of 0 at each impulse.
pub fn mask_out(signal: Signal) -> Signal {
    let mut weights: Vec<f64> = signal.weights().collect();
    let mut counts = HashMap::new();
    let clear_outliers = outliers(&signal, &weights);
    clear_outliers.iter().for_each(|&index| *counts.entry(signal.samples[index].to_bits()).or_insert(0) += 1);
    counts.retain(|_, count| *count >= MIN_COUNT && *count as f64 >= MIN_FRACTION * clear_outliers.len() as f64);
    let (min, max) = signal.range();
    let impulse_values: Vec<f64> =
        counts.into_keys().map(f64::from_bits).chain([min, max]).chain(common_extremes(&signal)).collect();
    // If most neighbours have the same value, the sample is in a saturated area and is not an impulse.
    let is_isolated = |&index: &usize| {
        let (same, all) = neighbours(signal.shape, index, 3).fold((0, 0), |(same, all), other| {
            (same + usize::from(signal.samples[other] == signal.samples[index]), all + 1)
        });
        2 * same <= all
    };
    let isolated: Vec<usize> = (0..weights.len())
        .into_par_iter()
        .filter(|&index| impulse_values.contains(&signal.samples[index]))
        .filter(is_isolated)
        .collect();
    isolated.into_iter().for_each(|index| weights[index] = 0.0);
    outliers(&signal, &weights).into_iter().for_each(|index| weights[index] = 0.0);
    signal.clone().masked(weights).unwrap_or(signal)
}
