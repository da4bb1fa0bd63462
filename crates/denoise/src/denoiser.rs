//! Removes Gaussian noise from one tile, on any device.
//!
//! Thresholded cosine transforms give a first estimate. That is too smooth and a sparse fit is too rough, so their mean
//! guides the passes of a Wiener filter.

use dcsc_base::{Result, Shape, Signal};
use dcsc_core::model::{Border, add_scaled};
use rayon::prelude::*;

use crate::backend::{FilterBackend, MAX_RESIDUAL, Planes};
use crate::blocks::wiener::{self, WienerPass};
use crate::blocks::{SPARE_FLOATS, threshold};
use crate::coarse::Coarse;
use crate::noise::GaussianNoise;
use crate::{colours, cosine};

/// The threshold on the cosine coefficients, in units of their noise.
const THRESHOLD: f64 = 2.7;
/// β of the sparse fit in units of σ, for signals with one, two and three axes.
const BETAS: [f64; 3] = [1.3, 1.3, 3.0];
/// The fraction of the Wiener filter's first guide that comes from the thresholds.
const KEPT_FRACTION: f32 = 0.5;
/// β of plain sparse coding, in units of σ.
const PLAIN_BETA: f64 = 2.5;
/// The passes of the Wiener filter, for signals with one, two and three axes. Each pass guides the next.
pub const WIENER_PASSES: [&[WienerPass]; 3] = [
    &[
        WienerPass { side: 32, step: 16, noise_fraction: 0.9, radii: [0, 0, 1000], relaxation: 1.2 },
        WienerPass { side: 24, step: 12, noise_fraction: 0.9, radii: [0, 0, 1000], relaxation: 1.0 },
    ],
    &[
        WienerPass { side: 8, step: 8, noise_fraction: 0.9, radii: [0, 15, 15], relaxation: 1.6 },
        WienerPass { side: 8, step: 7, noise_fraction: 0.9, radii: [0, 15, 31], relaxation: 1.3 },
        WienerPass { side: 6, step: 5, noise_fraction: 1.0, radii: [0, 15, 15], relaxation: 0.9 },
        WienerPass { side: 4, step: 4, noise_fraction: 0.9, radii: [0, 7, 7], relaxation: 0.5 },
    ],
    &[
        WienerPass { side: 4, step: 4, noise_fraction: 1.1, radii: [3, 7, 7], relaxation: 1.5 },
        WienerPass { side: 4, step: 3, noise_fraction: 1.1, radii: [3, 7, 7], relaxation: 1.0 },
    ],
];
/// The passes of a quick denoising, each with its relaxation.
const QUICK_PASSES: [&[(usize, f32)]; 3] = [&[(0, 1.2)], &[(0, 1.8), (2, 1.3)], &[(0, 1.3)]];
/// Their least step. The blocks of a recording need not overlap.
const QUICK_STEPS: [usize; 3] = [32, 1, 1];
const QUICK_NOISE_FRACTION: f32 = 1.05;
/// Each pass shifts its grid by this much against the last one's.
const GRID_SHIFT: usize = 3;
/// Cameras smooth the flat parts in which the noise is measured, and leave more noise near edges. So under smoothed noise
/// the last pass assumes this much more of it.
const CAMERA_NOISE_FRACTION: f32 = 2.2;
/// The fraction of smoothed noise at low frequencies that is assumed to remain for the smaller copy. The second is for the
/// colour differences of a camera, whose noise goes on rising below the measured frequencies.
const COARSE_GAINS: [f64; 2] = [0.7, 1.3];

/// The steps that a denoising takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Steps {
    /// The thresholds, and few passes of the Wiener filter. It needs no dictionary.
    Quick,
    Full,
    /// Only the sparse fit.
    Sparse,
}

/// What a denoising runs on.
pub trait Devices {
    /// A backend for planes of this shape, with any contents.
    fn filters(&mut self, shape: Shape, channels: usize) -> Result<Box<dyn FilterBackend>>;
    /// Replaces [`Planes::Detail`] by the residual of its sparse fit. The planes have transformed colours.
    fn fit(&mut self, filters: &mut dyn FilterBackend, beta: f64, steps: Steps) -> Result<()>;
}

/// The padding that is needed for a sample at the edge to lie in as many blocks as any other sample.
pub fn margins(axes: usize) -> [usize; 3] {
    threshold::block_size(axes).extents().map(|side| side - 1)
}

/// One tile of a signal without holes.
#[derive(Clone, Copy)]
pub struct Denoiser<'a> {
    pub noise: &'a GaussianNoise,
    /// The tile is mirrored into this border.
    pub border: Border,
    /// Where the tile lies in its signal.
    pub origin: [usize; 3],
    pub steps: Steps,
}

impl Denoiser<'_> {
    pub fn run(self, devices: &mut dyn Devices, tile: &mut Signal) -> Result<()> {
        let (shape, channels) = (self.border.outer, tile.channels());
        let centres: Vec<f64> = tile.planes().map(|plane| plane[plane.len() / 2]).collect();
        let mut filters = devices.filters(shape, channels)?;
        filters.write(Planes::Noisy, self.to_planes(tile, &centres));
        if self.steps != Steps::Sparse {
            let grid = threshold::grid(shape, self.origin);
            filters.threshold(&grid, &self.thresholds(grid.size, channels));
        }
        if self.steps != Steps::Quick {
            filters.split_detail();
            let (beta, kept, limit) = match self.steps {
                Steps::Sparse => (PLAIN_BETA, 0.0, f32::MAX),
                _ => (BETAS[shape.axes() - 1], KEPT_FRACTION, MAX_RESIDUAL),
            };
            devices.fit(&mut *filters, beta, self.steps)?;
            filters.blend(kept, limit);
        }
        for (index, pass) in self.passes().into_iter().enumerate() {
            let grid = pass.grid(shape, self.origin.map(|at| at + index * GRID_SHIFT));
            filters.wiener(&grid, pass, &wiener::precisions(self.noise.covariances(grid.size), grid.size));
        }
        self.write_back(&filters.take(Planes::Guide)?, &centres, tile);
        drop(filters);
        if self.steps == Steps::Full && !self.noise.spectra.is_empty() {
            self.remove_coarse_noise(devices, tile)
        } else {
            Ok(())
        }
    }

    fn passes(&self) -> Vec<WienerPass> {
        let all = WIENER_PASSES[self.border.outer.axes() - 1];
        let mut passes = match self.steps {
            Steps::Sparse => Vec::new(),
            Steps::Quick => {
                let of = |(index, relaxation): (usize, f32)| WienerPass {
                    noise_fraction: QUICK_NOISE_FRACTION,
                    relaxation,
                    step: all[index].step.max(QUICK_STEPS[self.border.outer.axes() - 1]),
                    ..all[index]
                };
                QUICK_PASSES[self.border.outer.axes() - 1].iter().copied().map(of).collect()
            }
            Steps::Full => all.to_vec(),
        };
        if let Some(last) = passes.last_mut().filter(|_| self.noise.is_smoothed) {
            *last = WienerPass { noise_fraction: CAMERA_NOISE_FRACTION, relaxation: 1.0, ..*last };
        }
        passes
    }

    /// The DC coefficient is always kept, so that adding a constant does not change which coefficients are.
    fn thresholds(&self, size: Shape, channels: usize) -> Vec<f32> {
        let basis = || {
            (0..size.volume()).map(|frequency| Vec::from_iter((0..size.volume()).map(|at| cosine(size, frequency, at))))
        };
        let of_channel = |channel: usize| {
            let variances = self.noise.spectra.get(channel).map(|spectrum| spectrum.variances(size, basis()));
            let deviation =
                move |index: usize| variances.as_ref().map_or(1.0, |all| all[index].sqrt() / self.noise.sigma);
            (0..size.volume()).map(move |index| if index == 0 { -1.0 } else { (THRESHOLD * deviation(index)) as f32 })
        };
        (0..channels).flat_map(of_channel).collect()
    }

    fn remove_coarse_noise(self, devices: &mut dyn Devices, tile: &mut Signal) -> Result<()> {
        let coarse = Coarse::new(tile.shape);
        let before = coarse.shrink(tile);
        let mut small = before.clone();
        let is_colour_difference = |channel: usize| channel > 0 && tile.channels() == 3;
        let gain = |channel| {
            if self.noise.is_smoothed { COARSE_GAINS[usize::from(is_colour_difference(channel))] } else { 1.0 }
        };
        let noise = &self.noise.coarse(coarse.factors, gain);
        let border = Border::with_margins(small.shape, margins(small.shape.axes()));
        let origin = [0, 1, 2].map(|axis| self.origin[axis] / coarse.factors[axis]);
        Denoiser { noise, border, origin, steps: Steps::Quick }.run(devices, &mut small)?;
        add_scaled(&mut small.samples, -1.0, &before.samples);
        coarse.add_enlarged(&small.samples, &mut tile.samples);
        Ok(())
    }

    /// Pads the tile, transforms its colours, and brings it to units of σ.
    fn to_planes(self, tile: &Signal, centres: &[f64]) -> Vec<f32> {
        let Border { inner, outer, .. } = self.border;
        let [frames, rows, columns] =
            [0, 1, 2].map(|axis| Vec::from_iter((0..outer.extents()[axis]).map(|at| self.border.mirrored(axis, at))));
        let mut planes = vec![0.0; centres.len() * outer.volume() + SPARE_FLOATS];
        planes.truncate(centres.len() * outer.volume());
        planes.par_chunks_exact_mut(columns.len()).enumerate().for_each(|(row, out)| {
            let (channel, [t, y, _]) =
                (row / (frames.len() * rows.len()), outer.position(row * columns.len() % outer.volume()));
            for (source, weight) in colours::sources(centres.len(), channel, false) {
                let samples = &tile.samples[source * inner.volume() + inner.index([frames[t], rows[y], 0])..];
                let factor = weight / self.noise.sigma;
                out.iter_mut()
                    .zip(&columns)
                    .for_each(|(out, &x)| *out += (factor * (samples[x] - centres[source])) as f32);
            }
        });
        planes
    }

    /// The inverse of [`Self::to_planes`].
    fn write_back(self, planes: &[f32], centres: &[f64], tile: &mut Signal) {
        let Border { inner, outer, before } = self.border;
        let width = inner.extents()[2];
        tile.samples.par_chunks_exact_mut(width).enumerate().for_each(|(row, out)| {
            let (channel, at) = (row * width / inner.volume(), inner.position(row * width % inner.volume()));
            out.fill(centres[channel]);
            for (source, weight) in colours::sources(centres.len(), channel, true) {
                let samples =
                    &planes[source * outer.volume() + outer.index([0, 1, 2].map(|axis| at[axis] + before[axis]))..];
                out.iter_mut()
                    .zip(samples)
                    .for_each(|(out, &sample)| *out += weight * self.noise.sigma * f64::from(sample));
            }
        });
    }
}
