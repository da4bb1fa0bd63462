//! Seeded random crops, for inputs that have more pixels than learning needs.

use dcsc_base::{Error, Result, Shape, Signal, message};
use dcsc_core::model::{InputInfo, L1Weights, Model, Preprocessing, Region};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::preprocess;
use crate::input::LazySignal;
use crate::io::Inputs;
use crate::options::{Crop, LearnOptions};

/// Pictures that hold more pixels than this in all are cropped by default.
const MAX_PIXELS: usize = 4_000_000;
/// So are recordings with more positions than that, or with more samples than this over all channels.
const MAX_SAMPLES: usize = 16_000_000;
/// The most samples that all crops of recordings together should have.
const TARGET_SAMPLES: f64 = 1e7;
/// The number of positions that all crops together should have.
const TARGET_POSITIONS: f64 = 1.3e6;
/// The height and width of a default crop, in filter lengths.
const MIN_SIDE: usize = 4;
const MAX_SIDE: usize = 12;
/// The length of a default crop of a recording, in filter lengths.
const RECORDING_LENGTH: usize = 64;
/// The frames of a default crop, in filter lengths.
const FRAMES: usize = 4;
/// In online learning, an example with fewer positions gives one crop in each epoch. A larger example takes too long
/// to read for just one crop.
const QUICK_TO_READ: usize = 1_000_000;

#[derive(Debug, Clone, Copy)]
pub struct CropSampler {
    pub size: Shape,
    /// The most crops from one example.
    max_per_example: usize,
    seed: u64,
    /// Whether a crop needs the contrast of the signal from which it is cut.
    keeps_contrast: bool,
}

impl CropSampler {
    /// `None` if learning takes the inputs whole.
    pub fn choose(inputs: &Inputs, filter: Shape, model: &Model, options: &LearnOptions) -> Result<Option<Self>> {
        let examples = inputs.infos().map(|info| info.examples).sum::<usize>() as f64;
        let largest = inputs.infos().map(|info| info.shape).max_by_key(Shape::volume).expect("there is an input");
        let axes = largest.axes();
        let is_online = options.batch_size.is_some();
        let has_weight_maps = options.solve.l1_weights.as_ref().is_some_and(L1Weights::has_maps);
        let has_many_positions = inputs.infos().map(|info| info.positions).sum::<usize>() > MAX_PIXELS;
        let is_large = match axes {
            1 if options.solve.holds_all() => false,
            1 => {
                !has_weight_maps
                    && (has_many_positions || inputs.infos().map(|info| info.samples()).sum::<usize>() > MAX_SAMPLES)
            }
            _ => has_many_positions && inputs.infos().all(|info| info.is_picture),
        };
        // Learning takes several times the memory in which an example can just be read and coded.
        let exceeds_memory = (inputs.infos()).any(|info| {
            info.has_large_example() || info.channels * info.shape.volume() > inputs.max_held_samples() / 3
        });
        let is_large = is_large || exceeds_memory;
        let size = match options.crop {
            Crop::Size(size) if size.axes() > axes => {
                return Err(Error::Usage(message!(
                    "the inputs have {axes} axes, so give ",
                    [crop],
                    " no more sizes than that"
                )));
            }
            Crop::Size(size) => {
                // An axis that is not named stays whole.
                let frames = inputs.infos().map(|info| info.shape.extents()[0]).max().unwrap_or(1);
                largest.with_extents([frames, 1, 1]).resized(size)
            }
            Crop::Auto if is_large && axes == 1 => {
                largest.with_extents([1, 1, RECORDING_LENGTH * filter.volume().max(8)])
            }
            Crop::Auto if is_large && !has_weight_maps => {
                let [frames, height, width] = filter.extents();
                let frames = (FRAMES * frames).min(largest.extents()[0]);
                let side = if is_online { f64::INFINITY } else { (TARGET_POSITIONS / examples / frames as f64).sqrt() };
                let side = |taps: usize| (side as usize).clamp(MIN_SIDE * taps.max(8), MAX_SIDE * taps.max(8)) / 8 * 8;
                largest.with_extents([frames, side(height), side(width)])
            }
            _ => return Ok(None),
        };
        if filter.axes() == axes && !size.can_contain(filter) && largest.can_contain(filter) {
            return Err(Error::Usage(message!(
                "the filters ({filter}) are larger than ",
                [crop = size],
                "; pass a larger crop"
            )));
        }
        let is_single = is_online && largest.volume() < QUICK_TO_READ;
        // The crops of one example are in memory together, so they must be small beside an example that is held.
        let channels = inputs.infos().map(|info| info.channels).max().unwrap_or(1);
        let max_samples = if axes == 1 { TARGET_SAMPLES } else { 3.0 * TARGET_POSITIONS };
        let max_samples = max_samples.min(0.35 * inputs.max_held_samples() as f64 * examples);
        let target = TARGET_POSITIONS.min(if exceeds_memory || axes == 1 {
            max_samples / channels as f64
        } else {
            f64::INFINITY
        });
        let max_per_example = if is_single { 1 } else { ((target / examples / size.volume() as f64) as usize).max(1) };
        let is_needed = options.crop != Crop::Auto || largest.volume() > size.volume() * if is_online { 4 } else { 1 };
        let keeps_contrast = model.preprocessing == Preprocessing::Contrast;
        Ok(is_needed.then_some(Self { size, max_per_example, seed: options.seed, keeps_contrast }))
    }

    pub fn unseeded(self) -> Self {
        Self { seed: 0, ..self }
    }

    fn shape_in(&self, whole: Shape) -> Shape {
        whole.with_extents(std::array::from_fn(|axis| self.size.extents()[axis].min(whole.extents()[axis])))
    }

    fn count_in(&self, whole: Shape) -> usize {
        (whole.volume() / self.shape_in(whole).volume()).min(self.max_per_example)
    }

    /// An upper bound on the sizes of an item's crops.
    pub fn info(&self, whole: InputInfo) -> InputInfo {
        let shape = self.shape_in(whole.shape);
        let examples = whole.examples * self.count_in(whole.shape);
        let positions = examples * shape.volume();
        InputInfo { shape, examples, positions, held_positions: positions, ..whole }
    }

    /// The crops depend only on the seed, the epoch and the item's index.
    pub fn cut(&self, signals: &[LazySignal], epoch: usize, item: usize) -> Result<Vec<Signal>> {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream((epoch as u64) << 32 | (item as u64 + 1));
        let mut crops = Vec::new();
        for signal in signals {
            let whole = signal.header().shape;
            let shape = self.shape_in(whole);
            if shape == whole {
                crops.push(signal.clone().into_signal()?);
                continue;
            }
            let contrasts = if self.keeps_contrast { preprocess::median_contrasts(signal)? } else { Vec::new() };
            let count = self.count_in(whole);
            let draw = |index: usize| {
                let mut corner =
                    [0, 1, 2].map(|axis| random.random_range(0..=whole.extents()[axis] - shape.extents()[axis]));
                if whole.axes() == 1 {
                    // Each crop of a recording lies in a stretch of its own. An overlap would make a rare event repeat.
                    let stretch = whole.volume() / count;
                    corner[2] = index * stretch + corner[2] % (stretch - shape.volume() + 1);
                }
                corner
            };
            let read = |corner: [usize; 3]| {
                let coordinates: Vec<String> = corner[3 - whole.axes()..].iter().map(usize::to_string).collect();
                let name = format!("{}[{}]", signal.header().name, coordinates.join(","));
                Ok(Signal { name, levels: contrasts.clone(), ..signal.read(Region { whole, corner, shape })? })
            };
            for crop in Vec::from_iter((0..count).map(draw)).into_par_iter().map(read).collect::<Vec<Result<_>>>() {
                crops.push(crop?);
            }
        }
        Ok(crops)
    }
}
