//! Noise whose level changes smoothly with the position, as after a flat-field or coil correction.

use dcsc_base::{Medium, Shape, Signal};
use dcsc_core::model::{fill, median};

use super::channel::{Channel, MIN_CONTRAST, quantile};
use super::survey::{Block, Survey};

/// The most cells along an axis, for signals with one, two and three axes. A cell is at least `MIN_CELL` blocks long.
const MAX_CELLS: [usize; 3] = [16, 10, 6];
const MIN_CELL: usize = 2;
/// The noise of a cell is measured in this fraction of its blocks, and in at least `MIN_BLOCKS`.
const FLATTEST_FRACTION: f64 = 0.25;
const MIN_BLOCKS: usize = 24;
/// A cell shows the noise alone if its low frequencies have at most this multiple of the energy of the high ones. A map
/// needs `MIN_KNOWN` of the cells to do so.
const MAX_LOW_ENERGY: f64 = 2.0;
const MIN_KNOWN: f64 = 0.35;
/// The noise is uneven if σ differs by this factor between its first and last decile.
const MIN_RATIO: f64 = 1.4;

/// σ at the centres of a few cells.
#[derive(Debug, Clone)]
pub struct LevelMap {
    plane: Shape,
    cells: Shape,
    pub sigmas: Vec<f64>,
    /// A typical sample. Samples are scaled about it, so that an offset does not take on the map's shape.
    pub centre: f64,
}

impl LevelMap {
    pub fn fit(channel: Channel<'_>, survey: &Survey) -> Option<Self> {
        let (plane, sizes) = (channel.shape, channel.shape.extents());
        let count =
            |axis: usize| (sizes[axis] / MIN_CELL / survey.size.extents()[axis]).clamp(1, MAX_CELLS[plane.axes() - 1]);
        let cells = plane.with_extents([0, 1, 2].map(count));
        let mut members = vec![Vec::new(); cells.volume()];
        for block in survey.blocks.iter().filter(|block| block.clipped == 0.0) {
            members[cells.index([0, 1, 2].map(|axis| block.centre[axis] * count(axis) / sizes[axis]))].push(*block);
        }
        let measure = |blocks: &mut Vec<Block>| {
            let cell = Block::flattest(blocks, FLATTEST_FRACTION, MIN_BLOCKS);
            let is_known = 2 * blocks.len() >= MIN_BLOCKS && cell.low_energy < MAX_LOW_ENERGY * cell.energy();
            if is_known { (0.5 * cell.energy().ln(), 1.0) } else { (0.0, 0.0) }
        };
        let (logs, known): (Vec<f64>, Vec<f64>) = members.iter_mut().map(measure).unzip();
        if known.iter().sum::<f64>() < MIN_KNOWN * cells.volume() as f64 {
            return None;
        }
        let mut logs = fill(&Signal { mask: Some(known), ..Signal::new("", Medium::Array, cells, logs) });
        for axis in 0..3 {
            // The ends stay, so that a slope keeps its height.
            cells.map_lines(axis, &mut logs, &|line, out| {
                out.copy_from_slice(line);
                out[1..]
                    .iter_mut()
                    .zip(line.windows(3))
                    .for_each(|(out, of)| *out = (of[0] + 2.0 * of[1] + of[2]) / 4.0);
            });
        }
        let sigmas: Vec<f64> = logs.into_iter().map(f64::exp).collect();
        let [low, high] = [0.1, 0.9].map(|fraction| quantile(&mut sigmas.clone(), fraction));
        let centre = median(survey.blocks.iter().map(|block| block.mean).collect())?;
        (high > MIN_RATIO * low && channel.contrast() > MIN_CONTRAST * high).then_some(Self {
            plane,
            cells,
            sigmas,
            centre,
        })
    }

    /// σ at each sample of the row with this index, by linear interpolation.
    pub fn row(&self, row: usize) -> impl Iterator<Item = f64> {
        let (sizes, counts) = (self.plane.extents(), self.cells.extents());
        let neighbours = move |axis: usize, at: usize| {
            let place = ((at as f64 + 0.5) * counts[axis] as f64 / sizes[axis] as f64 - 0.5).max(0.0);
            let (below, fraction) = (place as usize, place - (place as usize) as f64);
            [(below, 1.0 - fraction), ((below + 1).min(counts[axis] - 1), fraction)]
        };
        let mut line = vec![0.0; counts[2]];
        for (t, along_t) in neighbours(0, row / sizes[1]) {
            for (y, along_y) in neighbours(1, row % sizes[1]) {
                dcsc_core::model::add_scaled(&mut line, along_t * along_y, &self.sigmas[self.cells.index([t, y, 0])..]);
            }
        }
        (0..sizes[2]).map(move |x| neighbours(2, x).map(|(cell, weight)| weight * line[cell]).iter().sum())
    }
}
