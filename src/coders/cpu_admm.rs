//! What the planner knows about ADMM on the CPU.

use dcsc_base::{Precision, Result, Shape};
use dcsc_core::backend::cpu::Admm;
use dcsc_core::backend::{CpuWork, HostBackend, ResidentBackend, ScheduleParams, Sparsity, WorkEstimate};
use dcsc_core::model::{Coder, ProblemSpec};

use super::{CoderFactory, Device, DeviceSpec, LinearBytes, MemoryUse, Processor};

pub struct AdmmFactory;

impl CoderFactory for AdmmFactory {
    fn coder(&self) -> Coder {
        Coder::Admm
    }

    fn is_for_gpu(&self) -> bool {
        false
    }

    fn memory(&self, spec: &ProblemSpec, sparsity: Sparsity, device: DeviceSpec) -> Result<MemoryUse> {
        let channels = spec.dictionary.channels as f64;
        let filters = spec.dictionary.filters as f64;
        let volume = spec.examples.largest.volume() as f64;
        let float = device.float_bytes();
        let threads = if let DeviceSpec::Cpu { threads, .. } = device { threads as f64 } else { 0.0 };
        let arrays = 3.0 * filters + channels * (12.0 + 6.0 * f64::from(spec.is_masked()));
        let bytes = LinearBytes {
            fixed: 200.0 * filters * spec.dictionary.taps() as f64 + 64.0 * volume * threads,
            per_position: float * arrays + 32.0 * sparsity.planned_nonzeros(spec.dictionary.channels),
        };
        // Signals of one shape share the filters' spectra and the factors.
        let spectra = float * channels * (2.0 * filters + channels + 1.0);
        let host = if spec.examples.has_one_shape {
            LinearBytes { fixed: bytes.fixed + spectra * volume, ..bytes }
        } else {
            bytes.plus(spectra)
        };
        Ok(MemoryUse { host, ..MemoryUse::default() })
    }

    fn cost(&self, spec: &ProblemSpec, _: Sparsity) -> WorkEstimate {
        CpuWork(spec.dictionary).learning_by_admm(spec.total_positions)
    }

    fn schedule_params(&self) -> ScheduleParams {
        ScheduleParams::ADMM
    }

    fn build(&self, spec: &ProblemSpec, shapes: &[Shape], device: &Device) -> Result<Box<dyn ResidentBackend>> {
        let dictionary = spec.dictionary;
        Ok(if device.processor() == Processor::Cpu(Precision::F64) {
            Box::new(HostBackend::new(dictionary, shapes, Admm::<f64>::new(dictionary, shapes)))
        } else {
            Box::new(HostBackend::new(dictionary, shapes, Admm::<f32>::new(dictionary, shapes)))
        })
    }
}
