//! The places of overlapping blocks.

use std::ops::Range;

use dcsc_base::Shape;

pub fn cube(side: usize, axes: usize) -> Shape {
    Shape::new(&vec![side; axes]).expect("the side is above 0")
}

/// The offset in a plane of each sample of a block, from the block's corner.
pub fn offsets(plane: Shape, size: Shape) -> Vec<usize> {
    (0..size.volume()).map(|index| plane.index(size.position(index))).collect()
}

/// Evenly spaced blocks that cover a plane. The first and the last block along each axis touch the plane's edges.
#[derive(Debug, Clone, Copy)]
pub struct Grid {
    pub plane: Shape,
    pub size: Shape,
    pub steps: [usize; 3],
    /// How far the first block would lie before the plane.
    pub phases: [usize; 3],
    /// The number of blocks along each axis.
    pub counts: Shape,
}

impl Grid {
    /// The plane must contain a block. It lies at `origin` in its signal, so that all tiles take the same blocks.
    pub fn new(plane: Shape, size: Shape, steps: [usize; 3], origin: [usize; 3]) -> Self {
        let last = [0, 1, 2].map(|axis| plane.extents()[axis] - size.extents()[axis]);
        let phases = [0, 1, 2].map(|axis| if last[axis] > 0 { origin[axis] % steps[axis] } else { 0 });
        let counts = [0, 1, 2].map(|axis| (last[axis] + phases[axis]).div_ceil(steps[axis]) + 1);
        Self { plane, size, steps, phases, counts: plane.with_extents(counts) }
    }

    /// The largest coordinate of a corner.
    pub fn last(&self, axis: usize) -> usize {
        self.plane.extents()[axis] - self.size.extents()[axis]
    }

    pub fn coordinate(&self, axis: usize, index: usize) -> usize {
        (index * self.steps[axis]).saturating_sub(self.phases[axis]).min(self.last(axis))
    }

    /// The corners of the blocks in these ranges of the grid, in row-major order.
    pub fn corners(&self, [frames, rows, columns]: [Range<usize>; 3]) -> impl Iterator<Item = [usize; 3]> {
        let rows = frames.flat_map(move |t| rows.clone().map(move |y| [self.coordinate(0, t), self.coordinate(1, y)]));
        rows.flat_map(move |[t, y]| columns.clone().map(move |x| [t, y, self.coordinate(2, x)]))
    }

    pub fn all_corners(&self) -> impl Iterator<Item = [usize; 3]> {
        self.corners(self.counts.extents().map(|count| 0..count))
    }
}
