//! Codes in tiles. Each tile has a list of its nonzero codes, and one workgroup works on a tile at a time.
//!
//! `shaders/include/tile.wgsl` defines tiles and their regions. A *segment* is a part of one batch's tiles, which is
//! sized so that each array of those tiles fits in one binding.

mod lists;
mod matvec;
mod shape;
mod transfer;

pub use lists::{LIST_GROUP_SIZE, Placement, Segment, TileLists};
pub use matvec::{ArrangedFilters, ListMatvecs, SampleBuffers};
pub use shape::{PAGE, TileShape};
pub use transfer::HostLists;
