//! Convolutional sparse coding in the dual domain (Affara, Ghanem and Wonka), on the GPU and the CPU.
//!
//! [`learn`] finds a small [`Dictionary`] of filters for some [`Signal`]s, and [`encode`] finds the sparse [`Codes`]
//! that write signals as sums of them. Both minimise ½‖x − Dz‖² + β‖z‖₁. [`decode`] rebuilds signals from their
//! codes, [`events`] lists where each filter occurs, and [`denoise`], [`inpaint`] and [`deblur`] restore them.
//! [`reconstruct`] solves other inverse problems. [`io`] reads and writes files and [`Array`]s.
//!
//! ```
//! use dcsc_gpu::{Event, LearnOptions, SolveOptions, io};
//!
//! let pictures = io::samples(&Default::default())?;
//! let mut options = LearnOptions::default();
//! options.filters = Some(16);
//! options.solve.max_iterations = Some(10);
//! let learned = dcsc_gpu::learn(pictures.clone(), &options, &mut |event| {
//!     if let Event::Progress { iteration, objective, .. } = event {
//!         println!("{iteration}: {objective}");
//!     }
//! })?;
//!
//! let first = &pictures[..1];
//! let encoded = dcsc_gpu::encode(first.to_vec(), &learned.dictionary, &SolveOptions::default(), &mut |_| {})?;
//! let rebuilt = dcsc_gpu::decode(&encoded.codes, &learned.dictionary)?;
//! assert!(dcsc_gpu::compare(&rebuilt, first)?.psnr > 20.0);
//! # Ok::<(), dcsc_gpu::Error>(())
//! ```
//!
//! The options match the command line's flags, and an [`Error`] names an option by its flag. Start from `default()` and
//! set fields, so that later releases can add options. Each enum option parses from its name on the command line.
//! The library never prints: notes and progress go to an [`Observer`]. It works in the `rayon` thread pool that it
//! is called from.
//!
//! The default feature `cli` adds the program and its dependencies; `default-features = false` leaves them out.

// Some items are used only by the command line.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct Manual;

mod backend;
mod bench;
mod checkpoint;
#[cfg(feature = "cli")]
pub mod cli;
mod data;
mod device_selection;
pub mod draw;
mod error;
mod event;
pub mod io;
mod job;
mod limits;
mod memory;
mod model;
mod options;
mod parallel;
mod plan;
mod quality;
mod quiet_panic;
mod ranks;
mod restore;
#[cfg(test)]
#[path = "../tests/product/shared.rs"]
mod shared;
mod solver;
mod streaming;
mod train;
mod verify;

pub use backend::DeviceInfo;
#[doc(hidden)]
pub use bench::{KernelTime, with_kernel_timer};
pub use device_selection::devices;
pub use error::{Error, Result};
pub use event::{Event, Observer};
pub use job::{Coverage, Encoded, Learned, Occurrence, Report, decode, encode, events, learn};
pub use memory::parse_bytes;
pub use model::{
    Array, Boundary, Code, CodeMaps, Coder, Codes, Dictionary, FilterUsage, L1Weights, Precision, Preprocessing,
    Schedule, Shape, Signal, Training,
};
#[doc(hidden)]
pub use options::declaration;
pub use options::{
    Beta, Crop, DeviceKind, DeviceOptions, LearnOptions, Method, Noise, RestoreOptions, SolveOptions, Start,
};
pub use plan::MemoryPlan;
pub use quality::{Quality, compare};
pub use restore::{Psf, Restored, deblur, denoise, inpaint, reconstruct};
pub use solver::stopping::{Record, StopReason};
