//! The traits through which the solver takes its steps, and the coders that take them on the CPU.

pub mod cpu;
mod cpu_work;
mod estimates;
mod host_backend;
mod host_components;
mod host_vectors;
pub mod profile;
mod real_fft;
pub mod smoother;
mod step_types;
pub mod sweep_schedule;
pub mod tile_colours;
mod traits;
mod vectors;
pub mod working_set;

pub use cpu_work::CpuWork;
pub use estimates::{Sparsity, WorkEstimate};
pub use host_backend::{HostBackend, HostCoder};
pub use host_components::HostComponents;
pub use host_vectors::{HostVectors, Real};
pub use real_fft::RealFft;
pub use step_types::{CodeChange, CodeMove, CodeStats, CodingStep, ExampleSums, ScheduleParams};
pub use traits::{Backend, BackendSource, ExampleBatch, Offload, Purpose, ResidentBackend, VectorOps};
pub use vectors::{
    Coefficient, FILTER_VECTORS, FilterVector, FilterWeight, NormConstraint, SAMPLE_VECTORS, SCALARS, SampleVector,
    Scalar, Vector,
};
