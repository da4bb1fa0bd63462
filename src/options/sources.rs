//! Where the initial filters and the masks come from.

use std::path::PathBuf;

use dcsc_base::Array;
use dcsc_core::model::Dictionary;

/// The dictionary that learning starts from.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "a run has only one, and a box would be inconvenient for callers")]
pub enum Start {
    /// Random filters.
    Random,
    /// Patches of the signals.
    Patches,
    /// A given dictionary, which also sets the number and the size of the filters.
    Dictionary(Dictionary),
}

/// Where the samples' weights come from.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum MaskSource {
    /// A file or folder with one mask for all inputs, or one mask for each input.
    File(PathBuf),
    /// Masks in an array. The array has the input's axes, but may leave out `n`, `c` or `t`.
    Array(Array),
    /// Each picture's opacity.
    Alpha,
    /// 0 for each NaN, else 1.
    Nan,
}
