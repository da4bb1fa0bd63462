//! A device's limits, and functions that split work to fit the limits.

use std::ops::Range;

/// The number of elements that one workgroup of a reduction takes.
pub const TILE: usize = 2048;
/// wgpu's default limit on the invocations of a workgroup.
pub const MAX_GROUP_SIZE: usize = 256;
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
    /// The size of a subgroup that a kernel has read, or `None` if the kernels must not use subgroup operations. Another
    /// kernel may get another size, so only the speed may depend on this number.
    pub subgroup_size: Option<usize>,
    /// Whether a dot product of four bytes is taken to be one instruction. Only the speed may depend on this.
    pub has_byte_dots: bool,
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
