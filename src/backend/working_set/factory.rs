//! What the planner knows about the working set on the CPU.

use fearless_simd::Level;

use super::WorkingSet;
use super::correlator::Correlator;
use crate::backend::sweep_schedule::{self, SCHEDULE_PARAMS};
use crate::backend::{
    CoderFactory, CpuWork, Device, DeviceSpec, HostBackend, LinearBytes, MemoryUse, Processor, ResidentBackend,
    ScheduleParams, Sparsity, Unsupported, WorkEstimate,
};
use crate::error::Result;
use crate::model::{Coder, ProblemSpec, Requirements, Shape};

pub struct WorkingSetFactory;

impl CoderFactory for WorkingSetFactory {
    fn coder(&self) -> Coder {
        Coder::WorkingSet
    }

    fn is_for_gpu(&self) -> bool {
        false
    }

    fn supports(&self, requirements: &Requirements, processor: Processor) -> std::result::Result<(), Unsupported> {
        sweep_schedule::supports(requirements, processor)
    }

    fn memory(&self, spec: &ProblemSpec, sparsity: Sparsity, device: DeviceSpec) -> Result<MemoryUse> {
        let threads = if let DeviceSpec::Cpu { threads, .. } = device { threads } else { 0 };
        let dictionary = spec.dictionary;
        let masks = f64::from(spec.is_masked());
        let samples = dictionary.channels as f64 * (24.0 + 20.0 * masks);
        let entries = (30.0 + 12.0 * masks) * sparsity.planned_nonzeros(dictionary.channels);
        let fixed = (300 * dictionary.filters * dictionary.taps() + Correlator::max_bytes(dictionary, threads)) as f64;
        Ok(MemoryUse { host: LinearBytes { fixed, per_position: samples + entries }, ..MemoryUse::default() })
    }

    fn cost(&self, spec: &ProblemSpec, sparsity: Sparsity) -> WorkEstimate {
        CpuWork(spec.dictionary).learning_by_working_set(spec.total_positions, sparsity)
    }

    fn schedule_params(&self) -> ScheduleParams {
        SCHEDULE_PARAMS
    }

    fn build(&self, spec: &ProblemSpec, shapes: &[Shape], device: &Device) -> Result<Box<dyn ResidentBackend>> {
        let coder = WorkingSet::new(spec, shapes, Level::new(), device.profile().cloned());
        Ok(Box::new(HostBackend::new(spec.dictionary, shapes, coder)))
    }
}
