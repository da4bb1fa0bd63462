//! Coordinate descent on a tile's entries, which is Hildreth's method on the dual problem.

use fearless_simd::prelude::*;

use super::entries::{Entry, EntryParams};
use super::stencil::Stencil;
use crate::model::Penalty;

#[derive(Clone, Copy)]
pub struct Sweep<'a> {
    pub stencil: &'a Stencil,
    /// The dictionary, packed by `stencil`.
    pub packed: &'a [f32],
    pub penalty: Penalty,
    /// The relaxation factor. Any value in (0, 2) lowers the objective.
    pub relaxation: f32,
}

impl Sweep<'_> {
    /// Updates each entry: s = relaxation/‖dₖ‖², z' = prox(z + s⟨dₖ, r⟩), r −= (z' − z)·dₖ.
    /// With a mask w, r holds the residual times w², so each change to r is also multiplied by w².
    #[inline(always)]
    pub fn run<S: Simd>(
        self,
        simd: S,
        entries: &mut [Entry],
        params: impl Fn(usize, &Entry) -> EntryParams,
        residual: &mut [f32],
        squared_mask: Option<&[f32]>,
        skip_zeros: bool,
    ) {
        for (index, entry) in entries.iter_mut().enumerate() {
            if skip_zeros && entry.value == 0.0 {
                continue;
            }
            let filter = self.stencil.filter(self.packed, entry.filter);
            let offset = entry.offset as usize;
            let window = &mut residual[offset..][..self.stencil.span];
            let params = params(index, entry);
            let step = self.relaxation * params.inverse_energy;
            let value =
                self.penalty.prox(entry.value + step * self.stencil.dot(simd, filter, window), step, params.weight);
            if value != entry.value {
                match squared_mask {
                    None => self.stencil.add(simd, filter, entry.value - value, window),
                    Some(squared_mask) => {
                        self.stencil.add_masked(simd, filter, entry.value - value, &squared_mask[offset..], window)
                    }
                }
                entry.value = value;
            }
        }
    }
}
