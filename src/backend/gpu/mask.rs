//! The signal-sized arrays that a mask adds to a batch, and the steps on them.

use super::dispatch::{BufferId, Buffers, Dispatch};
use super::kernel::Kernel;

/// All are samples, never spectra, laid out like the batch's vectors.
pub struct Mask {
    pub weights: BufferId,
    /// The v of the mask's split.
    pub state: BufferId,
    pub scratch: BufferId,
    /// In pairs of floats.
    pub count: usize,
}

impl Mask {
    pub fn new(buffers: &mut Buffers, count: usize) -> Self {
        let [weights, state, scratch] = [(); 3].map(|()| buffers.add("mask", 8 * count));
        Self { weights, state, scratch, count }
    }

    /// output ← scale·w·source.
    pub fn apply(&self, source: BufferId, output: BufferId, scale: f64) -> Dispatch {
        Dispatch::each(Kernel::Mask, self.count)
            .index("count", self.count)
            .float("scale", scale)
            .reads(self.weights, 8 * self.count)
            .reads(source, 8 * self.count)
            .writes(output, 8 * self.count)
    }

    /// Leaves what takes the place of x in `scratch`. v ← v + αλ must follow.
    pub fn split(&self, data: BufferId, sigma: f64, relaxation: f64) -> Dispatch {
        Dispatch::each(Kernel::SplitMask, self.count)
            .index("count", self.count)
            .float("sigma", sigma)
            .float("relaxation", relaxation)
            .reads(self.weights, 8 * self.count)
            .reads(data, 8 * self.count)
            .updates(self.state, 8 * self.count)
            .writes(self.scratch, 8 * self.count)
    }
}
