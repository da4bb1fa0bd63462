use super::{Precision, Preprocessing, Shape};

/// One nonzero coefficient.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Code {
    pub filter: usize,
    /// The row-major index into the example's shape.
    pub position: usize,
    pub value: f64,
}

/// The K sparse maps of one example.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct CodeMaps {
    pub name: String,
    pub shape: Shape,
    /// Sorted by filter, then position.
    pub codes: Vec<Code>,
}

/// The sparse codes of a list of examples.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Codes {
    pub examples: Vec<CodeMaps>,
    /// K.
    pub filters: usize,
    pub beta: f64,
    pub preprocessing: Preprocessing,
    /// For each input, how many consecutive examples it became: more than one where a grey
    /// dictionary coded its channels one by one.
    pub channel_groups: Vec<usize>,
    pub(crate) dictionary_fingerprint: String,
    pub(crate) precision: Precision,
}

impl Codes {
    pub fn nonzeros(&self) -> usize {
        self.examples.iter().map(|example| example.codes.len()).sum()
    }

    /// The share of all coefficients that are not zero.
    pub fn density(&self) -> f64 {
        let positions: f64 = self.examples.iter().map(|example| example.shape.volume() as f64).sum();
        self.nonzeros() as f64 / (positions * self.filters as f64)
    }
}
