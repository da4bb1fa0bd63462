use serde::{Deserialize, Serialize};

use super::{Region, Shape, Signal, is_product_of};

/// What the filters meet beyond a signal's edges.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Boundary {
    /// The opposite edge.
    #[default]
    Circular,
    /// The signal, mirrored.
    Reflect,
    /// Samples of weight 0.
    Masked,
}

/// Where a signal lies in its padded copy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Border {
    pub inner: Shape,
    pub outer: Shape,
    /// For t, y and x.
    pub before: [usize; 3],
}

impl Border {
    /// No code reaches across a masked border. The two mirrors meet in a seam, so they lie twice as far out.
    pub fn margins(boundary: Boundary, filter: Shape) -> [usize; 3] {
        let filters = match boundary {
            Boundary::Circular => 0,
            Boundary::Masked => 1,
            Boundary::Reflect => 2,
        };
        filter.extents().map(|taps| filters * (taps - 1))
    }

    pub fn new(boundary: Boundary, inner: Shape, filter: Shape) -> Self {
        Self::with_margins(inner, Self::margins(boundary, filter))
    }

    /// The margins after the signal may be wider.
    pub fn with_margins(inner: Shape, before: [usize; 3]) -> Self {
        let outer = |axis: usize| match before[axis] {
            0 => inner.extents()[axis],
            margin => quick_to_transform(inner.extents()[axis] + 2 * margin),
        };
        Self { inner, outer: inner.with_extents(std::array::from_fn(outer)), before }
    }

    /// Planes of the inner shape, mirrored with the edge repeated, or else filled with `outside`.
    pub fn extend<T: Copy>(&self, planes: &[T], outside: Option<T>) -> Vec<T> {
        let [frames, rows, columns] = [0, 1, 2].map(|axis| {
            let size = self.inner.extents()[axis];
            let before = self.before[axis];
            let source = move |at: usize| {
                let phase = (at + 2 * size * before - before) % (2 * size);
                (phase.min(2 * size - 1 - phase), (before..before + size).contains(&at))
            };
            (0..self.outer.extents()[axis]).map(source).collect::<Vec<_>>()
        });
        let mut out = Vec::with_capacity(planes.len() / self.inner.volume() * self.outer.volume());
        for (plane, t) in
            planes.chunks_exact(self.inner.volume()).flat_map(|plane| frames.iter().map(move |t| (plane, t)))
        {
            for y in &rows {
                let row = &plane[self.inner.index([t.0, y.0, 0])..];
                out.extend(columns.iter().map(|x| outside.filter(|_| !(t.1 && y.1 && x.1)).unwrap_or(row[x.0])));
            }
        }
        out
    }

    /// Planes of the outer shape, without the border.
    pub fn crop<T: Copy>(&self, planes: &[T]) -> Vec<T> {
        Region { whole: self.outer, corner: self.before, shape: self.inner }.cut(planes)
    }

    pub fn pad(&self, boundary: Boundary, signal: Signal) -> Signal {
        if self.inner == self.outer {
            return signal;
        }
        let outside = (boundary == Boundary::Masked).then_some(0.0);
        let mask = (outside.is_some() || signal.mask.is_some())
            .then(|| self.extend(&signal.weights().collect::<Vec<_>>(), outside));
        Signal { shape: self.outer, mask, ..signal.with_samples(self.extend(&signal.samples, outside)) }
    }
}

/// The next size with no prime factor above 7.
fn quick_to_transform(least: usize) -> usize {
    (least..).find(|&size| is_product_of(&[2, 3, 5, 7], size)).expect("there is a power of two")
}
