//! What the solver and the file formats both need: arrays, signals, errors and limits.

mod array;
mod error;
pub mod limits;
mod message;
mod named_choice;
pub mod parallel;
pub mod quiet_panic;
mod shape;
mod signal;
mod storage;
mod text;

pub use array::{Array, Precision};
pub use error::{Error, Result, Shortage};
pub use message::{Message, Setting};
pub use named_choice::NamedChoice;
pub use num_complex::Complex;
pub use shape::Shape;
pub use signal::{Baseline, Medium, Signal};
pub use storage::{Depth, Details, IntegerScale, Storage, Tags};
pub use text::{Bytes, four_digits, short_number};
