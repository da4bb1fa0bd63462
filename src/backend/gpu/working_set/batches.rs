//! Divides the signals into batches, and converts their samples to and from the batches' vectors.
//!
//! A vector holds signals one after another, each with axes `[t] [y] x c`. A signal that is too large for one binding
//! is cut along its first axis into *bands*, and each band is a batch. The codes at the end of a band reach into the
//! next band. So a band's vectors end with an *overlap*, which holds a copy of the next band's first samples.

use crate::backend::gpu::DeviceLimits;
use crate::backend::gpu::tiles::Placement;
use crate::model::{DictionaryShape, Shape};

#[derive(Debug, Default)]
pub struct BatchLayout {
    pub placements: Vec<Placement>,
    /// The number of floats of the batch's own samples.
    pub floats: usize,
    pub overlap: Option<Overlap>,
}

#[derive(Debug, Clone, Copy)]
pub struct Overlap {
    /// The batch of the next band. The first band follows the last.
    pub next_batch: usize,
    pub floats: usize,
}

impl BatchLayout {
    /// The length of the batch's own samples, in the pairs of floats that the vector algebra takes.
    pub fn pairs(&self) -> usize {
        self.floats.div_ceil(2)
    }

    pub fn buffer_bytes(&self) -> usize {
        8 * self.pairs() + self.overlap.map_or(0, |overlap| 4 * overlap.floats.next_multiple_of(2))
    }

    /// Lays out a vector. `values` gives a signal's values with axes `c [t] [y] x`.
    pub fn lay_out<I: Iterator<Item = f64>>(&self, signals: &[Shape], values: impl Fn(usize) -> I) -> Vec<f32> {
        let mut floats = vec![0.0; 2 * self.pairs()];
        for placement in &self.placements {
            let mut values = values(placement.signal);
            let (before, after) = positions_around(placement, signals);
            for channel in 0..placement.position_stride {
                let plane = floats[placement.start + channel..].iter_mut().step_by(placement.position_stride);
                let own_values = values.by_ref().skip(before + if channel > 0 { after } else { 0 });
                plane.take(placement.shape.volume()).zip(own_values).for_each(|(out, value)| *out = value as f32);
            }
        }
        floats
    }

    /// The inverse of [`Self::lay_out`]. It writes this batch's part of each signal's `values`.
    pub fn extract(&self, floats: &[f32], signals: &[Shape], values: &mut [Vec<f64>]) {
        for placement in &self.placements {
            let (before, _) = positions_around(placement, signals);
            let planes = values[placement.signal].chunks_exact_mut(signals[placement.signal].volume());
            for (channel, plane) in planes.enumerate() {
                let own_values = floats[placement.start + channel..].iter().step_by(placement.position_stride);
                let out = &mut plane[before..][..placement.shape.volume()];
                out.iter_mut().zip(own_values).for_each(|(out, &value)| *out = value.into());
            }
        }
    }
}

/// The numbers of a signal's positions before and after one of its bands.
fn positions_around(placement: &Placement, signals: &[Shape]) -> (usize, usize) {
    let signal = signals[placement.signal];
    let before = placement.first_layer * (signal.volume() / signal.sizes()[0]);
    (before, signal.volume() - before - placement.shape.volume())
}

/// Returns `None` if even the thinnest bands of some signal are too large for the device.
pub fn divide(shapes: &[Shape], dictionary: DictionaryShape, limits: DeviceLimits) -> Option<Vec<BatchLayout>> {
    let channels = dictionary.channels;
    let mut batches: Vec<BatchLayout> = Vec::new();
    for (signal, &shape) in shapes.iter().enumerate() {
        let floats = channels * shape.volume();
        let whole = |start: usize| Placement {
            signal,
            shape,
            first_layer: 0,
            start,
            wrap_start: start,
            position_stride: channels,
            channel_stride: 1,
        };
        let bytes = [limits.binding_bytes, limits.largest_binding_bytes];
        let count = bytes.into_iter().find_map(|bytes| band_count(shape, dictionary, bytes))?;
        if count > 1 {
            batches.extend(bands(whole(0), dictionary, count, batches.len()));
            continue;
        }
        let has_room =
            |batch: &BatchLayout| batch.overlap.is_none() && 4 * (batch.floats + floats) < limits.binding_bytes;
        let mut batch = batches.pop_if(|batch| has_room(batch)).unwrap_or_default();
        batch.placements.push(whole(batch.floats));
        batch.floats += floats;
        batches.push(batch);
    }
    Some(batches)
}

/// The fewest bands whose vectors fit in `bytes`. A band must be as thick as a filter.
fn band_count(shape: Shape, dictionary: DictionaryShape, bytes: usize) -> Option<usize> {
    let layers = shape.sizes()[0];
    let taps = dictionary.filter_size.sizes()[0];
    // Two floats are kept for padding.
    let max_layers = (bytes / 4 - 2) / (dictionary.channels * shape.volume() / layers);
    if layers <= max_layers {
        return Some(1);
    }
    let count = layers.div_ceil(max_layers.checked_sub(taps)? + 1);
    (layers / count >= taps).then_some(count)
}

fn bands(whole: Placement, dictionary: DictionaryShape, count: usize, first_batch: usize) -> Vec<BatchLayout> {
    let layers = whole.shape.sizes()[0];
    let layer_floats = dictionary.channels * whole.shape.volume() / layers;
    let overlap_floats = layer_floats * (dictionary.filter_size.sizes()[0] - 1);
    let band = |index: usize| {
        let first_layer = index * layers / count;
        let thickness = (index + 1) * layers / count - first_layer;
        let floats = layer_floats * thickness;
        let mut extents = whole.shape.extents();
        extents[3 - whole.shape.axes()] = thickness;
        let shape = whole.shape.with_extents(extents);
        BatchLayout {
            placements: vec![Placement { shape, first_layer, wrap_start: floats.next_multiple_of(2), ..whole }],
            floats,
            overlap: Some(Overlap { next_batch: first_batch + (index + 1) % count, floats: overlap_floats }),
        }
    };
    (0..count).map(band).collect()
}
