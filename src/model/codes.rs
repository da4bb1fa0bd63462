use serde::{Deserialize, Serialize};

use super::{Border, Boundary, Dictionary, Medium, Precision, Preprocessing, Shape, Storage};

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
    /// With any padded border.
    pub shape: Shape,
    /// Sorted by filter, then position.
    pub codes: Vec<Code>,
    pub(crate) border: Border,
    pub(crate) removed: Removed,
}

/// What preprocessing took from a signal: the input is background + gain·(what was coded). Each has
/// a value for each sample inside the border, or is empty for all 0 and all 1.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Removed {
    pub background: Vec<f64>,
    pub gain: Vec<f64>,
}

impl Removed {
    pub fn amplify(&self, samples: &mut [f64]) {
        samples.iter_mut().zip(&self.gain).for_each(|(sample, gain)| *sample *= gain);
    }

    pub fn put_back(&self, samples: &mut [f64]) {
        self.amplify(samples);
        samples.iter_mut().zip(&self.background).for_each(|(sample, background)| *sample += background);
    }
}

/// What an input was before its channels were matched to the dictionary's.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Source {
    pub medium: Medium,
    pub channels: usize,
    #[serde(flatten)]
    pub storage: Storage,
}

/// The sparse codes of a list of examples.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Codes {
    pub examples: Vec<CodeMaps>,
    /// K.
    pub filters: usize,
    pub(crate) filter_size: Shape,
    pub beta: f64,
    pub preprocessing: Preprocessing,
    pub boundary: Boundary,
    /// For each input, how many consecutive examples it became: more than one where a grey
    /// dictionary coded its channels one by one.
    pub channel_groups: Vec<usize>,
    /// For each input.
    pub(crate) sources: Vec<Source>,
    pub(crate) dictionary_fingerprint: String,
    pub(crate) precision: Precision,
}

impl Codes {
    /// All parts as one. Where there are none, as on any rank but the first, it has no examples.
    pub(crate) fn join(parts: Vec<Self>, dictionary: &Dictionary, beta: f64) -> Self {
        let mut parts = parts.into_iter();
        let mut all = parts.next().unwrap_or_else(|| Self {
            examples: Vec::new(),
            filters: dictionary.count(),
            filter_size: dictionary.size,
            beta,
            preprocessing: Preprocessing::None,
            boundary: Boundary::default(),
            channel_groups: Vec::new(),
            sources: Vec::new(),
            dictionary_fingerprint: dictionary.fingerprint(),
            precision: dictionary.precision,
        });
        parts.for_each(|part| all.append(part));
        all
    }

    /// Adds the examples of `later`, which were coded with the same dictionary and options.
    pub(crate) fn append(&mut self, mut later: Self) {
        self.examples.append(&mut later.examples);
        self.channel_groups.append(&mut later.channel_groups);
        self.sources.append(&mut later.sources);
    }

    pub fn nonzeros(&self) -> usize {
        self.examples.iter().map(|example| example.codes.len()).sum()
    }

    /// The share of all coefficients that are not zero.
    pub fn density(&self) -> f64 {
        let positions: f64 = self.examples.iter().map(|example| example.shape.volume() as f64).sum();
        self.nonzeros() as f64 / (positions * self.filters as f64)
    }
}

/// What a coder keeps beside its codes, for each signal and at the solver's scale. With it a run
/// goes on to the bit.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct CoderState {
    /// The codes one step before. The working set lists all of its entries here, zeros too.
    pub earlier: Vec<Vec<Code>>,
    /// λ, the v of ADMM's split of a mask, and the published dictionary step's γ. Each is all signals
    /// in turn, with axes `c [t] [y] x`, or is empty where it is not in use.
    pub lambda: Vec<f64>,
    pub split: Vec<f64>,
    pub gamma: Vec<f64>,
}
