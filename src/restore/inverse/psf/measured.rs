//! Turns a PSF as it was measured or stored into a kernel: one spot, on a ground of 0, with its origin in the middle.

use dcsc_base::{Shape, Signal, four_digits};
use dcsc_core::model::{DEVIATION_PER_MAD, dot, median};

use super::grid::{resample, trim};

/// A background is looked for in this many layers at the edges, along the axes that have at least `MIN_SIZE` taps.
const LAYERS: usize = 2;
const MIN_SIZE: usize = 9;
/// Those layers are a background if they vary by no more than this multiple of their noise, plus `MAX_RIPPLE` of their level.
const MAX_VARIATION: f64 = 1.5;
const MAX_RIPPLE: f64 = 0.02;
/// The peak stands this many σ above a background.
const MIN_PEAK: f64 = 8.0;
/// Taps below this fraction of the peak do not count for the spot's position and shape.
const SPOT_LEVEL: f64 = 0.05;
/// A spot is centred only if it is a bead's: it resembles its mirror image this well, and is at most `MAX_ELONGATION`
/// times as long as it is wide.
const MIN_SYMMETRY: f64 = 0.95;
const MAX_ELONGATION: f64 = 2.5;
/// A computed kernel of even size is half a tap off its origin by design, but a measured one never is.
const MAX_OFFSETS: [f64; 2] = [0.55, 0.1];

/// Says each thing that it does to `note`.
pub fn clean(kernel: &mut Signal, note: &mut dyn FnMut(String)) {
    if is_in_fft_order(kernel) {
        kernel.samples = rolled(kernel);
        note("has its origin in the corner, as an FFT does; it is moved to the middle".into());
    }
    let background = background(kernel);
    if let Some((level, noise)) = background {
        // No tap of pure noise is expected above this.
        let threshold = noise * (2.0 * (kernel.samples.len() as f64).ln()).sqrt();
        kernel
            .samples
            .iter_mut()
            .for_each(|tap| *tap = if (*tap - level).abs() > threshold { *tap - level } else { 0.0 });
        note(format!(
            "lies on a background of {} with noise of {}, which is removed",
            four_digits(level),
            four_digits(noise)
        ));
    }
    let max_offset = MAX_OFFSETS[usize::from(background.is_some_and(|(_, noise)| noise > 0.0))];
    if let Some(offset) = offset_of_bead(kernel).filter(|offset| offset.iter().any(|step| step.abs() > max_offset)) {
        *kernel = resample(kernel, [1.0; 3], offset);
        let steps = Vec::from_iter(offset[3 - kernel.shape.axes()..].iter().map(|step| format!("{step:.1}")));
        note(format!("is a symmetric spot that lies {} samples off the middle; it is centred", steps.join(", ")));
    }
    *kernel = trim(kernel, [usize::MAX; 3]);
}

/// Moves the tap at index 0 to the origin.
fn rolled(kernel: &Signal) -> Vec<f64> {
    let back = kernel.shape.origin().map(|at| -(at as isize));
    (0..kernel.samples.len()).map(|index| kernel.samples[kernel.shape.moved(index, back)]).collect()
}

/// The taps that make up the spot, above the ground, each with its place relative to the origin.
fn spot(shape: Shape, taps: &[f64]) -> Vec<([f64; 3], f64)> {
    let [ground, peak] = [f64::min, f64::max].map(|pick| taps.iter().copied().fold(f64::NAN, pick));
    let floor = ground + SPOT_LEVEL * (peak - ground);
    let place = |index: usize| [0, 1, 2].map(|axis| shape.position(index)[axis] as f64 - shape.origin()[axis] as f64);
    taps.iter().enumerate().filter(|(_, tap)| **tap > floor).map(|(index, tap)| (place(index), tap - floor)).collect()
}

fn mean(spot: &[([f64; 3], f64)], of: impl Fn([f64; 3]) -> f64) -> f64 {
    spot.iter().map(|&(place, tap)| tap * of(place)).sum::<f64>() / spot.iter().map(|(_, tap)| tap).sum::<f64>()
}

/// Whether the spot wraps around the edges, and is far more compact when it is rolled.
fn is_in_fft_order(kernel: &Signal) -> bool {
    let [given, rolled] = [&kernel.samples, &rolled(kernel)].map(|taps| spot(kernel.shape, taps));
    let crosses =
        |axis: usize| [-1.0, 0.0, 1.0].iter().all(|&step| rolled.iter().any(|(place, _)| place[axis] == step));
    let [before, after] = [&given, &rolled].map(|spot| mean(spot, |place| dot(&place, &place)));
    (0..3).any(crosses) && 3.0 * after < before
}

/// The level and the noise of the edges, if they are flat and not 0.
fn background(kernel: &Signal) -> Option<(f64, f64)> {
    let (shape, taps) = (kernel.shape, &kernel.samples);
    let layer = |index: usize| {
        let axes = (0..3).filter(|&axis| shape.extents()[axis] >= MIN_SIZE);
        axes.map(|axis| shape.position(index)[axis].min(shape.extents()[axis] - 1 - shape.position(index)[axis])).min()
    };
    let edges: Vec<usize> = (0..taps.len()).filter(|&index| layer(index).is_some_and(|layer| layer < LAYERS)).collect();
    let level = median(edges.iter().map(|&index| taps[index]).collect())?;
    let deviation =
        |of: &dyn Fn(usize) -> f64| median(edges.iter().map(|&index| DEVIATION_PER_MAD * of(index).abs()).collect());
    // A computed tail is smooth or symmetric, and noise is neither.
    let from_next = deviation(&|index| taps[index] - taps[(index + 1) % taps.len()])?;
    let noise = from_next.min(deviation(&|index| taps[index] - taps[taps.len() - 1 - index])?) / 2f64.sqrt();
    let is_flat = deviation(&|index| taps[index] - level)? <= MAX_VARIATION * noise + MAX_RIPPLE * level.abs();
    let height = taps.iter().copied().fold(f64::NAN, f64::max) - level;
    let matters = (level.abs() + noise) * taps.len() as f64 > 1e-3 * height;
    (is_flat && matters && height > MIN_PEAK * noise + 0.25 * level.abs()).then_some((level, noise))
}

/// Where the centre of a round, symmetric spot lies. A streak or a lopsided spot has its origin where it was given.
fn offset_of_bead(kernel: &Signal) -> Option<[f64; 3]> {
    let (shape, spot) = (kernel.shape, spot(kernel.shape, &kernel.samples));
    let centre = [0, 1, 2].map(|axis| mean(&spot, |place| place[axis]));
    let moment = |a: usize, b: usize| mean(&spot, |place| (place[a] - centre[a]) * (place[b] - centre[b]));
    let is_wide = (0..3).all(|axis| shape.extents()[axis] == 1 || moment(axis, axis) > 0.1);
    let (trace, split) = (moment(1, 1) + moment(2, 2), (moment(1, 1) - moment(2, 2)).hypot(2.0 * moment(1, 2)));
    let is_round = shape.extents()[1] == 1 || trace + split < MAX_ELONGATION.powi(2) * (trace - split);
    let centred = (is_wide && is_round).then(|| resample(kernel, [1.0; 3], centre).samples)?;
    let mirrored: Vec<f64> = centred.iter().rev().copied().collect();
    // A flat top, such as that of a box or a line, has no centre of its own.
    let middle = centred[centred.len() / 2];
    let is_peaked = 3 * centred.iter().filter(|&&tap| tap > 0.9 * middle).count() < spot.len().max(4);
    (is_peaked && dot(&centred, &mirrored) > MIN_SYMMETRY * dot(&centred, &centred)).then_some(centre)
}
