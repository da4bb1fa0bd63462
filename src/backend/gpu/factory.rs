//! What the planner knows about ADMM on a GPU, and the choice between the direct and the spectral kernels.

use super::backend::{GpuBackend, SCHEDULE_PARAMS};
use super::coder::GpuCoder;
use super::dispatch::{BufferSpec, Texel};
use super::{DeviceLimits, direct, spectral};
use crate::backend::{
    CoderFactory, Device, DeviceSpec, LinearBytes, MemoryUse, Processor, ResidentBackend, ScheduleParams, Sparsity,
    Unsupported, WorkEstimate,
};
use crate::error::{Error, Result};
use crate::model::{Coder, ProblemSpec, Requirements, Schedule, Shape, WeightLayout};

/// The device memory is extrapolated from the layouts for one example and for this many.
const SAMPLED_EXAMPLES: usize = 9;

/// The direct kernels if they suit the problem, and otherwise the spectral kernels. The paper schedule always takes the
/// spectral kernels, which are the paper's method.
pub(super) fn choose_kernels(spec: &ProblemSpec, shapes: &[Shape], limits: DeviceLimits) -> Result<Box<dyn GpuCoder>> {
    let direct = (spec.requirements.schedule == Schedule::Fast).then(|| direct::coder(spec, shapes, limits)).flatten();
    direct.map_or_else(|| spectral::coder(spec, shapes, limits), Ok)
}

/// The bytes of all buffers for `count` examples of the largest shape.
fn device_bytes(spec: &ProblemSpec, count: usize, limits: DeviceLimits) -> Result<f64> {
    let rounded = |buffer: &BufferSpec| buffer.bytes.next_multiple_of(buffer.texel.map_or(256, Texel::row_bytes));
    let kernels = choose_kernels(spec, &vec![spec.examples.largest; count], limits)?;
    Ok(kernels.buffers().0.iter().map(rounded).sum::<usize>() as f64)
}

fn not_a_gpu() -> Error {
    Error::Device("the GPU's coder cannot run on the CPU".into())
}

pub struct GpuAdmmFactory;

impl CoderFactory for GpuAdmmFactory {
    fn coder(&self) -> Coder {
        Coder::Admm
    }

    fn supports(&self, _: &Requirements, processor: Processor) -> std::result::Result<(), Unsupported> {
        if processor == Processor::Gpu { Ok(()) } else { Err(Unsupported("--device cpu")) }
    }

    fn memory(&self, spec: &ProblemSpec, sparsity: Sparsity, device: DeviceSpec) -> Result<MemoryUse> {
        let DeviceSpec::Gpu { limits, shares_memory } = device else { return Err(not_a_gpu()) };
        let dictionary = spec.dictionary;
        let volume = spec.examples.largest.volume() as f64;
        let of_one = device_bytes(spec, 1, limits)?;
        let on_device = match spec.examples.count.min(SAMPLED_EXAMPLES) {
            count @ 2.. if spec.examples.has_one_shape => {
                let per_example = (device_bytes(spec, count, limits)? - of_one).max(0.0) / (count - 1) as f64;
                LinearBytes { fixed: (of_one - per_example).max(0.0), per_position: per_example / volume }
            }
            _ => LinearBytes { fixed: 0.0, per_position: of_one / volume },
        };
        // These problems need the spectral kernels, whose state passes through the host as a dense array.
        let is_dense = spec.requirements.penalty.has_groups() || spec.weights == WeightLayout::PerCode;
        let transfers = 16.0 * dictionary.channels as f64
            + 16.0 * sparsity.planned_nonzeros(dictionary.channels)
            + if is_dense { 8.0 * dictionary.filters as f64 } else { 0.0 };
        let shared = if shares_memory { on_device } else { LinearBytes::default() };
        let fixed = shared.fixed + 200.0 * (dictionary.filters * dictionary.taps()) as f64;
        Ok(MemoryUse { host: LinearBytes { fixed, ..shared.plus(transfers) }, device: on_device })
    }

    fn cost(&self, spec: &ProblemSpec, _: Sparsity) -> WorkEstimate {
        WorkEstimate::of_admm(spec)
    }

    fn schedule_params(&self) -> ScheduleParams {
        SCHEDULE_PARAMS
    }

    fn build(&self, spec: &ProblemSpec, shapes: &[Shape], device: &Device) -> Result<Box<dyn ResidentBackend>> {
        let context = device.gpu_context().ok_or_else(not_a_gpu)?;
        Ok(Box::new(GpuBackend::new(context, spec, shapes, choose_kernels(spec, shapes, context.limits)?)?))
    }
}
