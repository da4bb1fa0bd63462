//! Coordinate descent on a tile's entries, which is Hildreth's method on the dual.

use fearless_simd::prelude::*;

use super::entries::{Entry, Terms};
use super::stencil::Stencil;
use crate::backend::Penalty;

#[derive(Clone, Copy)]
pub struct Sweep<'a> {
    pub stencil: &'a Stencil,
    pub packed: &'a [f32],
    pub penalty: Penalty,
    /// w. Any in (0, 2) lowers the objective.
    pub relaxation: f32,
}

impl Sweep<'_> {
    /// The z' that is nearest to `value` at `step` times the penalty.
    #[inline(always)]
    fn shrink(&self, value: f32, step: f32, weight: f32) -> f32 {
        let bound = step * self.penalty.beta as f32 * weight;
        let least = if self.penalty.non_negative { f32::NEG_INFINITY } else { -bound };
        let clipped = if value > bound { bound } else { value };
        (value - if clipped < least { least } else { clipped }) * (1.0 + step * self.penalty.l2 as f32).recip()
    }

    /// For each entry: s = w/‖dₖ‖², z' = shrink(z + s⟨dₖ, r⟩), r −= (z' − z)·dₖ. Under a mask r is the
    /// residual times its `squares`, and so is each change to it.
    #[inline(always)]
    pub fn run<S: Simd>(
        self,
        simd: S,
        entries: &mut [Entry],
        terms: impl Fn(usize, &Entry) -> Terms,
        (residual, squares): (&mut [f32], Option<&[f32]>),
        skip_zeros: bool,
    ) {
        for (index, entry) in entries.iter_mut().enumerate() {
            if skip_zeros && entry.value == 0.0 {
                continue;
            }
            let filter = self.stencil.filter(self.packed, entry.filter);
            let offset = entry.offset as usize;
            let window = &mut residual[offset..][..self.stencil.span];
            let terms = terms(index, entry);
            let step = self.relaxation * terms.inverse_energy;
            let value = self.shrink(entry.value + step * self.stencil.dot(simd, filter, window), step, terms.weight);
            if value != entry.value {
                match squares {
                    None => self.stencil.add(simd, filter, entry.value - value, window),
                    Some(squares) => {
                        self.stencil.add_masked(simd, filter, entry.value - value, &squares[offset..], window)
                    }
                }
                entry.value = value;
            }
        }
    }
}
