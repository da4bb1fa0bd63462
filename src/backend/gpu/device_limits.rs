//! A device's limits, and functions that split work to fit the limits.

use std::ops::Range;

/// The number of elements that one workgroup of a reduction takes.
pub const TILE: usize = 2048;
/// Lavapipe silently ends an invocation's loops after 65,535 iterations in total.
pub const MAX_LOOPS: usize = 60_000;
/// The most multiply-adds of one submission, and so of one dispatch. Windows resets a GPU that is busy for 2 s, and a
/// slow integrated GPU needs about a tenth of that time for this work.
pub const MAX_MULTIPLIES: usize = 10_000_000_000;

#[derive(Debug, Clone, Copy)]
pub struct DeviceLimits {
    /// Work is split to fit bindings of this size. It is `largest_binding_bytes`, unless a check wants smaller parts.
    pub binding_bytes: usize,
    /// The largest size of an array that cannot be split.
    pub largest_binding_bytes: usize,
    /// The most workgroups of one dispatch.
    pub max_groups: usize,
    pub workgroup_bytes: usize,
    /// The smallest and the largest size of a subgroup, or `None` if the kernels must not use subgroup operations.
    pub subgroup_sizes: Option<[usize; 2]>,
}

/// Splits `count` into equal blocks of at most `max_size`, and returns the size of a block.
pub fn block(count: usize, max_size: usize) -> usize {
    count.div_ceil(count.div_ceil(max_size))
}

/// Splits `0..count` into nearly equal ranges of at most `max_size`.
pub fn split(count: usize, max_size: usize) -> impl Iterator<Item = Range<usize>> {
    let size = block(count, max_size.max(1));
    (0..count).step_by(size).map(move |start| start..count.min(start + size))
}

/// The number of channels whose sums one invocation keeps in registers.
pub fn channel_block(channels: usize) -> usize {
    block(channels, 3)
}
