//! What the planner knows about the working set on the CPU.

use fearless_simd::Level;

use super::{SCHEDULE_PARAMS, WorkingSet};
use crate::backend::{
    CoderFactory, Device, DeviceSpec, HostBackend, LinearBytes, MemoryUse, Processor, ResidentBackend, ScheduleParams,
    Sparsity, Unsupported, WorkEstimate,
};
use crate::error::Result;
use crate::model::{Coder, Precision, ProblemSpec, Requirements, Schedule, Shape};

/// Below this relative β nearly every sample has a code of its own, and the sweeps converge very slowly.
const MIN_RELATIVE_BETA: f64 = 5e-4;
/// The sweeps' work for one nonzero code, as a multiple of the scan's work for one code. It is fitted to timings.
const SWEEP_WORK: f64 = 150.0;

pub struct WorkingSetFactory;

impl CoderFactory for WorkingSetFactory {
    fn coder(&self) -> Coder {
        Coder::WorkingSet
    }

    fn supports(&self, requirements: &Requirements, processor: Processor) -> std::result::Result<(), Unsupported> {
        let conflicts = [
            (requirements.has_fixed_rho, Unsupported("--rho")),
            (requirements.penalty.has_groups(), Unsupported("--group-weight")),
            (requirements.schedule == Schedule::Paper, Unsupported("--schedule paper")),
            (processor == Processor::Cpu(Precision::F64), Unsupported("--precision f64")),
            (processor == Processor::Gpu, Unsupported::GPU),
        ];
        conflicts.into_iter().find(|(is_met, _)| *is_met).map_or(Ok(()), |(_, option)| Err(option))
    }

    fn memory(&self, spec: &ProblemSpec, sparsity: Sparsity, _: DeviceSpec) -> Result<MemoryUse> {
        let dictionary = spec.dictionary;
        let masks = f64::from(spec.is_masked());
        let samples = dictionary.channels as f64 * (24.0 + 20.0 * masks);
        let entries = (24.0 + 12.0 * masks) * sparsity.planned_nonzeros(dictionary.channels);
        let fixed = 300.0 * (dictionary.filters * dictionary.taps()) as f64;
        Ok(MemoryUse { host: LinearBytes { fixed, per_position: samples + entries }, ..MemoryUse::default() })
    }

    fn cost(&self, spec: &ProblemSpec, sparsity: Sparsity) -> WorkEstimate {
        let dictionary = spec.dictionary;
        let scan = spec.coefficients() * dictionary.taps() as f64;
        let density =
            (sparsity.nonzeros_per_sample() * dictionary.channels as f64 / dictionary.filters as f64).min(1.0);
        let sweeps =
            if sparsity.relative_beta < MIN_RELATIVE_BETA { f64::INFINITY } else { SWEEP_WORK * density * scan };
        WorkEstimate { dense: scan, sparse: sweeps }
    }

    fn schedule_params(&self) -> ScheduleParams {
        SCHEDULE_PARAMS
    }

    fn build(&self, spec: &ProblemSpec, shapes: &[Shape], device: &Device) -> Result<Box<dyn ResidentBackend>> {
        let coder = WorkingSet::new(spec, shapes, Level::new(), device.profile().cloned());
        Ok(Box::new(HostBackend::new(spec.dictionary, shapes, coder)))
    }
}
