//! The steps that the denoiser asks of a device, and their CPU version.

use std::any::Any;

use dcsc_base::{Result, Shape, parallel};

use crate::blocks::wiener::{self, WienerPass};
use crate::blocks::{Grid, SPARE_FLOATS, Sums, threshold};

/// The half-width of the triangle that gives the background, for signals with one, two and three axes.
pub const BACKGROUND_RADII: [usize; 3] = [7, 6, 3];
/// A sparse fit that has not converged may be far off, so its residual is limited to this many σ.
pub const MAX_RESIDUAL: f32 = 6.0;

/// The planes that a backend holds, with axes `c [t] [y] x` and in units of σ.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Planes {
    Noisy,
    /// The present estimate.
    Guide,
    /// What the sparse coder is to fit, and afterwards its residual.
    Detail,
}

/// A method that returns nothing may only queue its work.
pub trait FilterBackend: Any {
    /// The shape of a plane.
    fn shape(&self) -> Shape;
    fn channels(&self) -> usize;
    /// Writes `Noisy`, and the same samples to `Guide`; or else only the given planes.
    fn write(&mut self, planes: Planes, samples: Vec<f32>);
    /// Takes the planes out. They must be written before they are used again.
    fn take(&mut self, planes: Planes) -> Result<Vec<f32>>;
    /// As [`threshold::threshold`], on the guide.
    fn threshold(&mut self, grid: &Grid, thresholds: &[f32]);
    /// As [`wiener::filter`].
    fn wiener(&mut self, grid: &Grid, pass: WienerPass, precisions: &[f32]);
    /// Detail ← Noisy − the guide's background, which the filters are too small to represent.
    fn split_detail(&mut self);
    /// Guide ← `kept`·Guide + (1 − `kept`)·(Noisy − Detail), with the detail limited to ±`limit`.
    fn blend(&mut self, kept: f32, limit: f32);
}

pub struct CpuFilters {
    shape: Shape,
    samples: usize,
    planes: [Vec<f32>; 3],
    sums: Option<Sums>,
}

impl CpuFilters {
    pub fn new(shape: Shape, channels: usize) -> Self {
        Self { shape, samples: channels * shape.volume(), planes: Default::default(), sums: None }
    }
}

impl FilterBackend for CpuFilters {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn channels(&self) -> usize {
        self.samples / self.shape.volume()
    }

    fn write(&mut self, planes: Planes, mut samples: Vec<f32>) {
        samples.resize(self.samples + SPARE_FLOATS, 0.0);
        if planes == Planes::Noisy {
            self.planes[Planes::Guide as usize] = parallel::collect(samples.len(), |index| samples[index]);
        }
        self.planes[planes as usize] = samples;
    }

    fn take(&mut self, planes: Planes) -> Result<Vec<f32>> {
        // The sparse coder or the caller can now use that memory.
        self.sums = None;
        let mut samples = std::mem::take(&mut self.planes[planes as usize]);
        samples.truncate(self.samples);
        Ok(samples)
    }

    fn threshold(&mut self, grid: &Grid, thresholds: &[f32]) {
        let sums = self.sums.get_or_insert_with(|| Sums::new(self.samples));
        threshold::threshold(grid, &mut self.planes[Planes::Guide as usize], thresholds, sums);
    }

    fn wiener(&mut self, grid: &Grid, pass: WienerPass, precisions: &[f32]) {
        let [noisy, guide, _] = &mut self.planes;
        wiener::filter(grid, pass, noisy, guide, precisions, self.sums.get_or_insert_with(|| Sums::new(self.samples)));
    }

    fn split_detail(&mut self) {
        let [noisy, guide, detail] = &mut self.planes;
        let radius = BACKGROUND_RADII[self.shape.axes() - 1];
        let mut stride = 1;
        for &size in self.shape.sizes().iter().rev() {
            *detail = blurred(&if stride == 1 { &*guide } else { &*detail }[..self.samples], stride, size, radius);
            stride *= size;
        }
        parallel::zip(detail, &noisy[..self.samples], |background, noisy| *background = noisy - *background);
    }

    fn blend(&mut self, kept: f32, limit: f32) {
        let [noisy, guide, detail] = &mut self.planes;
        let detail = std::mem::take(detail);
        parallel::for_each_chunk(&mut guide[..self.samples], |guide, range| {
            for ((guide, noisy), residual) in guide.iter_mut().zip(&noisy[range.clone()]).zip(&detail[range]) {
                *guide += (1.0 - kept) * (noisy - residual.clamp(-limit, limit) - *guide);
            }
        });
    }
}

/// Convolves the axis of this stride and size with a triangle. Taps beyond its ends are left out. The sum is over
/// differences from the middle sample, so a constant stays exactly constant.
fn blurred(planes: &[f32], stride: usize, size: usize, radius: usize) -> Vec<f32> {
    let mut out = vec![0.0; planes.len()];
    parallel::for_each_chunk(&mut out, |out, range| {
        let line = stride * size;
        for start in (range.start / line * line..range.end).step_by(line) {
            for distance in 1..=radius.min(size - 1) {
                let (weight, shift) = ((radius + 1 - distance) as f32 / (radius + 1).pow(2) as f32, distance * stride);
                for (own, other) in [(start, start + shift), (start + shift, start)] {
                    let [first, end] = [own, own + line - shift].map(|index| index.clamp(range.start, range.end));
                    let pairs = planes[first..end]
                        .iter()
                        .zip(planes.get((first + other).saturating_sub(own)..).unwrap_or_default());
                    out[first - range.start..]
                        .iter_mut()
                        .zip(pairs)
                        .for_each(|(out, (own, other))| *out += weight * (other - own));
                }
            }
        }
        out.iter_mut().zip(&planes[range]).for_each(|(out, own)| *out += own);
    });
    out
}
