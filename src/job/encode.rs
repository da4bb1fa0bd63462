//! `encode`: plan the job, code the inputs batch by batch, and report.

use std::time::Instant;

use super::planner::{PlannedJob, Planner};
use super::report::{Report, RunOutcome};
use crate::backend::{Device, Sparsity};
use crate::data::{DataLoader, PreparedBatch, Preprocessor, RawBatch, TargetFilters};
use crate::error::{Error, Result};
use crate::event::{Event, Observer, scale_progress};
use crate::io::Inputs;
use crate::model::{CodeTotals, Codes, CodesSink, Dictionary, DictionaryShape, ExampleSizes, ProblemSpec, Signal};
use crate::options::{Beta, SolveOptions};
use crate::plan::encoding::EncodeWorkload;
use crate::plan::{DataProbe, MemoryPlan, Workload};
use crate::quality;
use crate::ranks::Ranks;
use crate::solver::encode::{
    CodingRun, Encoder, EncoderSettings, Example, FRACTION_OF_TOLERANCE, SquaredError, tile_margins,
};
use crate::solver::stopping::StopCriteria;

/// The samples that are read at a time, unless one file has more.
const BATCH_SAMPLES: f64 = 1e6;

/// The result of [`encode`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Encoded {
    pub codes: Codes,
    pub report: Report,
}

/// Finds the sparse codes of `inputs`.
///
/// Each example has its own ρ and stops by itself, so at a given β its codes do not depend on the other examples. Only
/// a target objective makes the examples stop together.
///
/// ```
/// use dcsc_gpu::{Array, Beta, Dictionary, Signal, SolveOptions};
///
/// let bump = Dictionary::from_array(Array::new(&[1, 1, 3], vec![0.6, 0.0, 0.8])?)?;
/// let signal = Signal::from_array("x", Array::new(&[1, 8], vec![0.0, 0.0, 3.0, 0.0, 4.0, 0.0, 0.0, 0.0])?)?;
/// let mut options = SolveOptions::default();
/// options.beta = Some(Beta::Value(1.0));
/// let codes = dcsc_gpu::encode(vec![signal], &bump, &options, &mut |_| {})?.codes;
/// let [code] = codes.examples()[0].codes() else { panic!("one code is enough") };
/// assert!(code.position == 3 && (code.value - 4.0).abs() < 1e-3);
/// assert_eq!(dcsc_gpu::decode(&codes, &bump)?[0].shape().sizes(), [8]);
/// # Ok::<(), dcsc_gpu::Error>(())
/// ```
pub fn encode(
    inputs: impl Into<Inputs>,
    dictionary: &Dictionary,
    options: &SolveOptions,
    observer: Observer<'_>,
) -> Result<Encoded> {
    encode_on(None, inputs.into(), dictionary, options, true, observer)
}

/// As [`encode`], on `device` if one is given. The PSNR and the duality gap are found only if `computes_quality`.
pub fn encode_on(
    device: Option<Device>,
    inputs: Inputs,
    dictionary: &Dictionary,
    options: &SolveOptions,
    computes_quality: bool,
    observer: Observer<'_>,
) -> Result<Encoded> {
    let mut parts = Vec::new();
    let sink = &mut |part| {
        parts.push(part);
        Ok(())
    };
    let report = plan_encoding(device, inputs, dictionary, options, observer)?.run(computes_quality, sink, observer)?;
    Ok(Encoded { codes: Codes::join(parts, dictionary, report.beta), report })
}

/// As [`encode`], for more codes than memory holds. They go to `sink`, one batch at a time.
pub fn encode_in_parts(
    inputs: Inputs,
    dictionary: &Dictionary,
    options: &SolveOptions,
    sink: CodesSink<'_>,
    observer: Observer<'_>,
) -> Result<Report> {
    plan_encoding(None, inputs, dictionary, options, observer)?.run(true, sink, observer)
}

/// A preprocessed batch, with the peak value of each input for its PSNR.
pub(super) struct EncodeBatch {
    pub prepared: PreparedBatch,
    peaks: Vec<f64>,
}

impl EncodeBatch {
    fn new(raw: RawBatch, preprocessor: &mut Preprocessor<'_>, observer: Observer<'_>) -> Result<Self> {
        let peaks = raw.signals.iter().map(quality::peak).collect();
        Ok(Self { prepared: preprocessor.prepare(raw, observer)?, peaks })
    }
}

/// A job of coding that has been planned, and has read its first batch.
pub(super) struct EncodeJob<'a> {
    dictionary: &'a Dictionary,
    options: &'a SolveOptions,
    loader: DataLoader,
    pub preprocessor: Preprocessor<'a>,
    pub first_batch: EncodeBatch,
    pub spec: ProblemSpec,
    pub planned: PlannedJob,
    batch_samples: f64,
    start_time: Instant,
}

/// Finds the sizes of the inputs, reads a first batch, and plans the job from those.
pub(super) fn plan_encoding<'a>(
    device: Option<Device>,
    inputs: Inputs,
    dictionary: &'a Dictionary,
    options: &'a SolveOptions,
    observer: Observer<'_>,
) -> Result<EncodeJob<'a>> {
    options.check()?;
    let ranks = &Ranks::default();
    let mut planner = Planner::new(options, ranks, device);
    let mut loader = DataLoader::new(inputs, planner.budget, ranks, observer)?;
    loader.axes()?;
    if dictionary.filter_norm() == 0.0 {
        return Err(Error::data("the dictionary", "all of its filters are zero; pass another dictionary"));
    }
    let shape = DictionaryShape::of(dictionary);
    let infos = Vec::from_iter(loader.unread_infos());
    let holds_all = options.target_objective.is_some();
    let max_batch = planner.budget.max_resident_samples() / 4.0;
    let batch_samples = match options.beta {
        _ if holds_all => f64::INFINITY,
        // A ratio sets β from the first batch, so that batch is as large as possible.
        Some(Beta::Ratio(_)) => max_batch,
        _ => max_batch.min(BATCH_SAMPLES),
    };
    let workload = EncodeWorkload { batch_samples, holds_all, tile_margins: tile_margins(dictionary.size) };
    let examples = ExampleSizes::of_inputs(&infos, shape, options.boundary);
    workload.check_inputs(examples, shape.channels, loader.held_bytes().max(loader.reading_bytes()), planner.budget)?;

    let raw_batch = loader.next_batch(batch_samples, observer)?;
    if raw_batch.signals.is_empty() {
        return Err(loader.inputs.no_input_error());
    }
    let start_time = Instant::now();
    let filters = TargetFilters { count: shape.filters, size: shape.filter_size, dictionary: Some(dictionary) };
    let mut preprocessor = Preprocessor::new(&raw_batch.signals, &loader.inputs, filters, options, ranks);
    let first_batch = EncodeBatch::new(raw_batch, &mut preprocessor, observer)?;
    check_training(dictionary, options, infos.iter().any(|info| info.is_picture), observer)?;

    let spec = planner.describe(shape, &infos, &first_batch.prepared, &loader);
    // Each example is solved alone.
    let spec = ProblemSpec { total_positions: spec.examples.largest.volume(), ..spec };
    let scale = Signal::rms(&first_batch.prepared.signals) * dictionary.filter_norm();
    let probe = DataProbe {
        sparsity: Sparsity { relative_beta: preprocessor.beta.relative(scale) },
        held_bytes: loader.held_bytes(),
        reading_bytes: loader.reading_bytes(),
    };
    let planned = planner.plan(&spec, &probe, Workload::Encode(workload), observer)?;
    Ok(EncodeJob { dictionary, options, loader, preprocessor, first_batch, spec, planned, batch_samples, start_time })
}

/// A dictionary supplies its β and its preprocessing as defaults, but not its other penalties. A bare array of filters
/// supplies nothing.
fn check_training(
    dictionary: &Dictionary,
    options: &SolveOptions,
    has_pictures: bool,
    observer: Observer<'_>,
) -> Result<()> {
    if let Some(training) = &dictionary.training {
        for flag in training.missing_flags(options.requirements().penalty) {
            observer(Event::Note(format!(
                "the dictionary was learned with {flag}; pass that flag to code in the same way"
            )));
        }
    } else if options.beta.is_none() || (has_pictures && options.preprocessing.is_none()) {
        return Err(Error::Usage(
            "a bare array of filters does not say how it was trained, so pass --beta and, for pictures, --preprocess: \
             SPORCO usually has --preprocess highpass --beta 0.01, and MATLAB --preprocess contrast --beta 1"
                .into(),
        ));
    }
    Ok(())
}

impl EncodeJob<'_> {
    fn run(self, computes_quality: bool, sink: CodesSink<'_>, observer: Observer<'_>) -> Result<Report> {
        let Self { dictionary, options, mut loader, mut preprocessor, start_time, .. } = self;
        let PlannedJob { partition, builder, .. } = self.planned;
        if partition.memory.tiles > 1 {
            observer(Event::Note(format!("coding in overlapping tiles, with {}", partition.memory)));
        }
        let settings = EncoderSettings {
            requirements: self.spec.requirements,
            rho: options.rho,
            max_tile_positions: partition.tile_positions,
            allows_tiles: options.target_objective.is_none(),
            computes_quality,
            is_interrupted: &|| options.is_interrupted(),
        };
        let mut encoder = Encoder::new(builder.clone(), dictionary, settings);
        let criteria = options.stop_criteria(FRACTION_OF_TOLERANCE);
        let all_inputs = loader.examples() as f64;
        let mut beta = preprocessor.beta;
        let mut sums = EncodeSums::default();
        let mut total_run: Option<CodingRun> = None;
        let mut batch = self.first_batch;
        let beta = loop {
            let EncodeBatch { prepared: PreparedBatch { signals, mut codes, weights }, peaks } = batch;
            let example = |(index, (signal, maps))| Example::new(signal, maps, weights.of_signals(index..index + 1));
            let mut examples: Vec<Example> =
                signals.into_iter().zip(codes.examples.drain(..)).enumerate().map(example).collect();
            let largest_correlation = || {
                examples
                    .iter()
                    .try_fold(0.0, |largest: f64, example| Ok(largest.max(encoder.largest_correlation(example)?)))
            };
            codes.beta = beta.resolve(largest_correlation, observer)?;
            beta = Beta::Value(codes.beta);

            // The examples of a group stop together. The remaining time is divided among the remaining groups.
            let group_size = if options.target_objective.is_some() { examples.len() } else { 1 };
            let fraction = peaks.len() as f64 / all_inputs * group_size as f64 / examples.len() as f64;
            for (index, group) in examples.chunks_mut(group_size).enumerate() {
                let done = sums.inputs as f64 / all_inputs + index as f64 * fraction;
                let time_for_group =
                    |limit: f64| (limit - start_time.elapsed().as_secs_f64()) * fraction / (1.0 - done).max(fraction);
                let criteria = StopCriteria { seconds: criteria.seconds.map(time_for_group), ..criteria };
                let run = encoder.code(group, codes.beta, criteria, &mut scale_progress(done, fraction, observer))?;
                total_run = total_run.into_iter().chain([run]).reduce(CodingRun::merge);
            }

            sums.add_batch(&examples, &codes.channel_groups, &peaks);
            codes.examples = examples.into_iter().map(|example| example.maps).collect();
            codes.dictionary_fingerprint = dictionary.fingerprint();
            let used_beta = codes.beta;
            sink(codes)?;
            let raw_batch = loader.next_batch(self.batch_samples, observer)?;
            if raw_batch.signals.is_empty() {
                break used_beta;
            }
            batch = EncodeBatch::new(raw_batch, &mut preprocessor, observer)?;
        };

        let CodingRun { mut history, reason } = total_run.expect("the first batch has an example");
        let seconds = start_time.elapsed().as_secs_f64();
        let overhead = seconds - history[history.len() - 1].seconds;
        history.iter_mut().for_each(|record| record.seconds += overhead);
        let EncodeSums { totals, data_term, batches, .. } = sums;
        let memory = MemoryPlan { batches, tiles: encoder.max_tiles.max(partition.memory.tiles), ..partition.memory };
        let outcome = RunOutcome { totals, data_term, beta, reason, history, seconds, memory };
        let report = Report::new(outcome, dictionary.count(), options.schedule, &builder);
        let duality_gap =
            (computes_quality && memory.tiles == 1).then(|| (report.objective - sums.lower_bound).max(0.0));
        Ok(Report { psnr: computes_quality.then(|| sums.psnr / sums.inputs as f64), duality_gap, ..report })
    }
}

/// Sums over the batches that have been coded.
#[derive(Clone, Copy, Default)]
struct EncodeSums {
    totals: CodeTotals,
    data_term: f64,
    lower_bound: f64,
    psnr: f64,
    inputs: usize,
    batches: usize,
}

impl EncodeSums {
    /// `channel_groups` and `peaks` have an entry for each input.
    fn add_batch(&mut self, mut examples: &[Example], channel_groups: &[usize], peaks: &[f64]) {
        for (&count, &peak) in channel_groups.iter().zip(peaks) {
            let mut error = SquaredError::default();
            for example in examples.split_off(..count).expect("the groups cover the examples") {
                self.totals.add(&example.maps.codes, example.maps.shape.volume(), example.objective.penalty);
                self.data_term += example.objective.data_term;
                self.lower_bound += example.lower_bound;
                error.sum += example.error.sum;
                error.weight += example.error.weight;
            }
            self.inputs += 1;
            self.psnr += quality::psnr(peak, error.sum / error.weight);
        }
        self.batches += 1;
    }
}
