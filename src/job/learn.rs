use std::sync::atomic::Ordering;
use std::time::Instant;

use super::lineup::Lineup;
use super::method;
use super::options::LearnOptions;
use super::prepare::{self, Prepared, scaled};
use super::report::{Report, judge};
use super::resume::{self, Keeper};
use crate::backend::{Backend, Filters, Method, Problem};
use crate::device::Device;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{Codes, Dictionary, Signal, Training};
use crate::solver::constraints::Constraints;
use crate::solver::learn::{Learner, ensure_codes};
use crate::solver::stopping::{Limits, Record, StopReason};
use crate::solver::{Objective, Settings};

/// The result of [`learn`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Learned {
    pub dictionary: Dictionary,
    /// The codes that the objective was measured with.
    pub codes: Codes,
    pub report: Report,
}

/// Learns a dictionary for `signals`, which may differ in size.
///
/// ```
/// let mut options = dcsc_gpu::LearnOptions::default();
/// options.filters = Some(8);
/// options.solve.max_iterations = Some(5);
/// let learned = dcsc_gpu::learn(dcsc_gpu::io::samples(&Default::default())?, &options, &mut |_| {})?;
/// assert_eq!(learned.dictionary.to_array().shape(), [8, 1, 11, 11]);
/// # Ok::<(), dcsc_gpu::Error>(())
/// ```
pub fn learn(signals: Vec<Signal>, options: &LearnOptions, observer: Observer<'_>) -> Result<Learned> {
    learn_on(&mut None, signals, options, observer)
}

/// It opens the device only if there is none yet.
pub(crate) fn learn_on(
    device: &mut Option<Device>,
    signals: Vec<Signal>,
    options: &LearnOptions,
    observer: Observer<'_>,
) -> Result<Learned> {
    options.check()?;
    let (began, solve) = (Instant::now(), &options.solve);
    let lineup = Lineup::new(options, prepare::axes(&signals)?)?;
    let (filters, filter_size, constraints) = (lineup.filters, lineup.size, &lineup.constraints);
    let mut keeper = options.checkpoint.as_ref().map(|checkpoint| Keeper::new(checkpoint, solve, &signals));
    let Prepared { mut signals, codes, weights, beta } =
        prepare::prepare(signals, (filters, filter_size), lineup.model(), solve, observer)?;
    let scale = prepare::rescale(&mut signals);
    let problem =
        Problem { signals: &signals, filters, filter_size, weights: &weights, grouped: solve.group_weight > 0.0 };
    keeper.iter_mut().for_each(|keeper| keeper.identity.describe(options, &lineup, codes.preprocessing, beta));
    let saved = keeper.as_ref().map_or(Ok(None), |keeper| keeper.saved(problem, observer))?;

    let (device, method) = method::choose(solve, problem, beta.over(scale), device, observer)?;
    let mut backend = device.backend(problem, method)?;
    let start = saved
        .as_ref()
        .map_or_else(|| lineup.starting_filters(problem, observer), |saved| saved.dictionary.values.clone());
    backend.write_filters(Filters::Dictionary, &start);
    backend.use_dictionary();
    let mut run =
        Run { options, constraints, problem, method, scale, began, earlier_seconds: 0.0, codes, history: Vec::new() };
    let largest = if saved.is_some() { f64::INFINITY } else { backend.largest_correlation()? };
    let beta = match &saved {
        Some(saved) => saved.codes.beta,
        None => prepare::resolve(beta, || Ok(largest * scale), observer)?,
    };
    prepare::tiny_beta_warning(beta, largest * scale).into_iter().filter(|_| saved.is_none()).for_each(&mut *observer);
    run.codes.beta = beta;
    let penalty = solve.penalty(beta).over(scale);
    let code_scale = Signal::rms(&signals) / penalty.beta;
    let settings = Settings { penalty, schedule: solve.schedule, rho: solve.rho, code_scale };

    let mut objective = Objective { data_term: signals.iter().map(Signal::half_energy).sum(), penalty: 0.0 };
    let mut coding_iterations = 0;
    let stop_reason = if solve.max_iterations == Some(0) && saved.is_none() {
        run.record(0, objective);
        StopReason::MaxIterations
    } else if let Some(largest) =
        ensure_codes(&mut *backend, problem, constraints, penalty.beta * weights.least(), largest)?
    {
        observer(prepare::zero_codes_warning("the input", beta, largest * scale));
        run.record(0, objective);
        StopReason::ZeroCodes
    } else {
        let mut learner = Learner::new(&mut *backend, problem, settings, constraints.clone());
        if let Some(saved) = saved {
            run.history = resume::take_up(saved, (&mut learner, method), solve, problem, scale)?;
            run.earlier_seconds = run.last().seconds;
        }
        let reason = run.iterate(&mut learner, keeper.as_mut(), observer)?;
        let with_no_codes = objective.times(scale).total();
        (objective, coding_iterations) = (learner.objective, learner.coding_iterations);
        run.read_codes(&mut *backend)?;
        let of_example = |(index, maps)| solve.penalty(beta).of(maps, &weights.of_signal(index));
        objective.penalty = run.codes.examples.iter().enumerate().map(of_example).sum::<f64>() / (scale * scale);
        if !objective.total().is_finite() {
            return Err(Error::Diverged);
        }
        run.history.last_mut().expect("the loop has run").objective = objective.times(scale).total();
        judge(reason, &run.history, (with_no_codes, run.codes.nonzeros()), solve, observer)
    };

    let (dictionary, last, seconds) = (run.read_dictionary(&mut *backend)?, run.last(), run.seconds());
    let Run { codes, history, .. } = run;
    let report = Report {
        objective: last.objective,
        data_term: objective.times(scale).data_term,
        l1_norm: codes.l1_norm(),
        nonzeros: codes.nonzeros(),
        density: codes.density(),
        psnr: None,
        duality_gap: None,
        iterations: last.iteration,
        coding_iterations,
        seconds,
        beta,
        schedule: solve.schedule,
        coder: method::coder(method),
        version: env!("CARGO_PKG_VERSION"),
        device: device.info(),
        stop_reason,
        history,
    };
    Ok(Learned { dictionary, codes, report })
}

/// A run of learning as its user sees it: at the data's own scale, and with its history.
struct Run<'a> {
    options: &'a LearnOptions,
    constraints: &'a Constraints,
    problem: Problem<'a>,
    method: Method,
    /// What the signals were divided by.
    scale: f64,
    began: Instant,
    /// Those before the checkpoint that it went on from.
    earlier_seconds: f64,
    codes: Codes,
    history: Vec<Record>,
}

impl Run<'_> {
    fn seconds(&self) -> f64 {
        self.earlier_seconds + self.began.elapsed().as_secs_f64()
    }

    fn record(&mut self, iteration: usize, objective: Objective) {
        self.history.push(Record {
            iteration,
            seconds: self.seconds(),
            objective: objective.times(self.scale).total(),
        });
    }

    fn last(&self) -> Record {
        *self.history.last().expect("every run has a record")
    }

    fn iterate(
        &mut self,
        learner: &mut Learner<'_>,
        mut keeper: Option<&mut Keeper<'_>>,
        observer: Observer<'_>,
    ) -> Result<StopReason> {
        let (options, limits) = (self.options, self.options.solve.limits(1.0));
        // A job that is queued again has its time limit anew.
        let limits = Limits { seconds: limits.seconds.map(|limit| limit + self.earlier_seconds), ..limits };
        let at_its_scale = Limits { target: limits.target.map(|target| target / self.scale.powi(2)), ..limits };
        let mut reason = learner.stop_reason(&limits, &self.history);
        while reason.is_none() {
            learner.advance(&at_its_scale)?;
            self.record(learner.iteration, learner.objective);
            let (now, done) = (self.last(), limits.done(&self.history, learner.window()));
            observer(Event::Progress { iteration: now.iteration, objective: now.objective, done });
            let is_interrupted = options.interrupt.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed));
            reason = learner.stop_reason(&limits, &self.history).or(is_interrupted.then_some(StopReason::Interrupted));
            let is_due = |keeper: &&mut &mut Keeper<'_>| {
                reason.map_or(keeper.is_due(), |reason| options.keeps_checkpoint_after(reason))
            };
            if let Some(keeper) = keeper.as_mut().filter(is_due) {
                self.read_codes(learner.backend)?;
                let dictionary = self.read_dictionary(learner.backend)?;
                keeper.save((learner, self.method), (&dictionary, &self.codes), &self.history, observer)?;
            }
        }
        Ok(reason.expect("the loop has ended"))
    }

    fn read_codes(&mut self, backend: &mut dyn Backend) -> Result<()> {
        let examples = self.codes.examples.iter_mut();
        examples.zip(backend.read_codes()?).for_each(|(maps, found)| maps.codes = scaled(found, self.scale));
        Ok(())
    }

    /// It also ties the codes to these filters.
    fn read_dictionary(&mut self, backend: &mut dyn Backend) -> Result<Dictionary> {
        let (solve, constraints, signals) = (&self.options.solve, self.constraints, self.problem.signals);
        let dictionary = Dictionary {
            channels: self.problem.channels(),
            size: self.problem.filter_size,
            sizes: constraints.sizes.clone(),
            values: backend.read_filters(Filters::Dictionary)?,
            precision: solve.device.precision,
            training: Some(Training {
                beta: self.codes.beta,
                preprocessing: self.codes.preprocessing,
                rms: Signal::rms(signals) * self.scale,
                sample_rate: signals[0].sample_rate(),
                examples: signals.len(),
                schedule: format!("{:?}", solve.schedule).to_lowercase(),
                seed: self.options.seed,
                iterations: self.last().iteration,
                objective: self.last().objective,
                boundary: solve.boundary,
                non_negative_codes: solve.non_negative_codes,
                l2_weight: solve.l2_weight,
                group_weight: solve.group_weight,
                non_negative_filters: constraints.non_negative,
                zero_mean_filters: constraints.zero_mean,
                fixed_filters: constraints.fixed,
            }),
        };
        self.codes.dictionary_fingerprint = dictionary.fingerprint();
        Ok(dictionary)
    }
}
