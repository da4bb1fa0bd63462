//! Whole jobs: check the options, prepare the signals, run the solver on a device, report.

mod encode;
mod learn;
mod method;
mod options;
mod prepare;
mod report;

pub use encode::{Encoded, encode};
pub use learn::{Learned, learn};
pub use options::{Beta, Coder, LearnOptions, SolveOptions, Start};
pub use report::Report;
