//! Removes Gaussian noise.
//!
//! An ℓ1 fit shrinks the coefficients that it keeps. To reduce this bias, an initial estimate lowers the ℓ1 weights of
//! likely codes, and the fit serves only as the guide of a Wiener filter.

use dcsc_base::{Medium, Result, Shape, Signal};
use dcsc_core::backend::cpu::correlator;
use dcsc_core::model::{Border, Boundary, Dictionary, L1Weights, add_scaled};
use rayon::prelude::*;

use super::pass_runner::PassRunner;
use super::spectrum::GaussianNoise;
use super::wiener::{self, WienerPass};
use super::{dct, sample_ops};
use crate::data::preprocess;

/// The weight of the low-pass filter that gives the background, for signals with one, two and three axes.
const SMOOTHNESS: [f64; 3] = [4.5, 4.5, 1.2];
/// β in units of σ, for signals with one, two and three axes.
const BETAS: [f64; 3] = [3.2, 2.4, 6.0];
/// β for learning, in units of σ.
const LEARNING_BETA: f64 = 2.0;
/// The correlation, in units of σ, at which the variable part of an ℓ1 weight is halved.
const HALF_WEIGHT_CORRELATION: f64 = 2.3;
const MIN_WEIGHT: f64 = 0.1;
/// The fraction of the Wiener filter's guide that comes from the initial estimate, for one, two and three axes.
const INITIAL_FRACTIONS: [f64; 3] = [0.5, 0.4, 0.5];
/// The passes of the Wiener filter, for signals with one, two and three axes. Each pass guides the next.
const WIENER_PASSES: [&[WienerPass]; 3] = [
    &[WienerPass { side: 24, step: 4, blocks: 64, noise_fraction: 0.7, radii: [0, 0, 1000], relaxation: 1.0 }],
    &[
        WienerPass { side: 8, step: 6, blocks: 40, noise_fraction: 0.85, radii: [0, 20, 31], relaxation: 1.2 },
        WienerPass { side: 8, step: 6, blocks: 40, noise_fraction: 0.85, radii: [0, 20, 31], relaxation: 1.2 },
        WienerPass { side: 6, step: 4, blocks: 28, noise_fraction: 0.8, radii: [0, 12, 12], relaxation: 1.2 },
        WienerPass { side: 4, step: 3, blocks: 20, noise_fraction: 0.7, radii: [0, 7, 7], relaxation: 0.6 },
    ],
    &[WienerPass { side: 4, step: 3, blocks: 64, noise_fraction: 0.7, radii: [3, 6, 6], relaxation: 1.0 }],
];
/// The noise fraction of the last pass for smoothed noise. Cameras smooth the flat parts in which the noise is
/// measured, and leave more noise near edges.
const CAMERA_NOISE_FRACTION: f64 = 1.8;

/// β of plain sparse coding, in units of σ.
const PLAIN_BETA: f64 = 2.5;
/// The step between the samples of the smaller copy, and the weight of the low-pass filter that prevents its aliasing.
const COARSE_STEP: usize = 4;
const COARSE_SMOOTHNESS: f64 = 1.0;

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
fn initial_estimate(signal: &Signal, noise: &GaussianNoise) -> (Signal, Vec<f64>) {
    let shape = signal.shape;
    let filled = preprocess::fill(signal);
    let initial = with_decorrelated_colours(shape, [filled], |[noisy]| dct::threshold(shape, &noisy, noise));
    let background = sample_ops::background(shape, &initial, SMOOTHNESS[shape.axes() - 1]);
    (signal.with_samples(initial), background)
}

/// Returns a signal to learn a dictionary from, and the β to learn with. The signal comes from the initial estimate,
/// because filters that are learned from noisy samples contain noise.
pub fn training_signal(signal: &Signal, noise: &GaussianNoise) -> (Signal, f64) {
    let border = Border::with_margins(signal.shape, dct::margins(signal.shape.axes()));
    let (initial, background) = initial_estimate(&border.pad(Boundary::Reflect, signal.clone()), noise);
    let detail = border.crop(&sample_ops::detail(&initial, &background).samples);
    (Signal::new(&signal.name, Medium::Array, signal.shape, detail), LEARNING_BETA * noise.sigma)
}

/// Returns the denoised samples of a tile that is padded by `border`, and lies at `origin` in its signal.
pub fn remove_gaussian_noise(
    runner: &mut PassRunner<'_>,
    dictionary: &Dictionary,
    signal: &Signal,
    border: &Border,
    noise: &GaussianNoise,
    origin: [usize; 3],
) -> Result<Vec<f64>> {
    let shape = signal.shape;
    let (initial, mut guide) = initial_estimate(signal, noise);
    let [noisy, likely] = [signal, &initial].map(|signal| sample_ops::detail(signal, &guide));
    let beta = BETAS[shape.axes() - 1];
    add_scaled(&mut guide, 1.0, &fit(runner, dictionary, noisy, Some(likely), noise, beta)?);
    let fraction = INITIAL_FRACTIONS[shape.axes() - 1];
    guide.iter_mut().zip(initial.samples).for_each(|(guide, initial)| *guide += fraction * (initial - *guide));
    // The circular fit mixes opposite margins, and the search for similar blocks would carry that error inwards.
    guide = border.extend(&border.crop(&guide), None);
    let mut noisy = guide.clone();
    sample_ops::keep_known(&mut noisy, signal);
    Ok(with_decorrelated_colours(shape, [noisy, guide], |[noisy, mut guide]| {
        let passes = WIENER_PASSES[shape.axes() - 1];
        for (index, mut pass) in passes.iter().copied().enumerate() {
            if index + 1 == passes.len() && noise.is_smoothed {
                pass = WienerPass { noise_fraction: CAMERA_NOISE_FRACTION, relaxation: 1.0, ..pass };
            }
            guide = wiener::filter(shape, &noisy, &guide, noise, pass, origin);
        }
        remove_coarse_noise(shape, &mut guide, noise);
        guide
    }))
}

/// Correlated colour noise is strongest at frequencies that are too low for the blocks. It is nearly white there, so it is
/// removed from a smaller copy of each colour difference.
fn remove_coarse_noise(shape: Shape, samples: &mut [f64], noise: &GaussianNoise) {
    let coarse = shape.with_extents(shape.extents().map(|size| size.div_ceil(COARSE_STEP)));
    let border = Border::with_margins(coarse, dct::margins(shape.axes()));
    for (plane, spectrum) in samples.chunks_exact_mut(shape.volume()).zip(&noise.spectra).skip(1) {
        let smooth = sample_ops::background(shape, plane, COARSE_SMOOTHNESS);
        let fine_index = |index: usize| shape.index(coarse.position(index).map(|at| COARSE_STEP * at));
        let small =
            border.extend(&(0..coarse.volume()).map(|index| smooth[fine_index(index)]).collect::<Vec<_>>(), None);
        let sigma = spectrum.at(0.0, 0.0) / COARSE_STEP as f64;
        let mut correction = dct::threshold(border.outer, &small, &GaussianNoise::white(sigma));
        add_scaled(&mut correction, -1.0, &small);
        let correction = border.crop(&correction);
        let nearest = |index: usize| {
            let at = shape.position(index);
            coarse.index(
                [0, 1, 2].map(|axis| ((at[axis] + COARSE_STEP / 2) / COARSE_STEP).min(coarse.extents()[axis] - 1)),
            )
        };
        let enlarged: Vec<f64> = (0..shape.volume()).map(|index| correction[nearest(index)]).collect();
        add_scaled(plane, 1.0, &sample_ops::background(shape, &enlarged, COARSE_SMOOTHNESS));
    }
}

/// Plain sparse coding: returns the background plus Dz, where z has no ℓ1 weights.
pub fn code_sparsely(
    runner: &mut PassRunner<'_>,
    dictionary: &Dictionary,
    signal: &Signal,
    noise: &GaussianNoise,
) -> Result<Vec<f64>> {
    let mut restored =
        sample_ops::background(signal.shape, &preprocess::fill(signal), SMOOTHNESS[signal.shape.axes() - 1]);
    let detail = sample_ops::detail(signal, &restored);
    add_scaled(&mut restored, 1.0, &fit(runner, dictionary, detail, None, noise, PLAIN_BETA)?);
    Ok(restored)
}

/// Codes the `noisy` detail and returns Dz. `beta` is in units of the noise. Any ℓ1 weights come from the detail of an
/// initial estimate, `likely`.
fn fit(
    runner: &mut PassRunner<'_>,
    dictionary: &Dictionary,
    mut noisy: Signal,
    mut likely: Option<Signal>,
    noise: &GaussianNoise,
    beta: f64,
) -> Result<Vec<f64>> {
    let shape = noisy.shape;
    let rotates = dictionary.channels == 1 && noisy.mask.iter().all(|mask| shape.planes_are_equal(mask));
    if rotates {
        likely
            .iter_mut()
            .chain([&mut noisy])
            .for_each(|detail| sample_ops::rotate_colours(shape, &mut detail.samples, false));
    }
    let channels: Vec<usize> = (0..noisy.channels()).collect();
    runner.expect_passes(channels.len() / dictionary.channels);
    let mut fitted = Vec::new();
    for channels in channels.chunks(dictionary.channels) {
        let deviations = noise.filter_deviations(dictionary, channels[0]);
        let weights = match &likely {
            Some(likely) => l1_weights(&likely.select(channels), dictionary, &deviations, noise.sigma),
            None => {
                let weights = deviations.iter().map(|deviation| (deviation / noise.sigma) as f32).collect();
                L1Weights::new("the weights", vec![dictionary.count()], weights)
            }
        };
        fitted.extend(runner.fit(noisy.select(channels), dictionary, beta * noise.sigma, Some(weights))?);
    }
    if rotates {
        sample_ops::rotate_colours(shape, &mut fitted, true);
    }
    Ok(fitted)
}

/// Returns weights that are small where the initial estimate correlates with the code's filter, and large elsewhere.
/// `deviations` has the noise of each filter.
fn l1_weights(initial: &Signal, dictionary: &Dictionary, deviations: &[f64], sigma: f64) -> L1Weights {
    let correlate = correlator(dictionary, initial.shape, &initial.samples);
    let volume = initial.shape.volume();
    let mut weights = vec![0.0; dictionary.count() * volume];
    weights.par_chunks_exact_mut(volume).with_max_len(1).enumerate().for_each(|(filter, map)| {
        let deviation = deviations[filter];
        let unit = (HALF_WEIGHT_CORRELATION * deviation).recip();
        let weight = |correlation: f64| (MIN_WEIGHT + 1.0 / (1.0 + (correlation * unit).powi(2))) * (deviation / sigma);
        map.iter_mut().zip(correlate(filter)).for_each(|(out, correlation)| *out = weight(correlation) as f32);
    });
    L1Weights::new("the weights", [&[dictionary.count()], initial.shape.sizes()].concat(), weights)
}
