//! The training loop that offline and online learning share: step, record, report progress, checkpoint, stop.

use dcsc_base::{Error, Result, Shortage};
use dcsc_core::backend::{Backend, FilterVector, SampleVector};
use dcsc_core::model::{
    Blob, CodeTotals, CodesSink, ComponentWeights, Components, Dictionary, DictionaryShape, FilterUsage, Penalty,
    Readings, SignalStats, Training, add_scaled, dot,
};
use dcsc_core::solver::constraints::Constraints;
use dcsc_core::solver::stopping::{Record, StopCriteria, StopReason};
use dcsc_core::solver::{Objective, SolverSettings, scaled_codes, warnings};
use dcsc_core::{Event, Observer};

use super::history::History;
use super::training_set::{CodedBatch, DataSummary, TrainingSet};
use super::{TrainingInputs, TrainingSetup};
use crate::checkpoint::{Checkpointer, SavedRun, Snapshot};
use crate::data::PatchLevels;
use crate::options::{Beta, LearnOptions};
use crate::plan::MemoryPlan;
use crate::ranks::Ranks;
use crate::resolve::stop_criteria;
use crate::store::{codes_from_blob, codes_to_blob};

/// Where a run stands after a step, at the solver's scale.
pub struct LearningStatus {
    pub iteration: usize,
    pub coding_iterations: usize,
    pub objective: Objective,
    /// The nonzero codes for each position.
    pub density: f64,
    /// The weights with which an update will keep each filter near its value.
    pub stiffness: Vec<f64>,
}

/// What differs between offline and online learning.
pub trait LearningMode {
    fn data(&mut self) -> &mut dyn TrainingSet;
    /// Learns until the next measurement of the objective.
    fn step(&mut self, observer: Observer<'_>) -> Result<()>;
    /// Goes back to the best filters of a run that has stopped for `reason`, and returns the reason to report.
    fn restore_best(&mut self, reason: StopReason, _: &[Record], _: Observer<'_>) -> Result<StopReason> {
        Ok(reason)
    }
    /// Empties any spare filters of the final `dictionary`. Returns the share of its energy that each filter keeps on
    /// held-out data, or nothing if that is not known.
    fn validate(&mut self, _: Dictionary, _: StopReason, _: &Ranks, _: Observer<'_>) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }
    fn status(&self) -> LearningStatus;
    fn fraction_done(&self, history: &[Record]) -> f64;
    fn stop_reason(&mut self, history: &[Record]) -> Option<StopReason>;
    /// The state for a checkpoint of `dictionary`. Without `has_room`, the codes are left out.
    fn snapshot(&mut self, dictionary: &Dictionary, has_room: bool) -> Result<Snapshot<'_>>;
    /// Warns of a poor result, and returns the reason to report.
    fn review(&self, reason: StopReason, history: &[Record], nonzeros: usize, observer: Observer<'_>) -> StopReason;
}

/// How a run begins.
pub enum RunStart {
    /// `largest_correlation` is ‖Dᵀx‖∞ for the initial filters, at the solver's scale.
    New {
        largest_correlation: f64,
    },
    Resumed(Box<SavedRun>),
}

/// What the solver needs to know about a run.
#[derive(Clone)]
pub struct SolverConfig {
    pub dictionary: DictionaryShape,
    pub settings: SolverSettings,
    pub constraints: Constraints,
    /// The target in the criteria is at the inputs' scale, like the history.
    pub criteria: StopCriteria,
    /// The number that the signals were divided by.
    pub scale: f64,
}

/// The result of a run, at the inputs' scale.
pub struct TrainingResult {
    pub dictionary: Dictionary,
    pub data_term: f64,
    pub totals: CodeTotals,
    pub filters: Vec<FilterUsage>,
    pub reason: StopReason,
    pub history: Vec<Record>,
    pub seconds: f64,
    /// The part of `seconds` that came before the checkpoint that the run resumed from.
    pub earlier_seconds: f64,
    pub coding_iterations: usize,
    pub memory: MemoryPlan,
    pub bytes_between_ranks: Option<u64>,
}

pub struct Trainer<'a> {
    pub setup: &'a TrainingSetup<'a>,
    pub summary: &'a DataSummary,
    pub config: SolverConfig,
    pub history: History,
    pub checkpointer: &'a Checkpointer<'a>,
    /// The dictionary's metadata. [`Self::dictionary`] fills in the fields that change during the run.
    pub training: Training,
}

impl<'a> Trainer<'a> {
    /// Gives the backend its first filters, from a checkpoint or from the start that the options ask for, and sets β.
    pub fn start(
        setup: &'a TrainingSetup<'a>,
        inputs: &mut TrainingInputs<'_>,
        summary: &'a DataSummary,
        checkpointer: &'a Checkpointer<'a>,
        data: &mut dyn TrainingSet,
        observer: Observer<'_>,
    ) -> Result<(Self, RunStart)> {
        let options = setup.options;
        let scale = summary.stats.scale();
        let components = setup.spec.requirements.components.divided_by(scale);
        let signals = data.as_resident().map(|resident| &resident.batch.signals[..]);
        let saved = checkpointer.load(setup.spec.learned_dictionary(), signals, observer)?;
        let filters = match &saved {
            Some(saved) => saved.filters.clone(),
            None => initial_filters(setup, data, components, observer)?,
        };
        data.backend().write_filters(FilterVector::Dictionary, &filters);
        data.backend().use_dictionary();

        let history = History::new(saved.as_ref().map_or(Vec::new(), SavedRun::history), setup.start_time, setup.ranks);
        let seed = saved.as_ref().map_or(setup.dictionary.seed, |saved| saved.training.seed);
        let (beta, start) = match saved {
            Some(saved) => (saved.training.model.penalty.beta, RunStart::Resumed(Box::new(saved))),
            None => {
                let largest_correlation = data.backend().largest_correlation()?;
                let preprocessor = &mut inputs.preprocessor;
                let beta = match preprocessor.resolution.beta {
                    Some(beta) => beta,
                    None => {
                        let mut levels = PatchLevels::default();
                        data.for_each_batch(&mut |signals| {
                            levels.add(&components.clipped(signals), preprocessor.shape.filter_size)
                        })?;
                        preprocessor.choose_beta(&levels, scale, setup.ranks, observer)
                    }
                };
                let beta = beta.resolve(|| Ok(largest_correlation * scale), observer)?;
                warnings::beta_too_small(beta, largest_correlation * scale).into_iter().for_each(observer);
                (beta, RunStart::New { largest_correlation })
            }
        };

        // Restarts must have one β.
        inputs.preprocessor.resolution.beta = Some(Beta::Value(beta));

        let training = Training { seed, ..training_metadata(setup, inputs, summary, beta) };
        let penalty = Penalty { beta, ..setup.spec.requirements.penalty }.divided_by(scale);
        let mut rms = summary.stats.rms() / scale;
        let mut criteria = stop_criteria(&options.solve, inputs.preprocessor.resolution.l1_weights.as_ref(), 1.0);
        if components.has_outliers() {
            let (mut stats, mut costs) = (SignalStats::default(), [0.0; 2]);
            data.for_each_batch(&mut |signals| {
                stats.add(&components.clipped(signals));
                add_scaled(&mut costs, 1.0, &components.costs_of_samples(signals));
            })?;
            setup.ranks.sum(stats.as_sums());
            rms = stats.rms();
            criteria = criteria.ignoring_gross_outliers(setup.ranks.sums(costs));
        }
        let code_scale = rms.max(f64::MIN_POSITIVE.sqrt()) / penalty.beta;
        let config = SolverConfig {
            dictionary: setup.spec.learned_dictionary(),
            settings: SolverSettings { penalty, schedule: options.solve.schedule, rho: options.solve.rho, code_scale },
            constraints: setup.dictionary.constraints.clone(),
            // A resumed run gets its whole time limit again.
            criteria: StopCriteria {
                seconds: setup
                    .time_left
                    .map(|left| share_of_time(left, options, checkpointer.start()) + history.earlier_seconds),
                max_iterations: history
                    .records
                    .last()
                    .filter(|_| checkpointer.is_replaying())
                    .map(|last| last.iteration)
                    .or(criteria.max_iterations),
                ..criteria
            },
            scale,
        };
        Ok((Self { setup, summary, config, history, checkpointer, training }, start))
    }

    /// Adds an objective at the solver's scale to the history.
    pub fn record(&mut self, iteration: usize, objective: Objective) {
        self.history.push(iteration, objective.scaled(self.config.scale).total());
    }

    /// Learns until there is a reason to stop.
    pub fn run(
        mut self,
        mut mode: impl LearningMode,
        sink: Option<CodesSink<'_>>,
        observer: Observer<'_>,
    ) -> Result<TrainingResult> {
        let options = self.setup.options;
        let mut reason = mode.stop_reason(&self.history.records);
        loop {
            if let Some(reason) = reason {
                return self.finish(mode, reason, sink, observer);
            }
            mode.step(observer)?;
            let status = mode.status();
            self.record(status.iteration, status.objective);
            if options.announce_filters {
                observer(Event::Filters(Box::new(self.dictionary(&mut mode)?)));
            }
            let Record { iteration, objective, .. } = self.history.last();
            observer(Event::Progress { iteration, objective, done: mode.fraction_done(&self.history.records) });
            let interrupted = self.setup.ranks.any(options.solve.is_interrupted()).then_some(StopReason::Interrupted);
            reason = mode.stop_reason(&self.history.records).or(interrupted);
            let has_room = status.density <= self.setup.partition.max_density;
            if self.checkpointer.is_due(reason) || (!has_room && self.checkpointer.is_active()) {
                let dictionary = self.dictionary(&mut mode)?;
                self.checkpointer.save(
                    &dictionary,
                    &self.history.records,
                    mode.snapshot(&dictionary, has_room)?,
                    observer,
                );
            }
            if !has_room {
                return Err(Error::Shortage(Shortage::MemoryForCodes));
            }
        }
    }

    fn finish(
        mut self,
        mut mode: impl LearningMode,
        reason: StopReason,
        sink: Option<CodesSink<'_>>,
        observer: Observer<'_>,
    ) -> Result<TrainingResult> {
        let scale = self.config.scale;
        let reason = mode.restore_best(reason, &self.history.records, observer)?;
        let learned = self.dictionary(&mut mode)?;
        let held_out = mode.validate(learned, reason, self.setup.ranks, observer)?;
        let status = mode.status();
        let mut dictionary = self.dictionary(&mut mode)?;
        let mut explained = vec![0.0; dictionary.count()];
        if status.coding_iterations > 0 {
            let energy = 2.0 * status.objective.data_term;
            explained = explained_variances(mode.data().backend(), &dictionary, energy)?;
        }
        if self.training.model.components.has_background() && status.iteration > 0 {
            warnings::flat_filter(&dictionary, self.config.constraints.fixed).into_iter().for_each(&mut *observer);
        }
        let (totals, nonzeros) = self.collect_codes(mode.data(), &dictionary, sink)?;
        let usage = |filter: usize| FilterUsage {
            nonzeros: nonzeros[filter] as usize,
            explained_variance: explained[filter],
            held_out_variance: held_out.get(filter).map(|share| share * explained[filter]),
        };
        let filters = (0..dictionary.count()).map(usage).collect();
        // The reported objective is that of the very codes that are returned, with the penalty summed in f64.
        let objective = Objective { penalty: totals.penalty, ..status.objective }.scaled(scale).total();
        if !objective.is_finite() {
            return Err(Error::Diverged);
        }
        self.history.set_last_objective(objective);
        dictionary.training = dictionary.training.map(|training| Training {
            objective,
            explained_variance: explained,
            held_out_shares: held_out,
            ..training
        });
        Ok(TrainingResult {
            dictionary,
            filters,
            data_term: status.objective.data_term * scale.powi(2),
            totals: CodeTotals { l1_norm: totals.l1_norm * scale, penalty: totals.penalty * scale.powi(2), ..totals },
            reason: mode.review(reason, &self.history.records, totals.nonzeros as usize, observer),
            seconds: self.history.seconds(),
            earlier_seconds: self.history.earlier_seconds,
            coding_iterations: status.coding_iterations,
            memory: MemoryPlan { batches: self.summary.batches, ..self.setup.partition.memory },
            bytes_between_ranks: self.history.bytes_per_iteration(),
            history: self.history.records,
        })
    }

    /// The present filters, with their metadata.
    fn dictionary(&self, mode: &mut impl LearningMode) -> Result<Dictionary> {
        let Record { iteration: iterations, objective, .. } = self.history.last();
        let stiffness = mode.status().stiffness.iter().map(|h| h * self.config.scale.powi(2)).collect();
        Ok(Dictionary {
            channels: self.config.dictionary.channels,
            size: self.config.dictionary.filter_size,
            sizes: self.config.constraints.sizes.clone(),
            // Adding 0 turns the −0 that a constraint leaves into the 0 of padding, which has another fingerprint.
            values: mode.data().backend().read_filters(FilterVector::Dictionary)?.iter().map(|tap| tap + 0.0).collect(),
            is_complex: self.config.constraints.is_complex,
            precision: self.setup.options.solve.device.precision,
            training: Some(Training { iterations, objective, stiffness, ..self.training.clone() }),
        })
    }

    /// Sums over the codes of all ranks, at the solver's scale, and the nonzero codes of each filter. The first rank's
    /// `sink` gets the codes of all ranks.
    fn collect_codes(
        &self,
        data: &mut dyn TrainingSet,
        dictionary: &Dictionary,
        mut sink: Option<CodesSink<'_>>,
    ) -> Result<(CodeTotals, Vec<f64>)> {
        let ranks = self.setup.ranks;
        let mut totals = CodeTotals::default();
        let mut nonzeros = vec![0.0; dictionary.count()];
        let penalty = self.config.settings.penalty;
        let blocks = penalty.blocks;
        data.take_codes(&mut |CodedBatch {
                                  codes,
                                  components,
                                  component_penalty,
                                  shapes,
                                  weights,
                                  metadata,
                                  signals,
                              }| {
            totals.penalty += component_penalty;
            for (index, (channels, shapes)) in codes.chunks(blocks.joined).zip(shapes.chunks(blocks.joined)).enumerate()
            {
                let joined = (blocks.joined > 1).then(|| blocks.join_codes(channels.to_vec()));
                let (codes, volume) = (&joined.as_deref().unwrap_or(channels)[0], shapes[0].volume());
                let weights =
                    blocks.join_weights(weights.of_signals(index * blocks.joined..(index + 1) * blocks.joined));
                totals.add(codes, blocks, volume, penalty.value(codes, volume, &weights));
                blocks.moduli(codes).iter().for_each(|code| nonzeros[blocks.filter_of(code.filter)] += 1.0);
            }
            let (Some(sink), Some(mut output)) = (&mut sink, metadata) else { return Ok(()) };
            let real_form = blocks.is_complex().then(|| dictionary.real_form());
            let components = components.into_iter().chain(std::iter::repeat_with(Components::default));
            for (((maps, components), signal), codes) in
                output.examples.iter_mut().zip(components).zip(signals).zip(&codes)
            {
                let components = components.scaled(self.config.scale);
                let is_needed = Readings::are_needed_at_codes(penalty, weights);
                let places = if is_needed { Readings::places(codes, blocks.parts) } else { Vec::new() };
                let filters = real_form.as_ref().unwrap_or(dictionary);
                maps.readings = Readings::of(filters, signal, self.config.scale, &components, &places);
                maps.normalization.add_components(&components, maps.border);
            }
            output.fill(
                codes.into_iter().map(|codes| scaled_codes(codes, self.config.scale)),
                dictionary,
                self.training.model.penalty.beta,
            );
            if ranks.is_first() { sink(output) } else { codes_to_blob(&output).map(|blob| ranks.send_to_first(&blob)) }
        })?;
        match sink {
            Some(sink) if ranks.is_first() => ranks.receive_all().try_for_each(|blob| sink(codes_from_blob(&blob)?))?,
            // An empty blob tells the first rank that this rank has no more codes.
            Some(_) => ranks.send_to_first(&Blob::default()),
            None => {}
        }
        ranks.sum(totals.as_sums());
        ranks.sum(&mut nonzeros);
        Ok((totals, nonzeros))
    }
}

/// The starts from this one on share the time that is left, unless a later invocation will go on with them.
fn share_of_time(left: f64, options: &LearnOptions, start: usize) -> f64 {
    if options.resume { left } else { left / options.restarts.saturating_sub(start).max(1) as f64 }
}

/// [`FilterUsage::explained_variance`] for the committed codes, whose residual has this energy.
fn explained_variances(backend: &mut dyn Backend, dictionary: &Dictionary, residual_energy: f64) -> Result<Vec<f64>> {
    let mut sums = vec![0.0; dictionary.values.len()];
    for samples in [SampleVector::Residual, SampleVector::Data] {
        backend.correlate_codes(samples, FilterVector::Product);
        add_scaled(&mut sums, 1.0, &backend.read_filters(FilterVector::Product)?);
    }
    let energies: Vec<f64> =
        sums.chunks_exact(dictionary.filter_length()).zip(dictionary.filters()).map(|(a, b)| dot(a, b)).collect();
    let total = (energies.iter().sum::<f64>() + residual_energy).max(f64::MIN_POSITIVE);
    Ok(energies.into_iter().map(|energy| energy / total).collect())
}

/// The filters that a new run starts from. Patches are cut from the signals of all ranks.
fn initial_filters(
    setup: &TrainingSetup<'_>,
    data: &dyn TrainingSet,
    components: ComponentWeights,
    observer: Observer<'_>,
) -> Result<Vec<f64>> {
    let ranks = setup.ranks;
    let counts = ranks.gather(&[data.local_examples()]).concat();
    let mut patches = setup.dictionary.patch_sampler(setup.spec.learned_dictionary(), counts.iter().sum());
    if let Some(patches) = &mut patches {
        let mut first = counts[..ranks.rank()].iter().sum();
        data.for_each_batch(&mut |signals| {
            patches.add_signals(first, &components.clipped(signals));
            first += signals.len();
        })?;
        ranks.sum(&mut patches.taps);
    }
    Ok(setup.dictionary.initial_filters(setup.spec.learned_dictionary(), patches, observer))
}

fn training_metadata(
    setup: &TrainingSetup<'_>,
    inputs: &TrainingInputs<'_>,
    summary: &DataSummary,
    beta: f64,
) -> Training {
    let options = setup.options;
    let constraints = &setup.dictionary.constraints;
    let examples =
        if options.batch_size.is_some() { inputs.loader.examples() } else { summary.stats.examples as usize };
    Training {
        rms: summary.stats.rms(),
        model: inputs.preprocessor.resolution.with_beta(beta),
        sample_rate: inputs.preprocessor.sample_rate,
        rank: constraints.rank,
        examples: examples.saturating_add(setup.dictionary.prior_training().map_or(0, |prior| prior.examples)),
        schedule: options.solve.schedule.to_string(),
        seed: setup.dictionary.seed,
        non_negative_filters: constraints.non_negative,
        zero_mean_filters: constraints.zero_mean,
        fixed_filters: constraints.fixed,
        iterations: 0,
        objective: 0.0,
        explained_variance: Vec::new(),
        held_out_shares: Vec::new(),
        stiffness: Vec::new(),
    }
}
