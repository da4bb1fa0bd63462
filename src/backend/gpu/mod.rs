//! Sparse coding on a GPU, through wgpu.
//!
//! A coder says which kernels to dispatch, and `executor` runs them. The coders `direct` and `spectral` take the same
//! ADMM iterations in different ways. Both use these terms:
//!
//! - A *quad* is four filters, or their four maps, held in one `vec4`.
//! - A *group* is all signals of one shape.
//! - A *batch* is a part of a group's signals, and a *slab* is a range of quads. Both are sized so that every
//!   array fits in one binding.
//! - A *plane* is one map or one channel of one signal.

mod adapter;
mod algebra;
mod backend;
mod coder;
mod context;
mod direct;
mod dispatch;
mod executor;
mod factory;
mod fft;
mod kernel;
mod mask;
mod probe;
mod resource;
mod sizes;
mod spectral;
#[cfg(test)]
mod tests;
mod timer;

pub use adapter::Adapter;
pub use context::Context;
pub use factory::GpuAdmmFactory;
pub use probe::roofline;
pub use sizes::DeviceLimits;
