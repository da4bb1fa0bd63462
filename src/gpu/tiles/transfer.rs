//! Moves the lists between the device and the host, and converts them to and from codes.

use dcsc_base::Result;
use dcsc_core::model::{Blob, BlobReader, Code};
use rayon::prelude::*;

use super::lists::{ListEntry, Segment, TileLists};
use super::shape::{MAX_POSITIONS, PAGE};
use super::tile::Tile;
use crate::gpu::executor::Executor;

/// Fewer tiles take less time than handing them to another thread.
const TILES_PER_TASK: usize = 64;

/// The list of each tile. The order of the tiles does not depend on how they are divided into segments.
pub struct HostLists(Vec<Vec<ListEntry>>);

impl HostLists {
    pub fn longest(&self) -> usize {
        self.0.iter().map(Vec::len).max().unwrap_or(0)
    }

    pub fn offload(&self, blob: &mut Blob) {
        blob.put(&[self.0.len()]);
        self.0.iter().for_each(|list| blob.put(list));
    }

    pub fn restore(reader: &mut BlobReader<'_>) -> Self {
        let count: usize = reader.take()[0];
        Self((0..count).map(|_| reader.take().to_vec()).collect())
    }
}

impl Segment {
    /// The same mapping as `entry_index` in `lists.wgsl`.
    fn entry_index(&self, list: usize, slot: usize) -> usize {
        (slot / PAGE * self.tiles.len() + list) * PAGE + slot % PAGE
    }

    /// The length of the beginning of the buffer that holds lists of up to `longest` entries.
    fn entries_in_use(&self, longest: usize) -> usize {
        longest.next_multiple_of(PAGE) * self.tiles.len()
    }
}

impl TileLists {
    /// Empties every list.
    pub fn clear(&self, executor: &mut Executor) {
        self.segments.iter().for_each(|segment| executor.clear(segment.starts));
    }

    pub fn read(&self, executor: &mut Executor) -> Result<HostLists> {
        let stride = self.shape.starts();
        let mut lists = Vec::new();
        for segment in &self.segments {
            let starts = executor.read_words(&[(segment.starts, stride * segment.tiles.len())])?;
            let lengths: Vec<usize> = starts.chunks_exact(stride).map(|starts| starts[stride - 1] as usize).collect();
            let count = segment.entries_in_use(lengths.iter().copied().max().unwrap_or(0));
            let words = executor.read_words(&[(segment.entries, count * size_of::<ListEntry>() / 4)])?;
            let entries: &[ListEntry] = bytemuck::cast_slice(&words);
            lists.par_extend(lengths.into_par_iter().with_min_len(TILES_PER_TASK).enumerate().map(|(list, length)| {
                (0..length).map(|slot| entries[segment.entry_index(list, slot)]).collect::<Vec<_>>()
            }));
        }
        Ok(HostLists(lists))
    }

    /// No list may be longer than the capacity.
    pub fn write(&self, executor: &mut Executor, lists: &HostLists) {
        assert!(lists.longest() <= self.capacity);
        let mut rest = &lists.0[..];
        for segment in &self.segments {
            let lists = rest.split_off(..segment.tiles.len()).expect("each tile has a list");
            let longest = lists.iter().map(Vec::len).max().unwrap_or(0);
            let mut entries = vec![ListEntry::default(); segment.entries_in_use(longest)];
            let mut starts = Vec::with_capacity(self.shape.starts() * lists.len());
            for (index, list) in lists.iter().enumerate() {
                list.iter().enumerate().for_each(|(slot, &entry)| entries[segment.entry_index(index, slot)] = entry);
                let first_slot = |filter: usize| list.partition_point(|entry| entry.filter() < filter) as u32;
                starts.extend((0..self.shape.starts()).map(first_slot));
            }
            executor.write(segment.starts, &starts);
            executor.write(segment.entries, &entries);
        }
    }

    fn tiles(&self) -> impl Iterator<Item = &Tile> {
        self.segments.iter().flat_map(|segment| &segment.tiles)
    }

    /// The position in its signal of the code at a tile's `position`, or `None` if the tile is too small to have it.
    pub fn code_position(&self, tile: &Tile, position: usize) -> Option<usize> {
        let signal = self.signals[tile.on_gpu.signal as usize];
        let origin = self.shape.dictionary.filter_size.origin();
        let at = signal.with_extents(self.shape.extents).position(position);
        let coordinate = |axis: usize| (tile.corner[axis] as usize + at[axis] + origin[axis]) % signal.extents()[axis];
        (0..3)
            .all(|axis| at[axis] < tile.on_gpu.extents[axis] as usize)
            .then(|| signal.index([0, 1, 2].map(coordinate)))
    }

    /// Returns each signal's codes, sorted by filter and position. `value` gives an entry's value, or `None` to skip
    /// the entry.
    pub fn to_codes(&self, lists: &HostLists, value: impl Fn(&ListEntry) -> Option<f32> + Sync) -> Vec<Vec<Code>> {
        let mut of_signals = vec![Vec::new(); self.signals.len()];
        self.tiles().zip(&lists.0).for_each(|pair| of_signals[pair.0.on_gpu.signal as usize].push(pair));
        let to_code = |tile: &Tile, entry: &ListEntry| {
            let value = value(entry)?.into();
            Some(Code { filter: entry.filter(), position: self.code_position(tile, entry.position())?, value })
        };
        let of_signal = |tiles: Vec<(&Tile, &Vec<ListEntry>)>| {
            let tiles = tiles.into_par_iter().with_min_len(TILES_PER_TASK);
            let mut codes: Vec<Code> =
                tiles.flat_map_iter(|(tile, list)| list.iter().filter_map(|entry| to_code(tile, entry))).collect();
            codes.par_sort_unstable_by_key(|code| (code.filter, code.position));
            codes
        };
        of_signals.into_par_iter().map(of_signal).collect()
    }

    pub fn read_nonzero_codes(&self, executor: &mut Executor) -> Result<Vec<Vec<Code>>> {
        Ok(self.to_codes(&self.read(executor)?, |entry| (entry.value != 0.0).then_some(entry.value)))
    }

    /// The lists of each signal's `codes`, with their `previous` values. Codes that appear twice are added up.
    pub fn to_lists(&self, codes: &[&[Code]], previous: &[&[Code]]) -> HostLists {
        // For each position of each signal: the index of its tile, and its position in that tile.
        let mut locations: Vec<Vec<(u32, u32)>> =
            self.signals.iter().map(|shape| vec![(0, 0); shape.volume()]).collect();
        for (index, tile) in self.tiles().enumerate() {
            for position in 0..self.shape.positions() {
                if let Some(in_signal) = self.code_position(tile, position) {
                    locations[tile.on_gpu.signal as usize][in_signal] = (index as u32, position as u32);
                }
            }
        }
        let mut lists = vec![Vec::new(); self.tile_count()];
        for (signals, is_previous) in [(codes, false), (previous, true)] {
            for (codes, locations) in signals.iter().zip(&locations) {
                for code in *codes {
                    let (tile, position) = locations[code.position];
                    let key = (code.filter * MAX_POSITIONS) as u32 + position;
                    let (value, previous) =
                        if is_previous { (0.0, code.value as f32) } else { (code.value as f32, 0.0) };
                    lists[tile as usize].push(ListEntry { key, value, previous });
                }
            }
        }
        lists.par_iter_mut().for_each(merge_duplicates);
        HostLists(lists)
    }
}

fn merge_duplicates(list: &mut Vec<ListEntry>) {
    list.sort_unstable_by_key(|entry| entry.key);
    list.dedup_by(|later, first| {
        let is_duplicate = later.key == first.key;
        if is_duplicate {
            first.value += later.value;
            first.previous += later.previous;
        }
        is_duplicate
    });
}
