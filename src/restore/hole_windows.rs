//! Finds boxes around the holes of a signal, so that inpainting works near the holes only.

use dcsc_base::{Shape, Signal, parallel};
use dcsc_core::model::{Border, Boundary, Region};

/// Holes are located in cells of this side.
const CELL: usize = 8;

/// A cell that holds a hole, and whether it holds nothing else.
type Cell = ([usize; 3], bool);

/// Boxes that cover each sample whose weight is below 1 once. With their margins they are about as small as possible.
pub fn boxes(signal: &Signal, margins: [usize; 3]) -> Vec<Region> {
    let Some(mask) = &signal.mask else { return Vec::new() };
    let whole = signal.shape;
    let grid = whole.with_extents(whole.extents().map(|size| size.div_ceil(CELL)));
    let cell_of = |index: usize| grid.index(whole.position(index % whole.volume()).map(|at| at / CELL)) as u32;
    let mut counts = vec![0; grid.volume()];
    let parts =
        parallel::of_chunks(mask.len(), &|range| Vec::from_iter(range.filter(|&index| mask[index] < 1.0).map(cell_of)));
    parts.flatten().for_each(|cell| counts[cell as usize] += 1);
    let full = signal.channels() * whole.extents().iter().map(|&size| size.min(CELL)).product::<usize>();
    let with_holes = counts.into_iter().enumerate().filter(|&(_, count)| count > 0);
    let mut cells: Vec<Cell> = with_holes.map(|(cell, count)| (grid.position(cell), count == full)).collect();
    if cells.is_empty() { Vec::new() } else { cover(whole, margins, &mut cells).1 }
}

/// The cheaper of one box and the best boxes of two halves, with its volume. A wide hole is never cut, because its two
/// parts would not agree.
fn cover(whole: Shape, margins: [usize; 3], cells: &mut [Cell]) -> (usize, Vec<Region>) {
    let span = |axis: usize| {
        cells.iter().fold([usize::MAX, 0], |[low, high], (at, _)| [low.min(at[axis]), high.max(at[axis] + 1)])
    };
    let spans = [0, 1, 2].map(span);
    let corner = spans.map(|[low, _]| low * CELL);
    let extents = [0, 1, 2].map(|axis| (spans[axis][1] * CELL).min(whole.extents()[axis]) - corner[axis]);
    let volume = (0..3).map(|axis| extents[axis] + 2 * margins[axis]).product();
    let own = (volume, vec![Region { whole, corner, shape: whole.with_extents(extents) }]);
    let axis = (0..3).max_by_key(|&axis| spans[axis][1] - spans[axis][0]).expect("there are three axes");
    let [low, high] = spans[axis];
    let mut is_wide = vec![false; high - low];
    cells.iter().filter(|(_, is_full)| *is_full).for_each(|(at, _)| is_wide[at[axis] - low] = true);
    let cuts = (low + 1..high).filter(|cut| !is_wide[cut - low] && !is_wide[cut - low - 1]);
    let Some(cut) = cuts.min_by_key(|cut| (2 * cut).abs_diff(low + high)) else { return own };
    cells.sort_unstable_by_key(|(at, _)| at[axis] >= cut);
    let (first, second) = cells.split_at_mut(cells.partition_point(|(at, _)| at[axis] < cut));
    let [first, second] = [first, second].map(|half| cover(whole, margins, half));
    if first.0 + second.0 < volume { (first.0 + second.0, [first.1, second.1].concat()) } else { own }
}

/// A box with its margins, which follow the boundary where they leave the signal.
pub fn window(signal: &Signal, core: Region, border: Border, boundary: Boundary) -> Signal {
    let around = Border { inner: signal.shape, outer: signal.shape, before: border.before };
    let [frames, rows, columns] = [0, 1, 2].map(|axis| {
        let (first, inside) =
            (core.corner[axis], border.before[axis]..border.before[axis] + signal.shape.extents()[axis]);
        let source = |at: usize| (around.mirrored(axis, at), inside.contains(&at) || boundary != Boundary::Masked);
        Vec::from_iter((first..first + border.outer.extents()[axis]).map(source))
    });
    let source = |index: usize| {
        let [t, y, x] = border.outer.position(index % border.outer.volume());
        let at = index / border.outer.volume() * signal.shape.volume()
            + signal.shape.index([frames[t].0, rows[y].0, columns[x].0]);
        (frames[t].1 && rows[y].1 && columns[x].1).then_some(at)
    };
    let length = signal.channels() * border.outer.volume();
    let mask = Some(parallel::collect(length, |index| source(index).map_or(0.0, |at| signal.weight(at))));
    let samples = parallel::collect(length, |index| source(index).map_or(0.0, |at| signal.samples[at]));
    Signal { shape: border.outer, mask, ..signal.with_samples(samples) }
}

/// For each position of a window, 1 if it lies within `reach` of a hole of its box along every axis, and otherwise 0.
pub fn nearness(window: &Signal, border: Border, reach: [usize; 3]) -> Vec<f64> {
    let (shape, mut near) = (window.shape, vec![0.0; window.shape.volume()]);
    Region { whole: shape, corner: border.before, shape: border.inner }.for_each_run(window.channels(), |run| {
        run.filter(|&index| window.weight(index) < 1.0).for_each(|index| near[index % shape.volume()] = 1.0);
    });
    for axis in (0..3).filter(|&axis| reach[axis] > 0) {
        shape.map_lines(axis, &mut near, &|line, out| {
            out.fill(0.0);
            let mut end = 0;
            for at in (0..line.len()).filter(|&at| line[at] > 0.0) {
                let start = std::mem::replace(&mut end, line.len().min(at + reach[axis] + 1));
                out[start.max(at.saturating_sub(reach[axis]))..end].fill(1.0);
            }
        });
    }
    near
}
