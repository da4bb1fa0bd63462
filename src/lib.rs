//! Convolutional sparse coding in the dual domain (Affara, Ghanem and Wonka), on the GPU and the CPU.
//!
//! [`learn`] finds a small [`Dictionary`] of filters for some [`Signal`]s, and [`encode`] finds the sparse [`Codes`]
//! that write signals as sums of them. Both minimise ½‖x − Dz‖² + β‖z‖₁. [`decode`] rebuilds signals from their
//! codes, and [`denoise`] and [`inpaint`] restore them. [`io`] reads and writes files and [`Array`]s.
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
//! Options are the command line's flags, and [`Error`]s call them by those names. Start from `default()` and set
//! fields, so that later releases can add more. Each choice parses from its name on the command line.
//! The library never prints: notes and progress go to an [`Observer`]. It works in the `rayon` thread pool that it
//! is called from.
//!
//! The default feature `cli` adds the program and its dependencies; `default-features = false` leaves them out.

// Some of the crate serves the command line alone.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct Manual;

mod backend;
mod bench;
#[cfg(feature = "cli")]
pub mod cli;
mod device;
pub mod draw;
mod error;
mod event;
pub mod io;
mod job;
mod limits;
mod memory;
mod model;
mod names;
mod preprocess;
mod quality;
mod ranks;
mod restore;
#[cfg(test)]
#[path = "../tests/product/shared.rs"]
mod shared;
mod solver;
mod verify;

#[doc(hidden)]
pub use bench::{KernelTime, with_kernel_timer};
pub use device::{DeviceInfo, DeviceKind, DeviceOptions, devices};
pub use error::{Error, Result};
pub use event::{Event, Observer};
pub use job::{
    Beta, Coder, Coverage, Crop, Encoded, LearnOptions, Learned, MemoryPlan, Report, SolveOptions, Start, decode,
    encode, learn,
};
pub use memory::parse_bytes;
pub use model::{
    Array, Boundary, Code, CodeMaps, Codes, Dictionary, L1Weights, Precision, Preprocessing, Shape, Signal, Training,
};
pub use quality::{Quality, compare};
pub use restore::{Noise, RestoreOptions, Restored, denoise, inpaint};
pub use solver::Schedule;
pub use solver::stopping::{Record, StopReason};
