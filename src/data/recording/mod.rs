//! Cleans recordings: the band-pass, and the steps of the automatic preprocessing. `docs/method.md` defines each.

mod artefacts;
mod band;
mod cleaner;
mod drift;
mod hum;
mod spread;
mod steps;
mod survey;
mod trace;

pub use cleaner::Cleaner;
pub use hum::without_hum;
pub use spread::channel_scales;
pub use steps::{Cleaned, RecordingSteps};
pub use survey::excerpts;

#[cfg(test)]
mod tests;
