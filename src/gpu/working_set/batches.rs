//! Divides the signals into batches, and converts their samples to and from the batches' vectors.
//!
//! A vector holds signals one after another, each with axes `[t] [y] x c`. A signal that is too large for one binding
//! is cut along its first axis into *bands*, and each band is a batch. The codes at the end of a band reach into the
//! next band. So a band's vectors end with an *overlap*, which holds a copy of the next band's first samples.

use dcsc_base::{Shape, parallel};
use dcsc_core::model::{DictionaryShape, ProblemSpec};
use rayon::prelude::*;

use crate::gpu::DeviceLimits;
use crate::gpu::tiles::Placement;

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

    /// Fills `out` with the floats of a vector from index `first` on. `value` takes a signal, and an index into its
    /// samples with axes `c [t] [y] x`.
    pub fn lay_out(
        &self,
        signals: &[Shape],
        channels: usize,
        first: usize,
        out: &mut [f32],
        value: impl Fn(usize, usize) -> f64,
    ) {
        let end = first + out.len();
        let skipped = self.placements.partition_point(|placement| placement.start <= first) - 1;
        for placement in self.placements[skipped..].iter().take_while(|placement| placement.start < end) {
            let volume = signals[placement.signal].volume();
            let before = positions_before(placement, signals);
            let own = first.max(placement.start)..end.min(placement.start + channels * placement.shape.volume());
            // One channel at a time is read, so that each cache line of the signal is fetched once.
            for start in own.clone().take(channels) {
                let float = start - placement.start;
                let plane = out[start - first..own.end - first].iter_mut().step_by(channels);
                let indices = float % channels * volume + before + float / channels..;
                plane.zip(indices).for_each(|(out, index)| *out = value(placement.signal, index) as f32);
            }
        }
    }

    /// The inverse of [`Self::lay_out`]. It writes this batch's part of each signal's `values`.
    pub fn extract(&self, floats: &[f32], signals: &[Shape], channels: usize, values: &mut [Vec<f64>]) {
        let own_values = &mut values[self.placements[0].signal..];
        own_values.par_iter_mut().zip(&self.placements).for_each(|(values, placement)| {
            let own = positions_before(placement, signals)..;
            values.par_chunks_exact_mut(signals[placement.signal].volume()).enumerate().for_each(|(channel, plane)| {
                parallel::for_each_chunk(&mut plane[own.clone()][..placement.shape.volume()], |chunk, positions| {
                    let samples = floats[placement.start + positions.start * channels + channel..].iter();
                    chunk.iter_mut().zip(samples.step_by(channels)).for_each(|(out, &sample)| *out = sample.into());
                });
            });
        });
    }
}

/// The number of a signal's positions before one of its bands.
fn positions_before(placement: &Placement, signals: &[Shape]) -> usize {
    let signal = signals[placement.signal];
    placement.first_layer * (signal.volume() / signal.sizes()[0])
}

/// Joined signals must share a batch, and a background needs the whole of its signal. A scan cannot tell the end of
/// a band from an open edge.
pub fn allows_bands(spec: &ProblemSpec) -> bool {
    spec.blocks().joined == 1 && !spec.requirements.components.has_any() && !spec.has_open_edges
}

/// Returns `None` if even the thinnest bands of some signal are too large for the device.
pub fn divide(shapes: &[Shape], spec: &ProblemSpec, limits: DeviceLimits) -> Option<Vec<BatchLayout>> {
    let (dictionary, joined) = (spec.dictionary, spec.blocks().joined);
    let channels = dictionary.channels;
    let mut batches: Vec<BatchLayout> = Vec::new();
    for (signal, &shape) in shapes.iter().enumerate() {
        let floats = channels * shape.volume();
        let whole = |start: usize| Placement { signal, shape, first_layer: 0, start, wrap_start: start };
        let bytes = [limits.binding_bytes, limits.largest_binding_bytes];
        let count = if allows_bands(spec) {
            bytes.into_iter().find_map(|bytes| band_count(shape, dictionary, bytes))?
        } else {
            1
        };
        if count > 1 {
            batches.extend(bands(whole(0), dictionary, count, batches.len()));
            continue;
        }
        let has_room = |batch: &BatchLayout| {
            signal % joined > 0
                || (batch.overlap.is_none() && 4 * (batch.floats + joined * floats) < limits.binding_bytes)
        };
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
