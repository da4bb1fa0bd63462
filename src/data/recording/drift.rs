//! The baseline of a recording: medians of windows that overlap by half, joined by straight lines.

use std::f64::consts::SQRT_2;

use dcsc_core::model::{Cleaning, median};

use super::spread::Spread;
use super::trace::Trace;

pub const PASSES: usize = 3;
/// The windows for a drift and for an offset, in filter lengths. An event fills at most half of the shorter one.
const DRIFT_WINDOW: usize = 2;
const OFFSET_WINDOW: usize = 64;
const MIN_TAPS: usize = 32;
/// A median of more samples would be no better, so a longer window is sampled.
const MAX_MEDIAN_SAMPLES: usize = 1024;
/// Windows that are this many hops apart have a filter's length between them, so no event is in both.
const INDEPENDENT_HOPS: usize = 3;
/// A baseline is real if such windows correlate by more than this, and by more than three standard errors.
const MIN_CORRELATION: f64 = 0.3;

/// `None` if the steps subtract no baseline.
pub fn window(steps: &Cleaning, taps: usize) -> Option<usize> {
    let lengths = if steps.drift { DRIFT_WINDOW } else { OFFSET_WINDOW };
    (steps.drift || steps.offset).then_some(lengths * taps.max(MIN_TAPS))
}

/// The centre and the median of each window that has enough samples.
fn medians(trace: &Trace<'_>, window: usize) -> Vec<(f64, f64)> {
    let length = trace.samples.len();
    let window = window.min(length);
    let hops = (length - window).div_ceil(window.div_ceil(2));
    let step = window.div_ceil(MAX_MEDIAN_SAMPLES);
    // Evenly spaced samples could meet a rhythm at one phase, so each lies at an irregular place in its step.
    let place = move |index: usize| index * step + (((index * index) as f64 * SQRT_2).fract() * step as f64) as usize;
    let of_window = |hop: usize| {
        let start = hop * (length - window) / hops.max(1);
        let indices = (0..window / step).map(|index| start + place(index)).filter(|&index| trace.is_present(index));
        let centre = indices.clone().sum::<usize>() as f64;
        let samples: Vec<f64> = indices.map(|index| trace.samples[index]).collect();
        let is_enough = hops == 0 || 4 * step * samples.len() >= window;
        Some((centre / samples.len() as f64, median(samples).filter(|_| is_enough)?))
    };
    let mut nodes: Vec<_> = (0..=hops).filter_map(of_window).collect();
    nodes.dedup_by(|later, earlier| later.0 < earlier.0 + window as f64 / 8.0);
    if nodes.is_empty() {
        Vec::from_iter(median(trace.present(0..length).collect()).map(|all| (0.0, all)))
    } else {
        nodes
    }
}

pub fn subtract(trace: &mut Trace<'_>, window: usize, removed: &mut [f64]) {
    let nodes = medians(trace, window);
    let (Some(first), Some(last)) = (nodes.first(), nodes.last()) else { return };
    // The outer lines go on for half a window, and are level in any missing stretch beyond.
    let (start, end) = (first.0 - window as f64 / 2.0, last.0 + window as f64 / 2.0);
    let mut index = 0;
    for (line, pair) in nodes.windows(2.min(nodes.len())).enumerate() {
        let [(from, level), (to, next_level)] = [pair[0], pair[pair.len() - 1]];
        let slope = (next_level - level) / (to - from).max(1.0);
        while index < removed.len() && ((index as f64) < to || line + 2 >= nodes.len()) {
            trace.subtract(index, level + slope * ((index as f64).clamp(start, end) - from), removed);
            index += 1;
        }
    }
}

/// The evidence for a drift in one channel.
#[derive(Default)]
pub struct DriftEvidence {
    /// The sums and the differences of the medians of independent windows.
    sums: Vec<f64>,
    differences: Vec<f64>,
}

impl DriftEvidence {
    pub fn add(&mut self, trace: &Trace<'_>, taps: usize) {
        let levels: Vec<f64> = medians(trace, DRIFT_WINDOW * taps.max(MIN_TAPS)).iter().map(|node| node.1).collect();
        // Any offset of this trace is no drift.
        let offset = median(levels.clone()).unwrap_or(0.0);
        for pair in levels.windows(INDEPENDENT_HOPS + 1) {
            self.sums.push(pair[0] + pair[INDEPENDENT_HOPS] - 2.0 * offset);
            self.differences.push(pair[0] - pair[INDEPENDENT_HOPS]);
        }
    }

    /// The standard deviation of the baseline, from the covariance ¼(σ²(a + b) − σ²(a − b)). It is 0 if that may be chance.
    pub fn deviation(self) -> f64 {
        let standard_error = (2.0 / self.sums.len() as f64).sqrt();
        let variance = |values: Vec<f64>| Spread::of(values).map_or(0.0, |spread| spread.noise.powi(2));
        let [of_sums, of_differences] = [self.sums, self.differences].map(variance);
        let correlation = (of_sums - of_differences) / (of_sums + of_differences);
        let is_real = correlation > (3.0 * standard_error).clamp(MIN_CORRELATION, 0.9) && standard_error < 0.5;
        if is_real { (of_sums - of_differences).sqrt() / 2.0 } else { 0.0 }
    }
}
