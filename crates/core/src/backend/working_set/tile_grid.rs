//! The tiles of a problem with their working sets, and the parallel loops over those tiles.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

use super::correlator::{Correlator, CorrelatorScratch};
use super::entries::{self, ActiveEntries, Entry, EntryParams};
use super::region::{RegionLayout, SharedSamples};
use super::simd::AlignedVec;
use super::tiling::{CacheTile, CacheTiling};
use crate::model::Code;

/// A tile and its working set.
pub struct TileState {
    pub tile: CacheTile,
    pub entries: Vec<Entry>,
    /// One element for each entry. Used only with a mask or ℓ1 weights.
    pub params: Vec<EntryParams>,
    pub active: ActiveEntries,
}

/// One thread's working memory.
pub struct ThreadScratch {
    /// A copy of the samples of the current tile's region, or of the regions of several joined tiles one after another.
    pub region: AlignedVec,
    /// w² over the region, where w is the mask.
    pub squared_mask: AlignedVec,
    /// How far a sweep has moved each active entry, or −1 if the entry has become zero.
    pub moves: Vec<f32>,
    pub scan: ScanScratch,
}

pub struct TileGrid {
    pub layout: RegionLayout,
    pub states: Vec<TileState>,
    /// For each colour, the range of `states` whose tiles have that colour.
    colours: Vec<Range<usize>>,
    scratch_pool: ScratchPool,
}

/// Aligned so that no two threads use the same cache line.
#[repr(align(128))]
struct PaddedScratch(Mutex<ThreadScratch>);

struct ScratchPool(Vec<PaddedScratch>);

impl ScratchPool {
    fn for_current_thread(&self) -> MutexGuard<'_, ThreadScratch> {
        let slot = &self.0[rayon::current_thread_index().unwrap_or(0) % self.0.len()];
        slot.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl TileGrid {
    pub fn new(tiling: CacheTiling, layout: RegionLayout, correlator: &Correlator, joined: usize) -> Self {
        let scratch = |_| ThreadScratch {
            region: AlignedVec::zeros(joined * layout.length),
            squared_mask: AlignedVec::zeros(joined * layout.length),
            moves: Vec::new(),
            scan: ScanScratch::new(&layout, correlator),
        };
        Self {
            scratch_pool: ScratchPool(
                (0..rayon::current_num_threads()).map(scratch).map(Mutex::new).map(PaddedScratch).collect(),
            ),
            states: tiling
                .tiles
                .into_iter()
                .map(|tile| TileState {
                    tile,
                    entries: Vec::new(),
                    params: Vec::new(),
                    active: ActiveEntries::default(),
                })
                .collect(),
            colours: tiling.colours,
            layout,
        }
    }

    /// Returns each signal's codes, sorted by filter and position. `value` gives an entry's value, or `None` to skip
    /// the entry.
    pub fn codes(&self, signals: usize, value: impl Fn(&Entry) -> Option<f32>) -> Vec<Vec<Code>> {
        let mut codes = vec![Vec::new(); signals];
        for state in &self.states {
            codes[state.tile.signal].extend(state.entries.iter().filter_map(|entry| {
                let value = value(entry)?.into();
                let position = self.layout.position(&state.tile, entry.offset as usize);
                Some(Code { filter: entry.filter as usize, position, value })
            }));
        }
        codes.par_iter_mut().for_each(|codes| codes.par_sort_unstable_by_key(|code| (code.filter, code.position)));
        codes
    }

    /// Replaces all entries with the given codes and their previous values.
    pub fn set_codes(&mut self, codes: &[Vec<Code>], previous: &[Vec<Code>]) {
        // For each position of each signal: the index of its tile, and its offset in that tile's region.
        let mut locations: Vec<Vec<(u32, u32)>> = vec![Vec::new(); codes.len()];
        for (index, TileState { tile, entries, .. }) in self.states.iter_mut().enumerate() {
            entries.clear();
            locations[tile.signal].resize(tile.size.iter().product(), (0, 0));
            for offset in self.layout.offsets(tile) {
                locations[tile.signal][self.layout.position(tile, offset)] = (index as u32, offset as u32);
            }
        }
        for (lists, is_previous) in [(codes, false), (previous, true)] {
            for (code, locations) in lists
                .iter()
                .zip(&locations)
                .flat_map(|(codes, locations)| codes.iter().map(move |code| (code, locations)))
            {
                let (tile, offset) = locations[code.position];
                let value = code.value as f32;
                let (value, previous) = if is_previous { (0.0, value) } else { (value, 0.0) };
                self.states[tile as usize].entries.push(Entry { filter: code.filter as u32, offset, value, previous });
            }
        }
        self.states.par_iter_mut().for_each(|state| entries::merge_duplicates(&mut state.entries));
    }

    /// Calls `visit` for each set of `joined` tiles, with their regions of `samples` in the scratch memory. Returns the
    /// results.
    pub fn read<T: Send>(
        &mut self,
        samples: &[f32],
        joined: usize,
        visit: impl Fn(&RegionLayout, &mut [TileState], &mut ThreadScratch) -> T + Sync,
    ) -> Vec<T> {
        let process_tiles = |states: &mut [TileState]| {
            let mut scratch = self.scratch_pool.for_current_thread();
            for (state, region) in states.iter().zip(scratch.region.chunks_mut(self.layout.length)) {
                self.layout.read(&state.tile, samples, region);
            }
            visit(&self.layout, states, &mut scratch)
        };
        self.states.par_chunks_exact_mut(joined).with_max_len(1).map(process_tiles).collect()
    }

    /// Calls `visit` with each tile in parallel, and returns the results in the tiles' order.
    pub fn map<T: Send>(&self, visit: impl Fn(&TileState) -> T + Sync) -> Vec<T> {
        self.states.par_iter().map(&visit).collect()
    }

    /// Divides the tiles among `partial_sums`, which start at zero, and lets `visit` add each tile to its partial sum. The order of the
    /// additions does not depend on the number of threads.
    pub fn accumulate(
        &self,
        samples: &[f32],
        partial_sums: &mut [AlignedVec],
        visit: impl Fn(&[Entry], &[f32], &mut [f32]) + Sync,
    ) {
        let count = partial_sums.len();
        partial_sums.par_iter_mut().with_max_len(1).enumerate().for_each(|(index, partial_sum)| {
            partial_sum.fill(0.0);
            let region = &mut self.scratch_pool.for_current_thread().region;
            for state in &self.states[index * self.states.len() / count..(index + 1) * self.states.len() / count] {
                self.layout.read_part(&state.tile, self.layout.touched(&state.entries), samples, region);
                visit(&state.entries, region, partial_sum);
            }
        });
    }

    /// Lets `visit` change the entries of each set of `joined` tiles, and the `samples` under them. Tiles of one colour
    /// run in parallel.
    pub fn update(
        &mut self,
        samples: &mut [f32],
        joined: usize,
        visit: impl Fn(&RegionLayout, &mut [TileState], &mut ThreadScratch) + Sync,
    ) {
        let shared = SharedSamples::new(samples);
        let layout = &self.layout;
        let process_tiles = |states: &mut [TileState]| {
            if states[0].entries.is_empty() {
                return;
            }
            let scratch = &mut *self.scratch_pool.for_current_thread();
            for (TileState { tile, entries, .. }, region) in states.iter().zip(scratch.region.chunks_mut(layout.length))
            {
                // SAFETY: only tiles of one colour run at the same time, and each tile runs once.
                unsafe {
                    shared.for_each_run(layout, tile, layout.touched(entries), region, |samples, local| {
                        local.copy_from_slice(samples)
                    })
                };
            }
            visit(layout, states, scratch);
            for (TileState { tile, entries, .. }, region) in states.iter().zip(scratch.region.chunks_mut(layout.length))
            {
                // SAFETY: as above.
                unsafe {
                    shared.for_each_run(layout, tile, layout.touched(entries), region, |samples, local| {
                        samples.copy_from_slice(local)
                    })
                };
            }
        };
        // The scope enters the thread pool once for all colours.
        rayon::scope(|_| {
            for colour in &self.colours {
                self.states[colour.clone()].par_chunks_exact_mut(joined).with_max_len(1).for_each(process_tiles);
            }
        });
    }
}

/// A thread's working memory for scans.
pub struct ScanScratch {
    pub correlator: CorrelatorScratch,
    /// For each offset, the largest value so far that exceeds β.
    pub peaks: Vec<f32>,
    /// For each vector of filters and each offset, a bit for each lane whose code is an entry. Zero between scans.
    pub members: Vec<u16>,
    pub candidates: Vec<Entry>,
    /// For each vector of filters and each position, the squared excesses of the joined channels so far.
    pub excesses: AlignedVec,
}

impl ScanScratch {
    pub fn new(layout: &RegionLayout, correlator: &Correlator) -> Self {
        Self {
            correlator: correlator.scratch(),
            peaks: vec![0.0; layout.length],
            members: vec![0; correlator.vectors * layout.length],
            candidates: Vec::new(),
            excesses: AlignedVec::zeros(0),
        }
    }
}
