//! The tiles of a problem with their working sets, and the parallel loops over those tiles.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use dcsc_base::parallel;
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
    pub fn codes(&self, signals: usize, value: impl Fn(&Entry) -> Option<f32> + Sync) -> Vec<Vec<Code>> {
        let mut of_signals = vec![Vec::new(); signals];
        self.states.iter().for_each(|state| of_signals[state.tile.signal].push(state));
        let of_tile = |state: &&TileState| {
            let code = |entry: &Entry| {
                let value = value(entry)?.into();
                Some(Code::new(entry.filter as usize, self.layout.position(&state.tile, entry.offset as usize), value))
            };
            Vec::from_iter(state.entries.iter().filter_map(code))
        };
        let of_signal = |states: Vec<&TileState>| {
            let parts: Vec<Vec<Code>> = states.par_iter().map(of_tile).collect();
            let mut codes = Vec::with_capacity(parts.iter().map(Vec::len).sum());
            parts.into_iter().for_each(|part| codes.extend(part));
            parallel::sort_by_key(&mut codes, |code| (code.filter, code.position));
            codes
        };
        of_signals.into_par_iter().map(of_signal).collect()
    }

    /// Replaces all entries with the given codes and their previous values.
    pub fn set_codes(&mut self, codes: &[Vec<Code>], previous: &[Vec<Code>]) {
        let mut of_signals: Vec<Vec<&mut TileState>> = codes.iter().map(|_| Vec::new()).collect();
        self.states.iter_mut().for_each(|state| of_signals[state.tile.signal].push(state));
        of_signals.into_par_iter().enumerate().for_each(|(signal, mut states)| {
            states.sort_unstable_by_key(|state| state.tile.corner);
            states.iter_mut().for_each(|state| state.entries.clear());
            let Some([_, height, width]) = states.first().map(|state| state.tile.size) else { return };
            let starts = [0, 1, 2].map(|axis| {
                Vec::from_iter(states.iter().map(|state| state.tile.corner[axis]).collect::<BTreeSet<_>>())
            });
            // The index of a code's tile, and its offset in that tile's region.
            let locate = |Code { position, .. }: Code| {
                let at = [position / (height * width), position / width % height, position % width];
                let spans = [0, 1, 2].map(|axis| starts[axis].partition_point(|&start| start <= at[axis]) - 1);
                let tile = (0..3).fold(0, |index, axis| index * starts[axis].len() + spans[axis]);
                (tile as u32, self.layout.offset([0, 1, 2].map(|axis| at[axis] - starts[axis][spans[axis]])) as u32)
            };
            for (codes, is_previous) in
                [(&codes[signal][..], false), (previous.get(signal).map_or(&[][..], |own| own), true)]
            {
                for (code, (tile, offset)) in codes.iter().zip(parallel::collect(codes.len(), |at| locate(codes[at]))) {
                    let value = code.value as f32;
                    let (value, previous) = if is_previous { (0.0, value) } else { (value, 0.0) };
                    states[tile as usize].entries.push(Entry { filter: code.filter as u32, offset, value, previous });
                }
            }
        });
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

    /// Calls `visit` with each tile's entries, its region of `samples`, and the part of `out` that is for those entries.
    pub fn map_entries(
        &self,
        samples: &[f32],
        mut out: &mut [f64],
        visit: impl Fn(&[Entry], &[f32], &mut [f64]) + Sync,
    ) {
        let take = |state: &TileState| out.split_off_mut(..state.entries.len()).expect("each entry has a place");
        let of_tiles: Vec<&mut [f64]> = self.states.iter().map(take).collect();
        self.states.par_iter().zip(of_tiles).for_each(|(state, out)| {
            let region = &mut self.scratch_pool.for_current_thread().region;
            self.layout.read_part(&state.tile, self.layout.touched(&state.entries), samples, region);
            visit(&state.entries, region, out);
        });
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
