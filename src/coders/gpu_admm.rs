//! What the planner knows about ADMM on a GPU.

use dcsc_base::{Result, Shape};
use dcsc_core::backend::{CpuWork, ResidentBackend, ScheduleParams, Sparsity, WorkEstimate};
use dcsc_core::model::{Coder, ProblemSpec, WeightLayout};

use super::gpu_memory::{context_of, max_whole_samples, memory_use, total_bytes};
use super::{CoderFactory, Device, DeviceSpec, MemoryUse};
use crate::gpu::admm::backend::{GpuAdmm, SCHEDULE_PARAMS};
use crate::gpu::admm::plan::AdmmPlan;

pub struct GpuAdmmFactory;

impl CoderFactory for GpuAdmmFactory {
    fn coder(&self) -> Coder {
        Coder::Admm
    }

    fn is_for_gpu(&self) -> bool {
        true
    }

    fn max_example_samples(&self, spec: &ProblemSpec, device: DeviceSpec) -> usize {
        let DeviceSpec::Gpu { limits, .. } = device else { return usize::MAX };
        max_whole_samples(spec, limits)
    }

    fn memory(&self, spec: &ProblemSpec, sparsity: Sparsity, device: DeviceSpec) -> Result<MemoryUse> {
        let dictionary = spec.dictionary;
        let transfers = 16.0 * dictionary.channels as f64
            + 16.0 * sparsity.planned_nonzeros(dictionary.channels)
            + if spec.weights == WeightLayout::Uniform { 0.0 } else { 4.0 * dictionary.filters as f64 };
        let bytes = |shapes: &[Shape], limits| Ok(total_bytes(&AdmmPlan::new(spec, shapes, limits)?.buffers));
        memory_use(spec, device, transfers, bytes)
    }

    fn cost(&self, spec: &ProblemSpec, _: Sparsity) -> WorkEstimate {
        // On an H100, this model of the CPU also gives about the right ratio to the working set.
        CpuWork(spec.dictionary).learning_by_admm(spec.total_positions)
    }

    fn schedule_params(&self) -> ScheduleParams {
        SCHEDULE_PARAMS
    }

    fn build(&self, spec: &ProblemSpec, shapes: &[Shape], device: &Device) -> Result<Box<dyn ResidentBackend>> {
        let context = context_of(device)?;
        Ok(Box::new(GpuAdmm::new(context, shapes, AdmmPlan::new(spec, shapes, context.limits)?)?))
    }
}
