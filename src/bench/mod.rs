//! Measures a device on built-in problems, beside the CPU.

mod rounds;
mod workload;

pub use rounds::rounds;
use serde::Serialize;
pub use workload::with_kernel_timer;

use self::workload::{limits, load, photographs, problem, timed};
use crate::backend::Method;
use crate::backend::profile::{Cost, Roofline};
use crate::device::{Device, DeviceInfo, DeviceOptions};
use crate::error::Result;
use crate::event::{Event, Observer};
use crate::model::{Precision, Signal, median};
use crate::solver::stopping::StopReason;
use crate::verify::{Check, compare};

/// The problem grows until a step of learning takes this long, or the photographs have this many
/// copies, which need about 4 GB of a card's memory.
const LOADED_SECONDS: f64 = 0.03;
const MAX_COPIES: usize = 64;
/// The target is what the CPU reaches in this many steps, or in this long.
const TARGET_STEPS: usize = 12;
/// Two problems of this many pictures are on the card at once.
const MAX_MASKED: usize = 192;
const CPU_SECONDS: f64 = 10.0;
const GPU_SECONDS: f64 = 20.0;

/// All runs of one kernel in a few steps of learning.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct KernelTime {
    pub name: &'static str,
    pub runs: usize,
    pub seconds: f64,
    pub gigabytes_per_second: f64,
    pub gigaflops: f64,
    /// The time that the slower of its traffic and its arithmetic must take, over the time taken.
    pub share_of_roofline: f64,
}

impl KernelTime {
    fn new(name: &'static str, cost: Cost, roofline: Roofline) -> Self {
        let [bytes, multiplies] = [cost.bytes, cost.multiplies].map(|count| count as f64 / cost.seconds.max(1e-9));
        Self {
            name,
            runs: cost.runs,
            seconds: cost.seconds,
            gigabytes_per_second: bytes / 1e9,
            gigaflops: 2.0 * multiplies / 1e9,
            share_of_roofline: (bytes / roofline.bytes).max(multiplies / roofline.multiplies),
        }
    }
}

/// One built-in problem, learned to an objective.
#[derive(Debug, Clone, Serialize)]
pub struct Race {
    pub problem: String,
    pub target: f64,
    pub objective: f64,
    pub reached: bool,
    /// Of the iterations alone.
    pub seconds: f64,
    /// Compiling the shaders and making the buffers.
    pub compile_seconds: f64,
    pub upload_seconds: f64,
    pub download_seconds: f64,
}

/// What was measured on one device.
#[derive(Debug, Clone, Serialize)]
pub struct Measured {
    pub device: DeviceInfo,
    /// Bytes read plus bytes written.
    pub copy_gigabytes_per_second: f64,
    pub peak_gigaflops: f64,
    /// Whether kernels were timed by the device, and not by the host's clock.
    pub timestamp_queries: bool,
    /// On the first problem.
    pub kernels: Vec<KernelTime>,
    pub races: Vec<Race>,
    /// The time of an iteration on the first problem under a mask, over that of a plain one.
    pub cost_of_a_mask: f64,
}

/// The result of [`bench()`].
#[derive(Debug, Clone, Serialize)]
pub struct Benchmark {
    pub version: &'static str,
    pub cpu: Measured,
    /// `None` if only the CPU was asked for, or there is no adapter.
    pub gpu: Option<Measured>,
    /// Each device's steps beside the f64 path.
    pub checks: Vec<Check>,
    pub passed: bool,
}

/// Takes about a minute. `auto` means the best adapter here, even a software one.
pub fn bench(options: &DeviceOptions, observer: Observer<'_>) -> Result<Benchmark> {
    let cpu = Device::Cpu(Precision::F32);
    let chosen = Device::open_any(options, observer)?;
    let gpu = Some(&chosen).filter(|device| matches!(device, Device::Gpu(..)));
    let mut note = |text: &str| observer(Event::Note(text.to_owned()));

    note("sizing the problems");
    let copies = copies_that_load(gpu.unwrap_or(&cpu))?;
    let problems = [photographs(false, copies)?, photographs(true, copies.div_ceil(2))?];
    note("measuring the CPU");
    let of_cpu = measure(&cpu, &problems, &[None, None])?;
    let targets: Vec<Option<f64>> = of_cpu.races.iter().map(|race| Some(race.target)).collect();
    let of_gpu =
        gpu.inspect(|_| note("measuring the adapter")).map(|gpu| measure(gpu, &problems, &targets)).transpose()?;

    note("checking the results");
    let mut checks = Vec::new();
    for (signals, device) in
        problems.iter().flat_map(|signals| gpu.into_iter().chain([&cpu]).map(move |d| (signals, d)))
    {
        let problem = crate::backend::Problem { filters: 6, ..problem(&signals[..2]) };
        checks.extend(compare(device, device.fastest_method(), problem)?);
    }
    let passed = checks.iter().all(|check| check.passed);
    Ok(Benchmark { version: env!("CARGO_PKG_VERSION"), cpu: of_cpu, gpu: of_gpu, checks, passed })
}

fn copies_that_load(device: &Device) -> Result<usize> {
    let step_seconds = |copies: usize| -> Result<f64> {
        let signals = photographs(false, copies)?;
        let mut backend = device.backend(problem(&signals), device.fastest_method())?;
        load(&mut *backend, problem(&signals))?;
        let mut learner = workload::learner(&mut *backend, problem(&signals));
        workload::learn(&mut learner, limits(Some(1), GPU_SECONDS, None))?;
        Ok(workload::learn(&mut learner, limits(Some(3), GPU_SECONDS, None))?.0.seconds / 2.0)
    };
    let mut copies = 1;
    while copies < MAX_COPIES && step_seconds(copies)? < LOADED_SECONDS {
        copies *= 2;
    }
    Ok(copies)
}

fn measure(device: &Device, problems: &[Vec<Signal>], targets: &[Option<f64>]) -> Result<Measured> {
    let method = device.fastest_method();
    let roofline = device.roofline()?;
    Ok(Measured {
        device: device.info(),
        copy_gigabytes_per_second: roofline.bytes / 1e9,
        peak_gigaflops: 2.0 * roofline.multiplies / 1e9,
        timestamp_queries: matches!(device, Device::Gpu(context, _) if context.has_timestamps()),
        races: problems
            .iter()
            .zip(targets)
            .map(|(signals, &target)| race(device, method, signals, target))
            .collect::<Result<_>>()?,
        cost_of_a_mask: cost_of_a_mask(device, &problems[0])?,
        kernels: workload::with_steps(device, method, &problems[0], roofline, |steps| steps(4))?,
    })
}

/// The two runs take turns, after their first steps, and the ratio is the median.
fn cost_of_a_mask(device: &Device, signals: &[Signal]) -> Result<f64> {
    let signals = &signals[..signals.len().min(MAX_MASKED)];
    let holed: Vec<Signal> = signals.iter().cloned().map(workload::with_holes).collect();
    let problems = [problem(signals), problem(&holed)];
    let mut backends =
        problems.iter().map(|&problem| device.backend(problem, device.fastest_method())).collect::<Result<Vec<_>>>()?;
    let mut learners = Vec::new();
    for (backend, problem) in backends.iter_mut().zip(problems) {
        load(&mut **backend, problem)?;
        learners.push(workload::learner(&mut **backend, problem));
    }
    let mut ratios = Vec::new();
    for steps in (4..=16).step_by(2) {
        let mut seconds = |run: usize| workload::learn(&mut learners[run], limits(Some(steps), GPU_SECONDS, None));
        ratios.push(seconds(1)?.0.seconds / seconds(0)?.0.seconds);
    }
    Ok(median(ratios.split_off(1)).expect("there are ratios"))
}

/// With no target, the run sets one.
fn race(device: &Device, method: Method, signals: &[Signal], target: Option<f64>) -> Result<Race> {
    let problem = problem(signals);
    // Some drivers compile a shader only when it first runs.
    let (compile_seconds, mut backend) = timed(|| device.afresh().backend(problem, method))?;
    let first_steps = |backend: &mut dyn crate::backend::Backend| {
        load(backend, problem)?;
        workload::learn(&mut workload::learner(backend, problem), limits(Some(1), GPU_SECONDS, None))
    };
    let cold = timed(|| first_steps(&mut *backend))?.0;
    let warm = timed(|| first_steps(&mut *backend))?.0;
    let (upload_seconds, ()) = timed(|| load(&mut *backend, problem))?;
    let limits = if target.is_some() {
        limits(None, GPU_SECONDS, target)
    } else {
        limits(Some(TARGET_STEPS), CPU_SECONDS, None)
    };
    let (last, reason) = workload::learn(&mut workload::learner(&mut *backend, problem), limits)?;
    Ok(Race {
        problem: format!(
            "{} {} pictures of {}, {} filters of {}",
            signals.len(),
            if problem.channels == 1 { "grey" } else { "colour" },
            signals[0].shape,
            problem.filters,
            problem.filter_size
        ),
        target: target.unwrap_or(last.objective),
        objective: last.objective,
        reached: target.is_none() || reason == StopReason::TargetObjective,
        seconds: last.seconds,
        compile_seconds: compile_seconds + (cold - warm).max(0.0),
        upload_seconds,
        download_seconds: timed(|| backend.read_codes())?.0,
    })
}
