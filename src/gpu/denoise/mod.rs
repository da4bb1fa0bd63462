//! The denoiser's filters on a GPU.

mod backend;
mod plan;

pub use backend::GpuFilters;
pub use plan::FilterPlan;
