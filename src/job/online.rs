//! Online learning, which reads its inputs as it goes.

use std::time::Instant;

use super::beta;
use super::feed::Shuffle;
use super::identity::Identity;
use super::keeper::Keeper;
use super::prepare::NO_PLACE;
use super::report::{Coverage, Report};
use super::run::{EachCodes, Run};
use super::setup::{Packer, Survey};
use crate::backend::spread::Spread;
use crate::backend::{Backend, FilterVector, Problem};
use crate::device::Device;
use crate::error::{Error, Result};
use crate::event::Observer;
use crate::io::checkpoint::SolverArrays;
use crate::model::{Dictionary, InputInfo, Signal, Training};
use crate::solver::Objective;
use crate::solver::online::Online;
use crate::solver::stopping::{StopCriteria, StopReason, StopWindow};

/// By default there are enough epochs for this many batches.
const MIN_BATCHES: usize = 40;

/// The examples of each batch, and this rank's share of them.
pub struct Batches {
    shuffle: Shuffle,
    size: usize,
    /// In all epochs, and the batches that they make.
    examples: usize,
    pub count: usize,
}

impl Batches {
    pub fn new(survey: &Survey<'_>) -> Self {
        let options = survey.options;
        let each = survey.feed.examples();
        // A batch takes an example twice only as two crops.
        let size = options.batch_size.unwrap_or(1).min(if survey.feed.crops().is_some() { usize::MAX } else { each });
        let examples = match (options.epochs, options.solve.max_iterations) {
            (Some(epochs), _) => epochs.saturating_mul(each),
            (None, None) if options.update => each,
            (None, Some(batches)) => batches.max(1).saturating_mul(size),
            (None, None) => MIN_BATCHES.saturating_mul(size).div_ceil(each).saturating_mul(each),
        };
        Self { shuffle: Shuffle::new(options.seed), size: size.min(examples), examples, count: examples.div_ceil(size) }
    }

    /// The last batch is as large as the others, so it may overlap the one before.
    fn span(&self, batch: usize) -> std::ops::Range<usize> {
        let end = (batch + 1).saturating_mul(self.size).min(self.examples);
        end - self.size..end
    }

    pub fn read(&mut self, survey: &mut Survey<'_>, batch: usize, observer: Observer<'_>) -> Result<Vec<Signal>> {
        let span = self.span(batch);
        let ranks = &survey.options.ranks;
        let [start, end] = [ranks.own(), ranks.own() + 1].map(|rank| span.start + rank * span.len() / ranks.count());
        self.shuffle.read(&mut survey.feed, start..end, observer)
    }

    /// Of the largest share that a rank may have.
    pub fn infos(&self, survey: &Survey<'_>) -> Vec<InputInfo> {
        let all = survey.feed.infos();
        let examples = self.size.div_ceil(survey.options.ranks.count());
        let largest = all.clone().max_by_key(|own| own.shape.volume() * own.channels).expect("there is an input");
        let one = InputInfo {
            examples: 1,
            positions: largest.shape.volume(),
            is_masked: all.clone().any(|own| own.is_masked),
            ..largest
        };
        // Another shape stands for all the others.
        let other =
            all.clone().find(|own| own.shape != one.shape).map(|own| InputInfo { examples: 0, positions: 0, ..own });
        other.into_iter().chain(std::iter::repeat_n(one, examples)).collect()
    }

    /// The items that these batches read for the first time.
    fn first_read(
        &mut self,
        survey: &Survey<'_>,
        batches: std::ops::Range<usize>,
    ) -> impl Iterator<Item = usize> + use<> {
        let [start, end] =
            [batches.start, batches.end].map(|batch| batch.saturating_mul(self.size).min(survey.feed.examples()));
        let items = if start < end { self.shuffle.items(&survey.feed, 0, start..end) } else { Vec::new() };
        items.into_iter().map(|(item, _)| item)
    }
}

/// What is known before the first batch of `size` examples, at the solver's `scale`.
fn start_of(survey: &Survey<'_>, size: usize, scale: f64) -> Online {
    let is_whole =
        |own: &&Training| own.stiffness.len() == survey.lineup.filters && own.stiffness.iter().all(|&h| h >= 0.0);
    survey.lineup.updated().filter(is_whole).map_or_else(Online::default, |Training { examples, stiffness, .. }| {
        Online::after(*examples as f64 / size as f64, stiffness.iter().map(|h| h / scale.powi(2)).collect())
    })
}

pub fn learn(
    mut survey: Survey<'_>,
    device: &mut Option<Device>,
    each: Option<EachCodes<'_>>,
    observer: Observer<'_>,
) -> Result<(Dictionary, Report)> {
    let options = survey.options;
    let ranks = &survey.options.ranks;
    let began = Instant::now();
    let mut batches = Batches::new(&survey);
    // Even a run that goes on takes its scale and its channels from the very first batch.
    let signals = batches.read(&mut survey, 0, observer)?;
    let mut recipe = survey.recipe(&signals);
    let first = recipe.prepare(signals, NO_PLACE, observer)?;
    let setup = survey.settle((&recipe, &first), &batches.infos(&survey), device, observer)?;
    let device = setup.device;
    let method = setup.method;
    let batching = setup.batching;
    let keeps_labels = each.is_some();
    let pack = |prepared| {
        let mut packer = Packer::new(&batching, options, keeps_labels);
        packer.add(prepared).and_then(|()| packer.finish(ranks))
    };
    let (mut store, totals, _) = pack(first)?;
    let mut run = Run::new(&survey, &recipe, setup, &totals, began);
    let (problem, make, parts) =
        (run.problem(), &|problem: Problem<'_>| device.backend(problem, method), store.batches.len());
    store.scale = run.scale;
    let mut spread = Spread::new(problem, store, make, device.schedule_params(method), ranks);

    let mut keeper = Keeper::new(Identity::new(options), &survey, &recipe);
    let saved = keeper.saved(problem, false, observer)?;
    let mut online = start_of(&survey, batches.size, run.scale);
    let start = match &saved {
        Some(saved) => saved.filters.clone(),
        None => survey.lineup.starting_filters(problem, survey.patches(problem, &spread)?, observer),
    };
    spread.write_filters(FilterVector::Dictionary, &start);
    spread.use_dictionary();
    match saved {
        Some(saved) => {
            keeper.check_inputs(saved.run.fingerprints.clone(), &survey.feed.inputs)?;
            run.go_on(saved.beta, &saved.run.history);
            online = saved.solver().unwrap_or(online);
            online.batches = run.last().iteration;
            online.coding_iterations = saved.run.coding_iterations;
        }
        None => drop(run.start(&mut spread, &recipe, observer)?),
    }
    run.remember(&online.stiffness);

    let limits = StopCriteria { settled: None, ..run.limits() };
    let reason_to_stop = |run: &Run<'_>, batches: &Batches| {
        let is_through = run.history.last().is_some_and(|last| last.iteration >= batches.count);
        limits.reason(&run.history, StopWindow { least: 1, share: 0.0 }).or(is_through.then_some(StopReason::Epochs))
    };
    let mut objective = Objective { data_term: totals.half_energy / run.scale.powi(2), penalty: 0.0 };
    let mut next = |spread: &mut Spread<'_>,
                    (survey, batches): (&mut Survey<'_>, &mut Batches),
                    batch: usize,
                    scale: f64,
                    observer: Observer<'_>| {
        let (mut store, totals, _) =
            pack(recipe.prepare(batches.read(survey, batch, observer)?, NO_PLACE, observer)?)?;
        store.scale = scale;
        // A batch of which nothing could be read leaves the last one in place.
        if totals.examples > 0.0 {
            spread.replace(problem.of_whole(&totals), store);
        }
        Ok::<_, Error>(totals.examples > 0.0)
    };
    if options.solve.max_iterations == Some(0) && run.history.is_empty() {
        run.record(0, objective);
    }
    let mut reason = reason_to_stop(&run, &batches);
    if reason.is_some() && online.batches > 0 {
        // The checkpoint has no codes, and the report needs them.
        next(&mut spread, (&mut survey, &mut batches), online.batches - 1, run.scale, observer)?;
        objective = online.code(&mut spread, problem, run.settings(), &run.constraints)?;
    }
    while reason.is_none() {
        let batch = online.batches;
        if batch == 0 || next(&mut spread, (&mut survey, &mut batches), batch, run.scale, observer)? {
            objective = online.learn(&mut spread, problem, run.settings(), &run.constraints)?;
        }
        online.batches = batch + 1;
        keeper.note_inputs(batches.first_read(&survey, batch..batch + 1), &survey.feed.inputs);
        run.record(online.batches, objective);
        run.remember(&online.stiffness);
        let done = (online.batches as f64 / batches.count as f64)
            .max(limits.done(&run.history, StopWindow { least: 1, share: 0.0 }));
        let interrupted = run.announce(&mut spread, done, observer)?;
        reason = reason_to_stop(&run, &batches).or(interrupted);
        if keeper.is_due(reason) {
            let state = (serde_json::json!(online), online.coding_iterations);
            keeper.save(&run, state, (&run.dictionary(&mut spread)?, None), &SolverArrays::default(), observer);
        }
    }

    let tally = run.collect(&mut spread, each)?;
    run.correct(objective.data_term, &tally)?;
    if tally.nonzeros == 0.0 && online.batches > 0 {
        observer(beta::no_codes_warning("the last batch"));
    }
    let dictionary = run.dictionary(&mut spread)?;
    let reason = reason.expect("the loop has ended");
    Ok((
        dictionary,
        run.report((objective.data_term, tally), reason, online.coding_iterations, Coverage::LastBatch, parts),
    ))
}
