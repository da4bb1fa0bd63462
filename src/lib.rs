//! Convolutional sparse coding in the dual domain (Affara, Ghanem and Wonka), on the GPU and the CPU.
//!
//! [`learn`] finds a small dictionary of filters for a set of signals, and [`encode`] writes signals
//! as sparse sums of them. Both minimise ½‖x − Dz‖² + β‖z‖₁. [`decode`] rebuilds signals from their
//! codes, and [`denoise`] and [`inpaint`] restore them.

mod backend;
mod bench;
mod device;
pub mod draw;
mod error;
mod event;
pub mod io;
mod job;
mod limits;
mod memory;
mod model;
mod preprocess;
mod quality;
mod ranks;
mod restore;
#[cfg(test)]
#[path = "../tests/product/shared.rs"]
mod shared;
mod solver;
mod verify;

pub use bench::{Benchmark, KernelTime, Measured, Race, bench, with_kernel_timer};
pub use device::{DeviceInfo, DeviceKind, DeviceOptions, devices};
pub use error::{Error, Result};
pub use event::{Event, Observer};
pub use job::{
    Beta, Coder, Coverage, Crop, EachCodes, Encoded, Forecast, LearnOptions, Learned, MemoryPlan, Report, SolveOptions,
    Start, decode, encode, encode_in_parts, forecast_encoding, forecast_learning, learn, learn_in_parts,
};
pub use memory::Bytes;
pub use model::{
    Boundary, Code, CodeMaps, Codes, Dictionary, L1Weights, Precision, Preprocessing, Shape, Signal, Training,
};
pub use quality::{Quality, compare};
pub use ranks::Ranks;
pub use restore::{Noise, RestoreOptions, Restored, denoise, forecast_denoising, forecast_inpainting, inpaint};
pub use solver::Schedule;
pub use solver::stopping::{Record, StopReason};
pub use verify::{Check, Verification, verify};
