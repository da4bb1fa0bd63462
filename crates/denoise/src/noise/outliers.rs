//! Finds salt-and-pepper noise and hot pixels, so that they can be filled in like missing samples.

use std::collections::HashMap;

use dcsc_base::{Shape, Signal, parallel};
use dcsc_core::model::median;

use super::channel::{Channel, MIN_CONTRAST, scattered};
use super::unmeasured::mask_samples;

/// A sample is an outlier if it lies outside the range of its neighbours by more than `LOCAL_SPREADS` times the width
/// of that range, plus `MEDIAN_SPREADS` times the median width over the signal.
const LOCAL_SPREADS: f64 = 2.0;
const MEDIAN_SPREADS: f64 = 4.0;
/// The median width of that range in white noise, in units of σ.
const SPREAD_PER_SIGMA: f64 = 1.7;
const SPREAD_SAMPLES: usize = 2048;
/// A true point of light raises its neighbours, and an outlier does not. So a signal has outliers only if `MIN_SHARP` of
/// them stand out by this many local spreads.
const SHARP_SPREADS: f64 = 6.0;
const MIN_SHARP: f64 = 0.4;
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

/// The range of a sample's neighbours, without the lowest and the highest, which may be impulses too.
fn range_around(all: Channel<'_>, index: usize) -> Option<[f64; 2]> {
    let mut around = [0.0; 8];
    let present = neighbours(all.shape, index, 1).filter(|&other| all.is_present(other));
    let count = around.iter_mut().zip(present).map(|(slot, other)| *slot = all.samples[other]).count();
    around[..count].sort_unstable_by(f64::total_cmp);
    let ignored = usize::from(count >= 5);
    (count >= 3 && all.is_present(index)).then(|| [around[ignored], around[count - 1 - ignored]])
}

struct Outliers {
    /// The index of each, and whether it is sharp.
    found: Vec<(usize, bool)>,
    median_spread: f64,
}

impl Outliers {
    fn find(all: Channel<'_>) -> Self {
        let ranges = scattered(all.samples.len(), SPREAD_SAMPLES).filter_map(|index| range_around(all, index));
        let median_spread = median(ranges.map(|[low, high]| high - low).filter(|&spread| spread > 0.0).collect());
        let median_spread = median_spread.unwrap_or(0.0);
        let margin = MEDIAN_SPREADS * median_spread;
        // An outlier differs by the margin from one of any two neighbours, which few other samples do.
        let stands_out = |&index: &usize| {
            let differs =
                |other: usize| all.samples.get(other).is_none_or(|other| (other - all.samples[index]).abs() > margin);
            differs(index.wrapping_sub(1)) || differs(index + 1)
        };
        let judge = |index: usize| {
            let [low, high] = range_around(all, index)?;
            let excess = (all.samples[index] - high).max(low - all.samples[index]) - margin;
            let is_sharp = high > low && excess > SHARP_SPREADS * (high - low);
            (excess > LOCAL_SPREADS * (high - low)).then_some((index, is_sharp))
        };
        let parts = parallel::of_chunks(all.samples.len(), &|indices| {
            Vec::from_iter(indices.filter(stands_out).filter_map(judge))
        });
        Self { found: parts.flatten().collect(), median_spread }
    }
}

/// Whether the signal has at least `min_count` outliers that are not the signal itself, as points on a flat ground are.
pub fn are_present(signal: &Signal, min_count: usize) -> bool {
    let all = Channel::all(signal);
    let Outliers { found, median_spread } = Outliers::find(all);
    let sharp = found.iter().filter(|(_, is_sharp)| *is_sharp).count();
    sharp >= min_count.max((MIN_SHARP * found.len() as f64) as usize)
        && all.contrast() > MIN_CONTRAST * median_spread / SPREAD_PER_SIGMA
}

/// The values near either end of the range that are far more common than the values next to them. Dense impulses hide
/// each other from [`Outliers::find`], but show in this way.
fn common_extremes(all: Channel<'_>) -> Vec<f64> {
    let mut samples: Vec<f64> = all.scattered().map(|index| all.samples[index]).collect();
    samples.sort_unstable_by(f64::total_cmp);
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

/// Gives each impulse the weight 0, and returns their number.
pub fn mask_out(signal: &mut Signal) -> usize {
    let all = Channel::all(signal);
    let mut counts = HashMap::new();
    let clear_outliers = Outliers::find(all).found;
    clear_outliers.iter().for_each(|&(index, _)| *counts.entry(all.samples[index].to_bits()).or_insert(0) += 1);
    counts.retain(|_, count| *count >= MIN_COUNT && *count as f64 >= MIN_FRACTION * clear_outliers.len() as f64);
    let values: Vec<f64> =
        counts.into_keys().map(f64::from_bits).chain(all.range()).chain(common_extremes(all)).collect();
    // If most neighbours have the same value, the sample is in a saturated area and is not an impulse.
    let is_isolated = |&index: &usize| {
        let (same, count) = neighbours(all.shape, index, 3).fold((0, 0), |(same, count), other| {
            (same + usize::from(all.samples[other] == all.samples[index]), count + 1)
        });
        2 * same <= count
    };
    let is_impulse =
        |index: &usize| values.contains(&all.samples[*index]) && all.is_present(*index) && is_isolated(index);
    let parts = parallel::of_chunks(all.samples.len(), &|indices| Vec::from_iter(indices.filter(is_impulse)));
    let by_value = mask_samples(signal, &parts.flatten().collect::<Vec<_>>());
    let others: Vec<usize> = Outliers::find(Channel::all(signal)).found.into_iter().map(|(index, _)| index).collect();
    by_value + mask_samples(signal, &others)
}
