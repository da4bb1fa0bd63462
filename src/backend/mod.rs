//! Backends take the solver's steps on a device. Each coder has a folder, and one entry in [`CODERS`].

mod cpu_work;
mod device;
mod factory;
mod host_backend;
mod host_vectors;
pub mod profile;
mod step_types;
mod sweep_schedule;
mod tile_colours;
mod traits;
mod vectors;

pub mod cpu;
pub mod gpu;
pub mod working_set;

pub use cpu_work::CpuWork;
pub use device::{Device, DeviceInfo, DeviceSpec, GpuKind, Processor, Speed};
pub use factory::{BackendBuilder, CoderFactory, LinearBytes, MemoryUse, Sparsity, Unsupported, WorkEstimate};
pub use host_backend::{HostBackend, HostCoder};
pub use host_vectors::{HostVectors, Real};
pub use step_types::{CodeChange, CodeMove, CodeStats, CodingStep, ExampleSums, ScheduleParams};
pub use traits::{Backend, ExampleBatch, Offload, Purpose, ResidentBackend, VectorOps};
pub use vectors::{
    Coefficient, FILTER_VECTORS, FilterVector, FilterWeight, NormConstraint, SAMPLE_VECTORS, SCALARS, SampleVector,
    Scalar, Vector,
};

use crate::model::{Coder, Requirements};

/// The registry of coders. Where two are predicted to cost the same, the earlier one is chosen.
pub const CODERS: &[&dyn CoderFactory] =
    &[&cpu::AdmmFactory, &working_set::WorkingSetFactory, &gpu::GpuAdmmFactory, &gpu::GpuWorkingSetFactory];

fn chosen_coders(choice: Coder, processor: Processor) -> impl Iterator<Item = &'static dyn CoderFactory> {
    let on_processor =
        CODERS.iter().copied().filter(move |factory| factory.is_for_gpu() == (processor == Processor::Gpu));
    on_processor.filter(move |factory| choice == Coder::Auto || choice == factory.coder())
}

/// The coders that `choice` allows, and that meet the requirements on this processor.
pub fn usable_coders(
    choice: Coder,
    requirements: &Requirements,
    processor: Processor,
) -> impl Iterator<Item = &'static dyn CoderFactory> {
    chosen_coders(choice, processor).filter(move |factory| factory.supports(requirements, processor).is_ok())
}

/// Fails, with the option that is in the way, if there are no [`usable_coders`].
pub fn check_coder(choice: Coder, requirements: &Requirements, processor: Processor) -> Result<(), Unsupported> {
    chosen_coders(choice, processor)
        .map(|factory| factory.supports(requirements, processor))
        .reduce(Result::or)
        .expect("every choice has a factory on every processor")
}
