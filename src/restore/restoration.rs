//! A job of restoration: prepare the inputs, plan their tiles, and run or forecast the job.

use std::collections::BTreeMap;
use std::time::Instant;

use dcsc_base::{Error, Result, Signal, message};
use dcsc_core::backend::Sparsity;
use dcsc_core::model::{Dictionary, DictionaryShape, ExampleSizes, ProblemSpec, Tiling, WeightLayout, with_channels};
use dcsc_core::{Event, Observer};

use super::dictionary_choice::{self, MAX_TRAINING_SAMPLES};
use super::pass_runner::PassRunner;
use super::task::Task;
use super::{noise_notes, tiled};
use crate::coders::{BackendBuilder, Device};
use crate::job::{Forecast, PlannedJob, Planner, Report};
use crate::memory::MemoryBudget;
use crate::options::{Noise, RestoreOptions, SolveOptions};
use crate::plan::{DataProbe, MemoryPlan, Partition, RestoreWorkload, Workload};
use crate::ranks::Ranks;

/// An input whose samples are being restored.
struct PendingOutput {
    /// The input without its samples.
    signal: Signal,
    channels: usize,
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
    /// Without `noise`, only missing samples are filled in.
    pub fn plan(
        signals: Vec<Signal>,
        noise: Option<Noise>,
        options: &'a RestoreOptions,
        resources: Resources,
        observer: Observer<'_>,
    ) -> Result<Self> {
        options.check()?;
        let start_time = Instant::now();
        dictionary_choice::check_inputs(&signals, options)?;
        let solve = SolveOptions { max_memory: options.max_memory, ..options.learn_options().solve };
        let mut planner = Planner::new(&solve, &Ranks::default(), resources.device);
        let input_bytes = signals.iter().map(Signal::bytes).sum::<usize>() as f64 + resources.held_bytes;
        planner.budget = planner.budget.including(input_bytes);
        planner.budget.enough = 2.0 * input_bytes + dictionary_choice::rough_peak(&signals, options);
        let preparation = signals.iter().map(|signal| Task::preparation_bytes(signal, noise)).fold(0.0, f64::max);
        planner
            .budget
            .check(input_bytes + preparation, message!("shrink the input with ", [max_side], " or ", [frames]))?;

        let missing_before = signals.iter().map(noise_notes::missing_fraction).sum();
        let mut outputs = Vec::new();
        let mut tasks = Vec::new();
        for (index, mut signal) in signals.into_iter().enumerate() {
            let empty = Signal { alpha: signal.alpha.take(), ..signal.with_samples(Vec::new()) };
            outputs.push(PendingOutput { signal: empty, channels: signal.channels() });
            tasks.extend(Task::from_input(index, signal, noise, options));
        }
        let sigma = noise_notes::median_sigma(&tasks);
        noise_notes::report(&tasks, missing_before, noise, observer);

        let held_bytes =
            input_bytes.max(tasks.iter().map(|task| task.signal.bytes()).sum::<usize>() as f64 + resources.held_bytes);
        let dictionaries: BTreeMap<usize, DictionaryShape> = dictionary_choice::shapes(&tasks, options)?;
        let largest = tasks.iter().max_by_key(|task| task.signal.samples.len()).expect("there is an input");
        let mut plan_task = |task: &Task| -> Result<PlannedJob> {
            let dictionary = dictionaries[&task.signal.channels()];
            let spec = ProblemSpec {
                weights: if task.noise.is_some() { WeightLayout::PerCode } else { WeightLayout::Uniform },
                learns: false,
                total_positions: largest.signal.shape.volume(),
                mean_squared_mask: task.is_masked(options.boundary).then_some(1.0),
                ..ProblemSpec::new(dictionary, ExampleSizes::of_shapes(&[task.signal.shape]))
            };
            let sparsity = Sparsity::new(task.relative_beta());
            let workload = Workload::Restore(RestoreWorkload {
                channels: task.signal.channels(),
                tile_margins: tiled::margins(dictionary.filter_size),
                padding: task.border(task.signal.shape, dictionary.filter_size, options.boundary).before,
            });
            planner.plan(&spec, &DataProbe { sparsity, held_bytes, reading_bytes: 0.0 }, workload, observer)
        };
        // The largest task is planned first, because the first plan chooses the device for all.
        let builder = plan_task(largest)?.builder;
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
        let mut runner =
            PassRunner::new(options.learn_options().solve, self.builder.device, tiles, self.free_bytes, observer);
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
        let finish = |PendingOutput { mut signal, channels }| Signal {
            alpha: signal.alpha.take(),
            ..with_channels(signal, channels)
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
        let mut runner =
            PassRunner::new(options.learn_options().solve, self.builder.device, 1, self.free_bytes, silent);
        let start_time = Instant::now();
        let dictionaries = dictionary_choice::choose(&mut runner, std::slice::from_ref(&trial), options)?;
        let learning_seconds = start_time.elapsed().as_secs_f64();
        trial.restore(
            trial.signal.clone(),
            [0; 3],
            &mut runner,
            &dictionaries[&trial.signal.channels()],
            options.boundary,
        )?;
        let coding_seconds = start_time.elapsed().as_secs_f64() - learning_seconds;

        let padded_samples = |task: &Task, tile_positions: usize| {
            let tiling = Tiling::new(task.signal.shape, tiled::margins(filter_size), tile_positions);
            let padded_tile = task.border(tiling.window(), filter_size, options.boundary).outer;
            (tiling.count() * task.signal.channels() * padded_tile.volume()) as f64
        };
        let of_task = |(task, partition): (&Task, &Partition)| padded_samples(task, partition.tile_positions);
        let coding_factor =
            tasks.iter().zip(&self.partitions).map(of_task).sum::<f64>() / padded_samples(&trial, usize::MAX);
        let learning_factor = coding_factor.min(MAX_TRAINING_SAMPLES / trial.signal.samples.len() as f64);
        Ok(forecast.with_seconds(0.0, learning_factor * learning_seconds + coding_factor * coding_seconds, None))
    }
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
