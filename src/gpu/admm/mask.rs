//! The signal-sized arrays that a mask adds to a batch, and the dispatches on those arrays.

use crate::gpu::algebra::Algebra;
use crate::gpu::dispatch::{BufferId, Buffers, Dispatch};
use crate::gpu::kernel::Kernel;

/// All of these buffers hold samples, never spectra, in the layout of the batch's sample vectors.
pub struct MaskBuffers {
    pub weights: BufferId,
    /// The variable v of the mask's ADMM split.
    pub state: BufferId,
    pub scratch: BufferId,
    /// The length of each buffer, in pairs of floats.
    pub count: usize,
}

impl MaskBuffers {
    pub fn new(buffers: &mut Buffers, count: usize) -> Self {
        let [weights, state, scratch] = [(); 3].map(|()| buffers.add("mask", 8 * count));
        Self { weights, state, scratch, count }
    }

    /// output ← scale·w·source.
    pub fn apply(&self, source: BufferId, output: BufferId, scale: f64) -> Dispatch {
        Algebra::apply_mask(self.weights, source, output, scale, self.count)
    }

    /// Writes to `scratch` the term that replaces x in the λ-solve. The caller must then run v ← v + αλ.
    pub fn split(&self, data: BufferId, sigma: f64, relaxation: f64) -> Dispatch {
        Dispatch::each(Kernel::new("admm/split_mask"), self.count)
            .index("count", self.count)
            .float("sigma", sigma)
            .float("relaxation", relaxation)
            .reads(self.weights, 8 * self.count)
            .reads(data, 8 * self.count)
            .updates(self.state, 8 * self.count)
            .writes(self.scratch, 8 * self.count)
    }
}
