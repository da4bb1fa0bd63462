//! A problem without its samples ([`ProblemSpec`]), and with them ([`Problem`]).

use dcsc_base::{Shape, Signal};

use super::{
    Blocks, Border, Boundary, CodeWeights, ComponentWeights, Dictionary, InputInfo, Penalty, Schedule, SignalStats,
    WeightLayout,
};

/// The sizes of a dictionary.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DictionaryShape {
    /// K.
    pub filters: usize,
    /// J, or 2J planes for complex filters.
    pub channels: usize,
    pub filter_size: Shape,
}

impl DictionaryShape {
    pub fn of(dictionary: &Dictionary) -> Self {
        Self { filters: dictionary.count(), channels: dictionary.channels, filter_size: dictionary.size }
    }

    /// The shape of the real filters that stand for these, if the codes are complex.
    pub fn real_form(self, blocks: Blocks) -> Self {
        Self { filters: blocks.parts * self.filters, ..self }
    }

    /// The taps of one filter, over all channels.
    pub fn taps(&self) -> usize {
        self.channels * self.filter_size.volume()
    }
}

/// The sizes of one rank's examples as the solver gets them: with their borders, and with the dictionary's channels.
#[derive(Debug, Clone, Copy)]
pub struct ExampleSizes {
    pub count: usize,
    pub largest: Shape,
    /// The sum over all examples.
    pub positions: usize,
    /// The most positions of one input that are in memory together. One input, such as an array, can hold many examples.
    pub max_input_positions: usize,
    pub has_one_shape: bool,
}

impl ExampleSizes {
    /// The sizes that inputs will have after preprocessing.
    pub fn of_inputs(
        inputs: impl Iterator<Item = InputInfo>,
        dictionary: DictionaryShape,
        blocks: Blocks,
        boundary: Boundary,
    ) -> Self {
        let mut sizes = Self {
            count: 0,
            largest: dictionary.filter_size,
            positions: 0,
            max_input_positions: 0,
            has_one_shape: true,
        };
        let mut first_shape = None;
        for input in inputs {
            let padded = Border::new(boundary, input.shape, dictionary.filter_size).outer;
            // A dictionary of one channel takes each channel as an example.
            let channels = input.channels / (1 + usize::from(input.is_complex));
            let copies = if dictionary.channels == blocks.parts { channels.max(blocks.joined) } else { 1 };
            let growth = padded.volume() as f64 / input.shape.volume() as f64;
            let grown = |positions: usize| (growth * (copies * positions) as f64).round() as usize;
            if first_shape.is_none() || padded.volume() >= sizes.largest.volume() {
                sizes.largest = padded;
            }
            sizes.count += copies * input.examples;
            sizes.positions += grown(input.positions);
            sizes.max_input_positions = sizes.max_input_positions.max(grown(input.held_positions));
            sizes.has_one_shape &= input.shape == *first_shape.get_or_insert(input.shape)
                && input.positions == input.examples * input.shape.volume();
        }
        sizes
    }

    /// One example for each shape. There must be at least one.
    pub fn of_shapes(shapes: &[Shape]) -> Self {
        let largest = *shapes.iter().max_by_key(|shape| shape.volume()).expect("there is an example");
        Self {
            count: shapes.len(),
            largest,
            positions: shapes.iter().map(Shape::volume).sum(),
            max_input_positions: largest.volume(),
            has_one_shape: shapes.iter().all(|&shape| shape == largest),
        }
    }
}

/// What a coder must support, as far as the options alone decide that.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Requirements {
    /// Only the presence of each term counts here. β may not be known yet, so each coding step brings its own penalty.
    pub penalty: Penalty,
    /// In a [`Problem`], the weights are at the scale of its signals.
    pub components: ComponentWeights,
    pub schedule: Schedule,
    pub has_fixed_rho: bool,
}

/// All that is needed to plan a job and to allocate its backends. It holds no samples.
#[derive(Debug, Clone)]
pub struct ProblemSpec {
    /// The real filters that a backend holds.
    pub dictionary: DictionaryShape,
    pub examples: ExampleSizes,
    pub weights: WeightLayout,
    pub requirements: Requirements,
    /// Whether the dictionary will change. If not, a backend need not prepare for that.
    pub learns: bool,
    /// Whether a working set admits no code whose filter wraps round an edge. In a run that is cut short, such codes would
    /// carry a change from one edge to the opposite one.
    pub has_open_edges: bool,
    // The fields below cover all batches and ranks, so that each batch takes the steps that the whole problem would.
    /// The positions that are solved together.
    pub total_positions: usize,
    /// The distinct shapes of all batches, if there is more than one backend.
    pub all_shapes: Vec<Shape>,
    /// The mean of w², if any signal has a mask w. It is 1 until the masks have been read.
    pub mean_squared_mask: Option<f64>,
}

impl ProblemSpec {
    /// A plain ℓ1 problem without a mask, for the fast schedule.
    pub fn new(dictionary: DictionaryShape, examples: ExampleSizes) -> Self {
        Self {
            dictionary,
            examples,
            weights: WeightLayout::Uniform,
            requirements: Requirements::default(),
            learns: true,
            has_open_edges: false,
            total_positions: examples.positions,
            all_shapes: Vec::new(),
            mean_squared_mask: None,
        }
    }

    /// As [`Self::new`], with the sizes and masks of these signals.
    pub fn of_signals(signals: &[Signal], filters: usize, filter_size: Shape) -> Self {
        let dictionary = DictionaryShape { filters, channels: signals[0].channels(), filter_size };
        let spec = Self::new(dictionary, ExampleSizes::of_shapes(&shapes(signals)));
        let is_masked = signals.iter().any(|signal| signal.mask.is_some());
        if is_masked { spec.with_stats(&SignalStats::of(signals)) } else { spec }
    }

    /// Takes the positions and the masks from `stats`, which cover all batches and ranks.
    pub fn with_stats(self, stats: &SignalStats) -> Self {
        let mean_squared_mask = (stats.masked_examples > 0.0).then(|| stats.squared_weights / stats.samples);
        Self { total_positions: stats.positions as usize, mean_squared_mask, ..self }
    }

    pub fn blocks(&self) -> Blocks {
        self.requirements.penalty.blocks
    }

    /// The real or complex filters that are learned.
    pub fn learned_dictionary(&self) -> DictionaryShape {
        DictionaryShape { filters: self.dictionary.filters / self.blocks().parts, ..self.dictionary }
    }

    /// Whether learning needs the backend for batches even if one is enough. Only that backend ties the real filters of a
    /// complex one, and keeps the components with the codes.
    pub fn learns_in_batches(&self) -> bool {
        self.blocks().is_complex() || self.requirements.components.has_any()
    }

    pub fn is_masked(&self) -> bool {
        self.mean_squared_mask.is_some()
    }

    /// σ, the step of ADMM's splitting of the mask. It is 1 without a mask, and 10 with 80% of the samples missing.
    pub fn sigma(&self) -> f64 {
        self.mean_squared_mask.map_or(1.0, |mean| mean.max(1e-3).powf(-1.4))
    }

    /// The number of codes, zero or not.
    pub fn coefficients(&self) -> f64 {
        self.dictionary.filters as f64 * self.total_positions as f64
    }
}

/// The data that one backend holds: the whole problem, or one batch of it.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub spec: &'a ProblemSpec,
    /// The signals have the dictionary's channels and number of axes, in any mix of shapes.
    pub signals: &'a [Signal],
    pub weights: &'a CodeWeights,
}

pub fn shapes(signals: &[Signal]) -> Vec<Shape> {
    signals.iter().map(Signal::shape).collect()
}

/// Each distinct shape, in order of first appearance, with the indices at which it appears.
pub fn group_by_shape(shapes: &[Shape]) -> Vec<(Shape, Vec<usize>)> {
    let mut groups: Vec<(Shape, Vec<usize>)> = Vec::new();
    for (index, &shape) in shapes.iter().enumerate() {
        match groups.iter_mut().find(|(known, _)| *known == shape) {
            Some((_, members)) => members.push(index),
            None => groups.push((shape, vec![index])),
        }
    }
    groups
}
