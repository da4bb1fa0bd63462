//! Fills holes. Each fit improves the background for the next, and the result is a mean of the later ones.

use super::coder::Coder;
use super::filters::Filters;
use super::planes;
use crate::error::Result;
use crate::model::Signal;
use crate::preprocess;

const SMOOTHNESS: f64 = 1.0;
/// β for filling and for learning, as shares of the detail's RMS.
pub const BETA: f64 = 0.15;
const LEARNING_BETA: f64 = 3.0;
/// The fits that only improve the background, and the variants of the dictionary that follow.
const WARM_UP: usize = 1;
const VARIANTS: usize = 4;

/// The background of an `estimate`, the detail over it, and that detail's RMS.
fn split(signal: &Signal, estimate: &[f64]) -> (Vec<f64>, Signal, f64) {
    let background = planes::background(signal.shape, estimate, SMOOTHNESS);
    let detail = planes::detail(signal, &background);
    let rms = Signal::rms(std::slice::from_ref(&detail));
    // Zero detail has zero codes at any β.
    (background, detail, if rms > 0.0 { rms } else { 1.0 })
}

/// Filters learned around many small holes come out rough, so they see the holes smoothly filled.
pub fn lesson(signal: &Signal) -> (Signal, f64) {
    let filled = preprocess::fill(signal);
    let mut smooth = planes::background(signal.shape, &filled, SMOOTHNESS);
    meet_known(&mut smooth, signal);
    let (_, detail, rms) = split(&signal.with_samples(smooth.clone()), &smooth);
    (detail, LEARNING_BETA * rms)
}

/// Spreads what an estimate misses at the known samples smoothly over the holes.
fn meet_known(estimate: &mut [f64], signal: &Signal) {
    let missed = preprocess::fill(&planes::detail(signal, estimate));
    planes::add(estimate, 1.0, &missed);
}

pub fn fill(coder: &mut Coder<'_>, filters: &Filters, signal: &Signal) -> Result<Vec<f64>> {
    let variants = filters.variants(VARIANTS);
    let mut estimate = preprocess::fill(signal);
    coder.expect_passes(WARM_UP + variants);
    for pass in 0..WARM_UP + variants {
        let (mut fitted, detail, rms) = split(signal, &estimate);
        planes::add(&mut fitted, 1.0, &coder.fit(detail, &filters.variant(pass), BETA * rms, None)?);
        meet_known(&mut fitted, signal);
        let share = 1.0 / (pass.saturating_sub(WARM_UP) + 1) as f64;
        estimate.iter_mut().zip(fitted).for_each(|(mean, fitted)| *mean += share * (fitted - *mean));
    }
    planes::keep_known(&mut estimate, signal);
    Ok(estimate)
}
