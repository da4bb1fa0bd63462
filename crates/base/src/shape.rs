//! The shape of a signal or a filter, and index arithmetic on shapes.

use std::fmt;
use std::str::FromStr;

use ndarray::{Array2, ArrayViewMut3, Axis};
use rayon::prelude::*;

use crate::{Error, Message, parallel};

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
    #[inline]
    pub fn sizes(&self) -> &[usize] {
        &self.extents[3 - self.axes..]
    }

    /// Returns the number of axes, from 1 to 3.
    #[inline]
    pub fn axes(&self) -> usize {
        self.axes
    }

    /// Returns the product of the sizes, which is the number of samples in one channel.
    #[inline]
    pub fn volume(&self) -> usize {
        self.extents.iter().product()
    }

    /// The sizes as (t, y, x), with 1 for an axis that is absent.
    #[inline]
    pub fn extents(&self) -> [usize; 3] {
        self.extents
    }

    /// A shape with the same number of axes and the given sizes (t, y, x).
    #[inline]
    pub fn with_extents(&self, extents: [usize; 3]) -> Self {
        Self { extents, axes: self.axes }
    }

    /// For a filter of this size, the coordinates of the tap that lies at the code's position.
    #[inline]
    pub fn origin(&self) -> [usize; 3] {
        self.extents.map(|size| size / 2)
    }

    #[inline]
    pub fn index(&self, [t, y, x]: [usize; 3]) -> usize {
        (t * self.extents[1] + y) * self.extents[2] + x
    }

    #[inline]
    pub fn position(&self, index: usize) -> [usize; 3] {
        let [_, height, width] = self.extents;
        [index / (height * width), index / width % height, index % width]
    }

    /// The index that lies `offset` away from `index`, wrapped around.
    #[inline]
    pub fn moved(&self, index: usize, offset: [isize; 3]) -> usize {
        let position = self.position(index);
        self.index(
            [0, 1, 2]
                .map(|axis| (position[axis] as isize + offset[axis]).rem_euclid(self.extents[axis] as isize) as usize),
        )
    }

    /// For each sample that stays inside when a plane of this shape is shifted: its index before and after.
    pub fn shifted_indices(self, shift: [isize; 3]) -> impl Iterator<Item = (usize, usize)> {
        let [frames, rows, columns] = [0, 1, 2].map(|axis| {
            let size = self.extents[axis] as isize;
            (-shift[axis]).max(0) as usize..(size - shift[axis]).clamp(0, size) as usize
        });
        let step = (shift[0] * self.extents[1] as isize + shift[1]) * self.extents[2] as isize + shift[2];
        let starts = frames.flat_map(move |t| rows.clone().map(move |y| self.index([t, y, 0])));
        let indices = starts.flat_map(move |start| start + columns.start..start + columns.end);
        indices.map(move |index| (index, index.wrapping_add_signed(step)))
    }

    /// `Σ a[m + shift]·b[m]` over all planes of this shape.
    pub fn correlation(self, a: &[f64], b: &[f64], shift: [isize; 3]) -> f64 {
        let planes = a.chunks_exact(self.volume()).zip(b.chunks_exact(self.volume()));
        planes.map(|(a, b)| self.shifted_indices(shift).map(|(from, to)| a[to] * b[from]).sum::<f64>()).sum()
    }

    /// Replaces the last sizes of this shape with the sizes that a user gave. A single size sets both the height and
    /// the width.
    pub fn resized(&self, given: Shape) -> Self {
        let wanted = if given.axes == 1 { [given.volume(); 3] } else { given.extents };
        let mut extents = self.extents;
        let first = 3 - self.axes.min(given.axes.max(2));
        extents[first..].copy_from_slice(&wanted[first..]);
        self.with_extents(extents)
    }

    /// Whether this shape is at least as large as `filter` along every axis.
    pub fn can_contain(&self, filter: Shape) -> bool {
        (0..3).all(|axis| filter.extents[axis] <= self.extents[axis])
    }

    /// The values of complex channels of this shape, each of which has a real plane and then an imaginary one.
    pub fn complex_values(self, planes: &[f64]) -> impl Iterator<Item = crate::Complex<f64>> {
        let channels = planes.chunks_exact(2 * self.volume()).map(move |channel| channel.split_at(self.volume()));
        channels.flat_map(|(real, imaginary)| real.iter().zip(imaginary).map(|(&re, &im)| crate::Complex::new(re, im)))
    }

    /// Whether all of the `planes`, which have this shape, are equal to each other.
    pub fn planes_are_equal(&self, planes: &[f64]) -> bool {
        planes.chunks_exact(self.volume()).skip(1).all(|plane| *plane == planes[..plane.len()])
    }

    /// For each tap m, the index of the sample that a code at position p touches: p + m − ⌊size/2⌋, wrapped around.
    pub fn footprint(self, filter: Shape, position: usize) -> impl Iterator<Item = usize> {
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
    pub fn map_lines(&self, axis: usize, planes: &mut [f64], map: &(dyn Fn(&[f64], &mut [f64]) + Sync)) {
        // Neighbouring lines are copied together, so that each cache line is read only once.
        const BAND: usize = 16;
        let length = self.extents[axis];
        let stride = self.extents[axis + 1..].iter().product::<usize>();
        let [count, width] =
            if stride == 1 { [1, planes.len() / length] } else { [planes.len() / length / stride, stride] };
        let sizes = if stride == 1 { [count, width, length] } else { [count, length, width] };
        let blocks = ArrayViewMut3::from_shape(sizes, planes).expect("the planes have this shape");
        let mut lines = if stride == 1 { blocks } else { blocks.permuted_axes([0, 2, 1]) };
        let bands: Vec<_> =
            lines.axis_chunks_iter_mut(Axis(1), BAND).flat_map(ArrayViewMut3::into_outer_iter_mut).collect();
        bands.into_par_iter().with_min_len(parallel::CHUNK.div_ceil(BAND * length)).for_each(|mut band| {
            let mut old = Array2::zeros(band.dim());
            old.assign(&band);
            let mut out = vec![0.0; length];
            for mut line in old.rows_mut() {
                let line = line.as_slice_mut().expect("a new array is contiguous");
                map(line, &mut out);
                line.copy_from_slice(&out);
            }
            band.assign(&old);
        });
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

impl From<Shape> for Message {
    fn from(shape: Shape) -> Self {
        shape.to_string().into()
    }
}
