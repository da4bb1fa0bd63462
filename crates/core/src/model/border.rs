//! Boundary conditions, and the padding of signals that implements them.

use dcsc_base::{Shape, Signal, named_choices};
use serde::{Deserialize, Serialize};

use super::{Region, is_product_of};

/// The boundary condition, which says how a signal continues beyond its edges.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Boundary {
    /// The signal wraps around to its opposite edge.
    #[default]
    Circular,
    /// The signal is mirrored at its edges.
    Reflect,
    /// The samples beyond the edges are treated as missing: they have weight 0.
    Masked,
}

named_choices! {
    Boundary { "circular": Self::Circular, "reflect": Self::Reflect, "masked": Self::Masked }
}

/// The position of a signal within its padded copy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Border {
    /// The shape of the signal.
    pub inner: Shape,
    /// The shape of the padded copy.
    pub outer: Shape,
    /// The padding before the signal, along t, y and x.
    pub before: [usize; 3],
}

impl Border {
    /// The padding on each side, along t, y and x. A masked border is wide enough that no code reaches across it. A
    /// reflected border is twice as wide, because the two mirror images meet at a discontinuity.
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

    /// Creates a border with the given padding before the signal. The padding after the signal may be wider, to give a
    /// fast FFT size.
    pub fn with_margins(inner: Shape, before: [usize; 3]) -> Self {
        let outer = |axis: usize| match before[axis] {
            0 => inner.extents()[axis],
            margin => next_fast_fft_size(inner.extents()[axis] + 2 * margin),
        };
        Self { inner, outer: inner.with_extents(std::array::from_fn(outer)), before }
    }

    /// The position of a smaller filter within a larger one, when their origins are aligned.
    pub fn centred(inner: Shape, outer: Shape) -> Self {
        Self { inner, outer, before: std::array::from_fn(|axis| outer.origin()[axis] - inner.origin()[axis]) }
    }

    /// Pads planes of the inner shape with the value `outside`. If `outside` is `None`, the planes are mirrored, with
    /// the edge sample repeated.
    pub fn extend<T: Copy>(&self, planes: &[T], outside: Option<T>) -> Vec<T> {
        let [frames, rows, columns] = [0, 1, 2].map(|axis| {
            let size = self.inner.extents()[axis];
            let before = self.before[axis];
            let source = |index: usize| (self.mirrored(axis, index), (before..before + size).contains(&index));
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

    /// The index in the signal of these coordinates of the padded copy. `None` in the padding.
    pub fn inner_index(&self, outer: [usize; 3]) -> Option<usize> {
        let inner: [usize; 3] = std::array::from_fn(|axis| outer[axis].wrapping_sub(self.before[axis]));
        (0..3).all(|axis| inner[axis] < self.inner.extents()[axis]).then(|| self.inner.index(inner))
    }

    /// Along one axis, the coordinate in the signal that is mirrored to `index` of the padded copy.
    pub fn mirrored(&self, axis: usize, index: usize) -> usize {
        let size = self.inner.extents()[axis];
        let before = self.before[axis];
        let phase = (index + 2 * size * before - before) % (2 * size);
        phase.min(2 * size - 1 - phase)
    }

    /// Removes the padding from planes of the outer shape.
    pub fn crop<T: Copy>(&self, planes: &[T]) -> Vec<T> {
        Region { whole: self.outer, corner: self.before, shape: self.inner }.cut(planes)
    }

    pub fn pad(&self, boundary: Boundary, mut signal: Signal) -> Signal {
        if self.inner == self.outer {
            return signal;
        }
        let outside = (boundary == Boundary::Masked).then_some(0.0);
        let mask = (outside.is_some() || signal.mask.is_some())
            .then(|| self.extend(&signal.weights().collect::<Vec<_>>(), outside));
        // A baseline is made for the padded signal.
        let baseline = signal.baseline.take();
        Signal { shape: self.outer, mask, baseline, ..signal.with_samples(self.extend(&signal.samples, outside)) }
    }
}

/// The smallest size from `min_size` upwards that has no prime factor above 7.
fn next_fast_fft_size(min_size: usize) -> usize {
    (min_size..).find(|&size| is_product_of(&[2, 3, 5, 7], size)).expect("there is a power of two")
}
