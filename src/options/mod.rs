//! The options of every job. Each option is declared once, as [`declaration`] explains.

mod beta;
#[doc(hidden)]
pub mod declaration;
mod device;
mod learn;
mod range;
mod restore;
mod solve;
#[cfg(test)]
mod tests;
mod value;

pub use beta::Beta;
pub use device::{DeviceKind, DeviceOptions};
pub use learn::{Crop, LearnOptions, Start};
pub use restore::{Method, Noise, RestoreOptions};
pub use solve::SolveOptions;
