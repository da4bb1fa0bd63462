//! What the planner knows about ADMM on a GPU, and the choice between the direct and the spectral kernels.

use super::backend::{GpuAdmm, SCHEDULE_PARAMS};
use super::coder::AdmmKernels;
use super::{direct, spectral};
use crate::backend::gpu::DeviceLimits;
use crate::backend::gpu::memory::{context_of, memory_use, total_bytes};
use crate::backend::{
    CoderFactory, CpuWork, Device, DeviceSpec, MemoryUse, Processor, ResidentBackend, ScheduleParams, Sparsity,
    Unsupported, WorkEstimate,
};
use crate::error::Result;
use crate::model::{Coder, ProblemSpec, Requirements, Schedule, Shape, WeightLayout};

/// The largest array of an example has at most this many bytes for each sample.
const BINDING_BYTES_PER_SAMPLE: usize = 32;

/// The direct kernels if they suit the problem, and otherwise the spectral kernels. The paper schedule always takes the
/// spectral kernels, which are the paper's method.
pub fn choose_kernels(spec: &ProblemSpec, shapes: &[Shape], limits: DeviceLimits) -> Result<Box<dyn AdmmKernels>> {
    let direct = (spec.requirements.schedule == Schedule::Fast).then(|| direct::coder(spec, shapes, limits)).flatten();
    direct.map_or_else(|| spectral::coder(spec, shapes, limits), Ok)
}

pub struct GpuAdmmFactory;

impl CoderFactory for GpuAdmmFactory {
    fn coder(&self) -> Coder {
        Coder::Admm
    }

    fn is_for_gpu(&self) -> bool {
        true
    }

    fn supports(&self, _: &Requirements, _: Processor) -> std::result::Result<(), Unsupported> {
        Ok(())
    }

    fn max_example_samples(&self, _: &ProblemSpec, device: DeviceSpec) -> usize {
        let DeviceSpec::Gpu { limits, .. } = device else { return usize::MAX };
        limits.largest_binding_bytes / BINDING_BYTES_PER_SAMPLE
    }

    fn memory(&self, spec: &ProblemSpec, sparsity: Sparsity, device: DeviceSpec) -> Result<MemoryUse> {
        let dictionary = spec.dictionary;
        // These problems need the spectral kernels, whose state passes through the host as a dense array.
        let is_dense = spec.requirements.penalty.has_groups() || spec.weights == WeightLayout::PerCode;
        let transfers = 16.0 * dictionary.channels as f64
            + 16.0 * sparsity.planned_nonzeros(dictionary.channels)
            + if is_dense { 8.0 * dictionary.filters as f64 } else { 0.0 };
        let bytes = |shapes: &[Shape], limits| Ok(total_bytes(choose_kernels(spec, shapes, limits)?.buffers()));
        memory_use(spec, device, transfers, bytes)
    }

    fn cost(&self, spec: &ProblemSpec, _: Sparsity) -> WorkEstimate {
        // No GPU has been timed, so the work is taken to be that of the CPU.
        CpuWork(spec.dictionary).learning_by_admm(spec.total_positions)
    }

    fn schedule_params(&self) -> ScheduleParams {
        SCHEDULE_PARAMS
    }

    fn build(&self, spec: &ProblemSpec, shapes: &[Shape], device: &Device) -> Result<Box<dyn ResidentBackend>> {
        let context = context_of(device)?;
        Ok(Box::new(GpuAdmm::new(context, spec, shapes, choose_kernels(spec, shapes, context.limits)?)?))
    }
}
