//! Removes white Gaussian noise.
//!
//! An ℓ1 fit shrinks the coefficients that it keeps. To reduce this bias, an initial estimate lowers the ℓ1 weights of
//! likely codes, and the fit serves only as the guide of a Wiener filter.

use rayon::prelude::*;

use super::pass_runner::PassRunner;
use super::{dct, sample_ops, wiener};
use crate::backend::cpu::correlator;
use crate::data::preprocess;
use crate::error::Result;
use crate::model::{Border, Boundary, Dictionary, L1Weights, Medium, Shape, Signal};

/// The weight of the low-pass filter that gives the background, for signals with one, two and three axes.
const SMOOTHNESS: [f64; 3] = [4.5, 4.5, 1.2];
/// β in units of σ, for signals with one, two and three axes.
const BETAS: [f64; 3] = [3.2, 3.2, 6.0];
/// β for learning, in units of σ.
const LEARNING_BETA: f64 = 2.0;
/// The correlation, in units of σ, at which the variable part of an ℓ1 weight is halved.
const HALF_WEIGHT_CORRELATION: f64 = 2.3;
const MIN_WEIGHT: f64 = 0.1;
/// The fraction of the Wiener filter's guide that comes from the initial estimate.
const INITIAL_FRACTION: f64 = 0.5;

/// Decorrelates the colours of `samples`, applies `map`, and converts the result back to the original colours.
fn with_decorrelated_colours<const N: usize>(
    shape: Shape,
    mut samples: [Vec<f64>; N],
    map: impl Fn([Vec<f64>; N]) -> Vec<f64>,
) -> Vec<f64> {
    samples.iter_mut().for_each(|samples| sample_ops::rotate_colours(shape, samples, false));
    let mut mapped = map(samples);
    sample_ops::rotate_colours(shape, &mut mapped, true);
    mapped
}

/// Returns an estimate that needs no dictionary, and that estimate's background. The signal must be at least as large
/// as a DCT block.
fn initial_estimate(signal: &Signal, sigma: f64) -> (Signal, Vec<f64>) {
    let shape = signal.shape;
    let filled = preprocess::fill(signal);
    let initial = with_decorrelated_colours(shape, [filled], |[noisy]| dct::threshold(shape, &noisy, sigma));
    let background = sample_ops::background(shape, &initial, SMOOTHNESS[shape.axes() - 1]);
    (signal.with_samples(initial), background)
}

/// Returns a signal to learn a dictionary from, and the β to learn with. The signal comes from the initial estimate,
/// because filters that are learned from noisy samples contain noise.
pub fn training_signal(signal: &Signal, sigma: f64) -> (Signal, f64) {
    let border = Border::with_margins(signal.shape, dct::margins(signal.shape.axes()));
    let (initial, background) = initial_estimate(&border.pad(Boundary::Reflect, signal.clone()), sigma);
    let detail = border.crop(&sample_ops::detail(&initial, &background).samples);
    (Signal::new(&signal.name, Medium::Array, signal.shape, detail), LEARNING_BETA * sigma)
}

/// Returns the denoised samples. `sigma` is the standard deviation of the noise.
pub fn remove_gaussian_noise(
    runner: &mut PassRunner<'_>,
    dictionary: &Dictionary,
    signal: &Signal,
    sigma: f64,
) -> Result<Vec<f64>> {
    let shape = signal.shape;
    let (initial, mut guide) = initial_estimate(signal, sigma);
    let details = [signal, &initial].map(|signal| sample_ops::detail(signal, &guide));
    sample_ops::add_scaled(&mut guide, 1.0, &fit(runner, dictionary, details, sigma)?);
    guide.iter_mut().zip(&initial.samples).for_each(|(guide, initial)| *guide += INITIAL_FRACTION * (initial - *guide));
    let mut noisy = guide.clone();
    sample_ops::keep_known(&mut noisy, signal);
    Ok(with_decorrelated_colours(shape, [noisy, guide], |[noisy, guide]| wiener::filter(shape, &noisy, &guide, sigma)))
}

/// Codes the noisy detail `details[0]` and returns Dz. The ℓ1 weights come from the initial estimate's detail,
/// `details[1]`.
fn fit(runner: &mut PassRunner<'_>, dictionary: &Dictionary, mut details: [Signal; 2], sigma: f64) -> Result<Vec<f64>> {
    let shape = details[0].shape;
    let rotates = dictionary.channels == 1 && details[0].mask.iter().all(|mask| shape.planes_are_equal(mask));
    if rotates {
        details.iter_mut().for_each(|detail| sample_ops::rotate_colours(shape, &mut detail.samples, false));
    }
    let channels: Vec<usize> = (0..details[0].channels()).collect();
    let beta = BETAS[shape.axes() - 1] * sigma;
    runner.expect_passes(channels.len() / dictionary.channels);
    let mut fitted = Vec::new();
    for channels in channels.chunks(dictionary.channels) {
        let [noisy, initial] = details.each_ref().map(|detail| detail.select(channels));
        fitted.extend(runner.fit(noisy, dictionary, beta, Some(l1_weights(&initial, dictionary, sigma)))?);
    }
    if rotates {
        sample_ops::rotate_colours(shape, &mut fitted, true);
    }
    Ok(fitted)
}

/// Returns weights that are small where the initial estimate correlates with the code's filter, and large elsewhere.
fn l1_weights(initial: &Signal, dictionary: &Dictionary, sigma: f64) -> L1Weights {
    let weight = |correlation: f64| {
        (MIN_WEIGHT + 1.0 / (1.0 + (correlation / (HALF_WEIGHT_CORRELATION * sigma)).powi(2))) as f32
    };
    let correlate = correlator(dictionary, initial.shape, &initial.samples);
    let volume = initial.shape.volume();
    let mut weights = vec![0.0; dictionary.count() * volume];
    weights.par_chunks_exact_mut(volume).with_max_len(1).enumerate().for_each(|(filter, map)| {
        map.iter_mut().zip(correlate(filter)).for_each(|(out, correlation)| *out = weight(correlation));
    });
    L1Weights::new("the weights", [&[dictionary.count()], initial.shape.sizes()].concat(), weights)
}
