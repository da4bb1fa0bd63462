//! PSNR and SSIM, which measure how close a signal is to a reference.

use dcsc_base::{Depth, Error, Result, Shape, Signal};
use serde::Serialize;

/// The PSNR of an exact copy, in dB. The value is finite because JSON has no infinity.
const MAX_PSNR: f64 = 300.0;
/// The size of the SSIM window along each axis, in samples.
const SSIM_WINDOW: usize = 7;
/// The approximate number of samples for which SSIM is computed at a time.
const SSIM_BAND_SAMPLES: usize = 1 << 15;

/// The result of [`compare`].
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Quality {
    /// The peak signal-to-noise ratio, in dB.
    pub psnr: f64,
    /// The structural similarity index, which is 1 for an exact copy.
    pub ssim: f64,
}

/// Checks that there is one finite reference for each signal, with the same shape and channels.
pub(crate) fn check_references(signals: &[Signal], references: &[Signal]) -> Result<()> {
    let sizes = |signal: &Signal| {
        let kind = if signal.is_complex() { "complex " } else { "" };
        format!("{} with {} {kind}channel(s)", signal.shape, signal.true_channels())
    };
    if signals.len() != references.len() || signals.is_empty() {
        let problem = format!(
            "there are {} examples, but the input has {}; pass a clean version of the input",
            references.len(),
            signals.len()
        );
        return Err(Error::data("the reference", problem));
    }
    for (signal, reference) in signals.iter().zip(references) {
        if sizes(signal) != sizes(reference) || !reference.samples_or_nan().all(f64::is_finite) {
            let problem = format!(
                "the reference is {}, but must be {} and finite, with no missing samples",
                sizes(reference),
                sizes(signal)
            );
            return Err(Error::data(&reference.name, problem));
        }
    }
    Ok(())
}

/// The mean PSNR and SSIM of `signals` against their `references`.
pub fn compare(signals: &[Signal], references: &[Signal]) -> Result<Quality> {
    check_references(signals, references)?;
    let mut quality = Quality { psnr: 0.0, ssim: 0.0 };
    let count = signals.len() as f64;
    for (signal, reference) in signals.iter().zip(references) {
        // A float reference with values above 2 is assumed to be in the units of the signal's integer file.
        let unit = if reference.full_scale() == 1.0 && reference.range().1 > 2.0 { signal.full_scale() } else { 1.0 };
        let peak = if unit > 1.0 { 1.0 } else { peak(reference) };
        let error: f64 = signal.samples.iter().zip(&reference.samples).map(|(x, y)| (x - y / unit).powi(2)).sum();
        let planes = signal.planes().zip(reference.planes());
        quality.psnr += psnr(peak, error / (signal.samples.len() / signal.parts()) as f64) / count;
        quality.ssim +=
            planes.map(|(x, y)| ssim(signal.shape, x, y, unit, peak)).sum::<f64>() / signal.channels() as f64 / count;
    }
    Ok(quality)
}

/// The peak value for PSNR and SSIM. The peak is 1 for scaled integers and for floats that roughly span [0, 1].
/// Otherwise the peak is the signal's range, or the largest modulus of a complex signal.
pub(crate) fn peak(signal: &Signal) -> f64 {
    if signal.is_complex() {
        let largest = signal.shape.complex_values(&signal.samples).map(|sample| sample.norm()).fold(0.0, f64::max);
        return if largest > 0.0 { largest } else { 1.0 };
    }
    let (min, max) = signal.range();
    let is_scaled = matches!(signal.storage.depth, Depth::Bits(_)) || (min > -0.5 && max < 1.5 && max > 0.25);
    if is_scaled || max <= min { 1.0 } else { max - min }
}

pub(crate) fn psnr(peak: f64, mean_square_error: f64) -> f64 {
    (10.0 * (peak * peak / mean_square_error).log10()).min(MAX_PSNR)
}

/// The SSIM of Wang et al. with scikit-image's defaults: a uniform window and the sample covariance. `y` is divided by
/// `unit`. The index is computed in bands along the first axis, to limit memory use.
fn ssim(shape: Shape, x: &[f64], y: &[f64], unit: f64, peak: f64) -> f64 {
    let axis = 3 - shape.axes();
    let length = shape.sizes()[0];
    let stride = shape.volume() / length;
    let overlap = SSIM_WINDOW.min(length) - 1;
    let step = (SSIM_BAND_SAMPLES / stride).max(SSIM_WINDOW);
    let band_sum = |start: usize| {
        let mut extents = shape.extents();
        let end = length.min(start + step + overlap);
        extents[axis] = end - start;
        let y: Vec<f64> = y[start * stride..end * stride].iter().map(|sample| sample / unit).collect();
        mean_ssim(shape.with_extents(extents), &x[start * stride..end * stride], &y, peak)
            * (end - start - overlap) as f64
    };
    (0..length - overlap).step_by(step).map(band_sum).sum::<f64>() / (length - overlap) as f64
}

fn mean_ssim(shape: Shape, x: &[f64], y: &[f64], peak: f64) -> f64 {
    let window = shape.extents().map(|size| size.min(SSIM_WINDOW));
    let mean = |term: fn(f64, f64) -> f64| {
        let mut values: Vec<f64> = x.iter().zip(y).map(|(&x, &y)| term(x, y)).collect();
        for axis in (0..3).filter(|&axis| window[axis] > 1) {
            shape.map_lines(axis, &mut values, &|line, out| {
                line.windows(window[axis])
                    .zip(out)
                    .for_each(|(run, out)| *out = run.iter().sum::<f64>() / run.len() as f64);
            });
        }
        values
    };
    let [mean_x, mean_y, squares, products] =
        [mean(|x, _| x), mean(|_, y| y), mean(|x, y| x * x + y * y), mean(|x, y| x * y)];
    let samples = window.iter().product::<usize>() as f64;
    let unbiased = samples / (samples - 1.0).max(1.0);
    let [c1, c2] = [0.01, 0.03].map(|k| (k * peak).powi(2));
    let local_ssim = |position: usize| {
        let product_of_means = mean_x[position] * mean_y[position];
        let squared_means = mean_x[position].powi(2) + mean_y[position].powi(2);
        (2.0 * product_of_means + c1) * (2.0 * unbiased * (products[position] - product_of_means) + c2)
            / ((squared_means + c1) * (unbiased * (squares[position] - squared_means) + c2))
    };
    let fits =
        |position: &usize| (0..3).all(|axis| shape.position(*position)[axis] + window[axis] <= shape.extents()[axis]);
    (0..x.len()).filter(fits).map(local_ssim).sum::<f64>() / (0..x.len()).filter(fits).count() as f64
}
