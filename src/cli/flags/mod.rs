//! The flags that several commands share.

mod input;
mod learn;
mod machine;
mod solve;

use std::num::NonZeroUsize;
use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
pub use input::{ForeignFlags, InputFlags};
pub use learn::{BatchFlags, CheckpointFlags, FilterFlags};
pub use machine::{CheckFlags, DeviceFlags, MemoryFlags};
pub use solve::SolveFlags;

use crate::Error;
use crate::names::Named;

pub fn choice<T: Named + FromStr<Err = Error>>() -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(T::NAMES.iter().map(|(name, _)| name)).try_map(|name| name.parse())
}

pub fn count(text: &str) -> Result<usize, &'static str> {
    text.parse().map(NonZeroUsize::get).map_err(|_| "give a whole number of at least 1")
}
