//! Finds and subtracts the lines of the mains. Only its frequencies are tried, so no other rhythm is taken for hum.

use std::f64::consts::{PI, TAU};

use dcsc_base::{Complex, Signal};
use dcsc_core::model::Band;
use rayon::prelude::*;
use rustfft::FftPlanner;

use super::spread::Spread;
use super::trace::{Trace, traces};

const MAINS: [f64; 2] = [50.0, 60.0];
const HARMONICS: usize = 20;
/// The mains keep their frequency to this fraction.
const TOLERANCE: f64 = 0.003;
/// The length of a segment of the spectrum.
pub const SEGMENT_SECONDS: f64 = 2.0;
/// A line has this many times the power of all its neighbours. Those reach far enough to include the next line of any
/// rhythm up to alpha, so the harmonics of regular events do not stand out.
const PROMINENCE: f64 = 6.0;
const NEIGHBOURS_HERTZ: f64 = 13.0;
const MIN_NEIGHBOUR_BINS: usize = 8;
/// A line with less than this fraction of a channel's variance does no harm.
const MIN_SHARE: f64 = 0.01;
/// Samples are clipped at this many deviations.
const CLIP: f64 = 5.0;
/// The amplitude and the phase of a line are fitted this often.
const HOP_SECONDS: f64 = 0.5;

/// Welch's spectrum of one channel, which sums to about 1.
fn spectrum(signals: &[&Signal], channel: usize, length: usize) -> Vec<f64> {
    let fft = FftPlanner::new().plan_fft_forward(length);
    let hann: Vec<f64> = (0..length).map(|index| (PI * index as f64 / length as f64).sin().powi(2)).collect();
    let mut powers = vec![0.0; length / 2];
    for segment in signals.iter().filter_map(|signal| signal.planes().nth(channel)).flat_map(|x| x.chunks_exact(length))
    {
        let Some(Spread { centre, deviation, .. }) = Spread::of(segment.into()) else { continue };
        // Events and artefacts are clipped, so the share of a line is that of the noise.
        let clipped = segment.iter().map(|sample| (sample - centre).clamp(-CLIP * deviation, CLIP * deviation));
        let mut values: Vec<Complex<f64>> = clipped.zip(&hann).map(|(sample, hann)| (sample * hann).into()).collect();
        fft.process(&mut values);
        powers.iter_mut().zip(values).for_each(|(power, value)| *power += value.norm_sqr());
    }
    let total = powers.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    powers.into_iter().map(|power| power / total).collect()
}

/// The mains lines that stand out in any channel of the signals, whose baselines have been subtracted.
pub fn lines(signals: &[Signal], sample_rate: f64, band: Band) -> Vec<f64> {
    let longest = signals.iter().map(|signal| signal.shape.volume()).max().unwrap_or(0);
    let length = longest.min((SEGMENT_SECONDS * sample_rate) as usize);
    let bins_per_hertz = length as f64 / sample_rate;
    // With fewer periods in a segment, the fundamental has no neighbours below it.
    if MAINS[0] * bins_per_hertz < 6.0 || 2.0 * MAINS[0] >= sample_rate {
        return Vec::new();
    }
    let signals: Vec<&Signal> = signals.iter().filter(|signal| signal.shape.volume() >= length).collect();
    let spectra: Vec<_> = (0..signals[0].channels()).into_par_iter().map(|c| spectrum(&signals, c, length)).collect();
    // A single segment gives a noisy spectrum, in which many channels would have a peak by chance.
    let segments: usize = signals.iter().map(|signal| signal.shape.volume() / length).sum();
    let prominence = PROMINENCE * (1.0 + 4.0 / segments as f64);
    let stands_out = |frequency: f64| {
        let bin = (frequency * bins_per_hertz).round() as usize;
        // The main lobe of Hann's window is two bins wide.
        let width = 2 + (TOLERANCE * bin as f64).round() as usize;
        let reach = width + MIN_NEIGHBOUR_BINS.max((NEIGHBOURS_HERTZ * bins_per_hertz) as usize);
        let in_channel = |powers: &Vec<f64>| {
            let near = (bin.saturating_sub(reach).max(2)..powers.len().min(bin + reach + 1)).map(|at| (at, powers[at]));
            let peak = |is_line: bool| {
                near.clone().filter(|(at, _)| (at.abs_diff(bin) <= width) == is_line).fold(0.0, |max, at| at.1.max(max))
            };
            peak(true) > (prominence * peak(false)).max(MIN_SHARE / 1.5)
        };
        bin + width < length / 2 && spectra.iter().any(in_channel)
    };
    let harmonics = |mains: f64| (1..=HARMONICS).map(move |harmonic| harmonic as f64 * mains);
    // A tone at the frequency of one harmonic is not hum, unless the band has taken the fundamental.
    let has_hum = |&mains: &f64| match band.contains(mains) {
        true => stands_out(mains),
        false => harmonics(mains).filter(|&line| stands_out(line)).count() > 1,
    };
    MAINS.into_iter().filter(has_hum).flat_map(harmonics).filter(|&line| stands_out(line)).collect()
}

/// A copy of a recording without its hum, and the frequencies of that hum. `None` if it has none, or no sample rate.
pub fn without_hum(signal: &Signal) -> Option<(Signal, Vec<f64>)> {
    let sample_rate = signal.sample_rate().filter(|_| signal.shape.axes() == 1)?;
    let lines =
        Some(lines(std::slice::from_ref(signal), sample_rate, Band::default())).filter(|all| !all.is_empty())?;
    let mut rest = signal.clone();
    traces(&mut rest).for_each(|mut trace| {
        let mut removed = vec![0.0; trace.samples.len()];
        lines.iter().for_each(|&line| subtract(&mut trace, line, sample_rate, &mut removed));
    });
    Some((rest, lines))
}

pub fn hop(sample_rate: f64) -> usize {
    ((HOP_SECONDS * sample_rate) as usize).max(1)
}

/// Fits a·cos ωt + b·sin ωt by least squares under triangular windows, and subtracts the blend of those fits.
pub fn subtract(trace: &mut Trace<'_>, frequency: f64, sample_rate: f64, removed: &mut [f64]) {
    let length = trace.samples.len();
    let hops = (length / hop(sample_rate)).max(1);
    let turn = Complex::cis(TAU * frequency / sample_rate);
    let waves = || {
        let phases = std::iter::successors(Some(Complex::new(1.0, 0.0)), move |phase| Some(phase * turn));
        (0..length).zip(phases).map(move |(index, phase)| {
            let place = (index as f64 + 0.5) * hops as f64 / length as f64;
            (index, phase, place as usize, place - (place as usize) as f64)
        })
    };
    // Clipping keeps an artefact or a strong event from spreading over its window as false hum.
    // Every sample counts for the spread, because a stride could meet the hum at one phase.
    let sample = trace.present(0..length).collect();
    let Some(Spread { centre, deviation, .. }) = Spread::of(sample) else { return };
    let clipped = |index: usize| (trace.samples[index] - centre).clamp(-CLIP * deviation, CLIP * deviation);
    // With u = exp(iωt), these are Σw, Σw·u² and Σw·x·u under each window.
    let mut sums = vec![(0.0, Complex::<f64>::ZERO, Complex::<f64>::ZERO); hops + 1];
    for (index, phase, node, fraction) in waves().filter(|wave| trace.is_present(wave.0)) {
        for (sum, weight) in sums[node..].iter_mut().zip([1.0 - fraction, fraction]) {
            *sum = (sum.0 + weight, sum.1 + weight * phase * phase, sum.2 + weight * clipped(index) * phase);
        }
    }
    // The fit is Re(c̄·u), where c·Σw + c̄·Σw·u² = 2Σw·x·u. A window with less than a period of samples has no fit.
    let solve = |&(weight, square, product): &(f64, Complex<f64>, Complex<f64>)| {
        let determinant = weight * weight - square.norm_sqr();
        let is_posed = weight > sample_rate / frequency && determinant > 0.1 * weight * weight;
        if is_posed { 2.0 * (weight * product - square * product.conj()) / determinant } else { Complex::ZERO }
    };
    let fits: Vec<Complex<f64>> = sums.iter().map(solve).collect();
    for (index, phase, node, fraction) in waves() {
        let fit = fits[node] + fraction * (fits[node + 1] - fits[node]);
        trace.subtract(index, (fit.conj() * phase).re, removed);
    }
}
