//! What the planner knows about the working set on the CPU.

use dcsc_base::{Message, Result, Shape};
use dcsc_core::backend::sweep_schedule::SCHEDULE_PARAMS;
use dcsc_core::backend::working_set::{Correlator, WorkingSet};
use dcsc_core::backend::{CpuWork, HostBackend, ResidentBackend, ScheduleParams, Sparsity, WorkEstimate};
use dcsc_core::model::{Coder, ProblemSpec, Requirements};
use fearless_simd::Level;

use super::factory::working_set_conflict;
use super::{CoderFactory, Device, DeviceSpec, LinearBytes, MemoryUse, Processor};

pub struct WorkingSetFactory;

impl CoderFactory for WorkingSetFactory {
    fn coder(&self) -> Coder {
        Coder::WorkingSet
    }

    fn is_for_gpu(&self) -> bool {
        false
    }

    fn conflict(&self, requirements: &Requirements, processor: Processor) -> Option<Message> {
        working_set_conflict(requirements, processor)
    }

    fn memory(&self, spec: &ProblemSpec, sparsity: Sparsity, device: DeviceSpec) -> Result<MemoryUse> {
        let threads = if let DeviceSpec::Cpu { threads, .. } = device { threads } else { 0 };
        let dictionary = spec.dictionary;
        let masks = f64::from(spec.is_masked());
        let samples = dictionary.channels as f64 * (28.0 + 20.0 * masks);
        let entries = (30.0 + 12.0 * masks) * sparsity.planned_nonzeros(dictionary.channels);
        let fixed = (300 * dictionary.filters * dictionary.taps() + Correlator::max_bytes(dictionary, threads)) as f64;
        Ok(MemoryUse { host: LinearBytes { fixed, per_position: samples + entries }, ..MemoryUse::default() })
    }

    fn cost(&self, spec: &ProblemSpec, sparsity: Sparsity) -> WorkEstimate {
        CpuWork(spec.dictionary).learning_by_working_set(spec.examples.largest, spec.total_positions, sparsity)
    }

    fn schedule_params(&self) -> ScheduleParams {
        SCHEDULE_PARAMS
    }

    fn build(&self, spec: &ProblemSpec, shapes: &[Shape], device: &Device) -> Result<Box<dyn ResidentBackend>> {
        let coder = WorkingSet::new(spec, shapes, Level::new(), device.profile().cloned());
        Ok(Box::new(HostBackend::new(spec.dictionary, shapes, coder)))
    }
}
