//! What the planner knows about the working set on a GPU.

use dcsc_base::{Message, Result, Shape};
use dcsc_core::backend::{ResidentBackend, ScheduleParams, Sparsity, WorkEstimate, sweep_schedule};
use dcsc_core::model::{Coder, ProblemSpec, Requirements, WeightLayout};

use super::factory::working_set_conflict;
use super::gpu_memory::{context_of, max_whole_samples, memory_use, total_bytes};
use super::{CoderFactory, Device, DeviceSpec, MemoryUse, Processor};
use crate::gpu::kernel::Kernel;
use crate::gpu::working_set::backend::{GpuWorkingSet, SCHEDULE_PARAMS};
use crate::gpu::working_set::batches;
use crate::gpu::working_set::layout::{WorkingSetPlan, check_dictionary};

/// The sweeps' work for one nonzero code, as a multiple of the scan's work for one code.
const SWEEP_WORK: f64 = 150.0;

pub struct GpuWorkingSetFactory;

impl CoderFactory for GpuWorkingSetFactory {
    fn coder(&self) -> Coder {
        Coder::WorkingSet
    }

    fn is_for_gpu(&self) -> bool {
        true
    }

    fn conflict(&self, requirements: &Requirements, processor: Processor) -> Option<Message> {
        working_set_conflict(requirements, processor)
    }

    fn max_example_samples(&self, spec: &ProblemSpec, device: DeviceSpec) -> usize {
        match device {
            DeviceSpec::Gpu { limits, .. } if !batches::allows_bands(spec) => max_whole_samples(spec, limits),
            DeviceSpec::Gpu { limits, .. } if batches::divide(&[spec.examples.largest], spec, limits).is_none() => {
                limits.binding_bytes / 8
            }
            _ => usize::MAX,
        }
    }

    fn codes_batches(&self) -> bool {
        true
    }

    fn kernel_variants(&self, spec: &ProblemSpec, device: DeviceSpec) -> Result<String> {
        let DeviceSpec::Gpu { limits, .. } = device else { return Ok(String::new()) };
        let dispatches =
            WorkingSetPlan::new(spec, &vec![spec.examples.largest; spec.blocks().joined], limits)?.pipeline_variants();
        let mut kernels: Vec<Kernel> = dispatches.into_iter().map(|dispatch| dispatch.kernel).collect();
        kernels.dedup();
        Ok(format!("{kernels:?}"))
    }

    fn memory(&self, spec: &ProblemSpec, sparsity: Sparsity, device: DeviceSpec) -> Result<MemoryUse> {
        let dictionary = spec.dictionary;
        let transfers = 16.0 * dictionary.channels as f64
            + 36.0 * sparsity.planned_nonzeros(dictionary.channels)
            + if spec.weights == WeightLayout::PerCode { 8.0 * dictionary.filters as f64 } else { 0.0 };
        let bytes = |shapes: &[Shape], limits| Ok(total_bytes(&WorkingSetPlan::new(spec, shapes, limits)?.buffers));
        memory_use(spec, device, transfers, bytes)
    }

    fn cost(&self, spec: &ProblemSpec, sparsity: Sparsity) -> WorkEstimate {
        let dictionary = spec.dictionary;
        let scan = spec.coefficients() * dictionary.taps() as f64;
        let density =
            (sparsity.nonzeros_per_sample() * dictionary.channels as f64 / dictionary.filters as f64).min(1.0);
        let is_usable = check_dictionary(spec).is_ok() && !sweep_schedule::crawls(dictionary, sparsity);
        WorkEstimate { dense: scan, sparse: if is_usable { SWEEP_WORK * density * scan } else { f64::INFINITY } }
    }

    fn schedule_params(&self) -> ScheduleParams {
        SCHEDULE_PARAMS
    }

    fn build(&self, spec: &ProblemSpec, shapes: &[Shape], device: &Device) -> Result<Box<dyn ResidentBackend>> {
        let context = context_of(device)?;
        Ok(Box::new(GpuWorkingSet::new(context, WorkingSetPlan::new(spec, shapes, context.limits)?)?))
    }
}
