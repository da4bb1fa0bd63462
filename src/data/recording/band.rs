//! A zero-phase band-pass: Butterworth filters of the second order that run forwards and then backwards.

use std::f64::consts::{PI, SQRT_2};

use dcsc_core::model::Band;

use super::trace::Trace;

/// The response to an impulse falls by a factor of 1e4 within this many periods of the lower end.
const PERIODS: f64 = 2.1;

/// y = (b₀ + b₁q + b₂q²) / (1 + a₁q + a₂q²)·x, where q is a delay by one sample.
#[derive(Clone, Copy)]
struct Biquad {
    b: [f64; 3],
    a: [f64; 2],
    state: [f64; 2],
}

impl Biquad {
    /// The bilinear transform, with the corner at this fraction of the sample rate. Without a corner, all passes.
    fn new(corner: Option<f64>, is_highpass: bool) -> Self {
        let Some(k) = corner.map(|corner| (PI * corner).tan()) else {
            return Self { b: [1.0, 0.0, 0.0], a: [0.0; 2], state: [0.0; 2] };
        };
        let divisor = 1.0 + SQRT_2 * k + k * k;
        let b = if is_highpass { [1.0, -2.0, 1.0] } else { [k * k, 2.0 * k * k, k * k] };
        let a = [2.0 * (k * k - 1.0), 1.0 - SQRT_2 * k + k * k];
        Self { b: b.map(|b| b / divisor), a: a.map(|a| a / divisor), state: [0.0; 2] }
    }

    #[inline]
    fn next(&mut self, x: f64) -> f64 {
        let y = self.b[0] * x + self.state[0];
        self.state = [self.b[1] * x + self.state[1] - self.a[0] * y, self.b[2] * x - self.a[1] * y];
        y
    }
}

pub fn reach(band: Band, sample_rate: f64) -> usize {
    band.low.or(band.high).map_or(0, |lowest| (PERIODS * sample_rate / lowest).min(1e9) as usize)
}

/// Missing samples must have been filled. They become 0 again.
pub fn pass(trace: Trace<'_>, band: Band, sample_rate: f64) {
    let length = trace.samples.len();
    let margin = reach(band, sample_rate).min(length - 1);
    // A mirror image continues the signal without a step, and without carrying the noise of one sample into the margin.
    let (before, after) = (&trace.samples[1..=margin], &trace.samples[length - 1 - margin..length - 1]);
    let mut line: Vec<f64> = before.iter().rev().chain(&*trace.samples).chain(after.iter().rev()).copied().collect();
    for _ in 0..2 {
        let [mut highpass, mut lowpass] = [(band.low, true), (band.high, false)]
            .map(|(corner, is_highpass)| Biquad::new(corner.map(|corner| corner / sample_rate), is_highpass));
        // The filters start as if the first sample had always been there.
        let first = line[0];
        let level = if band.low.is_some() { 0.0 } else { first };
        line.iter_mut().for_each(|sample| *sample = lowpass.next(highpass.next(*sample - first)) + level);
        line.reverse();
    }
    for (index, &sample) in line[margin..][..length].iter().enumerate() {
        trace.samples[index] = if trace.is_present(index) { sample } else { 0.0 };
    }
}
