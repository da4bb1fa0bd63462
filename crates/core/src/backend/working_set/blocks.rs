//! Working sets whose codes shrink in blocks.
//!
//! The tiles at one place of joined signals have entries for the same codes, in the same order. So do the two real
//! filters of a complex one. The atoms of a block are orthogonal and of equal norm, so one step on all of them is exact.

use fearless_simd::prelude::*;

use super::entries::{self, Entry, EntryParams};
use super::region::RegionLayout;
use super::stencil::Target;
use super::sweep::Sweep;
use super::tile_grid::{ThreadScratch, TileState};
use crate::model::{CodeWeights, Penalty};

/// For each block of a list, the index of its first entry, and the distance from there to its imaginary part.
fn blocks_of(entries: &[Entry], parts: usize) -> impl Iterator<Item = (usize, usize)> + use<> {
    let mut runs = Vec::new();
    let mut start = 0;
    while let Some(first) = entries.get(start) {
        let length = entries[start..].partition_point(|entry| entry.filter == first.filter);
        runs.push((start, length));
        start += parts * length;
    }
    runs.into_iter().flat_map(|(start, length)| (start..start + length).map(move |index| (index, length)))
}

/// Drops the blocks whose codes are all zero.
pub fn drop_zeros(states: &mut [TileState], parts: usize) {
    let mut is_used = vec![false; states[0].entries.len()];
    for state in states.iter() {
        is_used.iter_mut().zip(&state.entries).for_each(|(is_used, entry)| *is_used |= entry.value != 0.0);
    }
    for (index, distance) in blocks_of(&states[0].entries, parts).filter(|_| parts == 2) {
        is_used[index] |= is_used[index + distance];
        is_used[index + distance] = is_used[index];
    }
    for state in states {
        let mut is_used = is_used.iter();
        state.entries.retain(|_| *is_used.next().expect("joined tiles have equal lists"));
    }
}

/// Moves the candidates' whole blocks into the lists.
pub fn admit(states: &mut [TileState], parts: usize, candidates: &mut Vec<Entry>) {
    for index in 0..candidates.len() * (parts - 1) {
        candidates.push(Entry { filter: candidates[index].filter + 1, ..candidates[index] });
    }
    candidates.sort_unstable_by_key(Entry::key);
    states.iter_mut().for_each(|state| entries::admit(&mut state.entries, &mut candidates.clone()));
    candidates.clear();
}

/// Calls `visit` with the filter, −θ·z and z of each code in the nonzero blocks.
pub fn for_each_multiplier(
    states: &[TileState],
    layout: &RegionLayout,
    penalty: Penalty,
    weights: &CodeWeights,
    mut visit: impl FnMut(usize, f64, f64),
) {
    let parts = penalty.blocks.parts;
    let mut values = vec![0.0; parts * states.len()];
    for (index, distance) in blocks_of(&states[0].entries, parts) {
        for (state, values) in states.iter().zip(values.chunks_exact_mut(parts)) {
            (0..parts).for_each(|part| values[part] = state.entries[index + part * distance].value.into());
        }
        let first = &states[0].entries[index];
        let weight = |channel: usize| layout.weight(&states[channel].tile, first, weights).into();
        penalty.multipliers_of_block(&values, weight, |member, multiplier| {
            visit(first.filter as usize + (member & (parts - 1)), multiplier, values[member])
        });
    }
}

impl Sweep<'_> {
    /// As [`Self::run`], for blocks. Under a mask, the channel whose atom has the most energy sets a block's step.
    #[inline(always)]
    pub fn run_blocks<S: Simd>(
        self,
        simd: S,
        states: &mut [TileState],
        params: impl Fn(&[EntryParams], usize, &Entry) -> EntryParams,
        scratch: &mut ThreadScratch,
        is_masked: bool,
        starts_round: bool,
    ) {
        let ThreadScratch { region, squared_mask, moves, .. } = scratch;
        let parts = self.penalty.blocks.parts;
        let length = self.region_length;
        let mut active = std::mem::take(&mut states[0].active);
        if starts_round {
            active.indices.clear();
            active.distances.clear();
            for (index, distance) in blocks_of(&states[0].entries, parts) {
                active.indices.push(index as u32);
                active.distances.resize(index, 0);
                active.distances.push(distance as u32);
            }
        }
        moves.resize(active.indices.len(), 0.0);
        let mut values = vec![0.0; parts * states.len()];
        let mut total_move = 0.0;
        for (&index, moved) in active.indices.iter().zip(moves.iter_mut()) {
            let (index, distance) = (index as usize, active.distances[index as usize] as usize);
            let first = states[0].entries[index];
            let params = |state: &TileState| params(&state.params, index, &first);
            let step =
                self.relaxation * states.iter().map(|state| params(state).inverse_energy).fold(f32::MAX, f32::min);
            let filter = |part: usize| self.stencil.filter(self.packed, first.filter + part as u32);
            for (channel, state) in states.iter().enumerate() {
                for part in 0..parts {
                    let correlation = self.stencil.dot(simd, filter(part), &region[channel * length..], first.offset);
                    values[channel * parts + part] = state.entries[index + part * distance].value + step * correlation;
                }
            }
            let damping = (1.0 + step * self.penalty.l2_weight as f32).recip();
            self.penalty.shrink_block(&mut values, step, damping, |channel| params(&states[channel]).weight);
            let mut block_move = 0.0;
            for (channel, state) in states.iter_mut().enumerate() {
                for part in 0..parts {
                    let value = values[channel * parts + part];
                    let decrease = std::mem::replace(&mut state.entries[index + part * distance].value, value) - value;
                    if decrease != 0.0 {
                        block_move += decrease.abs();
                        let squared_mask = is_masked.then(|| &squared_mask[channel * length..]);
                        let target =
                            Target { region: &mut region[channel * length..], squared_mask, offset: first.offset };
                        self.stencil.add(simd, filter(part), decrease, target);
                    }
                }
            }
            total_move += block_move;
            *moved = if values.iter().all(|&value| value == 0.0) { -1.0 } else { block_move };
        }
        if starts_round {
            active.min_move = self.settled_fraction * total_move / moves.len() as f32;
        }
        active.retain(moves);
        states[0].active = active;
    }
}
