//! How near one signal is to another.

use serde::Serialize;

use crate::error::{Error, Result};
use crate::model::{Depth, Shape, Signal};

/// What an exact copy is given, as JSON has no infinity.
const MAX_PSNR: f64 = 300.0;
/// The window of SSIM on each axis.
const WINDOW: usize = 7;
/// The samples that it takes at a time.
const BAND: usize = 1 << 15;

/// The result of [`compare`].
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Quality {
    /// In dB.
    pub psnr: f64,
    pub ssim: f64,
}

/// Refuses references that do not go with these signals.
pub(crate) fn check(signals: &[Signal], references: &[Signal]) -> Result<()> {
    let sizes = |signal: &Signal| format!("{} with {} channel(s)", signal.shape, signal.channels());
    if signals.len() != references.len() || signals.is_empty() {
        let problem = format!(
            "it holds {} examples, but the input {}; pass the input's clean twin",
            references.len(),
            signals.len()
        );
        return Err(Error::data("the reference", problem));
    }
    for (signal, reference) in signals.iter().zip(references) {
        if sizes(signal) != sizes(reference) || !reference.samples.iter().all(|sample| sample.is_finite()) {
            let problem = format!("it is {}, but the reference must be {} and finite", sizes(reference), sizes(signal));
            return Err(Error::data(&reference.name, problem));
        }
    }
    Ok(())
}

/// The mean PSNR and SSIM of `signals` against their `references`.
pub fn compare(signals: &[Signal], references: &[Signal]) -> Result<Quality> {
    check(signals, references)?;
    let mut quality = Quality { psnr: 0.0, ssim: 0.0 };
    let count = signals.len() as f64;
    for (signal, reference) in signals.iter().zip(references) {
        // Floats in the units of an integer file.
        let unit = if reference.unit() == 1.0 && reference.range().1 > 2.0 { signal.unit() } else { 1.0 };
        let peak = if unit > 1.0 { 1.0 } else { peak(reference) };
        let error: f64 = signal.samples.iter().zip(&reference.samples).map(|(x, y)| (x - y / unit).powi(2)).sum();
        let planes = signal.planes().zip(reference.planes());
        quality.psnr += psnr(peak, error / signal.samples.len() as f64) / count;
        quality.ssim +=
            planes.map(|(x, y)| ssim(signal.shape, (x, y, unit), peak)).sum::<f64>() / signal.channels() as f64 / count;
    }
    Ok(quality)
}

/// 1 for scaled integers and for floats that span a good part of [0, 1]; else the signal's range.
pub(crate) fn peak(signal: &Signal) -> f64 {
    let (least, most) = signal.range();
    let is_scaled = matches!(signal.storage.depth, Depth::Bits(_)) || (least > -0.5 && most < 1.5 && most > 0.25);
    if is_scaled || most <= least { 1.0 } else { most - least }
}

pub(crate) fn psnr(peak: f64, mean_square_error: f64) -> f64 {
    (10.0 * (peak * peak / mean_square_error).log10()).min(MAX_PSNR)
}

/// Wang et al.'s index as scikit-image takes it by default: a flat window and the sample covariance.
/// `y` is in this `unit`. It is taken in bands along the first axis, which bounds its memory.
fn ssim(shape: Shape, (x, y, unit): (&[f64], &[f64], f64), peak: f64) -> f64 {
    let axis = 3 - shape.axes();
    let length = shape.sizes()[0];
    let stride = shape.volume() / length;
    let overlap = WINDOW.min(length) - 1;
    let step = (BAND / stride).max(WINDOW);
    let of_band = |start: usize| {
        let mut extents = shape.extents();
        let end = length.min(start + step + overlap);
        extents[axis] = end - start;
        let y: Vec<f64> = y[start * stride..end * stride].iter().map(|sample| sample / unit).collect();
        mean_index(shape.with_extents(extents), &x[start * stride..end * stride], &y, peak)
            * (end - start - overlap) as f64
    };
    (0..length - overlap).step_by(step).map(of_band).sum::<f64>() / (length - overlap) as f64
}

fn mean_index(shape: Shape, x: &[f64], y: &[f64], peak: f64) -> f64 {
    let window = shape.extents().map(|size| size.min(WINDOW));
    let mean = |of: fn(f64, f64) -> f64| {
        let mut values: Vec<f64> = x.iter().zip(y).map(|(&x, &y)| of(x, y)).collect();
        for axis in (0..3).filter(|&axis| window[axis] > 1) {
            shape.map_lines(axis, &mut values, |line, out| {
                line.windows(window[axis])
                    .zip(out)
                    .for_each(|(run, out)| *out = run.iter().sum::<f64>() / run.len() as f64);
            });
        }
        values
    };
    let [of_x, of_y, squares, products] =
        [mean(|x, _| x), mean(|_, y| y), mean(|x, y| x * x + y * y), mean(|x, y| x * y)];
    let samples = window.iter().product::<usize>() as f64;
    let unbiased = samples / (samples - 1.0).max(1.0);
    let [c1, c2] = [0.01, 0.03].map(|k| (k * peak).powi(2));
    let index = |at: usize| {
        let both = of_x[at] * of_y[at];
        let each = of_x[at].powi(2) + of_y[at].powi(2);
        (2.0 * both + c1) * (2.0 * unbiased * (products[at] - both) + c2)
            / ((each + c1) * (unbiased * (squares[at] - each) + c2))
    };
    let fits = |at: &usize| (0..3).all(|axis| shape.position(*at)[axis] + window[axis] <= shape.extents()[axis]);
    (0..x.len()).filter(fits).map(index).sum::<f64>() / (0..x.len()).filter(fits).count() as f64
}
