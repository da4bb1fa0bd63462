//! A run of learning as its user sees it: at the data's own scale, and with its history.

use std::time::Instant;

use super::beta;
use super::options::LearnOptions;
use super::plan::MemoryPlan;
use super::prepare::{Recipe, scaled};
use super::report::{Coverage, Outcome, Report, Tally};
use super::setup::{Setup, Survey};
use crate::backend::spread::Spread;
use crate::backend::{Backend, CodeWeights, FilterVector, Problem};
use crate::error::{Error, Result};
use crate::event::{Event, Observer};
use crate::io;
use crate::model::{Blob, Code, Codes, Dictionary, SignalStats, Training};
use crate::solver::constraints::Constraints;
use crate::solver::stopping::{Record, StopCriteria, StopReason};
use crate::solver::{Objective, Settings};

/// Takes a run's codes part by part, in the order of the inputs.
pub type EachCodes<'a> = &'a mut dyn FnMut(Codes) -> Result<()>;

pub struct Run<'a> {
    pub options: &'a LearnOptions,
    pub setup: Setup<'a>,
    pub constraints: Constraints,
    /// Its iterations and objective are filled in as it is saved.
    training: Training,
    /// What the signals are divided by.
    pub scale: f64,
    began: Instant,
    /// Those before the checkpoint that it went on from.
    earlier_seconds: f64,
    pub history: Vec<Record>,
    /// The iteration, and the bytes that had passed between the ranks, at its first and last checks.
    shared: Option<[(usize, u64); 2]>,
}

impl<'a> Run<'a> {
    /// `totals` are over all ranks.
    pub fn new(
        survey: &Survey<'a>,
        recipe: &Recipe<'_>,
        setup: Setup<'a>,
        totals: &SignalStats,
        began: Instant,
    ) -> Self {
        let options = survey.options;
        let constraints = survey.lineup.constraints.clone();
        let examples = if options.batch_size.is_some() { survey.feed.examples() } else { totals.examples as usize };
        let training = Training {
            beta: 0.0,
            preprocessing: recipe.preprocessing,
            rms: totals.rms(),
            sample_rate: recipe.sample_rate,
            examples: examples.saturating_add(survey.lineup.updated().map_or(0, |training| training.examples)),
            schedule: options.solve.schedule.to_string(),
            seed: options.seed,
            iterations: 0,
            objective: 0.0,
            boundary: options.solve.boundary,
            non_negative_codes: options.solve.non_negative_codes,
            l2_weight: options.solve.l2_weight,
            group_weight: options.solve.group_weight,
            non_negative_filters: constraints.non_negative,
            zero_mean_filters: constraints.zero_mean,
            fixed_filters: constraints.fixed,
            stiffness: Vec::new(),
        };
        let setup = Setup { problem: setup.problem.of_whole(totals), ..setup };
        let scale = totals.scale();
        Self {
            options,
            setup,
            constraints,
            training,
            scale,
            began,
            earlier_seconds: 0.0,
            history: Vec::new(),
            shared: None,
        }
    }

    pub fn problem(&self) -> Problem<'static> {
        self.setup.problem
    }

    pub fn beta(&self) -> f64 {
        self.training.beta
    }

    /// Sets β for the starting filters, which the back end is using. Returns ‖Dᵀx‖∞ at the solver's scale.
    pub fn start(&mut self, backend: &mut dyn Backend, recipe: &Recipe<'_>, observer: Observer<'_>) -> Result<f64> {
        let largest = backend.largest_correlation()?;
        self.training.beta = beta::resolve(recipe.beta, || Ok(largest * self.scale), observer)?;
        beta::tiny_beta_warning(self.beta(), largest * self.scale).into_iter().for_each(observer);
        Ok(largest)
    }

    pub fn go_on(&mut self, beta: f64, history: &[(usize, f64, f64)]) {
        self.history =
            history.iter().map(|&(iteration, seconds, objective)| Record { iteration, seconds, objective }).collect();
        self.training.beta = beta;
        self.earlier_seconds = self.last().seconds;
    }

    pub fn settings(&self) -> Settings {
        let solve = &self.options.solve;
        let rms = self.training.rms / self.scale;
        let penalty = solve.penalty(self.beta()).over(self.scale);
        Settings {
            penalty,
            schedule: solve.schedule,
            rho: solve.rho,
            code_scale: rms.max(f64::MIN_POSITIVE.sqrt()) / penalty.beta,
        }
    }

    /// A job that is queued again has its time limit anew.
    pub fn limits(&self) -> StopCriteria {
        let limits = self.options.solve.limits(1.0);
        StopCriteria { seconds: limits.seconds.map(|limit| limit + self.earlier_seconds), ..limits }
    }

    /// By the first rank's clock, so that all stop together.
    fn seconds(&self) -> f64 {
        let ranks = &self.options.ranks;
        let seconds = self.earlier_seconds + self.began.elapsed().as_secs_f64();
        ranks.sums([if ranks.is_first() { seconds } else { 0.0 }])[0]
    }

    pub fn record(&mut self, iteration: usize, objective: Objective) {
        let now = (iteration, self.options.ranks.shared_bytes());
        self.shared.get_or_insert([now; 2])[1] = now;
        self.history.push(Record {
            iteration,
            seconds: self.seconds(),
            objective: objective.times(self.scale).total(),
        });
    }

    pub fn last(&self) -> Record {
        *self.history.last().expect("every run has a record")
    }

    /// Tells of the last record, and says whether the run is to be interrupted.
    pub fn announce(&self, backend: &mut dyn Backend, done: f64, observer: Observer<'_>) -> Result<Option<StopReason>> {
        if self.options.announce_filters {
            observer(Event::Filters(Box::new(self.dictionary(backend)?)));
        }
        let Record { iteration, objective, .. } = self.last();
        observer(Event::Progress { iteration, objective, done });
        Ok(self.options.ranks.any(self.options.solve.is_interrupted()).then_some(StopReason::Interrupted))
    }

    /// Keeps with the dictionary how firmly the data hold each filter, given that at the solver's scale.
    pub fn remember(&mut self, stiffness: &[f64]) {
        self.training.stiffness = stiffness.iter().map(|stiffness| stiffness * self.scale.powi(2)).collect();
    }

    pub fn dictionary(&self, backend: &mut dyn Backend) -> Result<Dictionary> {
        let Record { iteration: iterations, objective, .. } = self.last();
        Ok(Dictionary {
            channels: self.problem().channels,
            size: self.problem().filter_size,
            sizes: self.constraints.sizes.clone(),
            values: backend.read_filters(FilterVector::Dictionary)?,
            precision: self.options.solve.device.precision,
            training: Some(Training { iterations, objective, ..self.training.clone() }),
        })
    }

    /// Puts what a back end has `found` into `codes`, and ties those to the dictionary.
    pub fn fill(&self, codes: &mut Codes, found: Vec<Vec<Code>>, dictionary: &Dictionary) {
        codes.examples.iter_mut().zip(found).for_each(|(maps, found)| maps.codes = scaled(found, self.scale));
        codes.beta = self.beta();
        codes.dictionary_fingerprint = dictionary.fingerprint();
    }

    /// Adds codes at the solver's scale, with the volume of each example.
    pub fn count(
        &self,
        tally: &mut Tally,
        found: &[Vec<Code>],
        volumes: impl Iterator<Item = usize>,
        weights: &CodeWeights,
    ) {
        for (index, (codes, volume)) in found.iter().zip(volumes).enumerate() {
            tally.add(codes, volume, self.settings().penalty.of(codes, volume, &weights.of_signals(index..index + 1)));
        }
    }

    /// Counts the codes of all ranks. If they are wanted, the first rank's `each` gets them all.
    pub fn collect(&self, spread: &mut Spread<'_>, mut each: Option<EachCodes<'_>>) -> Result<Tally> {
        let ranks = &self.options.ranks;
        let dictionary = self.dictionary(spread)?;
        let mut tally = Tally::default();
        spread.for_each_codes(|found, batch, label| {
            self.count(&mut tally, &found, batch.shapes.iter().map(|shape| shape.volume()), &batch.weights);
            let Some(each) = &mut each else { return Ok(()) };
            let mut codes = io::codes_from_blob(label)?;
            self.fill(&mut codes, found, &dictionary);
            if ranks.is_first() {
                each(codes)
            } else {
                io::codes_to_blob(&codes).map(|blob| ranks.send_to_first(&blob))
            }
        })?;
        match each {
            Some(each) if ranks.is_first() => {
                ranks.received().try_for_each(|blob| each(io::codes_from_blob(&blob)?))?
            }
            Some(_) => ranks.send_to_first(&Blob::default()),
            None => {}
        }
        Ok(tally.over(ranks))
    }

    /// Puts the penalty of the very codes that were counted into the last record.
    pub fn correct(&mut self, data_term: f64, tally: &Tally) -> Result<()> {
        let objective = Objective { data_term, penalty: tally.penalty }.times(self.scale).total();
        self.history.last_mut().expect("every run has a record").objective = objective;
        if objective.is_finite() { Ok(()) } else { Err(Error::Diverged) }
    }

    /// The data term and the tally are at the solver's scale.
    pub fn report(
        self,
        (data_term, tally): (f64, Tally),
        reason: StopReason,
        coding_iterations: usize,
        covers: Coverage,
        batches: usize,
    ) -> Report {
        let Setup { device, method, problem, batching, .. } = &self.setup;
        let ranks = self.options.ranks.count();
        let per_iteration =
            |[first, last]: [(usize, u64); 2]| (last.1 - first.1).checked_div((last.0 - first.0) as u64);
        let bytes_between_ranks = self.shared.filter(|_| ranks > 1).and_then(per_iteration);
        let outcome = Outcome {
            tally: Tally { l1_norm: tally.l1_norm * self.scale, ..tally },
            data_term: data_term * self.scale.powi(2),
            beta: self.beta(),
            reason,
            seconds: self.seconds(),
            history: self.history,
            ran_on: (device, *method),
            memory: MemoryPlan { batches, ..batching.plan },
        };
        Report {
            coding_iterations,
            covers,
            ranks,
            bytes_between_ranks,
            ..outcome.report(problem.filters, &self.options.solve)
        }
    }
}
