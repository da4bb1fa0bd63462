use std::time::Instant;

use super::method;
use super::options::{LearnOptions, Start};
use super::prepare::{self, Prepared};
use super::report::{Report, judge};
use crate::backend::{Filters, Problem};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{Code, CodeMaps, Codes, Dictionary, Shape, Signal, Training, norm};
use crate::solver::learn::{Learner, ensure_codes};
use crate::solver::stopping::{Record, StopReason};
use crate::solver::{Objective, Schedule, Settings, start};

const DEFAULT_FILTERS: usize = 49;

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
    options.check()?;
    let (began, solve) = (Instant::now(), &options.solve);
    let given = match &options.start {
        Some(Start::Dictionary(dictionary)) => Some(dictionary),
        _ => None,
    };
    let (filters, filter_size) = sizes(options, given, prepare::axes(&signals)?)?;
    let Prepared { mut signals, channel_groups, preprocessing, beta } =
        prepare::prepare(signals, filter_size, given, solve, observer)?;
    let scale = prepare::rescale(&mut signals);
    let (problem, rms) = (Problem { signals: &signals, filters, filter_size }, Signal::rms(&signals));

    let (device, method) = method::choose(solve, problem, beta.over(scale), observer)?;
    let mut backend = device.backend(problem, method)?;
    backend.write_filters(Filters::Dictionary, &starting_filters(options, problem, observer));
    backend.use_dictionary();
    let largest = backend.largest_correlation()?;
    let beta = prepare::resolve(beta, || Ok(largest * scale), observer)?;
    prepare::tiny_beta_warning(beta, largest * scale).into_iter().for_each(&mut *observer);
    let settings =
        Settings { beta: beta / scale, schedule: solve.schedule, rho: solve.rho, code_scale: rms * scale / beta };

    let samples: usize = signals.iter().map(|signal| signal.samples.len()).sum();
    let mut objective = Objective { data_term: 0.5 * rms * rms * samples as f64, l1_norm: 0.0 };
    let record = |iteration: usize, objective: Objective| Record {
        iteration,
        seconds: began.elapsed().as_secs_f64(),
        objective: objective.total(settings.beta) * scale * scale,
    };
    let (mut history, mut coding_iterations, mut codes) = (Vec::new(), 0, vec![Vec::new(); signals.len()]);
    let stop_reason = if solve.max_iterations == Some(0) {
        history.push(record(0, objective));
        StopReason::MaxIterations
    } else if let Some(largest) = ensure_codes(&mut *backend, problem, settings.beta, largest)? {
        observer(prepare::zero_codes_warning("the input", beta, largest * scale));
        history.push(record(0, objective));
        StopReason::ZeroCodes
    } else {
        let (limits, mut learner) = (solve.limits(1.0), Learner::new(&mut *backend, problem, settings));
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
        codes = backend.read_codes()?;
        judge(reason, &history, with_no_codes, solve, observer)
    };

    let last = *history.last().expect("every run has a record");
    let dictionary = Dictionary {
        channels: problem.channels(),
        size: filter_size,
        values: backend.read_filters(Filters::Dictionary)?,
        precision: solve.device.precision,
        training: Some(Training {
            beta,
            preprocessing,
            rms: rms * scale,
            sample_rate: signals[0].sample_rate(),
            examples: signals.len(),
            schedule: format!("{:?}", solve.schedule).to_lowercase(),
            seed: options.seed,
            iterations: last.iteration,
            objective: last.objective,
        }),
    };
    let codes = Codes {
        examples: signals.iter().zip(codes).map(|(signal, codes)| code_maps(signal, codes, scale)).collect(),
        filters,
        beta,
        preprocessing,
        channel_groups,
        dictionary_fingerprint: dictionary.fingerprint(),
        precision: solve.device.precision,
    };
    let report = Report {
        objective: last.objective,
        data_term: objective.data_term * scale * scale,
        l1_norm: objective.l1_norm * scale,
        nonzeros: codes.nonzeros(),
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
pub(super) fn code_maps(signal: &Signal, mut codes: Vec<Code>, scale: f64) -> CodeMaps {
    codes.iter_mut().for_each(|code| code.value *= scale);
    CodeMaps { name: signal.name.clone(), shape: signal.shape, codes }
}

/// K and the filter size.
fn sizes(options: &LearnOptions, given: Option<&Dictionary>, axes: usize) -> Result<(usize, Shape)> {
    let asked = match options.filter_size {
        Some(size) if size.axes() == 1 => Shape::new(&size.sizes().repeat(axes)).or(Some(size)),
        size => size,
    };
    if let Some(given) = given {
        if options.filters.is_some_and(|count| count != given.count()) || asked.is_some_and(|size| size != given.size) {
            return Err(Error::Usage(format!(
                "--init holds {} filters of {}; leave out --filters and --filter-size",
                given.count(),
                given.size
            )));
        }
        return Ok((given.count(), given.size));
    }
    let size = asked.or_else(|| Shape::new(&[3, 11, 11][3 - axes..]).filter(|_| axes > 1)).ok_or_else(|| {
        Error::Usage("1-D signals need --filter-size: the length of one pattern in samples, such as 128".into())
    })?;
    Ok((options.filters.unwrap_or(DEFAULT_FILTERS), size))
}

fn starting_filters(options: &LearnOptions, problem: Problem<'_>, observer: Observer<'_>) -> Vec<f64> {
    match (&options.start, options.solve.schedule) {
        (Some(Start::Random), _) | (None, Schedule::Paper) => start::gaussian(problem, options.seed),
        (Some(Start::Patches), _) | (None, Schedule::Fast) => start::patches(problem, options.seed),
        (Some(Start::Dictionary(given)), _) => {
            if given.filters().any(|filter| (norm(filter) - 1.0).abs() > 1e-3) {
                observer(Event::Note(
                    "the starting filters are scaled to norm 1, and zero ones replaced by noise".into(),
                ));
            }
            let noise = start::gaussian(problem, options.seed);
            let pairs = given.filters().zip(noise.chunks_exact(given.filter_length()));
            pairs.flat_map(|(filter, noise)| start::unit(filter.to_vec()).unwrap_or_else(|| noise.to_vec())).collect()
        }
    }
}
