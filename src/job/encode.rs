use std::time::Instant;

use super::method;
use super::options::SolveOptions;
use super::prepare::{self, Prepared};
use super::report::Report;
use super::session::{Example, Run, Session};
use crate::device::Device;
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::model::{Codes, Dictionary, Medium, Signal, norm};
use crate::quality;
use crate::solver::encode::SHARE_OF_TOLERANCE;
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
    encode_on(&mut None, signals, dictionary, options, true, observer)
}

/// It opens the device only if there is none yet, and finds the PSNR and the gap only to `assess`.
pub(crate) fn encode_on(
    device: &mut Option<Device>,
    signals: Vec<Signal>,
    dictionary: &Dictionary,
    options: &SolveOptions,
    assess: bool,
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
    let peaks: Vec<f64> = signals.iter().map(quality::peak).collect();
    let Prepared { signals, mut codes, weights, beta } =
        prepare::prepare(signals, (dictionary.count(), dictionary.size), Some(dictionary), options, observer)?;
    if dictionary.training.is_none() && (options.beta.is_none() || (pictures && options.preprocessing.is_none())) {
        return Err(Error::Usage(
            "a bare array of filters does not say how it was trained, so pass --beta and, for pictures, --preprocess: \
             SPORCO's habit is --preprocess highpass --beta 0.01, MATLAB's --preprocess contrast --beta 1"
                .into(),
        ));
    }
    note_other_penalties(dictionary, options, observer);
    let example = |(index, (signal, maps))| Example::new(signal, maps, weights.of_signal(index));
    let mut examples: Vec<Example> =
        signals.into_iter().zip(codes.examples.drain(..)).enumerate().map(example).collect();
    let largest = examples.iter().max_by_key(|example| example.signal[0].shape.volume()).expect("there is a signal");
    let relative_beta = beta.over(largest.scale * filter_norm);
    let (device, method) =
        method::choose(options, largest.problem(dictionary, options), relative_beta, device, observer)?;
    let mut session = Session { device, method, dictionary, filter_norm, options, assess, idle: None };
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

    let seconds = began.elapsed().as_secs_f64();
    let history = add_histories(&runs, seconds);
    let last = *history.last().expect("every run has a record");
    let data_term = examples.iter().map(|example| example.objective.data_term).sum();
    let duality_gap =
        assess.then(|| (last.objective - examples.iter().map(|example| example.bound).sum::<f64>()).max(0.0));
    let psnr = assess.then(|| mean_psnr(&examples, &codes.channel_groups, &peaks));
    codes.examples = examples.into_iter().map(|example| example.maps).collect();
    (codes.beta, codes.dictionary_fingerprint) = (beta, dictionary.fingerprint());
    // The run as a whole converged only if every example did.
    let rank = |reason: &StopReason| (*reason != StopReason::ZeroCodes, *reason != StopReason::Converged);
    let report = Report {
        objective: last.objective,
        data_term,
        l1_norm: codes.l1_norm(),
        nonzeros: codes.nonzeros(),
        density: codes.density(),
        psnr,
        duality_gap,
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

/// A dictionary hands on its β and preprocessing, but no other part of its model.
fn note_other_penalties(dictionary: &Dictionary, options: &SolveOptions, observer: Observer<'_>) {
    let Some(training) = &dictionary.training else { return };
    for (missing, flag) in [
        (training.non_negative_codes && !options.non_negative_codes, "--non-negative-codes".to_owned()),
        (training.l2_weight > 0.0 && options.l2_weight == 0.0, format!("--l2-weight {}", training.l2_weight)),
        (
            training.group_weight > 0.0 && options.group_weight == 0.0,
            format!("--group-weight {}", training.group_weight),
        ),
    ] {
        if missing {
            observer(Event::Note(format!("the dictionary was learned with {flag}; pass that to code alike")));
        }
    }
}

fn mean_psnr(mut examples: &[Example], groups: &[usize], peaks: &[f64]) -> f64 {
    let of_input = |(&count, &peak): (&usize, &f64)| {
        let own = examples.split_off(..count).expect("the groups add up");
        let (error, weight) =
            own.iter().fold((0.0, 0.0), |sums, example| (sums.0 + example.error.0, sums.1 + example.error.1));
        quality::psnr(peak, error / weight)
    };
    groups.iter().zip(peaks).map(of_input).sum::<f64>() / peaks.len() as f64
}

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
