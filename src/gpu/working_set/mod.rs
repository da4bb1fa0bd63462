//! The working-set coder on a GPU. It follows the schedule of the CPU's working set.
//!
//! A scan finds the strongest violated constraint at each position, and `admit` adds the best of those to the tiles'
//! lists. Sweeps then run coordinate descent over the lists, one colour of tiles at a time. The lengths of the lists
//! stay on the device. The coder's whole state is its lists, because every step computes the residual afresh.

pub mod backend;
pub mod batches;
pub mod layout;
mod move_buffers;
mod moves;
mod patches;
mod steps;
#[cfg(test)]
pub(super) use layout::WorkingSetPlan;
