use std::time::Instant;

use super::identity::Identity;
use super::keeper::Keeper;
use super::offline::Job;
use super::online;
use super::options::LearnOptions;
use super::prepare::{self, Prepared};
use super::report::{Coverage, Report, Tally};
use super::run::{EachCodes, Run};
use super::setup::{MIN_BYTES_A_SAMPLE, Packer, Survey};
use crate::backend::Problem;
use crate::backend::spread::Spread;
use crate::device::Device;
use crate::error::Result;
use crate::event::{Event, Observer};
use crate::io::Inputs;
use crate::model::{Codes, Dictionary, SignalStats};

/// The result of [`learn`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Learned {
    pub dictionary: Dictionary,
    /// The codes that the objective was measured with.
    pub codes: Codes,
    pub report: Report,
}

/// Learns a dictionary for `inputs`, such as a `Vec` of signals, which may differ in size.
///
/// ```
/// let mut options = dcsc_gpu::LearnOptions::default();
/// options.filters = Some(8);
/// options.solve.max_iterations = Some(5);
/// let learned = dcsc_gpu::learn(dcsc_gpu::io::samples(&Default::default())?, &options, &mut |_| {})?;
/// assert_eq!(learned.dictionary.to_array().shape(), [8, 1, 11, 11]);
/// # Ok::<(), dcsc_gpu::Error>(())
/// ```
pub fn learn(inputs: impl Into<Inputs>, options: &LearnOptions, observer: Observer<'_>) -> Result<Learned> {
    let mut parts = Vec::new();
    let each = &mut |part| {
        parts.push(part);
        Ok(())
    };
    let (dictionary, report) =
        learn_on(&mut None, inputs.into(), options, (!options.discard_codes).then_some(each), observer)?;
    Ok(Learned { codes: Codes::join(parts, &dictionary, report.beta), dictionary, report })
}

/// It opens the device only if there is none yet. The codes go to `each`, if there is one. Of several
/// ranks all or none must have one, and only the first's is called.
pub(crate) fn learn_on(
    device: &mut Option<Device>,
    inputs: Inputs,
    options: &LearnOptions,
    each: Option<EachCodes<'_>>,
    observer: Observer<'_>,
) -> Result<(Dictionary, Report)> {
    let mut survey = Survey::new(inputs, options, observer)?;
    let ranks = &options.ranks;
    if options.batch_size.is_some() {
        return online::learn(survey, device, each, observer);
    }
    survey.feed.share(ranks);
    let infos = Vec::from_iter(survey.feed.infos());
    let at_once = survey.room.limit / MIN_BYTES_A_SAMPLE;
    let (signals, place) = survey.feed.next(at_once, observer)?;
    let began = Instant::now();
    let mut recipe = survey.recipe(&signals);
    let mut identity = Identity::new(options);
    identity.add(&signals);
    let mut first = recipe.prepare(signals, place, observer)?;
    let setup = survey.settle((&recipe, &first), &infos, device, observer)?;
    let device = setup.device;
    let method = setup.method;
    let batching = setup.batching;
    let covers = if survey.feed.crops().is_some() { Coverage::Crops } else { Coverage::Inputs };
    let mut next = |at_once: f64, observer: Observer<'_>| -> Result<Option<Prepared>> {
        let (signals, place) = survey.feed.next(at_once, observer)?;
        identity.add(&signals);
        (!signals.is_empty()).then(|| recipe.prepare(signals, place, observer)).transpose()
    };

    if batching.batch.is_none() && ranks.count() == 1 {
        next(f64::INFINITY, observer)?.into_iter().for_each(|rest| first.append(rest));
        let Prepared { mut signals, mut codes, weights } = first;
        let totals = SignalStats::of(&signals);
        let mut run = Run::new(&survey, &recipe, setup, &totals, began);
        prepare::divide(&mut signals, run.scale);
        let problem = Problem { signals: &signals, weights: &weights, ..run.problem() };
        let mut patches = survey.lineup.patches(problem, signals.len());
        patches.iter_mut().for_each(|patches| patches.offer(problem, 0, &signals));
        let job = Job {
            keeper: Keeper::new(identity, &survey, &recipe),
            survey,
            recipe,
            patches,
            totals,
            least_weight: weights.least(),
        };
        let mut backend = device.backend(problem, method)?;
        let end = job.solve(&mut run, &mut *backend, (problem, Some(&mut codes)), observer)?;
        let found = if end.coding_iterations > 0 { backend.read_codes()? } else { vec![Vec::new(); signals.len()] };
        let mut tally = Tally::default();
        run.count(&mut tally, &found, signals.iter().map(|signal| signal.shape.volume()), &weights);
        run.fill(&mut codes, found, &run.dictionary(&mut *backend)?);
        each.map_or(Ok(()), |each| each(codes))?;
        return end.finish(run, &mut *backend, (tally, covers, 1), observer);
    }

    if batching.batch.is_some() {
        observer(Event::Note(format!("streaming, with {}", batching.plan)));
    }
    let mut packer = Packer::new(&batching, options, each.is_some());
    packer.add(first)?;
    let at_once = batching.batch.map_or(at_once, |positions| (positions * setup.problem.channels) as f64);
    while let Some(part) = next(at_once, observer)? {
        packer.add(part)?;
    }
    let (mut store, totals, least_weight) = packer.finish(ranks)?;
    let mut run = Run::new(&survey, &recipe, setup, &totals, began);
    let (problem, make, batches) =
        (run.problem(), &|problem: Problem<'_>| device.backend(problem, method), store.batches.len());
    store.scale = run.scale;
    let mut spread = Spread::new(problem, store, make, device.schedule_params(method), ranks);
    let patches = survey.patches(problem, &spread)?;
    let job = Job { keeper: Keeper::new(identity, &survey, &recipe), survey, recipe, patches, totals, least_weight };
    let end = job.solve(&mut run, &mut spread, (problem, None), observer)?;
    let tally = run.collect(&mut spread, each)?;
    end.finish(run, &mut spread, (tally, covers, batches), observer)
}
