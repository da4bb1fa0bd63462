//! Measures a device on built-in problems, and compares it with the CPU.

mod calibration;
mod workload;

pub use calibration::calibrate;
pub use workload::KernelTime;

use dcsc_base::{Message, Precision, Result, message};
use dcsc_core::model::{Coder, median};
use dcsc_core::solver::stopping::StopReason;
use dcsc_core::{Event, Observer};
use serde::Serialize;

use self::workload::{BenchRun, FILTER_SIZE, KernelTimer, criteria, photographs, problem_of, timed};
use crate::coders::{Device, DeviceInfo};
use crate::device_selection::open_for_benchmark;
use crate::options::DeviceOptions;
use crate::verify::{Check, TestProblem, compare};

pub use workload::with_kernel_timer;

/// The problem grows until a step of learning takes this long.
const LOADED_SECONDS: f64 = 0.03;
/// This many copies of the photographs need about 4 GB of a card's memory under ADMM.
const MAX_COPIES: usize = 64;
/// The target is the objective that the CPU reaches in this many steps, or in `CPU_SECONDS`.
const TARGET_STEPS: usize = 12;
/// The most pictures for the cost of a mask, which keeps two problems on the card at once.
const MAX_MASKED: usize = 192;
const CPU_SECONDS: f64 = 10.0;
const GPU_SECONDS: f64 = 20.0;

/// One built-in problem, learned to an objective.
#[derive(Debug, Clone, Serialize)]
pub struct Race {
    pub problem: String,
    pub target: f64,
    pub objective: f64,
    pub reached: bool,
    /// The time of the iterations alone.
    pub seconds: f64,
    /// The time to compile the shaders and to allocate the buffers.
    pub compile_seconds: f64,
    pub upload_seconds: f64,
    pub download_seconds: f64,
}

/// What was measured with one coder on one device.
#[derive(Debug, Clone, Serialize)]
pub struct DeviceResults {
    pub device: DeviceInfo,
    pub coder: Coder,
    /// Bytes read plus bytes written.
    pub copy_gigabytes_per_second: f64,
    pub peak_gigaflops: f64,
    /// Whether kernels were timed by the device, and not by the host's clock.
    pub timestamp_queries: bool,
    /// The kernels' times on the first problem.
    pub kernels: Vec<KernelTime>,
    pub races: Vec<Race>,
    /// The time of an iteration on the first problem under a mask, divided by the time without a mask.
    pub cost_of_a_mask: f64,
}

/// The result of [`bench()`].
#[derive(Debug, Clone, Serialize)]
pub struct Benchmark {
    pub version: &'static str,
    /// The CPU's working set.
    pub cpu: DeviceResults,
    /// The GPU's working set. `None` if only the CPU was asked for, or there is no adapter.
    pub gpu: Option<DeviceResults>,
    /// ADMM on the same GPU.
    pub gpu_admm: Option<DeviceResults>,
    /// The comparisons of each device's steps with the f64 path.
    pub checks: Vec<Check>,
    pub passed: bool,
}

/// Takes a minute or two. Here `auto` means the best adapter, even a software one.
pub fn bench(options: &DeviceOptions, observer: Observer<'_>) -> Result<Benchmark> {
    let cpu = Device::cpu(Precision::F32);
    let chosen = open_for_benchmark(options, observer)?;
    let gpu = Some(&chosen).filter(|device| device.gpu_context().is_some());
    let mut note = |text: Message| observer(Event::Note(text));

    // A benchmark also renews what the automatic choice knows about a hardware adapter.
    gpu.filter(|gpu| !gpu.info().software).map(calibrate).transpose()?;
    note("sizing the problems".into());
    // ADMM needs the most memory and time, so ADMM decides the size on a GPU.
    let copies =
        gpu.map_or_else(|| copies_that_load(&cpu, Coder::WorkingSet), |gpu| copies_that_load(gpu, Coder::Admm))?;
    let problems = [photographs(false, copies)?, photographs(true, copies.div_ceil(2))?];
    note("measuring the CPU".into());
    let of_cpu = measure(&cpu, Coder::WorkingSet, &problems, &[None, None])?;
    let targets: Vec<Option<f64>> = of_cpu.races.iter().map(|race| Some(race.target)).collect();
    let mut measure_gpu = |coder: Coder| {
        let gpu = gpu.inspect(|_| note(message!("measuring ", [coder = coder], " on the adapter")));
        gpu.map(|gpu| measure(gpu, coder, &problems, &targets)).transpose()
    };
    let of_gpu = measure_gpu(Coder::WorkingSet)?;
    let gpu_admm = measure_gpu(Coder::Admm)?;

    note("checking the results".into());
    let mut checks = Vec::new();
    for problem in &problems {
        let small = TestProblem::new(problem.signals[..2].to_vec(), 6, FILTER_SIZE);
        let on_gpu = gpu.into_iter().flat_map(|gpu| [(gpu, Coder::WorkingSet), (gpu, Coder::Admm)]);
        for (device, coder) in on_gpu.chain([(&cpu, Coder::WorkingSet)]) {
            checks.extend(compare(device, coder, &small)?);
        }
    }
    let passed = checks.iter().all(|check| check.passed);
    Ok(Benchmark { version: env!("CARGO_PKG_VERSION"), cpu: of_cpu, gpu: of_gpu, gpu_admm, checks, passed })
}

/// The number of copies of the photographs that keeps the device busy.
fn copies_that_load(device: &Device, coder: Coder) -> Result<usize> {
    let step_seconds = |copies: usize| -> Result<f64> {
        let problem = photographs(false, copies)?;
        let mut run = BenchRun::new(device, coder, &problem)?;
        run.restart()?;
        run.learn(criteria(Some(1), GPU_SECONDS, None))?;
        Ok(run.learn(criteria(Some(3), GPU_SECONDS, None))?.0.seconds / 2.0)
    };
    let mut copies = 1;
    while copies < MAX_COPIES && step_seconds(copies)? < LOADED_SECONDS {
        copies *= 2;
    }
    Ok(copies)
}

fn measure(device: &Device, coder: Coder, problems: &[TestProblem], targets: &[Option<f64>]) -> Result<DeviceResults> {
    let roofline = device.roofline()?;
    Ok(DeviceResults {
        device: device.info(),
        coder,
        copy_gigabytes_per_second: roofline.bytes / 1e9,
        peak_gigaflops: 2.0 * roofline.multiplies / 1e9,
        timestamp_queries: device.gpu_context().is_some_and(|context| context.has_timestamps()),
        races: problems
            .iter()
            .zip(targets)
            .map(|(problem, &target)| race(device, coder, problem, target))
            .collect::<Result<_>>()?,
        cost_of_a_mask: cost_of_a_mask(device, coder, &problems[0])?,
        kernels: KernelTimer::new(device, coder, &problems[0], roofline)?.time_steps(4)?,
    })
}

/// A masked and a plain run alternate. The result is the median ratio of their times, without their first steps.
fn cost_of_a_mask(device: &Device, coder: Coder, problem: &TestProblem) -> Result<f64> {
    let signals = problem.signals.iter().take(MAX_MASKED).cloned();
    let plain_problem = problem_of(signals.clone().collect());
    let masked_problem = problem_of(signals.map(workload::with_holes).collect());
    let mut plain = BenchRun::new(device, coder, &plain_problem)?;
    let mut masked = BenchRun::new(device, coder, &masked_problem)?;
    plain.restart()?;
    masked.restart()?;
    let mut ratios = Vec::new();
    for steps in (4..=16).step_by(2) {
        let criteria = criteria(Some(steps), GPU_SECONDS, None);
        ratios.push(masked.learn(criteria)?.0.seconds / plain.learn(criteria)?.0.seconds);
    }
    Ok(median(ratios.split_off(1)).expect("there are ratios"))
}

/// Without a `target`, the objective that this run reaches becomes the target.
fn race(device: &Device, coder: Coder, problem: &TestProblem, target: Option<f64>) -> Result<Race> {
    let (build_seconds, mut run) = timed(|| BenchRun::new(&device.clone().without_pipelines(), coder, problem))?;
    // Some drivers compile a shader only when it first runs, so the first steps are timed twice.
    let mut first_steps = || timed(|| run.restart().and_then(|()| run.learn(criteria(Some(1), GPU_SECONDS, None))));
    let cold_seconds = first_steps()?.0;
    let warm_seconds = first_steps()?.0;
    let (upload_seconds, ()) = timed(|| run.restart())?;
    let (last, reason) = run.learn(match target {
        Some(_) => criteria(None, GPU_SECONDS, target),
        None => criteria(Some(TARGET_STEPS), CPU_SECONDS, None),
    })?;
    let dictionary = problem.spec.dictionary;
    Ok(Race {
        problem: format!(
            "{} {} pictures of {}, {} filters of {}",
            problem.signals.len(),
            if dictionary.channels == 1 { "grey" } else { "colour" },
            problem.signals[0].shape,
            dictionary.filters,
            dictionary.filter_size
        ),
        target: target.unwrap_or(last.objective),
        objective: last.objective,
        reached: target.is_none() || reason == StopReason::TargetObjective,
        seconds: last.seconds,
        compile_seconds: build_seconds + (cold_seconds - warm_seconds).max(0.0),
        upload_seconds,
        download_seconds: timed(|| run.backend.read_codes())?.0,
    })
}
