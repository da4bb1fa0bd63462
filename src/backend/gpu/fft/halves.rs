//! The FFT of a real signal as a complex signal of half the width. `shaders/include/halves.wgsl` has the equations.

use super::{SignalFft, positions};
use crate::backend::gpu::dispatch::{BufferId, Buffers};
use crate::backend::gpu::kernel::root;

pub struct HalfWidthFft {
    pub fft: SignalFft,
    /// A `MirrorPair` of `halves.wgsl` for each pair of opposite positions.
    pub mirror_pairs: BufferId,
    pub count: usize,
}

impl HalfWidthFft {
    pub const MIRROR_PAIR_BYTES: usize = 24;

    /// The frequencies are numbered by their positions in a spectrum of `whole`, whose width must be even.
    pub fn new(whole: &SignalFft, buffers: &mut Buffers) -> Self {
        let [frames, height, width] = whole.shape.extents();
        let fft = SignalFft::new(whole.shape.with_extents([frames, height, width / 2]), buffers);
        let columns = positions(&whole.frequencies[2]);
        let mirror_pair = |(index, opposite): (u32, u32)| {
            let [t, y, x] = fft.shape.position(index as usize);
            let frequency = fft.frequencies[2][x];
            let [low, high] =
                [0, width / 2].map(|offset| whole.shape.index([t, y, columns[frequency + offset]]) as u32);
            let twiddle = root(frequency, width);
            [index, opposite, low, high, (twiddle.re as f32).to_bits(), (twiddle.im as f32).to_bits()]
        };
        let mirror_pairs: Vec<[u32; 6]> =
            (0..).zip(fft.mirror()).filter(|(index, opposite)| index <= opposite).map(mirror_pair).collect();
        Self { mirror_pairs: buffers.table(bytemuck::cast_slice(&mirror_pairs)), count: mirror_pairs.len(), fft }
    }
}
