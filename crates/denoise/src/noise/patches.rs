//! The cosine spectra of blocks, from which the spectrum of the noise is measured.

use std::f64::consts::{PI, SQRT_2};

use dcsc_base::{Medium, Shape, Signal};
use dcsc_core::model::{median, patch_energies};
use rayon::prelude::*;

use super::survey::{NOISE_FREE, sample_grid};
use crate::blocks::offsets;
use crate::colours;
use crate::cosine::BlockDct;

/// The blocks have about this many samples in all.
const MAX_SAMPLES: usize = 1 << 20;
/// A block is ranked by this many blocks along each axis. Those reach much further than the block, so the choice hardly
/// favours blocks whose own noise happens to be weak.
const SURROUNDINGS: usize = 5;
const LOW_RINGS: f32 = 4.0;

/// A block of all transformed channels, in units of the signal's range.
pub struct Patch {
    pub brightness: f64,
    /// The square of each cosine coefficient of each channel.
    pub powers: Vec<f32>,
    /// The fourth moment of the first channel's samples over the square of their variance. It is 3 for a Gaussian.
    pub kurtosis: f64,
}

/// The blocks that hold noise, sorted by the energy of their surroundings.
pub fn quiet_first(signal: &Signal, filled: &[f64], size: Shape, (min, max): (f64, f64)) -> Vec<Patch> {
    let (shape, channels) = (signal.shape, signal.channels());
    let count = MAX_SAMPLES / size.volume() / channels.div_ceil(3);
    let grid = sample_grid(shape, size, count, size.extents().map(|side| side.div_ceil(2).min(64)));
    let (dct, offsets) = (BlockDct::new(size), offsets(shape, size));
    // Without a window, a strong tone would leak into all frequencies of a long block.
    let window = (0..size.volume()).map(|at| SQRT_2 * (PI * (at as f64 + 0.5) / size.volume() as f64).sin());
    let window: Vec<f64> = window.filter(|_| shape.axes() == 1).collect();
    let measure = |[values, scratch]: &mut [Vec<f64>; 2], corner: [usize; 3]| {
        let starts = |channel: usize| channel * shape.volume() + shape.index(corner);
        let mut patch = Patch { brightness: 0.0, powers: Vec::with_capacity(channels * size.volume()), kurtosis: 0.0 };
        let mut is_whole = true;
        for channel in 0..channels {
            let indices = || offsets.iter().map(|offset| starts(channel) + offset);
            is_whole &= 8 * indices().filter(|&index| filled[index] == min || filled[index] == max).count()
                <= size.volume()
                && signal.mask.as_ref().is_none_or(|mask| indices().all(|index| mask[index] > 0.0));
            values.clear();
            values.resize(size.volume(), 0.0);
            // The unit keeps the squares within the range of f32.
            for (source, weight) in
                colours::sources(channels, channel, false).map(|(source, weight)| (source, weight / (max - min)))
            {
                let samples = &filled[starts(source)..];
                values.iter_mut().zip(&offsets).for_each(|(value, &offset)| *value += weight * samples[offset]);
            }
            if channel == 0 {
                patch.brightness = values.iter().sum::<f64>() / values.len() as f64;
                let squares = values.iter().map(|value| (value - patch.brightness).powi(2));
                let [second, fourth] =
                    squares.fold([0.0; 2], |sums, square| [sums[0] + square, sums[1] + square * square]);
                patch.kurtosis = values.len() as f64 * fourth / (second * second);
            }
            let mean = if window.is_empty() { 0.0 } else { values.iter().sum::<f64>() / values.len() as f64 };
            values.iter_mut().zip(&window).for_each(|(value, window)| *value = window * (*value - mean));
            dct.transform(values, scratch);
            patch.powers.extend(values.iter().map(|value| (value * value) as f32));
        }
        (patch, is_whole)
    };
    let corners: Vec<[usize; 3]> = grid.all_corners().collect();
    let patches: Vec<(Patch, bool)> =
        corners.into_par_iter().with_min_len(64).map_init(Default::default, measure).collect();
    // In a picture, each of the lower rings of frequencies counts the same.
    let weight = |index: usize| match size.position(index).map(|frequency| frequency as f64) {
        _ if shape.axes() == 1 => f32::from(index > 0),
        [_, y, x] => Some(y.hypot(x).round() as f32)
            .filter(|ring| (1.0..=LOW_RINGS).contains(ring))
            .map_or(0.0, |ring| 1.0 / (ring + 1.0)),
    };
    let weights: Vec<f32> = (0..size.volume()).map(weight).collect();
    let root = |patch: &Patch| {
        f64::from(patch.powers.iter().zip(&weights).map(|(power, weight)| power * weight).sum::<f32>()).sqrt()
    };
    let roots: Vec<f64> = patches.par_iter().map(|(patch, _)| root(patch)).collect();
    let typical = median(roots.clone()).unwrap_or(0.0);
    let around = grid.counts.with_extents(grid.counts.extents().map(|count| count.min(SURROUNDINGS)));
    let energies = patch_energies(&Signal::new("", Medium::Array, grid.counts, roots.clone()), around);
    let holds_noise =
        |((_, root), (_, is_whole)): &((f64, f64), (Patch, bool))| *is_whole && *root > NOISE_FREE.sqrt() * typical;
    let mut ranked: Vec<_> = energies.into_iter().zip(roots).zip(patches).filter(holds_noise).collect();
    ranked.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
    ranked.into_iter().map(|(_, (patch, _))| patch).collect()
}
