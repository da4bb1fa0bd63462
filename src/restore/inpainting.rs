//! Fills in missing samples by repeated sparse coding.
//!
//! Each pass improves the background for the next pass, and the result is the mean of the later passes.

use dcsc_base::{Result, Signal};
use dcsc_core::model::{SignalStats, add_scaled};

use super::pass_runner::PassRunner;
use super::sample_ops;
use super::unit_dictionary::UnitDictionary;
use crate::data::preprocess;

/// The weight of the low-pass filter that gives the background.
const SMOOTHNESS: f64 = 1.0;
/// β for filling, as a fraction of the RMS of the detail.
pub const BETA: f64 = 0.12;
/// β for learning, as a fraction of the RMS of the detail.
const LEARNING_BETA: f64 = 3.0;
/// The number of passes at the start that only improve the background.
const WARM_UP_PASSES: usize = 1;
/// The number of passes that are averaged, each with a different variant of the dictionary.
const VARIANTS: usize = 6;

/// Returns the background of `estimate`, the detail (the signal minus that background), and the RMS of the detail.
fn split_background(signal: &Signal, estimate: &[f64]) -> (Vec<f64>, Signal, f64) {
    let background = sample_ops::background(signal.shape, estimate, SMOOTHNESS);
    let detail = sample_ops::detail(signal, &background);
    let rms = SignalStats::of(std::slice::from_ref(&detail)).rms();
    // If the detail is zero, the codes are zero for any β, so any positive RMS will do.
    (background, detail, if rms > 0.0 { rms } else { 1.0 })
}

/// Returns a signal to learn a dictionary from, and the β to learn with. The holes are filled smoothly first, because
/// filters that are learned around many small holes are noisy.
pub fn training_signal(signal: &Signal) -> (Signal, f64) {
    let filled = preprocess::fill(signal);
    let mut smooth = sample_ops::background(signal.shape, &filled, SMOOTHNESS);
    match_known_samples(&mut smooth, signal);
    let (_, detail, rms) = split_background(&signal.with_samples(smooth.clone()), &smooth);
    (detail, LEARNING_BETA * rms)
}

/// Corrects `estimate` by its error at the known samples, and interpolates that correction smoothly over the holes.
fn match_known_samples(estimate: &mut [f64], signal: &Signal) {
    let smooth_error = preprocess::fill(&sample_ops::detail(signal, estimate));
    add_scaled(estimate, 1.0, &smooth_error);
}

/// Returns the signal's samples with the holes filled in.
pub fn fill(runner: &mut PassRunner<'_>, filters: &UnitDictionary, signal: &Signal) -> Result<Vec<f64>> {
    let variants = filters.variant_count(VARIANTS);
    let mut estimate = preprocess::fill(signal);
    runner.expect_passes(WARM_UP_PASSES + variants);
    for pass in 0..WARM_UP_PASSES + variants {
        let (mut fitted, detail, rms) = split_background(signal, &estimate);
        add_scaled(&mut fitted, 1.0, &runner.fit(detail, &filters.variant(pass), BETA * rms, None)?);
        match_known_samples(&mut fitted, signal);
        let fraction = 1.0 / (pass.saturating_sub(WARM_UP_PASSES) + 1) as f64;
        estimate.iter_mut().zip(fitted).for_each(|(mean, fitted)| *mean += fraction * (fitted - *mean));
    }
    sample_ops::keep_known(&mut estimate, signal);
    Ok(estimate)
}
