//! A real signal as a complex one of half its width. `shaders/include/halves.wgsl` has the equations.

use super::{SignalFft, positions};
use crate::backend::gpu::dispatch::{BufferId, Buffers};
use crate::backend::gpu::kernel::root;

pub struct Halves {
    pub fft: SignalFft,
    /// A `Place` for each pair of opposite positions.
    pub places: BufferId,
    pub count: usize,
}

impl Halves {
    pub const PLACE_BYTES: usize = 24;

    /// The frequencies are numbered as they lie in a spectrum of `whole`, whose width must be even.
    pub fn new(whole: &SignalFft, buffers: &mut Buffers) -> Self {
        let [frames, height, width] = whole.shape.extents();
        let fft = SignalFft::new(whole.shape.with_extents([frames, height, width / 2]), buffers);
        let columns = positions(&whole.frequencies[2]);
        let place = |(own, opposite): (u32, u32)| {
            let [t, y, x] = fft.shape.position(own as usize);
            let frequency = fft.frequencies[2][x];
            let [low, high] = [0, width / 2].map(|more| whole.shape.index([t, y, columns[frequency + more]]) as u32);
            let turn = root(frequency, width);
            [own, opposite, low, high, (turn.re as f32).to_bits(), (turn.im as f32).to_bits()]
        };
        let places: Vec<[u32; 6]> =
            (0..).zip(fft.mirror()).filter(|(own, opposite)| own <= opposite).map(place).collect();
        Self { places: buffers.table(bytemuck::cast_slice(&places)), count: places.len(), fft }
    }
}
