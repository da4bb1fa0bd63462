//! The paper's ADMM on a GPU. The kernels of `direct` and of `spectral` take the same iterations in different ways.
//!
//! - A *group* is all signals of one shape. Each batch belongs to one group.
//! - A *plane* is one map or one channel of one signal.

mod backend;
mod coder;
pub(super) mod direct;
pub(super) mod factory;
mod mask;
pub(super) mod spectral;

pub use factory::GpuAdmmFactory;
