//! Chooses the device and the coder.

use super::{GpuResources, Machine, PlanRequest, predicted_time};
use crate::backend::{CoderFactory, DeviceSpec, GpuKind, Processor, Sparsity, usable_coders};
use crate::error::{Error, Result};
use crate::model::{Coder, Precision, ProblemSpec};

/// Whether a job wants a GPU. A search for one takes time and memory, so the caller asks before it searches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GpuDemand {
    Required,
    /// The job takes a GPU if [`is_faster_on_gpu`] holds for it.
    Possible,
    /// The CPU would finish before even a discrete GPU.
    JobTooSmall,
    /// The options rule out a GPU.
    Excluded,
}

/// Whether the job is predicted to end sooner on this kind of GPU than on the CPU's `threads`.
pub fn is_faster_on_gpu(
    spec: &ProblemSpec,
    sparsity: Sparsity,
    request: &PlanRequest,
    threads: usize,
    kind: GpuKind,
) -> bool {
    let work =
        |processor| choose_coder(spec, sparsity, request.coder, processor).map(|coder| coder.cost(spec, sparsity));
    match (work(Processor::Gpu), work(Processor::Cpu(Precision::F32))) {
        (Ok(on_gpu), Ok(on_cpu)) => {
            predicted_time::on_gpu(spec, request, on_gpu, kind) < predicted_time::on_cpu(spec, request, on_cpu, threads)
        }
        (on_gpu, _) => on_gpu.is_ok(),
    }
}

pub fn gpu_demand(spec: &ProblemSpec, sparsity: Sparsity, request: &PlanRequest, threads: usize) -> GpuDemand {
    let has_gpu_coder = usable_coders(request.coder, &spec.requirements, Processor::Gpu).next().is_some();
    match request.processor {
        Some(Processor::Gpu) => GpuDemand::Required,
        None if is_faster_on_gpu(spec, sparsity, request, threads, GpuKind::Discrete) => GpuDemand::Possible,
        None if has_gpu_coder => GpuDemand::JobTooSmall,
        _ => GpuDemand::Excluded,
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
        (required, Some(GpuResources { limits, kind, .. }))
            if required.is_some() || is_faster_on_gpu(spec, sparsity, request, machine.threads, kind) =>
        {
            Ok(DeviceSpec::Gpu { limits, shares_memory: kind.shares_memory() })
        }
        (Some(Processor::Gpu), _) => Err(Error::Device("there is no GPU; pass --device cpu".into())),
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
    usable_coders(choice, &spec.requirements, processor).min_by(|a, b| cost(*a).total_cmp(&cost(*b))).ok_or_else(|| {
        Error::Usage(format!("--coder {choice} cannot run with these options on this device; leave it out"))
    })
}
