//! Formats numbers for messages.

use std::fmt;

/// Formats a number with four significant digits.
pub fn four_digits(value: f64) -> String {
    let text = format!("{value:.3e}");
    if (1e-4..1e6).contains(&value) { text.parse().unwrap_or(value).to_string() } else { text }
}

/// Formats a number exactly, and with an exponent if it is very large or very small.
pub fn short_number(value: f64) -> String {
    if value == 0.0 || (1e-5..1e16).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}

/// A number of bytes that is displayed with a binary unit, such as `1.50 GiB`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Bytes(pub u64);

impl fmt::Display for Bytes {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        const PREFIXES: &str = "KMGT";
        let power = (self.0.max(1).ilog(1024) as usize).clamp(1, PREFIXES.len());
        let value = self.0 as f64 / 1024f64.powi(power as i32);
        write!(formatter, "{value:.*} {}iB", if value < 10.0 { 2 } else { 0 }, &PREFIXES[power - 1..power])
    }
}
