//! The working-set coder on a GPU. It follows the schedule of the CPU's working set.
//!
//! A scan finds the strongest violated constraint at each position, and `admit` adds the best of those to the tiles'
//! lists. Sweeps then run coordinate descent over the lists, one colour of tiles at a time. The lengths of the lists
//! stay on the device. The coder's whole state is its lists, because every step computes the residual afresh.

mod backend;
mod batches;
mod factory;
mod layout;
mod moves;
mod patches;
mod steps;

pub use factory::GpuWorkingSetFactory;
#[cfg(test)]
pub(super) use layout::WorkingSetPlan;
