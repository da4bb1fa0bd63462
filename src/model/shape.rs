//! The shape of a signal or a filter, and index arithmetic on shapes.

use std::fmt;
use std::str::FromStr;

use crate::error::Error;

/// The sizes of the one to three axes along which filters are convolved, in array order: time, height, width.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Shape {
    extents: [usize; 3],
    axes: usize,
}

impl Shape {
    /// Creates a shape. Returns `None` unless there are one to three sizes, all above 0, whose product fits in 40
    /// bits.
    pub fn new(sizes: &[usize]) -> Option<Self> {
        let volume = sizes.iter().try_fold(1u64, |product, &size| product.checked_mul(size as u64))?;
        if !(1..=3).contains(&sizes.len()) || !(1..1 << 40).contains(&volume) {
            return None;
        }
        let mut extents = [1; 3];
        extents[3 - sizes.len()..].copy_from_slice(sizes);
        Some(Self { extents, axes: sizes.len() })
    }

    /// Returns the size of each axis.
    pub fn sizes(&self) -> &[usize] {
        &self.extents[3 - self.axes..]
    }

    /// Returns the number of axes, from 1 to 3.
    pub fn axes(&self) -> usize {
        self.axes
    }

    /// Returns the product of the sizes, which is the number of samples in one channel.
    pub fn volume(&self) -> usize {
        self.extents.iter().product()
    }

    /// The sizes as (t, y, x), with 1 for an axis that is absent.
    pub(crate) fn extents(&self) -> [usize; 3] {
        self.extents
    }

    /// A shape with the same number of axes and the given sizes (t, y, x).
    pub(crate) fn with_extents(&self, extents: [usize; 3]) -> Self {
        Self { extents, axes: self.axes }
    }

    /// For a filter of this size, the coordinates of the tap that lies at the code's position.
    pub(crate) fn origin(&self) -> [usize; 3] {
        self.extents.map(|size| size / 2)
    }

    pub(crate) fn index(&self, [t, y, x]: [usize; 3]) -> usize {
        (t * self.extents[1] + y) * self.extents[2] + x
    }

    pub(crate) fn position(&self, index: usize) -> [usize; 3] {
        let [_, height, width] = self.extents;
        [index / (height * width), index / width % height, index % width]
    }

    /// Replaces the last sizes of this shape with the sizes that a user gave. A single size sets both the height and
    /// the width.
    pub(crate) fn resized(&self, given: Shape) -> Self {
        let wanted = if given.axes == 1 { [given.volume(); 3] } else { given.extents };
        let mut extents = self.extents;
        let first = 3 - self.axes.min(given.axes.max(2));
        extents[first..].copy_from_slice(&wanted[first..]);
        self.with_extents(extents)
    }

    /// Whether this shape is at least as large as `filter` along every axis.
    pub(crate) fn can_contain(&self, filter: Shape) -> bool {
        (0..3).all(|axis| filter.extents[axis] <= self.extents[axis])
    }

    /// Whether all of the `planes`, which have this shape, are equal to each other.
    pub(crate) fn planes_are_equal(&self, planes: &[f64]) -> bool {
        planes.chunks_exact(self.volume()).all(|plane| *plane == planes[..plane.len()])
    }

    /// The position of a smaller filter within a filter of this size, when their origins are aligned.
    pub(crate) fn centred_border(self, inner: Shape) -> super::Border {
        super::Border {
            inner,
            outer: self,
            before: std::array::from_fn(|axis| self.origin()[axis] - inner.origin()[axis]),
        }
    }

    /// For each tap m, the index of the sample that a code at position p touches: p + m − ⌊size/2⌋, wrapped around.
    pub(crate) fn footprint(self, filter: Shape, position: usize) -> impl Iterator<Item = usize> {
        let centre = self.position(position);
        let origin = filter.origin();
        (0..filter.volume()).map(move |tap| {
            let tap = filter.position(tap);
            self.index(std::array::from_fn(|axis| {
                (centre[axis] + tap[axis] + self.extents[axis] - origin[axis]) % self.extents[axis]
            }))
        })
    }

    /// Replaces each line of `planes` along `axis` (0 for t, 1 for y, 2 for x). `map` reads the old line and writes
    /// the new one.
    pub(crate) fn map_lines(&self, axis: usize, planes: &mut [f64], mut map: impl FnMut(&[f64], &mut [f64])) {
        let length = self.extents[axis];
        let stride = self.extents[axis + 1..].iter().product::<usize>();
        let mut line = vec![0.0; length];
        let mut out = vec![0.0; length];
        for block in planes.chunks_exact_mut(length * stride) {
            for column in 0..stride {
                line.iter_mut().zip(block[column..].iter().step_by(stride)).for_each(|(to, from)| *to = *from);
                map(&line, &mut out);
                block[column..].iter_mut().step_by(stride).zip(&out).for_each(|(to, from)| *to = *from);
            }
        }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sizes: Vec<String> = self.sizes().iter().map(usize::to_string).collect();
        formatter.write_str(&sizes.join("x"))
    }
}

impl FromStr for Shape {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let sizes: Result<Vec<usize>, _> = text.split(['x', 'X', '×']).map(|size| size.trim().parse()).collect();
        sizes
            .ok()
            .and_then(|sizes| Self::new(&sizes))
            .ok_or_else(|| Error::Usage("give one to three sizes above 0, as in 11, 8x12 or 3x11x11".into()))
    }
}
