use std::time::Instant;

use super::learn::code_maps;
use super::method;
use super::options::SolveOptions;
use super::prepare::{self, Prepared};
use super::report::{Report, judge};
use crate::backend::{Backend, Filters, Method, Problem};
use crate::device::Device;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{CodeMaps, Codes, Dictionary, Medium, Shape, Signal, norm};
use crate::solver::Settings;
use crate::solver::encode::{Encoder, SHARE_OF_TOLERANCE, WINDOW};
use crate::solver::stopping::{Limits, Record, StopReason};

/// The result of [`encode`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Encoded {
    pub codes: Codes,
    pub report: Report,
}

/// Finds the sparse codes of `signals`. Each example has its own ρ and stops by itself, so at a
/// given β its codes do not depend on the others. Only a target objective ties them together.
pub fn encode(
    signals: Vec<Signal>,
    dictionary: &Dictionary,
    options: &SolveOptions,
    observer: Observer<'_>,
) -> Result<Encoded> {
    options.check()?;
    let began = Instant::now();
    prepare::axes(&signals)?;
    let filter_norm = norm(&dictionary.values) / (dictionary.count() as f64).sqrt();
    if filter_norm == 0.0 {
        return Err(Error::data("the dictionary", "all of its filters are zero; pass another"));
    }
    let pictures = signals.iter().any(|signal| signal.medium == Medium::Picture);
    let Prepared { signals, channel_groups, preprocessing, beta } =
        prepare::prepare(signals, dictionary.size, Some(dictionary), options, observer)?;
    if dictionary.training.is_none() && (options.beta.is_none() || (pictures && options.preprocessing.is_none())) {
        return Err(Error::Usage(
            "a bare array of filters does not say how it was trained, so pass --beta and, for pictures, --preprocess: \
             SPORCO's habit is --preprocess highpass --beta 0.01, MATLAB's --preprocess contrast --beta 1"
                .into(),
        ));
    }
    let mut examples: Vec<Example> = signals.into_iter().map(Example::new).collect();
    let largest = examples.iter().max_by_key(|example| example.signal[0].shape.volume()).expect("there is a signal");
    let (device, method) =
        method::choose(options, largest.problem(dictionary), beta.over(largest.scale * filter_norm), observer)?;
    let mut session = Session { device: &device, method, dictionary, filter_norm, options, began, idle: None };
    let beta = prepare::resolve(beta, || session.largest_correlation(&examples), observer)?;

    let (count, limits) = (examples.len(), options.limits(SHARE_OF_TOLERANCE));
    let together = if options.target_objective.is_some() { count } else { 1 };
    let mut runs = Vec::new();
    for (index, wave) in examples.chunks_mut(together).enumerate() {
        // What is left of the time limit is shared among the waves still to come.
        let waves = count / together;
        let seconds = limits.seconds.map(|limit| (limit - began.elapsed().as_secs_f64()) / (waves - index) as f64);
        let mut of_wave = |event: Event| match event {
            Event::Progress { iteration, objective, done } => {
                observer(Event::Progress { iteration, objective, done: (index as f64 + done) / waves as f64 });
            }
            other => observer(other),
        };
        runs.push(session.code(wave, beta, Limits { seconds, ..limits }, &mut of_wave)?);
    }

    let seconds = session.began.elapsed().as_secs_f64();
    let history = add_histories(&runs, seconds);
    let last = *history.last().expect("every run has a record");
    let (data_term, l1_norm) = (examples.iter().map(|e| e.data_term).sum(), examples.iter().map(|e| e.l1_norm).sum());
    let codes = Codes {
        examples: examples.into_iter().map(|example| example.maps).collect(),
        filters: dictionary.count(),
        beta,
        preprocessing,
        channel_groups,
        dictionary_fingerprint: dictionary.fingerprint(),
        precision: options.device.precision,
    };
    // The run as a whole converged only if every example did.
    let rank = |reason: &StopReason| (*reason != StopReason::ZeroCodes, *reason != StopReason::Converged);
    let report = Report {
        objective: last.objective,
        data_term,
        l1_norm,
        nonzeros: codes.nonzeros(),
        iterations: last.iteration,
        coding_iterations: last.iteration,
        seconds,
        beta,
        schedule: options.schedule,
        coder: method::coder(method),
        version: env!("CARGO_PKG_VERSION"),
        device: device.info(),
        stop_reason: runs.iter().map(|run| run.reason).max_by_key(rank).expect("there is a run"),
        history,
    };
    Ok(Encoded { codes, report })
}

/// One signal, at the solver's scale, and its result so far, at its own.
struct Example {
    signal: [Signal; 1],
    scale: f64,
    maps: CodeMaps,
    data_term: f64,
    l1_norm: f64,
}

impl Example {
    fn new(signal: Signal) -> Self {
        let (data_term, maps) = (0.5 * norm(&signal.samples).powi(2), code_maps(&signal, Vec::new(), 1.0));
        let mut signal = [signal];
        let scale = prepare::rescale(&mut signal);
        Self { signal, scale, maps, data_term, l1_norm: 0.0 }
    }

    fn problem(&self, dictionary: &Dictionary) -> Problem<'_> {
        Problem { signals: &self.signal, filters: dictionary.count(), filter_size: dictionary.size }
    }
}

/// The coding of some examples that stop together. Its seconds count from its own start.
struct Run {
    history: Vec<Record>,
    reason: StopReason,
}

struct Session<'a> {
    device: &'a Device,
    method: Method,
    dictionary: &'a Dictionary,
    /// The root mean square of the filters' norms.
    filter_norm: f64,
    options: &'a SolveOptions,
    began: Instant,
    /// The last back end used, kept for the next example of its shape.
    idle: Option<(Shape, Box<dyn Backend>)>,
}

impl Session<'_> {
    fn backend(&mut self, example: &Example) -> Result<Box<dyn Backend>> {
        if let Some((_, mut backend)) = self.idle.take().filter(|(shape, _)| *shape == example.maps.shape) {
            backend.restart(&example.signal);
            return Ok(backend);
        }
        let mut backend = self.device.backend(example.problem(self.dictionary), self.method)?;
        backend.write_filters(Filters::Dictionary, &self.dictionary.values);
        backend.use_dictionary();
        Ok(backend)
    }

    fn largest_correlation(&mut self, examples: &[Example]) -> Result<f64> {
        examples.iter().try_fold(0.0, |largest: f64, example| {
            let mut backend = self.backend(example)?;
            let correlation = backend.largest_correlation()? * example.scale;
            self.idle = Some((example.maps.shape, backend));
            Ok(largest.max(correlation))
        })
    }

    fn settings(&self, example: &Example, beta: f64) -> Settings {
        let beta = beta / example.scale;
        let code_scale = Signal::rms(&example.signal) / (beta * self.filter_norm);
        Settings { beta, schedule: self.options.schedule, rho: self.options.rho, code_scale }
    }

    fn code(&mut self, examples: &mut [Example], beta: f64, limits: Limits, observer: Observer<'_>) -> Result<Run> {
        let (began, mut active) = (Instant::now(), Vec::new());
        for (index, example) in examples.iter().enumerate() {
            let mut backend = self.backend(example)?;
            let largest = backend.largest_correlation()? * example.scale;
            prepare::tiny_beta_warning(beta, largest).into_iter().for_each(&mut *observer);
            if beta < largest {
                active.push((index, Encoder::new(self.settings(example, beta)), backend));
            } else {
                observer(prepare::zero_codes_warning(&example.maps.name, beta, largest));
                self.idle = Some((example.maps.shape, backend));
            }
        }
        let (mut history, mut iteration) = (Vec::new(), 0);
        let reason = loop {
            let objective = examples.iter().map(|example| example.data_term + beta * example.l1_norm).sum();
            history.push(Record { iteration, seconds: began.elapsed().as_secs_f64(), objective });
            observer(Event::Progress { iteration, objective, done: limits.done(&history, WINDOW) });
            // Codes take some iterations to appear, and until then the objective stands still.
            let started = active.iter().all(|(index, ..)| examples[*index].l1_norm > 0.0) || iteration > MOST_IDLE;
            let limits = Limits { settled: limits.settled.filter(|_| started), ..limits };
            if let Some(reason) = active.is_empty().then_some(StopReason::ZeroCodes).or(limits.reason(&history, WINDOW))
            {
                break reason;
            }
            for (index, encoder, backend) in &mut active {
                let (objective, example) = (encoder.advance(&mut **backend, &limits)?, &mut examples[*index]);
                example.data_term = objective.data_term * example.scale.powi(2);
                example.l1_norm = objective.l1_norm * example.scale;
                iteration = encoder.iteration;
            }
        };
        for (index, _, mut backend) in active.into_iter().filter(|_| iteration > 0) {
            let example = &mut examples[index];
            example.maps = code_maps(&example.signal[0], backend.read_codes()?.concat(), example.scale);
            self.idle = Some((example.maps.shape, backend));
        }
        Ok(Run { reason: judge(reason, &history, history[0].objective, self.options, observer), history })
    }
}

/// With β a hair below ‖Dᵀx‖∞, rounding may keep the one code from ever appearing.
const MOST_IDLE: usize = 2000;

/// The history as if all runs had gone side by side, each standing still once it stopped.
fn add_histories(runs: &[Run], seconds: f64) -> Vec<Record> {
    let longest = runs.iter().map(|run| &run.history).max_by_key(|history| history.len()).expect("there is a run");
    let sum = |check: usize| {
        let records = || runs.iter().map(|run| run.history[check.min(run.history.len() - 1)]);
        Record {
            iteration: longest[check].iteration,
            seconds: records().map(|record| record.seconds).sum(),
            objective: records().map(|record| record.objective).sum(),
        }
    };
    let set_up = seconds - sum(longest.len() - 1).seconds;
    (0..longest.len()).map(sum).map(|record| Record { seconds: record.seconds + set_up, ..record }).collect()
}
