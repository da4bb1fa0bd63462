use serde::{Deserialize, Serialize};

use super::{Border, Boundary, Dictionary, Medium, Precision, Preprocessing, Shape, Storage};
use crate::error::{Error, Result};

/// One nonzero coefficient.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Code {
    pub filter: usize,
    /// The row-major index into the example's shape.
    pub position: usize,
    pub value: f64,
}

impl Code {
    pub fn new(filter: usize, position: usize, value: f64) -> Self {
        Self { filter, position, value }
    }
}

/// The K sparse maps of one example.
#[derive(Debug, Clone, PartialEq)]
pub struct CodeMaps {
    pub(crate) name: String,
    pub(crate) shape: Shape,
    pub(crate) codes: Vec<Code>,
    pub(crate) border: Border,
    pub(crate) normalization: Normalization,
}

impl CodeMaps {
    pub fn name(&self) -> &str {
        &self.name
    }

    /// With any padded border.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// Sorted by filter, then position.
    pub fn codes(&self) -> &[Code] {
        &self.codes
    }
}

/// What preprocessing took from a signal: the input is background + gain·(what was coded). Each has
/// a value for each sample inside the border, or is empty for all 0 and all 1.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Normalization {
    pub background: Vec<f64>,
    pub gain: Vec<f64>,
}

impl Normalization {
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
pub struct InputFormat {
    pub medium: Medium,
    pub channels: usize,
    #[serde(flatten)]
    pub storage: Storage,
}

/// The sparse codes of a list of examples.
#[derive(Debug, Clone, PartialEq)]
pub struct Codes {
    pub(crate) examples: Vec<CodeMaps>,
    pub(crate) filters: usize,
    pub(crate) filter_size: Shape,
    pub(crate) beta: f64,
    pub(crate) preprocessing: Preprocessing,
    pub(crate) boundary: Boundary,
    pub(crate) channel_groups: Vec<usize>,
    /// For each input.
    pub(crate) sources: Vec<InputFormat>,
    pub(crate) dictionary_fingerprint: String,
    pub(crate) precision: Precision,
}

impl Codes {
    /// Codes that were found elsewhere, for maps of one `shape`. Those at one place add up.
    pub fn new(dictionary: &Dictionary, shape: Shape, examples: Vec<Vec<Code>>) -> Result<Self> {
        let fail = |problem: String| Err(Error::data("the codes", problem));
        let fits = |code: &Code| code.filter < dictionary.count() && code.position < shape.volume();
        if shape.axes() != dictionary.size.axes() || !shape.holds(dictionary.size) {
            return fail(format!("their maps of {shape} do not hold the dictionary's filters of {}", dictionary.size));
        } else if examples.is_empty() || !examples.iter().flatten().all(|code| fits(code) && code.value.is_finite()) {
            return fail("they have no example, a value that is not finite, or an index that is out of range".into());
        }
        let axes = ["n", &"tyx"[3 - shape.axes()..], if dictionary.channels > 1 { "c" } else { "" }].concat();
        let storage = Storage { depth: dictionary.precision.into(), axes: Some(axes), ..Storage::default() };
        let source = InputFormat { medium: Medium::Array, channels: dictionary.channels, storage };
        let count = examples.len();
        let maps = |(index, mut codes): (usize, Vec<Code>)| {
            merge(&mut codes);
            let name = format!("codes[{index}]");
            let border = Border::with_margins(shape, [0; 3]);
            CodeMaps { name, shape, codes, border, normalization: Normalization::default() }
        };
        Ok(Self {
            examples: examples.into_iter().enumerate().map(maps).collect(),
            channel_groups: vec![1; count],
            sources: vec![source; count],
            ..Self::join(Vec::new(), dictionary, dictionary.training().map_or(0.0, |training| training.beta))
        })
    }

    pub fn examples(&self) -> &[CodeMaps] {
        &self.examples
    }

    /// K.
    pub fn filters(&self) -> usize {
        self.filters
    }

    pub fn beta(&self) -> f64 {
        self.beta
    }

    pub fn preprocessing(&self) -> Preprocessing {
        self.preprocessing
    }

    pub fn boundary(&self) -> Boundary {
        self.boundary
    }

    /// The width that the values were found in.
    pub fn precision(&self) -> Precision {
        self.precision
    }

    /// For each input, how many consecutive examples it became: more than one where a grey
    /// dictionary coded its channels one by one.
    pub fn channel_groups(&self) -> &[usize] {
        &self.channel_groups
    }

    /// These examples. An input's channels stay one input if all are taken, in their order.
    pub fn select(&self, mut indices: &[usize]) -> Result<Self> {
        let count = self.examples.len();
        if indices.is_empty() || indices.iter().any(|&index| index >= count) {
            return Err(Error::Usage(format!("select at least one of the {count} examples, counting from 0")));
        }
        let mut inputs = Vec::new();
        let mut end = 0;
        for (source, &size) in self.sources.iter().zip(&self.channel_groups) {
            inputs.extend(std::iter::repeat_n((source, end..end + size), size));
            end += size;
        }
        let examples = indices.iter().map(|&index| self.examples[index].clone()).collect();
        let mut channel_groups = Vec::new();
        let mut sources = Vec::new();
        while let Some(&first) = indices.first() {
            let (source, group) = &inputs[first];
            let is_whole = indices.iter().take(group.len()).copied().eq(group.clone());
            let (size, channels) = if is_whole { (group.len(), source.channels) } else { (1, 1) };
            channel_groups.push(size);
            sources.push(InputFormat { channels, ..(*source).clone() });
            indices = &indices[size..];
        }
        let dictionary_fingerprint = self.dictionary_fingerprint.clone();
        Ok(Self { examples, channel_groups, sources, dictionary_fingerprint, ..*self })
    }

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

/// Sorts codes, adds up those at one place, and drops the zeros.
pub fn merge(codes: &mut Vec<Code>) {
    codes.sort_unstable_by_key(|code| (code.filter, code.position, code.value.to_bits()));
    codes.dedup_by(|later, first| {
        let are_twins = (later.filter, later.position) == (first.filter, first.position);
        first.value += if are_twins { later.value } else { 0.0 };
        are_twins
    });
    codes.retain(|code| code.value != 0.0);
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
