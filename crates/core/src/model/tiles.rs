//! Parts of a signal: crops, and the overlapping tiles of a signal that is too large to process at once.

use std::ops::Range;

use dcsc_base::{Baseline, Shape, Signal};

use super::{Code, is_product_of};

/// Tiles start at multiples of this along y and x, so that a tile has the same grid of blocks as the whole signal.
const ALIGNMENT: usize = 4;

/// A box within planes of the shape `whole`. The box may wrap around the edges.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Region {
    pub whole: Shape,
    pub corner: [usize; 3],
    pub shape: Shape,
}

impl Region {
    /// A central region with about `fraction` of the signal's positions. Along each axis it is at least three filters
    /// long, if the signal is.
    pub fn middle(whole: Shape, fraction: f64, filter: Shape) -> Self {
        let sizes = whole.extents();
        let fraction = fraction.min(1.0).powf(1.0 / whole.axes() as f64);
        let kept = [0, 1, 2]
            .map(|axis| ((fraction * sizes[axis] as f64) as usize).max(3 * filter.extents()[axis]).min(sizes[axis]));
        Self {
            whole,
            corner: std::array::from_fn(|axis| sizes[axis] / 2 - kept[axis] / 2),
            shape: whole.with_extents(kept),
        }
    }

    pub fn all(whole: Shape) -> Self {
        Self { whole, corner: [0; 3], shape: whole }
    }

    /// A range of *layers*, which are the slices along a signal's first axis.
    pub fn layers(whole: Shape, layers: Range<usize>) -> Self {
        let axis = 3 - whole.axes();
        let mut corner = [0; 3];
        let mut extents = whole.extents();
        corner[axis] = layers.start;
        extents[axis] = layers.len();
        Self { whole, corner, shape: whole.with_extents(extents) }
    }

    /// Converts coordinates in the region to coordinates in the whole plane.
    pub fn whole_coordinates(&self, position: [usize; 3]) -> [usize; 3] {
        std::array::from_fn(|axis| (self.corner[axis] + position[axis]) % self.whole.extents()[axis])
    }

    /// Converts an index in the whole plane to an index in the region, if the region covers it.
    pub fn local_index(&self, index: usize) -> Option<usize> {
        let (position, whole) = (self.whole.position(index), self.whole.extents());
        let local = [0, 1, 2].map(|axis| (position[axis] + whole[axis] - self.corner[axis]) % whole[axis]);
        (0..3).all(|axis| local[axis] < self.shape.extents()[axis]).then(|| self.shape.index(local))
    }

    /// The code at its position in the region, if the region covers it.
    pub fn local_code(&self, code: &Code) -> Option<Code> {
        Some(Code { position: self.local_index(code.position)?, ..*code })
    }

    /// Those of some codes, which are sorted by position, that lie in the region's layers.
    pub fn in_layers<'a>(&self, codes: &'a [Code]) -> impl Iterator<Item = &'a Code> + use<'a> {
        let (volume, layer) = (self.whole.volume(), self.whole.volume() / self.whole.sizes()[0]);
        let start = self.corner[3 - self.whole.axes()] * layer;
        let end = start + self.shape.sizes()[0] * layer;
        let [start, end, wrapped] =
            [start, end, end.saturating_sub(volume)].map(|at| codes.partition_point(|code| code.position < at));
        codes[..wrapped].iter().chain(&codes[start..end])
    }

    /// Calls `run` with the index range of each contiguous run of the region's samples, in the region's row-major
    /// order. `planes` is the number of planes.
    pub fn for_each_run(&self, planes: usize, mut run: impl FnMut(Range<usize>)) {
        let [frames, height, width] = self.shape.extents();
        let whole_width = self.whole.extents()[2];
        let unwrapped = width.min(whole_width - self.corner[2]);
        for (plane, t) in (0..planes).flat_map(|plane| (0..frames).map(move |t| (plane, t))) {
            for y in 0..height {
                let start = plane * self.whole.volume() + self.whole.index(self.whole_coordinates([t, y, 0]));
                run(start..start + unwrapped);
                run(start - self.corner[2]..start - self.corner[2] + width - unwrapped);
            }
        }
    }

    /// Copies the region out of each plane.
    pub fn cut<T: Copy>(&self, planes: &[T]) -> Vec<T> {
        let count = planes.len() / self.whole.volume();
        let mut out = Vec::with_capacity(count * self.shape.volume());
        self.for_each_run(count, |run| out.extend_from_slice(&planes[run]));
        out
    }

    /// The inverse of [`Self::cut`].
    pub fn paste<T: Copy>(&self, mut part: &[T], planes: &mut [T]) {
        self.for_each_run(planes.len() / self.whole.volume(), |run| {
            let length = run.len();
            planes[run].copy_from_slice(part.split_off(..length).expect("the part has the region's shape"));
        });
    }

    /// Crops a signal and its mask to the region. The roughness of a baseline belongs to the whole, so a part has none.
    pub fn of(&self, signal: &Signal) -> Signal {
        let mask = signal.mask.as_ref().map(|mask| self.cut(mask));
        let cut = |whole: &Baseline| Box::new(Baseline { curvature: self.cut(&whole.curvature), roughness: 0.0 });
        let baseline = signal.baseline.as_deref().map(cut);
        Signal { shape: self.shape, mask, baseline, ..signal.with_samples(self.cut(&signal.samples)) }
    }

    /// Whether two regions overlap. Neither region may wrap around.
    pub fn overlaps(&self, other: &Self) -> bool {
        let starts_before_the_end =
            |a: &Self, b: &Self, axis: usize| a.corner[axis] < b.corner[axis] + b.shape.extents()[axis];
        (0..3).all(|axis| starts_before_the_end(self, other, axis) && starts_before_the_end(other, self, axis))
    }
}

/// One tile of a signal. The cores of all tiles cover the signal exactly once. The window is the core plus its
/// margins.
#[derive(Debug, Clone, Copy)]
pub struct Tile {
    pub core: Region,
    pub window: Region,
}

impl Tile {
    /// The core as a region within the window.
    pub fn core_in_window(&self) -> Region {
        let whole = self.core.whole.extents();
        let Region { corner, shape, .. } = self.window;
        let before = |axis: usize| (self.core.corner[axis] + whole[axis] - corner[axis]) % whole[axis];
        Region { whole: shape, corner: std::array::from_fn(before), shape: self.core.shape }
    }
}

/// A division of a signal into overlapping tiles.
#[derive(Debug, Clone, Copy)]
pub struct Tiling {
    whole: Shape,
    margins: [usize; 3],
    /// The extents of a core. The last core along an axis may be smaller.
    steps: [usize; 3],
    /// The most tiles that take one *turn*. They do not touch, so they can be coded at the same time.
    per_turn: usize,
}

impl Tiling {
    /// Chooses a small number of tiles whose windows have at most `max_positions` positions. If that is not possible,
    /// it chooses the smallest useful tiles. Along an axis that is cut, a window's size has no prime factor above 13, so
    /// its FFT does not need Bluestein's algorithm.
    pub fn new(whole: Shape, margins: [usize; 3], max_positions: usize) -> Self {
        let mut tiling = Self { whole, margins, steps: whole.extents(), per_turn: 1 };
        let mut counts = [1; 3];
        while tiling.window().volume() > max_positions {
            let length = |axis: &usize| tiling.steps[*axis] as f64 / (margins[*axis] + 1) as f64;
            // Only long cores are split, because half of a short core would be smaller than its margins.
            let longest = (0..3).filter(|axis| length(axis) > 4.0 && tiling.steps[*axis] > 2 * ALIGNMENT);
            let Some(axis) = longest.max_by(|a, b| length(a).total_cmp(&length(b))) else { break };
            counts[axis] += 1 + counts[axis] / 64;
            let step = whole.extents()[axis].div_ceil(counts[axis]);
            let alignment = if axis == 0 { 1 } else { ALIGNMENT };
            let mut steps = (step.next_multiple_of(alignment)..).step_by(alignment);
            let has_fast_fft = |step: &usize| is_product_of(&[2, 3, 5, 7, 11, 13], step + 2 * margins[axis]);
            tiling.steps[axis] = steps.find(has_fast_fft).expect("every residue has such products");
        }
        tiling
    }

    /// The shape of every window.
    pub fn window(&self) -> Shape {
        let size = |axis: usize| (self.steps[axis] + 2 * self.margins[axis]).min(self.whole.extents()[axis]);
        self.whole.with_extents(std::array::from_fn(size))
    }

    /// The number of tiles along each axis.
    fn grid(&self) -> Shape {
        let count = |axis: usize| match self.whole.extents()[axis] {
            size if size == self.window().extents()[axis] => 1,
            size => size.div_ceil(self.steps[axis]),
        };
        self.whole.with_extents(std::array::from_fn(count))
    }

    pub fn count(&self) -> usize {
        self.grid().volume()
    }

    /// Lets up to `count` tiles of a recording share a turn, if a core keeps the windows of its neighbours far apart.
    pub fn with_turns_of(self, count: usize) -> Self {
        let are_apart = self.whole.axes() == 1 && self.steps[2] > 4 * self.margins[2];
        Self { per_turn: if are_apart { count } else { 1 }, ..self }
    }

    /// In each stretch of tiles, the even ones come first, and then the odd ones. The last two tiles may be close to the
    /// first, so they have their own turns.
    pub fn turn(&self, tile: usize) -> usize {
        match self.per_turn {
            1 => tile,
            _ if tile + 2 >= self.count() => 2 * self.count() + tile,
            per_turn => tile / (2 * per_turn) * 2 + tile % 2,
        }
    }

    pub fn turn_at(&self, position: [usize; 3]) -> usize {
        self.turn(self.tile_at(position))
    }

    /// The last turn with a tile whose window comes within `reach` of this position, if the windows wrap around.
    pub fn last_turn_near(&self, position @ [t, y, x]: [usize; 3], reach: [usize; 3]) -> usize {
        let before = self.turn_at([t, y, x.saturating_sub(self.margins[2] + reach[2])]);
        self.turn(self.last_tile_near(position, reach)).max(before).max(self.turn_at(position))
    }

    /// The index of the tile whose core contains this position.
    fn tile_at(&self, position: [usize; 3]) -> usize {
        self.grid()
            .index(std::array::from_fn(|axis| (position[axis] / self.steps[axis]).min(self.grid().extents()[axis] - 1)))
    }

    /// The index of the last tile whose window comes within `reach` of this position, if the windows wrap around.
    fn last_tile_near(&self, position: [usize; 3], reach: [usize; 3]) -> usize {
        let grid = self.grid();
        grid.index(std::array::from_fn(|axis| {
            let count = grid.extents()[axis];
            let distance = self.margins[axis] + reach[axis];
            let is_near_last = position[axis] + self.whole.extents()[axis] < count * self.steps[axis] + distance;
            if is_near_last { count - 1 } else { ((position[axis] + distance) / self.steps[axis]).min(count - 1) }
        }))
    }

    /// Returns all tiles. At the signal's edges, a window wraps around if `wraps` is set, and is cut off otherwise.
    pub fn tiles(&self, wraps: bool) -> Vec<Tile> {
        let grid = self.grid();
        let whole = self.whole;
        let tile = |index: usize| {
            let spans = [0, 1, 2].map(|axis| {
                let size = whole.extents()[axis];
                let margin = self.margins[axis];
                let step = self.steps[axis];
                let start = grid.position(index)[axis] * step;
                let end = size.min(start + step);
                match (grid.extents()[axis], wraps) {
                    (1, _) => [(0, size); 2],
                    (_, true) => [(start, end - start), ((start + size - margin) % size, step + 2 * margin)],
                    (_, false) => {
                        let first = start.saturating_sub(margin);
                        [(start, end - start), (first, size.min(end + margin) - first)]
                    }
                }
            });
            let [core, window] = [0, 1].map(|which| Region {
                whole,
                corner: spans.map(|spans| spans[which].0),
                shape: whole.with_extents(spans.map(|spans| spans[which].1)),
            });
            Tile { core, window }
        };
        (0..grid.volume()).map(tile).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tiles_of_one_turn_are_far_apart_and_no_code_leaves_before_its_last_tile() {
        let reach = [1, 1, 3];
        for (length, most) in (300..420).step_by(7).flat_map(|length| [(length, 40), (length, 60), (length, 150)]) {
            let tiling = Tiling::new(Shape::new(&[length]).unwrap(), [0, 0, 6], most).with_turns_of(2);
            for x in 0..length {
                let is_near = |tile: &Tile| {
                    (0..=6).any(|step| tile.window.local_index((x + length + step - 3) % length).is_some())
                };
                let near = tiling.tiles(true).into_iter().enumerate().filter(|(_, tile)| is_near(tile));
                let mut turns = Vec::from_iter(near.map(|(index, _)| tiling.turn(index)));
                turns.sort_unstable();
                assert!(turns.is_sorted_by(|a, b| a < b), "{length} {most} {x}");
                assert!(turns.last() <= Some(&tiling.last_turn_near([0, 0, x], reach)), "{length} {most} {x}");
            }
        }
    }

    #[test]
    fn windows_have_small_prime_factors() {
        for (sizes, margins) in
            [(&[3001, 4003][..], [0, 30, 33]), (&[10_000_019], [0, 0, 381]), (&[997, 61, 67], [6, 9, 9])]
        {
            let whole = Shape::new(sizes).unwrap();
            for parts in [2, 3, 7, 20] {
                let window = Tiling::new(whole, margins, whole.volume() / parts).window();
                let is_fast =
                    |(size, whole): (&usize, &usize)| size == whole || is_product_of(&[2, 3, 5, 7, 11, 13], *size);
                assert!(
                    window.volume() <= whole.volume() / parts && window.sizes().iter().zip(sizes).all(is_fast),
                    "{window}"
                );
            }
        }
    }

    #[test]
    fn cores_cover_a_signal_once_and_lie_in_their_windows() {
        for sizes in [&[1000][..], &[61, 173], &[9, 40, 77], &[3, 3]] {
            let whole = Shape::new(sizes).unwrap();
            let planes: Vec<usize> = (0..2 * whole.volume()).collect();
            for (margin, max_positions, wraps) in
                [(0, 50, true), (1, 1, false), (4, 900, true), (4, 900, false), (9, 300, true)]
            {
                let tiling =
                    Tiling::new(whole, whole.extents().map(|size| margin * usize::from(size > 1)), max_positions);
                let mut pasted = vec![0; planes.len()];
                let mut covered = 0;
                for (index, tile) in tiling.tiles(wraps).iter().enumerate() {
                    assert!(
                        tiling.window().can_contain(tile.window.shape) && tiling.tile_at(tile.core.corner) == index
                    );
                    tile.core.paste(&tile.core_in_window().cut(&tile.window.cut(&planes)), &mut pasted);
                    covered += tile.core.shape.volume();
                }
                assert!(pasted == planes && covered == whole.volume(), "{sizes:?} {margin} {max_positions} {wraps}");
            }
        }
    }
}
