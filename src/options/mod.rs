//! The options of every job. Each option is declared once, as `declaration.rs` explains.

mod beta;
mod commands;
mod declaration;
mod decode;
mod device;
mod learn;
mod range;
mod read;
mod recording;
mod restore;
mod solve;
mod sources;
#[cfg(test)]
mod tests;
mod value;

pub use beta::Beta;
pub use commands::{Declaration, declarations};
pub(crate) use declaration::identity;
pub use declaration::{Arguments, Declared, Flag, FrontEnd, heading};
pub use decode::DecodeOptions;
pub use device::{DeviceKind, DeviceOptions, ThreadOptions};
pub use learn::{Crop, LearnOptions};
pub(crate) use read::MAX_RECORDING_SAMPLES;
pub(crate) use read::PieceOptions;
pub use read::ReadOptions;
pub use recording::{RawLayout, Stretch};
pub use restore::{BlurOptions, Method, Noise, RestoreOptions};
pub use solve::SolveOptions;
pub use sources::{MaskSource, Start};
pub use value::{Indices, OptionValue, Value, ValueKind, parse_bytes};
