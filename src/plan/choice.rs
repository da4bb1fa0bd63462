//! Chooses the device and the coder.

use super::{GpuResources, Machine, PlanRequest};
use crate::backend::{CoderFactory, DeviceSpec, Processor, Sparsity, usable_coders};
use crate::error::{Error, Result};
use crate::model::{Coder, Precision, ProblemSpec};

/// With less dense work than this, the CPU finishes before a GPU has compiled its shaders.
const MIN_GPU_WORK: f64 = 2e9;

/// Whether a job wants a GPU. A search for one takes time and memory, so the caller asks before it searches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GpuDemand {
    Required,
    /// The job takes a hardware GPU if there is one.
    Preferred,
    JobTooSmall,
    /// The options rule out a GPU.
    Excluded,
}

pub fn gpu_demand(spec: &ProblemSpec, sparsity: Sparsity, request: &PlanRequest) -> GpuDemand {
    let has_gpu_coder = usable_coders(request.coder, &spec.requirements, Processor::Gpu).next().is_some();
    match request.processor {
        Some(Processor::Gpu) => GpuDemand::Required,
        None if has_gpu_coder => match choose_coder(spec, sparsity, request.coder, Processor::Cpu(Precision::F32)) {
            Ok(on_cpu) if on_cpu.cost(spec, sparsity).dense < MIN_GPU_WORK => GpuDemand::JobTooSmall,
            _ => GpuDemand::Preferred,
        },
        _ => GpuDemand::Excluded,
    }
}

pub fn choose_device(demand: GpuDemand, required: Option<Processor>, machine: &Machine) -> Result<DeviceSpec> {
    match (demand, machine.gpu) {
        (GpuDemand::Required | GpuDemand::Preferred, Some(GpuResources { limits, shares_memory, .. })) => {
            Ok(DeviceSpec::Gpu { limits, shares_memory })
        }
        (GpuDemand::Required, None) => Err(Error::Device("there is no GPU; pass --device cpu".into())),
        _ => {
            let precision = if let Some(Processor::Cpu(precision)) = required { precision } else { Precision::F32 };
            Ok(DeviceSpec::Cpu { precision, threads: machine.threads })
        }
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
