//! Fills in missing samples by repeated sparse coding of their surroundings.
//!
//! Each pass improves the background for the next pass, and the result is the mean of the later passes.

use dcsc_base::{Result, Signal};
use dcsc_core::model::{Border, Boundary, CodeWeights, Region, SignalStats, add_scaled, fill};
use dcsc_core::solver::divide_signals;
use rayon::prelude::*;

use super::pass_runner::PassRunner;
use super::sparse_fit::{Fit, Length};
use super::unit_dictionary::UnitDictionary;
use super::{hole_windows, sample_ops};

/// The weight of the low-pass filter that gives the background.
const SMOOTHNESS: f64 = 1.0;
/// β for filling, as a fraction of the RMS of the detail. Under noise it is at least σ.
pub const BETA: f64 = 0.12;
/// β for learning, as a fraction of the RMS of the detail.
const LEARNING_BETA: f64 = 3.0;
/// The number of passes at the start that only improve the background.
const WARM_UP_PASSES: usize = 1;
/// The number of passes that are averaged, each with a different variant of the dictionary.
const VARIANTS: usize = 6;

/// If the detail is zero, the codes are zero for any β, so any positive RMS will do.
fn rms(details: &[Signal]) -> f64 {
    Some(SignalStats::of(details).rms()).filter(|&rms| rms > 0.0).unwrap_or(1.0)
}

/// Returns a signal to learn a dictionary from, and the β to learn with. The holes are filled smoothly first, because
/// filters that are learned around many small holes are noisy.
pub fn training_signal(signal: &Signal) -> (Signal, f64) {
    let mut smooth = sample_ops::background(signal.shape, &fill(signal), SMOOTHNESS);
    match_known_samples(&mut smooth, signal);
    let background = sample_ops::background(signal.shape, &smooth, SMOOTHNESS);
    let details = [sample_ops::detail(&signal.with_samples(smooth), &background)];
    let beta = LEARNING_BETA * rms(&details);
    let [detail] = details;
    (detail, beta)
}

/// Corrects `estimate` by its error at the known samples, and interpolates that correction smoothly over the holes.
fn match_known_samples(estimate: &mut [f64], signal: &Signal) {
    add_scaled(estimate, 1.0, &fill(&sample_ops::detail(signal, estimate)));
}

/// A box of holes with its surroundings.
struct Window {
    signal: Signal,
    border: Border,
    /// The samples that are coded have the weight 1 here.
    near: Vec<f64>,
    estimate: Vec<f64>,
}

impl Window {
    /// Returns the detail that is to be coded, and the background of the estimate.
    fn split_background(&self) -> (Signal, Vec<f64>) {
        let background = sample_ops::background(self.signal.shape, &self.estimate, SMOOTHNESS);
        let mut detail = sample_ops::detail(&self.signal, &background);
        for values in detail.mask.iter_mut().chain([&mut detail.samples]) {
            values.iter_mut().zip(self.near.iter().cycle()).for_each(|(value, near)| *value *= near);
        }
        (detail, background)
    }
}

#[derive(Clone, Copy)]
pub struct Filling<'a> {
    pub filters: &'a UnitDictionary,
    pub boundary: Boundary,
    /// The noise of the known samples.
    pub sigma: f64,
    /// Whether several variants of the dictionary are averaged.
    pub is_careful: bool,
}

impl Filling<'_> {
    pub fn passes(&self) -> usize {
        WARM_UP_PASSES + self.filters.variant_count(if self.is_careful { VARIANTS } else { 1 })
    }

    /// Fills the holes, and removes the mask. A sample x of weight w becomes w·x + (1 − w) times its estimate.
    pub fn fill(self, runner: &mut PassRunner<'_>, signal: &mut Signal) -> Result<()> {
        // Samples further away share codes with a hole only through the faint edges of the filters. The margins are wider, to
        // keep the opposite edges of a window apart.
        let reach = self.filters.dictionary.size.extents().map(|taps| (2 * (taps - 1)).div_ceil(3));
        let margins = reach.map(|reach| reach + reach.div_ceil(2));
        let boxes = hole_windows::boxes(signal, margins);
        let window = |core: &Region| {
            let border = Border::with_margins(core.shape, margins);
            let signal = hole_windows::window(signal, *core, border, self.boundary);
            Window { near: hole_windows::nearness(&signal, border, reach), estimate: fill(&signal), signal, border }
        };
        let mut windows: Vec<Window> = boxes.par_iter().map(window).collect();
        for pass in 0..if windows.is_empty() { 0 } else { self.passes() } {
            let (mut details, backgrounds): (Vec<Signal>, Vec<Vec<f64>>) =
                windows.par_iter().map(Window::split_background).unzip();
            let unit = rms(&details);
            divide_signals(&mut details, unit);
            let length = if self.is_careful && pass >= WARM_UP_PASSES { Length::Full } else { Length::Brief };
            let beta = BETA.max(self.sigma / unit);
            let fits = runner.fit(
                &details,
                Fit { dictionary: &self.filters.variant(pass), weights: CodeWeights::Uniform, beta, length, unit },
            )?;
            let fraction = 1.0 / (pass.saturating_sub(WARM_UP_PASSES) + 1) as f64;
            windows.par_iter_mut().zip(backgrounds).zip(fits).for_each(|((window, mut fitted), fit)| {
                add_scaled(&mut fitted, unit, &fit);
                match_known_samples(&mut fitted, &window.signal);
                window.estimate.iter_mut().zip(fitted).for_each(|(mean, fitted)| *mean += fraction * (fitted - *mean));
            });
        }
        for (Window { signal: known, border, mut estimate, .. }, core) in windows.into_iter().zip(boxes) {
            sample_ops::keep_known(&mut estimate, &known);
            core.paste(&border.crop(&estimate), &mut signal.samples);
        }
        signal.mask = None;
        Ok(())
    }
}
