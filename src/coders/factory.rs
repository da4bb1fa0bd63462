//! What each coder tells the planner about itself, and how its backends are built.

use dcsc_base::{Message, Precision, Result, Shape, message};
use dcsc_core::backend::{BackendSource, ResidentBackend, ScheduleParams, Sparsity, WorkEstimate};
use dcsc_core::model::{Coder, Problem, ProblemSpec, Requirements, Schedule, shapes};

use super::{Device, DeviceSpec, Processor};

/// One coder on one kind of device. Only [`Self::build`] touches the device.
pub trait CoderFactory: Sync {
    /// The choice of coder that selects this factory.
    fn coder(&self) -> Coder;
    fn is_for_gpu(&self) -> bool;
    /// An option that the coder cannot work with.
    fn conflict(&self, _: &Requirements, _: Processor) -> Option<Message> {
        None
    }
    /// The most samples of one example that the device's buffers allow. Coding cuts a larger example into tiles.
    fn max_example_samples(&self, _: &ProblemSpec, _: DeviceSpec) -> usize {
        usize::MAX
    }
    /// Whether a backend is an [`super::ExampleBatch`].
    fn codes_batches(&self) -> bool {
        false
    }
    /// A text that differs between two problems of one example if one's check does not cover the other's kernels.
    fn kernel_variants(&self, _: &ProblemSpec, _: DeviceSpec) -> Result<String> {
        Ok(String::new())
    }
    /// The memory of a backend for examples like those of `spec`. It fails if the device cannot hold one of them.
    fn memory(&self, spec: &ProblemSpec, sparsity: Sparsity, device: DeviceSpec) -> Result<MemoryUse>;
    fn cost(&self, spec: &ProblemSpec, sparsity: Sparsity) -> WorkEstimate;
    fn schedule_params(&self) -> ScheduleParams;
    /// Allocates a backend for signals of these shapes. It has no data until [`ResidentBackend::load`].
    fn build(&self, spec: &ProblemSpec, shapes: &[Shape], device: &Device) -> Result<Box<dyn ResidentBackend>>;
}

/// Bytes that grow linearly with the number of positions.
#[derive(Debug, Clone, Copy, Default)]
pub struct LinearBytes {
    pub fixed: f64,
    pub per_position: f64,
}

impl LinearBytes {
    pub fn at(self, positions: usize) -> f64 {
        self.fixed + self.per_position * positions as f64
    }

    /// The number of positions that fit in `bytes`.
    pub fn positions_within(self, bytes: f64) -> usize {
        if self.per_position > 0.0 { ((bytes - self.fixed) / self.per_position) as usize } else { usize::MAX }
    }

    /// The bytes if each position stands for this many.
    pub fn times(self, positions: usize) -> Self {
        Self { per_position: positions as f64 * self.per_position, ..self }
    }

    /// Adds bytes for each position.
    pub fn plus(self, per_position: f64) -> Self {
        Self { per_position: self.per_position + per_position, ..self }
    }
}

/// The memory of one backend.
#[derive(Debug, Clone, Copy, Default)]
pub struct MemoryUse {
    /// It includes `device` if the GPU shares the host's memory.
    pub host: LinearBytes,
    pub device: LinearBytes,
}

/// A coder and an open device. It builds the backends of one job.
#[derive(Clone)]
pub struct BackendBuilder {
    pub factory: &'static dyn CoderFactory,
    pub device: Device,
}

impl BackendSource for BackendBuilder {
    fn codes_batches(&self) -> bool {
        self.factory.codes_batches()
    }

    fn build(&self, problem: Problem<'_>) -> Result<Box<dyn ResidentBackend>> {
        let mut backend = self.factory.build(problem.spec, &shapes(problem.signals), &self.device)?;
        backend.load(problem);
        Ok(backend)
    }
}

/// [`CoderFactory::conflict`] for the working set on any device.
pub fn working_set_conflict(requirements: &Requirements, processor: Processor) -> Option<Message> {
    let conflicts = [
        (requirements.has_fixed_rho, message!([rho])),
        (requirements.penalty.has_groups(), message!([group_weight])),
        (requirements.schedule == Schedule::Paper, message!([schedule = "paper"])),
        (processor == Processor::Cpu(Precision::F64), message!([precision = "f64"])),
    ];
    conflicts.into_iter().find_map(|(is_met, option)| is_met.then_some(option))
}
