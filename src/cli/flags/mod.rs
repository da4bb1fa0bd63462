//! Groups of flags. Most flags come from the declarations in `src/options`; the others are written here.

mod declared;
mod device;
mod input;
mod learn;
mod solve;

use std::num::NonZeroUsize;

use clap::builder::{PossibleValuesParser, TypedValueParser};
pub use declared::DeclaredFlags;
pub use device::{DeviceFlags, DeviceTestArgs};
pub use input::{ForeignFlags, InputFlags};
pub use learn::{CheckpointFlags, LearnFlags};
pub use solve::{DryRunFlag, SolveFlags};

use crate::model::NamedChoice;

/// A parser that accepts the names of the choices of `T`.
pub fn choice_parser<T: NamedChoice>() -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(T::names()).try_map(|name| T::from_name(&name))
}

fn parse_count(text: &str) -> Result<usize, &'static str> {
    text.parse().map(NonZeroUsize::get).map_err(|_| "give a whole number of at least 1")
}
