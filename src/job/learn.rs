//! `learn`: plan the job, train, and report.

use std::time::Instant;

use dcsc_base::{Error, Result, message};
use dcsc_core::backend::Sparsity;
use dcsc_core::model::{Codes, CodesSink, Dictionary, Preprocessing, ProblemSpec, SignalStats};
use dcsc_core::{Event, Observer};

use super::planner::{PlannedJob, Planner};
use super::report::{Coverage, Report, RunOutcome};
use crate::checkpoint::{ResolvedOptions, RunIdentity, keeps_checkpoint};
use crate::coders::Device;
use crate::data::{BatchSampler, CropSampler, DataLoader, PatchLevels, Preprocessor, too_large_to_learn_whole};
use crate::io::Inputs;
use crate::options::{Crop, LearnOptions};
use crate::plan::{DataProbe, Workload, rough_peak_of_learning};
use crate::ranks::Ranks;
use crate::resolve::Resolution;
use crate::store::Checkpoint;
use crate::train::{DictionarySpec, TrainingInputs, TrainingJob, TrainingSetup, train};

/// The number of crops from which the default β is chosen.
const UNSEEDED_CROPS: usize = 32;

/// The result of [`learn`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Learned {
    pub dictionary: Dictionary,
    /// The codes with which the objective was measured.
    pub codes: Codes,
    pub report: Report,
}

/// What a front end has set up for a run of learning.
#[derive(Default)]
pub struct LearnContext {
    /// The device, if a larger job has opened it.
    pub device: Option<Device>,
    /// All ranks must get the same inputs and options.
    pub ranks: Ranks,
    /// Only the first rank has one.
    pub checkpoint: Option<Checkpoint>,
}

/// Learns a dictionary from `inputs`, such as a `Vec` of signals. The signals may differ in size.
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
    if options.resume && options.checkpoint.is_none() {
        return Err(Error::Usage(message!([resume], " needs a file as ", [checkpoint])));
    }
    let checkpoint = options.checkpoint.as_deref().map(Checkpoint::claim).transpose()?;
    let context = LearnContext { checkpoint, ..LearnContext::default() };
    let mut parts = Vec::new();
    let sink = &mut |part| {
        parts.push(part);
        Ok(())
    };
    let (dictionary, report) =
        learn_on(&context, inputs.into(), options, (!options.discard_codes).then_some(sink), observer)?;
    context.checkpoint.filter(|_| !keeps_checkpoint(options, report.stop_reason)).map_or(Ok(()), Checkpoint::remove)?;
    Ok(Learned { codes: Codes::join(parts, &dictionary, &report.model), dictionary, report })
}

/// As [`learn`], in a `context`. The codes go to `sink`, if there is one. With several ranks, either all
/// or none must have a sink, and only the sink of the first rank is called.
pub fn learn_on(
    context: &LearnContext,
    inputs: Inputs,
    options: &LearnOptions,
    sink: Option<CodesSink<'_>>,
    observer: Observer<'_>,
) -> Result<(Dictionary, Report)> {
    let job = plan_learning(context, inputs, options, f64::INFINITY, observer)?;
    let builder = job.setup.builder.clone();
    let covers = match (&job.sampler, job.inputs.loader.crops()) {
        (Some(_), _) => Coverage::LastBatch,
        (None, Some(_)) => Coverage::Crops,
        (None, None) => Coverage::Inputs,
    };

    let result = train(job, sink, observer)?;

    let outcome = RunOutcome {
        totals: result.totals,
        filters: result.filters,
        data_term: result.data_term,
        model: result.dictionary.training().expect("learning records its model").model.clone(),
        reason: result.reason,
        history: result.history,
        seconds: result.seconds,
        memory: result.memory,
    };
    let report = Report {
        coding_iterations: result.coding_iterations,
        covers,
        ranks: context.ranks.count(),
        bytes_between_ranks: result.bytes_between_ranks,
        ..Report::new(outcome, options.solve.schedule, &builder)
    };
    Ok((result.dictionary, report))
}

/// Finds the sizes of the inputs, reads a first batch of at most `max_samples`, and plans the job from those.
pub(super) fn plan_learning<'a>(
    context: &'a LearnContext,
    mut inputs: Inputs,
    options: &'a LearnOptions,
    max_samples: f64,
    observer: Observer<'_>,
) -> Result<TrainingJob<'a>> {
    options.check()?;
    let ranks = &context.ranks;
    let mut planner = Planner::new(&options.solve, ranks, context.device.clone());
    let [began_raw, began_whole] = beginning_of_resumed_run(context, options);
    let takes_recordings_whole = options.crop == Crop::None || (options.crop == Crop::Auto && began_whole);
    inputs.holds_recordings = takes_recordings_whole || options.solve.holds_all();
    let mut loader = DataLoader::new(inputs, planner.budget, options.solve.piece_folder(), ranks, observer)?;
    let mut dictionary = DictionarySpec::new(options, loader.axes()?)?;
    let filters = dictionary.target_filters();
    let usual = usual_preprocessing(&loader, &dictionary, began_raw);
    let resolution = Resolution::new(&options.solve, filters.dictionary, filters.count, usual, observer);
    // A shift would change the value of a penalty that depends on the filter or ties filters together.
    dictionary.constraints.centred &= resolution.l1_weights.is_none() && !resolution.model.penalty.has_groups();
    let crops = CropSampler::choose(&loader.inputs, filters.size, &resolution.model, options)?;
    loader.set_crops(crops.filter(|crops| crops.size.axes() > 1 || !takes_recordings_whole));
    let reading = loader.held_bytes() + loader.reading_bytes();
    let largest = loader.infos().map(|info| info.shape.volume() * info.channels).max().unwrap_or(0);
    planner.budget.check_early(reading, rough_peak_of_learning(reading, largest), "make the inputs smaller")?;

    // A job that does not stream is read whole with its first batch.
    let read_samples = max_samples.min(planner.budget.max_resident_samples());
    let mut sampler = BatchSampler::new(&loader, options, ranks);
    // The default β must not depend on which examples or crops the seed chooses.
    let is_seeded = sampler.is_some() || loader.crops().is_some();
    let unseeded_count = options.batch_size.unwrap_or(UNSEEDED_CROPS);
    let unseeded = (is_seeded && resolution.beta.is_none())
        .then(|| BatchSampler::read_unseeded(&mut loader, unseeded_count, observer))
        .transpose()?;
    let raw_batch = match &mut sampler {
        Some(sampler) => sampler.read(&mut loader, 0, observer)?,
        None => {
            loader.keep_items_of(ranks);
            loader.next_batch(read_samples, dictionary.size, observer)?
        }
    };
    let too_large = raw_batch.large.as_ref().map(|large| too_large_to_learn_whole(&large.header.name));
    let start_time = Instant::now();
    let mut preprocessor = Preprocessor::new(&raw_batch.signals, &loader, filters, &options.solve, resolution, ranks)?;
    dictionary.set_complex(preprocessor.blocks().is_complex())?;
    preprocessor.fit(&unseeded.as_ref().unwrap_or(&raw_batch).signals, Some(options), ranks, observer)?;
    let resolved = ResolvedOptions {
        dictionary: preprocessor.shape,
        filter_sizes: &dictionary.constraints.sizes,
        starts_at_random: dictionary.starts_at_random(),
        crop: loader.crops().map(|crops| crops.size),
        resolution: &preprocessor.resolution,
    };
    let mut identity = RunIdentity::new(options, &resolved, ranks.any(context.checkpoint.is_some()));
    identity.add_inputs(&raw_batch.signals);
    let first_batch = preprocessor.prepare(raw_batch, observer)?;
    preprocessor.warn_of_raw_channels(&first_batch, observer);
    if let Some(batch) = unseeded {
        let mut levels = PatchLevels::default();
        let signals = preprocessor.prepare(batch, observer)?.signals;
        levels.add(&preprocessor.resolution.model.components.clipped(&signals), dictionary.size);
        preprocessor.choose_beta(&levels, 1.0, ranks, observer);
    }

    let mut stats = SignalStats::of(&preprocessor.resolution.model.components.clipped(&first_batch.signals));
    ranks.sum(stats.as_sums());
    if stats.examples == 0.0 {
        return Err(loader.inputs.no_input_error());
    }
    let spec = match &sampler {
        Some(sampler) => {
            planner.describe(&preprocessor, sampler.largest_batch(&loader).into_iter(), &first_batch, &loader)
        }
        None => planner.describe(&preprocessor, loader.infos(), &first_batch, &loader),
    };
    let spec = ProblemSpec { total_positions: ranks.sums([spec.examples.positions as f64])[0] as usize, ..spec };
    let may_be_masked = options.reject_outliers || stats.masked_examples > 0.0;
    let mean_squared_mask = spec.mean_squared_mask.or(may_be_masked.then_some(1.0));
    let spec = ProblemSpec { mean_squared_mask, ..spec };
    // Offline learning without crops consumes the inputs that are in memory, so those do not count twice.
    let keeps_inputs = sampler.is_some() || loader.crops().is_some();
    let probe = DataProbe {
        sparsity: Sparsity::new(preprocessor.relative_beta(stats.rms()))
            .with_l2_weight(spec.requirements.penalty.l2_weight, spec.dictionary.filters),
        held_bytes: if keeps_inputs { loader.held_bytes() } else { 0.0 },
        reading_bytes: loader.reading_bytes(),
    };
    let PlannedJob { partition, builder, inputs: plan_inputs, .. } =
        planner.plan(&spec, &probe, Workload::Learn { stream: options.stream }, observer)?;
    too_large.map_or(Ok(()), Err)?;
    if options.crop == Crop::Auto {
        note_crops(&loader, observer);
    }

    let start_time = start_time + planner.first_use_time.get();
    let checkpoint = context.checkpoint.as_ref();
    let setup = TrainingSetup {
        time_left: options.solve.time_limit,
        options,
        ranks,
        checkpoint,
        dictionary,
        spec,
        partition,
        plan_inputs,
        builder,
        read_samples,
        start_time,
    };
    Ok(TrainingJob { setup, inputs: TrainingInputs { loader, preprocessor, identity }, first_batch, sampler })
}

/// Whether the run that is to be resumed had no preprocessing, and no crops. It keeps these in place of the defaults. A
/// checkpoint that cannot be read is reported when it is loaded.
fn beginning_of_resumed_run(context: &LearnContext, options: &LearnOptions) -> [bool; 2] {
    let saved = context.checkpoint.as_ref().filter(|_| options.resume).and_then(|file| file.read(false).ok());
    let beginning = saved.map_or([false; 2], |saved| {
        let is_raw = saved.dictionary.training().is_some_and(|run| run.model.preprocessing == Preprocessing::None);
        [is_raw, saved.meta.options.get("crop").is_none_or(|crop| crop == "none")]
    });
    beginning.map(|flag| context.ranks.any(flag))
}

/// Filters that must not be negative describe the data as they are. A foreign dictionary records no preprocessing.
fn usual_preprocessing(loader: &DataLoader, dictionary: &DictionarySpec<'_>, began_raw: bool) -> Preprocessing {
    let is_new = dictionary.target_filters().dictionary.is_none();
    if loader.are_pictures() {
        Preprocessing::Contrast
    } else if dictionary.size.axes() == 1 && is_new && !began_raw && !dictionary.constraints.non_negative {
        Preprocessing::Auto
    } else {
        Preprocessing::None
    }
}

fn note_crops(loader: &DataLoader, observer: Observer<'_>) {
    let Some(crops) = loader.crops() else { return };
    let millions = loader.inputs.infos().map(|info| info.positions).sum::<usize>() as f64 / 1e6;
    let units = if crops.size.axes() == 1 { "million samples" } else { "megapixels" };
    let alternative = match loader.inputs.infos().any(|info| info.has_large_example() && info.shape.axes() > 1) {
        true => "an input is too large for the memory".into(),
        false => message!([crop = "none"], " uses every sample, if the memory allows"),
    };
    let (count, size) = (loader.examples(), crops.size);
    observer(Event::Note(message!(
        "the inputs hold {millions:.1} {units}, so learning from {count} seeded crops of {size}, taken from all of them; ",
        (alternative)
    )));
}
