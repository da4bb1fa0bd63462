//! The ranges that numeric options must lie in.

use crate::error::{Error, Result};
use crate::limits;
use crate::model::short_number;

pub struct ValueRange {
    /// Completes the sentence "The value must be …".
    pub description: &'static str,
    pub contains: fn(f64) -> bool,
}

pub const POSITIVE: ValueRange =
    ValueRange { description: "a finite number above 0", contains: |value| value.is_finite() && value > 0.0 };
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
    contains: |value| (1.0..=limits::MAX_FILTERS as f64).contains(&value),
};
const _: () = assert!(limits::MAX_FILTERS == 1_048_576, "update the description of FILTER_COUNT");

impl ValueRange {
    /// Fails if `flag` has a value that is outside the range.
    pub fn check(&self, flag: &str, value: Option<f64>) -> Result<()> {
        match value.filter(|&value| !(self.contains)(value)) {
            Some(value) => {
                Err(Error::Usage(format!("{flag} must be {}, not {}", self.description, short_number(value))))
            }
            None => Ok(()),
        }
    }
}
