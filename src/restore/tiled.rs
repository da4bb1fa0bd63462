//! Restores a signal in overlapping tiles, in place.

use super::filters::Filters;
use crate::error::Result;
use crate::model::{Region, Shape, Signal, Tile, Tiling};
use crate::preprocess;

/// Beyond a filter, how far along t, y and x one sample of a result looks, for one, two and three axes.
const REACHES: [[usize; 3]; 3] = [[0, 0, 1200], [0, 28, 28], [6, 16, 16]];
/// The side of the cells in which a hole's smooth fill is found for the whole signal.
const CELL: usize = 8;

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

/// Replaces the signal's samples with what `restore` makes of each tile.
pub fn restore(
    signal: &mut Signal,
    filters: &Filters,
    most: usize,
    mut restore: impl FnMut(Signal) -> Result<Vec<f64>>,
) -> Result<()> {
    let tiles = Tiling::new(signal.shape, margins(filters.dictionary.size), most).tiles(false);
    let coarse = (tiles.len() > 1 && signal.mask.is_some()).then(|| Coarse::of(signal));
    let mut finished: Vec<(Region, Vec<f64>)> = Vec::new();
    for (index, tile) in tiles.iter().enumerate() {
        let mut part = tile.window.of(signal);
        coarse.iter().for_each(|coarse| coarse.pin(&mut part, tile));
        finished.push((tile.core, tile.inner().cut(&restore(part)?)));
        let is_read = |(core, _): &mut (Region, _)| !tiles[index + 1..].iter().any(|later| later.window.overlaps(core));
        finished.extract_if(.., is_read).for_each(|(core, samples)| core.paste(&samples, &mut signal.samples));
    }
    Ok(())
}

/// A signal in cells, with a smooth fill of those that are missing altogether.
struct Coarse(Signal);

impl Coarse {
    fn of(signal: &Signal) -> Self {
        let whole = signal.shape;
        let volume = signal.shape.volume();
        let shape = whole.with_extents(whole.extents().map(|size| size.div_ceil(CELL)));
        let [mut means, mut totals] = [(); 2].map(|()| vec![0.0; signal.channels() * shape.volume()]);
        for (at, (sample, weight)) in
            signal.samples.iter().zip(signal.weights()).enumerate().filter(|(_, (_, weight))| *weight > 0.0)
        {
            let cell =
                at / volume * shape.volume() + shape.index(whole.position(at % volume).map(|index| index / CELL));
            totals[cell] += weight;
            means[cell] += weight / totals[cell] * (sample - means[cell]);
        }
        let cells = Signal { shape, mask: Some(totals), ..signal.with_samples(means) };
        Self(Signal { samples: preprocess::fill(&cells), ..cells })
    }

    /// Where a tile's edge cuts through a wide hole, it takes the whole's fill as known. So tiles agree
    /// on holes that none of them sees across.
    fn pin(&self, part: &mut Signal, Tile { window, .. }: &Tile) {
        let (Self(cells), Signal { samples, mask: Some(mask), shape, .. }) = (self, part) else { return };
        for (at, (sample, weight)) in
            samples.iter_mut().zip(mask).enumerate().filter(|(_, (_, weight))| **weight == 0.0)
        {
            let own = shape.position(at % shape.volume());
            let place = window.place(own);
            let is_cut = |axis: usize| {
                (own[axis] == 0 && place[axis] > 0)
                    || (own[axis] + 1 == shape.extents()[axis] && place[axis] + 1 < window.whole.extents()[axis])
            };
            let cell = at / shape.volume() * cells.shape.volume() + cells.shape.index(place.map(|index| index / CELL));
            if (0..3).any(is_cut) && cells.mask.as_ref().is_some_and(|totals| totals[cell] == 0.0) {
                *sample = cells.samples[cell];
                *weight = 1.0;
            }
        }
    }
}
