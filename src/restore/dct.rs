//! The discrete cosine transform (DCT) of small blocks, and denoising by thresholding its coefficients.

use dcsc_base::Shape;

use super::block_dct::BlockDct;
use super::blocks;
use super::spectrum::GaussianNoise;

/// The side of the thresholded blocks, for signals with one, two and three axes.
const SIDES: [usize; 3] = [32, 8, 6];
/// The step between blocks, for signals with one, two and three axes.
const STEPS: [usize; 3] = [1, 2, 2];
/// The threshold on the coefficients, in units of σ.
const THRESHOLD: f64 = 2.7;

/// The padding that is needed for a sample at the edge to lie in as many blocks as any other sample.
pub fn margins(axes: usize) -> [usize; 3] {
    block_size(axes).extents().map(|side| side - 1)
}

fn block_size(axes: usize) -> Shape {
    blocks::cube(SIDES[axes - 1], axes)
}

/// Denoises without a dictionary, by keeping only the DCT coefficients that are well above the noise. Overlapping
/// blocks are averaged, and a block that keeps fewer coefficients gets a larger weight.
pub fn threshold(shape: Shape, noisy: &[f64], noise: &GaussianNoise) -> Vec<f64> {
    let size = block_size(shape.axes());
    let dct = BlockDct::new(size);
    let offsets = blocks::offsets(shape, size);
    let threshold_plane = |(channel, plane): (usize, &[f64])| {
        let deviation = |index: usize| {
            let [_, y, x] = size.position(index).map(|frequency| frequency as f64);
            noise.spectra.get(channel).map_or(noise.sigma, |spectrum| spectrum.at(y, x))
        };
        let thresholds: Vec<f64> = (1..size.volume()).map(|index| THRESHOLD * deviation(index)).collect();
        blocks::average(
            shape,
            size,
            1,
            blocks::Grid { step: STEPS[shape.axes() - 1], origin: [0; 3] },
            0,
            |corners, sums| {
                let mut block = Vec::new();
                let mut scratch = Vec::new();
                for &corner in corners {
                    block.clear();
                    block.extend(offsets.iter().map(|offset| plane[corner + offset]));
                    dct.transform(&mut block, &mut scratch, false);
                    // The DC coefficient is always kept, so that adding a constant to the signal does not change which
                    // coefficients are kept.
                    let mut kept = 1.0;
                    for (coefficient, threshold) in block[1..].iter_mut().zip(&thresholds) {
                        let is_kept = f64::from(coefficient.abs() > *threshold);
                        *coefficient *= is_kept;
                        kept += is_kept;
                    }
                    dct.transform(&mut block, &mut scratch, true);
                    sums.add(0, corner, &block, kept.recip());
                }
            },
        )
    };
    noisy.chunks_exact(shape.volume()).enumerate().flat_map(threshold_plane).collect()
}
