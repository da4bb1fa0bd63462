//! A whole job of restoration: its tasks, its device and its tiles.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::time::Instant;

use super::coder::Coder;
use super::task::Task;
use super::{Noise, RestoreOptions, Restored, choice, plan, tiled};
use crate::backend::{Method, Problem};
use crate::device::Device;
use crate::error::Result;
use crate::event::{Event, Observer};
use crate::job::{self, Extent, Forecast, MemoryPlan, Report, Room, SolveOptions};
use crate::model::{Signal, Tiling, median};
use crate::ranks::Ranks;

pub struct Restoration<'a> {
    options: &'a RestoreOptions,
    /// Each input without its samples, and its channels.
    inputs: Vec<(Signal, usize)>,
    tasks: Vec<Task>,
    sigma: Option<f64>,
    device: Device,
    method: Method,
    /// For each task, the most positions of a tile and the number of those.
    tiles: Vec<(usize, usize)>,
    plan: MemoryPlan,
    /// The bytes that the inputs leave.
    free: u64,
    began: Instant,
}

impl<'a> Restoration<'a> {
    pub fn new(
        signals: Vec<Signal>,
        noise: Option<Noise>,
        options: &'a RestoreOptions,
        observer: Observer<'_>,
    ) -> Result<Self> {
        options.check()?;
        let began = Instant::now();
        let alone = &Ranks::default();
        choice::check(&signals, options)?;
        let held = signals.iter().map(Signal::bytes).sum::<usize>() as f64;
        let room = Room::new(options.max_memory, alone).beside(held);
        let measuring = signals.iter().map(|signal| Task::bytes_to_make(signal, noise)).fold(0.0, f64::max);
        room.check(held + measuring, "shrink the input with --max-side or --frames")?;
        let mut inputs = Vec::new();
        let mut tasks = Vec::new();
        let missing_before = signals.iter().map(missing).sum();
        for (index, mut signal) in signals.into_iter().enumerate() {
            inputs.push((Signal { alpha: signal.alpha.take(), ..signal.with_samples(Vec::new()) }, signal.channels()));
            tasks.extend(Task::all(index, signal, noise, options));
        }
        let sigmas = tasks.iter().filter_map(|task| Some(task.sigma? * task.signal.unit()));
        let sigma = median(sigmas.collect()).filter(|_| noise != Some(Noise::Poisson));
        note_noise(&tasks, missing_before, noise, observer);

        let held = held.max(tasks.iter().map(|task| task.signal.bytes()).sum::<usize>() as f64);
        let solve = SolveOptions { boundary: options.boundary, ..options.learning().solve };
        let mut device = None;
        let largest = tasks.iter().max_by_key(|task| task.signal.samples.len()).expect("there is an input");
        let problem = Problem { positions: largest.signal.shape.volume(), ..choice::sizes(largest, &tasks, options)? };
        let ran_on = job::method::choose(&solve, problem, largest.relative_beta(), alone, &mut device, observer)?;
        let mut tiles = Vec::new();
        let mut plan = MemoryPlan::default();
        let mut sizes = BTreeMap::from([(largest.signal.channels(), problem)]);
        for task in &tasks {
            let problem = match sizes.entry(task.signal.channels()) {
                Entry::Occupied(known) => *known.get(),
                Entry::Vacant(new) => {
                    *new.insert(Problem { positions: problem.positions, ..choice::sizes(task, &tasks, options)? })
                }
            };
            let (most, own) = plan::tiles(task, problem, (room, held), ran_on, &solve)?;
            tiles.push((most, own.tiles));
            plan = std::cmp::max_by_key(plan, own, |plan| (plan.tiles, plan.host_bytes));
        }
        let method = ran_on.1;
        let free = (room.limit - held) as u64;
        Ok(Self {
            options,
            inputs,
            tasks,
            sigma,
            device: device.expect("it was opened"),
            method,
            tiles,
            plan,
            free,
            began,
        })
    }

    pub fn run(self, observer: Observer<'_>) -> Result<Restored> {
        let Self { options, plan, sigma, .. } = self;
        if plan.tiles > 1 {
            observer(Event::Note(format!("restoring in overlapping tiles, with {plan}")));
        }
        let count = self.tiles.iter().map(|(_, count)| count).sum();
        let mut coder = Coder::new(options.learning().solve, Some(self.device), (count, self.free), observer);
        let choices = choice::choose(&mut coder, &self.tasks, options)?;
        let mut inputs = self.inputs;
        for (task, (most, _)) in self.tasks.into_iter().zip(self.tiles) {
            let filters = &choices[&task.signal.channels()];
            let samples = &mut inputs[task.input].0.samples;
            let restored = task.run(&mut coder, filters, options.boundary, most)?;
            if samples.is_empty() { *samples = restored } else { samples.extend(restored) }
        }
        let whole = |(mut signal, channels): (Signal, usize)| Signal {
            alpha: signal.alpha.take(),
            ..job::with_channels(signal, channels)
        };
        let report = Report { memory: plan, ..coder.report(self.began.elapsed().as_secs_f64()) };
        Ok(Restored { signals: inputs.into_iter().map(whole).collect(), sigma, report })
    }

    pub fn forecast(self) -> Result<Forecast> {
        let Self { options, tasks, .. } = self;
        let samples = tasks.iter().map(|task| task.signal.samples.len()).sum();
        let first = &tasks[0];
        let extent =
            Extent { examples: self.inputs.len(), positions: samples, ..Extent::of_one(first.signal.shape, false) };
        let forecast = Forecast::new(&extent, 1, (&self.device, self.method), self.plan);
        let size = choice::sizes(first, &tasks, options)?.filter_size;
        let trial = [Task {
            signal: forecast.trial(&first.signal, size),
            sigma: first.sigma,
            equalizers: Vec::new(),
            input: 0,
        }];
        let began = Instant::now();
        let silent = &mut |_| {};
        let mut coder = Coder::new(options.learning().solve, Some(self.device), (1, self.free), silent);
        let choices = choice::choose(&mut coder, &trial, options)?;
        let [trial] = &trial;
        let learning = began.elapsed().as_secs_f64();
        let began = Instant::now();
        trial.restore(trial.signal.clone(), &mut coder, &choices[&trial.signal.channels()], options.boundary)?;
        let padded = |task: &Task, most: usize| {
            let tiling = Tiling::new(task.signal.shape, tiled::margins(size), most);
            (tiling.count()
                * task.signal.channels()
                * task.border(tiling.window(), size, options.boundary).outer.volume()) as f64
        };
        let times = tasks.iter().zip(self.tiles).map(|(task, (most, _))| padded(task, most)).sum::<f64>()
            / padded(trial, usize::MAX);
        let learning = learning * times.min(choice::MAX_SAMPLES / trial.signal.samples.len() as f64);
        Ok(Forecast { estimated_seconds: learning + times * began.elapsed().as_secs_f64(), ..forecast })
    }
}

/// The share of a signal's samples.
fn missing(signal: &Signal) -> f64 {
    signal.mask.iter().flatten().filter(|&&weight| weight == 0.0).count() as f64 / signal.samples.len() as f64
}

fn note_noise(tasks: &[Task], missing_before: f64, noise: Option<Noise>, observer: Observer<'_>) {
    if noise == Some(Noise::Impulse) {
        let found = tasks.iter().map(|task| missing(&task.signal)).sum::<f64>() - missing_before;
        observer(Event::Note(format!(
            "{:.2}% of the samples are taken for impulses",
            100.0 * found / tasks.len() as f64
        )));
    }
    let of_task = |task: &Task| -> Vec<f64> {
        task.equalizers
            .iter()
            .map(|equalizer| equalizer.strength(task.sigma.unwrap_or(1.0)) * task.signal.unit())
            .collect()
    };
    let mut strengths: Vec<f64> = tasks.iter().flat_map(of_task).collect();
    strengths.sort_by(f64::total_cmp);
    let Some((&least, &most)) = strengths.first().zip(strengths.last()) else { return };
    let range =
        if least == most { job::short(least) } else { format!("{} to {}", job::short(least), job::short(most)) };
    let subject = if noise == Some(Noise::Poisson) { "one photon" } else { "the noise's σ" };
    observer(Event::Note(format!("{subject} is estimated at {range} in the file's units")));
}
