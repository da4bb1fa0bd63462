//! `decode`: rebuilds signals from their codes.

use std::borrow::Cow;

use dcsc_base::{Error, Message, Result, Signal, limits};
use dcsc_core::model::{CodeMaps, Codes, Dictionary, SIZE_MISMATCH};
use rayon::prelude::*;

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
        let lengths = [0, dictionary.channels() * codes.parts() * maps.border.inner.volume()];
        (maps.shape == maps.border.outer && maps.shape.can_contain(dictionary.size))
            && [&maps.normalization.background, &maps.normalization.gain, &maps.normalization.outliers]
                .iter()
                .all(|values| lengths.contains(&values.len()))
            && maps.codes.iter().all(|code| code.filter < codes.real_filters() && code.position < maps.shape.volume())
    };
    let groups = &codes.channel_groups;
    if !codes.examples.iter().all(fits)
        || codes.filters != dictionary.count()
        || codes.parts() < dictionary.parts()
        || groups.len() != codes.sources.len()
        || groups.contains(&0)
        || groups.iter().sum::<usize>() != codes.examples.len()
    {
        return Err(fail(SIZE_MISMATCH));
    }
    Ok(())
}

/// The real filters that the indices in `codes` refer to.
pub(super) fn real_filters<'a>(codes: &Codes, dictionary: &'a Dictionary) -> Cow<'a, Dictionary> {
    if codes.is_complex { Cow::Owned(dictionary.real_form()) } else { Cow::Borrowed(dictionary) }
}

/// Rebuilds the inputs for which `codes` were found, and undoes their preprocessing. It adds a fitted background, and
/// leaves out the outliers.
///
/// `dictionary` must be the dictionary with which the codes were found.
pub fn decode(codes: &Codes, dictionary: &Dictionary) -> Result<Vec<Signal>> {
    check_codes(codes, dictionary)?;
    let dictionary = real_filters(codes, dictionary);
    let positions = codes.examples.iter().map(|maps| maps.shape.volume() as u64).fold(0, u64::saturating_add);
    limits::check_values(&[positions, dictionary.channels as u64]).map_err(fail)?;
    let rebuild = |maps: &CodeMaps| {
        let mut samples = dictionary.synthesize(maps.shape, &maps.codes);
        if maps.border.inner != maps.border.outer {
            samples = maps.border.crop(&samples);
        }
        maps.normalization.undo(&mut samples);
        samples
    };
    codes.to_signals(codes.examples.par_iter().map(rebuild).collect())
}
