//! Filters that estimate many overlapping blocks of a signal, and average the estimates. The samples are in units of the
//! noise's σ.

mod grid;
mod matrix;
mod search;
mod sums;
#[cfg(test)]
mod tests;
pub mod threshold;
pub mod wiener;

pub use grid::{Grid, cube, offsets};
pub use search::INDEX_BITS;
pub use sums::{FIXED_POINT, Sums};

/// The kernels read whole vectors, so planes end with this many spare floats.
pub const SPARE_FLOATS: usize = 128;
