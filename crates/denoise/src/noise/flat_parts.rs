//! Tells whether the flat parts of a picture, a clip or a volume show correlated noise or texture, and measures that noise.
//!
//! The tests use the amplitude in *rings* of frequencies within a frame. Ring r lies at πr / 8, from r = 1 on.

use dcsc_base::Shape;
use dcsc_core::model::median;
use rayon::prelude::*;

use super::channel::spread;
use super::patches::Patch;

const RINGS: usize = 8;
/// The noise is measured separately in this many ranges of brightness, in the flattest fraction of each.
const RANGES: usize = 6;
const FLATTEST_FRACTION: f64 = 0.2;
const MIN_BLOCKS: usize = 24;
/// The spectrum of noise is nearly flat at low frequencies, while that of texture keeps rising. This is the largest
/// ratio of ring 1 to ring 3.
const MAX_RISE: f64 = 2.1;
/// Noise has about the same energy in every block. This is the largest standard deviation, relative to the mean.
const MAX_VARIATION: f64 = 0.55;
/// A range that is this much stronger than the weakest one holds texture.
const MAX_LEVEL_RATIO: f64 = 3.0;
/// A picture that is all texture looks like noise. So ring 3 may be at most this fraction of the deviation
/// of the blocks' brightness.
const MAX_FRACTION: f64 = 0.7;
/// To remove strong texture by mistake costs much. So if ring 3 exceeds this fraction of that deviation, the blocks may
/// vary only by `STRONG_VARIATION`. Those of Gaussian noise vary by about 0.32.
const STRONG_FRACTION: f64 = 0.2;
const STRONG_VARIATION: f64 = 0.42;
/// The noise of a whole photograph is about this much stronger than that of its flattest parts.
const FLAT_PART_FACTOR: f64 = 1.35;
/// Noise counts as correlated if ring 3 is this much stronger than ring 7.
const MIN_FALL: f64 = 1.6;
/// Texture under white noise falls too, but only to the level of that noise. So ring 6 must be this much stronger than
/// ring 8, unless the fall exceeds `STEEP_FALL`: rounding to integers also leaves a little white noise.
const MIN_LAST_FALL: f64 = 1.8;
const STEEP_FALL: f64 = 5.0;
/// The noise of a clip is new in each frame if its power falls by less than this factor over the temporal frequencies.
const MAX_TEMPORAL_FALL: f64 = 1.6;

/// The coefficients in each ring. Those of a clip that do not change over time are left out, because they hold the scene.
struct Rings([Vec<usize>; RINGS]);

impl Rings {
    fn new(size: Shape) -> Self {
        let ring = |index: usize| {
            let [t, y, x] = size.position(index);
            let is_used = t == 1.min(size.extents()[0] - 1);
            if is_used { ((y as f64).hypot(x as f64).round() as usize).min(RINGS) } else { 0 }
        };
        Self(std::array::from_fn(|own| (0..size.volume()).filter(|&index| ring(index) == own + 1).collect()))
    }

    fn power<T: Copy + Into<f64>>(&self, powers: &[T], ring: usize) -> f64 {
        self.0[ring - 1].iter().map(|&index| powers[index].into()).sum::<f64>() / self.0[ring - 1].len() as f64
    }

    fn amplitude(&self, powers: &[f64], ring: usize) -> f64 {
        self.power(powers, ring).sqrt()
    }
}

/// The means over the flattest blocks of one range of brightness.
struct FlatPart {
    powers: Vec<f64>,
    variation: f64,
}

impl FlatPart {
    fn of(patches: &[&Patch], rings: &Rings) -> Self {
        let count = patches.len() as f64;
        let mut powers = vec![0.0; patches[0].powers.len()];
        for patch in patches {
            powers.iter_mut().zip(&patch.powers).for_each(|(mean, &power)| *mean += f64::from(power) / count);
        }
        // Each coefficient counts the same, so that the variation of noise does not depend on its spectrum.
        let energy = |patch: &&Patch| {
            rings.0[1..4].iter().flatten().map(|&at| f64::from(patch.powers[at]) / powers[at]).sum::<f64>()
        };
        let energies = patches.iter().map(energy);
        let [sum, squares] = energies.fold([0.0; 2], |sums, energy| [sums[0] + energy, sums[1] + energy * energy]);
        Self { powers, variation: (count * squares / (sum * sum) - 1.0).sqrt() }
    }
}

/// The power of each coefficient of each channel, and whether the spectrum falls.
pub fn measure(patches: &[Patch], size: Shape) -> Option<(Vec<f64>, bool)> {
    let count =
        Some((FLATTEST_FRACTION * (patches.len() / RANGES) as f64) as usize).filter(|&count| count >= MIN_BLOCKS)?;
    let rings = Rings::new(size);
    let mut by_brightness: Vec<usize> = (0..patches.len()).collect();
    let brightness: Vec<f64> = patches.iter().map(|patch| patch.brightness).collect();
    by_brightness.par_sort_unstable_by(|&a, &b| brightness[a].total_cmp(&brightness[b]).then(a.cmp(&b)));
    let flat_part = |range: &mut [usize]| {
        range.select_nth_unstable(count);
        FlatPart::of(&Vec::from_iter(range[..count].iter().map(|&index| &patches[index])), &rings)
    };
    let mut parts: Vec<FlatPart> = by_brightness.par_chunks_exact_mut(patches.len() / RANGES).map(flat_part).collect();
    let weakest = parts.iter().map(|part| rings.amplitude(&part.powers, 3)).fold(f64::INFINITY, f64::min);
    parts.retain(|FlatPart { powers, variation }| {
        let level = rings.amplitude(powers, 3);
        rings.amplitude(powers, 1) < MAX_RISE * level && *variation < MAX_VARIATION && level < MAX_LEVEL_RATIO * weakest
    });
    let is_uneven = median(parts.iter().map(|part| part.variation).collect())? > STRONG_VARIATION;
    let typical = |index: usize| median(parts.iter().map(|part| part.powers[index]).collect());
    let powers: Vec<f64> = (0..patches[0].powers.len()).filter_map(typical).collect();

    let ring = |channel: usize, ring: usize| rings.amplitude(&powers[channel * size.volume()..], ring);
    let deviation = spread(&mut Vec::from_iter(patches.iter().map(|patch| patch.brightness)));
    let fall = ring(0, 3) / ring(0, 7);
    let is_smoothed = fall >= MIN_FALL;
    // Texture that moves changes little from frame to frame at its low frequencies, and noise changes fully.
    let frames = size.extents()[0];
    let in_frame =
        |frame: usize| (1..3).map(|own| rings.power(&powers[(frame - 1) * size.volume() / frames..], own)).sum::<f64>();
    let flickers = frames > 2 && in_frame(1) < MAX_TEMPORAL_FALL * in_frame(frames - 1);
    let is_texture = (!flickers && ring(0, 3) > deviation * if is_uneven { STRONG_FRACTION } else { MAX_FRACTION })
        || (is_smoothed && fall < STEEP_FALL && ring(0, 6) < MIN_LAST_FALL * ring(0, 8));
    // Noise that the colour channels share is stronger in their sum than in their differences.
    let is_shared = powers.len() == 3 * size.volume() && ring(0, 7) > MIN_FALL * ring(1, 7).max(ring(2, 7));
    let factor = if is_smoothed { FLAT_PART_FACTOR.powi(2) } else { 1.0 };
    ((is_smoothed || is_shared) && !is_texture)
        .then(|| (powers.iter().map(|power| factor * power).collect(), is_smoothed))
}
