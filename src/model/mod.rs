//! Plain data that knows no device and no file.

mod codes;
mod dictionary;
mod shape;
mod signal;

pub use codes::{Code, CodeMaps, Codes};
pub use dictionary::{Dictionary, Precision, Preprocessing, Training};
pub use shape::Shape;
pub use signal::{Medium, Signal};

/// The Euclidean norm.
pub(crate) fn norm(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum::<f64>().sqrt()
}
