//! The mathematics of dcsc-gpu: the model, the solver, the traits of a backend and the CPU's coders. This crate opens no
//! file and no device.

pub mod backend;
mod event;
pub mod model;
pub mod solver;

pub use event::{Event, Observer, scale_progress};
