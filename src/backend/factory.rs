//! What each coder tells the planner about itself, and how its backends are built.

use super::{Device, DeviceSpec, Processor, ResidentBackend, ScheduleParams};
use crate::error::Result;
use crate::model::{Coder, Problem, ProblemSpec, Requirements, Shape, shapes};

/// One coder on one kind of device. Only [`Self::build`] touches the device.
pub trait CoderFactory: Sync {
    /// The choice of `--coder` that selects this factory.
    fn coder(&self) -> Coder;
    fn is_for_gpu(&self) -> bool;
    fn supports(&self, requirements: &Requirements, processor: Processor) -> std::result::Result<(), Unsupported>;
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

/// The option that a coder cannot work with, as users write it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Unsupported(pub &'static str);

/// How sparse the codes are expected to be.
#[derive(Debug, Clone, Copy)]
pub struct Sparsity {
    /// β divided by the signals' RMS, for filters of norm 1.
    pub relative_beta: f64,
    /// The fewest nonzero codes for each position that memory is planned for.
    pub min_nonzeros: f64,
}

impl Sparsity {
    pub fn new(relative_beta: f64) -> Self {
        Self { relative_beta, min_nonzeros: 0.0 }
    }

    /// The nonzero codes for each sample. The formula is fitted to pictures.
    pub fn nonzeros_per_sample(self) -> f64 {
        (0.15 * self.relative_beta.powf(-0.4)).min(1.0)
    }

    /// The nonzero codes for each position that memory is planned for: twice the expected number.
    pub fn planned_nonzeros(self, channels: usize) -> f64 {
        (2.0 * channels as f64 * self.nonzeros_per_sample()).max(self.min_nonzeros)
    }
}

/// The predicted cost of one iteration of learning, as the multiply-adds of a dense correlation that would take equally long.
#[derive(Debug, Clone, Copy)]
pub struct WorkEstimate {
    /// The work that visits every code.
    pub dense: f64,
    /// The work that grows with the number of nonzero codes.
    pub sparse: f64,
}

impl WorkEstimate {
    pub fn total(self) -> f64 {
        self.dense + self.sparse
    }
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

impl BackendBuilder {
    /// A backend that has loaded `problem`.
    pub fn build(&self, problem: Problem<'_>) -> Result<Box<dyn ResidentBackend>> {
        let mut backend = self.factory.build(problem.spec, &shapes(problem.signals), &self.device)?;
        backend.load(problem);
        Ok(backend)
    }
}
