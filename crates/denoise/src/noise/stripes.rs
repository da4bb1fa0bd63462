//! Stripes: noise whose spectrum is a line, because each row or column of a sensor adds an offset of its own.
//!
//! The median steps between neighbouring lines give a profile, which is the scene's own plus white noise. That noise is
//! found by the same thresholds as any other.

use dcsc_base::Shape;
use dcsc_core::model::{DEVIATION_PER_MAD, median};
use rayon::prelude::*;

use super::channel::{Channel, MIN_CONTRAST, quantile, scattered};
use crate::blocks::threshold;
use crate::cosine::BlockDct;

/// The shortest lines, and the fewest.
const MIN_SIDE: usize = 48;
/// The samples from which a step is measured, and the steps from which the stripes are first looked for.
const MAX_SAMPLES: usize = 256;
const TRIAL_STEPS: usize = 128;
/// Offsets are the same all along a line. So the steps are this many times as large as the difference between the
/// steps of a line's two halves, which has twice their error.
const MIN_AGREEMENT: f64 = 1.0;
/// Random offsets have a flat spectrum, whose thirds differ by at most this factor in amplitude.
const MAX_TILT: f64 = 2.0;
/// The threshold on the profile's coefficients, in units of the stripes' σ. It is half as high at the lowest frequencies,
/// which hold the scene.
const THRESHOLD: f32 = 3.5;
const SCENE_FREQUENCIES: usize = 4;

/// The rows or the columns of one frame.
#[derive(Clone, Copy)]
struct Lines {
    count: usize,
    length: usize,
    /// The strides from line to line, and along a line.
    strides: [usize; 2],
}

impl Lines {
    /// The typical differences from a line to the next: over the whole line, and over each half.
    fn step(self, frame: Channel<'_>, line: usize, count: usize) -> [f64; 3] {
        let pairs = scattered(self.length, count)
            .map(|at| [line, line + 1].map(|line| line * self.strides[0] + at * self.strides[1]));
        let present = pairs.filter(|pair| pair.iter().all(|&index| frame.is_present(index)));
        let mut differences: Vec<f64> = present.map(|[a, b]| frame.samples[b] - frame.samples[a]).collect();
        let (first, second) = {
            let half = differences.len() / 2;
            differences.split_at_mut(half)
        };
        let halves = [first, second].map(interquartile_mean);
        [interquartile_mean(&mut differences), halves[0], halves[1]]
    }

    /// The offset of each line, and their σ. `None` if the frame has no such stripes.
    fn offsets(self, frame: Channel<'_>) -> Option<(Vec<f64>, f64)> {
        let trial: Vec<[f64; 3]> =
            scattered(self.count - 1, TRIAL_STEPS).map(|line| self.step(frame, line, MIN_SIDE)).collect();
        let typical =
            |of: fn(&[f64; 3]) -> f64| median(trial.iter().map(|step| of(step).abs()).collect()).unwrap_or(0.0);
        if typical(|step| step[0]) <= MIN_AGREEMENT * typical(|step| step[1] - step[2]) {
            return None;
        }
        let sums = (0..self.count - 1).scan(0.0, |sum, line| {
            *sum += self.step(frame, line, MAX_SAMPLES)[0];
            Some(*sum)
        });
        let profile: Vec<f64> = [0.0].into_iter().chain(sums).collect();
        let sigma = white_level(&profile).filter(|&sigma| frame.contrast() > MIN_CONTRAST * sigma)?;
        let scaled: Vec<f64> = profile.iter().map(|level| level / sigma).collect();
        let smooth = threshold::of_line(&scaled, |index| THRESHOLD / if index < SCENE_FREQUENCIES { 2.0 } else { 1.0 });
        Some((profile.iter().zip(smooth).map(|(level, smooth)| level - sigma * smooth).collect(), sigma))
    }
}

/// Unlike the median, this mean is not rounded to the step of integer samples.
fn interquartile_mean(values: &mut [f64]) -> f64 {
    values.sort_unstable_by(f64::total_cmp);
    let inner = &values[values.len() / 4..values.len() - values.len() / 4];
    inner.iter().sum::<f64>() / inner.len().max(1) as f64
}

/// σ of the white noise in a profile, from the median of its cosine coefficients, to which a regular pattern adds little.
fn white_level(profile: &[f64]) -> Option<f64> {
    let size = threshold::block_size(1);
    let dct = BlockDct::new(size);
    let mut thirds = [Vec::new(), Vec::new(), Vec::new()];
    for window in profile.windows(size.volume()).step_by(4) {
        let mut block = window.to_vec();
        dct.transform(&mut block, &mut Vec::new());
        for (third, band) in thirds.iter_mut().zip(block[8..].chunks(8)) {
            third.extend(band.iter().map(|coefficient| coefficient.abs()));
        }
    }
    let levels = thirds.each_mut().map(|third| quantile(third, 0.5));
    let sigma = DEVIATION_PER_MAD * quantile(&mut thirds.concat(), 0.5);
    levels.iter().all(|a| levels.iter().all(|b| *a < MAX_TILT * b)).then_some(sigma)
}

/// Subtracts any stripes along the rows and the columns of each frame of `planes`, and returns the σ of each set found.
pub fn remove(shape: Shape, planes: &mut [f64], mask: Option<&[f64]>) -> Vec<f64> {
    let [_, height, width] = shape.extents();
    if height.min(width) < MIN_SIDE {
        return Vec::new();
    }
    let rows = Lines { count: height, length: width, strides: [width, 1] };
    let columns = Lines { count: width, length: height, strides: [1, width] };
    let of_frame = |(index, samples): (usize, &mut [f64])| {
        let mask = mask.map(|mask| &mask[index * samples.len()..][..samples.len()]);
        [rows, columns].map(|lines| {
            let (offsets, sigma) = lines.offsets(Channel { shape, samples, mask })?;
            for (at, sample) in samples.iter_mut().enumerate().filter(|(at, _)| mask.is_none_or(|mask| mask[*at] > 0.0))
            {
                *sample -= offsets[at / lines.strides[0] % lines.count];
            }
            Some(sigma)
        })
    };
    planes.par_chunks_exact_mut(height * width).enumerate().flat_map_iter(of_frame).flatten_iter().collect()
}
