//! The public `learn`, `encode` and `decode`. Each job is planned, then run, then reported.

mod decode;
mod encode;
mod encode_batch;
mod encoder;
mod events;
mod forecast;
mod joint_output;
mod layer;
mod learn;
mod planner;
mod report;
mod target_error;

pub use decode::decode;
pub use encode::plan_encoding;
pub use encoder::{Encoded, Encoder, encode};
pub use events::{EventFinder, ExampleSource, Occurrence, events};
pub use forecast::{Forecast, forecast_encoding, forecast_learning};
pub use layer::{LayerCodes, LayerGradients};
pub use learn::{LearnContext, Learned, learn, learn_on};
pub use planner::{PlannedJob, Planner};
pub use report::{Coverage, Report, RunOutcome};
