use std::time::Instant;

use super::lineup::Lineup;
use super::method;
use super::options::LearnOptions;
use super::prepare::{self, Prepared};
use super::report::{Report, judge};
use crate::backend::{Filters, Problem};
use crate::device::Device;
use crate::error::Result;
use crate::event::{Event, Observer};
use crate::model::{Code, Codes, Dictionary, Signal, Training};
use crate::solver::learn::{Learner, ensure_codes};
use crate::solver::stopping::{Record, StopReason};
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
    let Prepared { mut signals, mut codes, weights, beta } =
        prepare::prepare(signals, (filters, filter_size), lineup.model(), solve, observer)?;
    let scale = prepare::rescale(&mut signals);
    let problem =
        Problem { signals: &signals, filters, filter_size, weights: &weights, grouped: solve.group_weight > 0.0 };
    let rms = Signal::rms(&signals);

    let (device, method) = method::choose(solve, problem, beta.over(scale), device, observer)?;
    let mut backend = device.backend(problem, method)?;
    backend.write_filters(Filters::Dictionary, &lineup.starting_filters(problem, observer));
    backend.use_dictionary();
    let largest = backend.largest_correlation()?;
    let beta = prepare::resolve(beta, || Ok(largest * scale), observer)?;
    prepare::tiny_beta_warning(beta, largest * scale).into_iter().for_each(&mut *observer);
    let penalty = solve.penalty(beta).over(scale);
    let settings = Settings { penalty, schedule: solve.schedule, rho: solve.rho, code_scale: rms / penalty.beta };

    let mut objective = Objective { data_term: signals.iter().map(Signal::half_energy).sum(), penalty: 0.0 };
    let record = |iteration: usize, objective: Objective| Record {
        iteration,
        seconds: began.elapsed().as_secs_f64(),
        objective: objective.times(scale).total(),
    };
    let (mut history, mut coding_iterations) = (Vec::new(), 0);
    let stop_reason = if solve.max_iterations == Some(0) {
        history.push(record(0, objective));
        StopReason::MaxIterations
    } else if let Some(largest) =
        ensure_codes(&mut *backend, problem, constraints, penalty.beta * weights.least(), largest)?
    {
        observer(prepare::zero_codes_warning("the input", beta, largest * scale));
        history.push(record(0, objective));
        StopReason::ZeroCodes
    } else {
        let (limits, mut learner) =
            (solve.limits(1.0), Learner::new(&mut *backend, problem, settings, constraints.clone()));
        let reason = loop {
            learner.advance(&limits)?;
            let now = record(learner.iteration, learner.objective);
            history.push(now);
            let done = limits.done(&history, learner.window());
            observer(Event::Progress { iteration: now.iteration, objective: now.objective, done });
            if let Some(reason) = learner.stop_reason(&limits, &history) {
                break reason;
            }
        };
        let with_no_codes = record(0, objective).objective;
        (objective, coding_iterations) = (learner.objective, learner.coding_iterations);
        codes
            .examples
            .iter_mut()
            .zip(backend.read_codes()?)
            .for_each(|(maps, found)| maps.codes = scaled(found, scale));
        let of_example = |(index, maps)| solve.penalty(beta).of(maps, &weights.of_signal(index));
        objective.penalty = codes.examples.iter().enumerate().map(of_example).sum::<f64>() / (scale * scale);
        history.last_mut().expect("the loop has run").objective = objective.times(scale).total();
        judge(reason, &history, (with_no_codes, codes.nonzeros()), solve, observer)
    };

    let last = *history.last().expect("every run has a record");
    let dictionary = Dictionary {
        channels: problem.channels(),
        size: filter_size,
        sizes: constraints.sizes.clone(),
        values: backend.read_filters(Filters::Dictionary)?,
        precision: solve.device.precision,
        training: Some(Training {
            beta,
            preprocessing: codes.preprocessing,
            rms: rms * scale,
            sample_rate: signals[0].sample_rate(),
            examples: signals.len(),
            schedule: format!("{:?}", solve.schedule).to_lowercase(),
            seed: options.seed,
            iterations: last.iteration,
            objective: last.objective,
            boundary: solve.boundary,
            non_negative_codes: solve.non_negative_codes,
            l2_weight: solve.l2_weight,
            group_weight: solve.group_weight,
            non_negative_filters: constraints.non_negative,
            zero_mean_filters: constraints.zero_mean,
            fixed_filters: constraints.fixed,
        }),
    };
    (codes.beta, codes.dictionary_fingerprint) = (beta, dictionary.fingerprint());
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
        seconds: began.elapsed().as_secs_f64(),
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

/// A signal's codes, back at the data's own scale.
pub(super) fn scaled(mut codes: Vec<Code>, scale: f64) -> Vec<Code> {
    codes.iter_mut().for_each(|code| code.value *= scale);
    codes
}
