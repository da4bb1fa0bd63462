//! The masks that people draw for inpainting, which are meant to be black and white.

use dcsc_base::{Message, Signal, message, parallel};

/// A mask is nearly binary if it has at most this many grey weights for each one that is nearer to the rarer colour.
const MAX_GREY: f64 = 0.5;
const GREY: std::ops::Range<f64> = 0.3..0.7;
/// A mask keeps only strokes if it keeps less than `MAX_KEPT` of the samples, and most cells are empty that would hold
/// `KEPT_PER_CELL` of them if they were spread evenly.
const MAX_KEPT: f64 = 0.25;
const KEPT_PER_CELL: f64 = 6.0;

/// Rounds the weights of a nearly binary mask, such as a JPEG's or a soft brush's. Returns whether any has changed.
pub fn round(mask: &mut Signal) -> bool {
    if parallel::position(&mask.samples, |weight| weight != 0.0 && weight != 1.0).is_none() {
        return false;
    }
    let count = |test: &dyn Fn(f64) -> bool| mask.samples.iter().filter(|&&weight| test(weight)).count();
    let holes = count(&|weight| (0.0..0.5).contains(&weight));
    let rarer = holes.min(mask.samples.len() - holes);
    let is_nearly_binary = rarer > 0
        && count(&|weight| GREY.contains(&weight)) as f64 <= MAX_GREY * rarer as f64
        && count(&|weight| !(0.0..=1.0).contains(&weight)) == 0;
    mask.samples.iter_mut().filter(|_| is_nearly_binary).for_each(|weight| *weight = weight.round());
    is_nearly_binary
}

/// Fails if the mask keeps only a few strokes, which most likely mark the holes.
pub fn check_not_inverted(mask: &Signal) -> Result<(), Message> {
    let (shape, plane) = (mask.shape, &mask.samples[..mask.shape.volume()]);
    let kept = plane.iter().filter(|&&weight| weight > 0.0).count() as f64 / plane.len() as f64;
    if kept == 0.0 || kept >= MAX_KEPT {
        return Ok(());
    }
    let axes = shape.sizes().iter().filter(|&&size| size > 1).count();
    let side = (KEPT_PER_CELL / kept).powf(1.0 / axes as f64).ceil() as usize;
    let cells = shape.with_extents(shape.extents().map(|size| size.div_ceil(side)));
    let mut is_empty = vec![true; cells.volume()];
    (0..plane.len())
        .filter(|&index| plane[index] > 0.0)
        .for_each(|index| is_empty[cells.index(shape.position(index).map(|at| at / side))] = false);
    if 5 * is_empty.iter().filter(|&&is_empty| is_empty).count() < 2 * cells.volume() {
        return Ok(());
    }
    Err(message!(
        "the mask keeps only a few strokes, ",
        (format!("{:.1}", 100.0 * kept)),
        "% of the samples, because 0 or black marks the holes; pass ",
        [invert_mask],
        " if white marks them. If it is meant so, invert its values and pass that option too"
    ))
}
