//! Measures the noise of a channel in the cosine coefficients of some of its blocks.
//!
//! The noise is taken from the high frequencies of the blocks that have the least energy at low frequencies. White noise
//! is independent between the two bands, so this choice of blocks does not bias the estimate.

use dcsc_base::Shape;
use dcsc_core::model::median;
use rayon::prelude::*;

use super::channel::Channel;
use crate::blocks::{Grid, offsets};
use crate::cosine::BlockDct;

/// The side of a block, for signals with one, two and three axes.
const SIDES: [usize; 3] = [32, 8, 4];
/// The high bands start at these fractions of the largest sum of frequencies, and all reach to its end.
const BANDS: [f64; 3] = [0.5, 0.75, 0.875];
/// The fraction of the blocks, starting with the flattest, in which the noise is measured.
const FLATTEST_FRACTION: f64 = 0.1;
/// The noise is measured in at least this many blocks, if the signal has enough.
pub const MIN_BLOCKS: usize = 100;
/// The noise is measured in blocks with at most this fraction of clipped samples: the first limit that leaves enough.
const CLIPPED_LIMITS: [f64; 4] = [0.0, 0.05, 0.15, 0.4];
/// The smallest noise estimate, as a fraction of the signal's range.
pub const MIN_NOISE_FRACTION: f64 = 1e-4;
/// A block with less than this fraction of the median energy is interpolated, and says nothing of the noise.
pub const NOISE_FREE: f64 = 1e-3;
/// A block is drawn, and not measured, if this fraction of its samples equal its minimum or its maximum. A signal has no
/// noise if less than `MIN_MEASURED` of its blocks with any detail are measured.
const DRAWN_FRACTION: f64 = 0.6;
const MIN_MEASURED: f64 = 0.1;
/// If this fraction of the blocks is within `SAME_ENERGY_RATIO` of the median energy, that energy is the noise's. Blocks
/// below `TOO_QUIET` times the median are then left out.
const NOISE_MAJORITY: f64 = 0.6;
const SAME_ENERGY_RATIO: f64 = 1.7;
const TOO_QUIET: f64 = 0.25;
/// Smoothly filled holes leave the fraction of present samples to this power of the noise's high frequencies.
const HOLE_EXPONENT: f64 = 1.8;
/// A band that has this many times the energy of a higher one holds texture.
const TEXTURE_RATIO: f64 = 1.5;
/// Bands whose energies differ by less than this factor count as white.
const WHITE_RATIO: f64 = 1.25;

pub fn is_within(ratio: f64, factor: f64) -> bool {
    (1.0 / factor..=factor).contains(&ratio)
}

/// About `count` blocks, or fewer if they would lie closer than `min_steps`.
pub fn sample_grid(plane: Shape, size: Shape, count: usize, min_steps: [usize; 3]) -> Grid {
    let grid = |step: usize| Grid::new(plane, size, min_steps.map(|min| min.max(step)), [0; 3]);
    let mut steps = std::iter::successors(Some(1), |step| Some(step + 1 + step / 16));
    grid(steps.find(|&step| grid(step).counts.volume() <= count).expect("eight blocks span any plane"))
}

/// The figures of a block, or their means over several blocks.
#[derive(Clone, Copy, Default)]
pub struct Block {
    pub centre: [usize; 3],
    pub mean: f64,
    /// The mean square of the low-frequency coefficients, without the DC coefficient.
    pub low_energy: f64,
    /// The mean square in each of the [`BANDS`].
    pub high_energies: [f64; 3],
    /// The fraction of the block that is at the signal's minimum, where the noise may be clipped.
    pub clipped: f64,
    /// Whether the block contains the signal's maximum or a missing sample, where noise is clipped or absent.
    has_maximum_or_hole: bool,
    is_drawn: bool,
}

impl Block {
    pub fn energy(&self) -> f64 {
        self.high_energies[0]
    }

    /// The means over the flattest `fraction` of the blocks.
    pub fn flattest(blocks: &mut [Self], fraction: f64, min_count: usize) -> Self {
        let count = ((fraction * blocks.len() as f64) as usize).max(min_count).min(blocks.len());
        if count < blocks.len() {
            blocks.select_nth_unstable_by(count, |a, b| a.low_energy.total_cmp(&b.low_energy));
        }
        let mean = |field: &dyn Fn(&Self) -> f64| blocks[..count].iter().map(field).sum::<f64>() / count.max(1) as f64;
        Self {
            mean: mean(&|block| block.mean),
            low_energy: mean(&|block| block.low_energy),
            high_energies: [0, 1, 2].map(|band| mean(&|block| block.high_energies[band])),
            has_maximum_or_hole: blocks.iter().any(|block| block.has_maximum_or_hole),
            ..Self::default()
        }
    }
}

pub struct Survey {
    pub size: Shape,
    pub blocks: Vec<Block>,
    pub min: f64,
    pub usual_range: [f64; 2],
    /// The standard deviation, if the noise is white and the same everywhere.
    pub sigma: f64,
    pub min_sigma: f64,
}

impl Survey {
    /// `filled` has the channel's samples with their holes filled. Photon counts that are mostly 0 look drawn, so such
    /// blocks are kept if `expects_counts`.
    pub fn new(channel: Channel<'_>, filled: &[f64], max_blocks: usize, expects_counts: bool) -> Self {
        let shape = channel.shape;
        let side = SIDES[shape.axes() - 1];
        let size = shape.with_extents(shape.extents().map(|size| size.min(side)));
        let range = channel.range();
        let mut blocks = measure(channel, filled, sample_grid(shape, size, max_blocks, [side / 4; 3]), range);
        if !expects_counts {
            let all = blocks.len() as f64;
            blocks.retain(|block| !block.is_drawn);
            blocks.truncate(if blocks.len() as f64 >= MIN_MEASURED * all { usize::MAX } else { 0 });
        }
        let typical = median(blocks.iter().map(Block::energy).collect()).unwrap_or(0.0);
        let alike = blocks.iter().filter(|block| is_within(block.energy() / typical, SAME_ENERGY_RATIO)).count();
        let floor = if alike as f64 >= NOISE_MAJORITY * blocks.len() as f64 { TOO_QUIET } else { NOISE_FREE };
        blocks.retain(|block| block.energy() >= floor * typical);
        if blocks.iter().filter(|block| !block.has_maximum_or_hole).count() >= MIN_BLOCKS {
            blocks.retain(|block| !block.has_maximum_or_hole);
        }

        let within = |limit: f64| blocks.iter().copied().filter(move |block| block.clipped <= limit);
        let limit = CLIPPED_LIMITS.into_iter().find(|&limit| within(limit).count() >= MIN_BLOCKS).unwrap_or(1.0);
        let flattest = Block::flattest(&mut within(limit).collect::<Vec<_>>(), FLATTEST_FRACTION, MIN_BLOCKS);
        // Texture falls with the frequency, and the noise is what remains at the end.
        let lowest =
            flattest.high_energies[usize::from(blocks.len() >= MIN_BLOCKS && !flattest.has_maximum_or_hole) * 2];
        let variance = flattest.high_energies.into_iter().find(|&energy| energy <= TEXTURE_RATIO * lowest);
        let present = channel.mask.filter(|_| flattest.has_maximum_or_hole).map_or(1.0, |mask| {
            (mask.iter().filter(|&&weight| weight > 0.0).count() as f64 / mask.len() as f64)
                .max(0.01)
                .powf(HOLE_EXPONENT)
        });
        let usual_range @ [low, high] = channel.usual_range();
        let min_sigma = MIN_NOISE_FRACTION * if high > low { high - low } else { 1.0 };
        let sigma = (variance.unwrap_or(0.0) / present).sqrt().max(min_sigma);
        Self { size, blocks, min: range[0], usual_range, sigma, min_sigma }
    }
}

/// The ratio of the highest frequencies' energy to the low ones', in the quietest blocks, or 1 if it is near that.
pub fn whiteness(mut blocks: Vec<Block>) -> f64 {
    blocks.sort_unstable_by(|a, b| (a.low_energy + a.energy()).total_cmp(&(b.low_energy + b.energy())));
    let count = blocks.len().min(MIN_BLOCKS.max(blocks.len() / 4));
    let quietest = Block::flattest(&mut blocks[..count], 1.0, 0);
    let ratio = quietest.high_energies[1] / quietest.low_energy;
    if ratio > 0.0 { (WHITE_RATIO * ratio).min(1.0) } else { 1.0 }
}

/// The blocks that are not constant.
fn measure(channel: Channel<'_>, filled: &[f64], grid: Grid, [min, max]: [f64; 2]) -> Vec<Block> {
    let Grid { plane, size, .. } = grid;
    let (dct, offsets) = (BlockDct::new(size), offsets(plane, size));
    let frequency = |index: usize| size.position(index).iter().sum::<usize>() as f64;
    let above = |fraction: f64| move |&index: &usize| frequency(index) > fraction * frequency(size.volume() - 1);
    let high_bands = BANDS.map(|start| (1..size.volume()).filter(above(start)).collect::<Vec<_>>());
    let low_band: Vec<usize> = (1..size.volume()).filter(|index| !above(BANDS[0])(index)).collect();
    let measure = |[block, scratch]: &mut [Vec<f64>; 2], corner: [usize; 3]| {
        let start = plane.index(corner);
        block.clear();
        block.extend(offsets.iter().map(|offset| filled[start + offset]));
        let share = |value: f64| block.iter().filter(|&&sample| sample == value).count() as f64 / block.len() as f64;
        let widen = |[low, high]: [f64; 2], &sample: &f64| [low.min(sample), high.max(sample)];
        let [low, high] = block.iter().fold([block[0]; 2], widen);
        let (at_low, at_high) = (share(low), share(high));
        let has_hole = channel.mask.is_some() && offsets.iter().any(|offset| !channel.is_present(start + offset));
        dct.transform(block, scratch);
        let energy =
            |band: &Vec<usize>| band.iter().map(|&at| block[at] * block[at]).sum::<f64>() / band.len().max(1) as f64;
        (low < high).then(|| Block {
            centre: [0, 1, 2].map(|axis| corner[axis] + size.origin()[axis]),
            mean: block[0] / (block.len() as f64).sqrt(),
            low_energy: energy(&low_band),
            high_energies: high_bands.each_ref().map(energy),
            clipped: if low == min { at_low } else { 0.0 },
            has_maximum_or_hole: has_hole || high == max,
            is_drawn: at_low + at_high >= DRAWN_FRACTION.max(3.0 / block.len() as f64),
        })
    };
    let corners: Vec<[usize; 3]> = grid.all_corners().collect();
    corners.into_par_iter().with_min_len(256).map_init(Default::default, measure).flatten_iter().collect()
}
