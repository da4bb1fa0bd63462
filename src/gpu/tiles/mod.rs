//! Codes in tiles. Each tile has a list of its codes, and one workgroup works on a tile at a time.
//!
//! `shaders/working_set/include/tile.wgsl` defines tiles and their regions. A *segment* is a part of one batch's tiles,
//! which is sized so that each array of those tiles fits in one binding.

mod choice;
mod lists;
mod matvec;
mod shape;
mod tile;
mod transfer;

pub use lists::{LIST_GROUP_SIZE, Segment, TileLists};
pub use matvec::{ListMatvecs, SampleBuffers};
pub use shape::{PAGE, TileShape};
pub use tile::{Placement, Tile};
pub use transfer::HostLists;
