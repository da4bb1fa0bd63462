//! `decode`: rebuilds signals from their codes.

use dcsc_base::{Error, Message, Result, Signal, limits};
use dcsc_core::model::{CodeMaps, Codes, Dictionary};
use rayon::prelude::*;

const SIZE_MISMATCH: &str = "their sizes do not fit the dictionary or each other; encode again";

fn fail(problem: impl Into<Message>) -> Error {
    Error::data("the codes", problem)
}

/// Checks that the codes belong to the dictionary, and that their sizes agree.
pub(super) fn check_codes(codes: &Codes, dictionary: &Dictionary) -> Result<()> {
    if codes.dictionary_fingerprint != dictionary.fingerprint() {
        return Err(fail(
            "they were found with another dictionary; pass that dictionary, or encode again with this one",
        ));
    }
    let fits = |maps: &CodeMaps| {
        let lengths = [0, dictionary.channels * maps.border.inner.volume()];
        (maps.shape == maps.border.outer && maps.shape.can_contain(dictionary.size))
            && [&maps.normalization.background, &maps.normalization.gain]
                .iter()
                .all(|values| lengths.contains(&values.len()))
            && maps.codes.iter().all(|code| code.filter < dictionary.count() && code.position < maps.shape.volume())
    };
    let groups = &codes.channel_groups;
    if !codes.examples.iter().all(fits)
        || groups.len() != codes.sources.len()
        || groups.contains(&0)
        || groups.iter().sum::<usize>() != codes.examples.len()
    {
        return Err(fail(SIZE_MISMATCH));
    }
    Ok(())
}

/// Rebuilds the inputs for which `codes` were found, and undoes their preprocessing.
///
/// `dictionary` must be the dictionary with which the codes were found.
pub fn decode(codes: &Codes, dictionary: &Dictionary) -> Result<Vec<Signal>> {
    check_codes(codes, dictionary)?;
    let groups = &codes.channel_groups;
    let positions = codes.examples.iter().map(|maps| maps.shape.volume() as u64).fold(0, u64::saturating_add);
    limits::check_values(&[positions, dictionary.channels as u64]).map_err(fail)?;
    let rebuild = |maps: &CodeMaps| {
        let mut samples = maps.border.crop(&dictionary.synthesize(maps.shape, &maps.codes));
        maps.normalization.undo(&mut samples);
        samples
    };
    let mut rebuilt = codes.examples.iter().zip(codes.examples.par_iter().map(rebuild).collect::<Vec<_>>());
    let mut signals = Vec::new();
    for (source, &count) in codes.sources.iter().zip(groups) {
        let (maps, planes): (Vec<_>, Vec<_>) = rebuilt.by_ref().take(count).unzip();
        let signal = Signal::new(&maps[0].name, source.medium, maps[0].border.inner, planes.concat());
        let is_whole = maps.iter().all(|other| other.border == maps[0].border) && codes.filters == dictionary.count();
        let signal = Some(signal).filter(|_| is_whole).map(|signal| with_channels(signal, source.channels));
        let signal = signal.filter(|signal| signal.channels() == source.channels).ok_or_else(|| fail(SIZE_MISMATCH))?;
        signals.push(Signal { storage: source.storage.clone(), ..signal });
    }
    Ok(signals)
}

/// Converts between one grey channel and three equal channels, to give a signal its original number of `channels`.
pub fn with_channels(signal: Signal, channels: usize) -> Signal {
    match (signal.channels(), channels) {
        (1, 3) => signal.select(&[0; 3]),
        (3, 1) => {
            let mean = |at: usize| signal.planes().map(|plane| plane[at]).sum::<f64>() / 3.0;
            signal.with_samples((0..signal.shape.volume()).map(mean).collect())
        }
        _ => signal,
    }
}
