//! The ranges that numeric options must lie in.

use dcsc_base::{Error, Message, Result, Setting, message, short_number};
use dcsc_core::model::MAX_FILTERS;

#[derive(Clone, Copy)]
pub struct ValueRange {
    /// Completes the sentence "The value must be …".
    pub description: &'static str,
    pub contains: fn(f64) -> bool,
}

pub const POSITIVE: ValueRange =
    ValueRange { description: "a finite number above 0", contains: |value| value.is_finite() && value > 0.0 };
pub const SECONDS: ValueRange =
    ValueRange { description: "a number of seconds, 0 or more", contains: |value| value >= 0.0 };
pub const WEIGHT: ValueRange =
    ValueRange { description: "a number from 0 to 1e30", contains: |value| (0.0..=1e30).contains(&value) };
pub const DEVIATION: ValueRange =
    ValueRange { description: "a number from 1e-30 to 1e30", contains: |value| (1e-30..=1e30).contains(&value) };
pub const FRACTION: ValueRange =
    ValueRange { description: "a number of at least 0 and below 1", contains: |value| (0.0..1.0).contains(&value) };
pub const OPEN_FRACTION: ValueRange =
    ValueRange { description: "a number above 0 and below 1", contains: |value| value > 0.0 && value < 1.0 };
pub const COUNT: ValueRange =
    ValueRange { description: "a whole number of at least 1", contains: |value| value >= 1.0 };
pub const FILTER_COUNT: ValueRange = ValueRange {
    description: "a whole number of at least 1 and at most 1048576",
    contains: |value| (1.0..=MAX_FILTERS as f64).contains(&value),
};
const _: () = assert!(MAX_FILTERS == 1_048_576, "update the description of FILTER_COUNT");

impl ValueRange {
    /// Fails if the option `name` has a value that is outside the range.
    pub fn check(&self, name: &'static str, value: Option<f64>) -> Result<()> {
        let Some(value) = value.filter(|&value| !(self.contains)(value)) else { return Ok(()) };
        let option = Setting { name, value: None };
        Err(Error::Usage(message!((option), " must be ", (self.description), ", not ", (short_number(value)))))
    }
}

/// Fails with the first of these problems that applies.
pub fn refuse_first<const N: usize>(conflicts: [(bool, Message); N]) -> Result<()> {
    conflicts.into_iter().find(|(applies, _)| *applies).map_or(Ok(()), |(_, problem)| Err(Error::Usage(problem)))
}
