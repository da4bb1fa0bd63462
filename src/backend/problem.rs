use super::CodeWeights;
use crate::model::{Shape, Signal, SignalStats};

/// The sizes of a problem, and its data.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    /// All with the same number of channels and axes, in any mix of shapes. They may be only a
    /// part of the problem, or none of it.
    pub signals: &'a [Signal],
    pub channels: usize,
    pub filters: usize,
    pub filter_size: Shape,
    pub weights: &'a CodeWeights,
    /// Whether the penalty will have groups.
    pub grouped: bool,
    /// These are of the whole problem, so that its parts take the very steps that it would.
    pub positions: usize,
    /// Beside those of `signals`.
    pub other_shapes: &'a [Shape],
    /// The mean of w², if any signal has a mask.
    pub squared_weight: Option<f64>,
}

impl<'a> Problem<'a> {
    pub fn new(signals: &'a [Signal], filters: usize, filter_size: Shape) -> Self {
        let mut problem = Self::without_signals(signals[0].channels(), filters, filter_size);
        problem.positions = signals.iter().map(|signal| signal.shape.volume()).sum();
        if signals.iter().any(|signal| signal.mask.is_some()) {
            problem = problem.of_whole(&SignalStats::of(signals));
        }
        Self { signals, ..problem }
    }

    pub fn without_signals(channels: usize, filters: usize, filter_size: Shape) -> Self {
        let weights = &CodeWeights::Uniform;
        Self {
            signals: &[],
            channels,
            filters,
            filter_size,
            weights,
            grouped: false,
            positions: 0,
            other_shapes: &[],
            squared_weight: None,
        }
    }

    pub fn of_whole(self, totals: &SignalStats) -> Self {
        let squared_weight = (totals.masked_examples > 0.0).then(|| totals.squared_weights / totals.samples);
        Self { positions: totals.positions as usize, squared_weight, ..self }
    }

    pub fn is_masked(&self) -> bool {
        self.squared_weight.is_some()
    }

    /// The step of ADMM's split of the mask: 1 without one, and 10 with 80% missing.
    pub fn sigma(&self) -> f64 {
        self.squared_weight.map_or(1.0, |mean| mean.max(1e-3).powf(-1.4))
    }

    /// Of one filter, over all channels.
    pub fn taps(&self) -> usize {
        self.channels * self.filter_size.volume()
    }

    /// The signals' indices, gathered by shape in order of first appearance.
    pub fn by_shape(&self) -> Vec<(Shape, Vec<usize>)> {
        let mut groups: Vec<(Shape, Vec<usize>)> = Vec::new();
        for (index, signal) in self.signals.iter().enumerate() {
            match groups.iter_mut().find(|(shape, _)| *shape == signal.shape) {
                Some((_, members)) => members.push(index),
                None => groups.push((signal.shape, vec![index])),
            }
        }
        groups
    }
}
