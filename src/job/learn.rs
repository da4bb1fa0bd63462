use std::time::Instant;

use super::identity::Identity;
use super::keeper::Keeper;
use super::options::LearnOptions;
use super::prepare::{self, Prepared, Recipe};
use super::report::{Coverage, Report, Tally, judge};
use super::run::{EachCodes, Run};
use super::setup::{LEAST_BYTES_A_SAMPLE, Packer, Survey};
use super::{beta, online, resume};
use crate::backend::spread::Spread;
use crate::backend::{Backend, Filters, Problem};
use crate::device::Device;
use crate::error::Result;
use crate::event::{Event, Observer};
use crate::io::Inputs;
use crate::model::{Codes, Dictionary, Totals};
use crate::solver::Objective;
use crate::solver::learn::{Learner, ensure_codes};
use crate::solver::start::Patches;
use crate::solver::stopping::{Limits, StopReason};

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
    let (dictionary, report) = learn_in_parts(inputs.into(), options, Some(each), observer)?;
    Ok(Learned { codes: Codes::join(parts, &dictionary, report.beta), dictionary, report })
}

/// As [`learn`], for more codes than memory holds: they go to `each`, if there is one. Of several ranks
/// all or none must have one, and only the first's is called.
pub fn learn_in_parts(
    inputs: Inputs,
    options: &LearnOptions,
    each: Option<EachCodes<'_>>,
    observer: Observer<'_>,
) -> Result<(Dictionary, Report)> {
    learn_on(&mut None, inputs, options, each, observer)
}

/// It opens the device only if there is none yet.
pub(crate) fn learn_on(
    device: &mut Option<Device>,
    inputs: Inputs,
    options: &LearnOptions,
    each: Option<EachCodes<'_>>,
    observer: Observer<'_>,
) -> Result<(Dictionary, Report)> {
    let (mut survey, ranks) = (Survey::new(inputs, options, observer)?, &options.ranks);
    if options.batch_size.is_some() {
        return online::learn(survey, device, each, observer);
    }
    survey.feed.share(ranks);
    let (outlines, at_once) = (Vec::from_iter(survey.feed.outlines()), survey.room.limit / LEAST_BYTES_A_SAMPLE);
    let (signals, place) = survey.feed.next(at_once, observer)?;
    let (began, mut recipe, mut identity) = (Instant::now(), survey.recipe(&signals), Identity::new(options));
    identity.add(&signals);
    let mut first = recipe.prepare(signals, place, observer)?;
    let setup = survey.settle((&recipe, &first), &outlines, device, observer)?;
    let (device, method, batching) = (setup.device, setup.method, setup.batching);
    let covers = if survey.feed.crops().is_some() { Coverage::Crops } else { Coverage::Inputs };
    let mut next = |at_once: f64, observer: Observer<'_>| -> Result<Option<Prepared>> {
        let (signals, place) = survey.feed.next(at_once, observer)?;
        identity.add(&signals);
        (!signals.is_empty()).then(|| recipe.prepare(signals, place, observer)).transpose()
    };

    if batching.batch.is_none() && ranks.count() == 1 {
        next(f64::INFINITY, observer)?.into_iter().for_each(|rest| first.append(rest));
        let Prepared { mut signals, mut codes, weights } = first;
        let totals = Totals::of(&signals);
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
    let mut spread = Spread::new(problem, store, make, device.pace(method), ranks);
    let patches = survey.patches(problem, &spread)?;
    let job = Job { keeper: Keeper::new(identity, &survey, &recipe), survey, recipe, patches, totals, least_weight };
    let end = job.solve(&mut run, &mut spread, (problem, None), observer)?;
    let tally = run.collect(&mut spread, each)?;
    end.finish(run, &mut spread, (tally, covers, batches), observer)
}

/// Learning from all examples together, wherever they are.
struct Job<'a> {
    survey: Survey<'a>,
    recipe: Recipe<'a>,
    keeper: Keeper<'a>,
    patches: Option<Patches>,
    totals: Totals,
    least_weight: f64,
}

struct End {
    reason: StopReason,
    /// At the solver's scale.
    data_term: f64,
    with_no_codes: f64,
    coding_iterations: usize,
}

impl Job<'_> {
    /// A checkpoint holds the `codes` too, if there are any.
    fn solve(
        mut self,
        run: &mut Run<'_>,
        backend: &mut dyn Backend,
        (problem, mut codes): (Problem<'_>, Option<&mut Codes>),
        observer: Observer<'_>,
    ) -> Result<End> {
        let (options, with_no_codes) = (run.options, self.totals.half_energy);
        let saved = self.keeper.saved(problem, codes.is_some(), observer)?;
        let start = match &saved {
            Some(saved) => saved.filters.clone(),
            None => self.survey.lineup.starting_filters(problem, self.patches, observer),
        };
        backend.write_filters(Filters::Dictionary, &start);
        backend.use_dictionary();
        if let Some(saved) = &saved {
            run.go_on(saved.beta, &saved.run.history);
        } else {
            let largest = run.start(backend, &self.recipe, observer)?;
            let (beta, data_term) =
                (run.settings().penalty.beta * self.least_weight, with_no_codes / run.scale.powi(2));
            let reason = if options.solve.max_iterations == Some(0) {
                Some(StopReason::MaxIterations)
            } else {
                let largest = ensure_codes(backend, problem, &run.constraints, beta, largest)?;
                largest
                    .inspect(|largest| observer(beta::zero_codes_warning("the input", run.beta(), largest * run.scale)))
                    .map(|_| StopReason::ZeroCodes)
            };
            if let Some(reason) = reason {
                run.record(0, Objective { data_term, penalty: 0.0 });
                return Ok(End { reason, data_term, with_no_codes, coding_iterations: 0 });
            }
        }

        let mut learner = Learner::new(backend, problem, run.settings(), run.constraints.clone());
        saved.map_or(Ok(()), |saved| resume::take_up(saved, &mut learner, run, problem))?;
        let limits = run.limits();
        let at_its_scale = Limits { target: limits.target.map(|target| target / run.scale.powi(2)), ..limits };
        let mut reason = learner.stop_reason(&limits, &run.history);
        while reason.is_none() {
            learner.advance(&at_its_scale)?;
            run.record(learner.iteration, learner.objective);
            let interrupted = run.announce(limits.done(&run.history, learner.window()), observer);
            reason = learner.stop_reason(&limits, &run.history).or(interrupted);
            if self.keeper.is_due(reason) {
                resume::save(&mut self.keeper, &mut learner, run, codes.as_deref_mut(), observer)?;
            }
        }
        let (data_term, coding_iterations) = (learner.objective.data_term, learner.coding_iterations);
        Ok(End { reason: reason.expect("the loop has ended"), data_term, with_no_codes, coding_iterations })
    }
}

impl End {
    fn finish(
        self,
        mut run: Run<'_>,
        backend: &mut dyn Backend,
        (tally, covers, batches): (Tally, Coverage, usize),
        observer: Observer<'_>,
    ) -> Result<(Dictionary, Report)> {
        run.correct(self.data_term, &tally)?;
        let reason = judge(
            self.reason,
            &run.history,
            (self.with_no_codes, tally.nonzeros as usize),
            &run.options.solve,
            observer,
        );
        let dictionary = run.dictionary(backend)?;
        Ok((dictionary, run.report((self.data_term, tally), reason, self.coding_iterations, covers, batches)))
    }
}
