//! Samples that are no measurements: markers of missing data, and the colour under transparent pixels.

use dcsc_base::{Signal, parallel};
use rayon::prelude::*;

use super::channel::Channel;

/// Markers lie this many times as far beyond the usual range as any other sample, and as that range is wide. The light
/// of a bright object has no such gap.
const GAP: f64 = 3.0;

/// Samples that take no part in a restoration, and return unchanged after it.
#[derive(Default)]
pub struct Unmeasured {
    indices: Vec<usize>,
    values: Vec<f64>,
}

impl Unmeasured {
    /// Gives the weight 0 to the samples that lie under an opacity of 0.
    pub fn hide_transparent(&mut self, signal: &mut Signal) {
        let alpha = signal.alpha.iter().flat_map(|alpha| alpha.iter().cycle().take(signal.samples.len()));
        let hidden = alpha.enumerate().filter(|(_, alpha)| **alpha == 0.0).map(|(index, _)| index).collect();
        self.hide(signal, hidden);
    }

    /// Gives the weight 0 to the markers, and returns their number.
    pub fn hide_markers(&mut self, signal: &mut Signal) -> usize {
        let volume = signal.shape.volume();
        let of_channel =
            |channel: usize| markers(Channel::of(signal, channel)).into_iter().map(move |at| channel * volume + at);
        let found = (0..signal.channels()).into_par_iter().flat_map_iter(of_channel).collect();
        self.hide(signal, found)
    }

    fn hide(&mut self, signal: &mut Signal, mut indices: Vec<usize>) -> usize {
        indices.retain(|&index| signal.weight(index) > 0.0);
        self.values.extend(indices.iter().map(|&index| signal.samples[index]));
        self.indices.extend(&indices);
        mask_samples(signal, &indices)
    }

    pub fn put_back(&self, samples: &mut [f64]) {
        self.indices.iter().zip(&self.values).for_each(|(&index, &value)| samples[index] = value);
    }
}

fn markers(channel: Channel<'_>) -> Vec<usize> {
    let [low, high] = channel.usual_range();
    let distance = |index: usize| (channel.samples[index] - high).max(low - channel.samples[index]);
    let is_far = |&index: &usize| distance(index) > high - low && channel.is_present(index);
    let parts = parallel::of_chunks(channel.samples.len(), &|indices| Vec::from_iter(indices.filter(is_far)));
    let (mut above, mut below): (Vec<usize>, Vec<usize>) =
        parts.flatten().partition(|&index| channel.samples[index] > high);
    for side in [&mut above, &mut below] {
        side.sort_unstable_by(|&a, &b| distance(a).total_cmp(&distance(b)));
        let before = |place: usize| place.checked_sub(1).map_or(high - low, |place| distance(side[place]));
        let first = (0..side.len()).find(|&place| distance(side[place]) > GAP * before(place));
        side.drain(..first.unwrap_or(side.len()));
    }
    [above, below].concat()
}

/// Gives these samples the weight 0, unless nothing would be left. Returns their number.
pub fn mask_samples(signal: &mut Signal, indices: &[usize]) -> usize {
    if indices.is_empty() || indices.len() == signal.weights().filter(|&weight| weight > 0.0).count() {
        return 0;
    }
    let mask = signal.mask.get_or_insert_with(|| vec![1.0; signal.samples.len()]);
    indices.iter().for_each(|&index| (mask[index], signal.samples[index]) = (0.0, 0.0));
    indices.len()
}
