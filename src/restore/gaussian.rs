//! Removes white noise. An ℓ1 fit shrinks what it keeps, so a rough estimate first says where codes
//! should be cheap, and the fit then only guides a Wiener filter.

use std::sync::Arc;

use rayon::prelude::*;

use super::coder::Coder;
use super::{cosines, planes, wiener};
use crate::backend::cpu::correlator;
use crate::error::Result;
use crate::model::{Border, Boundary, Dictionary, L1Weights, Medium, Shape, Signal};
use crate::preprocess;

/// The smoothness of the background, for one, two and three axes.
const SMOOTHNESS: [f64; 3] = [4.5, 4.5, 1.2];
/// In σ: β for one, two and three axes, β for learning, and the correlation that halves a weight.
const BETAS: [f64; 3] = [3.2, 3.2, 6.0];
const LEARNING_BETA: f64 = 2.0;
const KNEE: f64 = 2.3;
const MIN_WEIGHT: f64 = 0.1;
/// The rough estimate's share in the guide of the Wiener filter.
const ROUGH_SHARE: f64 = 0.5;

/// Takes `map` with the colours decorrelated.
fn decorrelated<const N: usize>(
    shape: Shape,
    mut samples: [Vec<f64>; N],
    map: impl Fn([Vec<f64>; N]) -> Vec<f64>,
) -> Vec<f64> {
    samples.iter_mut().for_each(|samples| planes::rotate_colours(shape, samples, false));
    let mut mapped = map(samples);
    planes::rotate_colours(shape, &mut mapped, true);
    mapped
}

/// A first estimate with no dictionary, and its background. The signal must hold a block.
fn rough(signal: &Signal, sigma: f64) -> (Signal, Vec<f64>) {
    let shape = signal.shape;
    let filled = preprocess::fill(signal);
    let rough = decorrelated(shape, [filled], |[noisy]| cosines::threshold(shape, &noisy, sigma));
    let background = planes::background(shape, &rough, SMOOTHNESS[shape.axes() - 1]);
    (signal.with_samples(rough), background)
}

/// Filters learned from the noisy samples would learn their noise.
pub fn lesson(signal: &Signal, sigma: f64) -> (Signal, f64) {
    let border = Border::with_margins(signal.shape, cosines::margins(signal.shape.axes()));
    let (rough, background) = rough(&border.pad(Boundary::Reflect, signal.clone()), sigma);
    let detail = border.crop(&planes::detail(&rough, &background).samples);
    (Signal::new(&signal.name, Medium::Array, signal.shape, detail), LEARNING_BETA * sigma)
}

pub fn remove(coder: &mut Coder<'_>, dictionary: &Dictionary, signal: &Signal, sigma: f64) -> Result<Vec<f64>> {
    let shape = signal.shape;
    let (rough, mut guide) = rough(signal, sigma);
    let details = [signal, &rough].map(|signal| planes::detail(signal, &guide));
    planes::add(&mut guide, 1.0, &fit(coder, dictionary, details, sigma)?);
    guide.iter_mut().zip(&rough.samples).for_each(|(guide, rough)| *guide += ROUGH_SHARE * (rough - *guide));
    let mut noisy = guide.clone();
    planes::keep_known(&mut noisy, signal);
    Ok(decorrelated(shape, [noisy, guide], |[noisy, guide]| wiener::filter(shape, &noisy, &guide, sigma)))
}

/// Dz for the noisy detail, with weights from the rough one.
fn fit(coder: &mut Coder<'_>, dictionary: &Dictionary, mut details: [Signal; 2], sigma: f64) -> Result<Vec<f64>> {
    let shape = details[0].shape;
    let rotates = dictionary.channels == 1 && details[0].mask.iter().all(|mask| shape.all_equal(mask));
    if rotates {
        details.iter_mut().for_each(|detail| planes::rotate_colours(shape, &mut detail.samples, false));
    }
    let channels: Vec<usize> = (0..details[0].channels()).collect();
    let beta = BETAS[shape.axes() - 1] * sigma;
    coder.expect_passes(channels.len() / dictionary.channels);
    let mut fitted = Vec::new();
    for channels in channels.chunks(dictionary.channels) {
        let [noisy, rough] = details.each_ref().map(|detail| detail.select(channels));
        fitted.extend(coder.fit(noisy, dictionary, beta, Some(weights(&rough, dictionary, sigma)))?);
    }
    if rotates {
        planes::rotate_colours(shape, &mut fitted, true);
    }
    Ok(fitted)
}

/// Codes are cheap where the rough estimate looks like their filter, and dear elsewhere.
fn weights(rough: &Signal, dictionary: &Dictionary, sigma: f64) -> L1Weights {
    let weight = |correlation: f64| (MIN_WEIGHT + 1.0 / (1.0 + (correlation / (KNEE * sigma)).powi(2))) as f32;
    let correlate = correlator(dictionary, rough.shape, &rough.samples);
    let volume = rough.shape.volume();
    let mut weights: Arc<[f32]> = std::iter::repeat_n(0.0, dictionary.count() * volume).collect();
    Arc::make_mut(&mut weights).par_chunks_exact_mut(volume).enumerate().for_each(|(filter, map)| {
        map.iter_mut().zip(correlate(filter)).for_each(|(out, correlation)| *out = weight(correlation));
    });
    L1Weights::new("the weights", [&[dictionary.count()], rough.shape.sizes()].concat(), weights)
}
