//! Finds salt and pepper, and hot pixels, so that they can be filled in like holes.

use std::collections::HashMap;

use rayon::prelude::*;

use crate::model::{Shape, Signal};

/// An impulse lies this many times the spread of its neighbours beyond them, plus this many times
/// the spread that is usual in the signal.
const OWN_SPREADS: f64 = 2.0;
const USUAL_SPREADS: f64 = 4.0;
/// A value that so many of the plain impulses have, and such a share, is the salt or the pepper.
const MIN_COUNT: usize = 5;
const MIN_SHARE: f64 = 0.1;

/// The other samples of the same frame and channel, within `reach` on two axes or its square on one.
fn neighbours(shape: Shape, at: usize, reach: usize) -> impl Iterator<Item = usize> {
    let [_, height, width] = shape.extents();
    let [_, y, x] = shape.position(at);
    let along = if height == 1 { 2 * reach * (reach + 1) } else { reach };
    let around =
        move |middle: usize, reach: usize, size: usize| middle.saturating_sub(reach)..size.min(middle + reach + 1);
    let corner = at - y * width - x;
    around(y, reach, height)
        .flat_map(move |y| around(x, along, width).map(move |x| corner + y * width + x))
        .filter(move |&other| other != at)
}

/// The samples that lie far outside the range of their neighbours, of which one on either side may be
/// an impulse too.
fn outliers(signal: &Signal, weights: &[f64]) -> Vec<usize> {
    let range = |around: &mut Vec<f64>, at: usize| {
        around.clear();
        around.extend(
            neighbours(signal.shape, at, 1).filter(|&other| weights[other] > 0.0).map(|other| signal.samples[other]),
        );
        around.sort_by(f64::total_cmp);
        let ignored = usize::from(around.len() >= 5);
        (around.len() >= 3 && weights[at] > 0.0).then(|| (around[ignored], around[around.len() - 1 - ignored]))
    };
    let ranges: Vec<Option<(f64, f64)>> = (0..weights.len()).into_par_iter().map_init(Vec::new, range).collect();
    let spreads = ranges.iter().flatten().map(|(low, high)| high - low).filter(|&spread| spread > 0.0);
    let usual = crate::model::median(spreads.collect()).unwrap_or(0.0);
    let is_outlier = |&at: &usize| {
        let sample = signal.samples[at];
        ranges[at].is_some_and(|(low, high)| {
            (sample - high).max(low - sample) > OWN_SPREADS * (high - low) + USUAL_SPREADS * usual
        })
    };
    (0..weights.len()).filter(is_outlier).collect()
}

/// The signal, with a weight of 0 for each impulse.
pub fn mask_out(signal: Signal) -> Signal {
    let mut weights: Vec<f64> = signal.weights().collect();
    let mut counts = HashMap::new();
    let plain = outliers(&signal, &weights);
    plain.iter().for_each(|&at| *counts.entry(signal.samples[at].to_bits()).or_insert(0) += 1);
    counts.retain(|_, count| *count >= MIN_COUNT && *count as f64 >= MIN_SHARE * plain.len() as f64);
    let (least, most) = signal.range();
    let spices: Vec<f64> = counts.into_keys().map(f64::from_bits).chain([least, most]).collect();
    // Where most samples have such a value, the signal itself is saturated.
    let is_sprinkled = |&at: &usize| {
        let (same, all) = neighbours(signal.shape, at, 3).fold((0, 0), |(same, all), other| {
            (same + usize::from(signal.samples[other] == signal.samples[at]), all + 1)
        });
        2 * same <= all
    };
    let sprinkled: Vec<usize> = (0..weights.len())
        .into_par_iter()
        .filter(|&at| spices.contains(&signal.samples[at]))
        .filter(is_sprinkled)
        .collect();
    sprinkled.into_iter().for_each(|at| weights[at] = 0.0);
    outliers(&signal, &weights).into_iter().for_each(|at| weights[at] = 0.0);
    signal.clone().masked(weights).unwrap_or(signal)
}
