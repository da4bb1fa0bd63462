//! The job of `encode`: plan it, code the inputs batch by batch, and report.

use std::time::Instant;

use dcsc_base::{Error, Result, message};
use dcsc_core::backend::Sparsity;
use dcsc_core::model::{
    Blocks, Coder, CodesOutput, Dictionary, DictionaryShape, ExampleSizes, Preprocessing, ProblemSpec, Requirements,
    SignalStats,
};
use dcsc_core::solver::encode::{
    CodingRun, Encoder, EncoderSettings, FRACTION_OF_TOLERANCE, Fallback, IdleBackend, coding_margins,
};
use dcsc_core::{Event, Observer};

use super::encode_batch::{BatchCoder, EncodeBatch, EncodeSums};
use super::joint_output::JointOutput;
use super::planner::{PlannedJob, Planner, Provided};
use super::report::{Report, RunOutcome};
use crate::coders::Processor;
use crate::data::{DataLoader, Preprocessor, TargetFilters};
use crate::io::Inputs;
use crate::options::{Beta, SolveOptions};
use crate::plan::{DataProbe, EncodeWorkload, MemoryPlan, Partition, Workload};
use crate::ranks::Ranks;
use crate::resolve::{Resolution, stop_criteria};

/// The samples that are read at a time, unless one file has more.
const BATCH_SAMPLES: f64 = 1e6;

/// A job with more bytes keeps no backend for the next one. Its set-up is a small part of its time, and the memory would
/// count against the next plan.
const MAX_KEPT_BYTES: u64 = 1 << 28;

/// The last backend of a job.
pub struct KeptBackend(BackendSetup, IdleBackend);

/// All that a backend was built for, apart from its examples.
#[derive(PartialEq)]
struct BackendSetup {
    coder: Coder,
    processor: Processor,
    threads: usize,
    dictionary: DictionaryShape,
    /// Without β, which each step is given.
    requirements: Requirements,
}

/// A job of coding that has been planned, and has read its first batch.
pub struct EncodeJob<'a> {
    dictionary: &'a Dictionary,
    options: &'a SolveOptions,
    pub loader: DataLoader,
    pub preprocessor: Preprocessor<'a>,
    pub first_batch: EncodeBatch,
    pub spec: ProblemSpec,
    pub planned: PlannedJob,
    batch_samples: f64,
    start_time: Instant,
}

/// Finds the sizes of the inputs, reads a first batch, and plans the job from those.
pub fn plan_encoding<'a>(
    provided: Provided,
    inputs: Inputs,
    dictionary: &'a Dictionary,
    options: &'a SolveOptions,
    observer: Observer<'_>,
) -> Result<EncodeJob<'a>> {
    options.check()?;
    let ranks = &Ranks::default();
    let mut planner = Planner::new(options, ranks, provided);
    let holds_all = options.holds_all();
    let piece_folder = options.piece_folder().filter(|_| !holds_all);
    let mut loader = DataLoader::new(inputs, planner.budget, piece_folder, ranks, observer)?;
    loader.axes()?;
    if dictionary.filter_norm() == 0.0 {
        return Err(Error::data("the dictionary", "all of its filters are zero; pass another dictionary"));
    }
    if let Some(initial) = options.initial_codes.as_ref().filter(|initial| initial.filters != dictionary.count()) {
        let problem =
            format!("they are for {} filters, but the dictionary has {}", initial.filters, dictionary.count());
        return Err(Error::data("the initial codes", problem + "; pass codes for as many filters"));
    }
    let has_pictures = loader.infos().any(|info| info.is_picture);
    let lacks_beta = options.beta.is_none() && options.target_error.is_none();
    if dictionary.training.is_none() && (lacks_beta || (has_pictures && options.preprocessing.is_none())) {
        return Err(Error::Usage(message!(
            "a bare array of filters does not say how it was trained, so pass ",
            [beta],
            " and, for pictures, ",
            [preprocess],
            ": SPORCO usually has ",
            [preprocess = "highpass"],
            " ",
            [beta = 0.01],
            ", and MATLAB ",
            [preprocess = "contrast"],
            " ",
            [beta = 1]
        )));
    }
    let shape = DictionaryShape::of(dictionary);
    let usual = if loader.are_pictures() { Preprocessing::Contrast } else { Preprocessing::None };
    let resolution = Resolution::new(options, Some(dictionary), shape.filters, usual, observer);
    let max_batch = planner.budget.max_resident_samples() / 4.0;
    let batch_samples = match options.beta {
        _ if holds_all => f64::INFINITY,
        // A ratio sets β from the first batch, so that batch is as large as possible.
        Some(Beta::Ratio(_)) => max_batch,
        _ => max_batch.min(BATCH_SAMPLES),
    };
    let tile_margins = coding_margins(dictionary.size, resolution.model.components);
    let workload = EncodeWorkload { batch_samples, holds_all, tile_margins };
    let blocks = Blocks::new(shape.filters, dictionary.is_complex, 1);
    let examples = ExampleSizes::of_inputs(loader.infos(), shape, blocks, resolution.model.boundary);
    workload.check_inputs(examples, shape.channels, loader.held_bytes().max(loader.reading_bytes()), planner.budget)?;

    let raw_batch = loader.next_batch(batch_samples, dictionary.size, observer)?;
    if raw_batch.signals.is_empty() {
        return Err(loader.inputs.no_input_error());
    }
    let start_time = Instant::now();
    let filters = TargetFilters {
        count: shape.filters,
        size: shape.filter_size,
        dictionary: Some(dictionary),
        is_complex: dictionary.is_complex,
    };
    let mut preprocessor = Preprocessor::new(&raw_batch.signals, &loader, filters, options, resolution, ranks)?;
    if options.initial_codes.as_ref().is_some_and(|initial| initial.is_complex) && !preprocessor.blocks().is_complex() {
        return Err(Error::data(
            "the initial codes",
            "they are complex, but the inputs and filters are real; pass real codes",
        ));
    }
    preprocessor.fit(&raw_batch.signals, None, ranks, observer)?;
    let first_batch = EncodeBatch::new(raw_batch, &mut preprocessor, observer)?;

    let spec = planner.describe(&preprocessor, loader.infos(), &first_batch.prepared, &loader);
    // Each example is solved alone.
    let spec =
        ProblemSpec { total_positions: spec.blocks().joined * spec.examples.largest.volume(), learns: false, ..spec };
    let scale = SignalStats::of(&spec.requirements.components.clipped(&first_batch.prepared.signals)).rms()
        * dictionary.filter_norm();
    let probe = DataProbe {
        sparsity: Sparsity::new(preprocessor.relative_beta(scale)),
        held_bytes: loader.held_bytes(),
        reading_bytes: loader.reading_bytes(),
    };
    let planned = planner.plan(&spec, &probe, Workload::Encode(workload), observer)?;
    let start_time = start_time + planner.first_use_time.get();
    Ok(EncodeJob { dictionary, options, loader, preprocessor, first_batch, spec, planned, batch_samples, start_time })
}

impl EncodeJob<'_> {
    /// The codes go to `output` in parts, so they need not fit in memory. The job reuses the `kept` backend if that
    /// suits it, and leaves its own there.
    pub fn run(
        self,
        computes_quality: bool,
        kept: &mut Option<KeptBackend>,
        output: &mut dyn CodesOutput,
        observer: Observer<'_>,
    ) -> Result<Report> {
        let Self { dictionary, options, mut loader, mut preprocessor, start_time, .. } = self;
        let PlannedJob { partition, builder, fallback, .. } = self.planned;
        // A caller that needs no quality makes its own plan of memory, which has no room for a second coder.
        let fallback = fallback.filter(|_| computes_quality);
        if partition.memory.tiles > 1 {
            observer(Event::Note(message!("coding in overlapping tiles, with ", (partition.memory))));
        }
        let holds_all = options.holds_all();
        let max_nonzeros = |partition: Partition| {
            partition.max_density
                * if holds_all {
                    self.spec.examples.positions
                } else {
                    self.spec.blocks().joined * partition.coded_positions()
                } as f64
        };
        let settings = EncoderSettings {
            requirements: self.spec.requirements,
            rho: options.rho,
            max_tile_positions: partition.tile_positions,
            max_batch_positions: partition.batch_positions.unwrap_or(0),
            workers: fallback.as_ref().map_or(partition.workers, |(_, other)| other.workers.min(partition.workers)),
            allows_tiles: !holds_all,
            max_nonzeros: max_nonzeros(partition),
            fallback: fallback
                .as_ref()
                .map(|(builder, partition)| Fallback { builder, max_nonzeros: max_nonzeros(*partition) }),
            computes_quality,
            debias: options.debias,
            precision: options.device.precision,
            is_interrupted: &|| options.is_interrupted(),
        };
        let blocks = self.spec.blocks();
        let real_form = blocks.is_complex().then(|| dictionary.real_form());
        let output = &mut JointOutput::new(output, blocks, options.spill_folder());
        let mut setup = BackendSetup {
            coder: builder.factory.coder(),
            processor: builder.device.processor(),
            threads: rayon::current_num_threads(),
            dictionary: self.spec.dictionary,
            requirements: self.spec.requirements,
        };
        setup.requirements.penalty.beta = 0.0;
        let mut encoder = Encoder::new(&builder, real_form.as_ref().unwrap_or(dictionary), settings);
        if let Some(KeptBackend(_, backend)) = kept.take().filter(|kept| kept.0 == setup) {
            encoder.reuse(backend);
        }
        let mut coder = BatchCoder {
            encoder,
            options,
            fingerprint: dictionary.fingerprint(),
            all_inputs: loader.examples(),
            start_time,
            // Only a target error leaves β open.
            beta: preprocessor.resolution.beta.unwrap_or(Beta::Ratio(1.0)),
            criteria: stop_criteria(options, preprocessor.resolution.l1_weights.as_ref(), FRACTION_OF_TOLERANCE),
            initial: options.initial_codes.as_ref().map_or(&[][..], |codes| codes.examples()).iter(),
            sums: EncodeSums::default(),
        };
        let mut batch = self.first_batch;
        loop {
            coder.code(batch, output, observer)?;
            let raw_batch = loader.next_batch(self.batch_samples, dictionary.size, observer)?;
            if raw_batch.signals.is_empty() {
                break;
            }
            batch = EncodeBatch::new(raw_batch, &mut preprocessor, observer)?;
        }

        if coder.initial.len() > 0 {
            return Err(Error::data(
                "the initial codes",
                "they have more examples than the inputs; pass the same inputs",
            ));
        }
        let BatchCoder { mut encoder, sums: EncodeSums { run, result, beta, psnr, inputs, batches }, .. } = coder;
        if partition.memory.host_bytes.max(partition.memory.device_bytes) <= MAX_KEPT_BYTES {
            *kept = encoder.take_backend().map(|backend| KeptBackend(setup, backend));
        }
        let (builder, partition) =
            fallback.clone().filter(|_| encoder.has_switched).unwrap_or((builder.clone(), partition));
        let memory = MemoryPlan { batches, tiles: encoder.max_tiles.max(partition.memory.tiles), ..partition.memory };
        let has_bound = computes_quality && encoder.has_all_bounds && !options.debias;
        encoder.into_warnings().for_each(observer);
        let CodingRun { mut history, reason } = run.expect("the first batch has an example");
        let seconds = start_time.elapsed().as_secs_f64();
        let overhead = seconds - history[history.len() - 1].seconds;
        history.iter_mut().for_each(|record| record.seconds += overhead);
        if options.debias {
            history.last_mut().expect("every run has a record").objective = result.data_term + result.totals.penalty;
        }
        let filters = result.usage.finish(dictionary.count(), result.energy);
        let outcome = RunOutcome {
            filters,
            totals: result.totals,
            data_term: result.data_term,
            model: preprocessor.resolution.with_beta(beta),
            reason,
            history,
            seconds,
            memory,
        };
        let report = Report::new(outcome, options.schedule, &builder);
        let duality_gap = has_bound.then(|| (report.objective - result.lower_bound).max(0.0));
        Ok(Report { psnr: computes_quality.then(|| psnr / inputs as f64), duality_gap, ..report })
    }
}
