//! Sparse coding on a GPU, through wgpu.
//!
//! A coder lays a problem out in buffers and says which kernels to dispatch, and `executor` runs them. The coders are
//! `working_set` and `admm`. The working set keeps its codes in the lists of `tiles`. Both use these terms:
//!
//! - A *quad* is four filters, or their four maps, held in one `vec4`.
//! - A *batch* is a part of the signals, which is sized so that each of its sample vectors fits in one binding.

mod adapter;
pub mod admm;
mod algebra;
mod allocation;
mod components;
mod context;
pub mod denoise;
mod device_limits;
pub mod dispatch;
mod executor;
mod fft;
mod filter_program;
mod filter_step;
pub mod kernel;
mod properties;
mod record;
mod roofline;
#[cfg(test)]
pub mod tests;
mod tiles;
mod timer;
mod vectors;
pub mod working_set;

pub use adapter::Adapter;
pub use context::Context;
pub use device_limits::DeviceLimits;
pub use properties::{GpuKind, Speed};
pub use record::{digest, known_speeds};
pub use roofline::roofline;
