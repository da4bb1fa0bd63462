//! Chooses the device and the coder.

use dcsc_base::{Error, Precision, Result, message};
use dcsc_core::backend::Sparsity;
use dcsc_core::model::{Coder, ProblemSpec};

use super::{GpuResources, Machine, PlanRequest, predicted_time};
use crate::coders::{CoderFactory, DeviceSpec, Processor, usable_coders};
use crate::gpu::Speed;

/// Measuring an adapter takes up to about a second, once. It is done only for a job that would take the CPU this long.
const MIN_SECONDS_TO_MEASURE: f64 = 1.5;

/// Whether a job wants a GPU. A search for one takes time and memory, so the caller asks before it searches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GpuDemand {
    /// The job takes a GPU if [`is_faster_on_gpu`] holds for it. With `measures`, it can afford to measure a new adapter.
    Possible { measures: bool },
    /// The CPU would finish before any GPU that has been measured, and before a new one could be.
    JobTooSmall,
    /// The options leave no choice, or no coder for a GPU.
    Excluded,
}

/// Whether the job is predicted to end sooner on a GPU of this `speed` than on the CPU's `threads`.
pub fn is_faster_on_gpu(
    spec: &ProblemSpec,
    sparsity: Sparsity,
    request: &PlanRequest,
    threads: usize,
    speed: Speed,
) -> bool {
    choose_coder(spec, sparsity, request.coder, Processor::Gpu).is_ok_and(|coder| {
        let on_cpu = seconds_on_cpu(spec, sparsity, request, speed.thread_rate * Speed::of_threads(threads));
        predicted_time::on_gpu(spec, sparsity, request, coder, speed) < on_cpu
    })
}

fn seconds_on_cpu(spec: &ProblemSpec, sparsity: Sparsity, request: &PlanRequest, rate: f64) -> f64 {
    let coder = choose_coder(spec, sparsity, request.coder, Processor::Cpu(Precision::F32));
    coder.map_or(f64::INFINITY, |coder| predicted_time::on_cpu(spec, sparsity, request, coder, rate))
}

/// No GPU starts in this time, and reading the known speeds would be a large part of it.
const MIN_SECONDS_TO_READ_SPEEDS: f64 = 2e-3;

/// `known_speeds` gives those of the adapters that earlier runs have measured.
pub fn gpu_demand(
    spec: &ProblemSpec,
    sparsity: Sparsity,
    request: &PlanRequest,
    threads: usize,
    known_speeds: impl FnOnce() -> Vec<Speed>,
) -> GpuDemand {
    if request.processor.is_some() || usable_coders(request.coder, &spec.requirements, Processor::Gpu).is_err() {
        return GpuDemand::Excluded;
    }
    let rate = predicted_time::USUAL_THREAD_RATE * Speed::of_threads(threads);
    let seconds = seconds_on_cpu(spec, sparsity, request, rate);
    let measures = seconds >= MIN_SECONDS_TO_MEASURE;
    let is_faster = |speed| is_faster_on_gpu(spec, sparsity, request, threads, speed);
    if measures || (seconds >= MIN_SECONDS_TO_READ_SPEEDS && known_speeds().into_iter().any(is_faster)) {
        GpuDemand::Possible { measures }
    } else {
        GpuDemand::JobTooSmall
    }
}

pub fn choose_device(
    spec: &ProblemSpec,
    sparsity: Sparsity,
    request: &PlanRequest,
    machine: &Machine,
) -> Result<DeviceSpec> {
    let cpu = |precision| Ok(DeviceSpec::Cpu { precision, threads: machine.threads });
    match (request.processor, machine.gpu) {
        (Some(Processor::Cpu(precision)), _) => cpu(precision),
        (required, Some(GpuResources { limits, kind, speed, .. }))
            if required.is_some()
                || speed.is_some_and(|speed| is_faster_on_gpu(spec, sparsity, request, machine.threads, speed)) =>
        {
            Ok(DeviceSpec::Gpu { limits, shares_memory: kind.shares_memory() })
        }
        (Some(Processor::Gpu), _) => Err(Error::Device(message!("there is no GPU; pass ", [device = "cpu"]))),
        (None, _) => cpu(Precision::F32),
    }
}

/// The usable coder with the lowest predicted cost.
pub fn choose_coder(
    spec: &ProblemSpec,
    sparsity: Sparsity,
    choice: Coder,
    processor: Processor,
) -> Result<&'static dyn CoderFactory> {
    let cost = |factory: &dyn CoderFactory| factory.cost(spec, sparsity).total();
    let usable = usable_coders(choice, &spec.requirements, processor)?;
    Ok(usable.into_iter().min_by(|a, b| cost(*a).total_cmp(&cost(*b))).expect("a coder is usable"))
}
