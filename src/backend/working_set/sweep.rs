//! Coordinate descent on a tile's entries, which is Hildreth's method on the dual.

use fearless_simd::prelude::*;

use super::entries::Entry;
use super::stencil::Stencil;

#[derive(Clone, Copy)]
pub struct Sweep<'a> {
    pub stencil: &'a Stencil,
    pub packed: &'a [f32],
    /// 1/‖dₖ‖², or 0 for a zero filter.
    pub inverse_energies: &'a [f32],
    pub beta: f32,
    /// w. Any in (0, 2) lowers the objective.
    pub relaxation: f32,
}

fn shrink(value: f32, threshold: f32) -> f32 {
    let clipped = if value > threshold { threshold } else { value };
    value - if clipped < -threshold { -threshold } else { clipped }
}

impl Sweep<'_> {
    /// For each entry: s = w/‖dₖ‖², z' = soft(z + s⟨dₖ, r⟩, sβ), r −= (z' − z)·dₖ.
    #[inline(always)]
    pub fn run<S: Simd>(self, simd: S, entries: &mut [Entry], residual: &mut [f32], skip_zeros: bool) {
        for entry in entries {
            if skip_zeros && entry.value == 0.0 {
                continue;
            }
            let filter = self.stencil.filter(self.packed, entry.filter);
            let window = &mut residual[entry.offset as usize..][..self.stencil.span];
            let step = self.relaxation * self.inverse_energies[entry.filter as usize];
            let value = shrink(entry.value + step * self.stencil.dot(simd, filter, window), step * self.beta);
            if value != entry.value {
                self.stencil.add(simd, filter, entry.value - value, window);
                entry.value = value;
            }
        }
    }
}
