//! Reads a sound into memory or, if the sound is too long, into a temporary file.

use std::path::Path;
use std::sync::Arc;

use dcsc_base::{Depth, Error, Medium, Message, Precision, Result, Shape, Signal, limits};
use dcsc_formats::SoundReader;

use super::lazy_signal::{LazySignal, StoredSignal};
use super::resize_and_grey;
use super::sample_file::{SampleFile, SampleLayout};
use crate::options::ReadOptions;

pub fn read(path: &Path, sound: SoundReader, options: &ReadOptions) -> Result<LazySignal> {
    let unreadable = |problem: Message| Error::unreadable(path, problem);
    let SoundReader { sample_rate, channels, depth, length, mut next_block } = sound;
    let declared = limits::check_shape(&[length.unwrap_or(0), channels as u64]).map_err(unreadable)?;
    let pieces = options.pieces.as_ref().filter(|_| !options.resamples());
    let precision = if depth == Depth::Bits(32) { Precision::F64 } else { depth.precision() };
    let mut interleaved = Vec::new();
    let mut file = None;
    let mut count = 0;
    while let Some(block) = next_block().map_err(|problem| unreadable(problem.into()))? {
        count += block.len();
        interleaved.extend(block);
        let expected = limits::check_shape(&[count.max(declared) as u64]).map_err(|text| Error::file(path, text))?;
        let Some(pieces) = pieces.filter(|pieces| expected > pieces.max_samples) else {
            options.check_memory(16 * expected).map_err(|problem| Error::file(path, problem))?;
            continue;
        };
        let file = match &mut file {
            Some(file) => file,
            none => none.insert(SampleFile::temporary(&pieces.folder, precision)?),
        };
        file.write(count - interleaved.len(), &std::mem::take(&mut interleaved))?;
    }
    if count < declared {
        return Err(unreadable(format!("the file is truncated: {count} of {declared} samples are left").into()));
    }
    let shape = Shape::new(&[count / channels]).ok_or_else(|| unreadable("the sound has no samples".into()))?;
    let mut header = Signal::new(&path.display().to_string(), Medium::Sound { sample_rate }, shape, Vec::new());
    header.storage.depth = depth;
    let Some((file, pieces)) = file.map(Arc::new).zip(pieces) else {
        let channel = |channel: usize| interleaved.chunks_exact(channels).map(move |frame| frame[channel]);
        header.samples.reserve_exact(count);
        header.samples.extend((0..channels).flat_map(channel));
        return resize_and_grey::adjust(header, options)
            .map(LazySignal::InMemory)
            .map_err(|problem| unreadable(problem.into()));
    };
    let layout = SampleLayout { first: 0, strides: [1, 0, 0, channels] };
    let max_samples = pieces.max_samples;
    Ok(LazySignal::Stored(StoredSignal { header, channels, file, layout, masks_nan: false, max_samples }))
}
