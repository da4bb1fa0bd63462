//! What a format, or the input's type of integers, would lose of a result.

use std::ops::Range;

use dcsc_base::{Depth, Message, Signal, message, parallel};
use dcsc_formats::Writer;

/// The fraction of a signal's samples that may be clipped to [0, 1] without a warning.
const MAX_CLIPPED_FRACTION: f64 = 0.05;
/// The fraction of a signal's variance by which rounding or clipping to its integers may change it.
const MAX_CHANGE: f64 = 0.01;

/// What a file of this format loses of these signals.
pub fn losses(writer: Writer, signals: &[Signal]) -> impl Iterator<Item = Message> {
    let signal = &signals[0];
    let clipped = || signal.samples.iter().filter(|sample| !(-0.01..=1.01).contains(*sample)).count();
    let is_clipped = !writer.holds_floats
        && !matches!(signal.storage.depth, Depth::Bits(_))
        && clipped() as f64 > MAX_CLIPPED_FRACTION * signal.samples.len() as f64;
    let has_transparency = |signal: &Signal| signal.alpha.iter().flatten().any(|&opacity| opacity < 1.0);
    let floats = || message!([output_type = "float32"], " keeps it in .tif, .npy or .wav");
    let losses = [
        (is_clipped, message!("clips samples to [0, 1]; .npy and .tif keep them")),
        (
            writer.keeps_integers
                && signals
                    .iter()
                    .any(|signal| changes_much(signal, |level, _| (level + 0.5f64.copysign(level)) as i64 as f64)),
            message!("loses much of the result by rounding to the input's integers; ", (floats())),
        ),
        (
            writer.keeps_integers && signals.iter().any(clips_much),
            message!("clips much of the result to the range of the input's integers; ", (floats())),
        ),
        (
            !writer.holds_alpha && signals.iter().any(has_transparency),
            message!("leaves out the alpha channel; .png and .tif keep it"),
        ),
        (
            !writer.holds_sound && signal.storage.details().sound.is_some(),
            message!("leaves out the sound; .mp4 and .mkv keep it"),
        ),
    ];
    let applying = losses.into_iter().filter_map(|(applies, loss)| applies.then_some(loss));
    applying.chain((writer.loss)(signal).map(Message::from))
}

pub fn clips_much(signal: &Signal) -> bool {
    changes_much(signal, |level, [min, max]| level.clamp(min, max))
}

/// Whether `store`, which takes a sample in steps of its integers and their range, changes the signal much.
fn changes_much(signal: &Signal, store: impl Fn(f64, [f64; 2]) -> f64 + Sync) -> bool {
    let Some(scale) = signal.integer_scale() else { return false };
    let first = scale.level(signal.samples[0]);
    let add = |sums: [f64; 3], terms: [f64; 3]| [0, 1, 2].map(|index| sums[index] + terms[index]);
    let terms =
        |level: f64| [level - first, (level - first).powi(2), (level - store(level, [scale.min, scale.max])).powi(2)];
    let of_chunk = |range: Range<usize>| {
        signal.samples[range].iter().map(|&sample| terms(scale.level(sample))).fold([0.0; 3], add)
    };
    let [mean, square, error] = parallel::of_chunks(signal.samples.len(), &of_chunk)
        .fold([0.0; 3], add)
        .map(|sum| sum / signal.samples.len() as f64);
    // A flat picture has no variance, and still differs from its integers by the rounding of floats.
    error > MAX_CHANGE * (square - mean * mean) + 1e-4
}
