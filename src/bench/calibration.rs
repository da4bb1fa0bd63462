//! Measures how fast an adapter is beside the CPU, for the automatic choice of device. The adapter's record keeps the result.

use dcsc_base::{Precision, Result};
use dcsc_core::backend::Sparsity;
use dcsc_core::model::{Coder, SignalStats};

use super::workload::{BETA, BenchRun, criteria, photographs, timed};
use crate::coders::{Device, usable_coders};
use crate::gpu::Speed;

/// The copies of the photographs in the larger problem, which is enough to fill most cards.
const COPIES: usize = 16;
/// The first steps are not timed, because their codes are unusually dense.
const UNTIMED_STEPS: usize = 2;
const TIMED_STEPS: usize = 4;
/// A driver takes about this fraction of its time to start again when the process ends.
const CLOSING_FRACTION: f64 = 0.35;

struct Trial {
    /// The time to build the backend and to take the first steps, beyond the usual time of those steps.
    start_seconds: f64,
    step_seconds: f64,
    /// The work of a step, as the planner counts it.
    work: f64,
}

fn trial(device: &Device, copies: usize) -> Result<Trial> {
    let problem = photographs(false, copies)?;
    let steps = |count: usize| criteria(Some(count), f64::INFINITY, None);
    let (first_seconds, mut run) = timed(|| {
        let mut run = BenchRun::new(device, Coder::WorkingSet, &problem)?;
        run.restart()?;
        run.learn(steps(UNTIMED_STEPS)).map(|_| run)
    })?;
    let step_seconds = run.learn(steps(UNTIMED_STEPS + TIMED_STEPS))?.0.seconds / TIMED_STEPS as f64;
    let sparsity = Sparsity::new(BETA / SignalStats::of(&problem.signals).rms());
    let coder =
        usable_coders(Coder::WorkingSet, &problem.spec.requirements, device.processor()).ok().map(|usable| usable[0]);
    Ok(Trial {
        start_seconds: (first_seconds - (1 + UNTIMED_STEPS) as f64 * step_seconds).max(0.0),
        step_seconds,
        work: coder.expect("the run had a coder").cost(&problem.spec, sparsity).total(),
    })
}

/// Times a few steps of learning on a small and on a large problem. Returns `None` for the CPU.
pub fn calibrate(device: &Device) -> Result<Option<Speed>> {
    let Some(context) = device.gpu_context() else { return Ok(None) };
    let small = trial(device, 1)?;
    let large = trial(device, COPIES)?;
    let on_cpu = trial(&Device::cpu(Precision::F32), rayon::current_num_threads().min(COPIES))?;
    // If the large problem is hardly slower, noise must not make the rate infinite.
    let rate = (large.work - small.work) / (large.step_seconds - small.step_seconds).max(0.25 * large.step_seconds);
    let speed = Speed {
        start_seconds: (1.0 + CLOSING_FRACTION) * context.opening_seconds + small.start_seconds,
        iteration_seconds: (small.step_seconds - small.work / rate).max(0.0),
        rate,
        thread_rate: on_cpu.work / on_cpu.step_seconds / Speed::of_threads(rayon::current_num_threads()),
    };
    context.record.update(|record| record.speed = Some(speed));
    Ok(Some(speed))
}
