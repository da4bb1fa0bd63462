//! Whole jobs: check the options, prepare the signals, run the solver on a device, report.

mod decode;
mod encode;
mod gap;
mod identity;
mod learn;
mod lineup;
mod method;
mod options;
mod prepare;
mod report;
mod resume;
mod session;
mod weights;

pub use decode::decode;
pub use encode::{Encoded, encode};
pub use learn::{Learned, learn};
pub use options::{Beta, Coder, LearnOptions, SolveOptions, Start};
pub use report::Report;

pub(crate) use self::decode::with_channels;
pub(crate) use self::encode::encode_on;
pub(crate) use self::learn::learn_on;
pub(crate) use self::lineup::Lineup;
pub(crate) use self::prepare::{axes, check, short};
