//! Coordinate descent on a tile's entries, which is Hildreth's method on the dual problem.

use fearless_simd::prelude::*;

use super::entries::{Entry, EntryParams};
use super::stencil::{Stencil, Target};
use super::tile_grid::{ThreadScratch, TileState};
use crate::model::Penalty;

#[derive(Clone, Copy)]
pub struct Sweep<'a> {
    pub stencil: &'a Stencil,
    /// The dictionary, packed by `stencil`.
    pub packed: &'a [f32],
    pub penalty: Penalty,
    /// The distance between the regions of joined tiles.
    pub region_length: usize,
    /// The relaxation factor. Any value in (0, 2) lowers the objective.
    pub relaxation: f32,
    /// For the rest of a round, the sweeps skip an entry once it moves by less than this fraction of the mean move in
    /// the round's first sweep.
    pub settled_fraction: f32,
}

impl Sweep<'_> {
    /// Updates entries: s = relaxation/‖dₖ‖², z' = prox(z + s⟨dₖ, r⟩), r −= (z' − z)·dₖ.
    /// With a mask w, r holds the residual times w², so each change to r is also multiplied by w².
    ///
    /// The first sweep of a round updates every entry. Later ones skip the entries that are zero or have settled.
    #[inline(always)]
    pub fn run<S: Simd>(
        self,
        simd: S,
        state: &mut TileState,
        params: impl Fn(&[EntryParams], usize, &Entry) -> EntryParams,
        scratch: &mut ThreadScratch,
        is_masked: bool,
        starts_round: bool,
    ) {
        let TileState { entries, active, params: stored_params, .. } = state;
        let ThreadScratch { region, squared_mask, moves, .. } = scratch;
        let entries = &mut entries[..];
        let region = &mut region[..];
        let squared_mask = is_masked.then_some(&squared_mask[..]);
        if starts_round {
            active.indices.clear();
            active.indices.extend(0..entries.len() as u32);
        }
        moves.resize(active.indices.len(), 0.0);
        let mut total_move = 0.0;
        for (&index, distance) in active.indices.iter().zip(moves.iter_mut()) {
            let entry = &mut entries[index as usize];
            let params = params(stored_params, index as usize, entry);
            let step = self.relaxation * params.inverse_energy;
            let filter = self.stencil.filter(self.packed, entry.filter);
            let target = Target { region, squared_mask, offset: entry.offset };
            self.stencil.dot_and_add(
                simd,
                filter,
                target,
                #[inline(always)]
                |correlation| {
                    let decrease = self.penalty.decrease(entry.value, correlation, step, params.weight);
                    entry.value -= decrease;
                    total_move += decrease.abs();
                    *distance = if entry.value == 0.0 { -1.0 } else { decrease.abs() };
                    decrease
                },
            );
        }
        if starts_round {
            active.min_move = self.settled_fraction * total_move / entries.len() as f32;
        }
        active.retain(moves);
    }
}
