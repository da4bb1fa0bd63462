//! The public `learn`, `encode` and `decode`. Each job is planned, then run, then reported.

mod decode;
mod encode;
mod encode_batch;
mod events;
mod forecast;
mod joint_output;
mod learn;
mod planner;
mod report;
mod target_error;

pub use decode::decode;
#[cfg(test)]
pub use encode::encode_on;
pub use encode::{Encoded, encode, plan_encoding};
pub use events::{EventFinder, ExampleSource, Occurrence, events};
pub use forecast::{Forecast, forecast_encoding, forecast_learning};
pub use learn::{LearnContext, Learned, learn, learn_on};
pub use planner::{PlannedJob, Planner};
pub use report::{Coverage, Report, RunOutcome};
