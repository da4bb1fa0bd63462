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
//! The options match the command line's flags, and a [`Message`] names an option by its keyword. Start from `default()` and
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

mod bench;
mod checkpoint;
#[cfg(feature = "cli")]
pub mod cli;
mod coders;
mod data;
mod device_selection;
pub mod draw;
mod gpu;
mod input;
pub mod io;
mod job;
mod memory;
#[doc(hidden)]
pub mod options;
mod output;
mod plan;
mod quality;
mod ranks;
mod resolve;
mod restore;
#[cfg(test)]
#[path = "../tests/product/shared.rs"]
mod shared;
mod store;
mod streaming;
mod train;
mod verify;

#[doc(hidden)]
pub use bench::{KernelTime, with_kernel_timer};
pub use coders::DeviceInfo;
pub use dcsc_base::{Array, Complex, Error, Message, Precision, Result, Setting, Shape, Shortage, Signal};
pub use dcsc_core::model::{
    Band, Boundary, Cleaning, Code, CodeMaps, Coder, Codes, ComplexCode, ComponentWeights, Dictionary, FilterUsage,
    L1Weights, Model, Penalty, Preprocessing, Schedule, Training,
};
pub use dcsc_core::solver::stopping::{Record, StopReason};
pub use dcsc_core::{Event, Observer};
pub use device_selection::devices;
pub use job::{Coverage, Encoded, Encoder, Learned, Occurrence, Report, decode, encode, events, learn};
#[doc(hidden)]
pub use job::{LayerCodes, LayerGradients};
pub use options::{
    Beta, Crop, DeviceKind, DeviceOptions, LearnOptions, Method, Noise, RestoreOptions, SolveOptions, Start,
    parse_bytes,
};
pub use plan::MemoryPlan;
pub use quality::{Quality, compare};
#[doc(hidden)]
pub use restore::Repair;
pub use restore::{Psf, Restored, deblur, denoise, inpaint, reconstruct};
