//! Applies `grey`, `resize` and `max_side` to a signal.

use dcsc_base::{Error, Medium, Result, Shape, Signal, message};
use dcsc_formats::FormatResult;

use crate::options::ReadOptions;

/// The BT.601 weights of red, green and blue in grey.
const LUMA: [f64; 3] = [0.299, 0.587, 0.114];
const MAX_SAMPLES: usize = 1 << 31;

/// Checks that `resize` has no more axes than the signal. Do not call this for one frame, which has fewer axes than
/// its clip.
pub fn check_axes(signal: &Signal, options: &ReadOptions) -> Result<()> {
    let axes = signal.shape.axes();
    if options.resize.is_some_and(|size| size.axes() > axes) {
        return Err(Error::data(
            &signal.name,
            message!("the input has {axes} axes; give ", [resize], " no more sizes than axes"),
        ));
    }
    Ok(())
}

/// Runs [`check_axes`] and [`adjust`] on a whole signal.
pub fn adjust_signal(signal: Signal, options: &ReadOptions) -> Result<Signal> {
    check_axes(&signal, options)?;
    let name = signal.name.clone();
    adjust(signal, options).map_err(|problem| Error::data(&name, problem))
}

/// Applies the options to a frame or to a whole signal. Adjusting the frames and then their clip applies no change
/// twice.
pub fn adjust(mut signal: Signal, options: &ReadOptions) -> FormatResult<Signal> {
    if options.grey && signal.is_complex() {
        return Err(message!([grey], " needs real samples, but the input is complex; leave it out").into());
    } else if options.grey && signal.channels() > 1 {
        if signal.channels() != 3 || matches!(signal.medium, Medium::Sound { .. }) {
            return Err(message!(
                [grey],
                " needs red, green and blue, but the input has ",
                (signal.channels()),
                " channels"
            )
            .into());
        }
        let luma = |position: usize| signal.planes().zip(LUMA).map(|(plane, weight)| weight * plane[position]).sum();
        signal.samples = (0..signal.shape.volume()).map(luma).collect();
        if let Some(mask) = &mut signal.mask {
            let volume = signal.samples.len();
            *mask = (0..volume)
                .map(|position| mask[position..].iter().step_by(volume).copied().fold(1.0, f64::min))
                .collect();
            signal
                .samples
                .iter_mut()
                .zip(mask)
                .filter(|(_, weight)| **weight == 0.0)
                .for_each(|(sample, _)| *sample = 0.0);
        }
    }
    let extents = adjusted_shape(signal.shape, signal.channels(), options)?.extents();
    let resized = |signal: Signal| (0..3).rev().fold(signal, |signal, axis| resize(signal, axis, extents[axis]));
    let alpha = signal.alpha.take().map(|alpha| resized(signal.with_samples(alpha)).samples);
    let Some(mask) = signal.mask.clone().filter(|_| extents != signal.shape.extents()) else {
        return Ok(Signal { alpha, ..resized(signal) });
    };
    // Each new sample is a mean weighted by the mask, so missing samples do not affect it.
    let weights: Vec<f64> =
        resized(signal.with_samples(mask)).samples.into_iter().map(|weight| weight.clamp(0.0, 1.0)).collect();
    let mut signal = resized(signal.with_samples(signal.weighted().collect()));
    signal.samples.iter_mut().zip(&weights).for_each(|(sample, weight)| *sample /= *weight);
    Ok(Signal { alpha, ..signal }.masked(weights)?)
}

/// The shape that a signal or frame is resized to.
pub fn adjusted_shape(shape: Shape, channels: usize, options: &ReadOptions) -> FormatResult<Shape> {
    let mut extents = options.resize.map_or(shape, |size| shape.resized(size)).extents();
    let axes = shape.axes();
    if options.max_side.is_some() && axes == 1 {
        return Err(message!([max_side], " is for pictures and clips; leave it out").into());
    }
    let longest = extents[1].max(extents[2]);
    if let Some(side) = options.max_side.filter(|&side| side < longest) {
        extents[1..].iter_mut().for_each(|size| *size = ((*size * side + longest / 2) / longest).max(1));
    }
    if extents != shape.extents() && extents.iter().fold(channels, |n, &size| n.saturating_mul(size)) > MAX_SAMPLES {
        return Err(message!([resize], " asks for too many samples").into());
    }
    Ok(shape.with_extents(extents))
}

/// Resamples one axis with a triangle filter. The filter widens when the axis shrinks, which prevents aliasing.
fn resize(signal: Signal, axis: usize, size: usize) -> Signal {
    let mut extents = signal.shape.extents();
    let length = extents[axis];
    let stride = extents[axis + 1..].iter().product::<usize>();
    if size == length {
        return signal;
    }
    let step = length as f64 / size as f64;
    let mut samples = vec![0.0; signal.samples.len() / length * size];
    let radius = step.max(1.0);
    for index in 0..size {
        let centre = (index as f64 + 0.5) * step - 0.5;
        let sources = (centre - radius).ceil() as usize..length.min((centre + radius) as usize + 1);
        let weight = |source: usize| 1.0 - (source as f64 - centre).abs() / radius;
        let total: f64 = sources.clone().map(weight).sum();
        for (block, out) in signal.samples.chunks_exact(length * stride).zip(samples.chunks_exact_mut(size * stride)) {
            // Summing differences keeps a constant exactly constant.
            let first = &block[sources.start * stride..][..stride];
            let out = &mut out[index * stride..][..stride];
            out.copy_from_slice(first);
            for source in sources.clone().skip(1) {
                let fraction = weight(source) / total;
                let row = &block[source * stride..];
                out.iter_mut()
                    .zip(row)
                    .zip(first)
                    .for_each(|((out, sample), first)| *out += fraction * (sample - first));
            }
        }
    }
    extents[axis] = size;
    Signal { shape: signal.shape.with_extents(extents), samples, ..signal }
}
