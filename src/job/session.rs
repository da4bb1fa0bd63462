//! Takes the examples of `encode` through a device.

use std::time::Instant;

use super::options::SolveOptions;
use super::report::judge;
use super::{beta, gap, prepare};
use crate::backend::{Backend, CodeWeights, FilterVector, Method, Problem};
use crate::device::Device;
use crate::error::Result;
use crate::event::{Event, Observer};
use crate::model::{CodeMaps, Dictionary, Shape, Signal, SignalStats, norm};
use crate::solver::encode::{Encoder, WINDOW};
use crate::solver::stopping::{Record, StopCriteria, StopReason};
use crate::solver::{Objective, Settings};

/// With β a hair below ‖Dᵀx‖∞, rounding may keep the one code from ever appearing.
const MAX_IDLE: usize = 2000;

/// One signal, at the solver's scale, and its result so far, at its own.
pub struct Example {
    pub signal: [Signal; 1],
    pub scale: f64,
    pub weights: CodeWeights,
    pub maps: CodeMaps,
    pub objective: Objective,
    /// What no objective can be below.
    pub bound: f64,
    /// The sums of (w·error)² in the input's own units, and of w².
    pub error: (f64, f64),
}

impl Example {
    pub fn new(signal: Signal, maps: CodeMaps, weights: CodeWeights) -> Self {
        let mut signal = [signal];
        let totals = SignalStats::of(&signal);
        let objective = Objective { data_term: totals.half_energy, penalty: 0.0 };
        let scale = totals.scale();
        prepare::divide(&mut signal, scale);
        Self { signal, scale, weights, maps, objective, bound: 0.0, error: (0.0, 0.0) }
    }

    pub fn problem(&self, dictionary: &Dictionary, options: &SolveOptions) -> Problem<'_> {
        let weights = &self.weights;
        let grouped = options.group_weight > 0.0;
        Problem { weights, grouped, ..Problem::new(&self.signal, dictionary.count(), dictionary.size) }
    }

    /// What examples must share to use one back end.
    fn kind(&self) -> (Shape, bool) {
        (self.maps.shape, self.signal[0].mask.is_some())
    }

    /// Given w·(x − Dz).
    pub fn note_error(&mut self, residual: &[f64]) {
        let border = self.maps.border;
        let signal = &self.signal[0];
        let mut errors = border.crop(residual);
        self.maps.normalization.amplify(&mut errors);
        let weight = signal.mask.as_ref().map_or(errors.len() as f64, |mask| norm(&border.crop(mask)).powi(2));
        self.error = ((self.scale * norm(&errors)).powi(2), weight);
    }
}

/// The coding of some examples that stop together. Its seconds count from its own start.
pub struct Run {
    pub history: Vec<Record>,
    pub reason: StopReason,
}

pub struct Session<'a> {
    pub device: &'a Device,
    pub method: Method,
    pub dictionary: &'a Dictionary,
    /// The root mean square of the filters' norms.
    pub filter_norm: f64,
    pub options: &'a SolveOptions,
    /// Whether to find each example's `bound` and `error`.
    pub assess: bool,
    /// The last back end used, kept for the next example of its kind.
    pub idle: Option<((Shape, bool), Box<dyn Backend>)>,
}

impl Session<'_> {
    fn backend(&mut self, example: &Example) -> Result<Box<dyn Backend>> {
        let problem = example.problem(self.dictionary, self.options);
        if let Some((_, mut backend)) = self.idle.take().filter(|(kind, _)| *kind == example.kind()) {
            backend.restart(problem);
            return Ok(backend);
        }
        let mut backend = self.device.backend(problem, self.method)?;
        backend.write_filters(FilterVector::Dictionary, &self.dictionary.values);
        backend.use_dictionary();
        Ok(backend)
    }

    pub fn largest_correlation(&mut self, examples: &[Example]) -> Result<f64> {
        examples.iter().try_fold(0.0, |largest: f64, example| {
            let mut backend = self.backend(example)?;
            let correlation = backend.largest_correlation()? * example.scale;
            self.idle = Some((example.kind(), backend));
            Ok(largest.max(correlation))
        })
    }

    fn settings(&self, example: &Example, beta: f64) -> Settings {
        let penalty = self.options.penalty(beta).over(example.scale);
        let code_scale = Signal::rms(&example.signal) / (penalty.beta * self.filter_norm);
        Settings { penalty, schedule: self.options.schedule, rho: self.options.rho, code_scale }
    }

    pub fn code(
        &mut self,
        examples: &mut [Example],
        beta: f64,
        limits: StopCriteria,
        observer: Observer<'_>,
    ) -> Result<Run> {
        let began = Instant::now();
        let mut active = Vec::new();
        for (index, example) in examples.iter_mut().enumerate() {
            if self.options.is_interrupted() {
                example.note_error(&example.signal[0].weighted().collect::<Vec<_>>());
                continue;
            }
            let mut backend = self.backend(example)?;
            let largest = backend.largest_correlation()? * example.scale;
            beta::tiny_beta_warning(beta, largest).into_iter().for_each(&mut *observer);
            if beta * example.weights.least() < largest {
                active.push((index, Encoder::new(self.settings(example, beta)), backend));
            } else {
                observer(beta::zero_codes_warning(&example.maps.name, beta, largest));
                example.note_error(&example.signal[0].weighted().collect::<Vec<_>>());
                example.bound = example.objective.total();
                self.idle = Some((example.kind(), backend));
            }
        }
        let mut history = Vec::new();
        let mut iteration = 0;
        let reason = loop {
            let objective = examples.iter().map(|example| example.objective.total()).sum();
            history.push(Record { iteration, seconds: began.elapsed().as_secs_f64(), objective });
            observer(Event::Progress { iteration, objective, done: limits.done(&history, WINDOW) });
            // Codes take some iterations to appear, and until then the objective stands still.
            let started = active.iter().all(|(_, encoder, _)| encoder.has_codes) || iteration > MAX_IDLE;
            let limits = StopCriteria { settled: limits.settled.filter(|_| started), ..limits };
            let cut_short = self.options.is_interrupted().then_some(StopReason::Interrupted);
            let idle = active.is_empty().then_some(StopReason::ZeroCodes);
            if let Some(reason) = cut_short.or(idle).or(limits.reason(&history, WINDOW)) {
                break reason;
            }
            for (index, encoder, backend) in &mut active {
                let example = &mut examples[*index];
                example.objective = encoder.advance(&mut **backend, &limits)?.times(example.scale);
                iteration = encoder.iteration;
            }
        };
        for (index, _, backend) in active {
            self.finish(&mut examples[index], backend, beta, iteration > 0)?;
        }
        history.last_mut().expect("the loop has run").objective =
            examples.iter().map(|example| example.objective.total()).sum();
        let nonzeros = examples.iter().map(|example| example.maps.codes.len()).sum();
        Ok(Run { reason: judge(reason, &history, (history[0].objective, nonzeros), self.options, observer), history })
    }

    fn finish(&mut self, example: &mut Example, mut backend: Box<dyn Backend>, beta: f64, has_run: bool) -> Result<()> {
        if has_run {
            example.maps.codes = prepare::scaled(backend.read_codes()?.remove(0), example.scale);
            example.objective.penalty =
                self.options.penalty(beta).of(&example.maps.codes, example.maps.shape.volume(), &example.weights);
        }
        if self.assess {
            let residual =
                if has_run { backend.read_residual()?.remove(0) } else { example.signal[0].weighted().collect() };
            let problem = example.problem(self.dictionary, self.options);
            let penalty = self.settings(example, beta).penalty;
            example.bound =
                gap::lower_bound(&mut *backend, problem, self.dictionary, penalty, &residual)? * example.scale.powi(2);
            example.note_error(&residual);
        }
        self.idle = Some((example.kind(), backend));
        Ok(())
    }
}

impl Run {
    /// As if both had gone side by side, each standing still once it stopped. Together they converged
    /// only if each did.
    pub fn beside(self, other: Self) -> Self {
        let rank = |reason: &StopReason| (*reason != StopReason::ZeroCodes, *reason != StopReason::Converged);
        let sum = |check: usize| {
            let [a, b] = [&self.history, &other.history].map(|history| history[check.min(history.len() - 1)]);
            Record {
                iteration: a.iteration.max(b.iteration),
                seconds: a.seconds + b.seconds,
                objective: a.objective + b.objective,
            }
        };
        let history = (0..self.history.len().max(other.history.len())).map(sum).collect();
        Self { history, reason: std::cmp::max_by_key(self.reason, other.reason, rank) }
    }
}

/// Gives `observer` the progress of a part of a job, which starts at the share `before` and is `own` long.
pub fn within<'a>(before: f64, own: f64, observer: Observer<'a>) -> impl FnMut(Event) + 'a {
    move |event| match event {
        Event::Progress { iteration, objective, done } => {
            observer(Event::Progress { iteration, objective, done: before + own * done })
        }
        other => observer(other),
    }
}
