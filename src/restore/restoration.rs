//! A job of restoration: prepare the inputs, plan their tiles, and run or forecast the job.

use std::collections::BTreeMap;
use std::time::Instant;

use dcsc_base::{Error, Result, Signal, message};
use dcsc_core::backend::Sparsity;
use dcsc_core::model::{
    Dictionary, DictionaryShape, ExampleSizes, ProblemSpec, Tiling, WeightLayout, median, with_channels,
};
use dcsc_core::{Event, Observer};
use dcsc_denoise::denoiser::Steps;
use dcsc_denoise::noise::NoiseModel;

use super::dictionary_choice::{self, MAX_TRAINING_SAMPLES};
use super::pass_runner::PassRunner;
use super::preparation::Findings;
use super::task::Task;
use super::{noise_notes, tiled};
use crate::coders::{BackendBuilder, Device};
use crate::job::{Forecast, PlannedJob, Planner, Report};
use crate::memory::MemoryBudget;
use crate::options::{Method, RestoreOptions, SolveOptions};
use crate::plan::{DataProbe, MemoryPlan, Partition, RestoreWorkload, Workload};
use crate::ranks::Ranks;
use crate::verify::check_filters_before_first_use;

/// An input whose samples are being restored.
struct PendingOutput {
    /// The input without its samples.
    signal: Signal,
    channels: usize,
    findings: Option<Findings>,
    has_shot_noise: bool,
}

/// What a restoration removes.
#[derive(Clone, Copy)]
pub enum Damage {
    /// Any noise that the options allow for, and holes.
    Noise,
    /// Holes, and noise only if its σ is given.
    Holes,
    /// White noise of the given σ, in a step of an inverse problem.
    Step(Steps),
}

/// What a larger job, of which a restoration is one step, has already taken.
#[derive(Clone, Default)]
pub struct Resources {
    pub device: Option<Device>,
    pub held_bytes: f64,
}

pub struct Restoration<'a> {
    options: &'a RestoreOptions,
    outputs: Vec<PendingOutput>,
    tasks: Vec<Task>,
    /// The tiles of each task.
    partitions: Vec<Partition>,
    /// The median of the tasks' σ, in the file's units.
    sigma: Option<f64>,
    /// The device, and the coder of the largest task.
    builder: BackendBuilder,
    /// The memory that is left besides the inputs.
    budget: MemoryBudget,
    free_bytes: u64,
    start_time: Instant,
}

impl<'a> Restoration<'a> {
    pub fn plan(
        signals: Vec<Signal>,
        damage: Damage,
        options: &'a RestoreOptions,
        resources: Resources,
        observer: Observer<'_>,
    ) -> Result<Self> {
        options.check()?;
        let start_time = Instant::now();
        dictionary_choice::check_inputs(&signals, options)?;
        let noise = matches!(damage, Damage::Noise).then_some(options.noise);
        let steps = match (damage, options.method) {
            (Damage::Step(steps), _) => steps,
            (_, Method::Best) => Steps::Full,
            (_, Method::Sparse) => Steps::Sparse,
        };
        let solve = SolveOptions { max_memory: options.max_memory, ..options.learn_options().solve };
        let mut planner = Planner::new(&solve, &Ranks::default(), resources.device);
        let input_bytes = signals.iter().map(Signal::bytes).sum::<usize>() as f64 + resources.held_bytes;
        planner.budget = planner.budget.including(input_bytes);
        planner.budget.enough = 2.0 * input_bytes + dictionary_choice::rough_peak(&signals, options);
        let preparation = signals.iter().map(|signal| Task::preparation_bytes(signal, noise)).fold(0.0, f64::max);
        planner
            .budget
            .check(input_bytes + preparation, message!("shrink the input with ", [max_side], " or ", [frames]))?;

        let mut outputs = Vec::new();
        let mut tasks = Vec::new();
        for (index, mut signal) in signals.into_iter().enumerate() {
            let channels = signal.channels();
            if signal.looks_grey() && channels > 1 {
                signal = Signal { alpha: signal.alpha.take(), ..signal.select(&[0]) };
            }
            let findings = (!matches!(damage, Damage::Step(_)))
                .then(|| Findings::take_out(&mut signal, noise.and(options.noise_to_find()), false));
            let empty = Signal { alpha: signal.alpha.take(), ..signal.with_samples(Vec::new()) };
            let own = Task::from_input(index, signal, noise, options, steps);
            let has_shot_noise = own.iter().flat_map(|task| &task.noise).any(NoiseModel::is_shot_noise);
            outputs.push(PendingOutput { signal: empty, channels, findings, has_shot_noise });
            tasks.extend(own);
        }
        noise_notes::report_findings(outputs.iter().flat_map(|output| &output.findings), observer);
        let sigma = report_noise(&tasks, options.sigma.is_none(), observer);

        let held_bytes =
            input_bytes.max(tasks.iter().map(|task| task.signal.bytes()).sum::<usize>() as f64 + resources.held_bytes);
        let dictionaries: BTreeMap<usize, DictionaryShape> = dictionary_choice::shapes(&tasks, options)?;
        let largest = tasks.iter().max_by_key(|task| task.signal.samples.len()).expect("there is an input");
        let mut plan_task = |task: &Task| -> Result<PlannedJob> {
            let dictionary = dictionaries[&task.signal.channels()];
            let spec = ProblemSpec {
                weights: if task.gaussian().is_some_and(|noise| !noise.spectra.is_empty()) {
                    WeightLayout::PerFilter
                } else {
                    WeightLayout::Uniform
                },
                learns: false,
                total_positions: largest.signal.shape.volume(),
                mean_squared_mask: task.is_masked(options.boundary).then_some(1.0),
                ..ProblemSpec::new(dictionary, ExampleSizes::of_shapes(&[task.signal.shape]))
            };
            let sparsity = Sparsity::new(task.relative_beta());
            let workload = Workload::Restore(RestoreWorkload {
                channels: task.signal.channels(),
                tile_margins: tiled::margins(dictionary.filter_size),
                padding: task.border(task.signal.shape, dictionary.filter_size).before,
            });
            planner.plan(&spec, &DataProbe { sparsity, held_bytes, reading_bytes: 0.0 }, workload, observer)
        };
        // The largest task is planned first, because the first plan chooses the device for all.
        let builder = plan_task(largest)?.builder;
        for (task, noise) in tasks.iter().filter_map(|task| Some((task, task.gaussian()?))) {
            check_filters_before_first_use(&builder.device, task.signal.shape.axes(), !noise.spectra.is_empty())?;
        }
        let partitions = tasks.iter().map(|task| Ok(plan_task(task)?.partition)).collect::<Result<_>>()?;
        let free_bytes = (planner.budget.limit - held_bytes) as u64;
        Ok(Self { options, outputs, tasks, partitions, sigma, builder, budget: planner.budget, free_bytes, start_time })
    }

    /// The plan of the task with the most tiles.
    fn memory_plan(&self) -> MemoryPlan {
        let plans = self.partitions.iter().map(|partition| partition.memory);
        plans.max_by_key(|plan| (plan.tiles, plan.host_bytes)).expect("there is an input")
    }

    pub fn device(&self) -> Device {
        self.builder.device.clone()
    }

    /// Also returns one of the dictionaries that were used.
    pub fn run(self, observer: Observer<'_>) -> Result<(Restored, Dictionary)> {
        let memory = self.memory_plan();
        let Self { options, mut outputs, sigma, .. } = self;
        if memory.tiles > 1 {
            observer(Event::Note(message!("restoring in overlapping tiles, with {memory}")));
        }
        let tiles = self.partitions.iter().map(|partition| partition.memory.tiles).sum();
        let mut runner = PassRunner::new(options.learn_options().solve, self.builder, tiles, self.free_bytes, observer);
        let dictionaries =
            dictionary_choice::choose(&mut runner, &self.tasks, options).map_err(|error| match error {
                // Learning knows only the memory that the inputs leave, and other options than a restoration has.
                Error::Memory(_) => {
                    self.budget.refusal(self.budget.limit, self.budget.limit, message!("pass a ", [dictionary]))
                }
                other => other,
            })?;
        for (task, partition) in self.tasks.into_iter().zip(self.partitions) {
            let dictionary = &dictionaries[&task.signal.channels()];
            let samples = &mut outputs[task.input].signal.samples;
            let restored = task.run(&mut runner, dictionary, options.boundary, partition.tile_positions)?;
            if samples.is_empty() { *samples = restored } else { samples.extend(restored) }
        }
        let finish = |PendingOutput { mut signal, channels, findings, has_shot_noise }| {
            findings.iter().for_each(|findings| findings.put_back(&mut signal, has_shot_noise));
            Signal { alpha: signal.alpha.take(), ..with_channels(signal, channels) }
        };
        let report = Report { memory, ..runner.into_report(self.start_time.elapsed().as_secs_f64()) };
        let dictionary = dictionaries.into_values().next().expect("there is an input").dictionary;
        Ok((Restored { signals: outputs.into_iter().map(finish).collect(), sigma, report }, dictionary))
    }

    /// Estimates the time from a trial on the middle of the first input.
    pub fn forecast(self) -> Result<Forecast> {
        let samples = self.tasks.iter().map(|task| task.signal.samples.len()).sum();
        let forecast = Forecast::new(self.outputs.len(), samples, &self.builder, self.memory_plan());
        let Self { options, tasks, .. } = self;
        let first = &tasks[0];
        let filter_size = dictionary_choice::shapes(&tasks, options)?[&first.signal.channels()].filter_size;
        let signal = forecast.trial_signal(&first.signal, filter_size);
        let trial = first.trial(signal);

        let silent = &mut |_| {};
        let mut runner = PassRunner::new(options.learn_options().solve, self.builder, 1, self.free_bytes, silent);
        let start_time = Instant::now();
        let dictionaries = dictionary_choice::choose(&mut runner, std::slice::from_ref(&trial), options)?;
        let learning_seconds = start_time.elapsed().as_secs_f64();
        trial.restore(
            &mut trial.signal.clone(),
            [0; 3],
            &mut runner,
            &dictionaries[&trial.signal.channels()],
            options.boundary,
        )?;
        let coding_seconds = start_time.elapsed().as_secs_f64() - learning_seconds;

        let padded_samples = |task: &Task, tile_positions: usize| {
            let tiling = Tiling::new(task.signal.shape, tiled::margins(filter_size), tile_positions);
            let padded_tile = task.border(tiling.window(), filter_size).outer;
            (tiling.count() * task.signal.channels() * padded_tile.volume()) as f64
        };
        let of_task = |(task, partition): (&Task, &Partition)| padded_samples(task, partition.tile_positions);
        let coding_factor =
            tasks.iter().zip(&self.partitions).map(of_task).sum::<f64>() / padded_samples(&trial, usize::MAX);
        let learning_factor = coding_factor.min(MAX_TRAINING_SAMPLES / trial.signal.samples.len() as f64);
        Ok(forecast.with_seconds(0.0, learning_factor * learning_seconds + coding_factor * coding_seconds, None))
    }
}

/// Returns the median of the tasks' σ, in the file's units. Shot noise has none.
fn report_noise(tasks: &[Task], is_estimated: bool, observer: Observer<'_>) -> Option<f64> {
    let noisy = || tasks.iter().filter_map(|task| Some((task, task.noise.as_ref()?)));
    if is_estimated {
        noise_notes::report_models(noisy().map(|(task, noise)| (noise, task.signal.full_scale())), observer);
        let unreduced = noisy().filter(|(task, _)| task.components.is_none());
        noise_notes::report_clean(unreduced.map(|(task, noise)| (&task.signal, noise)), observer);
    }
    if let Some(count) = tasks.iter().filter_map(|task| Some(task.components.as_ref()?.count())).max() {
        let text =
            message!("the channels are reduced to the {count} principal component(s) that stand out of the noise");
        observer(Event::Note(text));
    }
    let gaussian = noisy().filter(|(_, noise)| !noise.is_shot_noise());
    median(gaussian.map(|(task, noise)| noise.gaussian.sigma * task.signal.full_scale()).collect())
}

/// The result of `denoise`, `inpaint`, `deblur` and `reconstruct`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Restored {
    /// The restored signals. Each has the size, the sample type and the scale of its input.
    pub signals: Vec<Signal>,
    /// The standard deviation of the Gaussian noise that was removed, in the file's units, as a median over the inputs.
    pub sigma: Option<f64>,
    /// The sum of the reports of each input's last coding pass. The seconds and the coding iterations cover all passes.
    pub report: Report,
}
