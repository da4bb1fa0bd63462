//! What a device allows, and how work is cut to fit it.

use std::ops::Range;

/// The elements that one workgroup of a reduction takes.
pub const TILE: usize = 2048;
/// Lavapipe ends an invocation's loops, in silence, after 65,535 iterations in all.
pub const MAX_LOOPS: usize = 60_000;

/// wgpu's default limit on both sides of a texture.
pub const TEXTURE_WIDTH: usize = 8192;

#[derive(Debug, Clone, Copy)]
pub struct DeviceLimits {
    /// Work is split to fit bindings of this size.
    pub binding_bytes: usize,
    /// What cannot be split may take this much.
    pub largest_binding_bytes: usize,
    pub groups_per_dimension: usize,
}

/// Splits `count` into equal blocks of at most `most`, and returns their size.
pub fn block(count: usize, most: usize) -> usize {
    count.div_ceil(count.div_ceil(most))
}

/// `0..count` in nearly equal ranges of at most `most`.
pub fn split(count: usize, most: usize) -> impl Iterator<Item = Range<usize>> {
    let size = block(count, most.max(1));
    (0..count).step_by(size).map(move |start| start..count.min(start + size))
}

/// The channels whose sums one invocation keeps in registers.
pub fn channel_block(channels: usize) -> usize {
    block(channels, 3)
}
