//! The paper's ADMM on a GPU, by FFTs of the codes. The cost depends on neither the size of the filters nor the density
//! of the codes.
//!
//! - A *group* is all signals of one shape. Each batch belongs to one group.
//! - A *plane* is one map or one channel of one signal.
//! - A *slab* is a range of quads whose codes fit in one binding.
//! - The *grid* is the size at which the codes are transformed, and may be larger than the signal.

pub mod backend;
mod coding;
mod layout;
mod mask;
mod matvec;
pub mod plan;
mod shrinkage;
mod signal_space;
mod transfer;
#[cfg(test)]
pub(super) use plan::AdmmPlan;
