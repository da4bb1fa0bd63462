//! All tiles with their entries, and the ways in which threads go over them.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

use super::entries::{self, Entry, Terms};
use super::region::{Canvas, Layout};
use super::stencil::Aligned;
use super::tiling::{Tile, Tiling};
use crate::model::Code;

pub struct Cell {
    pub tile: Tile,
    pub entries: Vec<Entry>,
    /// For each entry, but only under a mask or weights.
    pub terms: Vec<Terms>,
}

/// One thread's working memory.
pub struct Scratch {
    pub region: Aligned,
    /// w² over the region.
    pub squares: Aligned,
    pub sums: Aligned,
    pub candidates: Vec<Entry>,
}

pub struct Board {
    pub layout: Layout,
    pub cells: Vec<Cell>,
    colours: Vec<Range<usize>>,
    scratches: Scratches,
}

/// Each on cache lines of its own.
#[repr(align(128))]
struct Slot(Mutex<Scratch>);

struct Scratches(Vec<Slot>);

impl Scratches {
    fn own(&self) -> MutexGuard<'_, Scratch> {
        let slot = &self.0[rayon::current_thread_index().unwrap_or(0) % self.0.len()];
        slot.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Board {
    pub fn new(tiling: Tiling, layout: Layout, sums: usize) -> Self {
        let scratch = |_| Scratch {
            region: Aligned::zeros(layout.length),
            squares: Aligned::zeros(layout.length),
            sums: Aligned::zeros(sums),
            candidates: Vec::new(),
        };
        Self {
            scratches: Scratches((0..rayon::current_num_threads()).map(scratch).map(Mutex::new).map(Slot).collect()),
            cells: tiling.tiles.into_iter().map(|tile| Cell { tile, entries: Vec::new(), terms: Vec::new() }).collect(),
            colours: tiling.colours,
            layout,
        }
    }

    /// Each signal's entries, in order, with the `value` of those that have one.
    pub fn codes(&self, signals: usize, value: impl Fn(&Entry) -> Option<f32>) -> Vec<Vec<Code>> {
        let mut codes = vec![Vec::new(); signals];
        for cell in &self.cells {
            codes[cell.tile.signal].extend(cell.entries.iter().filter_map(|entry| {
                let value = value(entry)?.into();
                let position = self.layout.position(&cell.tile, entry.offset as usize);
                Some(Code { filter: entry.filter as usize, position, value })
            }));
        }
        codes.par_iter_mut().for_each(|codes| codes.par_sort_unstable_by_key(|code| (code.filter, code.position)));
        codes
    }

    /// Makes the entries those of these codes and their previous values.
    pub fn place(&mut self, codes: &[Vec<Code>], previous: &[Vec<Code>]) {
        // For each position of each signal, its cell and its offset there.
        let mut places: Vec<Vec<(u32, u32)>> = vec![Vec::new(); codes.len()];
        for (index, Cell { tile, entries, .. }) in self.cells.iter_mut().enumerate() {
            entries.clear();
            places[tile.signal].resize(tile.size.iter().product(), (0, 0));
            for offset in self.layout.offsets(tile) {
                places[tile.signal][self.layout.position(tile, offset)] = (index as u32, offset as u32);
            }
        }
        for (lists, is_previous) in [(codes, false), (previous, true)] {
            for (code, places) in
                lists.iter().zip(&places).flat_map(|(codes, places)| codes.iter().map(move |code| (code, places)))
            {
                let (cell, offset) = places[code.position];
                let value = code.value as f32;
                let (value, previous) = if is_previous { (0.0, value) } else { (value, 0.0) };
                self.cells[cell as usize].entries.push(Entry { filter: code.filter as u32, offset, value, previous });
            }
        }
        self.cells.par_iter_mut().for_each(|cell| entries::merge_twins(&mut cell.entries));
    }

    /// The largest value that `visit` returns, given each cell with its region of `samples`.
    pub fn read(&mut self, samples: &[f32], visit: impl Fn(&Layout, &mut Cell, &mut Scratch) -> f32 + Sync) -> f32 {
        let of_cell = |cell: &mut Cell| {
            let mut scratch = self.scratches.own();
            self.layout.read(&cell.tile, samples, &mut scratch.region);
            visit(&self.layout, cell, &mut scratch)
        };
        self.cells.par_iter_mut().with_max_len(1).map(of_cell).reduce(|| 0.0, f32::max)
    }

    /// Deals the cells out to `shares`, which are summed in the same order on any number of threads.
    pub fn share<T: Send>(&self, samples: &[f32], shares: &mut [T], visit: impl Fn(&[Entry], &[f32], &mut T) + Sync) {
        let count = shares.len();
        shares.par_iter_mut().with_max_len(1).enumerate().for_each(|(index, share)| {
            let region = &mut self.scratches.own().region;
            for cell in &self.cells[index * self.cells.len() / count..(index + 1) * self.cells.len() / count] {
                self.layout.read(&cell.tile, samples, region);
                visit(&cell.entries, region, share);
            }
        });
    }

    /// Lets `visit` change each cell's entries and its region of `samples`, colour by colour.
    pub fn update(&mut self, samples: &mut [f32], visit: impl Fn(&Layout, &mut Cell, &mut Scratch) + Sync) {
        let canvas = Canvas::new(samples);
        let layout = &self.layout;
        let of_cell = |cell: &mut Cell| {
            if cell.entries.is_empty() {
                return;
            }
            let scratch = &mut *self.scratches.own();
            let tile = &cell.tile.clone();
            // SAFETY: only the tiles of one colour run together, each once.
            unsafe {
                canvas.for_each_run(layout, tile, &mut scratch.region, |samples, twin| twin.copy_from_slice(samples))
            };
            visit(layout, cell, scratch);
            // SAFETY: as above.
            unsafe {
                canvas.for_each_run(layout, tile, &mut scratch.region, |samples, twin| samples.copy_from_slice(twin))
            };
        };
        // The scope enters the thread pool once for all colours.
        rayon::scope(|_| {
            for colour in &self.colours {
                self.cells[colour.clone()].par_iter_mut().with_max_len(1).for_each(of_cell);
            }
        });
    }
}
