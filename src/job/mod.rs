//! Whole jobs: check the options, size the job, prepare the signals, run the solver on a device, report.

mod beta;
mod crops;
mod decode;
mod encode;
mod feed;
mod footprint;
mod forecast;
mod gap;
mod identity;
mod keeper;
mod learn;
mod lineup;
pub(crate) mod method;
mod offline;
mod online;
mod options;
mod plan;
mod prepare;
mod report;
mod resume;
mod run;
mod session;
mod setup;
mod tiled;
mod weights;

pub use decode::decode;
pub use encode::{Encoded, encode, encode_in_parts};
pub use forecast::{Forecast, forecast_encoding, forecast_learning};
pub use learn::{Learned, learn};
pub use options::{Beta, Coder, Crop, LearnOptions, SolveOptions, Start};
pub use plan::MemoryPlan;
pub use report::{Coverage, Report};

pub(crate) use self::beta::short;
pub(crate) use self::decode::with_channels;
pub(crate) use self::encode::{MAX_ON_A_GPU, encode_on};
pub(crate) use self::footprint::{Extent, Footprint};
pub(crate) use self::learn::learn_on;
pub(crate) use self::lineup::Lineup;
pub(crate) use self::plan::Room;
pub(crate) use self::prepare::{axes, check};
