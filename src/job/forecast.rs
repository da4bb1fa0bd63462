//! What a job would take, without running it.

use serde::Serialize;

use super::encode::{Encoding, encode_on};
use super::footprint::Extent;
use super::learn::learn_on;
use super::method;
use super::online::Batches;
use super::options::{Coder, Crop, LearnOptions, SolveOptions};
use super::plan::MemoryPlan;
use super::prepare::NO_PLACE;
use super::setup::{MIN_BYTES_A_SAMPLE, Survey};
use crate::backend::Method;
use crate::device::{Device, DeviceInfo};
use crate::error::Result;
use crate::event::Observer;
use crate::io::Inputs;
use crate::model::{Boundary, Dictionary, Preprocessing, Region, Shape, Signal};
use crate::ranks::Ranks;
use crate::solver::{Schedule, online};

/// The samples that are read to choose the coder.
const READ: f64 = 4e6;
/// The positions that are timed: on the CPU or a software adapter, and on a real GPU.
const TRIAL: [usize; 2] = [1 << 16, 1 << 20];
/// The iterations of learning that are timed, and those that it usually takes: fast, and as published.
const TIMED: [usize; 2] = [12, 1];
const USUAL: [usize; 2] = [100, 30];

/// The plan of a job that has not run.
#[derive(Debug, Clone, Serialize)]
pub struct Forecast {
    /// Of this rank, and with their borders.
    pub examples: usize,
    pub samples: usize,
    pub device: DeviceInfo,
    pub coder: Coder,
    pub memory: MemoryPlan,
    /// From a short run on a part of the first input. It leaves out reading and writing.
    pub estimated_seconds: f64,
}

impl Forecast {
    pub(crate) fn new(
        extent: &Extent,
        channels: usize,
        (device, method): (&Device, Method),
        memory: MemoryPlan,
    ) -> Self {
        let examples = extent.examples;
        let samples = extent.positions * channels;
        Self { examples, samples, device: device.info(), coder: method::coder(method), memory, estimated_seconds: 0.0 }
    }

    /// The middle of a signal: enough to be timed on this device, and no less than a few filters.
    pub(crate) fn trial(&self, signal: &Signal, filter: Shape) -> Signal {
        let positions = TRIAL[usize::from(self.device.backend != "cpu" && !self.device.software)];
        Region::middle(signal.shape, positions as f64 / signal.shape.volume() as f64, filter).of(signal)
    }
}

/// For signals that are prepared already, and the same coder.
fn for_trial(options: &SolveOptions, forecast: &Forecast) -> SolveOptions {
    let preprocessing = Some(Preprocessing::None);
    let boundary = Boundary::Circular;
    let coder = forecast.coder;
    SolveOptions {
        preprocessing,
        boundary,
        coder,
        l1_weights: None,
        time_limit: None,
        target_objective: None,
        ..options.clone()
    }
}

/// What [`super::learn`] would take. It fails as that would if the job cannot fit.
pub fn forecast_learning(
    inputs: impl Into<Inputs>,
    options: &LearnOptions,
    observer: Observer<'_>,
) -> Result<Forecast> {
    let mut survey = Survey::new(inputs.into(), options, observer)?;
    let mut device = None;
    let paper = usize::from(options.solve.schedule == Schedule::Paper);
    let (infos, (signals, place), iterations) = if options.batch_size.is_some() {
        let mut batches = Batches::new(&survey);
        let count = batches.count.min(options.solve.max_iterations.unwrap_or(usize::MAX));
        (
            batches.infos(&survey),
            (batches.read(&mut survey, 0, observer)?, NO_PLACE),
            count.saturating_mul(online::COST),
        )
    } else {
        survey.feed.share(&options.ranks);
        let at_once = READ.min(survey.room.limit / MIN_BYTES_A_SAMPLE);
        (
            Vec::from_iter(survey.feed.infos()),
            survey.feed.next(at_once, observer)?,
            options.solve.max_iterations.unwrap_or(USUAL[paper]),
        )
    };
    let mut recipe = survey.recipe(&signals);
    let first = recipe.prepare(signals, place, observer)?;
    let setup = survey.settle((&recipe, &first), &infos, &mut device, observer)?;
    let extent = setup.extent;
    let batching = setup.batching;
    let forecast = Forecast::new(&extent, recipe.channels, (setup.device, setup.method), batching.plan);
    let Some(trial) = first.signals.first().map(|signal| forecast.trial(signal, recipe.size)) else {
        return Ok(forecast);
    };

    let copies = (TRIAL[0] / trial.shape.volume()).clamp(1, first.signals.len());
    let trials: Vec<Signal> =
        first.signals[..copies].iter().map(|signal| forecast.trial(signal, recipe.size)).collect();
    let share = trials.iter().map(|trial| trial.shape.volume()).sum::<usize>() as f64 / extent.positions as f64;
    let solve = SolveOptions {
        beta: Some(recipe.beta),
        max_iterations: Some(TIMED[paper]),
        tolerance: 0.0,
        ..for_trial(&options.solve, &forecast)
    };
    let crop = Crop::None;
    let ranks = Ranks::default();
    let short = LearnOptions {
        solve,
        crop,
        ranks,
        batch_size: None,
        epochs: None,
        stream: None,
        checkpoint: None,
        ..options.clone()
    };
    let history = learn_on(&mut device, trials.into(), &short, None, &mut |_| {})?.1.history;
    // The first iterations compile shaders, and their codes are unusually dense.
    let from = history[(history.len() - 1) / 2];
    let to = history[history.len() - 1];
    let each = (to.seconds - from.seconds) / (to.iteration - from.iteration).max(1) as f64 / share;
    let seconds = each * iterations as f64 * if batching.batch.is_some() { 1.3 } else { 1.0 };
    Ok(Forecast { estimated_seconds: seconds.min(options.solve.time_limit.unwrap_or(f64::MAX)), ..forecast })
}

/// What [`super::encode`] would take. It fails as that would if the job cannot fit.
pub fn forecast_encoding(
    inputs: impl Into<Inputs>,
    dictionary: &Dictionary,
    options: &SolveOptions,
    observer: Observer<'_>,
) -> Result<Forecast> {
    let mut device = None;
    let job = Encoding::new(inputs.into(), dictionary, options, &mut device, observer)?;
    let forecast = Forecast::new(&job.extent, dictionary.channels, job.ran_on, job.plan);
    let trial = forecast.trial(&job.first.0.signals[0], dictionary.size);
    let beta = Some(job.recipe.beta);
    let share = trial.shape.volume() as f64 / job.extent.positions as f64;
    drop(job);
    let short = SolveOptions { beta, ..for_trial(options, &forecast) };
    let history = encode_on(&mut device, vec![trial].into(), dictionary, &short, false, &mut |_| {})?.report.history;
    let seconds = (history[history.len() - 1].seconds - history[0].seconds) / share;
    Ok(Forecast { estimated_seconds: seconds.min(options.time_limit.unwrap_or(f64::MAX)), ..forecast })
}
