//! A Wiener filter on stacks of similar blocks, as in the last step of Lebrun, Buades and Morel's non-local Bayes.
//!
//! A guide signal, which is an earlier estimate, decides which blocks are similar and gives their mean and covariance.

use dcsc_base::Shape;
use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};

use super::block_matrix::{MAX_WIDTH, Row, add_product, invert};
use super::blocks::{self, WeightedSums};
use super::spectrum::{GaussianNoise, lag_index};

/// The candidates that are compared at once.
const LANES: usize = 32;
/// This fraction of the covariance's trace is added to its diagonal, so that its inverse is accurate in f32.
const RIDGE: f32 = 2e-6;

/// The settings of one pass of the filter.
#[derive(Clone, Copy)]
pub struct WienerPass {
    /// The side of a block, which must have an even number of samples, and at most [`MAX_WIDTH`].
    pub side: usize,
    /// The step between reference blocks. Each reference block gets one stack.
    pub step: usize,
    /// The number of blocks in a stack, which must be even.
    pub blocks: usize,
    /// The noise variance that the filter assumes, as a fraction of the true one. It is usually below 1, because the guide
    /// varies less than the signal.
    pub noise_fraction: f64,
    /// How far along t, y and x to search for similar blocks.
    pub radii: [usize; 3],
    /// The result is the guide plus this multiple of the change that the filter makes to the guide.
    pub relaxation: f64,
}

/// One channel, divided by σ.
struct Channel<const W: usize> {
    guide: Vec<f32>,
    noisy: Vec<f32>,
    /// The covariance N of the noise in a block. It is `None` if N is the identity.
    noise: Option<Vec<Row<W>>>,
}

struct StackFilter<const W: usize> {
    shape: Shape,
    size: Shape,
    pass: WienerPass,
    offsets: Vec<usize>,
    channels: Vec<Channel<W>>,
}

/// Returns the filtered samples. Blocks are compared in the guide's first channel. `origin` is the place of the
/// samples in the whole signal.
pub fn filter(
    shape: Shape,
    noisy: &[f64],
    guide: &[f64],
    noise: &GaussianNoise,
    pass: WienerPass,
    origin: [usize; 3],
) -> Vec<f64> {
    match blocks::cube(pass.side, shape.axes()).volume() {
        ..=40 => filter_with_width::<40>(shape, noisy, guide, noise, pass, origin),
        _ => filter_with_width::<MAX_WIDTH>(shape, noisy, guide, noise, pass, origin),
    }
}

fn filter_with_width<const W: usize>(
    shape: Shape,
    noisy: &[f64],
    guide: &[f64],
    noise: &GaussianNoise,
    pass: WienerPass,
    origin: [usize; 3],
) -> Vec<f64> {
    let size = blocks::cube(pass.side, shape.axes());
    let volume = shape.volume();
    let unit = noise.sigma * pass.noise_fraction.sqrt();
    let channel = |(index, (noisy, guide)): (usize, (&[f64], &[f64]))| {
        // The search reads whole vectors, so it may read beyond the last sample.
        let scaled = |plane: &[f64]| {
            plane.iter().map(|sample| ((sample - guide[0]) / unit) as f32).chain([0.0; LANES]).collect()
        };
        let noise = noise.spectra.get(index).map(|spectrum| {
            let covariances = spectrum.covariances(size);
            let entry =
                |a, b| if b < size.volume() { covariances[lag_index(size, a, b)] / noise.sigma.powi(2) } else { 0.0 };
            (0..size.volume()).map(|a| Row(std::array::from_fn(|b| entry(a, b) as f32))).collect()
        });
        Channel { guide: scaled(guide), noisy: scaled(noisy), noise }
    };
    let channels = noisy.chunks_exact(volume).zip(guide.chunks_exact(volume)).enumerate().map(channel).collect();
    let filter = StackFilter::<W> { shape, size, pass, offsets: blocks::offsets(shape, size), channels };
    let reach = shape.index(pass.radii);
    let mut corrections = blocks::average(
        shape,
        size,
        filter.channels.len(),
        blocks::Grid { step: pass.step, origin },
        reach,
        |references, sums| {
            dispatch!(Level::new(), simd => filter.add_corrections(simd, references, sums));
        },
    );
    for ((correction, noisy), guide) in corrections.iter_mut().zip(noisy).zip(guide) {
        *correction = guide + pass.relaxation * (noisy - unit * *correction - guide);
    }
    corrections
}

impl<const W: usize> StackFilter<W> {
    /// Adds the estimated noise N (C + N)⁻¹ (y − m) of each block y of each stack. m and C are the mean and the
    /// covariance of the guide's blocks.
    #[inline(always)]
    fn add_corrections<S: Simd>(&self, simd: S, references: &[usize], sums: &mut WeightedSums<'_>) {
        let length = self.size.volume();
        let mut candidates = Vec::new();
        let [mut guide, mut noisy] = [(); 2].map(|()| vec![Row::ZERO; self.pass.blocks]);
        let [mut matrix, mut product] = [(); 2].map(|()| vec![Row::ZERO; length]);
        for &reference in references {
            self.find_similar(simd, reference, &mut candidates);
            let corners = || candidates.iter().map(|&(_, corner)| corner as usize);
            let count = candidates.len();
            for (index, channel) in self.channels.iter().enumerate() {
                let mut mean = Row::<W>::ZERO;
                for ((guide, noisy), corner) in guide.iter_mut().zip(&mut noisy).zip(corners()) {
                    self.gather(&channel.guide[corner..], guide);
                    self.gather(&channel.noisy[corner..], noisy);
                    for (sum, sample) in mean.0.iter_mut().zip(guide.0) {
                        *sum += sample;
                    }
                }
                let mean = mean.0.map(|sum| sum / count as f32);
                for row in guide.iter_mut().chain(&mut noisy) {
                    for (sample, mean) in row.0.iter_mut().zip(mean) {
                        *sample -= mean;
                    }
                }
                let scale = 1.0 / (count - 1).max(1) as f32;
                match &channel.noise {
                    Some(noise) => matrix.copy_from_slice(noise),
                    None => {
                        matrix.fill(Row::ZERO);
                        matrix.iter_mut().enumerate().for_each(|(i, row)| row.0[i] = 1.0);
                    }
                }
                add_product(simd, &mut matrix, |i, j| scale * guide[j].0[i % W], &guide[..count]);
                let ridge = RIDGE * trace(&matrix);
                matrix.iter_mut().enumerate().for_each(|(i, row)| row.0[i] += ridge);
                invert(simd, &mut matrix);
                if let Some(noise) = &channel.noise {
                    product.fill(Row::ZERO);
                    add_product(simd, &mut product, |i, j| matrix[i].0[j % W], noise);
                    std::mem::swap(&mut matrix, &mut product);
                }
                guide.fill(Row::ZERO);
                add_product(simd, &mut guide, |i, j| noisy[i].0[j % W], &matrix);
                // A stack that lets less of the noise pass counts for more.
                let weight = (1.0 + (length as f32 - trace(&matrix)).max(0.0)).recip();
                for (correction, corner) in guide.iter().zip(corners()) {
                    sums.add(index, corner, &correction.0[..length], weight.into());
                }
            }
        }
    }

    #[inline(always)]
    fn gather(&self, samples: &[f32], block: &mut Row<W>) {
        let side = self.pass.side;
        for (row, &offset) in block.0.chunks_exact_mut(side).zip(self.offsets.iter().step_by(side)) {
            match side {
                8 => row[..8].copy_from_slice(&samples[offset..offset + 8]),
                6 => row[..6].copy_from_slice(&samples[offset..offset + 6]),
                _ => row.copy_from_slice(&samples[offset..offset + side]),
            }
        }
    }

    /// Lists the block at `corner` and the blocks that are most similar to it, each as a rank and a corner.
    #[inline(always)]
    fn find_similar<S: Simd>(&self, simd: S, corner: usize, found: &mut Vec<(u32, u32)>) {
        let (shape, plane) = (self.shape, &self.channels[0].guide[..]);
        let reach = self.pass.radii;
        let origin = shape.position(corner);
        let [frames, rows, columns] = [0, 1, 2].map(|axis| {
            let last = shape.extents()[axis] - self.size.extents()[axis];
            origin[axis].saturating_sub(reach[axis])..(origin[axis] + reach[axis]).min(last) + 1
        });
        found.clear();
        let mut bound = f32::INFINITY;
        for (t, y) in frames.flat_map(|t| rows.clone().map(move |y| (t, y))) {
            for x in columns.clone().step_by(LANES) {
                let first = shape.index([t, y, x]);
                let mut sums = [f32x16::splat(simd, 0.0); 2];
                for &offset in &self.offsets {
                    let sample = f32x16::splat(simd, plane[corner + offset]);
                    for (sum, others) in sums.iter_mut().zip(plane[first + offset..][..LANES].as_chunks::<16>().0) {
                        let difference = f32x16::from_slice(simd, others) - sample;
                        *sum = difference.mul_add(difference, *sum);
                    }
                }
                let mut distances = [0.0; LANES];
                sums[0].store_slice(&mut distances[..16]);
                sums[1].store_slice(&mut distances[16..]);
                if distances.iter().fold(true, |all, &distance| all & (distance > bound)) {
                    continue;
                }
                for (distance, other) in distances.into_iter().zip(first..first + columns.end - x) {
                    if distance <= bound {
                        // The bit patterns of positive floats sort in the same order as their values.
                        found.push((if other == corner { 0 } else { distance.to_bits() + 1 }, other as u32));
                    }
                }
                if found.len() > 3 * self.pass.blocks {
                    bound = self.keep_nearest(found);
                }
            }
        }
        if found.len() > self.pass.blocks {
            self.keep_nearest(found);
        }
    }

    /// Shortens the list to one stack, and returns a distance that no block of the stack exceeds.
    fn keep_nearest(&self, found: &mut Vec<(u32, u32)>) -> f32 {
        let key = |&(rank, corner): &(u32, u32)| u64::from(rank) << 32 | u64::from(corner);
        let (rank, _) = *found.select_nth_unstable_by_key(self.pass.blocks, key).1;
        found.truncate(self.pass.blocks);
        f32::from_bits(rank - 1)
    }
}

#[inline(always)]
fn trace<const W: usize>(matrix: &[Row<W>]) -> f32 {
    matrix.iter().enumerate().map(|(i, row)| row.0[i]).sum()
}
