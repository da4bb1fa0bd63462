//! A dry run: a job's plan, and an estimate of its time from a short trial.

use dcsc_base::{Result, Shape, Signal};
use dcsc_core::Observer;
use dcsc_core::model::{Boundary, Coder, Dictionary, Preprocessing, ProblemSpec, Region, Schedule};
use dcsc_core::solver::online;
use serde::Serialize;

use super::LearnContext;
use super::encode::plan_encoding;
use super::encoder::Encoder;
use super::learn::{learn_on, plan_learning};
use crate::coders::{BackendBuilder, DeviceInfo};
use crate::io::Inputs;
use crate::options::{Beta, Crop, LearnOptions, SolveOptions};
use crate::plan::MemoryPlan;
use crate::train::TrainingJob;

/// The most samples that are read in order to choose the coder.
const PROBE_SAMPLES: f64 = 4e6;
/// The positions of a trial on the CPU or a software adapter.
const CPU_TRIAL_POSITIONS: usize = 1 << 16;
const GPU_TRIAL_POSITIONS: usize = 1 << 20;
/// Streaming makes an iteration about this many times slower.
const STREAMING_FACTOR: f64 = 1.3;
/// The real time is between these multiples of the estimate. The trial cannot tell how many iterations a job needs.
const RANGE: [f64; 2] = [0.25, 4.0];

/// The plan of a job that has not run.
#[derive(Debug, Clone, Serialize)]
pub struct Forecast {
    /// The examples of this rank.
    pub examples: usize,
    /// The samples of those examples, including their borders.
    pub samples: usize,
    pub device: DeviceInfo,
    pub coder: Coder,
    pub memory: MemoryPlan,
    /// The estimate comes from a short run on a part of the first input. It leaves out writing.
    pub estimated_seconds: f64,
    /// The shortest and the longest time that is likely.
    pub estimated_seconds_range: [f64; 2],
}

impl Forecast {
    /// A forecast whose time has not been estimated yet.
    pub(crate) fn new(examples: usize, samples: usize, builder: &BackendBuilder, memory: MemoryPlan) -> Self {
        let device = builder.device.info();
        Self {
            examples,
            samples,
            device,
            coder: builder.factory.coder(),
            memory,
            estimated_seconds: 0.0,
            estimated_seconds_range: [0.0; 2],
        }
    }

    fn of_spec(spec: &ProblemSpec, builder: &BackendBuilder, memory: MemoryPlan) -> Self {
        Self::new(spec.examples.count, spec.examples.positions * spec.dictionary.channels, builder, memory)
    }

    /// The middle of a signal: enough to be timed on this device, and at least a few filters wide.
    pub(crate) fn trial_signal(&self, signal: &Signal, filter_size: Shape) -> Signal {
        let is_hardware_gpu = self.device.backend != "cpu" && !self.device.software;
        let positions = if is_hardware_gpu { GPU_TRIAL_POSITIONS } else { CPU_TRIAL_POSITIONS };
        Region::middle(signal.shape, positions as f64 / signal.shape.volume() as f64, filter_size).of(signal)
    }

    /// The options for a trial with the planned coder, on signals that are already preprocessed.
    fn trial_options(&self, options: &SolveOptions) -> SolveOptions {
        SolveOptions {
            band: Some(Default::default()),
            preprocessing: Some(Preprocessing::None),
            boundary: Some(Boundary::Circular),
            coder: self.coder,
            l1_weights: None,
            time_limit: None,
            target_objective: None,
            target_error: None,
            initial_codes: None,
            ..options.clone()
        }
    }

    pub(crate) fn with_seconds(self, reading: f64, solving: f64, time_limit: Option<f64>) -> Self {
        let total = |factor: f64| factor * reading + (factor * solving).min(time_limit.unwrap_or(f64::MAX));
        Self { estimated_seconds: total(1.0), estimated_seconds_range: RANGE.map(total), ..self }
    }
}

/// What [`super::learn`] would take. If the job cannot fit, this fails in the same way.
pub fn forecast_learning(
    context: &LearnContext,
    inputs: Inputs,
    options: &LearnOptions,
    observer: Observer<'_>,
) -> Result<Forecast> {
    let TrainingJob { setup, inputs, first_batch, sampler } =
        plan_learning(context, inputs, options, PROBE_SAMPLES, observer)?;
    let forecast = Forecast::of_spec(&setup.spec, &setup.builder, setup.partition.memory);
    let trial_signal = |signal: &Signal| forecast.trial_signal(signal, setup.spec.dictionary.filter_size);
    let Some(first) = first_batch.signals.first().map(trial_signal) else { return Ok(forecast) };
    let blocks = setup.spec.blocks();
    let count = (CPU_TRIAL_POSITIONS / blocks.joined / first.shape.volume()).max(1);
    let joined = |channels: &[Signal]| blocks.join_signals(channels.iter().map(trial_signal).collect());
    let signals: Vec<Signal> = first_batch.signals.chunks(blocks.joined).take(count).map(joined).collect();
    let trial_positions: usize = signals.iter().map(|signal| blocks.joined * signal.shape.volume()).sum();
    let fraction = trial_positions as f64 / setup.spec.examples.positions as f64;

    let (trial_iterations, usual_iterations) =
        if options.solve.schedule == Schedule::Paper { (1, 30) } else { (12, 100) };
    let trial = LearnOptions {
        solve: SolveOptions {
            beta: inputs.preprocessor.resolution.beta,
            max_iterations: Some(trial_iterations),
            tolerance: 0.0,
            ..forecast.trial_options(&options.solve)
        },
        crop: Crop::None,
        batch_size: None,
        epochs: None,
        update: false,
        stream: None,
        resume: false,
        restarts: 1,
        scale_channels: false,
        reject_outliers: false,
        ..options.clone()
    };
    let context = LearnContext { device: Some(setup.builder.device), ..LearnContext::default() };
    let history = learn_on(&context, signals.into(), &trial, None, &mut |_| {})?.1.history;
    // The first half of the trial is not timed, because it compiles shaders and its codes are unusually dense.
    let from = history[(history.len() - 1) / 2];
    let to = history[history.len() - 1];
    let seconds_per_iteration = (to.seconds - from.seconds) / (to.iteration - from.iteration).max(1) as f64 / fraction;
    let iterations = match (sampler, options.solve.max_iterations) {
        (Some(sampler), limit) => {
            sampler.batch_count().min(limit.unwrap_or(usize::MAX)).saturating_mul(online::ITERATIONS_PER_BATCH)
        }
        (None, limit) => limit.unwrap_or(usual_iterations),
    };
    let factor = if setup.partition.batch_positions.is_some() { STREAMING_FACTOR } else { 1.0 };
    Ok(forecast.with_seconds(
        inputs.loader.estimated_reading_seconds(),
        seconds_per_iteration * iterations as f64 * factor * options.restarts as f64,
        options.solve.time_limit,
    ))
}

/// What [`super::encode`] would take. If the job cannot fit, this fails in the same way.
pub fn forecast_encoding(
    inputs: Inputs,
    dictionary: &Dictionary,
    options: &SolveOptions,
    observer: Observer<'_>,
) -> Result<Forecast> {
    let job = plan_encoding(Default::default(), inputs, dictionary, options, observer)?;
    let forecast = Forecast::of_spec(&job.spec, &job.planned.builder, job.planned.partition.memory);
    let blocks = job.spec.blocks();
    let channels = job.first_batch.prepared.signals[..blocks.joined].iter();
    let signal = blocks.join_signals(channels.map(|signal| forecast.trial_signal(signal, dictionary.size)).collect());
    let fraction = (blocks.joined * signal.shape.volume()) as f64 / job.spec.examples.positions as f64;
    let trial = SolveOptions {
        beta: job.preprocessor.resolution.beta.or(Some(Beta::Ratio(0.1))),
        ..forecast.trial_options(options)
    };
    // The signal is already scaled.
    let mut dictionary = dictionary.clone();
    dictionary.training.iter_mut().for_each(|training| training.model.channel_scales.clear());
    let device = Some(job.planned.builder.device.clone());
    let reading = job.loader.estimated_reading_seconds();
    drop(job);
    let history = Encoder::default()
        .encode_on(device, vec![signal].into(), &dictionary, &trial, false, &mut |_| {})?
        .report
        .history;
    Ok(forecast.with_seconds(
        reading,
        (history[history.len() - 1].seconds - history[0].seconds) / fraction,
        options.time_limit,
    ))
}
