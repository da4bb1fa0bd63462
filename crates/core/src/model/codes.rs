//! Sparse codes, with the information that is needed to decode them or to resume a run.

use dcsc_base::{Error, Medium, Precision, Result, Shape, Signal, Storage, message};
use serde::{Deserialize, Serialize};

use super::{
    Border, Code, ComplexCode, Components, Dictionary, DictionaryShape, Model, Readings, merge_duplicate_codes,
};

/// The sparse codes of one example: one map of coefficients for each of the K filters.
#[derive(Debug, Clone, PartialEq)]
pub struct CodeMaps {
    #[doc(hidden)]
    pub name: String,
    #[doc(hidden)]
    pub shape: Shape,
    #[doc(hidden)]
    pub codes: Vec<Code>,
    #[doc(hidden)]
    pub border: Border,
    #[doc(hidden)]
    pub normalization: Normalization,
    #[doc(hidden)]
    pub readings: Readings,
}

impl CodeMaps {
    /// Maps of zeros, for a signal that has no name, no border and no preprocessing.
    pub fn zeros(shape: Shape) -> Self {
        let border = Border::with_margins(shape, [0; 3]);
        let (normalization, readings) = Default::default();
        Self { name: String::new(), shape, codes: Vec::new(), border, normalization, readings }
    }

    /// Returns the name of the example.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Returns the shape of each map, including any padding at the border.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// Returns the nonzero coefficients, sorted by filter and then by position. A complex coefficient of filter k is
    /// listed as two real ones, with the filters 2k and 2k + 1. [`Codes::complex_codes`] joins them.
    pub fn codes(&self) -> &[Code] {
        &self.codes
    }
}

/// The parts of a signal that preprocessing removed: input = background + gain·(coded signal).
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Normalization {
    /// One value for each sample of the unpadded signal. Empty if the background is 0 everywhere.
    pub background: Vec<f64>,
    /// One value for each sample of the unpadded signal. Empty if the gain is 1 everywhere.
    pub gain: Vec<f64>,
    /// The fitted outliers in the input's units, one for each sample of the unpadded signal. Empty if the model has none.
    pub outliers: Vec<f64>,
}

impl Normalization {
    /// Multiplies the samples by the gain.
    pub fn apply_gain(&self, samples: &mut [f64]) {
        samples.iter_mut().zip(&self.gain).for_each(|(sample, gain)| *sample *= gain);
    }

    /// Records fitted components in the input's units, and without the border.
    pub fn add_components(&mut self, components: &Components, border: Border) {
        let Components { mut background, mut outliers } = components.map(|values| border.crop(values));
        if !background.is_empty() {
            self.undo(&mut background);
            self.background = background;
        }
        self.apply_gain(&mut outliers);
        self.outliers = outliers;
    }

    /// Undoes the preprocessing: multiplies the samples by the gain and adds the background.
    pub fn undo(&self, samples: &mut [f64]) {
        self.apply_gain(samples);
        samples.iter_mut().zip(&self.background).for_each(|(sample, background)| *sample += background);
    }
}

/// The format that an input had before its channels were matched to those of the dictionary.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct InputFormat {
    pub medium: Medium,
    /// A complex channel counts as two.
    pub channels: usize,
    #[serde(flatten)]
    pub storage: Storage,
}

impl InputFormat {
    pub fn of(signal: &Signal) -> Self {
        Self { medium: signal.medium, channels: signal.channels(), storage: signal.storage.clone() }
    }

    /// The samples or frames per second.
    pub fn rate(&self) -> Option<f64> {
        let frame_rate = self.storage.frame_rate.map(|(frames, seconds)| f64::from(frames) / f64::from(seconds));
        self.medium.sample_rate().or(frame_rate.filter(|rate| rate.is_normal())).or(self.storage.sample_rate)
    }
}

/// The sparse codes of a list of examples.
#[derive(Debug, Clone, PartialEq)]
pub struct Codes {
    #[doc(hidden)]
    pub examples: Vec<CodeMaps>,
    #[doc(hidden)]
    pub filters: usize,
    #[doc(hidden)]
    pub filter_size: Shape,
    #[doc(hidden)]
    pub model: Model,
    /// Whether the codes are complex. The code of filter k is then held as two real ones: its real part with the index
    /// 2k, and its imaginary part with 2k + 1. A part that is zero is left out.
    #[doc(hidden)]
    pub is_complex: bool,
    /// Whether the codes were refitted by least squares.
    #[doc(hidden)]
    pub is_debiased: bool,
    #[doc(hidden)]
    pub channel_groups: Vec<usize>,
    /// The format of each input.
    #[doc(hidden)]
    pub sources: Vec<InputFormat>,
    #[doc(hidden)]
    pub dictionary_fingerprint: String,
    #[doc(hidden)]
    pub precision: Precision,
}

/// Receives the codes of a run part by part, in the order of the inputs.
pub type CodesSink<'a> = &'a mut dyn FnMut(Codes) -> Result<()>;

impl Codes {
    /// Zero codes that treat each signal as an input, for a run whose codes will not be saved.
    pub fn placeholder(signals: &[Signal], dictionary: DictionaryShape) -> Self {
        Self {
            examples: signals.iter().map(|signal| CodeMaps::zeros(signal.shape)).collect(),
            filters: dictionary.filters,
            filter_size: dictionary.filter_size,
            model: Model::plain(0.0),
            is_complex: false,
            is_debiased: false,
            channel_groups: vec![1; signals.len()],
            sources: signals.iter().map(InputFormat::of).collect(),
            dictionary_fingerprint: String::new(),
            precision: Precision::F32,
        }
    }

    /// Wraps codes that were computed elsewhere. Every example has maps of the same `shape`. Coefficients with the
    /// same filter and position are added up.
    pub fn new(dictionary: &Dictionary, shape: Shape, examples: Vec<Vec<Code>>) -> Result<Self> {
        Self::from_real_parts(dictionary, shape, examples, false)
    }

    /// As [`Self::new`], for complex coefficients. They decode to complex signals, even with a real dictionary.
    pub fn new_complex(dictionary: &Dictionary, shape: Shape, examples: Vec<Vec<ComplexCode>>) -> Result<Self> {
        // An index that is too large stays so, without an overflow.
        let split = |code: ComplexCode| ComplexCode { filter: code.filter.min(dictionary.count()), ..code }.split(2);
        let examples = examples.into_iter().map(|codes| codes.into_iter().flat_map(split).collect());
        Self::from_real_parts(dictionary, shape, examples.collect(), true)
    }

    /// `are_split` says whether each filter has two indices, as in complex codes.
    #[doc(hidden)]
    pub fn from_real_parts(
        dictionary: &Dictionary,
        shape: Shape,
        mut examples: Vec<Vec<Code>>,
        are_split: bool,
    ) -> Result<Self> {
        if dictionary.is_complex && !are_split {
            examples.iter_mut().flatten().for_each(|code| code.filter = code.filter.saturating_mul(2));
        }
        let is_complex = are_split || dictionary.is_complex;
        let parts = 1 + usize::from(is_complex);
        let fail = |problem: String| Err(Error::data("the codes", problem));
        let fits = |code: &Code| code.filter < parts * dictionary.count() && code.position < shape.volume();
        if shape.axes() != dictionary.size.axes() || !shape.can_contain(dictionary.size) {
            return fail(format!(
                "the code maps of {shape} must have the same axes as the filters of {}, and be at least as large",
                dictionary.size
            ));
        } else if examples.is_empty() || !examples.iter().flatten().all(|code| fits(code) && code.value.is_finite()) {
            return fail("there is no example, a value is not finite, or an index is out of range".into());
        }
        let axes = ["n", &"tyx"[3 - shape.axes()..], if dictionary.channels() > 1 { "c" } else { "" }].concat();
        let storage =
            Storage { depth: dictionary.precision.into(), is_complex, axes: Some(axes), ..Storage::default() };
        let source = InputFormat { medium: Medium::Array, channels: parts * dictionary.channels(), storage };
        let count = examples.len();
        let maps = |(index, mut codes): (usize, Vec<Code>)| {
            merge_duplicate_codes(&mut codes);
            CodeMaps { name: format!("codes[{index}]"), codes, ..CodeMaps::zeros(shape) }
        };
        Ok(Self {
            examples: examples.into_iter().enumerate().map(maps).collect(),
            is_complex,
            channel_groups: vec![1; count],
            sources: vec![source; count],
            ..Self::join(
                Vec::new(),
                dictionary,
                &Model::plain(dictionary.training().map_or(0.0, |training| training.model.penalty.beta)),
            )
        })
    }

    /// Returns the codes of each example.
    pub fn examples(&self) -> &[CodeMaps] {
        &self.examples
    }

    /// Returns the number of filters, K.
    pub fn filters(&self) -> usize {
        self.filters
    }

    /// Returns whether the coefficients are complex. They are if the signals or the filters are.
    pub fn is_complex(&self) -> bool {
        self.is_complex
    }

    /// The real codes that stand for one coefficient: 2 for complex codes, and otherwise 1.
    #[doc(hidden)]
    pub fn parts(&self) -> usize {
        1 + usize::from(self.is_complex)
    }

    /// The number of filters that [`Code::filter`] counts.
    #[doc(hidden)]
    pub fn real_filters(&self) -> usize {
        self.parts() * self.filters
    }

    /// Returns the nonzero coefficients of one of the [`Self::examples`] as complex numbers, whether or not the codes are
    /// complex. They are sorted by filter and then by position.
    pub fn complex_codes(&self, example: &CodeMaps) -> Vec<ComplexCode> {
        ComplexCode::join(&example.codes, self.parts())
    }

    /// Returns the number of nonzero coefficients in one of the [`Self::examples`].
    pub fn nonzeros_of(&self, example: &CodeMaps) -> usize {
        if self.is_complex { self.complex_codes(example).len() } else { example.codes.len() }
    }

    /// Returns the model with which the codes were found.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Returns the floating-point type in which the codes were computed.
    pub fn precision(&self) -> Precision {
        self.precision
    }

    /// Returns, for each input, the number of consecutive examples that hold its codes. The number is above 1 if a
    /// grey dictionary coded the input's channels separately.
    pub fn channel_groups(&self) -> &[usize] {
        &self.channel_groups
    }

    /// Returns the codes of the examples at `indices`. The channels of an input remain one input only if all of them
    /// are selected, in their original order.
    pub fn select(&self, mut indices: &[usize]) -> Result<Self> {
        let count = self.examples.len();
        if indices.is_empty() || indices.iter().any(|&index| index >= count) {
            return Err(Error::Usage(message!("select at least one of the {count} examples, counting from 0")));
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
            let (size, channels) =
                if is_whole { (group.len(), source.channels) } else { (1, 1 + usize::from(source.storage.is_complex)) };
            channel_groups.push(size);
            sources.push(InputFormat { channels, ..(*source).clone() });
            indices = &indices[size..];
        }
        let dictionary_fingerprint = self.dictionary_fingerprint.clone();
        Ok(Self { examples, channel_groups, sources, dictionary_fingerprint, model: self.model.clone(), ..*self })
    }

    /// Returns the same examples with other coefficients, which are indexed as in [`CodeMaps::codes`]. The names, the
    /// border and what preprocessing removed are kept, so the result decodes to signals like the inputs.
    pub fn replace(&self, examples: Vec<Vec<Code>>) -> Result<Self> {
        let count = self.examples.len();
        if examples.len() != count {
            return Err(Error::data("the maps", format!("there are {}; give {count} example(s)", examples.len())));
        }
        let mut replaced = Self { is_debiased: false, ..self.clone() };
        for (maps, mut codes) in replaced.examples.iter_mut().zip(examples) {
            let fits = |code: &Code| code.filter < self.real_filters() && code.position < maps.shape.volume();
            if !codes.iter().all(|code| fits(code) && code.value.is_finite()) {
                return Err(Error::data("the maps", "a value is not finite, or an index is out of range"));
            }
            merge_duplicate_codes(&mut codes);
            // The readings describe the residual of the old codes.
            (maps.codes, maps.readings) = (codes, Readings::default());
        }
        Ok(replaced)
    }

    /// Sets the codes of all other filters to zero.
    pub fn only_filters(mut self, filters: &[usize]) -> Result<Self> {
        if let Some(filter) = filters.iter().find(|&&filter| filter >= self.filters) {
            let last = self.filters - 1;
            return Err(Error::Usage(message!(
                [only_filters],
                " names filter {filter}; give numbers from 0 to {last}"
            )));
        }
        let parts = self.parts();
        self.examples.iter_mut().for_each(|maps| maps.codes.retain(|code| filters.contains(&(code.filter / parts))));
        Ok(self)
    }

    /// Concatenates the parts. If there are no parts, as on every MPI rank except the first, the result has no
    /// examples.
    pub fn join(parts: Vec<Self>, dictionary: &Dictionary, model: &Model) -> Self {
        let mut parts = parts.into_iter();
        let mut all = parts.next().unwrap_or_else(|| Self {
            examples: Vec::new(),
            filters: dictionary.count(),
            filter_size: dictionary.size,
            model: model.clone(),
            is_complex: dictionary.is_complex,
            is_debiased: false,
            channel_groups: Vec::new(),
            sources: Vec::new(),
            dictionary_fingerprint: dictionary.fingerprint(),
            precision: dictionary.precision,
        });
        parts.for_each(|part| all.append(part));
        all
    }

    /// Adds the examples of `later`, which were coded with the same dictionary and options.
    pub fn append(&mut self, mut later: Self) {
        self.examples.append(&mut later.examples);
        self.channel_groups.append(&mut later.channel_groups);
        self.sources.append(&mut later.sources);
    }

    /// Stores the codes of each example, with the dictionary and the β that they were found with.
    pub fn fill(&mut self, codes: impl Iterator<Item = Vec<Code>>, dictionary: &Dictionary, beta: f64) {
        self.examples.iter_mut().zip(codes).for_each(|(maps, codes)| maps.codes = codes);
        self.model.penalty.beta = beta;
        self.dictionary_fingerprint = dictionary.fingerprint();
    }

    /// Returns the number of nonzero coefficients in all examples.
    pub fn nonzeros(&self) -> usize {
        self.examples.iter().map(|example| self.nonzeros_of(example)).sum()
    }

    /// Returns the fraction of all coefficients that are not zero.
    pub fn density(&self) -> f64 {
        let positions: f64 = self.examples.iter().map(|example| example.shape.volume() as f64).sum();
        self.nonzeros() as f64 / (positions * self.filters as f64)
    }
}
