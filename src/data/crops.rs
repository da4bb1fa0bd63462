//! Seeded random crops, for inputs that have more pixels than learning needs.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use super::preprocess;
use crate::error::{Error, Result};
use crate::io::Inputs;
use crate::model::{InputInfo, Region, Shape, Signal};
use crate::options::{Crop, LearnOptions};

/// Pictures that hold more pixels than this in all are cropped by default.
const MAX_PIXELS: usize = 4_000_000;
/// The number of positions that all crops together should have.
const TARGET_POSITIONS: f64 = 1.3e6;
/// The height and width of a default crop, in filter lengths.
const MIN_SIDE: usize = 4;
const MAX_SIDE: usize = 12;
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
}

impl CropSampler {
    /// `None` if learning takes the inputs whole.
    pub fn choose(inputs: &Inputs, filter: Shape, options: &LearnOptions) -> Result<Option<Self>> {
        let examples = inputs.infos().map(|info| info.examples).sum::<usize>() as f64;
        let largest = inputs.infos().map(|info| info.shape).max_by_key(Shape::volume).expect("there is an input");
        let axes = largest.axes();
        let is_online = options.batch_size.is_some();
        let has_weight_maps = options
            .solve
            .l1_weights
            .as_ref()
            .is_some_and(|weights| weights.values.len() > *weights.shape.iter().max().unwrap_or(&0));
        let is_large = inputs.infos().all(|info| info.is_picture && axes > 1)
            && inputs.infos().map(|info| info.positions).sum::<usize>() > MAX_PIXELS;
        let size = match options.crop {
            Crop::Size(size) if size.axes() > axes => {
                return Err(Error::Usage(format!(
                    "the inputs have {axes} axes, so give --crop no more sizes than that"
                )));
            }
            Crop::Size(size) => {
                // An axis that is not named stays whole.
                let frames = inputs.infos().map(|info| info.shape.extents()[0]).max().unwrap_or(1);
                largest.with_extents([frames, 1, 1]).resized(size)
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
            return Err(Error::Usage(format!(
                "the filters ({filter}) are larger than --crop {size}; pass a larger crop"
            )));
        }
        let is_single = is_online && largest.volume() < QUICK_TO_READ;
        let max_per_example =
            if is_single { 1 } else { ((TARGET_POSITIONS / examples / size.volume() as f64) as usize).max(1) };
        let is_needed = options.crop != Crop::Auto || largest.volume() > size.volume() * if is_online { 4 } else { 1 };
        Ok(is_needed.then_some(Self { size, max_per_example, seed: options.seed }))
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
        InputInfo { shape, examples, positions: examples * shape.volume(), ..whole }
    }

    /// The crops depend only on the seed, the epoch and the item's index.
    pub fn cut(&self, signals: &[Signal], epoch: usize, item: usize) -> Vec<Signal> {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream((epoch as u64) << 32 | (item as u64 + 1));
        let mut crops = Vec::new();
        for signal in signals {
            let whole = signal.shape;
            let shape = self.shape_in(signal.shape);
            if shape == whole {
                crops.push(signal.clone());
                continue;
            }
            let contrasts = if signal.mask.is_none() { preprocess::median_contrasts(signal) } else { Vec::new() };
            for _ in 0..self.count_in(whole) {
                let corner =
                    [0, 1, 2].map(|axis| random.random_range(0..=whole.extents()[axis] - shape.extents()[axis]));
                let coordinates: Vec<String> = corner[3 - whole.axes()..].iter().map(usize::to_string).collect();
                let name = format!("{}[{}]", signal.name, coordinates.join(","));
                let contrasts = contrasts.clone();
                crops.push(Signal { name, contrasts, ..Region { whole, corner, shape }.of(signal) });
            }
        }
        crops
    }
}
