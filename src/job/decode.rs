use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::limits;
use crate::model::{CodeMaps, Codes, Dictionary, Signal};

const MISFIT: &str = "their sizes do not fit the dictionary or each other; encode again";

/// Rebuilds the inputs that `codes` were found for, with what preprocessing took from them put back.
/// `dictionary` must be the very one that they were found with.
pub fn decode(codes: &Codes, dictionary: &Dictionary) -> Result<Vec<Signal>> {
    let fail = |problem: &str| Error::data("the codes", problem);
    if codes.dictionary_fingerprint != dictionary.fingerprint() {
        return Err(fail("they were found with another dictionary; pass that one, or encode again with this one"));
    }
    let fits = |maps: &CodeMaps| {
        let lengths = [0, dictionary.channels * maps.border.inner.volume()];
        (maps.shape == maps.border.outer && maps.shape.holds(dictionary.size))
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
        return Err(fail(MISFIT));
    }
    let positions = codes.examples.iter().map(|maps| maps.shape.volume() as u64).fold(0, u64::saturating_add);
    limits::values(&[positions, dictionary.channels as u64]).map_err(|problem| fail(&problem))?;
    let rebuild = |maps: &CodeMaps| {
        let mut samples = maps.border.crop(&dictionary.synthesize(maps.shape, &maps.codes));
        maps.normalization.put_back(&mut samples);
        samples
    };
    let mut rebuilt = codes.examples.iter().zip(codes.examples.par_iter().map(rebuild).collect::<Vec<_>>());
    let mut signals = Vec::new();
    for (source, &count) in codes.sources.iter().zip(groups) {
        let (maps, planes): (Vec<_>, Vec<_>) = rebuilt.by_ref().take(count).unzip();
        let signal = Signal::new(&maps[0].name, source.medium, maps[0].border.inner, planes.concat());
        let is_whole = maps.iter().all(|other| other.border == maps[0].border) && codes.filters == dictionary.count();
        let signal = Some(signal).filter(|_| is_whole).map(|signal| with_channels(signal, source.channels));
        let signal = signal.filter(|signal| signal.channels() == source.channels).ok_or_else(|| fail(MISFIT))?;
        signals.push(Signal { storage: source.storage.clone(), ..signal });
    }
    Ok(signals)
}

/// Undoes the widening of a grey picture, or the narrowing of one whose three channels were equal.
pub(crate) fn with_channels(signal: Signal, channels: usize) -> Signal {
    match (signal.channels(), channels) {
        (1, 3) => signal.select(&[0; 3]),
        (3, 1) => {
            let mean = |at: usize| signal.planes().map(|plane| plane[at]).sum::<f64>() / 3.0;
            signal.with_samples((0..signal.shape.volume()).map(mean).collect())
        }
        _ => signal,
    }
}
