//! Restores a signal in overlapping tiles, in place.

use dcsc_base::{Result, Shape, Signal};
use dcsc_core::model::{Region, Tile, Tiling, fill};

use super::unit_dictionary::UnitDictionary;

/// The distance along t, y and x, beyond the filter size, over which the input affects one restored sample. The rows
/// are for signals with one, two and three axes.
const REACHES: [[usize; 3]; 3] = [[0, 0, 1200], [0, 36, 36], [6, 16, 16]];
/// The side of a cell of [`CoarseFill`], in samples.
const CELL_SIDE: usize = 8;

/// The margins of a tile along t, y and x.
pub fn margins(filter: Shape) -> [usize; 3] {
    let reach = REACHES[filter.axes() - 1];
    std::array::from_fn(|axis| {
        if reach[axis] > 0 {
            (filter.extents()[axis] + reach[axis]).next_multiple_of(if axis == 0 { 1 } else { 4 })
        } else {
            0
        }
    })
}

/// Lets `restore` change each tile, whose corner it also gets.
pub fn restore(
    signal: &mut Signal,
    filters: &UnitDictionary,
    max_positions: usize,
    mut restore: impl FnMut(&mut Signal, [usize; 3]) -> Result<()>,
) -> Result<()> {
    let tiles = Tiling::new(signal.shape, margins(filters.dictionary.size), max_positions).tiles(false);
    if tiles.len() == 1 {
        return restore(signal, [0; 3]);
    }
    let coarse_fill = signal.mask.is_some().then(|| CoarseFill::of(signal));
    let mut finished: Vec<(Region, Vec<f64>)> = Vec::new();
    for (index, tile) in tiles.iter().enumerate() {
        let mut part = tile.window.of(signal);
        coarse_fill.iter().for_each(|coarse_fill| coarse_fill.set_edge_samples(&mut part, tile));
        restore(&mut part, tile.window.corner)?;
        finished.push((tile.core, tile.core_in_window().cut(&part.samples)));
        // A core may overwrite the input only when no later tile has to read those samples.
        let can_paste =
            |(core, _): &mut (Region, _)| !tiles[index + 1..].iter().any(|later| later.window.overlaps(core));
        finished.extract_if(.., can_paste).for_each(|(core, samples)| core.paste(&samples, &mut signal.samples));
    }
    Ok(())
}

/// A low-resolution copy of the whole signal, in which cells that have no known sample are filled smoothly.
struct CoarseFill(Signal);

impl CoarseFill {
    fn of(signal: &Signal) -> Self {
        let whole = signal.shape;
        let volume = signal.shape.volume();
        let shape = whole.with_extents(whole.extents().map(|size| size.div_ceil(CELL_SIDE)));
        let mut means = vec![0.0; signal.channels() * shape.volume()];
        let mut totals = vec![0.0; means.len()];
        for (flat_index, (sample, weight)) in
            signal.samples.iter().zip(signal.weights()).enumerate().filter(|(_, (_, weight))| *weight > 0.0)
        {
            let cell = flat_index / volume * shape.volume()
                + shape.index(whole.position(flat_index % volume).map(|index| index / CELL_SIDE));
            totals[cell] += weight;
            means[cell] += weight / totals[cell] * (sample - means[cell]);
        }
        let cells = Signal { shape, mask: Some(totals), ..signal.with_samples(means) };
        Self(Signal { samples: fill(&cells), ..cells })
    }

    /// Where a tile's edge crosses a wide hole, sets the edge samples to the coarse fill and marks them as known.
    /// Neighbouring tiles then agree on a hole that is too wide for any one tile.
    fn set_edge_samples(&self, part: &mut Signal, Tile { window, .. }: &Tile) {
        let cells = &self.0;
        let Signal { samples, mask: Some(mask), shape, .. } = part else { return };
        for (flat_index, (sample, weight)) in
            samples.iter_mut().zip(mask).enumerate().filter(|(_, (_, weight))| **weight == 0.0)
        {
            let in_tile = shape.position(flat_index % shape.volume());
            let in_signal = window.whole_coordinates(in_tile);
            let is_on_inner_edge = |axis: usize| {
                (in_tile[axis] == 0 && in_signal[axis] > 0)
                    || (in_tile[axis] + 1 == shape.extents()[axis]
                        && in_signal[axis] + 1 < window.whole.extents()[axis])
            };
            let cell = flat_index / shape.volume() * cells.shape.volume()
                + cells.shape.index(in_signal.map(|index| index / CELL_SIDE));
            if (0..3).any(is_on_inner_edge) && cells.mask.as_ref().is_some_and(|totals| totals[cell] == 0.0) {
                *sample = cells.samples[cell];
                *weight = 1.0;
            }
        }
    }
}
