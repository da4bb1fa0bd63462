//! Reads a sound into memory or, if the sound is too long, into a temporary file.

use std::path::Path;
use std::sync::Arc;

use dcsc_base::{Depth, Error, Medium, Message, Precision, Result, Shape, Signal, limits};
use dcsc_formats::SoundReader;

use super::lazy_signal::{LazySignal, SampleSource, StoredSignal};
use super::sample_file::{SampleFile, SampleLayout};
use super::{resize_and_grey, stretch};
use crate::options::ReadOptions;

pub fn read(path: &Path, sound: SoundReader, options: &ReadOptions) -> Result<LazySignal> {
    let unreadable = |problem: Message| Error::unreadable(path, problem);
    let SoundReader { sample_rate, channels, depth, length, mut next_block } = sound;
    let declared = limits::check_shape(&[length.unwrap_or(0), channels as u64]).map_err(unreadable)?;
    let pieces = options.pieces.as_ref().filter(|_| !options.resamples());
    let precision = if depth == Depth::Bits(32) { Precision::F64 } else { depth.precision() };
    let wanted = options.seconds.map_or(0..usize::MAX, |seconds| seconds.positions(0.0, sample_rate.into()));
    let [start, end] = [wanted.start, wanted.end].map(|position| position.saturating_mul(channels));
    let mut has_nan = false;
    let mut decoded = 0;
    let mut interleaved = Vec::new();
    let mut file = None;
    let mut count = 0;
    while decoded < end
        && let Some(block) = next_block().map_err(|problem| unreadable(problem.into()))?
    {
        let [from, to] = [start, end].map(|sample| sample.saturating_sub(decoded).min(block.len()));
        decoded += block.len();
        count += to - from;
        has_nan |= block[from..to].iter().any(|sample| sample.is_nan());
        interleaved.extend(&block[from..to]);
        let expected = count.max(declared.min(end).saturating_sub(start));
        limits::check_shape(&[expected as u64]).map_err(|text| Error::file(path, text))?;
        let Some(pieces) = pieces.filter(|_| expected > options.max_held_samples(1)) else {
            options.check_memory(16 * expected).map_err(|problem| Error::file(path, problem))?;
            continue;
        };
        let file = match &mut file {
            Some(file) => file,
            none => none.insert(SampleFile::temporary(&pieces.folder, precision)?),
        };
        file.write(count - interleaved.len(), &std::mem::take(&mut interleaved))?;
    }
    if decoded < declared.min(end) {
        return Err(unreadable(format!("the file is truncated: {decoded} of {declared} samples are left").into()));
    }
    let shape = Shape::new(&[decoded / channels]).ok_or_else(|| unreadable("the sound has no samples".into()))?;
    let mut header = Signal::new(&path.display().to_string(), Medium::Sound { sample_rate }, shape, Vec::new());
    header.storage.depth = depth;
    header.shape = stretch::choose(&mut header, options)?.map_or(shape, |kept| kept.shape);
    let Some(file) = file.map(Arc::new) else {
        let channel = |channel: usize| interleaved.chunks_exact(channels).map(move |frame| frame[channel]);
        header.samples.reserve_exact(count);
        header.samples.extend((0..channels).flat_map(channel));
        header.mask_nan();
        return resize_and_grey::adjust(header, options)
            .map(LazySignal::InMemory)
            .map_err(|problem| unreadable(problem.into()));
    };
    let source = SampleSource::Strided(file, SampleLayout { first: 0, strides: [1, 0, 0, channels] });
    Ok(LazySignal::Stored(StoredSignal { masks_nan: has_nan, ..StoredSignal::new(header, channels, source, options) }))
}
